"""Showing long work on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .model.progress import SILENT, Progress

PATIENCE = 1.0  # seconds of work before a bar appears


class _Bar(Progress):
    def __init__(self) -> None:
        self.began = time.monotonic()
        self.drawn = sys.stderr.isatty() or "ipykernel" in sys.modules
        self.task: tuple[str, bool] | None = None
        self.bar: Any = None
        self.said: set[str] = set()

    def advance(self, task: str, fraction: float | None) -> None:
        if not self.drawn or time.monotonic() - self.began < PATIENCE:
            return
        if (task, fraction is None) != self.task:
            from tqdm import tqdm

            self.close()
            measured = "{desc} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} to go"
            self.task = task, fraction is None
            self.bar = tqdm(
                desc=task,
                total=1.0,
                initial=min(fraction or 0.0, 1.0),
                leave=False,
                miniters=0,
                bar_format="{desc} {elapsed}" if fraction is None else measured,
            )
        self.bar.n = min(fraction or 0.0, 1.0)
        self.bar.update(0)

    def announce(self, message: str) -> None:
        if message not in self.said:
            self.said.add(message)
            self.close()
            print(message, file=sys.stderr, flush=True)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
        self.task = self.bar = None


@contextmanager
def shown(progress: bool) -> Iterator[Progress]:
    """A listener that draws a bar on a terminal or in a notebook, unless `progress` is False."""
    bar = _Bar()
    try:
        yield bar if progress else SILENT
    finally:
        bar.close()
