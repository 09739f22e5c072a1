"""Inner loops that run as plain Python on a small chain, and compiled on a large one.

Importing numba and loading a compiled loop take longer than a small chain's whole solution, and
compiling takes far longer still. Both forms of a loop are the same source and give the same digits.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, partial
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar

import numpy as np

from ..model.progress import SILENT, Progress

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")

PLAIN_CALL = 0.3  # seconds that one task may take uncompiled

_IMPORTED = time.time()
_helpers: list[Callable[..., Any]] = []  # those that numba has yet to hear of
_registering = Lock()
_listener: ContextVar[Progress] = ContextVar("listener", default=SILENT)


@contextmanager
def telling(progress: Progress) -> Iterator[None]:
    """Within this block, say so when a loop cannot be loaded and must be compiled."""
    token = _listener.set(progress)
    try:
        yield
    finally:
        _listener.reset(token)


def helper(function: Function) -> Function:
    """Mark a function that loops may call. It must allocate nothing."""
    _helpers.append(function)
    return function


def by_reference(members: Value) -> Value:
    """A named tuple that compiled code passes as one pointer, and not member by member."""
    return members


def unsigned(index: Any) -> Any:
    """An index that is not negative. That spares compiled code a test on every access."""
    return index


class Loop:
    """A function that allocates nothing. `sources` are the other files whose code it uses."""

    def __init__(
        self, name: str, sources: Sequence[str], patience: float, options: Any, function: Any
    ) -> None:
        self._name, self._function, self._options = name, function, options
        self._sources = *sources, "../loops.py", "../lowering.py"
        self._patience, self._loaded = patience, False

    def __call__(self, *arguments: Any) -> Any:
        """Run compiled."""
        if self._loaded:
            return self._dispatcher(*arguments)
        from ..model.compiled import announcing

        with announcing(_listener.get(), self._name):
            result = self._dispatcher(*arguments)
        self._loaded = True
        return result

    def spares_compiling(self, seconds: float) -> bool:
        """Whether a task that takes this long as plain Python had better run so."""
        return not self._loaded and seconds < min(PLAIN_CALL, self._patience)

    def plain(self, *arguments: Any) -> Any:
        began = time.thread_time()
        result = self._function(*(a.data if type(a) is np.ndarray else a for a in arguments))
        self._patience -= time.thread_time() - began
        return result

    def suited(self, seconds: float) -> Callable[..., Any]:
        return self.plain if self.spares_compiling(seconds) else self

    @cached_property
    def _dispatcher(self) -> Any:
        from ..model.compiled import compiled
        from .lowering import register

        with _registering:
            while _helpers:
                register(_helpers.pop())
        # A file changed since it was imported must not lend its key to the code in memory.
        file = Path(self._function.__code__.co_filename)
        files = [file, *(file.parent / name for name in self._sources)]
        cached = not any(f.exists() and _IMPORTED < f.stat().st_mtime < time.time() for f in files)
        options = {"_nrt": False, "no_cfunc_wrapper": True, **self._options}
        return compiled(sources=self._sources, cached=cached, **options)(self._function)


def loop(
    name: str, *, sources: Sequence[str] = (), patience: float = 0.1, **options: Any
) -> Callable[[Callable[..., Any]], Loop]:
    """`name` is for users. `patience` is the seconds in all, as over a sweep, to run uncompiled.

    Other options go to numba. With `fastmath` the digits differ, so the loop must run compiled.
    Leave out its "reassoc": short rows then get vector gathers, which are slower than plain loads.
    """
    return partial(Loop, name, sources, patience, options)
