"""One unit on its own: its life, and the alternation of lives and repairs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...model.errors import SolverError
from ...model.laws import Array, Discrete, Exponential, Law
from .pieces import FLOOR, Pieces, fit
from .spread import AT_ONCE, TIE, Grid, Spread, merge

MOST_DRIFT = 1e-3  # of up + down from 1, beyond which dividing by the sum no longer cancels it
MOST_DOUBLINGS = 60


class Chances(NamedTuple):
    """A unit at some times. Neither chance is found from the other, so a tiny one keeps digits."""

    up: Array
    down: Array
    rates: Array  # modes by times: failures per unit of time, less those in atoms


class Course(ABC):
    """What becomes of a unit that is new at time 0."""

    @abstractmethod
    def at(self, times: Array) -> Chances: ...

    @property
    def atoms(self) -> Sequence[tuple[Array, Array]]:
        """By mode: the instants at which it fails with a chance above 0, and those chances."""
        return []

    @property
    def edges(self) -> Array:
        """Times between which the chances have no narrow feature."""
        return np.zeros(0)


@dataclass(frozen=True)
class Race(Course):
    """The first of some times to end, with no renewal. Each runs at `speed`."""

    laws: tuple[Law, ...]
    speed: float = 1.0

    def at(self, times: Array) -> Chances:
        up, down = np.ones(len(times)), np.zeros(len(times))
        rates = np.zeros((len(self.laws), len(times)))
        for mode, law in enumerate(self.laws):
            ages = times * self.speed * (1 + TIE * isinstance(law, Discrete))
            lasting = law.sf(ages)
            with np.errstate(invalid="ignore"):  # a density may be infinite at 0
                rates *= lasting
                rates[mode] = law.pdf(ages) * up * self.speed
            up, down = up * lasting, down + up * law.cdf(ages)
        return Chances(up, np.minimum(down, 1.0), rates)

    @cached_property
    def atoms(self) -> list[tuple[Array, Array]]:
        found = []
        for mode, law in enumerate(self.laws):
            values = law.values if isinstance(law, Discrete) else ()
            ages, counts = np.unique(np.array(values, float), return_counts=True)
            masses = counts / max(len(values), 1)
            for i, rival in enumerate(self.laws):
                if i > mode and isinstance(rival, Discrete):  # the first listed wins a tie
                    masses *= rival.sf(np.nextafter(ages, -1))
                elif i != mode and len(ages):
                    masses *= rival.sf(ages)
            found.append((ages[masses > 0] / self.speed, masses[masses > 0]))
        return found

    @cached_property
    def edges(self) -> Array:
        return np.array([0.0, *(kink for law in self.laws for kink in law.kinks)]) / self.speed

    @cached_property
    def scale(self) -> float:
        """The width of the narrowest law's bulk."""
        return min((_width(law) for law in self.laws), default=math.inf) / self.speed

    @cached_property
    def end(self) -> float:
        """A time past which the rest of the mean is negligible."""
        times = min(self.scale, 1e300) * 2.0 ** np.arange(-2, 1000 - max(0, math.log2(self.scale)))
        for batch in np.array_split(times, 30):
            if (over := batch * self.at(batch).up <= 1e-15 * self.scale).any():
                return 2 * float(batch[over][0])
        raise SolverError("a life has too heavy a tail to integrate")

    @property
    def is_discrete(self) -> bool:
        """Whether it always ends in an atom."""
        return sum(masses.sum() for _, masses in self.atoms) > 1 - 1e-12

    def survival(self, grid: Grid) -> Pieces:
        return fit(lambda times: self.at(times).up, grid.edges(self.edges), grid.tolerance)

    def spreads(self, grid: Grid) -> list[Spread]:
        """The time of ending, by mode."""
        tables = [self._density(law, grid) for law in self.laws]
        if len(tables) > 1:
            edges = grid.edges(*(table.edges for table in tables))
            tables = [self._winning(i, table, edges, grid) for i, table in enumerate(tables)]
        return [
            Spread(table, *atoms, (self.edges,) if len(table) else ())
            for table, atoms in zip(tables, self.atoms, strict=True)
        ]

    def _density(self, law: Law, grid: Grid) -> Pieces:
        if isinstance(law, Discrete):
            return AT_ONCE.density
        speed = self.speed
        kinks = np.array(law.kinks) / speed
        return grid.density(
            lambda t: speed * law.pdf(speed * t), lambda t: law.cdf(speed * t), kinks
        )

    def _winning(self, mode: int, table: Pieces, edges: Array, grid: Grid) -> Pieces:
        def density(times: Array) -> Array:
            rivals = (law.sf(times * self.speed) for i, law in enumerate(self.laws) if i != mode)
            return math.prod(rivals, start=table(times))

        return fit(density, edges, grid.tolerance, floor=FLOOR / self.end)


