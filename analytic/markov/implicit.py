"""Transient values of a chain that is both large and stiff, by implicit steps of any length.

k implicit steps give, with no subtraction, the distribution after k exponential times, as in the
Post-Widder formula. The rewards at fixed times are recovered from neighbouring steps, which are
halved until the error of that recovery is small.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...model.progress import SILENT, Progress
from .course import TASK, Course, Process
from .deblurring import deblur, terms_needed
from .elimination import Factors
from .envelope import Envelope
from .generator import Array, Generator, Mask
from .iteration import iterate
from .tail import Tail, Watch

TOLERANCE = 1e-9
SPAN = 4.0  # the ratio of the last time to the first that one run of steps serves
FEWEST_STEPS = 512  # up to the last time of a run
MOST_STEPS = 2**16
MOST_TERMS = 20_000_000
USUAL_SWEEPS = 200

Step = Callable[[Array], Array | None]


class Implicit:
    """The method for one process, every state of which can be reached."""

    def __init__(self, process: Process) -> None:
        # Long steps blur a cycle away unseen. So the runs climb from short times, and each must
        # agree with the one before about a probe that any movement of the chain disturbs.
        probe = sparse.csr_array(np.linspace(1, 2, len(process.start))[:, None])
        self._asked = process
        self._process = replace(process, rewards=sparse.hstack([process.rewards, probe], "csr"))
        self._envelope = Envelope.of(process.generator)
        self._turns = _lasting_turns(process)

    def work(self, times: Array) -> float:
        """A guess, since chains often settle before the last time."""
        runs = math.log(times.max() / self._first_time(times), SPAN)
        return min(runs, 6) * min(self._run_work(FEWEST_STEPS))

    def course(self, times: Array, work: float, progress: Progress) -> Course:
        """As many of the times, all above 0, as this much work reaches."""
        course, last = Course.unknown(self._asked, times), float(times.max())
        begin = first = self._first_time(times)
        steps, probe = FEWEST_STEPS, None
        while (pending := np.isnan(course.values[:, 0])).any():
            work -= min(self._run_work(steps))
            if work < 0 or steps > MOST_STEPS or steps * len(self._process.peaks) > MOST_TERMS:
                break
            end = min(begin * SPAN, last)
            run = _Run(self._process, self._stepper(end / steps, steps), end, steps, last)
            while not (run.complete or (probe is None and run.has_passed(times).all())):
                if not run.advance():
                    return course
                progress.advance(TASK, math.log(begin / first) / math.log(last / first))
            far = pending & run.has_passed(times)
            if run.complete:
                due = pending & ~far & (times <= end)
                at_end = run.probe(begin, end, probe)
                if at_end is None or not (found := run.recover(times[due], slice(-1))):
                    steps *= 2
                    continue
                (course.values[due], course.integrals[due]), probe = found, at_end
            if far.any():
                course.values[far], course.integrals[far] = run.later(times[far])
            begin, steps = end, max(FEWEST_STEPS, steps // 2)
        return course

    def _first_time(self, times: Array) -> float:
        """Early enough that a run, which can follow ten turns, sees any cycle that lasts."""
        earliest = float(times.min())
        return min(earliest / SPAN, max(10 * earliest / self._turns, 30 / self._process.pace))

    def _run_work(self, steps: int) -> tuple[float, float]:
        """By elimination, and by iteration."""
        generator, envelope, count = self._process.generator, self._envelope, terms_needed(steps)
        direct = envelope.work / 4 + count * (envelope.entries + 6 * generator.size + 2e4)
        iterated = count * USUAL_SWEEPS * (generator.work + 2e4)
        return direct if envelope.fits else math.inf, iterated

    def _stepper(self, width: float, steps: int) -> Step:
        """One step: where the chain is when an exponential time of mean `width` ends."""
        generator = self._process.generator
        stopped = Generator(generator.rates, generator.leak + 1 / width)
        by_elimination, by_iteration = self._run_work(steps)
        if by_elimination <= by_iteration:
            factors = Factors.of(stopped, self._envelope, SILENT)
            return lambda vector: factors.occupation(vector) / width

        def step(vector: Array) -> Array | None:
            mass = vector.sum()
            if not mass:
                return vector
            work, guess = 1e4 * (generator.work + 2e4), np.append(vector / mass, 1.0)
            cycle = iterate(stopped.renewed(vector / mass / width), work, SILENT, 1e-12, guess)
            return None if cycle is None else mass * cycle[:-1] / cycle[-1]

        return step


def _lasting_turns(process: Process) -> int:
    """How many turns a cycle may keep its rhythm: about as many as it has steps.

    Steps are counted along the ways from the start that take fewest tries, so that a rare shortcut
    hides no long cycle.
    """
    from scipy.sparse.csgraph import dijkstra

    generator = process.generator
    rates = generator.rates
    if (rates + rates.T).nnz <= 2 * (generator.size - 1):
        return 1  # a tree, such as a birth-death chain, has no cycle
    tries = rates.copy()
    tries.data = np.minimum(generator.outflow[rates.indices] / rates.data, generator.size)
    starts = np.flatnonzero(process.start)
    _, before, _ = dijkstra(tries, indices=starts, return_predecessors=True, min_only=True)
    steps = (before >= 0).astype(int)
    before = np.where(before >= 0, before, np.arange(generator.size))
    while steps[before].any():
        steps, before = steps + steps[before], before[before]
    return max(1, 4 * int(steps.max()))


class _Run:
    """Steps of one width from time 0, enough for the times up to `end`."""

    def __init__(
        self, process: Process, step: Step, end: float, steps: int, horizon: float
    ) -> None:
        self._process, self._steps, self._width = process, steps, end / steps
        self._step = step
        self._observe = process.rewards.T.tocsr()
        self._watch = Watch(process, horizon, SILENT)
        self._vector = process.start
        self._rewards = [self._observe @ process.start]
        self._tail: Tail | None = None
        self._look_at = 2  # once there is a tail, the step where it began

    @property
    def complete(self) -> bool:
        return len(self._rewards) >= terms_needed(self._steps)

    def advance(self) -> bool:
        """Take a few steps. False if an iteration failed."""
        for _ in range(4):
            vector = self._step(self._vector)
            if vector is None:
                return False
            self._vector = vector
            self._rewards.append(self._observe @ vector)
        if self._tail is None and len(self._rewards) > 1.3 * self._look_at:
            self._look_at, self._tail = len(self._rewards) - 1, self._watch.look(self._vector)
        return True

    def has_passed(self, times: Array) -> Mask:
        """Which times depend only on steps in the tail."""
        edge = (7 + math.sqrt(49 + self._look_at)) ** 2 * self._width  # 14 deviations later
        return times > (math.inf if self._tail is None else edge)

    def later(self, times: Array) -> Course:
        assert self._tail is not None
        earned = self._width * np.sum(self._rewards[1 : self._look_at + 1], axis=0)
        values, integrals = self._tail.course(times, self._look_at, -self._width, earned)
        return Course(values[:, :-1], integrals[:, :-1])

    def probe(self, begin: float, end: float, expected: float | None) -> float | None:
        """The probe at the end, if it is sure, and at the beginning was as expected."""
        found = self.recover(np.array([begin, end]), slice(-1, None))
        if not found or (
            expected is not None and abs(found.values[0, 0] - expected) > 4 * TOLERANCE
        ):
            return None
        return float(found.values[1, 0])

    def recover(self, times: Array, columns: slice) -> Course | None:
        """The course at these times, unless the steps are too long for it."""
        rewards, peaks = np.array(self._rewards)[:, columns], self._process.peaks[columns]
        earned = np.vstack([0 * peaks, np.cumsum(rewards[1:], axis=0)])
        sequence, steps = np.hstack([rewards, earned]), times / self._width
        values, errors = deblur(sequence, np.tile(peaks, 2), steps, self._steps)
        if not (errors <= TOLERANCE * values + 1e-110 * np.tile(peaks, 2)).all():
            return None
        values, integrals = np.hsplit(np.maximum(values, 0.0), 2)
        return Course(values, integrals * self._width)
