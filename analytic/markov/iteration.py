"""The stationary vector of a chain too wide to eliminate: Gauss-Seidel sweeps, with aggregation.

A small change from sweep to sweep proves nothing, because a slowly mixing chain changes little
wherever it stands. So two iterations run side by side from wildly different starts, and the result
counts only when they have met in every component: a slow mode keeps them apart.
"""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...model.progress import SILENT, Progress
from ..loops import loop, unsigned
from .elimination import eliminate
from .envelope import Envelope
from .generator import Array, Generator
from .threads import team, threads_for

SWEEPS = 6  # between checks
PATIENCE = 40  # checks that sweeps alone may still need, at their present pace
FLOOR = 1e-300  # added to every weight, so that none is 0
RESOLVED = 1e-270  # smaller weights feel the floor, and are returned as 0
PLAIN, BOLD, DAMPED = 1.0, 1.3, 0.9  # relaxation factors; a damped sweep cannot cycle


def iterate(
    generator: Generator,
    work: float,
    progress: Progress,
    tolerance: float = 1e-11,
    guess: Array | float = 1.0,
) -> Array | None:
    """The stationary vector, or None if this much work does not find it.

    A guess at its shape spares the sweeps that tiny entries would take to sink to their size.
    """
    # Heavy tails make the starts differ in the total of any set of states, however large.
    one, other = (guess + FLOOR) * (1 - np.random.default_rng(0).random((2, generator.size))) ** -2
    gaps: list[float] = []
    relaxation, basins = PLAIN, None
    with team(min(2, threads_for(generator.rates.nnz))) as together:
        while work > 0:
            if relaxation == DAMPED:
                basins = basins or _Basins(generator)
                one, other = basins.rebalance(one), basins.rebalance(other)
                work -= 2 * basins.work
            changes = together([partial(_relax, generator, x, relaxation) for x in (one, other)])
            gaps.append(max(_gap(one, other), *changes))
            if gaps[-1] <= tolerance:
                return np.where(one > RESOLVED, (one + other) / 2, 0.0)
            relaxation = _next_relaxation(relaxation, gaps, tolerance)
            work -= 2 * SWEEPS * generator.work + 1e5
            progress.advance("finding the long run", None)
    return None


def _next_relaxation(present: float, gaps: list[float], tolerance: float) -> float:
    """Over-relax once the worst is over, for as long as that pays. Aggregate if all is slow."""
    if len(gaps) == 3:
        return BOLD if gaps[2] > gaps[1] / 50 else PLAIN
    if len(gaps) < 5 or present == DAMPED:
        return present
    pace = math.log(gaps[-3] / gaps[-1]) / 2
    hopeful = pace * PATIENCE > math.log(gaps[-1] / tolerance)
    if present == BOLD:
        return BOLD if hopeful and pace > math.log(gaps[1] / gaps[2]) else PLAIN
    return PLAIN if hopeful or len(gaps) < 8 else DAMPED


def _relax(generator: Generator, weights: Array, relaxation: float) -> float:
    """Sweep in place and normalise. Gives the largest relative change of the last sweep."""
    for _ in range(SWEEPS - 1):
        _sweep(*generator.inflows, generator.outflow, weights, relaxation)
    before = weights.copy()
    _sweep(*generator.inflows, generator.outflow, weights, relaxation)
    change = _gap(before, weights)
    weights /= weights.sum()
    return change


def _gap(one: Array, other: Array) -> float:
    return float((abs(one - other) / (np.minimum(one, other) + RESOLVED)).max())


class _Basins:
    """Each state is joined to its likeliest successor, so a set that is seldom left stays apart."""

    def __init__(self, generator: Generator) -> None:
        from scipy.sparse.csgraph import connected_components

        arcs, size = generator.rates.tocoo(), generator.size
        fastest, successor = np.zeros(size), np.empty(size, np.int32)
        np.maximum.at(fastest, arcs.row, arcs.data)
        chosen = arcs.data == fastest[arcs.row]
        successor[arcs.row[chosen]] = arcs.col[chosen]
        links = sparse.csr_array((np.ones(size), successor, np.arange(size + 1)), (size, size))
        self._count, self._basin = connected_components(links, directed=False)
        origins, targets = self._basin[arcs.row], self._basin[arcs.col]
        crossing = origins != targets
        self._sources, self._rates = arcs.row[crossing], arcs.data[crossing]
        self._ends = origins[crossing], targets[crossing]
        self.work = 10 * size + 50 * len(self._rates) + 1e6

    def rebalance(self, weights: Array) -> Array:
        """Share the weight out afresh between the basins, keeping its shape within each."""
        if self._count == 1:
            return weights
        totals = np.bincount(self._basin, weights).astype(np.float64, copy=False)
        shape = weights / totals[self._basin]
        flows = np.maximum(self._rates * shape[self._sources], FLOOR)
        coarse = Generator.of(sparse.coo_array((flows, self._ends), (self._count,) * 2))
        return shape * _improve(coarse, totals)[self._basin] + FLOOR


def _improve(generator: Generator, weights: Array) -> Array:
    """The stationary vector of a small aggregated chain, and a step towards it in a large one."""
    envelope = Envelope.of(generator)
    if envelope.work < 1e7 + 100 * generator.work and (
        exact := eliminate(generator, envelope, SILENT)
    ):
        return exact.normalised().floats()
    _relax(generator, weights, DAMPED)
    weights = _Basins(generator).rebalance(weights)
    _relax(generator, weights, DAMPED)
    return weights


@loop("the long-run iteration", fastmath={"contract"})
def _sweep(
    pointers: NDArray[np.uint32],
    sources: NDArray[np.uint32],
    rates: Array,
    outflow: Array,
    weights: Array,
    relaxation: float,
) -> None:
    for state in range(unsigned(len(outflow))):
        inflow = 0.0
        for arc in range(pointers[state], pointers[state + unsigned(1)]):
            inflow += rates[arc] * weights[sources[arc]]
        balanced = inflow / outflow[state]
        relaxed = relaxation * balanced + (1.0 - relaxation) * weights[state]
        weights[state] = (relaxed if relaxed > balanced / 2 else balanced / 2) + FLOOR
