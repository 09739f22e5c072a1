"""The runs on a Dask cluster. A lost worker's tasks are done again, and give the same sums."""

import logging
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

from ..model.errors import InputError, RefusedError
from ..model.progress import Progress
from .sampler import Bench, Edges, Sampler
from .workers import POLL_SECONDS, Outcome, perform

CONNECT_SECONDS = 5.0
CENSUS_SECONDS = 1.0  # between counts of the cluster's threads


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """The Dask Client that was given, or one for that address, which is closed on leaving."""
    if not isinstance(client, str):
        yield client
        return
    log = logging.getLogger("distributed.client")  # it shows a lost scheduler as tracebacks
    quiet, log.disabled = log.disabled, True
    try:
        with closing(_connect(client)) as own:
            yield own
    finally:
        log.disabled = quiet


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "scheduler: Dask is not installed. Install kofn with its extra: kofn[cluster]."
        ) from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"scheduler: no Dask scheduler answers at {address!r} ({error}). "
            "Check that it is running, and that the address reads like tcp://HOST:8786."
        ) from None


class ClusterWorkers:
    task_seconds = 0.4

    def __init__(self, bench: Bench, client: Any, progress: Progress) -> None:
        self._bench, self._progress = bench, progress
        self._open = ExitStack()
        self._client = self._open.enter_context(connected(client))
        self._threads, self._counted = 1, -CENSUS_SECONDS

    def appetite(self, seconds_left: float) -> int:
        if time.monotonic() - self._counted >= CENSUS_SECONDS:
            self._check_connection()
            with suppress(OSError):
                threads = sum(self._client.nthreads().values())
                if self._threads and not threads:
                    self._progress.announce("Waiting for a worker to join the Dask cluster.")
                self._threads, self._counted = threads, time.monotonic()
        return 3 * max(self._threads, 1)

    def submit(self, sampler: Sampler, edges: Edges) -> Any:
        self._check_connection()
        task = _Call(self._bench, sampler, edges)
        return self._client.submit(task, key=f"kofn-{uuid.uuid4().hex}")

    def result(self, task: Any) -> Outcome | None:
        from distributed import KilledWorker

        # Dask's own `wait` needs a default client, and a timeout would cut a large result short.
        deadline = time.monotonic() + POLL_SECONDS
        while not task.done():
            if time.monotonic() > deadline:
                self._check_connection()
                return None
            time.sleep(POLL_SECONDS / 20)
        try:
            return task.result()
        except (CancelledError, KilledWorker, OSError) as error:
            raise RefusedError(f"The Dask cluster did not finish a task: {error}") from None
        except (ImportError, RuntimeError) as error:
            raise RefusedError(
                f"The Dask cluster could not run a task: {str(error).strip()} "
                "Check that its scheduler and workers all have this version of kofn."
            ) from error

    def cancel(self, task: Any) -> None:
        task.release()

    def close(self) -> None:
        self._open.close()

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise RefusedError(
                f"The Dask client has no scheduler any more: it is {self._client.status}."
            )


class _Call:
    """A task as one object, because Dask would take its arguments apart in search of futures."""

    def __init__(self, bench: Bench, sampler: Sampler, edges: Edges) -> None:
        self._arguments = bench, sampler, edges

    def __call__(self) -> Outcome:
        return perform(*self._arguments)
