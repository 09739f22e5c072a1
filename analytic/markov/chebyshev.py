"""Transient values by a Chebyshev series, in about the square root of uniformisation's steps.

The series subtracts, and its terms grow where the chain has strong cycles or drift. So a time is
given only if two errors are small beside each of its rewards: that of truncation, which is bounded
by the residual since the chain never gains mass, and that of rounding, which is estimated from
the same sum with every term made positive.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...model.progress import Progress
from ..loops import loop, unsigned
from .course import TASK, Course, Process
from .generator import Array
from .threads import Together, shares, team, threads_for

TRUNCATION = 2e-9  # a bound, which the error stays hundreds of times below
ROUNDING = 1e-10
EPSILON = 2.0**-53
MOST_GROWTH = 1e3  # of one term, in total mass
MOST_COEFFICIENTS = 10_000_000
BATCH = 2  # terms between checks


def expansion_pays(process: Process, times: Array) -> bool:
    longest = process.pace * float(times.max())
    return 30 < longest < 1e5 and len(times) * _most_terms(longest) <= MOST_COEFFICIENTS


def expand(process: Process, times: Array, progress: Progress) -> Course:
    """Those of the times that the series can vouch for."""
    means = process.pace * times
    weights = _coefficients(means)  # [value or integral, time, term]
    sums, sizes = np.zeros((2, 2, len(times), len(process.peaks)))
    spans = np.stack([np.ones_like(means), means])[:, :, None] * process.peaks
    usual = math.sqrt(60 * means.max())
    done = np.zeros(len(times), bool)
    with team(threads_for(process.generator.rates.nnz)) as together:
        terms = _terms(process, together)
        for end in range(BATCH, weights.shape[2], BATCH):
            rewards, magnitudes, masses = zip(*(next(terms) for _ in range(BATCH)), strict=True)
            own = weights[:, :, end - BATCH : end]
            sums += own @ np.array(rewards)
            sizes += own @ np.array(magnitudes)
            # The residual without the last term, doubled to cover that term.
            residual = 2 * weights[1, :, end - 2] * max(masses[-2:])
            done = (residual[:, None] * spans <= TRUNCATION * abs(sums)).all(axis=(0, 2))
            if done.all() or own[0].max() * max(masses) > MOST_GROWTH:
                break
            progress.advance(TASK, min(1.0, end / usual))
    done &= (EPSILON * (10 + means[:, None]) * sizes <= ROUNDING * sums).all(axis=(0, 2))
    sums[:, ~done] = np.nan
    return Course(sums[0], sums[1] / process.pace)


def _most_terms(mean: float) -> int:
    """Enough for coefficients below 1e-60."""
    return int(math.sqrt(280 * mean)) + 50


def _coefficients(means: Array) -> Array:
    """Those of exp(mean * (x - 1)), which are Bessel functions, and their integrals over mean."""
    count = _most_terms(means.max())
    ratios = np.ones((count + 1, len(means)))
    ratios[count] = 0.0
    for k in range(count - 1, 0, -1):
        ratios[k] = means / (2 * k + means * ratios[k + 1])
    values = np.cumprod(ratios, axis=0)
    values[1:] *= 2
    values /= values.sum(axis=0)
    integrals = 2 * np.cumsum(np.cumsum(values[:0:-1], axis=0), axis=0)[::-1]
    integrals[0] /= 2
    return np.stack([values[:-1].T, integrals.T])


def _terms(process: Process, together: Together) -> Iterator[tuple[Array, Array, float]]:
    """The rewards of each polynomial of the step, those of its absolute value, and its mass."""
    generator, observe = process.generator, process.rewards.T.tocsr()
    stay = 1 - generator.outflow / process.pace
    step = partial(_recur, *generator.inflows, stay, 1 / process.pace)
    parts = shares(generator.inflows[0], 0, generator.size, threads_for(generator.rates.nnz))
    latest, older, gain = process.start.copy(), np.zeros(generator.size), 1.0
    size = latest.copy()
    while True:
        yield observe @ latest, observe @ size, float(size.sum())
        together([partial(step, gain, latest, older, size, *part) for part in parts])
        latest, older, gain = older, latest, 2.0


@loop("the Chebyshev series", fastmath={"contract"})
def _recur(
    pointers: NDArray[np.uint32],
    sources: NDArray[np.uint32],
    rates: Array,
    stay: Array,
    width: float,
    gain: float,
    latest: Array,
    older: Array,
    size: Array,
    begin: int,
    end: int,
) -> None:
    for state in range(unsigned(begin), unsigned(end)):
        inflow = 0.0
        for arc in range(pointers[state], pointers[state + unsigned(1)]):
            inflow += rates[arc] * latest[sources[arc]]
        older[state] = gain * (latest[state] * stay[state] + inflow * width) - older[state]
        size[state] = abs(older[state])
