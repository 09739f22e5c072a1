"""The steps of a uniformised chain."""

import numpy as np
from numpy.typing import NDArray

from ..loops import loop, unsigned
from .course import Process
from .generator import Array, Generator, compressed

Pattern = NDArray[np.uint32]
Indices = NDArray[np.int64]


class Walk:
    """The distribution after each step. It skips the states at either end that hold nothing."""

    def __init__(self, process: Process) -> None:
        generator = process.generator
        self._arcs = *generator.inflows, 1 - generator.outflow / process.pace, 1 / process.pace
        self._lowest, self._highest = _reach(generator)
        self._rewards, self._columns = compressed(process.rewards), len(process.peaks)
        self._spare = np.zeros(generator.size)
        self._window = np.array([0, generator.size])  # the vector is 0 outside it
        self.vector = process.start.copy()
        self.work = 0.0

    def advance(self, steps: int) -> Array:
        """The rewards before each of the steps."""
        rewards = np.zeros((steps, self._columns))
        self.work += rewards.size + _walk(
            *(*self._arcs, self._lowest, self._highest, *self._rewards),
            *(self.vector, self._spare, self._window, rewards),
        )
        if steps % 2:
            self.vector, self._spare = self._spare, self.vector
        return rewards


def _reach(generator: Generator) -> tuple[Indices, Indices]:
    """The lowest state one step from i or above, and the highest one step from i or below."""
    rates = generator.rates
    rates.sort_indices()
    lowest, highest = np.arange(generator.size), np.arange(generator.size)
    entered = np.flatnonzero(np.diff(rates.indptr))
    np.minimum.at(lowest, rates.indices[rates.indptr[entered + 1] - 1], entered)
    np.maximum.at(highest, rates.indices[rates.indptr[entered]], entered)
    return np.minimum.accumulate(lowest[::-1])[::-1].copy(), np.maximum.accumulate(highest)


@loop("uniformisation", fastmath={"contract"})
def _walk(
    pointers: Pattern,
    sources: Pattern,
    rates: Array,
    stay: Array,
    width: float,
    lowest: Indices,
    highest: Indices,
    reward_at: Pattern,
    columns: Pattern,
    amounts: Array,
    vector: Array,
    after: Array,
    window: Indices,
    rewards: Array,
) -> int:
    work, one = 0, unsigned(1)
    for step in range(len(rewards)):
        begin, end = lowest[window[0]], highest[window[1] - 1] + 1
        for state in range(unsigned(begin), unsigned(end)):
            inflow = 0.0
            for arc in range(pointers[state], pointers[state + one]):
                inflow += rates[arc] * vector[sources[arc]]
            mass = vector[state] * stay[state] + inflow * width
            after[state] = mass if mass > 1e-300 else 0.0  # smaller numbers are slow
        work += np.int64(pointers[end] - pointers[begin]) + 4 * (end - begin)
        for state in range(unsigned(window[0]), unsigned(window[1])):
            held, vector[state] = vector[state], 0.0
            for at in range(reward_at[state], reward_at[state + one]):
                rewards[step, columns[at]] += held * amounts[at]
        while begin < end - 1 and after[begin] == 0.0:
            begin += 1
        while begin < end - 1 and after[end - 1] == 0.0:
            end -= 1
        window[0], window[1] = begin, end
        vector, after = after, vector
    return work
