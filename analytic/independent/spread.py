"""Expected numbers of events spread over time, as atoms and a density, and their convolutions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...model.errors import SolverError
from ...model.laws import Array
from .pieces import FLOOR, NOTHING, Function, Pieces, fit

TIE = 1e-12  # sums of fixed times that differ by less than this fraction are one instant
MOST_PAIRS = 20_000_000
MOST_KINKS = 200  # of a milder order; among more, halving finds the ones that matter
KINK_ORDERS = 3


def _none() -> Array:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Spread:
    density: Pieces = NOTHING
    instants: Array = field(default_factory=_none)  # of the atoms, sorted
    masses: Array = field(default_factory=_none)
    # Where the density is not smooth. A kink at index i has come through i + 1 densities, and is
    # the milder for each.
    kinks: tuple[Array, ...] = ()

    def __bool__(self) -> bool:
        return bool(len(self.density) or len(self.instants))

    def through(self, response: Pieces, times: Array, tie: float = 0.0) -> Array:
        """The expected sum, over the events, of the response at the time since each."""
        jumps = response.shifted(self.instants, self.masses, times, tie)
        return jumps + self.density.convolved(response, times)


AT_ONCE = Spread(instants=np.zeros(1), masses=np.ones(1))


def merge(instants: Array, masses: Array) -> tuple[Array, Array]:
    """Sort atoms, and add up those at one instant."""
    order = np.argsort(instants, kind="stable")
    instants = instants[order]
    starts = np.flatnonzero(np.diff(instants, prepend=-1.0) > TIE * instants)
    return instants[starts], np.add.reduceat(masses[order], starts)


@dataclass(frozen=True)
class Grid:
    """How far and how finely things are tabulated."""

    horizon: float
    scale: float  # the shortest span of time that matters
    tolerance: float

    def edges(self, *kinks: Array) -> Array:
        """Powers of 4 and the kinks. Halving then gives all tables much the same edges."""
        first, last = (math.floor(math.log(x, 4)) for x in (self.scale, self.horizon))
        found = np.concatenate([[0.0, self.horizon], 4.0 ** np.arange(first, last + 1), *kinks])
        return merge(found[found <= self.horizon], found[found <= self.horizon])[0]

    def density(self, function: Function, cumulative: Function, *kinks: Array) -> Pieces:
        edges = self.edges(*kinks)
        return fit(function, edges, self.tolerance, cumulative=cumulative, scale=self.scale / 10)

    def convolve(self, pairs: Sequence[tuple[Spread, Spread]]) -> Spread:
        """The sum of the pairs' convolutions."""
        pairs = [(a, b) if len(a.density) < len(b.density) else (b, a) for a, b in pairs if a and b]
        if sum(len(a.instants) * len(b.instants) for a, b in pairs) > MOST_PAIRS:
            raise SolverError("its fixed and empirical times add up to too many different instants")
        sums = [np.add.outer(a.instants, b.instants).ravel() for a, b in pairs]
        products = [np.outer(a.masses, b.masses).ravel() for a, b in pairs]
        instants, masses = merge(*(np.concatenate([[], *each]) for each in (sums, products)))
        kept = (instants <= self.horizon) & (masses > FLOOR)

        def total(times: Array, cumulative: bool = False) -> Array:
            found = np.zeros(len(times))
            for a, b in pairs:
                first, second = (s.density.integral if cumulative else s.density for s in (a, b))
                found += a.through(second, times) + first.shifted(b.instants, b.masses, times)
            return found

        if not any(len(b.density) for _, b in pairs):
            return Spread(NOTHING, instants[kept], masses[kept])
        kinks = self._kinks(pairs)
        density = self.density(total, lambda times: total(times, True), *kinks)
        return Spread(density, instants[kept], masses[kept], kinks)

    def _kinks(self, pairs: Sequence[tuple[Spread, Spread]]) -> tuple[Array, ...]:
        found: list[Array] = []
        for order in range(1, KINK_ORDERS + 1):
            sums = [
                np.add.outer(own, other).ravel()
                for a, b in pairs
                for i, own in enumerate((a.instants, *a.kinks))
                for j, other in enumerate((b.instants, *b.kinks))
                if i + j == order and len(own) * len(other) <= MOST_PAIRS
            ]
            every = np.concatenate([[], *sums])
            every = every[every < self.horizon]
            every = merge(every, every)[0]
            if order > 1 and len(every) > MOST_KINKS:
                break
            found.append(every)
        return tuple(found)
