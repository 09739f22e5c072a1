"""A function's value at a fixed time, from its means at random ones.

Term k of the sequence is the mean of f over a gamma time of shape k. With z = 1 - u for a step of
the sequence, f(t) is exp(-t u) * exp(-t u^2 / (1 - u)) applied to its first term. The first factor
is a Poisson mixture. The second is cut to a polynomial, whose last terms measure the error.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .generator import Array

DEGREE = 24
CHECK_DEGREE = 20
MOST_TILT = 400
NEGLIGIBLE = 1e-160  # a term this far below the peak stands for a value below 1e-100


def terms_needed(time: int) -> int:
    return _last_centre(time) + _radius(_last_centre(time)) + 1


def deblur(sequence: Array, peaks: Array, times: Array, longest: int) -> tuple[Array, Array]:
    """Times by columns: the values, and their errors. Times are in steps, up to `longest`."""
    centres = np.column_stack(
        [
            _centres(column, peak, times, longest)
            for column, peak in zip(sequence.T, peaks, strict=True)
        ]
    )
    values, errors = np.zeros((2, *centres.shape))
    visible = np.take_along_axis(sequence, np.maximum(centres, times.astype(int)[:, None]), 0)
    centres[visible <= NEGLIGIBLE * peaks] = 0
    for centre in np.unique(centres[centres > 0]).tolist():
        rows, columns = np.nonzero(centres == centre)
        offsets, weights, check = _weights(centre)
        # f(t) e^(ct) has the sequence of f times a geometric one, and c is chosen to level it.
        shift = times[rows] - centre
        slope = np.log1p(shift / centre)
        level = sequence[centre + offsets[0] : centre + offsets[-1] + 1, columns].T
        level = level * np.exp(-np.outer(slope, offsets))
        scale = np.exp(shift - centre * slope)
        cut = level[:, -1] * abs(weights[-1]) + level[:, 0] * abs(weights[0])
        values[rows, columns] = scale * (level @ weights)
        errors[rows, columns] = scale * (abs(level @ check) + centre * cut)
    return values, errors


def _centres(column: Array, peak: float, times: Array, longest: int) -> Array:
    """The term that says most about each time. It comes later where the function is falling."""
    last = _last_centre(longest)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        described = np.arange(last) * column[1 : last + 1] / column[:last]
    described[column[:last] <= NEGLIGIBLE * peak] = np.inf
    found = np.searchsorted(np.minimum.accumulate(described[::-1])[::-1], times)
    return np.clip(found, np.maximum(times / 2, times - MOST_TILT), times + MOST_TILT).astype(int)


def _last_centre(time: int) -> int:
    return time + time // 8


def _radius(centre: int) -> int:
    return int(12 * math.sqrt(centre)) + 60


@lru_cache(maxsize=1024)
def _weights(centre: int) -> tuple[NDArray[np.intp], Array, Array]:
    """Offsets from the centre, their weights, and the part of those past CHECK_DEGREE."""
    below, above = min(centre, _radius(centre)), _radius(centre)
    falling = np.cumprod(np.arange(centre, centre - below, -1) / centre)[::-1]
    rising = np.cumprod(centre / np.arange(centre + 1, centre + above + 1))
    poisson = np.concatenate([falling, [1.0], rising])
    offsets = np.arange(-below, above + 1)
    series = [1.0]
    before, charlier = np.zeros_like(poisson), poisson / poisson.sum()
    weights, check = charlier.copy(), np.zeros_like(poisson)
    for j in range(1, DEGREE + 1):
        series.append(-centre * sum(i * series[j - i] for i in range(2, j + 1)) / j)
        before, charlier = charlier, ((j - 1 - offsets) * charlier - (j - 1) * before) / centre
        weights += series[j] * charlier
        check += (j > CHECK_DEGREE) * series[j] * charlier
    return offsets, weights, check
