"""Transient values of a small chain by scaling and squaring, at a cost of log(rate * time).

Only non-negative numbers are added and multiplied. Each square has its rows rescaled to a sum of
1: otherwise the rounding of entries near 1 would double every time, and swamp the slow rates.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ...model.progress import Progress
from .course import TASK, Course, Process
from .generator import Array

JUMPS = 0.25  # the most expected in the shortest interval
TERMS = 140  # the Poisson chance of more underflows
MOST_STATES = 4000
DENSE_STATES = 150


def squaring_work(process: Process, times: Array) -> float:
    size = process.generator.size
    if size > MOST_STATES or size * len(times) > 5e7:
        return math.inf
    levels = _levels(times, _interval(process))
    products = levels * size**2 * (size + len(times) + process.rewards.shape[1]) / 20
    return products + (levels > 0) * min(TERMS, 20 + size) * size * process.generator.work / 2


def square(process: Process, times: Array, progress: Progress) -> Course:
    pace, width = process.pace, _interval(process)
    step = _step(process)
    start = np.append(process.start, 0.0)
    rewards = np.vstack([process.rewards.toarray(), np.zeros(process.rewards.shape[1])])

    chances, dwells = _poisson(pace * np.fmod(times, width))
    path = np.array(list(_powers(start, step, chances[chances[:, 0].argmin()])))
    vectors = chances[:, : len(path)] @ path
    integrals = dwells[:, : len(path)] @ (path @ rewards) / pace

    levels = _levels(times, width)
    if levels:
        matrix, earned = _first_interval(step, pace * width, rewards)
        earned /= pace
    for level in range(levels):
        if level:
            earned += matrix @ earned
            matrix = matrix @ matrix
            width *= 2
        matrix[matrix < 1e-300] = 0.0
        matrix /= matrix.sum(axis=1, keepdims=True)
        due = np.fmod(times, 2 * width) >= width
        integrals[due] += vectors[due] @ earned
        vectors[due] = vectors[due] @ matrix
        if len(start) > DENSE_STATES:
            progress.advance(TASK, (level + 1) / levels)
    return Course(vectors @ rewards, integrals)


def _interval(process: Process) -> float:
    """A power of 2, so that a time's binary digits split it exactly."""
    return 2.0 ** math.floor(math.log2(JUMPS / process.pace))


def _levels(times: Array, interval: float) -> int:
    longest = float(times.max())
    return 0 if longest < interval else math.frexp(longest)[1] - math.frexp(interval)[1] + 1


def _step(process: Process) -> Any:
    """One step of the uniformised chain, transposed. The last state takes the leaks."""
    generator, size = process.generator, process.generator.size
    step = np.zeros((size + 1, size + 1))
    step[:size, :size] = generator.rates.T.toarray()
    step[size, :size] = generator.leak
    np.fill_diagonal(step, process.pace - np.append(generator.outflow, 0.0))
    step /= process.pace
    return step if size <= DENSE_STATES else sparse.csr_array(step)


def _poisson(means: Array) -> tuple[Array, Array]:
    """Means by k: the chances of k jumps, and of more than k."""
    ratios = np.column_stack([np.exp(-means), means[:, None] / np.arange(1, TERMS + 1)])
    chances = np.cumprod(ratios, axis=1)
    return chances[:, :-1], np.cumsum(chances[:, :0:-1], axis=1)[:, ::-1]


def _powers(first: Array, step: Any, chances: Array) -> Iterator[Array]:
    """step ** k @ first, until a term adds nothing to any entry of the series, however small."""
    power, total = first, np.zeros_like(first)
    for count, chance in enumerate(chances):
        yield power
        term = chance * power
        total += term
        if count % 4 == 3 and (term <= 1e-17 * total).all():
            return
        power = step @ power


def _first_interval(step: Any, mean: float, rewards: Array) -> tuple[Array, Array]:
    """The transition matrix, and the rewards earned meanwhile in units of one step."""
    (chances,), (dwells,) = _poisson(np.array([mean]))
    matrix, earned = np.zeros(step.shape), np.zeros_like(rewards)
    for chance, power in zip(chances, _powers(np.eye(len(matrix)), step, chances), strict=False):
        matrix += chance * power
    for dwell, power in zip(dwells, _powers(rewards, step.T, chances), strict=False):
        earned += dwell * power
    return np.ascontiguousarray(matrix.T), earned
