"""Solving many plans: here while that is quick, and otherwise on all cores or on a cluster."""

import signal
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack
from typing import Any

from ... import analytic, sim
from ...model.errors import RefusedError, SolverError
from ...model.measures import Row
from ...model.plan import Plan
from ...model.progress import SILENT, Progress

WORTH_PROCESSES = 4.0  # seconds of work left, since a process takes one or two to start
TASK_SECONDS = 0.2


class Solvers:
    """Small chains are solved in Python, so threads would only take turns."""

    def __init__(self, method: str, max_states: int, options: sim.Options, life: ExitStack) -> None:
        self._how = method, max_states
        self._workers, self._life = options.workers or sim.core_count(), life
        self._pool: Executor | None = None
        if options.client is not None:
            self._pool = options.client.get_executor(pure=False)
            self._workers = max(1, sum(options.client.nthreads().values()))

    def solve(
        self, plans: Sequence[Plan], rows: Sequence[Row], progress: Callable[[int], Progress]
    ) -> Iterator[tuple[int, analytic.Solution]]:
        """Each plan's index and solution, in any order. `progress` is told how many are done."""
        done, seconds = 0, [TASK_SECONDS]
        while done < len(plans) and self._pool is None:
            began = time.monotonic()
            yield done, _solve([plans[done]], rows, *self._how, progress(done))[0]
            done += 1
            seconds.append(time.monotonic() - began)
            # The least of a few, because the first ones pay for imports and compiling.
            left = min(seconds[1:][-3:]) * (len(plans) - done)
            if self._workers > 1 and done > 1 and len(plans) - done > 1 and left > WORTH_PROCESSES:
                self._pool = self._start_processes()
        if self._pool is not None:
            size = max(1, int(TASK_SECONDS / max(seconds[-1], 1e-3)))
            yield from self._share(self._pool, plans, rows, range(done, len(plans), size), progress)

    def _start_processes(self) -> Executor:
        # loky, because multiprocessing would run the user's script again.
        from loky import ProcessPoolExecutor

        pool = ProcessPoolExecutor(
            self._workers,
            initializer=signal.signal,  # Ctrl-C is for the parent alone
            initargs=(signal.SIGINT, signal.SIG_IGN),
            env={"OPENBLAS_NUM_THREADS": "1"},
        )
        self._life.callback(pool.shutdown, kill_workers=True)
        return pool

    def _share(
        self,
        pool: Executor,
        plans: Sequence[Plan],
        rows: Sequence[Row],
        starts: range,
        progress: Callable[[int], Progress],
    ) -> Iterator[tuple[int, analytic.Solution]]:
        waiting, done = list(reversed(starts)), starts.start
        running: dict[Future[Any], int] = {}
        try:
            while waiting or running:
                while waiting and len(running) < 3 * self._workers:
                    start = waiting.pop()
                    task = pool.submit(_solve, plans[start : start + starts.step], rows, *self._how)
                    running[task] = start
                progress(done)
                for task in wait(running, TASK_SECONDS, FIRST_COMPLETED).done:
                    done += len(task.result())
                    yield from enumerate(task.result(), running.pop(task))
        except BrokenExecutor:
            raise RefusedError(
                "A worker process died, perhaps for lack of memory. Try fewer workers."
            ) from None
        finally:
            for task in running:
                task.cancel()


def _solve(
    plans: Sequence[Plan],
    rows: Sequence[Row],
    method: str,
    max_states: int,
    progress: Progress = SILENT,
) -> list[analytic.Solution]:
    def solved(plan: Plan) -> analytic.Solution:
        try:
            return analytic.solve(
                plan, rows, method=method, max_states=max_states, progress=progress
            )
        except (RefusedError, SolverError) as error:
            return analytic.Solution({}, "", unsolved=dict.fromkeys(rows, str(error)))

    return [solved(plan) for plan in plans]
