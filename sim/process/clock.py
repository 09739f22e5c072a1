"""Clocks that can be slowed, stopped and restarted, and the SimPy environment that rings them."""

import math
from collections.abc import Generator
from heapq import heapify, heappop, heappush
from typing import Any, NoReturn

import simpy
from simpy.events import NORMAL, EventPriority

from ...model.errors import InputError

Steps = Generator[simpy.Event, Any, None]

# Clocks that ring at the same instant go in this order.
RESTORE, REPAIR, VACATION, DELAY, LIFE, SPARE_LIFE, SHOCK = range(1, 8)

MOST_WAITS = 100_000  # that a user's processes may begin at one instant


def rank(sort: int, owner: int = 0, part: int = 0) -> float:
    """A clock's turn within an instant, as a SimPy priority.

    It lies between URGENT and NORMAL, so a user's timeouts come after the model's clocks.
    """
    return (sort + (owner + part / 2**24) / 2**24) / 8


class Calendar(simpy.Environment):
    """An environment that also holds Clocks, which unlike timeouts can be withdrawn."""

    def __init__(self) -> None:
        super().__init__(0.0)
        self.events = 0
        self.longest_wait = 0.0  # of a user's processes
        self._crowded = 64
        self._instant, self._waits = 0.0, 0

    def launch(self, steps: Steps) -> None:
        """Start a process of the model, and run it to its first wait."""
        self.process(steps)
        self.step()

    def next_time(self) -> float:
        """When the next event is due, or inf."""
        queue = self._queue
        while queue:
            due, _, ticket, event = queue[0]
            if type(event) is not Clock or event.ticket == ticket:
                return due
            heappop(queue)
        return math.inf

    def advance(self) -> float:
        """Process the event that next_time has just found, and say when the next is due."""
        self.events += 1
        queue = self._queue
        clock = queue[0][3]
        if type(clock) is Clock:
            self._now = heappop(queue)[0]
            clock.speed = 0.0
            clock.callbacks.pop()(clock)
        else:
            self.step()
        if len(queue) > self._crowded:
            self._sweep()
        elif queue:  # the usual case, where a call would cost more than its answer
            due, _, ticket, event = queue[0]
            if type(event) is Clock and event.ticket == ticket:
                return due
        return self.next_time()

    def _sweep(self) -> None:
        """Drop withdrawn clocks. Those due in the far future would pile up over a long run."""
        queue = self._queue
        queue[:] = [e for e in queue if type(e[3]) is not Clock or e[3].ticket == e[2]]
        heapify(queue)
        self._crowded = 2 * len(queue) + 64

    def withdraw_clocks(self) -> None:
        self._queue[:] = [entry for entry in self._queue if type(entry[3]) is not Clock]
        heapify(self._queue)

    def peek(self) -> float:
        return self.next_time()

    def schedule(
        self, event: simpy.Event, priority: EventPriority = NORMAL, delay: float = 0
    ) -> None:
        if not delay >= 0:
            raise InputError(f"processes: {delay!r} is not a time to wait. Give one from 0 up.")
        # SimPy would raise a copy of a process's error later, by when the run may be over.
        crashed = isinstance(event, simpy.Process) and not event.ok
        if crashed and not event.callbacks:
            raise event._value
        if priority == NORMAL:
            self.note_wait(delay)
        heappush(self._queue, (self._now + delay, priority, next(self._eid), event))

    def note_wait(self, delay: float) -> None:
        if self.longest_wait < delay < math.inf:
            self.longest_wait = delay
        if self._now != self._instant:
            self._instant, self._waits = self._now, 0
        self._waits += 1
        if self._waits > MOST_WAITS:
            raise InputError(
                f"processes: one is in a loop in which no time passes, at time {self._now:g}. "
                "Each round must yield something that takes time: a timeout needs its `yield`, "
                "and until_down() comes at once while the system is down."
            )

    def run(self, until: object = None) -> NoReturn:
        raise InputError("processes: kofn runs system.env itself. Yield an event to wait for it.")


class Clock(simpy.Event):
    """Counts down work at a speed that may change. One process yields it, again and again.

    The yield gives True when the clock rings, and False when it is cut short.
    """

    env: Calendar

    def __init__(self, env: Calendar) -> None:
        self.env = env
        self.callbacks = []
        self._ok = self._value = True
        self.ticket = -1  # of its entry in the calendar; an entry with another is withdrawn
        self.speed = self._done = self._since = self._rank = 0.0
        self._left = self._due = math.inf

    def start(self, work: float, rank: float, speed: float = 1.0, done: float = 0.0) -> "Clock":
        env = self.env
        self._left, self._rank, self._done = work, rank, done
        self.speed = speed
        self._since = now = env._now
        self._due = due = now + work / speed if speed else math.inf
        if due < math.inf:
            self.ticket = ticket = next(env._eid)
            heappush(env._queue, (due, rank, ticket, self))  # type: ignore[misc]
        else:
            self.ticket = -1
        return self

    def run_at(self, speed: float) -> None:
        """Change speed, and keep the work done."""
        if speed != self.speed:
            now = self.env._now
            # What is left is reckoned from the due time, so that clocks due together stay so.
            left = (
                (self._due - now) * self.speed if self.speed and now > self._since else self._left
            )
            self.start(left, self._rank, speed, self.done)

    def stop(self) -> "Clock":
        self.ticket, self.speed, self._left = -1, 0.0, math.inf
        return self

    def cut_short(self) -> None:
        """Stop, and resume the waiting process now, within the event that is being settled."""
        self.stop()
        caller = self.env.active_process
        self._value = False
        self.callbacks.pop()(self)
        self._value = True
        self.env._active_proc = caller

    @property
    def done(self) -> float:
        """The work done so far. For a life, that is the age."""
        return self._done + (self.env._now - self._since) * self.speed
