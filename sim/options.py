"""How a simulation is to be run."""

import os
import secrets
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from ..model.errors import InputError, suggest

ENGINES = ("fast", "simpy")
MOST_RUNS = 10**15  # counts of runs stay exact as floats
MOST_SEED = 2**63 - 1
MOST_WORKERS = 1024


def fresh_seed() -> int:
    """For a user who gave none. It is short enough to type in again."""
    return secrets.randbits(32)


@dataclass(frozen=True)
class Options:
    """With neither `runs` nor `precision` a modest effort is made; with both, `runs` is a cap."""

    runs: int | None = None
    precision: float | None = None  # the half-width of each 95% interval, relative to its value
    seed: int | None = None
    engine: str = "fast"
    workers: int | None = None
    rare: bool = False
    processes: Sequence[Callable[..., Any]] = ()
    client: Any = None  # a Dask Client, or a scheduler's address
    checkpoint: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        self._check_whole("runs", 1, MOST_RUNS)
        self._check_whole("seed", 0, MOST_SEED)
        self._check_whole("workers", 1, MOST_WORKERS)
        self._check_precision()
        if self.engine not in ENGINES:
            hint = suggest(self.engine, ENGINES)
            raise InputError(f"engine: {self.engine!r} is not an engine. {hint}")
        self._check_processes()
        if self.rare and self.engine != "fast":
            raise InputError("rare: rare events need the fast engine. Leave out engine 'simpy'.")
        client = self.client
        if not (client is None or hasattr(client, "submit") or (client and type(client) is str)):
            raise InputError(f"client: {client!r} is not a Dask Client or a scheduler's address.")
        path = self.checkpoint
        if not (path is None or (isinstance(path, str | os.PathLike) and os.fspath(path))):
            raise InputError(f"checkpoint: {path!r} is not the name of a file.")

    def _check_whole(self, name: str, least: int, most: int) -> None:
        value = getattr(self, name)
        if value is None:
            return
        whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
        if isinstance(value, bool) or not whole or not least <= value <= most:
            raise InputError(f"{name}: {value!r} is not a whole number from {least} to {most:,}.")
        object.__setattr__(self, name, int(value))

    def _check_precision(self) -> None:
        value: Any = self.precision
        if value is None:
            return
        if not (isinstance(value, Real) and 0 < float(value) < 1):
            raise InputError(
                f"precision: {value!r} is not between 0 and 1. "
                "It is a relative half-width: give 0.01 for 1%."
            )
        object.__setattr__(self, "precision", float(value))

    def _check_processes(self) -> None:
        given = self.processes
        listed = isinstance(given, Iterable) and not isinstance(given, Generator | str)
        processes = tuple(given) if listed else (given,)
        for process in processes:
            if not callable(process):
                raise InputError(
                    f"processes: {process!r} is not a function. Give a list of generator "
                    "functions, without calling them: each is called anew in each run."
                )
        if processes and self.engine != "simpy":
            raise InputError("processes: only the SimPy model takes them. Give engine='simpy'.")
        object.__setattr__(self, "processes", processes)