def _width(law: Law) -> float:
    if isinstance(law, Discrete):
        return min(law.kinks, default=math.inf)
    early, late = law.age_at(np.array([0.3, 1.4]))
    return float(min(late - early, 2 * early))


@dataclass(frozen=True)
class TwoStates(Course):
    """Exponential lives and repairs, in closed form."""

    life: Race
    repair: Race

    def at(self, times: Array) -> Chances:
        rates = np.array([1 / law.mean for law in self.life.laws])
        failing, mending = rates.sum(), self.repair.speed / self.repair.laws[0].mean
        both = failing + mending
        up = (mending + failing * np.exp(-both * times)) / both
        return Chances(up, -failing / both * np.expm1(-both * times), np.outer(rates, up))


class Renewals(Course):
    """Any lives and repairs. The renewal equation's series is summed by doubling.

    With C the law of a life and its repair, 1 + C + C² + ... = (1 + C)(1 + C²)(1 + C⁴)..., so n
    cycles take about 2 log2(n) convolutions, in which nothing is subtracted.
    """

    def __init__(self, life: Race, repair: Race, grid: Grid) -> None:
        self._life = life
        self._first, (mending,) = life.spreads(grid), repair.spreads(grid)
        cycles = grid.convolve([(first, mending) for first in self._first])
        self._later = [grid.convolve([(cycles, first)]) for first in self._first]
        for _ in range(MOST_DOUBLINGS):
            if not cycles:
                break
            self._later = [grid.convolve([(AT_ONCE, s), (cycles, s)]) for s in self._later]
            cycles = grid.convolve([(cycles, cycles)])
        else:
            raise SolverError("the time holds too many lives")
        self._failures = [*self._first, *self._later]
        self._returns = grid.convolve([(failures, mending) for failures in self._failures])
        self._running, self._mending = life.survival(grid), repair.survival(grid)

    def at(self, times: Array) -> Chances:
        up, _, rates = self._life.at(times)
        up = np.maximum(up + self._returns.through(self._running, times, TIE), 0)
        down = np.maximum(sum(s.through(self._mending, times, TIE) for s in self._failures), 0)
        # A rate is that of the state at t, so a rise that begins at t itself is left out.
        rates += np.maximum([s.density(np.nextafter(times, 0)) for s in self._later], 0)
        # Mass lost in a cycle is lost again in each, from all three alike.
        whole = up + down
        if not (abs(whole - 1) <= MOST_DRIFT).all():
            worst = times[np.argmax(abs(whole - 1))]
            raise SolverError(f"a unit's chances at {worst:g} do not add up to 1")
        return Chances(up / whole, down / whole, rates / whole)

    @cached_property
    def atoms(self) -> list[tuple[Array, Array]]:
        return [
            merge(np.append(a.instants, b.instants), np.append(a.masses, b.masses))
            for a, b in zip(self._first, self._later, strict=True)
        ]

    @property
    def edges(self) -> Array:
        spreads = [*self._failures, self._returns]
        return np.concatenate([each for s in spreads for each in (s.density.edges, s.instants)])


def follow(life: Race, repair: Race | None, grid: Grid) -> Course:
    if repair is None or not life.laws:
        return life
    if all(isinstance(law, Exponential) for law in (*life.laws, *repair.laws)):
        return TwoStates(life, repair)
    return Renewals(life, repair, grid)
