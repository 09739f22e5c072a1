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
from .generator import Array, Generator
from .iteration import iterate
from .tail import Tail, Watch

TOLERANCE = 1e-9
SPAN = 4.0  # the ratio of the last time to the first that one run of steps serves
FEWEST_STEPS = 512  # up to the last time of a run
MOST_STEPS = 2**16
MOST_TERMS = 50_000_000
USUAL_SWEEPS = 200


def implicit_work(process: Process, times: Array, envelope: Envelope) -> float:
    """A guess: chains often settle before the last time."""
    runs = 1 + math.log(times.max() / _first_time(process, times), SPAN)
    return min(runs, 8) * min(_run_work(process.generator, envelope, FEWEST_STEPS))


def step_implicitly(
    process: Process, times: Array, envelope: Envelope, work: float, progress: Progress
) -> Course:
    """As many of the times, all above 0, as this much work reaches."""
    course = Course.unknown(process, times)
    # Long steps blur a cycle away unseen. So the runs climb from short times, and each must
    # agree with the one before about a probe that any movement of the chain disturbs.
    probe = sparse.csr_array(np.linspace(1, 2, len(process.start))[:, None])
    process = replace(process, rewards=sparse.hstack([process.rewards, probe], format="csr"))
    begin = first = _first_time(process, times)
    steps, expected = FEWEST_STEPS, None
    while (pending := np.isnan(course.values[:, 0])).any():
        if work < 0 or steps > MOST_STEPS or terms_needed(steps) * len(process.peaks) > MOST_TERMS:
            break
        work -= min(_run_work(process.generator, envelope, steps))
        fraction = math.log(begin / first) / math.log(SPAN * times.max() / first)
        run = _Run(process, envelope, begin * SPAN, steps, float(times.max()))
        while not (run.complete or (expected is None and run.has_passed(times).all())):
            if not run.advance():
                return course
            progress.advance(TASK, min(1.0, fraction))
        far = pending & run.has_passed(times)
        due = pending & ~far & (times <= begin * SPAN)
        if run.complete:
            edges = run.recover(np.array([begin, begin * SPAN]), slice(-1, None))
            found = run.recover(times[due], slice(-1)) if edges else None
            if (
                not (edges and found)
                or abs(edges.values[0, 0] - (expected or edges.values[0, 0])) > 4 * TOLERANCE
            ):
                steps *= 2
                continue
            course.values[due], course.integrals[due] = found
            expected = edges.values[1, 0]
        if far.any():
            course.values[far], course.integrals[far] = (x[:, :-1] for x in run.later(times[far]))
        begin, steps = begin * SPAN, max(FEWEST_STEPS, steps // 2)
    return course


def _first_time(process: Process, times: Array) -> float:
    """A cycle through n states fades within about n turns, and a run can follow ten turns."""
    earliest = float(times.min())
    return min(earliest, max(10 * earliest / len(process.start), 30 / process.pace))


def _run_work(generator: Generator, envelope: Envelope, steps: int) -> tuple[float, float]:
    """By elimination, and by iteration."""
    count = terms_needed(steps)
    direct = envelope.work / 3 + count * (envelope.entries + 10 * generator.size + 2e4)
    return direct if envelope.fits else math.inf, count * USUAL_SWEEPS * (generator.work + 2e4)


def _stepper(
    generator: Generator, envelope: Envelope, width: float, steps: int
) -> Callable[[Array], Array | None]:
    """One step: where the chain is when an exponential time of mean `width` ends."""
    stopped = Generator(generator.rates, generator.leak + 1 / width)
    by_elimination, by_iteration = _run_work(generator, envelope, steps)
    if by_elimination <= by_iteration:
        factors = Factors.of(stopped, envelope, SILENT)
        return lambda vector: factors.occupation(vector) / width

    def step(vector: Array) -> Array | None:
        mass = vector.sum()
        if not mass:
            return vector
        cycle = iterate(stopped.renewed(vector / mass / width), 1e4 * generator.work, SILENT)
        return None if cycle is None else mass * cycle[:-1] / cycle[-1]

    return step


class _Run:
    """Steps of one width from time 0, enough for the times up to `end`."""

    def __init__(
        self, process: Process, envelope: Envelope, end: float, steps: int, horizon: float
    ) -> None:
        self._process, self._steps, self._width = process, steps, end / steps
        self._step = _stepper(process.generator, envelope, self._width, steps)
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

    def has_passed(self, times: Array) -> Array:
        """Which times depend only on steps in the tail."""
        edge = (7 + math.sqrt(49 + self._look_at)) ** 2 * self._width  # 14 deviations later
        return times > (math.inf if self._tail is None else edge)

    def later(self, times: Array) -> Course:
        assert self._tail is not None
        earned = self._width * np.sum(self._rewards[1 : self._look_at + 1], axis=0)
        return self._tail.course(times, self._look_at, -self._width, earned)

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
