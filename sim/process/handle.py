"""A user's own processes: the handle that they act through, and what they do to the measures."""

import inspect
import math
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
import simpy

from ...model.errors import InputError, suggest
from ...model.measures import ACTIVITIES, CONDITIONS, Row
from ...model.plan import Plan, SystemPlan
from .clock import Steps
from .crews import Crew
from .system import HALTED, System
from .units import Group


class SystemHandle:
    """What a process sees of one run, and can do to it. docs/own-processes.md has the rules."""

    def __init__(self, system: System, number: int, cause: int) -> None:
        self._system, self._number, self._cause = system, number, cause

    @property
    def env(self) -> simpy.Environment:
        """The run's environment. Its time goes on while the system is suspended or halted."""
        return self._system.env

    @cached_property
    def rng(self) -> np.random.Generator:
        """This process's random numbers in this run. Others would not follow the seed."""
        return self._system.draws.generator(self._number)

    @property
    def up(self) -> bool:
        return self._system.up

    @property
    def condition(self) -> str:
        """One of "up", "down" and "halted"."""
        return CONDITIONS[self._system.condition]

    def running(self, group: str) -> int:
        """How many of the group's units are in their places."""
        return self._group("running", group).running

    def waiting(self, group: str) -> int:
        """How many of the group's units wait as spares."""
        return len(self._group("waiting", group).waiting)

    def failed(self, group: str | None = None) -> int:
        """How many units are failed, in the group or in the whole system."""
        return self._system.failed if group is None else self._group("failed", group).failed

    def activity(self, crew: str) -> str:
        """One of "idle", "working" and "away"."""
        return ACTIVITIES[self._crew("activity", crew).activity]

    def until_down(self) -> simpy.Event:
        """An event to yield. It comes when the system is down or halted: at once if it is now."""
        return self._next_turn() if self.up else self.env.timeout(0)

    def until_up(self) -> simpy.Event:
        """An event to yield. It comes when the system is up: at once if it is now."""
        return self.env.timeout(0) if self.up else self._next_turn()

    def fail(self, group: str, count: int = 1, *, unit: str | None = None) -> int:
        """Fail running units as a partial shock does, and return how many there were to fail.

        They are `count` units picked at random, or the one that runs in the place named `unit`.
        Nothing fails while the system is suspended or halted.
        """
        system, target = self._system, self._group("fail", group)
        if isinstance(count, bool) or not isinstance(count, Integral) or count < 0:
            raise InputError(f"system.fail: count = {count!r} is not a whole number from 0 up.")
        units = list(target.running_units())
        if unit is not None:
            names = [name for kind in target.spec.kinds for name in kind.names]
            _find("fail", f"unit of {group}", unit, names)
            units = [u for u in units if u.kind and u.kind.spec.names[u.place] == unit]
        if system.suspended or system.condition == HALTED:
            return 0
        others = list(range(len(units)))
        picked = [others.pop(system.draws.index(len(others))) for _ in units[:count]]
        system.strike([units[i] for i in sorted(picked)], self._cause)
        return len(picked)

    def set_load(self, group: str, factor: float) -> None:
        """Multiply the group's own load factor by this, until it is set again."""
        system, target = self._system, self._group("set_load", group)
        if not _is_amount(factor) or factor == math.inf:
            raise InputError(f"system.set_load: {factor!r} is not a finite factor from 0 up.")
        system.note(group, f"has its load set to {float(factor):g}")
        system.extra_loads[target.index] = float(factor)
        if system.condition != HALTED:
            target.pace()

    def call_away(self, crew: str, duration: float) -> None:
        """Take the crew off all work for this long. It has no effect on a halted system."""
        target = self._crew("call_away", crew)
        if not _is_amount(duration):
            raise InputError(f"system.call_away: {duration!r} is not a duration from 0 up.")
        if self._system.condition != HALTED:
            self._system.env.note_wait(float(duration))
            target.call_away(float(duration))

    def _next_turn(self) -> simpy.Event:
        self._system.turn = self._system.turn or self.env.event()
        return self._system.turn

    def _group(self, action: str, name: str) -> Group:
        names = [group.name for group in self._system.plan.groups]
        return self._system.groups[_find(action, "group", name, names)]

    def _crew(self, action: str, name: str) -> Crew:
        names = [crew.name for crew in self._system.plan.crews]
        return self._system.crews[_find(action, "crew", name, names)]


Process = Callable[[SystemHandle], Generator[simpy.Event, Any, Any]]


def attach(plan: Plan, processes: Sequence[Process]) -> Plan:
    """Check the processes, and give the plan with a cause of failure for each."""
    for process in processes:
        try:
            inspect.signature(process).bind(None)
        except TypeError as error:
            raise InputError(
                f"{_cause(process)}: it must take one argument, the system ({error}). "
                "Give it any others with functools.partial."
            ) from None
    if processes and not isinstance(plan, SystemPlan):
        raise InputError("processes: a diagram has no units or crews for a process to act on.")
    return replace(plan, causes=tuple(dict.fromkeys([*plan.causes, *map(_cause, processes)])))


def hidden(plan: Plan, row: Row) -> str | None:
    """Why the row cannot be estimated when there are processes, if it cannot."""
    priced = row.measure == "cost_rate" and plan.prices.failure_frequency != 0
    if (priced or row.measure == "failure_frequency") and row.time != math.inf:
        return (
            "at a finite time it needs the hazard of going down, and that of your own processes "
            f"is unknown. Ask for {'cost' if priced else 'failures'}, or for the time inf"
        )
    return None


def start(system: System, processes: Iterable[Process]) -> None:
    """Start the processes in a run of a plan that they are attached to."""
    for number, process in enumerate(processes):
        cause = _cause(process)
        steps = process(SystemHandle(system, number, system.plan.causes.index(cause)))
        if not isinstance(steps, Generator):
            raise InputError(
                f"{cause}: it returned {steps!r}, so it is not a generator function. "
                "A process waits with a line such as `yield system.env.timeout(24)`."
            )
        checked = _checked(steps, cause, system.env)
        checked.__name__ = getattr(steps, "__name__", cause)  # type: ignore[attr-defined]
        system.env.process(checked)


def _checked(steps: Steps, name: str, env: simpy.Environment) -> Steps:
    """The same process, but a yield that SimPy could not wait for is explained."""
    resume, value = steps.send, None
    while True:
        try:
            event: object = resume(value)
        except StopIteration:
            return
        if not (isinstance(event, simpy.Event) and event.env is env):
            raise InputError(
                f"{name}: it yielded {event!r}, which is not an event of system.env. "
                "A process waits with a line such as `yield system.env.timeout(24)`."
            )
        try:
            resume, value = steps.send, (yield event)
        except Exception as error:
            resume, value = steps.throw, error  # type: ignore[assignment]


def _cause(process: object) -> str:
    function = getattr(process, "func", process)  # functools.partial has no name of its own
    return f"processes.{getattr(function, '__name__', type(function).__name__)}"


def _find(action: str, noun: str, name: object, names: list[str]) -> int:
    if not isinstance(name, str) or name not in names:
        raise InputError(f"system.{action}: {name!r} is not a {noun}. {suggest(name, names)}")
    return names.index(name)


def _is_amount(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and float(value) >= 0
