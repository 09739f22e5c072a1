"""The steps of a uniformised chain."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...model.compiled import compiled
from .course import Process
from .generator import Array, Generator, compressed
from .threads import shares, team, threads_for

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
        low, high = self._arcs[0][self._window].tolist()
        threads = threads_for(high - low)
        if threads > 1:
            self._share(rewards, threads)
        else:
            self.work += _walk(
                *(*self._arcs, self._lowest, self._highest, *self._rewards),
                *(self.vector, self._spare, self._window, rewards),
            )
            if steps % 2:
                self.vector, self._spare = self._spare, self.vector
        self.work += rewards.size
        return rewards

    def _share(self, rewards: Array, threads: int) -> None:
        """As _walk, with the states of each step split between threads."""
        pointers = self._arcs[0]
        with team(threads) as together:
            for seen in rewards:
                low, high = self._window
                begin, end = self._lowest[low], self._highest[high - 1] + 1
                step = partial(_step, *self._arcs, self.vector, self._spare)
                together([partial(step, *part) for part in shares(pointers, begin, end, threads)])
                _turn(*self._rewards, self.vector, self._spare, self._window, begin, end, seen)
                self.vector, self._spare = self._spare, self.vector
                self.work += int(pointers[end] - pointers[begin]) + 4 * (end - begin)


def _reach(generator: Generator) -> tuple[Indices, Indices]:
    """The lowest state one step from i or above, and the highest one step from i or below."""
    rates = generator.rates
    rates.sort_indices()
    lowest, highest = np.arange(generator.size), np.arange(generator.size)
    entered = np.flatnonzero(np.diff(rates.indptr))
    np.minimum.at(lowest, rates.indices[rates.indptr[entered + 1] - 1], entered)
    np.maximum.at(highest, rates.indices[rates.indptr[entered]], entered)
    return np.minimum.accumulate(lowest[::-1])[::-1].copy(), np.maximum.accumulate(highest)


@compiled(sources=(), fastmath={"reassoc", "contract"})
def _step(
    pointers: Pattern,
    sources: Pattern,
    rates: Array,
    stay: Array,
    width: float,
    vector: Array,
    after: Array,
    begin: int,
    end: int,
) -> None:
    for state in range(np.uint64(begin), np.uint64(end)):
        inflow = 0.0
        for arc in range(pointers[state], pointers[state + np.uint64(1)]):
            inflow += rates[arc] * vector[sources[arc]]
        mass = vector[state] * stay[state] + inflow * width
        after[state] = mass if mass > 1e-300 else 0.0  # smaller numbers are slow


@compiled(sources=())
def _turn(
    reward_at: Pattern,
    columns: Pattern,
    amounts: Array,
    vector: Array,
    after: Array,
    window: Indices,
    begin: int,
    end: int,
    seen: Array,
) -> None:
    """Note the old vector's rewards and clear it, and fit the window to the new one."""
    for state in range(np.uint64(window[0]), np.uint64(window[1])):
        held, vector[state] = vector[state], 0.0
        for at in range(reward_at[state], reward_at[state + np.uint64(1)]):
            seen[columns[at]] += held * amounts[at]
    while begin < end - 1 and after[begin] == 0.0:
        begin += 1
    while begin < end - 1 and after[end - 1] == 0.0:
        end -= 1
    window[0], window[1] = begin, end


@compiled(sources=())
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
    spare: Array,
    window: Indices,
    rewards: Array,
) -> int:
    work = 0
    for step in range(len(rewards)):
        begin, end = lowest[window[0]], highest[window[1] - 1] + 1
        _step(pointers, sources, rates, stay, width, vector, spare, begin, end)
        _turn(reward_at, columns, amounts, vector, spare, window, begin, end, rewards[step])
        vector, spare = spare, vector
        work += np.int64(pointers[end] - pointers[begin]) + 4 * (end - begin)
    return work
