"""Lay a system's plan out as the tables and bit fields that the rules work on."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ...model.errors import RefusedError
from ...model.laws import Law
from ...model.plan import Crew, Gate, Group, Repair, Shock, SystemPlan
from . import tables as tb
from .phases import Clock, General, clock_of, race

_RULES = {"power": tb.POWER, "dependence": tb.DEPENDENCE, "table": tb.TABLE}
_POLICIES = {"suspend": tb.SUSPEND, "continue": tb.CONTINUE, "halt": tb.HALT}
_ABSENT = 0  # a field of no bits, which always reads 0
_UNPLACED = 1 << 25  # where the pending words lie until the width of a state is known


class Timer(NamedTuple):
    """One of the clocks that each member of a pool has."""

    name: str
    law: Law
    cause: int = -1


class Job(NamedTuple):
    group: int
    home: int  # within the group. A spare goes to the first kind with a vacancy, as kind 0 does.
    repair: Repair


class _Packer:
    """Hands out bit fields, in the words after the first `skip`."""

    def __init__(self, skip: int) -> None:
        self.skip, self.words, self.used = skip, 0, tb.WORD_BITS

    def __call__(self, most: int) -> int:
        bits = most.bit_length()
        if bits == 0:
            return _ABSENT
        if self.used + bits > tb.WORD_BITS:
            self.words, self.used = self.words + 1, 0
        self.used += bits
        return tb.field(self.skip + self.words - 1, self.used - bits, bits)


class Layout:
    """The tables, and the names that they leave out. An ordered line gets `line_room` places."""

    def __init__(
        self, plan: SystemPlan, general: General, first_failure: bool, line_room: int
    ) -> None:
        self.plan, self._general, self._line_room = plan, general, line_room
        self.timers: list[Sequence[Timer]] = []  # by pool
        self.clocks: list[list[Clock]] = []  # by pool
        self.kind_names: list[str] = []
        self.job_names: list[str] = []
        self.most_drawn = 0  # members in one split
        self._rows: dict[str, list[dict[str, Any]]] = {name: [] for name in tb.RECORDS}
        self._places: list[int] = []
        self._numbers: list[float] = []
        self._start: list[tuple[int, int]] = []  # (field, value) at time 0
        self._restores: dict[Law, int] = {}
        self._jobs: dict[Job, int] = {}
        self._state, self._pending = _Packer(1), _Packer(_UNPLACED)
        self._first_failure = first_failure

        condition = self._state(2)
        self._add_crews()
        for index, group in enumerate(plan.groups):
            self._add_group(index, group)
        for index, shock in enumerate(plan.shocks):
            self._add_shock(index, shock)
        self._add_node(plan.structure)
        restore = self._restore(plan.restore, "the system")
        self.tables = self._finish(condition, restore)

    def general_timers(self, pool: int) -> list[Timer]:
        pairs = zip(self.timers[pool], self.clocks[pool], strict=True)
        return [timer for timer, clock in pairs if clock.general]

    def _add(self, table: str, /, **values: Any) -> int:
        self._rows[table].append(values)
        return self._count(table) - 1

    def _count(self, table: str) -> int:
        return len(self._rows[table])

    def _list(self, numbers: Sequence[float]) -> int:
        self._numbers += numbers
        return len(self._numbers) - len(numbers)

    def _pool(self, role: int, owner: int, most: int, timers: Sequence[Timer], new: int = 0) -> int:
        """Add a pool of up to `most` members, `new` of them at time 0."""
        clocks = [clock_of(timer.law, self._general) for timer in timers]
        phases = list(race(clocks, timers[0].name if timers else ""))
        fields = [self._state(most) for _ in phases]
        pool, first = self._count("pools"), self._count("slots")
        for members, (_, moves) in zip(fields, phases, strict=True):
            begin = self._count("events")
            for c, target, rate in moves:
                to = fields[target] if target >= 0 else -1
                self._add(
                    "events", to=to, rate=rate, cause=timers[c].cause, general=clocks[c].general
                )
            self._add("slots", members=members, pool=pool, first=begin, last=self._count("events"))
        entry = self._entry([(f, p) for f, (p, _) in zip(fields, phases, strict=True) if p], most)
        self._start.append((entry, new))
        self.timers.append(timers)
        self.clocks.append(clocks)
        general = sum(clock.general for clock in clocks)
        slots = {"first": first, "last": self._count("slots")}
        return self._add("pools", role=role, owner=owner, entry=entry, general=general, **slots)

    def _entry(self, chances: list[tuple[int, float]], most: int) -> int:
        """The field from which a row of splits deals new members out to their first phases."""
        tails = list(accumulate(chance for _, chance in reversed(chances)))[::-1]
        sources = [self._pending(most) for _ in chances[1:]] + [chances[-1][0]]
        for i, (hit, chance) in enumerate(chances[:-1]):
            p, q = chance / tails[i], tails[i + 1] / tails[i]
            self._add("splits", source=sources[i], hit=hit, miss=sources[i + 1], p=p, q=q)
            self.most_drawn = max(self.most_drawn, most)
        return sources[0]

    def _restore(self, law: Law | None, subject: str) -> int:
        if law is None or self._first_failure:
            return -1
        if law not in self._restores:
            timer = Timer(f"the restore time of {subject}", law)
            self._restores[law] = self._pool(tb.RESTORE, -1, 1, [timer])
        return self._restores[law]

    def _add_crews(self) -> None:
        """Add the crews, with the jobs that each may hold, and the jobs that need no crew."""
        by_crew: dict[int | None, Counter[Job]] = defaultdict(Counter)
        for g, group in enumerate(self.plan.groups):
            spares = group.spares
            needs = [(k, kind.repair, kind.count) for k, kind in enumerate(group.kinds)]
            needs += [(0, spares.repair, spares.count)] if spares.count else []
            for home, repair, count in needs:
                if repair:
                    # Repaired units may fill a kind's places and fail there while others wait.
                    most = group.n + spares.count if spares.count else count
                    by_crew[repair.crew][Job(g, home, repair)] = most
        for job, most in by_crew[None].items():
            self._add_job(job, most, line=-1)
        for index, crew in enumerate(self.plan.crews):
            self._add_crew(index, crew, by_crew[index])

    def _most_held(self, jobs: Counter[Job]) -> int:
        by_group: Counter[int] = Counter()
        for job, most in jobs.items():
            by_group[job.group] += most
        groups = self.plan.groups
        return sum(min(most, groups[g].n + groups[g].spares.count) for g, most in by_group.items())

    def _add_crew(self, index: int, crew: Crew, jobs: Counter[Job]) -> None:
        most = self._most_held(jobs)
        size = min(crew.size or most, most)
        first = self._count("lines")
        if size == most:
            for job, count in jobs.items():
                clock = clock_of(job.repair.law, self._general)
                # With a hand for every unit, a repair not yet begun is one in its first phase.
                if not clock.general and max(clock.initial) == 1:
                    self._add_job(job, count, line=-1)
                else:
                    self._add_line(Counter({job: count}), size)
        else:
            ranks: dict[int, Counter[Job]] = defaultdict(Counter)
            for job, count in jobs.items():
                ranks[job.repair.priority][job] = count
            for rank in sorted(ranks):
                self._add_line(ranks[rank], size)
        activity = self._state(tb.FREED)
        self._start.append((activity, tb.FREED))
        self._add(
            "crews",
            size=size,
            threshold=min(crew.threshold, most + 1),
            first=first,
            last=self._count("lines"),
            activity=activity,
            held=self._state(most),
            in_hand=self._state(size),
            speeds=self._list(crew.speeds),
            speed_count=len(crew.speeds),
            **self._vacation(index, crew),
        )

    def _vacation(self, index: int, crew: Crew) -> dict[str, int]:
        away = crew.vacation
        if away is None:
            return {"delay": -1, "vacation": -1}
        length = [Timer(f"the vacation of {crew.name}", away.duration)] if away.duration else []
        wait = [Timer(f"the delay of {crew.name}", away.delay)] if away.delay else []
        return {
            "delay": self._pool(tb.DELAY, index, 1, wait) if wait else -1,
            "vacation": self._pool(tb.VACATION, index, 1, length),
            "repeat": away.repeat,
            "away_speeds": self._list(away.speeds),
            "away_count": len(away.speeds),
        }

    def _add_line(self, jobs: Counter[Job], size: int) -> None:
        most, first, ordered = self._most_held(jobs), len(self._places), len(jobs) > 1
        if ordered:
            most = min(most, self._line_room)
            self._places += [self._state(len(jobs) - 1) for _ in range(most)]
        line = self._add(
            "lines",
            length=self._state(most),
            job=self._count("jobs"),
            ordered=ordered,
            first=first,
            last=len(self._places),
        )
        for job, count in jobs.items():
            self._add_job(job, min(count, size), line)

    def _add_job(self, job: Job, most: int, line: int) -> None:
        groups = self.plan.groups
        group = groups[job.group]
        own = group.kinds[job.home].repair == job.repair
        name = _kind_name(group, job.home) if own else f"{group.name} spares"
        timer = Timer(f"the repair of {name}", job.repair.law)
        self.job_names.append(name)
        self._jobs[job] = self._add(
            "jobs",
            group=job.group,
            home=job.home,
            pool=self._pool(tb.IN_HAND, self._count("jobs"), most, [timer]),
            crew=-1 if job.repair.crew is None else job.repair.crew,
            line=line,
        )

    def _job(self, group: int, home: int, repair: Repair | None) -> int:
        return self._jobs.get(Job(group, home, repair), -1) if repair else -1

    def _add_group(self, index: int, group: Group) -> None:
        first, spares, load = self._count("kinds"), group.spares, group.load
        for home in range(len(group.kinds)):
            self._add_kind(index, group, home)
        waiting, pool = self._state(spares.count), -1
        if spares.count:
            name = f"the life of {group.name} spares"
            life = [Timer(name, spares.life)] if spares.life else []
            pool = self._pool(tb.WAITING, index, spares.count, life, new=spares.count)
            self._start.append((waiting, spares.count))
        self._add(
            "groups",
            k=group.k,
            n=group.n,
            units=group.n + spares.count,
            first=first,
            last=self._count("kinds"),
            failed=self._state(group.n + spares.count),
            waiting=waiting,
            spares=pool,
            spare_job=self._job(index, 0, spares.repair),
            last_resort=spares.last_resort,
            switch=spares.switch,
            log_coverage=math.log(group.coverage) if group.coverage else -math.inf,
            rule=_RULES[load.rule] if load else tb.NO_LOAD,
            parameter=load.parameter if load else 0.0,
            table=self._list(load.factors if load else ()),
            weight=math.fsum(kind.count * kind.weight for kind in group.kinds),
        )

    def _add_kind(self, index: int, group: Group, home: int) -> None:
        kind, name = group.kinds[home], _kind_name(group, home)
        timers = [Timer(f"the life of {name}", mode.law, mode.cause) for mode in kind.modes]
        if len(timers) > 1:
            causes = self.plan.causes
            timers = [each._replace(name=f"{each.name} ({causes[each.cause]})") for each in timers]
        pool = self._pool(tb.RUNNING, self._count("kinds"), kind.count, timers, new=kind.count)
        aged = any(clock.general or len(clock.initial) > 1 for clock in self.clocks[pool])
        if aged and _acts_on_hazard(group):
            raise RefusedError(
                f"The life of {name} is not exponential and its load acts on the hazard, so it is "
                "neither phase-type nor a clock with a speed. Simulate the model."
            )
        exposed = group.coverage < 1 or any(index in shock.groups for shock in self.plan.shocks)
        self.kind_names.append(name)
        self._add(
            "kinds",
            group=index,
            pool=pool,
            places=kind.count,
            weight=kind.weight,
            job=self._job(index, home, kind.repair),
            struck=self._pending(kind.count) if exposed else _ABSENT,
        )

    def _add_shock(self, index: int, shock: Shock) -> None:
        if shock.interval:
            timer = Timer(f"the interval of shock {shock.name}", shock.interval, shock.cause)
            self._pool(tb.SHOCK, index, 1, [timer], new=1)
        first, p = self._count("splits"), shock.probability
        for kind in self._rows["kinds"]:
            if kind["group"] in shock.groups:
                pool, hit = self._rows["pools"][kind["pool"]], kind["struck"]
                self.most_drawn = max(self.most_drawn, kind["places"])
                for slot in self._rows["slots"][pool["first"] : pool["last"]]:
                    source = self._pending(kind["places"])
                    self._add("splits", source=source, hit=hit, miss=slot["members"], p=p, q=1 - p)
        own = shock.restore != self.plan.restore
        self._add(
            "shocks",
            lethal=not shock.groups,
            only_intact=shock.only_intact,
            restore=self._restore(shock.restore, f"shock {shock.name}" if own else "the system"),
            first=first,
            last=self._count("splits"),
        )

    def _add_node(self, node: int | Gate) -> int:
        if not isinstance(node, Gate):
            return self._add("nodes", group=node, k=self.plan.groups[node].k, parent=-1)
        inputs = [self._add_node(each) for each in node.inputs]
        for each in inputs:
            self._rows["nodes"][each]["parent"] = self._count("nodes")
        return self._add("nodes", group=-1, k=node.k, parent=-1)

    def _placed(self, address: int) -> int:
        pending = tb.locate(address)[0] >= _UNPLACED
        return address - pending * tb.field(_UNPLACED - 1 - self._state.words, 0, 0)

    def _pack(self, values: Sequence[tuple[int, int]]) -> tb.Words:
        row = np.zeros(1 + self._state.words + self._pending.words, np.int64)
        for address, value in values:
            word, shift, _ = tb.locate(self._placed(address))
            row[word] += value << shift
        return row

    def _finish(self, condition: int, restore: int) -> tb.Tables:
        rows = self._rows
        for job in rows["jobs"]:
            job["home"] += rows["groups"][job["group"]]["first"]
        for table, names in {
            "splits": "source hit miss",
            "pools": "entry",
            "kinds": "struck",
        }.items():
            for row in rows[table]:
                row.update({name: self._placed(row[name]) for name in names.split()})
        seen = [g["failed"] for g in rows["groups"]] + [c["activity"] for c in rows["crews"]]
        records = {
            name: np.array(
                [tuple(row.get(f, 0) for f in kind.names or ()) for row in rows[name]], kind
            )
            for name, kind in tb.RECORDS.items()
        }
        return tb.Tables(
            **records,
            places=np.array(self._places, np.int64),
            numbers=np.array(self._numbers, np.float64),
            start=self._pack(self._start),
            frozen=self._pack([] if self._first_failure else [(f, tb.locate(f)[2]) for f in seen]),
            width=self._state.words,
            condition=condition,
            on_failure=tb.HALT if self._first_failure else _POLICIES[self.plan.on_failure],
            restore=restore,
            most_general=int(self._general != "refuse"),
        )


def _kind_name(group: Group, kind: int) -> str:
    if len(group.kinds) == 1:
        return group.name
    return f"{group.name}[{'|'.join(group.kinds[kind].names)}]"


def _acts_on_hazard(group: Group) -> bool:
    """Whether a factor other than 1 can multiply the hazard."""
    load = group.load
    if load is None or not load.on_hazard:
        return False
    if load.rule == "table":
        return any(factor != 1 for factor in load.factors)
    return group.n > 1 and load.parameter != 0
