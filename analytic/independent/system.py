"""A system of independent units: what can be read off it at a time, and over time."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
from scipy import special

from ...model.laws import Array
from ...model.plan import SystemPlan
from .quadrature import integrate
from .spread import TIE, Grid
from .structure import Structure, Tally, judge_group
from .units import Chances, Course, Race, follow

# The columns of a reading. After them comes the failure frequency of each cause.
LEVELS = ("availability", "unavailability", "failed_units", "margin", "busy")
UP, DOWN, FAILED, MARGIN, BUSY = range(len(LEVELS))
CAUSES = slice(len(LEVELS), None)

BATCH = 4_000_000  # numbers in the largest work array


@dataclass(frozen=True)
class Stock:
    """The like units of one group."""

    group: int
    count: int
    causes: tuple[int, ...]  # by mode
    life: Race
    repair: Race | None
    crew: int | None

    @property
    def process(self) -> tuple[Race, Race | None]:
        return self.life, self.repair


class System:
    """The units, with all clocks running whether it is up or down."""

    def __init__(self, plan: SystemPlan, structure: Structure, repairs: bool) -> None:
        self.plan, self.structure = plan, structure
        self.stocks: list[Stock] = []
        races: dict[Race, Race] = {}  # equal ones share what they have worked out
        for index, group in enumerate(plan.groups):
            for kind in group.kinds:
                life, repair, crew = Race(tuple(mode.law for mode in kind.modes)), None, None
                if repairs and kind.repair and kind.modes:
                    crew = kind.repair.crew
                    speed = 1.0 if crew is None else plan.crews[crew].speeds[0]
                    repair = Race((kind.repair.law,), speed)
                    repair = races.setdefault(repair, repair)
                causes = tuple(mode.cause for mode in kind.modes)
                life = races.setdefault(life, life)
                self.stocks.append(Stock(index, kind.count, causes, life, repair, crew))
        by_group = groupby(range(len(self.stocks)), lambda i: self.stocks[i].group)
        self.members = [list(indices) for _, indices in by_group]
        self.races = list(races)

    def read(self, units: Sequence[Chances]) -> Array:
        """Columns by times, from the chances of one unit of each stock."""
        found = np.zeros((len(LEVELS) + len(self.plan.causes), len(units[0].up)))
        groups = []
        for group, members in zip(self.plan.groups, self.members, strict=True):
            up, down, _ = zip(*(units[i] for i in members), strict=True)
            verdict, margin = judge_group(group.k, [kind.count for kind in group.kinds], up, down)
            groups.append(verdict)
            found[MARGIN] += margin
        up, down, within = zip(*groups, strict=True)
        found[UP], found[DOWN], critical = self.structure.judge(up, down)
        chances = (chance for group in within for chance in group)
        for stock, unit, chance in zip(self.stocks, units, chances, strict=True):
            found[FAILED] += stock.count * unit.down
            with np.errstate(invalid="ignore", divide="ignore"):
                weight = stock.count * chance * critical[stock.group]
                # At time 0 an infinite rate may meet a weight of 0, and the state then has no risk.
                found[CAUSES][list(stock.causes)] += np.where(weight > 0, weight * unit.rates, 0)
                found[BUSY] += stock.count * np.log1p(-unit.down) if stock.repair else 0
        found[BUSY] = 0.0 - np.expm1(found[BUSY])
        return found

    def tallies(self, units: Sequence[Chances]) -> list[Array]:
        """By group: the chance of each number failed, by time."""
        found = []
        for group, members in zip(self.plan.groups, self.members, strict=True):
            up, down, _ = zip(*(units[i] for i in members), strict=True)
            found.append(Tally([kind.count for kind in group.kinds], up, down, group.n).chances)
        return found

    def in_batches(self, function: Callable[[Array], Array], points: Array) -> Array:
        sizes = [g.n if len(g.kinds) > 1 else min(g.n, 200) for g in self.plan.groups]
        step = max(16, BATCH // (self.structure.size + 4 * sum(sizes)))
        return np.hstack([function(points[i : i + step]) for i in range(0, len(points), step)])

    def at_extremes(self, down: Callable[[Stock], bool]) -> Array:
        """The reading when just these units are failed, and every mode's rate is 1."""
        failed = [np.full(1, float(down(stock))) for stock in self.stocks]
        rates = [np.ones((len(stock.causes), 1)) for stock in self.stocks]
        return self.read([Chances(1 - f, f, r) for f, r in zip(failed, rates, strict=True)])[:, 0]

    @cached_property
    def end(self) -> float:
        """When all that will never be repaired has failed, as good as surely."""
        ends = (s.life.end for s in self.stocks if s.life.laws and not s.repair)
        return max(ends, default=1.0)

    def long_run(self, tolerance: float) -> list[Chances]:
        """By stock. Only the means matter, and which mode wins how often."""
        found = {}
        for life, repair in dict.fromkeys(stock.process for stock in self.stocks):
            up, down, rates = float(not life.laws), float(bool(life.laws)), np.zeros(len(life.laws))
            if repair:
                mean, shares = _outcome(life, tolerance)
                mending = repair.laws[0].mean / repair.speed
                up, down, rates = (x / (mean + mending) for x in (mean, mending, shares))  # type: ignore[assignment]
            found[life, repair] = Chances(np.array([up]), np.array([down]), rates[:, None])
        return [found[stock.process] for stock in self.stocks]


