"""A job's sums on disk: a numpy archive with a JSON header, which holds no code."""

import hashlib
import inspect
import json
import os
import time
import uuid
import zipfile
from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, field, fields, is_dataclass
from functools import partial
from pathlib import Path
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from ..model.errors import InputError
from ..model.laws import Law
from ..model.progress import Progress
from .sampler import Sums

FORMAT = 1  # raise it whenever a seed comes to give other runs, or the sums another meaning
DIGESTED = ("model", "set of measures and times", "set of values for your processes")
SAVE_SECONDS = 1.0
RETRY_SECONDS = 60.0
SAVE_SHARE = 0.02  # of the time, at most


@dataclass
class Standing:
    """How far a job has got. This is all that resuming it needs."""

    setbacks: list[float | None] = field(default_factory=list)  # what each retry was told
    done: int = 0  # runs
    target: int = 0  # the end of this round
    goal: int = 0  # the end of the job, as far as is known
    sums: Sums = field(default_factory=dict)


def digest(thing: object) -> str:
    return hashlib.sha256(repr(_essence(thing)).encode()).hexdigest()


def _essence(thing: Any) -> Any:
    """Fields at their defaults are left out, so that adding one keeps old checkpoints good."""
    if isinstance(thing, tuple | list):
        return [_essence(each) for each in thing]
    if isinstance(thing, Law) or not is_dataclass(thing):
        return thing
    pairs = ((each, getattr(thing, each.name)) for each in fields(thing))
    return {each.name: _essence(value) for each, value in pairs if value != each.default}


def fingerprint(processes: Sequence[Any]) -> str | None:
    """Of the values that the functions carry, by `partial`, closure, default or attribute."""
    return digest(_carried(processes, ())) if processes else None


def _carried(thing: Any, within: tuple[Any, ...]) -> Any:
    if any(thing is each for each in within):
        return None
    if isinstance(thing, partial):
        inside = [thing.func, thing.args, thing.keywords]
    elif isinstance(thing, MethodType):
        inside = [thing.__func__, thing.__self__]
    elif isinstance(thing, FunctionType):
        held = inspect.getclosurevars(thing).nonlocals
        inside = [thing.__qualname__, thing.__defaults__, thing.__kwdefaults__, held]
    elif isinstance(thing, np.ndarray):
        return thing.tolist()  # its repr leaves out the middle
    elif isinstance(thing, Mapping | Set):
        inside = sorted(thing.items() if isinstance(thing, Mapping) else thing, key=repr)
    elif isinstance(thing, tuple | list):
        inside = list(thing)
    elif " at 0x" in repr(thing):  # an address differs from one process to the next
        public = {k: v for k, v in getattr(thing, "__dict__", {}).items() if k[0] != "_"}
        inside = [type(thing).__qualname__, public]
    else:
        return repr(thing)
    return [_carried(each, (*within, thing)) for each in inside]


def _show(setting: object) -> str:
    return "the default" if setting is None else str(setting)


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        """Read the file, if there is one."""
        self._name, self._path = os.fspath(path), Path(os.path.realpath(path))
        self._identity: dict[str, Any] = {}
        self._due = 0.0
        self.seed: int | None = None
        self.standings: list[Standing] = []
        try:
            if self._path.exists() and not self._is_blank():
                self._read()
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            if isinstance(error, InputError):
                raise
            why = error.strerror if isinstance(error, OSError) else None
            problem = f"cannot be read: {why}" if why else "is damaged, or is not a checkpoint"
            raise self._refusal(problem) from None

    def claim(self, identity: dict[str, Any]) -> None:
        """Refuse a file that differs in any of these, which are named as the user knows them."""
        for name, value in identity.items() if self._identity else ():
            if (saved := self._identity.get(name)) != value:
                shown = "" if name in DIGESTED else f" ({_show(saved)}, not {_show(value)})"
                raise self._refusal(f"is from another {name}{shown}")
        self._identity = identity

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def keep(self, standings: Sequence[Standing], progress: Progress) -> None:
        """Save if it can: a full disk must not end a job that is under way."""
        try:
            self.save(standings)
        except InputError as error:
            progress.announce(f"{error} The job goes on, and the last checkpoint stays.")
            self._due = time.monotonic() + RETRY_SECONDS

    def save(self, standings: Sequence[Standing]) -> None:
        start = time.monotonic()
        jobs = [{**vars(standing), "sums": list(standing.sums)} for standing in standings]
        header = json.dumps({"format": FORMAT, "identity": self._identity, "jobs": jobs})
        arrays = [array for standing in standings for array in standing.sums.values()]
        draft = self._path.with_name(f".{self._path.name[:100]}.{uuid.uuid4().hex[:8]}.tmp")
        try:
            with draft.open("xb") as file:
                np.savez(file, *arrays, header=np.frombuffer(header.encode(), np.uint8))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
        except OSError as error:
            raise InputError(
                f"checkpoint: {self._name} cannot be written: {error.strerror or error}."
            ) from None
        finally:
            with suppress(OSError):
                draft.unlink(missing_ok=True)
        self._due = start + max(SAVE_SECONDS, (time.monotonic() - start) / SAVE_SHARE)

    def _is_blank(self) -> bool:
        """An empty file, such as mktemp makes, holds nothing to lose."""
        if not self._path.is_file():
            raise self._refusal("is not an ordinary file")
        return self._path.stat().st_size == 0

    def _read(self) -> None:
        with zipfile.ZipFile(self._path) as archive:

            def array(name: str) -> np.ndarray:
                with archive.open(f"{name}.npy") as member:
                    return np.lib.format.read_array(member, allow_pickle=False)

            if archive.testzip():
                raise zipfile.BadZipFile
            header = json.loads(array("header").tobytes())
            if header["format"] != FORMAT:
                raise self._refusal(
                    f"has format {header['format']!r}, and this kofn reads {FORMAT}"
                )
            arrays = (array(f"arr_{index}") for index in range(len(archive.namelist())))
            for job in header["jobs"]:
                sums = {name: next(arrays) for name in job["sums"]}
                self.standings.append(Standing(**{**job, "sums": sums}))
        self._identity = dict(header["identity"])
        self.seed = int(self._identity["seed"])

    def _refusal(self, problem: str) -> InputError:
        return InputError(
            f"checkpoint: {self._name} {problem}. It is left as it is. "
            "Name another file, or delete this one to start afresh."
        )
