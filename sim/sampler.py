"""What the runner asks of an experiment: to tally runs, and to estimate rows from the sums.

Runs are cut into slices, and slices are dealt in turn to a fixed number of blocks. Only each
block's sums are kept, so memory is flat. A slice is always summed whole, and slices are added in
order, so the digits do not depend on who ran what.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.laws import Array
from ..model.measures import Row
from ..model.plan import Plan
from .estimate import Estimate
from .fate import without_idle_loops
from .simulator import Chunk, Experiment, Log, Simulator

BLOCKS = 512
LONGEST_SLICE = 4096
TRIAL_RUNS = 32  # the first round, which shows what a run costs and whether it ends

# Arrays by name, whose first axis is the slice or the block. A missing name stands for zeros.
Sums = dict[str, Array]
Edges = NDArray[np.int64]  # the first run of each slice, and then the end of the last


class Exhausted(Exception):
    """A run used up its events. The one argument is the time that it had reached."""


class Stopped(Exception):
    """The runs are no longer wanted."""


@dataclass(frozen=True)
class Effort:
    """Amounts of work, in events, so that they are the same on every machine."""

    usual: float  # the most for one experiment, when the user names no effort
    trial: int  # for each of the first runs; one that needs more is taken never to end
    insistent: bool  # the user named an effort, and so is ready to wait


@dataclass(frozen=True)
class Bench:
    """A simulator and a seed, in a form that can be sent to another process."""

    plan: Plan
    seed: int
    engine: str = "fast"
    processes: Sequence[Callable[..., Any]] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return Bench, (self.plan, self.seed, self.engine, self.processes)

    @cached_property
    def simulator(self) -> Simulator:
        if self.engine == "simpy":
            from .process import ProcessModel

            return ProcessModel(self.plan, self.processes)
        from .kernel import Kernel

        return Kernel(self.plan)

    @cached_property
    def until_failure(self) -> "Bench":
        return replace(self, plan=without_idle_loops(self.plan))

    def play(self, experiment: Experiment, edges: Edges, stop: threading.Event) -> Iterator[Log]:
        first, end = int(edges[0]), int(edges[-1])
        if first >= TRIAL_RUNS:  # the trial runs ended, so a long one now is only bad luck
            experiment = replace(experiment, most_events=min(64 * experiment.most_events, 2**62))
        for log in self.simulator.run(Chunk(self.seed, experiment, first, end - first)):
            if stop.is_set():
                raise Stopped
            yield log


@dataclass
class Findings:
    values: dict[Row, Estimate] = field(default_factory=dict)
    refused: dict[Row, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def update(self, other: "Findings") -> None:
        self.values.update(other.values)
        self.refused.update(other.refused)
        self.notes += other.notes


class Sampler(ABC):
    """One experiment, and the rows that it serves. It is immutable and can be pickled."""

    rows: tuple[Row, ...]

    @property
    def blocks(self) -> int:
        return BLOCKS

    @abstractmethod
    def tally(self, bench: Bench, edges: Edges, stop: threading.Event) -> Sums:
        """The sums of each slice, "events" among them. It may raise Exhausted or Stopped.

        If they count the system's failures as "outages", the default effort ends at enough of them.
        A run must give the same numbers whatever other runs are asked for with it.
        """

    @abstractmethod
    def estimate(self, sums: Sums) -> Findings:
        """The rows, from the sums of each block, to which the runner has added "runs"."""

    def adequate(self, sums: Sums) -> bool:
        """Whether the sums bear out what the experiment assumed. It is asked after each round."""
        return True

    @abstractmethod
    def retry(self, reached: float | None) -> tuple["Sampler | None", str]:
        """What to do instead, and why the rows that this leaves out are refused.

        `reached` is the time at which a run was exhausted, or None if the sums were not adequate.
        """


def locate(run: int, blocks: int) -> tuple[int, int]:
    """The block of the slice that holds this run, and the end of that slice.

    Slices double in length with the number of runs before them. Every block is thus in use from
    early on, and yet a long stretch of runs touches few of them.
    """
    length = min(1 << max((run // blocks).bit_length() - 1, 0), LONGEST_SLICE)
    return run // length % blocks, (run // length + 1) * length