def _outcome(life: Race, tolerance: float) -> tuple[float, Array]:
    """The mean life, and the chance that each mode ends it."""
    if len(life.laws) == 1:
        return life.laws[0].mean, np.ones(1)
    edges = Grid(life.end, life.scale, tolerance).edges(life.edges)
    found = integrate(lambda t: np.vstack(life.at(t)[::2]), edges, edges[-1:], tolerance)[:, 0]
    return float(found[0]), found[1:] + [masses.sum() for _, masses in life.atoms]


class History:
    """The system from time 0 to the last of some sorted times."""

    def __init__(
        self, system: System, times: Array, tolerance: float, report: Callable[[float], None]
    ) -> None:
        self.system, self.times, self._tolerance = system, times, tolerance
        self._soonest = float(times[times > 0].min(initial=math.inf))
        shortest = min(race.scale for race in system.races)
        last = float(times[-1]) or min(shortest, 1.0)
        self._grid = Grid(last, min(self._soonest, shortest, last), tolerance)
        horizon = 2.0 ** math.ceil(math.log2(last * 1.001))
        processes = dict.fromkeys(stock.process for stock in system.stocks)
        courses: dict[tuple[Race, Race | None], Course] = {}
        for life, repair in processes:
            report(len(courses) / len(processes))
            scale = min(self._soonest, last, life.scale, (repair or life).scale)
            courses[life, repair] = follow(life, repair, Grid(horizon, scale, tolerance))
        self._courses: Mapping[tuple[Race, Race | None], Course] = courses

    def units(self, times: Array) -> list[Chances]:
        found = {process: course.at(times) for process, course in self._courses.items()}
        return [found[stock.process] for stock in self.system.stocks]

    def read(self, times: Array) -> Array:
        return self.system.in_batches(lambda batch: self.system.read(self.units(batch)), times)

    @cached_property
    def points(self) -> Array:
        return self.read(self.times)

    def totals(self, columns: Sequence[int]) -> Array:
        """The integrals of these columns, with 0 for the others."""
        found = np.zeros((len(LEVELS) + len(self.system.plan.causes), len(self.times)))
        if self.times[-1] > 0:
            columns = sorted({UP, *columns})  # its steps show where the frequency has peaks
            edges = self._grid.edges(*(course.edges for course in self._courses.values()))
            edges[-1] = self.times[-1]
            found[columns] = integrate(
                lambda times: self.read(times)[columns], edges, self.times, self._tolerance
            )
        if max(columns, default=0) >= len(LEVELS):
            found[CAUSES] += self._sudden_failures()
        return found

    def _sudden_failures(self) -> Array:
        """Causes by times: the outages begun by lives that end in an atom.

        At one instant repairs come first, and then the stocks fail in order. The system's chance
        of being down is linear in each unit's, so its rise is the integral of the frequency as a
        stock's chance rises at a steady rate: a polynomial, for which Gauss's rule is exact.
        """
        stocks = self.system.stocks
        found = np.zeros((len(self.system.plan.causes), len(self.times)))
        atoms = [
            (i, mode, instants, masses)
            for i, stock in enumerate(stocks)
            for mode, (instants, masses) in enumerate(self._courses[stock.process].atoms)
            if len(instants)
        ]
        for turn, (own, mode, instants, masses) in enumerate(atoms):
            kept = instants <= self.times[-1] * (1 + TIE)
            instants, masses = instants[kept], masses[kept]
            nodes, weights = special.roots_sh_legendre((stocks[own].count + 1) // 2)

            def rise(index: Array) -> Array:
                at, node = np.divmod(index, len(nodes))  # noqa: B023
                return self._rise(atoms[turn:], instants[at], nodes[node])  # noqa: B023

            if len(instants):
                rates = self.system.in_batches(rise, np.arange(len(instants) * len(nodes)))
                running = np.cumsum(masses * (rates.reshape(len(instants), -1) @ weights))
                passed = np.searchsorted(instants, self.times * (1 + TIE), side="right")
                found[stocks[own].causes[mode]] += np.append(0.0, running)[passed]
        return found

    def _rise(
        self, pending: Sequence[tuple[int, int, Array, Array]], times: Array, done: Array
    ) -> Array:
        """The outages per unit of chance, when the first of the pending atoms is part done."""
        units = [Chances(up, down, np.zeros_like(rates)) for up, down, rates in self.units(times)]
        for turn, (i, mode, instants, masses) in enumerate(pending):
            nearest = np.minimum(np.searchsorted(instants, times * (1 - TIE)), len(instants) - 1)
            undone = masses[nearest] * (abs(instants[nearest] - times) <= TIE * times)
            undone *= 1 if turn else 1 - done
            up, down, rates = units[i]
            rates[mode] = not turn
            units[i] = Chances(np.minimum(up + undone, 1), np.maximum(down - undone, 0), rates)
        return self.system.read(units)[CAUSES].sum(axis=0)
