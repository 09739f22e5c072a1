"""Inverses and exponentials of batches of generators, real or complex.

A generator is given by its rates between states and its leak from each state. The diagonal is
implied and never formed by subtraction, which keeps tiny entries accurate.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.laws import Array
from .budget import CALL, MULTIPLY, TOUCH, Budget

Matrices = NDArray[Any]

_REACH = 4.0  # the largest rate times the width of a cell
_TERMS = 36  # of the Taylor series within a cell
_CACHED_VALUES = 2_000_000  # more at once would spend their time on the way to and from memory


def product_cost(matrices: Matrices) -> float:
    """The cost of a multiply-add on numbers of this type."""
    return MULTIPLY * (4 if np.iscomplexobj(matrices) else 1)


def sojourns(rates: Matrices, leak: Matrices) -> Matrices:
    """The inverse of minus the generator, by Grassmann-Taksar-Heyman elimination in blocks."""
    size = leak.shape[-1]
    if size <= 1:
        return 1 / leak[..., None]
    a, b = slice(size // 2), slice(size // 2, None)
    first = sojourns(rates[..., a, a], leak[..., a] + rates[..., a, b].sum(axis=-1))
    across, back = first @ rates[..., a, b], rates[..., b, a] @ first
    second = sojourns(
        rates[..., b, b] + rates[..., b, a] @ across,
        leak[..., b] + (back @ leak[..., a, None])[..., 0],
    )
    upper = across @ second
    return np.block([[first + upper @ back, upper], [second @ back, second]])


def divided(rows: Matrices, matrix: Matrices) -> Matrices:
    """rows @ inverse(matrix), for matrices with a dominant diagonal.

    An exchange of rows would drown tiny entries in the rounding of large ones. LAPACK makes none
    if each equation is scaled to less than 1 / sqrt(2) of the one before.
    """
    scales = np.maximum(0.7 ** np.arange(matrix.shape[-1]), 1e-150)
    solved = np.linalg.solve((matrix * scales).swapaxes(-1, -2), (rows * scales).swapaxes(-1, -2))
    return solved.swapaxes(-1, -2)


class Semigroup:
    """start @ exp(x G) for a batch of generators G and many ages x.

    An age is a whole number of cells, crossed by repeated squares, and a rest, crossed by a Taylor
    series. The leak is made a state, so that each square can be scaled back to rows that sum to 1.
    """

    def __init__(
        self, rates: Matrices, leak: Matrices, start: Matrices, oldest: float, budget: Budget
    ) -> None:
        batch, size = leak.shape
        self._budget = budget
        self._unit = batch * (product_cost(leak) * size + TOUCH) * (size + 1)  # of a row's product
        terms = _TERMS + (0 if np.iscomplexobj(leak) else min(size, 40))
        budget.spend(terms * (self._unit * (size + start.shape[1]) + CALL))
        step = np.zeros((batch, size + 1, size + 1), leak.dtype)
        step[:, :size, :size], step[:, :size, size] = rates, leak
        diagonal = np.einsum("...ii->...i", step)
        diagonal[...] = 0
        exits = step.sum(axis=-1)
        rate = max(float(np.abs(exits).max()), 1 / oldest if oldest else 1.0)
        self._width = 2.0 ** math.floor(math.log2(_REACH / rate))
        self._shift = float(exits.real.max()) * self._width
        step *= self._width
        diagonal[...] = self._shift - exits * self._width
        series = [np.pad(start, ((0, 0), (0, 0), (0, 1))).astype(step.dtype)]
        for k in range(1, terms):
            series.append(series[-1] @ step / k)
        self._series = np.stack(series, axis=1)
        self._squares = self._square(step, terms, oldest) if oldest >= self._width else []

    def _square(self, step: Matrices, terms: int, oldest: float) -> list[Matrices]:
        """exp(x G) at 1, 2, 4, ... cells, until the oldest age or until nothing changes."""
        power = identity = np.eye(step.shape[-1])
        for k in range(terms, 0, -1):
            power = identity + step @ power / k
        squares = [power / power.sum(axis=-1, keepdims=True)]
        while self._width * 2.0 ** len(squares) <= oldest:
            self._budget.spend(self._unit * step.shape[-1] + CALL)
            power = squares[-1] @ squares[-1]
            power[np.abs(power) < 1e-150] = 0  # subnormal products are slow
            squares.append(power / power.sum(axis=-1, keepdims=True))
            if np.allclose(squares[-1], squares[-2], rtol=1e-14, atol=1e-120):
                break
        return squares

    def _split(self, ages: Array) -> tuple[Array, Array]:
        """Each age's whole cells, and the weights of the Taylor terms for its rest."""
        top = self._width * 2.0 ** len(self._squares)
        cells, rests = np.divmod(np.where(ages < top, ages, top / 2) / self._width, 1.0)
        powers = np.vander(rests, self._series.shape[1], increasing=True)
        return cells, powers * np.exp(-self._shift * rests)[:, None]

    def _expand(self, weights: Array, series: Matrices) -> Matrices:
        batch, terms, rows, size = series.shape
        self._budget.spend(len(weights) * self._unit * rows * terms / size)
        flat = series.reshape(batch, terms, -1)
        return (weights @ flat.view(np.float64)).view(flat.dtype).reshape(batch, -1, rows, size)

    def _advance(self, values: Matrices, odd: NDArray[np.bool_], square: Matrices) -> None:
        moved = values[:, odd]
        self._budget.spend(self._unit * moved[0].size / len(square[0]) + 2 * CALL)
        values[:, odd] = (moved.reshape(len(square), -1, len(square[0])) @ square).reshape(
            moved.shape
        )

    def at(self, ages: Array) -> Matrices:
        """The values by generator, age, start and state."""
        cells, powers = self._split(ages)
        values = self._expand(powers, self._series)
        for square in self._squares:
            cells, odd = np.divmod(cells, 2)
            self._advance(values, odd == 1, square)
        return values[..., :-1]

    def mix(self, ages: Array, weights: Array) -> Matrices:
        """Weighted sums over the ages, by generator, row of weights, start and state."""
        cells, powers = self._split(ages)
        order = np.argsort(cells, kind="stable")
        cells, firsts = np.unique(cells[order], return_index=True)
        self._budget.spend(TOUCH * 3 * powers.size * len(weights))
        sums = np.add.reduceat(weights.T[order, :, None] * powers[order, None], firsts)
        batch, _, rows, size = self._series.shape
        if not np.iscomplexobj(self._series):
            self._budget.grant(self._unit * rows * len(weights) * self._crossings(cells))
        step = max(_CACHED_VALUES // (batch * len(cells) * len(weights) * size), 1)
        shares = (self._series[:, :, low : low + step] for low in range(0, rows, step))
        return np.concatenate([self._gather(cells, sums, share) for share in shares], axis=2)

    def _crossings(self, cells: Array) -> int:
        """How many times `_gather` multiplies a cell's sums by a square."""
        return sum(int((np.unique(cells // 2.0**i) % 2).sum()) for i in range(len(self._squares)))

    def _gather(self, cells: Array, sums: Array, series: Matrices) -> Matrices:
        """Carry each cell's sums across the cells before it, joining those that go the same way."""
        batch, terms, rows, size = series.shape
        values = self._expand(sums.reshape(-1, terms), series).reshape(batch, len(cells), -1, size)
        for square in self._squares:
            cells, odd = np.divmod(cells, 2)
            self._advance(values, odd == 1, square)
            twins = np.flatnonzero(cells[1:] == cells[:-1])
            values[:, twins] += values[:, twins + 1]
            cells, values = np.delete(cells, twins + 1), np.delete(values, twins + 1, axis=1)
        return values.reshape(batch, -1, rows, size)[..., :-1]
