"""A system of independent units: what can be read off it at a time, and over time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby

import numpy as np
from scipy import special

from ...model.laws import Array
from ...model.plan import SystemPlan
from .quadrature import integrate
from .spread import TIE, Grid, merge
from .structure import Structure, Tally, judge_group
from .units import Chances, Course, Life, Race, follow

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
    life: Life
    repair: Race | None
    crew: int | None

    @property
    def process(self) -> tuple[Life, Race | None]:
        return self.life, self.repair


def stocks_of(plan: SystemPlan, repairs: bool) -> list[Stock]:
    stocks = []
    races: dict[Race, Race] = {}  # equal ones share what they have worked out
    for index, group in enumerate(plan.groups):
        for kind in group.kinds:
            life, repair, crew = Race(tuple(mode.law for mode in kind.modes)), None, None
            if repairs and kind.repair and kind.modes:
                crew = kind.repair.crew
                speed = 1.0 if crew is None else plan.crews[crew].speeds[0]
                repair = Race((kind.repair.law,), speed)
                repair = races.setdefault(repair, repair)
            causes, life = tuple(mode.cause for mode in kind.modes), races.setdefault(life, life)
            stocks.append(Stock(index, kind.count, causes, life, repair, crew))
    return stocks


class System:
    """The units, with all clocks running whether it is up or down."""

    def __init__(self, plan: SystemPlan, structure: Structure, stocks: Sequence[Stock]) -> None:
        self.plan, self.structure, self.stocks = plan, structure, stocks
        by_group = groupby(range(len(stocks)), lambda i: stocks[i].group)
        self.members = [list(indices) for _, indices in by_group]
        self.processes = list(dict.fromkeys(stock.process for stock in stocks))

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

    def read_state(self, down: Callable[[Stock], bool]) -> Array:
        """The levels when just these units are failed."""
        failed = [np.full(1, float(down(stock))) for stock in self.stocks]
        rates = [np.zeros((stock.life.modes, 1)) for stock in self.stocks]
        return self.read([Chances(1 - f, f, r) for f, r in zip(failed, rates, strict=True)])[:, 0]

    @cached_property
    def scale(self) -> float:
        return min(min(life.scale, (repair or life).scale) for life, repair in self.processes)

    @cached_property
    def end(self) -> float:
        """When all that will never be repaired has failed, as good as surely."""
        ends = (s.life.end for s in self.stocks if s.life.modes and not s.repair)
        return max(ends, default=1.0)

    def long_run(self, tolerance: float) -> list[Chances]:
        """By stock. Only the means matter, and which mode wins how often."""
        found = {}
        for life, repair in self.processes:
            mean, shares, mending = float(not life.modes), np.zeros(life.modes), float(life.modes)
            if repair:
                (mean, shares), mending = life.outcome(tolerance), repair.outcome(tolerance)[0]
            parts = np.array([mean, mending, *shares])[:, None] / (mean + mending)
            found[life, repair] = Chances(parts[0], parts[1], parts[2:])
        return [found[stock.process] for stock in self.stocks]


class History:
    """The system from time 0 to the last of some sorted times."""

    def __init__(
        self, system: System, times: Array, tolerance: float, report: Callable[[float], None]
    ) -> None:
        self.system, self.times, self._tolerance = system, times, tolerance
        last = float(times[-1]) or min(system.scale, 1.0)
        soonest = float(times[times > 0].min(initial=last))
        self._grid = Grid(last, min(soonest, system.scale), tolerance)
        horizon = 2.0 ** math.ceil(math.log2(last * 1.001))
        self._courses: dict[tuple[Life, Race | None], Course] = {}
        for life, repair in system.processes:
            report(len(self._courses) / len(system.processes))
            grid = Grid(horizon, min(soonest, life.scale, (repair or life).scale), tolerance)
            self._courses[life, repair] = follow(life, repair, grid)

    def units(self, times: Array, tie: float = TIE) -> list[Chances]:
        found = {process: course.at(times, tie) for process, course in self._courses.items()}
        return [found[stock.process] for stock in self.system.stocks]

    def read(self, times: Array, tie: float = TIE) -> Array:
        return self.system.in_batches(lambda some: self.system.read(self.units(some, tie)), times)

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
                lambda times: self.read(times, 0)[columns], edges, self.times, self._tolerance
            )
        if max(columns, default=0) >= len(LEVELS):
            for cause, (instants, masses) in enumerate(self.sudden_failures()):
                passed = np.searchsorted(instants, self.times * (1 + TIE), side="right")
                found[CAUSES][cause] += np.append(0.0, np.cumsum(masses))[passed]
        return found

    def sudden_failures(self) -> list[tuple[Array, Array]]:
        """By cause: the instants at which an atom of a life begins an outage, and the chances.

        At one instant repairs come first, and then the stocks fail in order. The system's chance
        of being down is linear in each unit's, so its rise is the integral of the frequency as a
        stock's chance rises at a steady rate: a polynomial, for which Gauss's rule is exact.
        """
        stocks = self.system.stocks
        found = [np.zeros((2, 0)) for _ in self.system.plan.causes]
        atoms = [
            (i, mode, instants, masses)
            for i, stock in enumerate(stocks)
            for mode, (instants, masses) in enumerate(self._courses[stock.process].atoms)
            if len(instants)
        ]
        for turn, (own, mode, instants, masses) in enumerate(atoms):
            kept = instants <= self.times[-1] * (1 + TIE)
            if not kept.any():
                continue
            nodes, weights = special.roots_sh_legendre((stocks[own].count + 1) // 2)
            points = np.stack(np.broadcast_arrays(instants[kept, None], nodes), -1).reshape(-1, 2)
            rates = self.system.in_batches(partial(self._rise, atoms[turn:]), points)
            outages = instants[kept], masses[kept] * (rates.reshape(-1, len(nodes)) @ weights)
            cause = stocks[own].causes[mode]
            found[cause] = np.hstack([found[cause], outages])
        return [merge(*each) for each in found]

    def _rise(self, pending: Sequence[tuple[int, int, Array, Array]], points: Array) -> Array:
        """The outages per unit of chance, when the first of the pending atoms is part done."""
        times, done = points.T
        units = [Chances(up, down, np.zeros_like(rates)) for up, down, rates in self.units(times)]
        for turn, (i, mode, instants, masses) in enumerate(pending):
            nearest = np.minimum(np.searchsorted(instants, times * (1 - TIE)), len(instants) - 1)
            undone = masses[nearest] * (abs(instants[nearest] - times) <= TIE * times)
            undone *= 1 if turn else 1 - done
            up, down, rates = units[i]
            rates[mode] = not turn
            units[i] = Chances(np.minimum(up + undone, 1), np.maximum(down - undone, 0), rates)
        return self.system.read(units)[CAUSES].sum(axis=0)
