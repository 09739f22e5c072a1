"""The stationary vector of a chain too wide to eliminate: Gauss-Seidel sweeps, with aggregation.

A small change from sweep to sweep proves nothing, because a slowly mixing chain changes little
wherever it stands. So two iterations run side by side from wildly different starts, and the result
counts only when they have met in every component: a slow mode keeps them apart.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...model.compiled import compiled
from ...model.progress import SILENT, Progress
from .elimination import eliminate
from .envelope import Envelope
from .generator import Array, Generator

TOLERANCE = 1e-12
SWEEPS = 6  # between checks
PATIENCE = 25  # checks that plain sweeps may need, at their present pace
FLOOR = 1e-300  # added to every weight, so that none is 0
RESOLVED = 1e-270  # smaller weights feel the floor, and are returned as 0
AGGREGATION_WORK = 30  # in sweeps


def iterate(generator: Generator, work: float, progress: Progress) -> Array | None:
    """The stationary vector, or None if this much work does not find it."""
    # Heavy tails make the starts differ in the total of any set of states, however large.
    pair = (1 - np.random.default_rng(0).random((generator.size, 2))) ** -2
    gap, slow, checks = np.inf, False, 0
    while work > 0:
        if slow:
            pair = np.column_stack([_aggregate(generator, each) for each in pair.T])
        change = _relax(generator, pair, 0.1 if slow else 0.0)
        previous, gap = gap, max(change, _gap(pair))
        if gap <= TOLERANCE:
            weights = (pair[:, 0] + pair[:, 1]) / 2
            return np.where(weights > RESOLVED, weights, 0.0)
        checks += 1
        slow = slow or (checks >= 5 and not gap <= previous * TOLERANCE ** (1 / PATIENCE))
        work -= (SWEEPS + slow * AGGREGATION_WORK) * generator.work + 1e5 + slow * 5e6
        progress.advance("balancing the chain", None)
    return None


def _relax(generator: Generator, pair: Array, damping: float) -> float:
    """Sweep both columns in place and normalise them. Gives the last sweep's relative change."""
    for _ in range(SWEEPS):
        change = _sweep(*generator.inflows, generator.outflow, pair, damping)
    for column in pair.T:
        column /= column.sum()
    return change


def _gap(pair: Array) -> float:
    one, other = pair.T
    return float((abs(one - other) / (np.minimum(one, other) + RESOLVED)).max())


def _aggregate(generator: Generator, weights: Array) -> Array:
    """Share the weight out afresh between basins, keeping its shape within each."""
    count, basin = _basins(generator)
    if count == 1:
        return weights
    shape = weights / np.bincount(basin, weights)[basin]
    arcs = generator.rates.tocoo()
    flows = np.maximum(arcs.data * shape[arcs.row], FLOOR)
    coarse = Generator.of(sparse.coo_array((flows, (basin[arcs.row], basin[arcs.col]))))
    totals = _directly(coarse)
    if totals is None:
        pair = np.repeat(np.bincount(basin, weights)[:, None], 2, axis=1)
        _relax(coarse, pair, 0.1)
        pair[:] = _aggregate(coarse, pair[:, 0])[:, None]
        _relax(coarse, pair, 0.1)
        totals = pair[:, 0]
    return shape * totals[basin] + FLOOR


def _directly(generator: Generator) -> Array | None:
    envelope = Envelope.of(generator)
    if envelope.work > 1e7 + 100 * generator.work:
        return None
    weights = eliminate(generator, envelope, SILENT)
    return None if weights is None else weights.normalised().floats()


def _basins(generator: Generator) -> tuple[int, NDArray[np.int32]]:
    """Join each state to its likeliest successor. A set that is seldom left then stays apart."""
    arcs, size = generator.rates.tocoo(), generator.size
    fastest, successor = np.zeros(size), np.empty(size, np.int32)
    np.maximum.at(fastest, arcs.row, arcs.data)
    chosen = arcs.data == fastest[arcs.row]
    successor[arcs.row[chosen]] = arcs.col[chosen]
    links = sparse.csr_array((np.ones(size), successor, np.arange(size + 1)), shape=(size, size))
    return connected_components(links, directed=False)


@compiled(sources=())
def _sweep(
    pointers: NDArray[np.uint32],
    sources: NDArray[np.uint32],
    rates: Array,
    outflow: Array,
    pair: Array,
    damping: float,
) -> float:
    flat = pair.reshape(-1)
    change = 0.0
    for state in range(len(outflow)):
        one = other = 0.0
        for arc in range(pointers[state], pointers[state + 1]):
            at = 2 * np.int64(sources[arc])
            one += rates[arc] * flat[at]
            other += rates[arc] * flat[at + 1]
        share = (1.0 - damping) / outflow[state]
        old = flat[2 * state]
        flat[2 * state] = new = share * one + damping * old + FLOOR
        flat[2 * state + 1] = share * other + damping * flat[2 * state + 1] + FLOOR
        if abs(new - old) > change * (new + RESOLVED):
            change = abs(new - old) / (new + RESOLVED)
    return change
