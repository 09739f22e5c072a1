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
from functools import partial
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


def _clocked(work: Callable[[], Answer]) -> tuple[float, Answer]:
    began = time.perf_counter()
    answer = work()
    return time.perf_counter() - began, answer


def timed(work: Callable[[], Answer]) -> tuple[float, Answer]:
    """The median wall-clock time of three calls, and the answer. Warm the code up first."""
    return sorted((_clocked(work) for _ in range(3)), key=lambda found: found[0])[1]


def median_round(*works: Callable[[], Any], rounds: int) -> list[Any]:
    """Each work gives its seconds first. The round in which the first two have their median ratio.

    A shared machine changes pace from minute to minute, so rivals take turns.
    """
    found = [[work() for work in works] for _ in range(rounds)]
    return sorted(found, key=lambda each: each[0][0] / each[1][0])[rounds // 2]


def in_turns(ours: Callable[[], Any], theirs: Callable[[], Any]) -> list[tuple[float, Any]]:
    """As `timed`, for two rivals."""
    return median_round(partial(_clocked, ours), partial(_clocked, theirs), rounds=9)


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
