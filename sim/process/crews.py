"""Crews, which work, idle and go on vacation."""

from __future__ import annotations

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import TYPE_CHECKING

from ...model import plan
from ...model.laws import Exponential, Law
from ...model.measures import ACTIVITIES
from .clock import DELAY, VACATION, Clock, Steps, rank

if TYPE_CHECKING:
    from .system import System
    from .units import Unit

IDLE, WORKING, AWAY = (ACTIVITIES.index(name) for name in ("idle", "working", "away"))
STILL = (0.0,)


class Crew:
    def __init__(self, system: System, spec: plan.Crew, index: int) -> None:
        self.system, self.spec, self.index = system, spec, index
        self.queue: list[tuple[int, int, Unit]] = []  # a heap, by priority and then arrival
        self.in_hand: dict[Unit, None] = {}
        self.held = 0
        self.activity, self.speed = IDLE, 0.0
        self.clock = Clock(system.env)
        self._speeds: tuple[float, ...] = STILL
        self._arrivals = count()
        self._stirs_when: Callable[[], bool] | None = None
        self._errand = 0.0  # how long a user's process has just called it away for
        self._errand_ends = self._vacation_ends = 0.0
        self._first_clock: tuple[Law | None, int] | None = None  # see as_at_start
        system.env.launch(self.serve())

    def serve(self) -> Steps:
        vacation = self.spec.vacation
        may_leave = True
        while True:
            if self._errand:
                yield from self._run_errands()
            elif self.needed():
                yield from self._work()
                may_leave = True
            elif vacation and may_leave:
                if vacation.delay is None or (yield self._linger(vacation.delay)):
                    yield from self._take_vacation(vacation)
                    may_leave = vacation.repeat
            else:
                yield self._be(IDLE, STILL, until=self.needed)

    def needed(self) -> bool:
        return self.held >= self.spec.threshold or (self.held > 0 and not self.system.up)

    def _work(self) -> Steps:
        self.system.note(self, "starts work")
        yield self._be(WORKING, self.spec.speeds, until=lambda: not self.held)
        self.system.note(self, "stops work")

    def _linger(self, delay: Law) -> Clock:
        """Wait out the delay before a vacation, unless needed first."""
        self.clock.start(self.system.draws.of(delay)(), rank(DELAY, self.index))
        return self._be(IDLE, STILL, until=self.needed, first_clock=(delay, self.system.env.events))

    def _take_vacation(self, vacation: plan.Vacation) -> Steps:
        system = self.system
        system.note(self, "leaves on vacation")
        length = system.draws.of(vacation.duration)()
        self._vacation_ends = system.env.now + length
        first_clock = None if vacation.delay else (vacation.duration, system.env.events)
        self.clock.start(length, rank(VACATION, self.index))
        while not (yield self._be(AWAY, vacation.speeds, first_clock=first_clock)):
            yield from self._run_errands()
            if self._vacation_ends <= system.env.now:
                return
            self.clock.start(self._vacation_ends - system.env.now, rank(VACATION, self.index))
        system.note(self, "returns from vacation")

    def _run_errands(self) -> Steps:
        while self._errand:
            self.system.note(self, "is called away")
            self.clock.start(self._errand, rank(VACATION, self.index))
            self._errand = 0.0
            yield self._be(AWAY, STILL)
        self.system.note(self, "is no longer called away")

    def _be(
        self,
        activity: int,
        speeds: tuple[float, ...],
        until: Callable[[], bool] | None = None,
        first_clock: tuple[Law | None, int] | None = None,
    ) -> Clock:
        """Take up an activity, which lasts until the clock rings or the condition holds."""
        self.activity, self._speeds = activity, speeds
        self._stirs_when, self._first_clock = until, first_clock
        self._repair()
        return self.clock

    def _repair(self) -> None:
        """Set the speed of the repairs in hand, and take waiting units into free hands."""
        speed = self._speeds[min(self.held, len(self._speeds)) - 1] if self.held else 0.0
        if speed != self.speed:
            self.speed = speed
            for unit in self.in_hand:
                unit.clock.run_at(speed)
        size = self.spec.size
        while speed and self.queue and (size is None or len(self.in_hand) < size):
            unit = heappop(self.queue)[2]
            self.system.note(unit, "is taken in hand by", self)
            self.in_hand[unit] = None
            unit.clock.run_at(speed)

    def review(self) -> None:
        """React to the event that has just happened."""
        if self._stirs_when and self._stirs_when():
            self.clock.cut_short()
        else:
            self._repair()

    def hold(self, unit: Unit, priority: int) -> None:
        heappush(self.queue, (priority, next(self._arrivals), unit))
        self.held += 1

    def release(self, unit: Unit) -> None:
        del self.in_hand[unit]
        self.held -= 1

    def call_away(self, duration: float) -> None:
        ends = self.system.env.now + duration
        if ends > max(self._errand_ends, self.system.env.now):
            self._errand, self._errand_ends = duration, ends
            self.clock.cut_short()

    def as_at_start(self) -> bool:
        """Whether a crew that holds nothing has the same future as it had at time 0."""
        if self._first_clock is None:
            return self.spec.vacation is None
        law, started_in = self._first_clock
        return law is None or isinstance(law, Exponential) or started_in == self.system.env.events

    def __str__(self) -> str:
        return self.spec.name
