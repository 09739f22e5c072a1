"""Tables of a law's cumulative hazard H and of its inverse, for laws with no cheap formula.

A table holds cubic pieces of u = log H against w = log(x - low) - log(high - x), where the last
term is left out for an unbounded law. Powers of x are straight lines there, so both tails keep
their relative accuracy, and beyond the table a straight line goes on.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...model.errors import SolverError
from ...model.laws import Array, Law, Scipy

# A piece is halved until, in its middle, H has this relative error or P(time > x) this absolute.
RELATIVE_ERROR = 1e-9
ABSOLUTE_ERROR = 1e-14
MOST_KNOTS = 20_000  # a law whose own functions are noisy stops here, and must then meet:
WORST_ERROR = 1e-7

W, U, FIRST_SLOPE, LAST_SLOPE, COLUMNS = range(5)  # the slopes of a piece are over its mean slope


class Table(NamedTuple):
    low: float
    high: float
    rows: Array  # one for each knot


@lru_cache(maxsize=256)
def tabulate(law: Law) -> Table:
    low, high = law.frozen.support() if isinstance(law, Scipy) else _support(law)
    axis = _Axis(law, float(low), float(high))
    levels = np.concatenate([np.geomspace(1e-20, 0.1, 20), np.geomspace(0.2, 600, 30)])
    with np.errstate(all="ignore"):
        # Bisection asks less of a scipy family than its own quantiles do.
        knots = _rising(axis.knots(np.concatenate([Law.age_at(law, levels), law.kinks])))
        if len(knots) < 2:
            raise SolverError(f"The time {law!r} is too narrow to tabulate. Give a fixed time.")
        rough = np.ones(len(knots) - 1, bool)
        for _ in range(60):
            middles, errors = _check(axis, knots, rough)
            if not len(middles) or len(knots) > MOST_KNOTS:
                break
            knots = _rising(np.concatenate([knots, middles]))
            new = np.isin(knots[:, W], middles[:, W])
            rough = new[:-1] | new[1:]
        if errors.max(initial=0) > WORST_ERROR:
            raise SolverError(
                f"The time {law!r} could be tabulated only to within {errors.max():.1g}, and "
                f"{WORST_ERROR:g} is needed. Its distribution function may be inaccurate."
            )
        return Table(axis.low, axis.high, _rows(knots))


def _support(law: Law) -> tuple[float, float]:
    return getattr(law, "low", 0.0), getattr(law, "high", math.inf)


class _Axis(NamedTuple):
    law: Law
    low: float
    high: float

    def ages(self, w: Array) -> Array:
        if self.high == math.inf:
            return self.low + np.exp(w)
        return self.low + (self.high - self.low) / (1 + np.exp(-w))

    def knots(self, ages: Array) -> Array:
        """Rows of w, u and du/dw."""
        w, stretch = np.log(ages - self.low), 1 / (ages - self.low)
        if self.high < math.inf:
            w, stretch = w - np.log(self.high - ages), stretch + 1 / (self.high - ages)
        level = self.law.cumulative_hazard(ages)
        return np.column_stack([w, np.log(level), self.law.hazard(ages) / level / stretch])


def _rising(knots: Array) -> Array:
    """The usable knots, in order. Where the density is 0, H is level."""
    knots = knots[np.isfinite(knots[:, [W, U]]).all(axis=1)]
    knots = knots[np.unique(knots[:, W], return_index=True)[1]]
    knots[:, U] = np.maximum.accumulate(knots[:, U])
    return knots


def _rows(knots: Array) -> Array:
    mean = np.diff(knots[:, U]) / np.diff(knots[:, W])
    slopes = np.column_stack([knots[:-1, 2] / mean, knots[1:, 2] / mean])
    # Within these bounds the cubic and that of its inverse both rise (Fritsch and Carlson).
    slopes = np.clip(np.nan_to_num(slopes, nan=1.0), 1 / 3, 3)
    return np.column_stack([knots[:, [W, U]], np.vstack([slopes, [1.0, 1.0]])])


def cubic(t: Array, first: Array, last: Array) -> Array:
    """Rises from 0 to 1 as t does, with these slopes at its ends."""
    return t + t * (1 - t) * ((first - 1) * (1 - t) - (last - 1) * t)


def _check(axis: _Axis, knots: Array, pieces: np.ndarray) -> tuple[Array, Array]:
    """The middles of those of the pieces that are too rough, and their errors in probability."""
    rows = _rows(knots)
    left, right = rows[:-1][pieces], rows[1:][pieces]
    middles = axis.knots(axis.ages((left[:, W] + right[:, W]) / 2))
    rise = right[:, U] - left[:, U]
    across = (middles[:, W] - left[:, W]) / (right[:, W] - left[:, W])
    up = (middles[:, U] - left[:, U]) / rise
    first, last = left[:, FIRST_SLOPE], left[:, LAST_SLOPE]
    forward, back = cubic(across, first, last) - up, cubic(up, 1 / first, 1 / last) - across
    # A kink can hide from the middle's value, but not from its slope as well.
    slope = middles[:, 2] * (right[:, W] - left[:, W]) / rise - (6 - first - last) / 4
    slope = np.where(abs(across - 0.5) < 1e-6, np.clip(np.nan_to_num(slope), -8, 8), 0)
    relative = rise * np.max(np.abs([forward, back, slope / 8]), axis=0)
    level = np.exp(middles[:, U])
    absolute = relative * level * np.exp(-level)
    rough = (relative > RELATIVE_ERROR) & (absolute > ABSOLUTE_ERROR) & (across > 0) & (across < 1)
    return middles[rough], absolute[rough]
