"""An order of the states in which elimination fills in little, and the room that it then needs."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .generator import Generator

Indices = NDArray[np.int64]

MOST_HUBS = 64
MOST_ENTRIES = 130_000_000  # about 1 GB
CHEAP = 1_000_000  # work that is not worth a search for a better order


@dataclass(frozen=True, eq=False)
class Envelope:
    """A band of varying width, then the hubs: states with so many arcs that they would widen it.

    Row i of the lower factor covers the columns just before i. Row i of the upper factor covers
    those of the band just after i, then every hub, then the leak.
    """

    order: Indices
    hubs: int
    lower: Indices  # where each row of the factor starts, and the last one ends
    upper: Indices
    progress: NDArray[np.float64]  # multiplications needed up to and including each row

    @classmethod
    def of(cls, generator: Generator) -> "Envelope":
        arcs, size = generator.rates.tocoo(), generator.size
        best = cls._in_order(arcs, np.arange(size), 0)
        if best.work <= CHEAP:
            return best
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        degree = np.bincount(arcs.row, minlength=size) + np.diff(generator.rates.indptr)
        busiest = np.argsort(-degree, kind="stable")[:MOST_HUBS]
        hubs = busiest[degree[busiest] > 8 * degree.mean()]
        band = np.delete(np.arange(size), hubs)
        inner = generator.rates[:, band][band] if len(hubs) else generator.rates
        narrow = band[reverse_cuthill_mckee(inner)]
        for order in (band, band[::-1], narrow, narrow[::-1]):
            other = cls._in_order(arcs, np.concatenate([order, hubs]), len(hubs))
            best = min(best, other, key=lambda envelope: envelope.work + 4 * envelope.entries)
        return best

    @classmethod
    def _in_order(cls, arcs: sparse.coo_array, order: Indices, hubs: int) -> "Envelope":
        rows = np.arange(len(order))
        position = np.empty_like(rows)
        position[order] = rows
        source, target = position[arcs.row], position[arcs.col]
        first, last = rows.copy(), rows.copy()
        np.minimum.at(first, source, target)
        np.maximum.at(last, source, np.where(target < len(order) - hubs, target, 0))
        lower = np.append(0, np.cumsum(rows - first))
        upper = np.append(0, np.cumsum(np.maximum.accumulate(last) - rows + hubs + 1))
        return cls(order, hubs, lower, upper, np.cumsum(upper[rows] - upper[first], dtype=float))

    @property
    def work(self) -> float:
        return float(self.progress[-1])

    @property
    def entries(self) -> int:
        return int(self.lower[-1] + self.upper[-1])

    @property
    def fits(self) -> bool:
        return self.entries <= MOST_ENTRIES

    def batches(self, work: float) -> list[tuple[int, int]]:
        """Runs of rows that each take about this much work."""
        cuts = np.searchsorted(self.progress, np.arange(work, self.work, work))
        edges = np.unique([0, *cuts, len(self.order)]).tolist()
        return list(pairwise(edges))
