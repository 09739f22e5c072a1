"""Estimates from sums over blocks of runs. docs/methods/estimators.md gives the reasons.

The first axis of every array is the block, and each column gives one estimate.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..model.laws import Array
from .estimate import Binomial, Estimate, Score, certain, unknown

TAIL = 0.025
FEWEST_EVENTS = 10  # hits, and misses, of a conclusive proportion
LEAST_FREEDOM = 12  # of a conclusive mean: its variance must rest on more than a few blocks
UNSEEN = -math.log(TAIL)  # the mean count of an event, at most, if none was seen
NOISE = 1e-13  # a relative standard error below this is rounding
CAUTION = 1.5  # p-values reach far into the tail, where the sample understates the skew
HIDDEN = 10  # and may hold no run as many standard deviations out as this, though such runs exist


def proportions(hits: Array, runs: Array) -> list[Estimate]:
    """The chance of an event that each run has or has not, with Clopper-Pearson intervals."""
    hits = hits.reshape(len(runs), -1)
    trials, total = float(runs.sum()), hits.sum(axis=0)
    misses, value = trials - total, total / trials
    low = np.where(total > 0, special.betaincinv(total, misses + 1, TAIL), 0.0)
    high = np.where(misses > 0, special.betaincinv(total + 1, misses, 1 - TAIL), 1.0)
    error = np.sqrt(total * misses / trials) / trials
    enough = np.minimum(total, misses) >= FEWEST_EVENTS
    deviations = (hits.T - np.outer(value, runs)) / trials
    columns = zip(*(c.tolist() for c in (value, error, low, high, enough, total)), strict=True)
    return [
        Estimate(v, e, lo, hi, ok, int(trials), Binomial(count, trials), each)
        for (v, e, lo, hi, ok, count), each in zip(columns, deviations, strict=True)
    ]


def ratios(
    above: Array,
    below: Array,
    runs: Array,
    *,
    least: ArrayLike = 0.0,
    most: ArrayLike = math.inf,
    jump: ArrayLike = 0.0,
    reach: ArrayLike = math.inf,
) -> list[Estimate]:
    """The ratio of two expectations; a plain mean if `below` is `runs`.

    The truth lies between `least` and `most`. In the units of `above`, `jump` is what one event
    that the model is known to allow would add, and `reach` is the most that one run is taken to
    add, which is all there is to go by when few events were seen.
    """
    above = above.reshape(len(runs), -1)
    total, count = float(below.sum()), int(runs.sum())
    if not total:
        ends = (np.broadcast_to(end, above.shape[1]).tolist() for end in (least, most))
        return [unknown(math.nan, low, high, count) for low, high in zip(*ends, strict=True)]
    value = above.sum(axis=0) / total
    deviations = (above.T - np.outer(value, below)) / total
    sizes = np.divide(jump, total), np.divide(reach, total)
    return _summarise(value, deviations, int(np.count_nonzero(below)), count, least, most, *sizes)


def contrast(estimates: Sequence[Estimate], weights: Sequence[float]) -> Estimate:
    """The weighted sum of estimates, allowing for the random numbers that they have in common.

    They are usually one row of several models, simulated with one seed at the same times. Any other
    estimates are sound too, and only give a wider interval.
    """
    terms = [(w, e) for w, e in zip(weights, estimates, strict=True) if w]
    value = float(sum(w * e.value for w, e in terms))
    terms = [(w, e) for w, e in terms if e.evidence is not None]
    if not terms:
        return certain(value)
    runs = min(e.runs for _, e in terms)
    if not math.isfinite(value):
        return unknown(value, -math.inf, math.inf, runs)
    conclusive = all(e.conclusive for _, e in terms)
    parts = [w * e.deviations for w, e in terms if e.deviations is not None]
    if conclusive and len(parts) == len(terms) and len({len(part) for part in parts}) == 1:
        return _paired(value, np.array(parts), runs, max(e.runs for _, e in terms))
    # Errors added up hold whatever the correlation.
    error = sum(abs(w) * e.std_error for w, e in terms)
    fall = sum(abs(w) * (e.value - e.low if w > 0 else e.high - e.value) for w, e in terms)
    rise = sum(abs(w) * (e.high - e.value if w > 0 else e.value - e.low) for w, e in terms)
    jumps = (0.0, 0.0) if conclusive else (fall, rise)
    evidence = Score(value, max(fall, rise) / 2, LEAST_FREEDOM, *jumps)
    return Estimate(value, error, value - fall, value + rise, conclusive, runs, evidence)


def _paired(value: float, parts: Array, runs: int, most_runs: int) -> Estimate:
    """Like models differ a little in most runs, and wholly in the few where events change order.

    None of those few may have been seen, so the interval allows for jumps as large as a run's.
    """
    blocks = min(most_runs, parts.shape[1])
    errors, skews, _ = _shape(parts, blocks)
    jump = math.sqrt(2) * np.hypot(errors / math.sqrt(runs), skews).max()
    summed = parts.sum(axis=0, keepdims=True)
    summed *= np.abs(summed).max() > NOISE * np.abs(parts).max()
    [found] = _summarise(np.array([value]), summed, blocks, runs, -np.inf, np.inf, jump, jump)
    return replace(found, conclusive=found.conclusive or not found.low <= 0 <= found.high)


def difference(first: Estimate, second: Estimate) -> Estimate:
    """`first` less `second`, paired as in `contrast`."""
    return contrast([first, second], [1.0, -1.0])


def _shape(deviations: Array, blocks: int) -> tuple[Array, Array, Array]:
    """The standard error, the typical jump (signed), and the variance's degrees of freedom."""
    scale = np.abs(deviations).max(axis=1)
    unit = deviations / np.where(scale > 0, scale, 1.0)[:, None]  # so that no power overflows
    squares = unit * unit
    second = np.maximum(squares.sum(axis=1), 1.0)
    third, fourth = (squares * unit).sum(axis=1), (squares * squares).sum(axis=1)
    spare = max(blocks - 1, 1)
    freedom = 2 / np.maximum(fourth / second**2 - 1 / blocks, 2 / spare)
    return scale * np.sqrt(second * blocks / spare), scale * third / second, freedom


