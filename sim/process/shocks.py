"""Shocks, which strike many units at once or halt the system."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...model import plan
from .clock import SHOCK, Clock, Steps, rank

if TYPE_CHECKING:
    from .system import System


class Shock:
    def __init__(self, system: System, spec: plan.Shock, index: int) -> None:
        self.system, self.spec, self.index = system, spec, index
        self.clock = Clock(system.env)
        system.env.launch(self.recur())

    def recur(self) -> Steps:
        system, spec = self.system, self.spec
        interval, turn = system.draws.of(spec.interval), rank(SHOCK, self.index)
        self.clock.start(interval(), turn)
        while True:
            yield self.clock
            # It restarts first, so that it stops with the other clocks if the system does.
            self.clock.start(interval(), turn)
            if spec.only_intact and system.failed:
                system.note(self, "passes harmlessly")
            elif spec.groups:
                self._strike_units()
            else:
                system.note(self, "strikes")
                system.halt(spec.cause, spec.restore)

    def _strike_units(self) -> None:
        system, spec = self.system, self.spec
        exposed = (unit for g in spec.groups for unit in system.groups[g].running_units())
        hit = [unit for unit in exposed if system.draws.chance(spec.probability)]
        system.note(self, "strikes" if hit else "strikes and hits no unit")
        system.strike(hit, spec.cause)

    def __str__(self) -> str:
        return f"shocks.{self.spec.name}"
