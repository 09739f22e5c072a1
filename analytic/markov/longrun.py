"""Where a chain ends up, and how long it spends in each state on the way.

`rates` is any square matrix, whose diagonal is ignored. A matrix of jump probabilities serves too,
and times are then numbers of visits.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ...model.errors import SolverError
from ...model.progress import SILENT, Progress
from .elimination import eliminate, eliminate_densely
from .envelope import Envelope
from .generator import Array, Generator, Mask
from .iteration import iterate
from .wide import Wide

DENSE_STATES = 1000
FEW_STATES = 200  # whose graph is quicker to close than scipy.sparse.csgraph is to import
DIRECT_WORK = 3e8  # multiplications that elimination may take before iteration is tried
MOST_DIRECT_WORK = 1e12
MOST_ITERATION_WORK = 2e11
MANY_ARCS = 500_000  # ordering more costs as much as an iteration that goes well
TRIAL_SWEEPS = 1000


@dataclass(frozen=True, eq=False)
class Limit:
    """The course of a chain over all time."""

    final: Wide  # the long-run probabilities
    passing: Wide  # the total time in each transient state; 0 in the others
    classes: NDArray[np.int32]  # each state's closed class; -1 if transient or never reached
    reached: Mask

    @cached_property
    def recurrent(self) -> Mask:
        return self.classes >= 0

    @cached_property
    def probability(self) -> Array:
        return self.final.floats()

    @cached_property
    def time(self) -> Array:
        return np.where(self.recurrent, np.inf, self.passing.floats())


def occupation(rates: Any, leak: ArrayLike, start: ArrayLike, progress: Progress = SILENT) -> Array:
    """The mean time in each state before a leak."""
    return find_limit(Generator.of(rates, leak), np.asarray(start, float), progress).time


def limit(rates: Any, start: ArrayLike, progress: Progress = SILENT) -> Limit:
    return find_limit(Generator.of(rates), np.asarray(start, float), progress)


def find_limit(generator: Generator, start: Array, progress: Progress) -> Limit:
    """The limit of any chain. The graph, not the numbers, says what is reached and what recurs."""
    reached, classes = classify(generator, start)
    final, passing = (Wide.of(np.zeros(generator.size)) for _ in range(2))
    transient, recurrent = reached & (classes < 0), classes >= 0
    arrivals = start * recurrent
    if transient.any():
        inner = generator.within(transient)
        passing[transient] = sojourn(inner, start[transient], progress)
        if recurrent.any():
            leaving = np.zeros(generator.size, bool)
            leaving[transient] = inner.leak > 0
            # The times may overflow, but the flows out of these states add up to what began there.
            times, _ = passing.scaled(leaving)
            share = start[transient].sum() / (times[transient] * inner.leak).sum()
            arrivals += share * (times @ generator.rates) * recurrent
    members = np.flatnonzero(recurrent)
    sizes = np.bincount(classes[members])
    final[members] = Wide.of(arrivals[members])
    for label in np.flatnonzero(sizes > 1):
        inside = classes == label
        weights = balance(generator.within(inside), progress)
        final[inside] = weights.times(Fraction(arrivals[inside].sum()))
    return Limit(final, passing, classes, reached)


def classify(generator: Generator, start: Array) -> tuple[Mask, NDArray[np.int32]]:
    """The states that can be reached, and the closed class of each, or else -1."""
    rates, size = generator.rates, generator.size
    if size <= FEW_STATES:
        return _classify_few(generator, start)
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    if _plainly_irreducible(rates):
        closed = start.any() and not generator.leak.any()
        return np.full(size, start.any()), np.full(size, 0 if closed else -1, np.int32)
    count, component = connected_components(rates.T, connection="strong")
    is_open = np.bincount(component, generator.leak > 0) > 0
    reached = np.full(size, start.any())
    if count > 1:
        sources = component[rates.indices]
        targets = np.repeat(component, np.diff(rates.indptr))
        crossing = sources != targets
        is_open[sources[crossing]] = True
        entered = component[start > 0]
        sources = np.append(sources[crossing], np.full(len(entered), count, np.int32))
        targets = np.append(targets[crossing], entered)
        graph = sparse.csr_array((np.ones(len(sources)), (sources, targets)), (count + 1,) * 2)
        seen = np.zeros(count + 1, bool)
        seen[breadth_first_order(graph, count, return_predecessors=False)] = True
        reached = seen[component]
    closed = reached & ~is_open[component]
    classes = np.full(size, -1, np.int32)
    classes[closed] = np.unique(component[closed], return_inverse=True)[1] if count > 1 else 0
    return reached, classes


def _classify_few(generator: Generator, start: Array) -> tuple[Mask, NDArray[np.int32]]:
    leads = (generator.rates.toarray() > 0) | np.eye(generator.size, dtype=bool)
    while not ((longer := np.linalg.matrix_power(leads.astype(np.float32), 4) > 0) == leads).all():
        leads = longer
    reached = leads[start > 0].any(axis=0)
    closed = reached & (leads <= leads.T).all(axis=1) & ~leads[:, generator.leak > 0].any(axis=1)
    classes = np.full(generator.size, -1, np.int32)
    classes[closed] = np.unique(leads[closed].argmax(axis=1), return_inverse=True)[1]
    return reached, classes


def _plainly_irreducible(rates: sparse.csc_array) -> bool:
    """A quick test that passes when each state is entered from an earlier one, as in a search."""
    from scipy.sparse.csgraph import breadth_first_order

    size = rates.shape[0]
    return bool(
        np.diff(rates.indptr).all()
        and (rates.indices[rates.indptr[1:-1]] < np.arange(1, size)).all()
        and len(breadth_first_order(rates.T, 0, return_predecessors=False)) == size
    )


def sojourn(generator: Generator, start: Array, progress: Progress) -> Wide:
    """The mean time in each state before a leak, where every state is reached and is left."""
    cycle = balance(generator.renewed(start), progress)
    renewal = cycle[-1:].dot(np.ones(1))
    if not renewal:
        raise SolverError(
            f"A mean time in a chain of {generator.size:,} states is too long to find: "
            "it is over 1e250 times the chain's own."
        )
    return cycle[:-1].times(1 / renewal)


def balance(generator: Generator, progress: Progress) -> Wide:
    """The stationary vector of an irreducible chain, by the cheapest method that proves itself."""

    def iterated(work: float) -> Wide | None:
        weights = iterate(generator, work, progress)
        return None if weights is None else Wide.of(weights)

    weights = eliminate_densely(generator) if generator.size <= DENSE_STATES else None
    if weights is None and generator.rates.nnz > MANY_ARCS:
        weights = iterated(TRIAL_SWEEPS * generator.work)
    if weights is None:
        envelope = Envelope.of(generator)
        if envelope.fits and envelope.work <= MOST_DIRECT_WORK:
            if envelope.work > DIRECT_WORK:
                weights = iterated(envelope.work / 8)
            weights = weights or eliminate(generator, envelope, progress)
    weights = weights or iterated(min(MOST_ITERATION_WORK, 1e5 * generator.work))
    if weights is None:
        raise SolverError(
            f"The long-run equations of a chain of {generator.size:,} states did not converge, "
            "and the chain is too wide to solve by elimination. Simulate the model instead."
        )
    return weights.normalised()
