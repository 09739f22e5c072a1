"""Turns a system's tables into its Plan, and refuses what is wrong between tables."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from . import parts, plan
from .errors import suggest
from .expressions import LARGEST, match_name
from .fields import ABSENT, MOST_UNITS, Key, Mistake
from .laws import Discrete, Law
from .times import Distribution

MOST_GROUPS = 10_000
_INHERITED = ("life", "modes", "repair", "crew", "priority", "weight")


def index_of(name: str, known: Iterable[str], noun: str, key: Key) -> int:
    names = list(known)
    if (found := match_name(name, names)) is None:
        fix = suggest(name, names) if names else f"Define it under [{noun}s.{name}]."
        if noun == "crew" and name.isdecimal():
            fix = f'Write crew = "fitters", and size = {name} under [crews.fitters].'
        raise Mistake(key, name, f"there is no such {noun}. {fix}")
    return names.index(found)


def is_instant(law: Law | None) -> bool:
    return law is not None and law.mean == 0


def _lasting(time: Distribution | None, key: Key) -> Law | None:
    """The law of a time that must take some time, or the system could stand at one instant."""
    if time and is_instant(time.law):
        raise Mistake(key, time, "this is always 0, so time would make no progress. Lengthen it.")
    return time.law if time else None


def prices(costs: parts.Costs | None) -> plan.Prices:
    given = {name: price for name, price in costs or () if price is not None}
    given["availability"] = given.get("availability", 0.0) - given.pop("revenue", 0.0)
    return plan.Prices(**given)


def _holds_without(gate: plan.Gate, group: int) -> bool:
    inputs = (i != group if isinstance(i, int) else _holds_without(i, group) for i in gate.inputs)
    return sum(inputs) >= gate.k


class SystemResolver:
    """Resolves one model, noting which keys are read so that it can refuse the others."""

    def __init__(
        self,
        groups: Mapping[str, parts.Group],
        crews: Mapping[str, parts.Crew],
        shocks: Mapping[str, parts.Shock],
        system: parts.System,
    ) -> None:
        self.groups, self.crews, self.shocks, self.system = groups, crews, shocks, system
        self.causes: dict[str, int] = {}
        self.read: set[Key] = set()
        self.placed: set[int] = set()
        given = {unit.priority for group in groups.values() for unit in group.units or ()}
        given |= {group.priority for group in groups.values()}
        priorities = sorted({0.0, *filter(None, given)})
        self.ranks = {priority: rank for rank, priority in enumerate(priorities)}

    def resolve(self, costs: parts.Costs | None) -> plan.SystemPlan:
        self._check_size()
        structure = self._structure()
        groups = tuple(self._group(i, name, structure) for i, name in enumerate(self.groups))
        crews = tuple(self._crew(name) for name in self.crews)
        shocks = tuple(self._shock(name) for name in self.shocks)
        return plan.SystemPlan(
            groups=groups,
            crews=crews,
            shocks=shocks,
            structure=structure,
            on_failure=self.system.on_failure,
            restore=self._restore(),
            prices=prices(costs),
            causes=tuple(self.causes),
        )

    def _check_size(self) -> None:
        for name in ("groups", "crews", "shocks"):
            if (count := len(getattr(self, name))) > MOST_GROUPS:
                raise Mistake(name, ABSENT, f"{count:,} is past the limit of {MOST_GROUPS:,}.")
        units = sum(g.places + (g.spares.count if g.spares else 0) for g in self.groups.values())
        if units > MOST_UNITS:
            raise Mistake("groups", ABSENT, f"{units:,} units is past the limit of {MOST_UNITS:,}.")

    def _cause(self, name: str) -> int:
        return self.causes.setdefault(name, len(self.causes))

    def _structure(self) -> plan.Gate:
        if self.system.structure is None:
            return plan.Gate(len(self.groups), tuple(range(len(self.groups))))
        key = ("system", "structure")
        top = self._block(self.system.structure, key)
        for i, name in enumerate(self.groups):
            if i not in self.placed:
                problem = f"this leaves out the group {name!r}. Place it here, or remove the group."
                raise Mistake(key, self.system.structure, problem)
        return plan.Gate(1, (top,)) if isinstance(top, int) else top

    def _block(self, block: str | parts.Structure, key: Key) -> int | plan.Gate:
        if isinstance(block, str):
            self.placed.add(group := index_of(block, self.groups, "group", key))
            return group
        (form,) = block.given("series", "parallel", "of")
        inputs = [self._block(each, (*key, form, i)) for i, each in enumerate(getattr(block, form))]
        return plan.Gate(block.k or (len(inputs) if block.series else 1), tuple(inputs))

    def _group(self, index: int, name: str, structure: plan.Gate) -> plan.Group:
        group, key = self.groups[name], ("groups", name)
        alike: dict[plan.Kind, list[str]] = {}
        for i, unit in enumerate(group.units or [parts.Unit()]):
            kind = self._kind(name, unit, (*key, "units", i) if group.units else key)
            alike.setdefault(kind, []).append(unit.name or f"unit {i + 1}")
        kinds = tuple(
            replace(kind, count=group.n or len(names), names=tuple(names) if group.units else ())
            for kind, names in alike.items()
        )
        spares = self._spares(name, kinds)
        self._refuse_unread(group, key)
        load = None
        if group.load:
            runs_on = self.system.on_failure == "continue" or _holds_without(structure, index)
            load = _load(group.load, (*key, "load"), kinds, least=1 if runs_on else group.k)
        coverage = 1.0 if group.coverage is None else group.coverage
        return plan.Group(name, group.k, group.places, kinds, load, spares, coverage)

    def _take(self, name: str, unit: parts.Unit, key: Key, field: str) -> tuple[Any, Key]:
        """A unit's own value or else its group's, and the key where it stands."""
        own = unit.given("life", "modes") if field in ("life", "modes") else unit.given(field)
        table, place = (unit, key) if own else (self.groups[name], ("groups", name))
        self.read.add((*place, field))
        return getattr(table, field), (*place, field)

    def _kind(self, name: str, unit: parts.Unit, key: Key) -> plan.Kind:
        life, life_key = self._take(name, unit, key, "life")
        modes, modes_key = self._take(name, unit, key, "modes")
        if not life and not modes:
            raise Mistake(key, ABSENT, "a key is missing. Give life or modes.")
        clocks = [(name, life, life_key)] if life else []
        clocks += [(f"{name}.{m}", time, (*modes_key, m)) for m, time in (modes or {}).items()]
        resolved = [(_lasting(time, at), self._cause(cause)) for cause, time, at in clocks]
        load = self.groups[name].load
        weight = self._take(name, unit, key, "weight")[0] if load and load.rule == "power" else None
        live = tuple(plan.Mode(law, cause) for law, cause in resolved if law)
        return plan.Kind(1, live, weight or 1.0, self._repair(name, unit, key), ())

    def _repair(self, name: str, unit: parts.Unit, key: Key) -> plan.Repair | None:
        time, crew, priority = self._take(name, unit, key, "repair")[0], None, 0
        if time is None:
            return None
        crew_name, crew_key = self._take(name, unit, key, "crew")
        if crew_name is not None:
            crew = index_of(crew_name, self.crews, "crew", crew_key)
            crew_name = list(self.crews)[crew]
            self.read.add(("crews", crew_name))
            if self.crews[crew_name].order == "priority":
                priority = self.ranks[self._take(name, unit, key, "priority")[0] or 0.0]
        return time.law and plan.Repair(time.law, crew, priority)

    def _spares(self, name: str, kinds: tuple[plan.Kind, ...]) -> plan.Spares:
        group, key = self.groups[name], ("groups", name)
        if (spares := group.spares) is None:
            return plan.Spares()
        repair = None
        if spares.given("life", "switch"):
            if group.repair is None and any(kind.repair for kind in kinds):
                problem = (
                    "this key is missing. A spare that fails while waiting or when called needs "
                    'the group\'s own repair, or "never".'
                )
                raise Mistake((*key, "repair"), ABSENT, problem)
            repair = self._repair(name, parts.Unit(), key)
        life = _lasting(spares.life, (*key, "spares", "life"))
        if spares.count == 0:
            return plan.Spares()
        switch = 1.0 if spares.switch is None else spares.switch
        return plan.Spares(spares.count, life, switch, spares.engage == "last_resort", repair)

    def _refuse_unread(self, group: parts.Group, key: Key) -> None:
        needs = {
            "crew": "there is no repair for the crew to do",
            "priority": 'it needs a repair by a crew with order = "priority"',
            "weight": 'it needs load = { rule = "power", ... }',
        }
        units = [((*key, "units", i), unit) for i, unit in enumerate(group.units or ())]
        for place, table in [*units, (key, group)]:
            for field in table.given(*_INHERITED):
                if (*place, field) not in self.read:
                    overridden = any((*at, field) in self.read for at, _ in units)
                    why = needs.get(field) if table is not group or not overridden else None
                    problem = f"this would be ignored: {why or 'each unit has its own'}."
                    raise Mistake((*place, field), getattr(table, field), f"{problem} Remove it.")

    def _crew(self, name: str) -> plan.Crew:
        crew, key = self.crews[name], ("crews", name)
        if key not in self.read:
            problem = f'no repair uses this crew. Give a group crew = "{name}", or remove it.'
            raise Mistake(key, ABSENT, problem)
        size = None if crew.size == "unlimited" else crew.size
        vacation = _vacation(crew.vacation, (*key, "vacation")) if crew.vacation else None
        return plan.Crew(name, size, crew.speed, crew.threshold, vacation)

    def _shock(self, name: str) -> plan.Shock:
        shock, key = self.shocks[name], ("shocks", name)
        groups = {index_of(g, self.groups, "group", (*key, "groups")) for g in shock.groups or ()}
        restore = None if groups else shock.restore or self.system.restore
        return plan.Shock(
            name=name,
            interval=_lasting(shock.interval, (*key, "interval")),
            groups=tuple(sorted(groups)),
            probability=1.0 if shock.probability is None else shock.probability,
            restore=restore.law if restore else None,
            only_intact=shock.only_intact,
            cause=self._cause(f"shocks.{name}"),
        )

    def _restore(self) -> Law | None:
        if self.system.restore is None:
            return None
        if not (
            self.system.on_failure == "halt"
            or any(group.given("coverage") for group in self.groups.values())
            or any(not shock.given("groups", "restore") for shock in self.shocks.values())
        ):
            problem = (
                'this would be ignored: no halt uses it. Set on_failure = "halt", or remove it.'
            )
            raise Mistake(("system", "restore"), self.system.restore, problem)
        return self.system.restore.law


def _vacation(vacation: parts.Vacation, key: Key) -> plan.Vacation | None:
    delay = vacation.delay.law if vacation.delay else None
    if vacation.delay and delay is None:
        return None
    if vacation.repeat and (delay is None or is_instant(delay)):
        _lasting(vacation.duration, (*key, "duration"))
    return plan.Vacation(vacation.duration.law, delay, vacation.repeat, vacation.speed)


def _load(load: parts.Load, key: Key, kinds: tuple[plan.Kind, ...], least: int) -> plan.Load:
    """`least` is the fewest running units at which the group's clocks can run."""
    n = sum(kind.count for kind in kinds)
    laws = [mode.law for kind in kinds for mode in kind.modes]
    if load.acts_on == "hazard" and any(isinstance(law, Discrete) for law in laws):
        problem = 'a fixed or empirical life has no hazard to act on. Use "age".'
        raise Mistake((*key, "acts_on"), load.acts_on, problem)
    if load.w is not None and load.w * (n - 1) + 1 <= 0:
        problem = f"this makes the load negative or infinite. Keep it above {-1 / (n - 1):g}."
        raise Mistake((*key, "w"), load.w, problem)
    if load.exponent is not None:
        ratio = sum(k.weight * k.count for k in kinds) / (least * min(k.weight for k in kinds))
        if abs(load.exponent) * math.log(ratio) > math.log(LARGEST):
            problem = f"this takes the load factor past the limit of {LARGEST:g}. Make it smaller."
            raise Mistake((*key, "exponent"), load.exponent, problem)
    factors: tuple[float, ...] = ()
    if (table := load.factors) is not None:
        if gaps := [running for running in range(least, n + 1) if running not in table]:
            problem = f"this has no factor for {gaps[-1]} running. Give each from {least} to {n}."
            raise Mistake((*key, "factors"), table, problem)
        factors = tuple(table[running] if running >= least else 1.0 for running in range(n + 1))
    return plan.Load(load.rule, load.exponent or load.w or 0.0, factors, load.acts_on == "hazard")
