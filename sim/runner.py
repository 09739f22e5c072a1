"""Hands out runs, and adds up their sums in order."""

import signal
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model.errors import RefusedError
from ..model.measures import Row
from ..model.progress import Progress
from .checkpoint import Checkpoint, Standing
from .options import Options
from .sampler import TRIAL_RUNS, Edges, Effort, Findings, Sampler, locate
from .stopping import runs_wanted
from .workers import Outcome, Workers

GROWTH = 16  # the most that one round multiplies the runs by
LONG_SECONDS = 3600  # of one core: the user is told of more work than this
SETTLING_SECONDS = 1.0
MOST_SUMS = 2**27  # floats in one job: a gigabyte


@dataclass
class Job:
    """One sampler's way to its rows. It goes in rounds, whose sizes depend on the sums alone."""

    sampler: Sampler
    options: Options
    effort: Effort
    standing: Standing = field(default_factory=Standing)
    refused: dict[Row, str] = field(default_factory=dict)
    alive: bool = True
    sent: int = 0  # runs handed out
    run_seconds: float | None = None

    def __post_init__(self) -> None:
        self._begin()

    @property
    def is_open(self) -> bool:
        return self.standing.done < self.standing.goal

    def resume(self, standing: Standing) -> None:
        for reached in standing.setbacks:
            self._retry(reached)
        self.standing, self.sent = standing, standing.done

    def next_edges(self, seconds: float, shares: int) -> Edges:
        """The next slices, enough for about this long. They never wrap round the blocks.

        Tasks shrink towards the end of a round, so that all workers finish it together.
        """
        most = seconds / self.run_seconds if self.run_seconds else 1
        wanted = self.sent + min(most, max(most / 8, (self.standing.target - self.sent) / shares))
        edges, blocks = [self.sent], self.sampler.blocks
        while True:
            block, end = locate(edges[-1], blocks)
            edges.append(min(end, self.standing.target))
            if edges[-1] >= min(wanted, self.standing.target) or block == blocks - 1:
                self.sent = edges[-1]
                return np.array(edges)

    def take(self, edges: Edges, outcome: Outcome) -> None:
        if outcome.reached is not None:
            self._retry(outcome.reached)
            return
        standing, blocks = self.standing, self.sampler.blocks
        first = locate(int(edges[0]), blocks)[0]
        for name, part in {**outcome.sums, "runs": np.diff(edges)}.items():
            if name not in standing.sums:
                if (
                    name.startswith("state ")
                    and len(standing.sums) * blocks * part[0].size > MOST_SUMS
                ):
                    raise RefusedError(
                        f"The runs have met {len(standing.sums):,} states, too many to tally. "
                        "Name those that you want, as state[LABEL], or ask for fewer times."
                    )
                standing.sums[name] = np.zeros((blocks, *part.shape[1:]))
            standing.sums[name][first : first + len(part)] += part
        standing.done = int(edges[-1])
        self.run_seconds = max(outcome.seconds / (edges[-1] - edges[0]), 1e-9)
        if standing.done < standing.target:
            return
        if self.sampler.adequate(standing.sums):
            wanted = runs_wanted(self.sampler, standing.sums, self.options, self.effort)
            standing.goal = max(wanted, standing.done)
            standing.target = min(standing.goal, GROWTH * standing.done)
        else:
            self._retry(None)

    def findings(self) -> Findings:
        found = Findings(refused=dict(self.refused))
        if self.alive and self.standing.done:
            found.update(self.sampler.estimate(self.standing.sums))
        elif self.alive:
            found.refused |= dict.fromkeys(self.sampler.rows, "the job was stopped before any run")
        return found

    def _begin(self) -> None:
        first = min(TRIAL_RUNS, self.options.runs or TRIAL_RUNS) * self.alive
        self.standing = Standing(self.standing.setbacks, target=first, goal=first)
        self.sent, self.run_seconds = 0, None

    def _retry(self, reached: float | None) -> None:
        successor, reason = self.sampler.retry(reached)
        kept = set(successor.rows if successor else ())
        self.refused |= {row: reason for row in self.sampler.rows if row not in kept}
        self.sampler, self.alive = successor or self.sampler, successor is not None
        self.standing.setbacks.append(reached)
        self._begin()


def run_jobs(
    jobs: Sequence[Job], workers: Workers, progress: Progress, checkpoint: Checkpoint | None
) -> bool:
    """Carry the jobs on side by side. It returns False if Ctrl-C came first."""
    flying: deque[tuple[Job, Standing, Edges, Any]] = deque()
    warned, settled = False, time.monotonic() + SETTLING_SECONDS
    try:
        while True:
            appetite = workers.appetite(_seconds_left(jobs))
            while len(flying) < appetite and (job := _neediest(jobs)):
                edges = job.next_edges(workers.task_seconds, appetite)
                flying.append((job, job.standing, edges, workers.submit(job.sampler, edges)))
            if not flying:
                progress.advance("Simulating", 1.0)
                return True
            job, standing, edges, task = flying[0]
            if job.standing is not standing:  # the job has started afresh since
                workers.cancel(flying.popleft()[-1])
            elif outcome := workers.result(task):
                flying.popleft()
                with _uninterrupted():
                    job.take(edges, outcome)
            # The first tasks are no guide to the pace: they are short, or wait for the compiler.
            if any(job.standing.done <= TRIAL_RUNS for job in jobs if job.is_open):
                settled = time.monotonic() + SETTLING_SECONDS
            if (
                time.monotonic() > settled
                and not warned
                and (left := _seconds_left(jobs)) > LONG_SECONDS
            ):
                warned = True
                progress.announce(
                    f"This needs about {left / 3600:,.0f} more core-hours. "
                    "Ctrl-C gives the estimates so far."
                )
            progress.advance("Simulating", _fraction(jobs))
            if checkpoint and checkpoint.is_due():
                checkpoint.keep([job.standing for job in jobs], progress)
    except KeyboardInterrupt:
        return False
    finally:
        with _uninterrupted():
            for *_, task in flying:
                workers.cancel(task)
            if checkpoint:
                checkpoint.keep([job.standing for job in jobs], progress)


def _neediest(jobs: Sequence[Job]) -> Job | None:
    ready = [job for job in jobs if job.sent < job.standing.target]
    return min(
        ready, key=lambda job: job.sent / job.standing.goal * (job.sent > TRIAL_RUNS), default=None
    )


def _seconds_left(jobs: Sequence[Job]) -> float:
    return sum((job.standing.goal - job.standing.done) * (job.run_seconds or 0) for job in jobs)


def _fraction(jobs: Sequence[Job]) -> float | None:
    if any(job.is_open and job.standing.goal <= TRIAL_RUNS for job in jobs):
        return None
    return min((job.standing.done / job.standing.goal for job in jobs if job.alive), default=1.0)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back, so that sums are never left half added."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return
    held: list[Any] = []
    signal.signal(signal.SIGINT, lambda *call: held.append(call))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if held:
        previous(*held[0])
