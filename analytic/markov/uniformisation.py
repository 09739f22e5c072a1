"""Transient values of a large chain by uniformisation, at a cost of rate * time steps.

One run of steps serves every time. A time's Poisson series ends only when the rest is negligible
beside each of its rewards, so small values keep their digits.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from ...model.compiled import compiled
from ...model.progress import Progress
from .course import TASK, Course, Process
from .generator import Array, Generator, Mask, compressed
from .tail import Watch

Pattern = NDArray[np.uint32]

TRUNCATION = 1e-13
MOST_STEPS = 10_000_000  # each may add an error of 1e-16
WORTH_WATCHING = 1000  # steps still to go that justify a long-run solution


def steps_needed(process: Process, times: Array) -> float:
    mean = process.pace * float(times.max())
    return mean + 9 * math.sqrt(mean) + 20


def uniformise(process: Process, times: Array, work: float, progress: Progress) -> Course:
    """As many of the times as this much work reaches."""
    walk, series = _Walk(process), _Series(process, times)
    watch = Watch(process, float(times.max()), progress)
    needed, look_at = steps_needed(process, times), 32.0
    most = max(1, min(1_000_000 // len(process.peaks), int(1e8 // process.generator.work)))
    while series.open.any() and walk.work < work and series.step < MOST_STEPS:
        rewards = walk.advance(min(most, 4 + series.step // 32))
        series.add(rewards)
        progress.advance(TASK, min(1.0, max(series.step / needed, walk.work / work)))
        if series.step < look_at or needed < series.step + WORTH_WATCHING:
            continue
        look_at = 1.2 * series.step
        if tail := watch.look(walk.vector):
            began, width = series.step, 1 / process.pace
            far = series.open & (_first_term(series.means * (1 - tail.decay * width))[0] > began)
            later = tail.course(times[far], began, width, series.earned * width)
            series.open &= ~far
            while series.open.any():
                counts = series.step - began + np.arange(min(most, 1000), dtype=float)
                series.add(tail.steps(counts, width))
            course = series.course()
            course.values[far], course.integrals[far] = later
            return course
    return series.course()


class _Walk:
    """The distribution after each step. It skips the states at either end that hold nothing."""

    def __init__(self, process: Process) -> None:
        self._process = process
        self._stay = 1 - process.generator.outflow / process.pace
        self._reach = _reach(process.generator)
        self._rewards = compressed(process.rewards)
        self._spare = np.zeros(process.generator.size)
        self._window = np.array([0, process.generator.size])
        self.vector = process.start.copy()
        self.work = 0.0

    def advance(self, steps: int) -> Array:
        """The rewards before each of the steps."""
        process = self._process
        rewards = np.zeros((steps, len(process.peaks)))
        self.work += rewards.size + _walk(
            *(*process.generator.inflows, self._stay, 1 / process.pace, *self._reach),
            *(*self._rewards, self.vector, self._spare, self._window, rewards),
        )
        if steps % 2:
            self.vector, self._spare = self._spare, self.vector
        return rewards


def _reach(generator: Generator) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The lowest state one step from i or above, and the highest one step from i or below."""
    rates = generator.rates
    lowest, highest = np.arange(generator.size), np.arange(generator.size)
    entered = np.flatnonzero(np.diff(rates.indptr))
    np.minimum.at(lowest, np.maximum.reduceat(rates.indices, rates.indptr[entered]), entered)
    np.maximum.at(highest, np.minimum.reduceat(rates.indices, rates.indptr[entered]), entered)
    return np.minimum.accumulate(lowest[::-1])[::-1].copy(), np.maximum.accumulate(highest)


