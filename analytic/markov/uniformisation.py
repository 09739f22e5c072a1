"""Transient values of a large chain by uniformisation, at a cost of rate * time steps.

One run of steps serves every time. A time's Poisson series ends only when the rest is negligible
beside each of its rewards, so small values keep their digits.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...model.progress import Progress
from ..loops import loop
from .course import TASK, Course, Process
from .generator import Array, Mask
from .tail import Watch
from .walk import Walk

TRUNCATION = 1e-11
MOST_STEPS = 10_000_000  # each may add an error of 1e-16
WORTH_WATCHING = 1000  # steps still to go that justify a long-run solution


def steps_needed(process: Process, times: Array) -> float:
    mean = process.pace * float(times.max())
    return mean + 9 * math.sqrt(mean) + 20


def uniformise(process: Process, times: Array, work: float, progress: Progress) -> Course:
    """As many of the times as this much work reaches."""
    walk, series = Walk(process), _Series(process, times)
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
    from scipy.special import gammaln, xlogy

    def log_chance(counts: Array) -> Array:
        return xlogy(counts, means) - means - gammaln(counts + 1)

    low, high = np.full(len(means), -1.0), np.floor(means)
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        enough = log_chance(middle) > -680
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high.astype(np.int64), np.exp(log_chance(high))


@loop("the Poisson series")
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
