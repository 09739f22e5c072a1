"""Turns a plan into the objects of state.py."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...model import plan as plans
from ...model.laws import Discrete, Exponential, Law, Lognormal, Weibull
from ..simulator import renews_intact
from .clocks import RANK
from .lanes import LANES
from .sampling import Time, encode_law
from .state import (
    ARC,
    LEAVE,
    LIFE,
    REPAIR,
    RESTORE,
    RETURN,
    SHOCK,
    SPARE_LIFE,
    Clock,
    Crew,
    Gate,
    Group,
    Job,
    Kind,
    Load,
    Node,
    Pace,
    Roster,
    Run,
    Shock,
    Thinning,
    Timer,
)
from .streams import Stream
from .structs import UNSET, Image

CHANCES, THINNING, PICKS, PROBES, STAYS, TURNS = range(ARC + 1, ARC + 7)  # of streams of no timer
MOST_AT_ONCE = 100_000  # events at one instant, and a hundred more for each unit


def lay_out(plan: plans.Plan, *, hazards: bool = False) -> Image:
    """The image of a Run. With `hazards`, every law that has a hazard can give it."""
    return Image(build_run(plan, hazards=hazards))


def build_run(plan: plans.Plan, *, hazards: bool = False) -> Run:
    builder = _Builder(hazards)
    if isinstance(plan, plans.DiagramPlan):
        builder.add_diagram(plan)
    else:
        builder.add_system(plan)
    builder.run.has_fixed_times = any(isinstance(law, Discrete) for law in plan.laws())
    return builder.finish()


def _tree(leaves: int) -> list[int]:
    return [0] * (4 << max(leaves - 1, 0).bit_length())


def _plant_tree(pace: Pace, clocks: int, children: list[Pace]) -> None:
    """Paces move at most events, so each takes a whole unused branch, and has a short way up."""
    pace.tree = _tree(clocks + len(children) * (1 + clocks // (8 * len(children) or 1)))
    leaves = len(pace.tree) // 4
    for index, child in enumerate(children):
        branch = 1 << ((leaves - clocks) // len(children)).bit_length() - 1
        child.leaf = 2 * leaves // branch - 1 - index - leaves


class _Builder:
    def __init__(self, hazards: bool) -> None:
        self.hazards = hazards
        root = Pace(None)
        self.run = Run(root, root, paces=[root])
        self.leaves = {root: 0}
        self.times: dict[tuple[int, bool], Time] = {}
        self.benches: dict[int | None, list[Timer]] = {}  # by crew, the repairs that need clocks

    def stream(self, purpose: int, owner: int = 0, part: int = 0) -> Stream:
        """Numbered by what it is for, so that a change elsewhere in the model leaves it alone."""
        self.run.streams.append(Stream(purpose=(purpose << 52) + (owner << 32) + part))
        return self.run.streams[-1]

    def pace(self, parent: Pace) -> Pace:
        pace = Pace(parent)
        self.leaves[pace] = 0
        self.run.paces.append(pace)
        return pace

    def clock(self, pace: Pace, timer: Timer = UNSET) -> Clock:
        self.run.clocks.append(Clock(pace, self.leaves[pace], len(self.run.clocks), timer=timer))
        self.leaves[pace] += 1
        return self.run.clocks[-1]

    def share_roster(self, timers: list[Timer], size: int) -> None:
        clocks = [self.clock(timers[0].pace, timers[0]) for _ in range(size)]
        self.run.rosters.append(Roster(clocks, clocks.copy()))
        for timer in timers:
            timer.roster = self.run.rosters[-1]

    def timer(
        self, event: int, law: Law, stream: Stream, pace: Pace, size: int, **own: Any
    ) -> Timer:
        """A timer for up to `size` times at once. With a size of 0, it may need a roster later."""
        key = id(law), self.hazards or own.get("thinning") is not None
        if key not in self.times:
            self.times[key] = encode_law(law, hazard=key[1])
        timer = Timer(event, self.times[key], stream, pace, **own)
        self.run.timers.append(timer)
        if isinstance(law, Weibull | Lognormal):
            timer.stock = [0.0] * LANES
        if isinstance(law, Exponential) and event in (LIFE, SPARE_LIFE, REPAIR):
            timer.pool, timer.rate = self.clock(pace, timer), law.rate
        elif size:
            self.share_roster([timer], size)
        return timer

    def single(self, event: int, law: Law | None, owner: int, **own: Any) -> Timer | None:
        if law is None:
            return None
        pace = self.run.wear if event == SHOCK else self.run.root
        return self.timer(event, law, self.stream(event, owner), pace, 1, **own)

    def add_diagram(self, plan: plans.DiagramPlan) -> None:
        run, stream = self.run, self.stream(ARC)
        nodes = [Node(index, down) for index, down in enumerate(plan.down)]
        for arc in plan.arcs:
            cause = -1 if arc.cause is None else arc.cause
            timer = self.timer(ARC, arc.law, stream, run.root, 0, cause=cause)
            timer.target = nodes[arc.target]
            nodes[arc.source].arcs.append(timer)
        if plan.arcs:
            self.share_roster(run.timers, max(len(node.arcs) for node in nodes))
        run.initial = nodes[0]

    def add_system(self, plan: plans.SystemPlan) -> None:
        run = self.run
        run.suspends, run.halts = plan.on_failure == "suspend", plan.on_failure == "halt"
        run.wear = self.pace(run.root) if run.suspends else run.root
        run.renews_intact = renews_intact(plan)
        run.restore = self.single(RESTORE, plan.restore, 0)
        clients = _clients(plan)
        for index, crew in enumerate(plan.crews):
            self.add_crew(index, crew, clients.get(index, 0))
        for index, group in enumerate(plan.groups):
            self.add_group(index, group)
        for owner, timers in self.benches.items():
            size = clients[owner] if owner is None else min(clients[owner], run.crews[owner].size)
            self.share_roster(timers, size)
        for index, shock in enumerate(plan.shocks):
            self.add_shock(index, shock)
        self.add_gate(plan.structure, None)
        run.reluctant = [crew for crew in run.crews if crew.threshold > 1]
        run.noted = run.crews.copy()
        run.picks = [0] * (sum(group.n + 1 for group in plan.groups) if plan.shocks else 0)
        run.chances = [0.0] * (max(len(gate.groups) + len(gate.gates) for gate in run.gates) + 1)
        run.probe_stream = self.stream(PROBES)

    def add_crew(self, index: int, plan: plans.Crew, clients: int) -> None:
        vacation = plan.vacation
        away = vacation.speeds if vacation else (0.0,)
        crew = Crew(
            size=min(plan.size or clients, clients),
            threshold=min(plan.threshold, clients + 1),
            speeds=list(plan.speeds),
            away_speeds=list(away),
            pace=self.pace(self.run.root) if any(away) or set(plan.speeds) != {1} else None,
            takes_vacations=vacation is not None,
            repeat=vacation is not None and vacation.repeat,
            queue=[UNSET] * clients,
            order=[0] * clients,
        )
        if vacation:
            crew.delay = self.single(LEAVE, vacation.delay, index, crew=crew)
            crew.vacation = self.single(RETURN, vacation.duration, index, crew=crew)
        self.run.crews.append(crew)

    def add_group(self, index: int, plan: plans.Group) -> None:
        run, spares = self.run, plan.spares
        stream = self.stream(CHANCES, index)
        group = Group(
            plan.k, plan.n, spares.count, spares.last_resort, spares.switch, plan.coverage, stream
        )
        run.groups.append(group)
        weights = _whole_weights(plan)
        if plan.load:
            thinning = Thinning(self.stream(THINNING, index)) if plan.load.on_hazard else None
            total = sum(kind.count * w for kind, w in zip(plan.kinds, weights, strict=True))
            factors = _factors(plan, plan.load)
            group.load = Load(self.pace(run.wear), thinning, factors, plan.load.parameter, total)
        for kind, weight in zip(plan.kinds, weights, strict=True):
            self.add_kind(index, group, kind, weight)
        if not spares.count:
            return
        group.spare_job = self.job(index, group, None, spares.repair)
        if len(plan.kinds) > 1:
            group.vacancies = _tree(len(plan.kinds))
        if spares.life:
            group.standby = self.pace(run.wear) if spares.last_resort else None
            stream, pace = self.stream(SPARE_LIFE, index), group.standby or run.wear
            group.spare_life = self.timer(
                SPARE_LIFE, spares.life, stream, pace, spares.count, group=group
            )

    def add_kind(self, index: int, group: Group, plan: plans.Kind, weight: int) -> None:
        kind = Kind(group, len(group.kinds), len(group.places), plan.count, weight)
        group.kinds.append(kind)
        group.places += [kind] * kind.count
        load = group.load
        for number, mode in enumerate(plan.modes):
            # Without memory, a load on the hazard is a load on the age.
            thinning = load.thinning if load and not isinstance(mode.law, Exponential) else None
            pace = load.pace if load and not thinning else self.run.wear
            stream = self.stream(LIFE, index, (kind.index << 12) + number)
            own = {"kind": kind, "group": group, "cause": mode.cause, "thinning": thinning}
            kind.modes.append(self.timer(LIFE, mode.law, stream, pace, kind.count, **own))
            if thinning:
                thinning.timers.append(kind.modes[-1])
        kind.aging = any(mode.roster for mode in kind.modes)
        kind.job = self.job(index, group, kind, plan.repair)

    def job(
        self, index: int, group: Group, kind: Kind | None, plan: plans.Repair | None
    ) -> Job | None:
        if plan is None:
            return None
        crew = None if plan.crew is None else self.run.crews[plan.crew]
        job = Job(group, kind, crew, plan.priority)
        stream = self.stream(REPAIR, index, kind.index + 1 if kind else 0)
        pace = crew.pace if crew and crew.pace else self.run.root
        job.timer = self.timer(REPAIR, plan.law, stream, pace, 0, job=job, group=group)
        if not job.timer.pool:
            self.benches.setdefault(plan.crew, []).append(job.timer)
        return job

    def add_shock(self, index: int, plan: plans.Shock) -> None:
        groups = [self.run.groups[group] for group in plan.groups]
        restore = None if groups else self.single(RESTORE, plan.restore, index + 1)
        stream = self.stream(PICKS, index)
        shock = Shock(groups, plan.probability, plan.only_intact, restore, stream)
        if timer := self.single(SHOCK, plan.interval, index, shock=shock, cause=plan.cause):
            self.run.shocks.append(timer)

    def add_gate(self, plan: plans.Gate, parent: Gate | None) -> Gate:
        gate = Gate(plan.k, parent)
        for source in plan.inputs:
            if isinstance(source, plans.Gate):
                gate.gates.append(self.add_gate(source, gate))
            else:
                gate.groups.append(self.run.groups[source])
                gate.groups[-1].gates.append(gate)
        self.run.gates.append(gate)
        return gate

    def finish(self) -> Run:
        run = self.run
        children: dict[Pace | None, list[Pace]] = {}
        for pace in run.paces:
            children.setdefault(pace.parent, []).append(pace)
        for pace, clocks in self.leaves.items():
            _plant_tree(pace, clocks, children.get(pace, []))
        units = sum(group.n + group.spares for group in run.groups)
        reciprocals = np.append(np.inf, 1 / np.arange(1, units + 1))
        for rank, timer in enumerate(sorted(run.timers, key=lambda timer: timer.event)):
            timer.rank, timer.reciprocals, timer.tree = rank * RANK, reciprocals, timer.pace.tree
        run.stays, run.turns = Stream(purpose=STAYS << 52), Stream(purpose=TURNS << 52)
        run.tree = run.root.tree
        run.most_at_once = MOST_AT_ONCE + 100 * units
        return run


def _repairs(group: plans.Group) -> Iterator[tuple[plans.Repair | None, int]]:
    yield from ((kind.repair, kind.count) for kind in group.kinds)
    if group.spares.count:
        yield group.spares.repair, group.spares.count


def _clients(plan: plans.SystemPlan) -> dict[int | None, int]:
    """The most units that each crew can hold, and under None those in repair without one."""
    clients: dict[int | None, int] = {}
    for group in plan.groups:
        needs = [(repair.crew, count) for repair, count in _repairs(group) if repair]
        if group.spares.count:  # then units move between places
            needs = [(crew, group.n + group.spares.count) for crew in dict(needs)]
        for crew, count in needs:
            clients[crew] = clients.get(crew, 0) + count
    return clients


def _whole_weights(group: plans.Group) -> list[int]:
    power = 62 - math.frexp(sum(kind.count * kind.weight for kind in group.kinds))[1]
    return [max(round(math.ldexp(kind.weight, power)), 1) for kind in group.kinds]


def _factors(group: plans.Group, load: plans.Load) -> list[float]:
    """The load factor by units running; none if it depends on which they are."""
    if load.rule == "table":
        return list(load.factors)
    running = np.arange(group.n + 1).clip(1)
    if load.rule == "dependence":
        return list(1 / (load.parameter * running + 1 - load.parameter))
    if len({kind.weight for kind in group.kinds}) > 1:
        return []
    with np.errstate(over="ignore"):
        return list((group.n / running) ** load.parameter)