class _Series:
    """For each time, the Poisson mixture of the rewards of the steps so far."""

    def __init__(self, process: Process, times: Array) -> None:
        self._process = process
        self.means = np.minimum(times, 1e3 * MOST_STEPS / process.pace) * process.pace
        self._first, self._weights = _first_term(self.means)
        self._totals = np.zeros(len(times))
        self._values, self._integrals = np.zeros((2, len(times), len(process.peaks)))
        self.open = np.ones(len(times), bool)
        self.earned = np.zeros(len(process.peaks))
        self.step = 0

    def add(self, rewards: Array) -> None:
        earned = np.cumsum(np.vstack([self.earned, rewards]), axis=0)
        _mix(
            *(rewards, earned, self.step, self._process.peaks, self.means, self._first),
            *(self.open, self._weights, self._totals, self._values, self._integrals),
        )
        self.earned, self.step = earned[-1], self.step + len(rewards)

    def course(self) -> Course:
        totals = np.where(self.open | (self._totals == 0), np.nan, self._totals)[:, None]
        return Course(self._values / totals, self._integrals / totals / self._process.pace)


def _first_term(means: Array) -> tuple[NDArray[np.int64], Array]:
    """The first count whose Poisson chance does not underflow, and roughly that chance."""

    def log_chance(counts: Array) -> Array:
        return xlogy(counts, means) - means - gammaln(counts + 1)

    low, high = np.full(len(means), -1.0), np.floor(means)
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        enough = log_chance(middle) > -680
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high.astype(np.int64), np.exp(log_chance(high))


@compiled(sources=())
def _walk(
    pointers: Pattern,
    sources: Pattern,
    rates: Array,
    stay: Array,
    width: float,
    lowest: NDArray[np.int64],
    highest: NDArray[np.int64],
    reward_at: Pattern,
    columns: Pattern,
    amounts: Array,
    vector: Array,
    spare: Array,
    window: NDArray[np.int64],
    rewards: Array,
) -> int:
    low, high, work = window[0], window[1], 0
    for step in range(len(rewards)):
        begin, end = lowest[low], highest[high - 1] + 1
        seen = rewards[step]
        for state in range(np.uint64(begin), np.uint64(end)):
            after = state + np.uint64(1)
            inflow, held = 0.0, vector[state]
            for arc in range(pointers[state], pointers[after]):
                inflow += rates[arc] * vector[sources[arc]]
            mass = held * stay[state] + inflow * width
            spare[state] = mass if mass > 1e-300 else 0.0  # smaller numbers are slow
            for at in range(reward_at[state], reward_at[after]):
                seen[columns[at]] += held * amounts[at]
        work += np.int64(pointers[end]) - np.int64(pointers[begin]) + 4 * (end - begin)
        for old in range(np.uint64(low), np.uint64(high)):
            vector[old] = 0.0
        vector, spare, low, high = spare, vector, begin, end
        while low < high - 1 and vector[low] == 0.0:
            low += 1
        while low < high - 1 and vector[high - 1] == 0.0:
            high -= 1
    window[0], window[1] = low, high
    return work


@compiled(sources=())
def _mix(
    rewards: Array,
    earned: Array,
    offset: int,
    peaks: Array,
    means: Array,
    first: NDArray[np.int64],
    is_open: Mask,
    weights: Array,
    totals: Array,
    values: Array,
    integrals: Array,
) -> None:
    end = offset + len(rewards)
    for time in range(len(means)):
        if not is_open[time] or first[time] >= end:
            continue
        mean, weight = means[time], weights[time]
        for step in range(first[time] if first[time] > offset else offset, end):
            totals[time] += weight
            for column in range(len(peaks)):
                values[time, column] += weight * rewards[step - offset, column]
                integrals[time, column] += weight * earned[step - offset, column]
            weight *= mean / (step + 1)
        weights[time] = weight
        if end > mean:
            span = (end + 1) / (end + 1 - mean)  # the rest is below a geometric series
            is_open[time] = False
            for column in range(len(peaks) if weight > 1e-300 else 0):
                rest = weight * span * peaks[column] / TRUNCATION
                if rest > values[time, column] or rest * (end + span) > integrals[time, column]:
                    is_open[time] = True
