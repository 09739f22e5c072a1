"""Runs compiled loops side by side. How the work is split never changes a digit."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

SHARED_ARCS = 400_000  # a pass over fewer is done before another thread has woken
MOST_THREADS = 8  # memory cannot feed more

Together = Callable[[Sequence[Callable[[], Any]]], list[Any]]


def threads_for(arcs: int) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MOST_THREADS, 1 + arcs // SHARED_ARCS)


@contextmanager
def team(threads: int) -> Iterator[Together]:
    """A function that makes some calls and lists their results. This thread makes the first."""
    if threads == 1:
        yield lambda calls: [call() for call in calls]
        return
    with ThreadPoolExecutor(threads - 1) as pool:

        def together(calls: Sequence[Callable[[], Any]]) -> list[Any]:
            others = [pool.submit(call) for call in calls[1:]]
            return [calls[0](), *(other.result() for other in others)]

        yield together


def shares(pointers: NDArray[np.uint32], begin: int, end: int, count: int) -> list[tuple[int, int]]:
    """These states in runs with about equal numbers of arcs."""
    first, arcs = int(pointers[begin]), int(pointers[end] - pointers[begin])
    marks = np.array([first + arcs * i // count for i in range(1, count)], np.uint32)
    return list(pairwise([begin, *(begin + pointers[begin:end].searchsorted(marks)), end]))
