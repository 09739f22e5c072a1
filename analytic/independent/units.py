"""One unit on its own: its life, and the alternation of lives and repairs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...model.errors import SolverError
from ...model.laws import Array, Discrete, Exponential, Law
from .pieces import FLOOR, Pieces, fit
from .quadrature import integrate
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
    def at(self, times: Array, tie: float = TIE) -> Chances:
        """A time within the fraction `tie` before an atom counts as its instant."""

    @property
    def atoms(self) -> Sequence[tuple[Array, Array]]:
        """By mode: the instants at which it fails with a chance above 0, and those chances."""
        return []

    @property
    def edges(self) -> Array:
        """Times between which the chances have no narrow feature."""
        return np.zeros(0)


class Life(Course):
    """A time that ends once, in one of some modes. With no mode it never ends."""

    @property
    @abstractmethod
    def modes(self) -> int: ...

    @property
    @abstractmethod
    def scale(self) -> float:
        """The width of its narrowest bulk."""

    @cached_property
    def end(self) -> float:
        """A time past which the rest of the mean is negligible."""
        times = 2.0 ** np.arange(math.floor(math.log2(self.scale)), 1000)
        for batch in np.array_split(times, 30):
            if (over := batch * self.at(batch).up <= 1e-15 * self.scale).any():
                return 2 * float(batch[over][0])
        raise SolverError("a life has too heavy a tail to integrate")

    @property
    def is_discrete(self) -> bool:
        """Whether it always ends in an atom."""
        return sum(masses.sum() for _, masses in self.atoms) > 1 - 1e-12

    def outcome(self, tolerance: float) -> tuple[float, Array]:
        """The mean, and the chance that each mode ends it."""
        edges = Grid(self.end, self.scale, tolerance).edges(self.edges)
        found = integrate(lambda t: np.vstack(self.at(t, 0)[::2]), edges, edges[-1:], tolerance)
        return float(found[0, 0]), found[1:, 0] + [masses.sum() for _, masses in self.atoms]

    def survival(self, grid: Grid) -> Pieces:
        return fit(lambda times: self.at(times, 0).up, grid.edges(self.edges), grid.tolerance)

    def spreads(self, grid: Grid) -> list[Spread]:
        """The time of ending, by mode."""
        instants, masses = merge(*(np.concatenate(each) for each in zip(*self.atoms, strict=True)))
        ahead = np.append(np.cumsum(masses[::-1])[::-1], 0.0)

        def cumulative(times: Array) -> Array:
            return (
                self.at(times).down + ahead[np.searchsorted(instants, times * (1 + TIE), "right")]
            )

        def share(mode: int, times: Array) -> Array:
            rates = self.at(times, 0).rates
            return whole(times) * (rates[mode] / np.maximum(rates.sum(axis=0), 1e-300))

        whole = grid.density(lambda t: self.at(t, 0).rates.sum(axis=0), cumulative, self.edges)
        tables = [whole] * self.modes
        if self.modes > 1 and len(whole):
            edges, floor = whole.edges, FLOOR / grid.horizon
            shares = (partial(share, mode) for mode in range(self.modes))
            tables = [fit(each, edges, grid.tolerance, floor=floor) for each in shares]
        return [
            Spread(table, *atoms, (self.edges,) if len(table) else ())
            for table, atoms in zip(tables, self.atoms, strict=True)
        ]


@dataclass(frozen=True)
class Race(Life):
    """The first of some times to end, with no renewal. Each runs at `speed`."""

    laws: tuple[Law, ...]
    speed: float = 1.0

    def at(self, times: Array, tie: float = TIE) -> Chances:
        up, down = np.ones(len(times)), np.zeros(len(times))
        rates = np.zeros((len(self.laws), len(times)))
        for mode, law in enumerate(self.laws):
            ages = times * self.speed * (1 + tie * isinstance(law, Discrete))
            with np.errstate(all="ignore"):  # a density may be infinite at 0
                lasting, ended = law.sf(ages), law.cdf(ages)
                rates *= lasting
                rates[mode] = law.pdf(ages) * up * self.speed
            up, down = up * lasting, down + up * ended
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

    @property
    def modes(self) -> int:
        return len(self.laws)

    @cached_property
    def scale(self) -> float:
        return min((_width(law) for law in self.laws), default=math.inf) / self.speed

    def outcome(self, tolerance: float) -> tuple[float, Array]:
        if len(self.laws) == 1:
            return self.laws[0].mean / self.speed, np.ones(1)
        return super().outcome(tolerance)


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

    def at(self, times: Array, tie: float = TIE) -> Chances:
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

    def __init__(self, life: Life, repair: Race, grid: Grid) -> None:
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

    def at(self, times: Array, tie: float = TIE) -> Chances:
        up, _, rates = self._life.at(times, tie)
        up = np.maximum(up + self._returns.through(self._running, times, tie), 0)
        down = np.maximum(sum(s.through(self._mending, times, tie) for s in self._failures), 0)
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


def follow(life: Life, repair: Race | None, grid: Grid) -> Course:
    if repair is None or not life.modes:
        return life
    if isinstance(life, Race) and all(type(law) is Exponential for law in life.laws + repair.laws):
        return TwoStates(life, repair)
    return Renewals(life, repair, grid)
