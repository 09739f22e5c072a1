"""Plays runs of the process model, and writes the log that the estimators read."""

import math
import time
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ...model.laws import Exponential
from ...model.plan import DiagramPlan, Plan, SystemPlan
from .. import simulator as log
from ..simulator import Chunk, Experiment, Log
from .diagram import Diagram
from .draws import Draws
from .handle import Process, attach, start
from .hazard import threats
from .system import HALTED, UP, Notes, System

EVENTS_A_STRETCH = 64  # between looks at the wall clock
SECONDS_A_PIECE = 0.03
PILOT_RUNS, WAITS_A_WARM_UP = 8, 4


class ProcessModel:
    """The SimPy engine, as a simulator.Simulator."""

    def __init__(self, plan: Plan, processes: Sequence[Process] = ()) -> None:
        self.plan = attach(plan, processes)
        self.processes = tuple(processes)
        self._memoryless = isinstance(plan, SystemPlan) and log.renews_intact(plan)

    @contextmanager
    def begin(self, draws: Draws, notes: Notes | None = None) -> Iterator[System | Diagram]:
        """The system at time 0."""
        if isinstance(self.plan, DiagramPlan):
            yield Diagram(self.plan, draws, notes)
            return
        system = System(self.plan, draws, notes)
        start(system, self.processes)
        try:
            yield system
        finally:
            # A process's `finally` clause runs when it is collected, and must then do nothing.
            system.condition, system.notes = HALTED, None

    def warm_up(self, least: float, most_events: int) -> float:
        """A warm-up that outlasts the waits of the user's processes, which no plan shows."""
        for index in range(PILOT_RUNS):
            with self.begin(Draws(0, index)) as system:
                env = system.env
                while env.events < most_events // PILOT_RUNS and not system.ended:
                    if env.next_time() > least:
                        break
                    env.advance()
                    least = max(least, WAITS_A_WARM_UP * env.longest_wait)
        return min(least, 1e100)

    def run(self, chunk: Chunk) -> Iterator[Log]:
        book = _Logbook(chunk.experiment)
        due = time.monotonic() + SECONDS_A_PIECE
        for index in range(chunk.first, chunk.first + chunk.count):
            with self.begin(Draws(chunk.seed, chunk.experiment.stream, index)) as system:
                book.open(system)
                ended = False
                while not ended:
                    ended = self._play(system, chunk.experiment, book)
                    if time.monotonic() > due:
                        yield book.tear_off()
                        due = time.monotonic() + SECONDS_A_PIECE
        yield book.tear_off()

    def _play(self, system: System | Diagram, experiment: Experiment, book: "_Logbook") -> bool:
        """Play a stretch of a run, and say whether the run has ended."""
        env, until, horizon = system.env, experiment.until, experiment.horizon
        last = math.inf if until == log.RENEWAL else horizon
        # A user's process has a memory of its own, which not even a restore clears.
        may_renew = until == log.RENEWAL and not self.processes
        detailed = experiment.watch != log.CONDITION
        due, calm = env.next_time(), -1.0  # before `calm` there is no probe and no ending
        for _ in range(min(EVENTS_A_STRETCH, experiment.most_events - env.events)):
            if due >= calm:
                if due == math.inf or (self.processes and system.ended):
                    return book.close(log.SETTLED, env.now)
                if due > book.next_probe:
                    book.probe(before=due)
                if due > last:
                    return book.close(log.HORIZON, horizon)
                if not self.processes:
                    calm = min(book.next_probe, last)
            condition, now, due = system.condition, due, env.advance()
            if detailed or system.condition != condition:
                went_down = condition == UP and system.condition != UP
                book.write(log.CHANGE, system.cause if went_down else -1)
                if went_down and until == log.FAILURE:
                    return book.close(log.FAILURE, now)
            if may_renew and now >= horizon and system.as_at_start(self._memoryless):
                return book.close(log.RENEWAL, now)
        return env.events >= experiment.most_events and book.close(log.EXHAUSTED, env.now)


class _Logbook:
    def __init__(self, experiment: Experiment) -> None:
        self._watch, self._probes = experiment.watch, (*experiment.probes, math.inf)
        self._records: list[tuple[float, ...]] = []  # with the fields of RECORD, in order
        self._states: list[list[int]] = []

    def open(self, system: System | Diagram) -> None:
        self._system, self._width = system, len(system.state())
        self._probed, self.next_probe = 0, self._probes[0]
        self.write(log.START, -1)

    def write(self, kind: int, cause: int) -> None:
        system = self._system
        failed, margin, busy, away = system.levels()
        self._add((system.env.now, 0, 0, cause, failed, margin, kind, system.condition, busy, away))

    def probe(self, before: float) -> None:
        """Write the hazard of going down at the probes from the last event to the next."""
        first, self._probed = self._probed, bisect_left(self._probes, before)
        self.next_probe = self._probes[self._probed]
        found = threats(self._system)
        steady = sum(t.weight * t.law.rate for t in found if isinstance(t.law, Exponential))
        ageing = [t for t in found if not isinstance(t.law, Exponential)]
        times = np.array(self._probes[first : self._probed if ageing else first + 1])
        since = times - self._system.env.now
        hazards = np.full(len(times), steady, dtype=np.float64)
        for threat in ageing:
            hazards += threat.weight * threat.law.hazard(threat.age + threat.ageing * since)
        for moment, hazard in zip(times.tolist(), hazards.tolist(), strict=True):
            self._add((moment, hazard, 0, -1, 0, 0, log.PROBE, 0, 0, 0))

    def close(self, kind: int, moment: float) -> bool:
        self._add((moment, 0, self._system.env.events, -1, 0, 0, kind, 0, 0, 0))
        return True

    def tear_off(self) -> Log:
        """What has been written since the last piece."""
        states = np.array(self._states, np.int32).reshape(-1, self._width)
        piece = Log(np.array(self._records, log.RECORD), states)
        self._records, self._states = [], []
        return piece

    def _add(self, record: tuple[float, ...]) -> None:
        self._records.append(record)
        if self._watch == log.STATES:
            self._states.append(self._system.state())
