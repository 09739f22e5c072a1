"""The system, which goes down, halts and is restored. Every event is settled here."""

from collections.abc import Sequence

import simpy

from ...model.laws import Law
from ...model.measures import CONDITIONS
from ...model.plan import Gate, SystemPlan
from .clock import RESTORE, Calendar, Clock, Steps, rank
from .crews import AWAY, Crew
from .draws import Draws
from .shocks import Shock
from .units import Group, Unit

UP, DOWN, HALTED = (CONDITIONS.index(name) for name in ("up", "down", "halted"))

Notes = list[tuple[str, str]]  # to whom something happened, and what


class System:
    def __init__(self, plan: SystemPlan, draws: Draws, notes: Notes | None = None) -> None:
        self.plan, self.draws, self.notes = plan, draws, notes
        self.env = Calendar()
        self.condition = UP
        self.cause = -1  # of the latest outage
        self.extra_loads = [1.0] * len(plan.groups)  # set by a user's processes
        self.turn: simpy.Event | None = None  # they wait on it for the system to go down or come up
        self._restore = Clock(self.env)
        self.env.launch(self.operate())

    def operate(self) -> Steps:
        while True:
            self._start()
            yield self._restore  # which only a halt sets going
            self.note("system", "is restored")

    def _start(self) -> None:
        """All is new."""
        plan = self.plan
        self._become(UP)
        self.failed = self.crewless_repairs = 0
        self.suspended = self.restoring = False
        self.in_doubt = False  # whether a group has stopped or started working in this event
        self._started_in = self.env.events
        self.crews = [Crew(self, spec, i) for i, spec in enumerate(plan.crews)]
        self.groups = [Group(self, spec, i) for i, spec in enumerate(plan.groups)]
        self.shocks = [Shock(self, spec, i) for i, spec in enumerate(plan.shocks)]

    def strike(self, units: Sequence[Unit], cause: int) -> None:
        """Fail running units before their time."""
        for unit in units:
            unit.clock.cut_short()
        self.fail(units, cause)

    def fail(self, units: Sequence[Unit], cause: int) -> None:
        """Running units fail, one after another, in one event."""
        contained = True
        for unit in units:
            coverage = unit.group.spec.coverage
            if coverage < 1 and not self.draws.chance(coverage):
                contained = False
        for unit in units:
            if self.notes is not None:
                self._note_failure(unit, cause)
            unit.group.lose(unit, contained)
        if contained:
            self.settle(cause)
        else:
            self.note("system", "cannot contain the failure")
            self.halt(cause, self.plan.restore)

    def settle(self, cause: int = -1) -> None:
        """Finish an event: judge the structure, and let the crews react."""
        if self.in_doubt:
            self._judge(cause)
        if self.condition != HALTED:
            for crew in self.crews:
                crew.review()

    def _judge(self, cause: int) -> None:
        self.in_doubt = False
        holds = self._holds(self.plan.structure)
        if holds == self.up:
            return
        if self.plan.on_failure == "halt":
            self.halt(cause, self.plan.restore)
            return
        self.note("system", "comes up" if holds else "goes down")
        self._become(UP if holds else DOWN, cause)
        if self.plan.on_failure == "suspend":
            self.suspended = not holds
            for group in self.groups:
                group.pace()
            for shock in self.shocks:
                shock.clock.run_at(float(holds))

    def _holds(self, gate: Gate) -> bool:
        working = 0
        for part in gate.inputs:
            working += self._holds(part) if isinstance(part, Gate) else self.groups[part].works
        return working >= gate.k

    def halt(self, cause: int, restore: Law | None) -> None:
        self.note("system", "halts")
        self._become(HALTED, cause)
        self.env.withdraw_clocks()
        self.restoring = restore is not None
        self._restore.start(self.draws.of(restore)(), rank(RESTORE))

    def _become(self, condition: int, cause: int = -1) -> None:
        if self.up:
            self.cause = cause
        if self.turn and self.up != (condition == UP):
            self.turn.succeed()
            self.turn = None
        self.condition = condition

    @property
    def up(self) -> bool:
        return self.condition == UP

    @property
    def ended(self) -> bool:
        """Whether it is halted for good, whatever a user's processes may still do."""
        return self.condition == HALTED and not self.restoring

    def levels(self) -> tuple[int, int, bool, bool]:
        """The measures failed_units, margin, busy and vacation, now."""
        margin, busy, away = 0, self.crewless_repairs > 0, False
        for crew in self.crews:
            busy = busy or crew.speed > 0
            away = away or crew.activity == AWAY
        if self.condition == HALTED:
            return self.failed, 0, self.restoring, away
        for group in self.groups:
            if group.works:
                margin += group.healthy - group.spec.k
        return self.failed, margin, busy, away

    def state(self) -> list[int]:
        return [group.failed for group in self.groups] + [crew.activity for crew in self.crews]

    def as_at_start(self, memoryless: bool) -> bool:
        """Whether the last event left all as at time 0, given whether units and shocks age."""
        if self._started_in == self.env.events:
            return True
        intact = memoryless and self.up and not self.failed
        return intact and all(crew.as_at_start() for crew in self.crews)

    def note(self, subject: object, *words: object) -> None:
        """Write down what happened, if the run is traced."""
        if self.notes is not None:
            self.notes.append((str(subject), " ".join(map(str, words))))

    def _note_failure(self, unit: Unit, cause: int) -> None:
        name = self.plan.causes[cause]
        self.note(unit, "fails" if name == unit.group.spec.name else f"fails by {name}")
