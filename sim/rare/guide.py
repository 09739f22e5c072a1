"""Rough figures from the plan, by which a sweep spends its effort. None enters an estimate."""

import math
from dataclasses import dataclass

import numpy as np

from ...model.laws import Array, Law
from ...model.plan import Crew, DiagramPlan, Group, Plan, Repair, SystemPlan
from ..scales import pace
from .state import COLUMNS, GUESSES, Branch, Ladder, Rig, Spot, Sweep

TINY = 1e-100
ROOM = 6  # children that can wait, for each branch of a generation
MOST_BYTES = 1 << 27  # of one thread's snapshots


@dataclass(frozen=True)
class Course:
    """What a sweep is to play and tally. state.Sweep explains the fields."""

    marks: tuple[float, ...]
    until_failure: bool
    most_events: int
    renewal: float = math.inf
    probes: bool = False
    focus: float = math.inf


def build_sweep(plan: Plan, course: Course, size: int) -> Sweep:
    """`size` is that of a snapshot of the run, in bytes."""
    horizon = course.marks[-1]
    ladders, spots, away, base, timers = [], [], [], 0.0, 0
    if isinstance(plan, DiagramPlan):
        spots, depth, mends, queues = _spots(plan, horizon), 2, True, False
    else:
        climbs = [_Climb(plan, index, horizon) for index in range(len(plan.groups))]
        ladders = [climb.ladder() for climb in climbs]
        usual = sum(climb.usual_level() for climb in climbs)
        base = max(usual - math.sqrt(3 * usual), 0.0)
        away = [_away_level(crew, horizon) for crew in plan.crews]
        depth = max(climb.depth for climb in climbs) + len(climbs).bit_length() - 1
        mends = bool(recoveries(plan, outages=True))
        queues = any(crew.size or crew.vacation for crew in plan.crews)
        timers = sum(1 + len(kind.modes) for group in plan.groups for kind in group.kinds)
        timers += len(plan.shocks) + len(plan.crews)
    width = max(min(8 + 6 * depth, 1000, MOST_BYTES // (2 * ROOM * size)), 8)
    span = min(horizon, course.renewal)
    steps = 1 + span * pace(plan)
    trunks = math.ceil(width / (2 * steps))
    wanted = 2 * width / trunks
    if course.focus < math.inf:
        wanted /= math.log(2 + span / len(course.marks) / course.focus)
    branches = [Branch([0.0] * GUESSES, (1 + place) * size) for place in range(2 * ROOM * width)]
    return Sweep(
        *(ladders, spots, away, int(base), mends),
        tilt=0.5 if queues else 0.2,
        reach=min(20.0 + 4 * depth, 300.0),
        marks=list(course.marks),
        renewal=course.renewal,
        until_failure=course.until_failure,
        probes=course.probes,
        focus=course.focus,
        most_events=course.most_events,
        width=width,
        trunks=trunks,
        tries=wanted / steps / 2,
        density=wanted / span,
        parents=branches[::2],
        children=branches[1::2],
        threats=[0] * timers,
        rigs=[Rig() for _ in ladders],
        tallies=[0.0] * (COLUMNS * len(course.marks)),
        size=size,
    )


def depth_of(group: Group) -> int:
    """The failures that it takes to stop the group."""
    return group.n + group.spares.count - group.k + 1


def typical(law: Law) -> float:
    return law.mean if math.isfinite(law.mean) else float(law.age_at(5.0))


def recoveries(plan: Plan, *, outages: bool) -> list[float]:
    """How long repairs and vacations take; with `outages`, restores too."""
    if isinstance(plan, DiagramPlan):
        return [typical(arc.law) for arc in plan.arcs if outages and plan.down[arc.source]]
    repairs = [kind.repair for group in plan.groups for kind in group.kinds]
    repairs += [group.spares.repair for group in plan.groups]
    laws = [crew.vacation.duration for crew in plan.crews if crew.vacation]
    laws += [plan.restore, *(shock.restore for shock in plan.shocks)] if outages else []
    times = [typical(law) for law in laws if law]
    return times + [_repair_time(plan, repair) for repair in repairs if repair]


def _repair_time(plan: SystemPlan, repair: Repair | None) -> float:
    if repair is None:
        return math.inf
    speed = 1.0 if repair.crew is None else max(plan.crews[repair.crew].speeds)
    return typical(repair.law) / speed


def _rate(law: Law | None, horizon: float) -> float:
    """How often such a time ends, on average up to the horizon."""
    if law is None:
        return 0.0
    life = max(typical(law), TINY)
    return 1 / life if horizon >= life else min(float(law.cumulative_hazard(horizon)), 1) / horizon


def _away_level(crew: Crew, horizon: float) -> int:
    vacation = crew.vacation
    if not (vacation and vacation.delay):
        return 0
    length = min(typical(vacation.duration) if vacation.duration else 1 / TINY, horizon)
    share = _rate(vacation.delay, horizon) * length
    return round(-math.log(share + TINY)) if share < 0.05 else 0


class _Climb:
    """A group taken for a birth-death process of its failed units."""

    def __init__(self, plan: SystemPlan, index: int, horizon: float) -> None:
        group = self.group = plan.groups[index]
        self.horizon, self.depth = horizon, depth_of(group)
        shocks = [shock for shock in plan.shocks if index in shock.groups]
        struck = sum(_rate(shock.interval, horizon) * shock.probability for shock in shocks)
        own = [sum(_rate(mode.law, horizon) for mode in kind.modes) for kind in group.kinds]
        self.rates = np.array(own) + struck + TINY
        self.counts = np.array([kind.count for kind in group.kinds])
        repairs = np.array([_repair_time(plan, kind.repair) for kind in group.kinds]) + TINY
        self.odds = self.rates * np.minimum(repairs, min(horizon, 1 / TINY))  # of being failed

        failed = np.arange(group.n + group.spares.count)
        running = np.minimum(group.n + group.spares.count - failed, group.n)
        self.exposed = running * _load(group, running) + TINY
        self.spares = (failed[::-1] + 1 - running) * _rate(group.spares.life, horizon)
        busiest = group.kinds[int(np.argmax(self.rates * self.counts))].repair
        crew = plan.crews[busiest.crew] if busiest and busiest.crew is not None else None
        self.repair = _repair_time(plan, busiest) + TINY
        self.deaths = np.minimum(failed + 1, crew.size or math.inf if crew else math.inf)
        self.deaths = self.deaths / self.repair
        self.births = self.exposed * np.average(self.rates, weights=self.counts) + self.spares

    def ladder(self) -> Ladder:
        chances = self._chances_at_failure()
        weights = chances * self.counts
        rate = math.exp(np.average(np.log(self.rates), weights=weights))
        gains = np.log1p(-chances)
        needed = np.arange(self.depth, 0, -1)

        def mean_ahead(values: Array) -> Array:
            logs = np.log(values[: self.depth])
            return np.exp(np.cumsum(logs[::-1])[::-1] / needed)

        windows = np.full(self.depth, math.inf)
        if self.repair < math.inf:
            windows = needed / math.e / mean_ahead(np.append(self.deaths[0], self.deaths))
        return Ladder(
            self._levels().tolist(),
            mean_ahead(self.exposed * rate + self.spares).tolist(),
            windows.tolist(),
            self._extra_levels().tolist(),
            (gains - np.average(gains, weights=weights)).tolist(),
            self.repair,
            self._shape(),
        )

    def usual_level(self) -> float:
        """The mean level that the group adds, if it has time to settle."""
        if not 4 * self.repair < self.horizon:
            return 0.0
        logs = np.append(0, np.cumsum(np.log(self.births / self.deaths)))[: self.depth]
        level = np.average(self._levels()[: self.depth], weights=np.exp(logs - logs.max()))
        return float(level + self._extra_levels() @ (self.counts * self.odds / (1 + self.odds)))

    def _levels(self) -> Array:
        """A failure that is all but sure to come adds nothing, so the trunks play it."""
        ratios = self.births / np.maximum(self.deaths, max(1 / self.horizon, TINY))
        patience = 4 if self.repair < math.inf else 20
        common = (ratios >= 1) & (patience * np.cumsum(1 / self.births) < self.horizon)
        steps = np.maximum(np.round(-np.log(ratios + TINY)), 1)
        return np.append(0, np.cumsum(steps * ~np.logical_and.accumulate(common))).astype(int)

    def _extra_levels(self) -> Array:
        rarer = np.average(self.odds, weights=self.counts) / self.odds
        return np.round(np.log(rarer).clip(0)).astype(int)

    def _chances_at_failure(self) -> Array:
        """That a unit of each kind is among the failed, given that the group has fallen."""
        target, low, high = self.group.n - self.group.k + 0.5, -1000.0, 1000.0
        for _ in range(30):
            middle = (low + high) / 2
            chances = 1 / (1 + np.exp(-(middle + np.log(self.odds)).clip(-300, 30)))
            low, high = (middle, high) if chances @ self.counts < target else (low, middle)
        return chances

    def _shape(self) -> float:
        modes = self.group.kinds[int(np.argmax(self.rates * self.counts))].modes
        if not modes or self.horizon >= min(typical(mode.law) for mode in modes):
            return 1.0
        times = np.array([self.horizon / 2, self.horizon])
        half, whole = sum(mode.law.cumulative_hazard(times) for mode in modes) + np.zeros(2)
        return round(min(math.log2(whole / half), 50), 3) if 0 < half < whole < math.inf else 1.0


def _load(group: Group, running: Array) -> Array:
    load = group.load
    if load is None:
        return np.ones(len(running))
    if load.rule == "table":
        return np.array(load.factors)[running.astype(int)]
    if load.rule == "dependence":
        return 1 / (load.parameter * running + 1 - load.parameter)
    return np.exp((load.parameter * np.log(group.n / running)).clip(-200, 200))


def _spots(plan: DiagramPlan, horizon: float) -> list[Spot]:
    """From the likeliest way to each state, and from there to a failure."""
    from scipy.sparse import csgraph, csr_array

    size = len(plan.states)
    holds = np.full(size, min(horizon, 1 / TINY))
    for arc in plan.arcs:
        holds[arc.source] = min(holds[arc.source], typical(arc.law) + TINY)
    costs: dict[tuple[int, int], float] = {}
    for arc in plan.arcs:
        link, hold = (arc.source, arc.target), holds[arc.source]
        cost = -math.log(_rate(arc.law, hold) * hold + TINY)
        brief = float(holds[arc.target] < 0.1 * hold)
        costs[link] = min(costs.get(link, math.inf), round(max(cost, brief)) + 1e-9)
    ends = np.array(list(costs), np.int32).reshape(-1, 2).T
    graph = csr_array((list(costs.values()), tuple(ends)), shape=(size, size))
    levels = csgraph.dijkstra(graph, indices=0).clip(max=1e6)
    ahead = csgraph.dijkstra(graph.T, indices=np.flatnonzero(plan.down), min_only=True)
    return [
        Spot(round(level), math.exp(-cost), hold)
        for level, cost, hold in zip(levels, ahead, holds, strict=True)
    ]
