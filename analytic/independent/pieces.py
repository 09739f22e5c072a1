"""Functions of time as piecewise polynomials: fitting them, and their exact convolutions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import NDArray

from ...model.compiled import compiled
from ...model.errors import SolverError
from ...model.laws import Array

Function = Callable[[Array], Array]

TERMS = 16  # of a polynomial; a fit leaves the last for its integral
FLOOR = 1e-26  # a chance that may be lost
NARROWEST = 1e-13  # a panel's least width, over its distance from 0
MOST_PANELS = 200_000
MOST_STEPS = 100_000_000  # pairs of panels in one convolution
TOO_ROUGH = "the renewal function has too many kinks and peaks. Ask for an earlier time, or for inf"

# Nodes reach almost to a panel's ends, so that no step hides there, but never sit on a kink.
NODES = chebyshev.chebpts2(TERMS - 1) * (1 - 1e-7)
TO_SERIES = np.linalg.inv(chebyshev.chebvander(NODES, TERMS - 2)).T
MEANS = np.array([0.0 if i % 2 else 1 / (1 - i * i) for i in range(TERMS - 1)])
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(np.eye(i + 1)[i]), (0, TERMS - 1 - i)) for i in range(TERMS - 1)]
)
_GAUSS, _WEIGHTS = legendre.leggauss(TERMS)


@dataclass(frozen=True, eq=False)
class Pieces:
    """A polynomial on each panel, in the powers of x from -1 to 1, and 0 outside them."""

    edges: Array
    powers: Array  # panels by TERMS

    def __len__(self) -> int:
        return len(self.powers)

    def __call__(self, times: Array) -> Array:
        return self.shifted(np.zeros(1), np.ones(1), times)

    def shifted(self, delays: Array, weights: Array, times: Array, tie: float = 0.0) -> Array:
        """The weighted sum of copies that start at these sorted delays.

        A time within the fraction `tie` of an edge is taken to lie on it.
        """
        total = np.zeros(len(times))
        if len(self) and len(delays):
            first = np.searchsorted(delays, times - self.edges[-1])
            _add_shifted(self.edges, self.powers, delays, weights, times, first, tie, total)
        return total

    def convolved(self, other: "Pieces", times: Array) -> Array:
        total = np.zeros(len(times))
        # Each factor is integrated near its own 0, where its panels are finer than t's rounding.
        for a, b in [(self, other), (other, self)] if len(self) and len(other) else []:
            low = np.maximum(a.edges[0], times - b.edges[-1])
            i = np.searchsorted(a.edges, low, side="right") - 1
            j = np.minimum(np.searchsorted(b.edges, times - low), len(b)) - 1
            steps = (
                np.searchsorted(a.edges, times / 2) - i + j - np.searchsorted(b.edges, times / 2)
            )
            if steps[low < times / 2].sum() > MOST_STEPS:
                raise SolverError(TOO_ROUGH)
            _add_half(a.edges, a.powers, b.edges, b.powers, times, low, i, j, total)
        return total

    @cached_property
    def integral(self) -> "Pieces":
        """The integral from 0, which keeps its last value for ever."""
        powers = np.zeros((len(self) + 1, TERMS))
        powers[:-1, 1:] = self.powers[:, :-1] / np.arange(1, TERMS)
        powers[:-1] *= np.diff(self.edges)[:, None] / 2
        before = np.append(0.0, np.cumsum(2 * powers[:-1, 1::2].sum(axis=1)))
        powers[:, 0] = before - powers @ (-1.0) ** np.arange(TERMS)
        return Pieces(np.append(self.edges, 1e305), powers)


NOTHING = Pieces(np.zeros(1), np.zeros((0, TERMS)))


def nodes_of(low: Array, high: Array) -> Array:
    return low[:, None] + (high - low)[:, None] * (NODES + 1) / 2


def fit(
    function: Function,
    edges: Array,
    tolerance: float,
    *,
    floor: float = FLOOR,
    cumulative: Function | None = None,
    scale: float = 0.0,
) -> Pieces:
    """Halve the panels until a function that is never negative is held to a relative tolerance.

    A density comes with its `cumulative`. That reveals a peak between the nodes and gives each
    panel its true mass, so panels far narrower than `scale` need less of their shape.
    """
    low, high = edges[:-1], edges[1:]
    kept: list[tuple[Array, Array]] = []
    while len(low):
        if len(low) + sum(len(starts) for starts, _ in kept) > MOST_PANELS:
            raise SolverError(TOO_ROUGH)
        width = high - low
        values = function(nodes_of(low, high).ravel()).reshape(len(low), -1)
        series = values @ TO_SERIES
        least, most = values.min(axis=1), values.max(axis=1)
        error, mean = abs(series[:, -2:]).sum(axis=1), series @ MEANS
        allowed = tolerance * np.maximum(least, 0) * np.clip(scale / width, 1, tolerance**-0.5)
        allowed += 1e-15 * (most - least) * high / width  # the nodes are rounded
        negligible = np.full(len(low), floor)
        if cumulative:
            ends, index = np.unique([low, high], return_inverse=True)
            before, after = cumulative(ends)[index.reshape(2, -1)]
            noise = max(tolerance / 1000, 3e-14) * abs(after) + 1e-15 * high * abs(least)
            missed = (after - before) / width - mean
            missed *= abs(missed) * width > noise
            error, mean, negligible = error + abs(missed), mean + missed, negligible / width
            series[:, 0] += missed
        if not np.isfinite(error).all():
            raise SolverError(f"a distribution is not finite near {low[~np.isfinite(error)][0]:g}")
        # Rounding goes by a panel's largest value, and must not swamp its least.
        rough = (error > allowed + negligible) | (most > 1e4 * abs(least) + negligible)
        # Misplacing a slight mass within a brief panel is an error of second order.
        slight = (width <= tolerance * scale) & (mean * width <= tolerance**0.5 / 10)
        split = rough & ~slight & can_halve(low, high)
        series[rough] = mean[rough, None] * np.eye(1, TERMS - 1)
        series[np.maximum(most, mean) <= negligible] = 0.0
        kept.append((low[~split], series[~split]))
        low, high = halve(low[split], high[split])
    low, series = (np.concatenate(column) for column in zip(*kept, strict=True))
    order = np.argsort(low)
    edges, series = np.append(low[order], edges[-1]), series[order]
    used = np.flatnonzero(series.any(axis=1))
    if not len(used):
        return NOTHING
    return Pieces(edges[used[0] : used[-1] + 2], series[used[0] : used[-1] + 1] @ _TO_POWERS)


def can_halve(low: Array, high: Array) -> NDArray[np.bool_]:
    return high - low > np.maximum(NARROWEST * high, 1e-280)


def halve(low: Array, high: Array) -> tuple[Array, Array]:
    middle = (low + high) / 2
    return np.concatenate([low, middle]), np.concatenate([middle, high])


@compiled(sources=())
def _add_shifted(
    edges: Array,
    powers: Array,
    delays: Array,
    weights: Array,
    times: Array,
    first: NDArray[np.intp],
    tie: float,
    total: Array,
) -> None:
    for at in range(len(times)):
        slack = tie * times[at]
        for atom in range(first[at], len(delays)):
            age = times[at] - delays[atom]
            age = 0.0 if abs(age) <= slack else age
            sought = age + slack if age else 0.0
            if sought < edges[0]:
                break
            if sought >= edges[-1]:
                continue
            i, above = 0, len(powers)
            while above - i > 1:
                middle = (i + above) // 2
                if edges[middle] <= sought:
                    i = middle
                else:
                    above = middle
            x = max(2 * (age - edges[i]) / (edges[i + 1] - edges[i]) - 1, -1.0)
            value = 0.0
            for power in range(TERMS - 1, -1, -1):
                value = value * x + powers[i, power]
            total[at] += weights[atom] * value


@compiled(sources=(), fastmath={"contract"})
def _add_half(
    edges: Array,
    powers: Array,
    other_edges: Array,
    other_powers: Array,
    times: Array,
    starts: Array,
    own: NDArray[np.intp],
    other: NDArray[np.intp],
    total: Array,
) -> None:
    """Add the integral of a(s) b(t - s) over s up to t / 2, by Gauss's rule between all edges."""
    products = np.empty(len(_GAUSS))
    for at in range(len(times)):
        t, low, i, j = times[at], starts[at], own[at], other[at]
        while low < t / 2 and i < len(powers) and j >= 0:
            mirrored = t - other_edges[j]
            high = min(edges[i + 1], mirrored, t / 2)
            if high > low:
                half = (high - low) / 2
                a, b = 2 / (edges[i + 1] - edges[i]), 2 / (other_edges[j + 1] - other_edges[j])
                x0, y0 = (low - edges[i] + half) * a - 1, (mirrored - low - half) * b - 1
                for node in range(len(products)):
                    x, y = x0 + half * a * _GAUSS[node], y0 - half * b * _GAUSS[node]
                    p = q = 0.0
                    for power in range(TERMS - 1, -1, -1):
                        p, q = p * x + powers[i, power], q * y + other_powers[j, power]
                    products[node] = _WEIGHTS[node] * p * q
                part = 0.0
                for node in range(TERMS):
                    part += products[node]
                total[at] += half * part
                low = high
            if mirrored <= edges[i + 1]:
                j -= 1
            else:
                i += 1
