"""The Laplace transforms of a regenerative process's measures."""

import math

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, eye_array

from ...model.laws import Array
from ..chain import Mask
from .budget import CALL, MULTIPLY, TOUCH
from .epochs import Epochs
from .matrices import divided, sojourns
from .panels import Complex
from .process import Indices

_MOST_DENSE = 150
_CHUNK = 4_000_000  # values held at once
_STIFF = 1e-4  # an epoch this short beside the time asked for needs elimination without subtraction


class Transform:
    """Curves in time. Each is a weighted sum of slots, or if `cumulative` the integral of one."""

    def __init__(self, epochs: Epochs, weights: csr_array, cumulative: Mask) -> None:
        self.epochs, self.weights, self.cumulative = epochs, weights, cumulative
        count = epochs.count
        self._rows, slots = epochs.pattern
        places = np.arange(len(slots))
        onward = epochs.onward[slots].tocoo()
        pairs, index = np.unique(self._rows[onward.row] * count + onward.col, return_inverse=True)
        self._pairs = np.divmod(pairs, count)
        self._dense = count <= _MOST_DENSE or count**2 <= 8 * len(pairs)
        if not self._dense:
            epochs.budget.check(_elimination_work(*self._pairs, count) * 40 * MULTIPLY)
        self._to_kernel = csr_array((onward.data, (onward.row, index)), (len(slots), len(pairs)))
        timed = epochs.weights(epochs.process.counted)[slots]
        self._to_length = csr_array((timed, (places, self._rows)), (len(slots), count))
        self.sizes = abs(weights).max(axis=0).toarray()  # of each curve's greatest weight
        self._to_curve = weights[slots]

    def at(self, s: Complex, latest: float = 0.0) -> Complex:
        """The transforms by s and curve, good up to the time `latest`. The s share a real part."""
        epochs = self.epochs
        size = len(self._rows) + self._dense * epochs.count**2
        epochs.budget.spend(len(s) * (size * 12 * TOUCH + self._solving_cost()))
        step, found = max(_CHUNK // size, 1), []
        for low in range(0, len(s), step):
            some = s[low : low + step, None]
            yields = epochs.at(some[:, 0], latest)
            begun = self._renewals(yields @ self._to_kernel, some * (yields @ self._to_length))
            curves = (begun[:, self._rows] * yields) @ self._to_curve
            found.append(np.where(self.cumulative, curves / some, curves))
        return np.concatenate(found)

    def _solving_cost(self) -> float:
        count = self.epochs.count
        if self._dense:
            return count**3 * 3 * MULTIPLY
        return 30 * CALL + 100 * TOUCH * len(self._pairs[0])

    def _renewals(self, kernel: Complex, faded: Complex) -> Complex:
        """Solve the renewal equation. `faded` is what each row of the kernel lacks of 1."""
        count, initial = self.epochs.count, self.epochs.initial
        kernel = kernel * (self._pairs[0] != self._pairs[1])
        if not self._dense:
            return np.array(
                [self._sparse_renewals(*pair) for pair in zip(kernel, faded, strict=True)]
            )
        dense = np.zeros((len(kernel), count, count), np.complex128)
        dense[:, *self._pairs] = kernel
        begun = np.empty_like(faded)
        stiff = np.abs(faded).min(axis=1) < _STIFF
        if stiff.any():
            self.epochs.budget.spend(count * 3 * CALL + stiff.sum() * 4 * self._solving_cost())
            begun[stiff] = initial @ sojourns(dense[stiff], faded[stiff])
            dense, faded = dense[~stiff], faded[~stiff]
        np.einsum("...ii->...i", dense)[...] = -faded - dense.sum(axis=-1)
        begun[~stiff] = divided(-initial[None, None], dense)[:, 0]
        return begun

    def _sparse_renewals(self, kernel: Complex, faded: Complex) -> Complex:
        from scipy.sparse.linalg import splu

        matrix = csr_array((kernel, self._pairs), (len(faded), len(faded)))
        system = csc_array((diags_array(faded + matrix.sum(axis=1)) - matrix).T)
        factors = splu(system, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        self.epochs.budget.spend(factors.nnz**2 / len(faded) * 5 * MULTIPLY)
        return factors.solve(self.epochs.initial.astype(np.complex128))

    def start(self) -> Array:
        """The curves at time 0, after any times of length 0."""
        epochs, process = self.epochs, self.epochs.process
        stay, wins, density = np.ones(process.size), np.zeros(epochs.slots), np.zeros(epochs.slots)
        for block, _, slots in epochs.blocks:
            race, running = block.race, block.speed > 0
            values = race.values(np.zeros(1))
            stay[slots[-1, running]] = values[-1]
            wins[slots[:-1, running]] = race.chances[:, race.atoms == 0].sum(axis=1)[:, None]
            density[slots[:-1, running]] = values[:-1] * block.speed[running]
        owner = epochs.owner
        begun = np.zeros(process.size)
        begun[epochs.states] = epochs.initial
        if wins.any():
            slots = np.arange(epochs.slots)
            instant = csr_array((wins, (owner, slots)))[epochs.states] @ epochs.onward
            begun[epochs.states] = _solve(eye_array(epochs.count) - instant.T, epochs.initial)
        density[: process.size] = stay
        here = begun[owner]
        points = (np.where(here > 0, density, 0.0) * here) @ self.weights
        return np.where(self.cumulative, (here * wins) @ self.weights, points)

    def lengths(self, damping: float) -> Array:
        """The length of each epoch, with the part beyond 1 / damping discounted."""
        spent = (self.epochs.at(np.array([complex(damping)])) @ self._to_length)[0].real
        return -np.log1p(-np.minimum(damping * spent, 1 - 1e-12)) / damping

    def echo(self, damping: float, frequency: float, decay: float, among: Mask) -> Mask | None:
        """The epochs that pass on a ripple, if some cycle of them fades slower than `decay`.

        Phases are ignored, so this errs towards finding one.
        """
        s = damping + 1j * frequency
        near, far = (
            np.abs(self.epochs.at(np.array([z])) @ self._to_kernel)[0] for z in (s, s + damping)
        )
        growth = np.clip(near / np.maximum(far, 1e-300), 1, math.exp(5))
        gains = (
            near * growth ** (1 + decay / damping) * among[self._pairs[0]] * among[self._pairs[1]]
        )
        matrix = csr_array((gains, self._pairs), (len(among), len(among)))
        passed = matrix.sum(axis=1)
        if passed.max() < 1 or np.all(
            _solve(eye_array(len(among)) - matrix, np.ones(len(among))) > 0
        ):
            return None
        return passed > 0.1


def _elimination_work(rows: Indices, columns: Indices, size: int) -> float:
    """A bound on the multiplications in one factorisation, which cannot be stopped once begun."""

    def fronts(own: Indices, other: Indices) -> Array:
        last = np.arange(size)
        np.maximum.at(last, own, other)
        return np.cumsum(1.0 - np.bincount(last, minlength=size))

    return float(fronts(rows, columns) @ fronts(columns, rows))


def _solve(matrix: csr_array, right: Array) -> Array:
    """The solution, or else NaN if the matrix is singular."""
    try:
        if len(right) <= _MOST_DENSE:
            return np.linalg.solve(matrix.toarray(), right)
        from scipy.sparse.linalg import splu

        return splu(csc_array(matrix)).solve(right)
    except (np.linalg.LinAlgError, RuntimeError):
        return np.full(len(right), math.nan)
