"""Integrals from 0 to many times at once, each to a relative tolerance."""

import numpy as np
from numpy.polynomial import chebyshev

from ...model.errors import SolverError
from ...model.laws import Array
from .pieces import FLOOR, MEANS, MOST_PANELS, TO_SERIES, Function, can_halve, halve, nodes_of


def integrate(function: Function, edges: Array, times: Array, tolerance: float) -> Array:
    """Columns by times, for a function that gives columns by times and is never negative.

    The times are sorted, and the last is the last edge.
    """

    def expand(low: Array, high: Array) -> Array:
        values = function(nodes_of(low, high).ravel())
        return values.reshape(len(values), len(low), -1) @ TO_SERIES * (high - low)[:, None]

    low, high = edges[:-1], edges[1:]
    series = expand(low, high)
    while True:
        before = np.pad(np.cumsum(series @ MEANS, axis=1), ((0, 0), (1, 0)))
        # A panel's error is weighed against the least of the integrals that it is part of.
        soonest = times[np.searchsorted(times, low, side="right")]
        least = before[:, np.searchsorted(high, soonest, side="right")]
        error = abs(series[..., -2:]).sum(axis=-1)
        if not np.isfinite(error).all():
            raise SolverError("an integrand is not finite")
        rough = (error > max(tolerance / len(low), 1e-14) * abs(least) + FLOOR).any(axis=0)
        split = rough & can_halve(low, high)
        if not split.any():
            break
        if len(low) > 2 * MOST_PANELS:
            raise SolverError(f"an integral needs more than {2 * MOST_PANELS:,} panels")
        halves = halve(low[split], high[split])
        low, high = np.append(low[~split], halves[0]), np.append(high[~split], halves[1])
        order = np.argsort(low)
        low, high = low[order], high[order]
        series = np.concatenate([series[:, ~split], expand(*halves)], axis=1)[:, order]
    if (error[:, rough].sum(axis=1) > 1e-7 * before[:, -1] + 1e6 * FLOOR).any():
        raise SolverError(f"a density is too steep to integrate near {low[rough][0]:g}")
    panel = np.searchsorted(high, times)
    x = 2 * (times - low[panel]) / (high - low)[panel] - 1
    partial = chebyshev.chebint(series, lbnd=-1, scl=0.5, axis=-1)[:, panel]
    within = (partial * chebyshev.chebvander(x, partial.shape[-1] - 1)).sum(axis=-1)
    return np.maximum(before[:, panel] + within, 0) * (times > 0)
