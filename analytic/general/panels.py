"""Gauss-Legendre panels: integrals and transforms of functions that are smooth between edges."""

from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from ...model.laws import Array

Complex = NDArray[np.complex128]

ORDER = 16


def _gauss(count: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


NODES, WEIGHTS = _gauss(ORDER)
# Values at the nodes, times this, are the coefficients of the Legendre series through them.
TO_SERIES = legendre.legvander(2 * NODES - 1, ORDER - 1) * np.outer(WEIGHTS, range(1, 2 * ORDER, 2))

_FINE_NODES, _FINE_WEIGHTS = _gauss(2 * ORDER)
_FINE_RULE = (
    _FINE_WEIGHTS[:, None] * legendre.legvander(2 * _FINE_NODES - 1, ORDER - 1)
) @ TO_SERIES.T
_SLOW, _FAST = 4.0, 32.0  # turns of phase over a panel, in radians, at which the method changes


class Panels:
    """Intervals with ORDER nodes in each. Values have the axes (..., panel, node)."""

    def __init__(self, starts: Array, ends: Array) -> None:
        self.starts, self.ends = starts, ends
        self.widths = ends - starts

    @classmethod
    def between(cls, edges: Array) -> "Panels":
        return cls(edges[:-1], edges[1:])

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def nodes(self) -> Array:
        return self.starts[:, None] + self.widths[:, None] * NODES

    @cached_property
    def weights(self) -> Array:
        return self.widths[:, None] * WEIGHTS

    def integrals(self, values: Array) -> Array:
        return (values @ WEIGHTS) * self.widths

    def halves(self, chosen: NDArray[np.bool_]) -> "Panels":
        starts, ends = self.starts[chosen], self.ends[chosen]
        middles = (starts + ends) / 2
        return Panels(np.concatenate([starts, middles]), np.concatenate([middles, ends]))

    def transform_weights(self, s: Complex) -> Complex:
        """Weights (s, panel, node) that integrate exp(-s x) times the interpolant, for any s.

        This is Filon's idea: the panels need to resolve the function but not the oscillation.
        """
        widths, index = np.unique(self.widths, return_inverse=True)
        z = s[:, None] * widths
        size = np.abs(z)
        slow, fast = size <= _SLOW, size > _FAST
        between = ~slow & ~fast
        weights = np.empty((*z.shape, ORDER), np.complex128)
        weights[slow] = np.exp(-z[slow][:, None] * NODES) * WEIGHTS
        weights[between] = np.exp(-z[between][:, None] * _FINE_NODES) @ _FINE_RULE
        weights[fast] = _legendre_moments(z[fast]) @ TO_SERIES.T
        return weights[:, index] * (np.exp(-s[:, None] * self.starts) * self.widths)[..., None]


def roughness(values: Array) -> Array:
    """How far the interpolant on each panel may be from the function."""
    return np.abs(values @ TO_SERIES[:, -2:]).sum(axis=-1)


def _legendre_moments(z: Complex) -> Complex:
    """The integrals over [0, 1] of exp(-z u) P_k(2u - 1). The recurrence needs a large |z|."""
    end = np.exp(-z)
    moments = [(1 - end) / z]
    moments.append((2 * moments[0] - 1 - end) / z)
    for k in range(1, ORDER - 1):
        moments.append(moments[k - 1] + (4 * k + 2) / z * moments[k])
    return np.stack(moments, axis=-1)
