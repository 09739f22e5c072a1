"""Who does the runs on this machine: threads for the kernel, and processes for SimPy."""

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

from .sampler import Bench, Edges, Exhausted, Sampler, Sums

POLL_SECONDS = 0.1
WORTH_PROCESSES = 4.0  # seconds of work left, since a process takes one or two to start


class Outcome(NamedTuple):
    sums: Sums
    reached: float | None  # the time at which a run was exhausted, if one was
    seconds: float


class Workers(Protocol):
    task_seconds: float  # how long a task should take

    def appetite(self, seconds_left: float) -> int:
        """How many tasks should be under way, with about this much work to go."""

    def submit(self, sampler: Sampler, edges: Edges) -> Any: ...

    def result(self, task: Any) -> Outcome | None:
        """The task's outcome, or None if it does not come within a moment."""

    def cancel(self, task: Any) -> None: ...

    def close(self) -> None: ...


def perform(
    bench: Bench, sampler: Sampler, edges: Edges, stop: threading.Event | None = None
) -> Outcome:
    start = time.perf_counter()
    try:
        sums = sampler.tally(bench, edges, stop or threading.Event())
    except Exhausted as exhausted:
        return Outcome({}, float(exhausted.args[0]), 0.0)
    return Outcome(sums, None, time.perf_counter() - start)


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Task(NamedTuple):
    sampler: Sampler
    edges: Edges
    stop: threading.Event
    future: Future[Outcome]


class LocalWorkers:
    """The threads are daemons, so that one that is compiling does not hold up an exit."""

    task_seconds = 0.05

    def __init__(self, bench: Bench, count: int | None) -> None:
        self._bench = bench
        self._count = count or core_count()
        self._tasks: queue.SimpleQueue[_Task | None] = queue.SimpleQueue()
        self._children: list[subprocess.Popen[bytes]] = []
        self._threads = 0
        for _ in range(self._count if bench.engine == "fast" else 1):
            self._start(self._work_here)

    def appetite(self, seconds_left: float) -> int:
        if self._threads < self._count and seconds_left > WORTH_PROCESSES:
            self._add_processes()
        return 3 * self._threads

    def submit(self, sampler: Sampler, edges: Edges) -> _Task:
        task = _Task(sampler, edges, threading.Event(), Future())
        self._tasks.put(task)
        return task

    def result(self, task: _Task) -> Outcome | None:
        try:
            task.future.exception(POLL_SECONDS)
        except TimeoutError:
            return None
        return task.future.result()

    def cancel(self, task: _Task) -> None:
        task.stop.set()

    def close(self) -> None:
        for _ in range(self._threads):
            self._tasks.put(None)
        for child in self._children:
            child.kill()
            child.wait()

    def _start(self, work: Callable[..., None], *arguments: Any) -> None:
        self._threads += 1
        threading.Thread(target=work, args=arguments, daemon=True).start()

    def _work_here(self) -> None:
        while task := self._tasks.get():
            self._do_here(task)

    def _do_here(self, task: _Task) -> None:
        if task.stop.is_set():
            return
        try:
            task.future.set_result(perform(self._bench, task.sampler, task.edges, task.stop))
        except BaseException as error:
            task.future.set_exception(error)

    def _add_processes(self) -> None:
        """multiprocessing would either fork these threads or run the user's script again."""
        try:
            greeting = pickle.dumps(sys.path) + pickle.dumps(self._bench)
            script = "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
            while self._threads < self._count:
                child = subprocess.Popen(
                    [sys.executable, "-Pc", f"{script}import {__name__} as w; w.serve()"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,  # Ctrl-C is for the parent alone
                )
                self._children.append(child)
                self._start(self._work_through, child, greeting)
        except (pickle.PickleError, AttributeError, TypeError, OSError):
            self._count = self._threads  # such as a process that is a closure

    def _work_through(self, child: subprocess.Popen[bytes], greeting: bytes) -> None:
        """Pass tasks to a child until it fails. The task is then done here, errors and all."""
        assert child.stdin and child.stdout
        task = None
        with suppress(EOFError, OSError, pickle.PickleError), child.stdin, child.stdout:
            child.stdin.write(greeting)
            child.stdin.flush()
            pickle.load(child.stdout)
            while task := self._tasks.get():
                if not task.stop.is_set():
                    pickle.dump((task.sampler, task.edges), child.stdin)
                    child.stdin.flush()
                    task.future.set_result(pickle.load(child.stdout))
        if task:
            self._do_here(task)


def serve() -> None:
    """A child's whole life. It ends when its parent's pipe closes."""
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a user's process prints must not get among the replies
    bench = pickle.load(requests)
    reply = None
    while True:
        pickle.dump(reply, replies)
        replies.flush()
        reply = perform(bench, *pickle.load(requests))