def _margin(error: Array, jump: Array, quantile: Array) -> Array:
    """The distance d at which d = quantile·sqrt(error² + jump·d)."""
    half = quantile * jump / 2
    return quantile * (half + np.hypot(half, error))


def _summarise(
    value: Array,
    deviations: Array,
    blocks: int,
    runs: int,
    least: ArrayLike,
    most: ArrayLike,
    jump: ArrayLike,
    reach: ArrayLike,
) -> list[Estimate]:
    error, skew, freedom = _shape(deviations, blocks)
    flat = error <= NOISE * np.abs(value)
    error, skew = np.where(flat, 0.0, error), np.where(flat, 0.0, skew)
    sparse = flat | (freedom < LEAST_FREEDOM)
    enough = ~sparse & (2 * np.asarray(jump) <= error)
    # The short side is drawn in as the Cornish-Fisher expansion has it, if the skew is well known.
    long = np.maximum(np.abs(skew), np.where(enough, 0.0, jump))
    short = np.where(enough, -0.5 * np.abs(skew), jump)
    spare = max(blocks - 1, 1)
    quantile = special.stdtrit(
        np.minimum(np.where(sparse, freedom, spare).clip(3), spare), 1 - TAIL
    )
    blind = flat | (blocks < 3)
    fall, rise = (
        np.where(blind, UNSEEN * np.asarray(reach), _margin(error, side, quantile))
        for side in (np.where(skew < 0, long, short), np.where(skew < 0, short, long))
    )
    value = np.clip(value, least, most)
    low, high = np.maximum(value - fall, least), np.minimum(value + rise, most)
    floor = np.where(sparse, np.maximum(reach, jump), jump)
    floor = np.maximum(floor, HIDDEN * error / math.sqrt(runs))
    down, up = np.maximum(-CAUTION * skew, floor), np.maximum(CAUTION * skew, floor)
    freedom = np.where(sparse, spare, np.minimum(2 * freedom, spare))
    shown = error if blocks > 1 else np.full_like(error, np.nan)
    columns = (value, shown, low, high, enough, error, freedom, down, up)
    return [
        Estimate(v, e, lo, hi, ok, runs, Score(v, *test), each)
        for v, e, lo, hi, ok, *test, each in zip(
            *(column.tolist() for column in columns), deviations, strict=True
        )
    ]
