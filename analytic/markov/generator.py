"""The rates of a chain, in the form that the solvers read."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ..loops import loop, unsigned

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

MANY_ARCS = 500_000  # scipy's indexing, which copies twice, is then worth avoiding


@dataclass(frozen=True, eq=False)
class Generator:
    """A generator with no diagonal, so that nothing need ever be subtracted from it."""

    rates: sparse.csc_array  # [source, target]; a column lists the ways into its state
    leak: Array  # the rate of leaving the chain from each state

    @classmethod
    def of(cls, rates: Any, leak: ArrayLike | None = None) -> "Generator":
        """From any square matrix. Its diagonal is ignored."""
        matrix = sparse.csc_array(rates, dtype=np.float64)
        if matrix.diagonal().any() or not matrix.data.all():
            arcs = matrix.tocoo()
            real = (arcs.row != arcs.col) & (arcs.data != 0)
            matrix = sparse.csc_array(
                (arcs.data[real], (arcs.row[real], arcs.col[real])), shape=arcs.shape
            )
        return cls(matrix, np.zeros(matrix.shape[0]) if leak is None else np.array(leak, float))

    @property
    def size(self) -> int:
        return len(self.leak)

    @property
    def work(self) -> int:
        """The cost of one pass over the chain. Work is counted in units of about a nanosecond."""
        return int(self.rates.nnz) + 4 * self.size

    @cached_property
    def outflow(self) -> Array:
        return self.rates @ np.ones(self.size) + self.leak

    @cached_property
    def inflows(self) -> tuple[NDArray[np.uint32], NDArray[np.uint32], Array]:
        """The columns, for compiled loops."""
        return compressed(self.rates)

    def within(self, keep: Mask) -> "Generator":
        """The chain on these states alone. A step to any other is a leak."""
        if keep.all():
            return self
        leak = self.leak + self.rates @ (~keep).astype(float)
        size, old = int(keep.sum()), self.rates
        if old.nnz < MANY_ARCS:
            return Generator(old[:, keep][keep], leak[keep])
        numbers = np.where(keep, np.cumsum(keep) - 1, -1).astype(np.int32)
        pointers, sources = np.zeros(size + 1, np.int32), np.empty(old.nnz, np.int32)
        rates = np.empty(old.nnz)
        _restrict(*self.inflows, numbers, pointers, sources, rates)
        for each in rates, sources:
            each.resize(pointers[-1], refcheck=False)  # scipy would copy a slice
        return Generator(sparse.csc_array((rates, sources, pointers), (size, size)), leak[keep])

    def renewed(self, start: Array) -> "Generator":
        """The closed chain in which a leak leads to a new last state, and that one to `start`."""
        entered, leaking = np.flatnonzero(start), np.flatnonzero(self.leak)
        old, last = self.rates, self.size
        places = np.concatenate([old.indptr[entered + 1], np.full(len(leaking), old.nnz)])
        data = np.insert(old.data, places, np.concatenate([start[entered], self.leak[leaking]]))
        sources = np.insert(old.indices, places, np.append(np.full(len(entered), last), leaking))
        counts = np.append(np.diff(old.indptr) + (start != 0), len(leaking))
        pointers = np.append(0, np.cumsum(counts)).astype(sources.dtype)
        rates = sparse.csc_array((data, sources, pointers), shape=(last + 1, last + 1))
        return Generator(rates, np.zeros(last + 1))


def compressed(matrix: Any) -> tuple[NDArray[np.uint32], NDArray[np.uint32], Array]:
    """A CSR or CSC matrix's arrays. Unsigned indices spare numba a test on every access."""
    pointers, indices = (
        np.ascontiguousarray(each, np.int32).view(np.uint32)
        for each in (matrix.indptr, matrix.indices)
    )
    return pointers, indices, np.ascontiguousarray(matrix.data, np.float64)


@loop("the selection of states")
def _restrict(
    pointers: NDArray[np.uint32],
    sources: NDArray[np.uint32],
    rates: Array,
    numbers: NDArray[np.int32],
    kept_pointers: NDArray[np.int32],
    kept_sources: NDArray[np.int32],
    kept_rates: Array,
) -> None:
    """Keep the arcs between the states that have a new number."""
    count = 0
    for state in range(len(numbers)):
        if numbers[state] >= 0:
            for arc in range(pointers[state], pointers[state + 1]):
                kept_sources[unsigned(count)] = source = numbers[sources[arc]]
                kept_rates[unsigned(count)] = rates[arc]
                count += source >= 0
            kept_pointers[numbers[state] + 1] = count
