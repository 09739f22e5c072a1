"""Rewards at times and their integrals, by whichever method costs least."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...model.progress import Progress
from .chebyshev import expand, expansion_pays
from .course import Course, Process
from .generator import Array
from .implicit import Implicit
from .longrun import classify
from .squaring import square, squaring_work
from .uniformisation import MOST_STEPS, steps_needed, uniformise

QUICK = 5e7  # work that is not worth trying to save
FEW_STEPS = 3000
MOST_WORK = 2e11
GROWTH = 8

Method = Callable[[Array], Course]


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


def _methods(process: Process, times: Array, progress: Progress) -> Iterator[Method]:
    """What to try, in order. Each is given the times that the ones before did not reach."""
    steps = steps_needed(process, times)
    uniform, dense = steps * process.generator.work, squaring_work(process, times)
    if dense <= QUICK:
        yield partial(square, process, progress=progress)
    if uniform > QUICK and expansion_pays(process, times):
        yield partial(expand, process, progress=progress)
    if steps <= FEW_STEPS and uniform <= dense:
        yield partial(uniformise, process, work=math.inf, progress=progress)
    reached, _ = classify(process.generator, process.start)
    generator = process.generator.within(reached)
    process = Process(generator, process.start[reached], process.rewards[reached])
    implicit = Implicit(process)
    if steps > MOST_STEPS:
        uniform = math.inf
    # Uniformisation may settle early, and implicit steps may have to be halved. Neither can be
    # foreseen, so they take turns with a growing allowance.
    work = min(uniform, dense, implicit.work(times), MOST_WORK)
    while True:
        if uniform <= work:
            yield partial(uniformise, process, work=math.inf, progress=progress)
        yield partial(uniformise, process, work=work / GROWTH, progress=progress)
        if dense <= work:
            yield partial(square, process, progress=progress)
        yield partial(implicit.course, work=min(2 * work, MOST_WORK), progress=progress)
        if work == MOST_WORK:
            return
        work = min(GROWTH * work, MOST_WORK)
