"""Rewards at times and their integrals, by whichever method costs least."""

from collections.abc import Callable, Iterator

import numpy as np

from ...model.progress import Progress
from .chebyshev import expand, expansion_pays
from .course import Course, Process
from .envelope import Envelope
from .generator import Array
from .implicit import implicit_work, step_implicitly
from .longrun import classify
from .squaring import square, squaring_work
from .uniformisation import steps_needed, uniformise

QUICK = 5e7  # work that is not worth trying to save
FEW_STEPS = 3000
MOST_WORK = 6e11
HOPEFUL_WORK = 6e10  # spent in case the chain settles, when no method could otherwise finish


def evolve(process: Process, times: Array, progress: Progress) -> Course:
    """The course at finite times. Those that no method reaches within the work limit are nan."""
    course = Course.unknown(process, times)
    course.values[times == 0], course.integrals[times == 0] = process.start @ process.rewards, 0.0
    if times.any():
        for method in _methods(process, times[times > 0], progress):
            pending = np.isnan(course.values[:, 0])
            course.values[pending], course.integrals[pending] = method(times[pending])
            if not np.isnan(course.values[:, 0]).any():
                break
    return course


def _methods(
    process: Process, times: Array, progress: Progress
) -> Iterator[Callable[[Array], Course]]:
    def uniformly(work: float) -> Callable[[Array], Course]:
        return lambda times: uniformise(process, times, work, progress)

    steps = steps_needed(process, times)
    uniform, dense = steps * process.generator.work, squaring_work(process, times)
    if dense <= QUICK:
        yield lambda times: square(process, times, progress)
    if QUICK < uniform and expansion_pays(process, times):
        yield lambda times: expand(process, times, progress)
    if steps <= FEW_STEPS:
        yield uniformly(np.inf)
    reached, _ = classify(process.generator, process.start)
    process = Process(
        process.generator.within(reached), process.start[reached], process.rewards[reached]
    )
    envelope = Envelope.of(process.generator)
    implicit = implicit_work(process, times, envelope)
    other = min(dense, implicit)
    if uniform <= min(other, MOST_WORK):
        yield uniformly(MOST_WORK)
    else:  # it may settle early, or stay among few states
        yield uniformly(min(other / 2, HOPEFUL_WORK))
    if implicit < min(dense, MOST_WORK):
        work = min(dense, uniform, MOST_WORK)
        yield lambda times: step_implicitly(process, times, envelope, work, progress)
    if dense < uniform and dense <= MOST_WORK:
        yield lambda times: square(process, times, progress)
    if other < uniform <= MOST_WORK:
        yield uniformly(MOST_WORK)
