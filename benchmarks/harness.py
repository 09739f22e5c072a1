"""What every benchmark shares: the record of a comparison, timers, and the check of answers.

A benchmark module lists its functions in `BENCHMARKS`. Each yields `Comparison` records.
"""

import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

Answer = TypeVar("Answer")

ROOT = Path(__file__).parent.parent


@dataclass(frozen=True)
class Comparison:
    """Our figure, what it is measured against, and the bound on `ours / theirs`."""

    work: str
    unit: str  # of both figures, such as "runs/s"
    ours: float
    against: str  # a peer, or our own smaller case
    theirs: float
    at_least: float = 0.0
    at_most: float = math.inf

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs

    @property
    def met(self) -> bool:
        return self.at_least <= self.ratio <= self.at_most


def timed(work: Callable[[], Answer], repeats: int = 3) -> tuple[float, Answer]:
    """The least wall-clock time of several calls, and the answer. Warm the code up first."""
    best = math.inf
    for _ in range(repeats):
        began = time.perf_counter()
        answer = work()
        best = min(best, time.perf_counter() - began)
    return best, answer


def in_fresh_process(
    function: Callable[..., Any], *arguments: Any, environment: Mapping[str, str] | None = None
) -> Any:
    """Call a module's function in a new interpreter. Arguments and answer must be JSON."""
    code = (
        f"import json; from {function.__module__} import {function.__name__} as work; "
        f"print('\\n' + json.dumps(work(*json.loads({json.dumps(arguments)!r}))))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=ROOT,
        env={**os.environ, **(environment or {})},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def peak_megabytes() -> float:
    """This process's most memory so far. Linux only: `ru_maxrss` would count the parent's too."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def check_agreement(what: str, ours: float, theirs: float, tolerance: float) -> None:
    """A ratio of speeds means nothing unless both sides answer the same question."""
    if not abs(ours - theirs) <= tolerance:
        raise SystemExit(f"{what}: {ours!r} and {theirs!r} differ by more than {tolerance:.3g}.")
