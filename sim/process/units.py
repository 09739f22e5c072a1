"""Units, which wear, fail and wait for repair, and the groups that they serve in."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ...model import plan
from ...model.laws import Exponential
from .ageing import end_of_life
from .clock import LIFE, REPAIR, SPARE_LIFE, Clock, Steps, rank
from .draws import EXPONENTIAL

if TYPE_CHECKING:
    from .system import System


class Unit:
    """Its one clock counts down its life while it is healthy, and its repair while it is failed."""

    def __init__(self, group: Group, number: int) -> None:
        self.group, self.number = group, number
        self.kind: Kind | None = None  # where it runs or failed; None for a spare
        self.place = 0
        self.cause = -1  # of the mode that will end its life
        self.clock = Clock(group.system.env)
        group.system.env.launch(self.live())

    def live(self) -> Steps:
        group, system, clock = self.group, self.group.system, self.clock
        while True:
            # It runs or waits until its life is over, unless a shock or a bad start fails it first.
            worn_out = yield clock
            if worn_out and self.kind:
                system.fail((self,), self.cause)
            elif worn_out:
                group.lose_spare(self)
                system.settle()

            # It waits until a crew has taken it in hand and done the work, which may be never.
            yield clock
            group.take_back(self)
            system.settle()

    def wear(self, age: float = 0.0) -> None:
        """Set the clock for the first of the modes to end a life that has reached this age."""
        assert self.kind
        group = self.group
        end, turn = math.inf, 0.0
        for mode, draw, mode_turn in self.kind.modes:
            if not group.on_hazard:
                mode_end = draw()
            elif group.factor:
                # What is left of a life depends on its age alone, so it can be drawn afresh.
                mode_end = end_of_life(mode.law, age, group.exposure() / group.factor)
            else:
                break
            if mode_end < end:
                end, turn, self.cause = mode_end, mode_turn, mode.cause
        self.clock.start(end - age, turn, group.ageing, age)

    def __str__(self) -> str:
        if self.kind and self.kind.spec.names:
            return f"{self.group.spec.name}.{self.kind.spec.names[self.place]}"
        return f"{self.group.spec.name} #{self.number}"


class Repair:
    """The work that a failed unit needs, and who does it."""

    def __init__(self, system: System, spec: plan.Repair, turn: float) -> None:
        self.draw = system.draws.of(spec.law)
        self.crew = None if spec.crew is None else system.crews[spec.crew]
        self.priority, self.turn = spec.priority, turn


class Kind:
    """Like places of a group, and the units that run in them."""

    def __init__(self, system: System, spec: plan.Kind, group: int, index: int, modes: int) -> None:
        self.spec = spec
        self.running: dict[int, Unit] = {}
        self.vacant = set(range(spec.count))
        self.modes = [
            (mode, system.draws.of(mode.law), rank(LIFE, group, modes + m))
            for m, mode in enumerate(spec.modes)
        ]
        turn = rank(REPAIR, group, index)
        self.repair = Repair(system, spec.repair, turn) if spec.repair else None


class Group:
    def __init__(self, system: System, spec: plan.Group, index: int) -> None:
        self.system, self.spec, self.index = system, spec, index
        self.kinds: list[Kind] = []
        modes = 0
        for i, kind_spec in enumerate(spec.kinds):
            self.kinds.append(Kind(system, kind_spec, index, i, modes))
            modes += len(kind_spec.modes)
        spares = spec.spares
        self.spare_life = system.draws.of(spares.life)
        turn = rank(REPAIR, index, len(spec.kinds))
        self.spare_repair = Repair(system, spares.repair, turn) if spares.repair else None

        self.running = self.failed = 0
        self.waiting: list[Unit] = []
        self.works = True
        # Load on the hazard of an exponential life is load on its age, which needs no new draws.
        self.on_hazard = bool(spec.load and spec.load.on_hazard) and not all(
            isinstance(mode.law, Exponential) for kind in spec.kinds for mode in kind.modes
        )
        if self.on_hazard:
            self.exposure = system.draws.of(EXPONENTIAL)
        self.factor = self.ageing = self.spare_ageing = 1.0
        self.steady = spec.load is None and not spares.last_resort  # failures change no speed

        for kind in self.kinds:
            for place in range(kind.spec.count):
                self._run(Unit(self, self.running + 1), kind, place)
        for number in range(spec.n, spec.n + spares.count):
            self._wait(Unit(self, number + 1))
        self.pace()

    @property
    def healthy(self) -> int:
        return self.running + len(self.waiting)

    def running_units(self) -> Iterator[Unit]:
        """In the order of their kinds."""
        for kind in self.kinds:
            yield from kind.running.values()

    def lose(self, unit: Unit, contained: bool) -> None:
        """A running unit fails."""
        kind = unit.kind
        assert kind
        del kind.running[unit.place]
        kind.vacant.add(unit.place)
        self.running -= 1
        self._send_for_repair(unit, kind.repair)
        if self.waiting and contained:
            self._call_spare(kind, unit.place)
        self._recount()

    def lose_spare(self, unit: Unit) -> None:
        self.system.note(unit, "fails while waiting")
        self.waiting.remove(unit)
        self._send_for_repair(unit, self.spare_repair)
        self._recount()

    def take_back(self, unit: Unit) -> None:
        """A repaired unit goes where it is needed."""
        system, spec, kind = self.system, self.spec, unit.kind
        repair = kind.repair if kind else self.spare_repair
        assert repair
        if repair.crew:
            repair.crew.release(unit)
        else:
            system.crewless_repairs -= 1
        self.failed -= 1
        system.failed -= 1

        if spec.spares.last_resort:
            runs = self.running < spec.k or len(self.waiting) == spec.spares.count
        else:
            runs = self.running < spec.n
        if system.notes is not None:
            system.note(unit, "is repaired and runs" if runs else "is repaired and waits")
        if runs:
            if not (kind and kind.vacant):
                kind = next(each for each in self.kinds if each.vacant)
            self._run(unit, kind, unit.place if unit.place in kind.vacant else min(kind.vacant))
        else:
            self._wait(unit)
        self._recount()

    def pace(self) -> None:
        """Set the speed of each healthy unit's clock, for the load and the system's condition."""
        spec, moving = self.spec, 0.0 if self.system.suspended else 1.0
        factor = self._load_factor() * self.system.extra_loads[self.index]
        ageing = moving if self.on_hazard else moving * factor
        redraw = self.on_hazard and factor != self.factor
        self.factor = factor
        if redraw or ageing != self.ageing:
            self.ageing = ageing
            for unit in self.running_units():
                if redraw:
                    unit.wear(unit.clock.done)
                else:
                    unit.clock.run_at(ageing)

        resting = spec.spares.last_resort and self.failed <= spec.n - spec.k
        spare_ageing = 0.0 if resting else moving
        if spare_ageing != self.spare_ageing:
            self.spare_ageing = spare_ageing
            for unit in self.waiting:
                unit.clock.run_at(spare_ageing)

    def _load_factor(self) -> float:
        load = self.spec.load
        if load is None or not self.running:
            return 1.0
        if load.rule == "table":
            return load.factors[self.running]
        if load.rule == "dependence":
            return 1 / (load.parameter * (self.running - 1) + 1)
        whole = sum(kind.spec.weight * kind.spec.count for kind in self.kinds)
        filled = sum(kind.spec.weight * len(kind.running) for kind in self.kinds)
        return (whole / filled) ** load.parameter

    def _call_spare(self, kind: Kind, place: int) -> None:
        system, spares = self.system, self.spec.spares
        if spares.last_resort and self.running >= self.spec.k:
            return
        while self.waiting:
            spare = self.waiting.pop(system.draws.index(len(self.waiting)))
            if system.draws.chance(spares.switch):
                system.note(spare, "is called and starts")
                self._run(spare, kind, place)
                return
            system.note(spare, "is called and fails to start")
            spare.clock.cut_short()
            self._send_for_repair(spare, self.spare_repair)

    def _run(self, unit: Unit, kind: Kind, place: int) -> None:
        kind.vacant.remove(place)
        kind.running[place] = unit
        unit.kind, unit.place = kind, place
        self.running += 1
        unit.wear()

    def _wait(self, unit: Unit) -> None:
        unit.kind = None
        self.waiting.append(unit)
        unit.clock.start(self.spare_life(), rank(SPARE_LIFE, self.index), self.spare_ageing)

    def _send_for_repair(self, unit: Unit, repair: Repair | None) -> None:
        system = self.system
        self.failed += 1
        system.failed += 1
        if repair is None:
            unit.clock.stop()
        elif repair.crew:
            unit.clock.start(repair.draw(), repair.turn, 0.0)
            repair.crew.hold(unit, repair.priority)
        else:
            unit.clock.start(repair.draw(), repair.turn)
            system.crewless_repairs += 1

    def _recount(self) -> None:
        if (self.running + len(self.waiting) >= self.spec.k) != self.works:
            self.works = not self.works
            self.system.in_doubt = True
        if not self.steady:
            self.pace()
