"""The decorator for all compiled code, and its cache on disk.

numba's own cache watches one file, so it runs stale code after a callee changes; it raises with no
writable folder; and two processes can garble its index. This one keeps a single file for each
function, signature and version of the sources, which is written whole or not at all.
"""

import hashlib
import os
import pickle
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
import platformdirs
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from . import linking
from .progress import Progress

Function = TypeVar("Function", bound=Callable[..., Any])

KEPT_VERSIONS = 16  # of each function: it may have several signatures, in several installations
KEPT_SECONDS = 90 * 86400  # since a file was last used

_listeners: list[list[Callable[[], None]]] = []


@overload
def compiled(function: Function, /) -> Function: ...
@overload
def compiled(
    *, sources: Sequence[str] = ..., cached: bool = ..., **options: Any
) -> Callable[[Function], Function]: ...
def compiled(
    function: Any = None,
    /,
    *,
    sources: Sequence[str] = ("*.py",),
    cached: bool = True,
    **options: Any,
) -> Any:
    """Compile a function on its first call. It releases the GIL, and divides by 0 as numpy does.

    `sources` are glob patterns, relative to the function's folder, for every file whose functions
    or constants it uses; its own file always counts. A function that only compiled code calls is
    saved inside its callers, and needs no cache; with `no_cpython_wrapper` it also compiles much
    sooner. Other options go to `numba.njit`.
    """

    def decorate(function: Any) -> Any:
        dispatcher: Any = numba.njit(
            nogil=True, error_model="numpy", pipeline_class=linking.Pipeline, **options
        )(function)
        if cached and not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            dispatcher._cache = _Cache(function, tuple(sources))
        return dispatcher

    return decorate if function is None else decorate(function)


@contextmanager
def announcing(progress: Progress, what: str) -> Iterator[None]:
    """Within this block, say once that `what` is being compiled, if any thread starts to."""
    pending = [lambda: progress.announce(f"Compiling {what}. Later runs reuse the result.")]
    _listeners.append(pending)
    try:
        yield
    finally:
        _listeners[:] = [other for other in _listeners if other is not pending]


def cache_folder() -> Path:
    return Path(os.environ.get("KOFN_CACHE_DIR") or platformdirs.user_cache_dir("kofn")) / "numba"


@cache
def _content(path: Path) -> bytes:
    """Read once, at import, so that a later edit cannot lend its key to the code in memory."""
    return hashlib.sha256(path.read_bytes()).digest()


@cache
def _version(file: Path, sources: tuple[str, ...]) -> bytes:
    own = Path(__file__), Path(linking.__file__)
    found = {path for pattern in sources for path in file.parent.glob(pattern)}
    return b"".join(_content(path) for path in sorted({*own, file, *found}))


class _Cache(NullCache):
    def __init__(self, function: Any, sources: tuple[str, ...]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        self._version: bytes | None = None
        with suppress(OSError):  # with no sources to read, nothing can be known to be fresh
            self._version = _version(Path(function.__code__.co_filename), sources)

    def _path(self, signature: Any, codegen: Any) -> Path:
        checked = numba.config.BOUNDSCHECK  # type: ignore[attr-defined]
        target = sys.version, numba.__version__, codegen.magic_tuple(), checked
        key = hashlib.sha256(repr((self._version, signature, target)).encode())
        return cache_folder() / f"{self._name}-{key.hexdigest()[:32]}.nbc"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba's own cache refreshes the context here, which imports all that compiling needs.
        rtsys.initialize(target_context)
        path = self._path(sig, target_context.codegen())
        with suppress(OSError):
            content = path.read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                with suppress(OSError):
                    path.touch()
                return CompileResult._rebuild(target_context, *pickle.loads(content[32:]))
        for pending in _listeners[-1:]:
            while pending:
                pending.pop()()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if self._version is None or cres.library.has_dynamic_globals:
            return
        path = self._path(sig, cres.codegen)
        draft = path.with_suffix(f".{uuid.uuid4().hex[:12]}.nbc")
        content = dumps(cres._reduce())
        with suppress(OSError):
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(path)
            self._prune(path.parent)

    def _prune(self, folder: Path) -> None:
        used = {path: path.stat().st_mtime for path in folder.glob("*.nbc")}
        own = sorted((p for p in used if p.name.startswith(f"{self._name}-")), key=used.__getitem__)
        unused = [path for path in used if used[path] < time.time() - KEPT_SECONDS]
        for path in own[:-KEPT_VERSIONS] + unused:
            path.unlink(missing_ok=True)
