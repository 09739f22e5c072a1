"""What compiled code knows of a sweep, beside the kernel's run. guide.py builds it."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..kernel.streams import Stream
from ..kernel.structs import Struct, pointer_to

# What is tallied for each mark: first over the span that ends there, and then at that instant.
# LIFETIME and ALIVE are the time and the chance of not having failed yet.
FIRST_FAILURES, FAILURES, DOWNTIME, UPTIME, LIFETIME, DOWN, ALIVE, HAZARD, COLUMNS = range(9)

# The guesses at a branch's worth. ALIKE is 1. The next three are its chance of failing, with usual
# recoveries or with those under way. BALANCED is one over its weight, which favours whatever the
# others have overlooked. The rest are for a branch that is down, and DOWN_LONG goes by how long.
ALIKE, TYPICAL, BETWEEN, ACTUAL, BALANCED, DOWN_ALIKE, DOWN_LONG, DOWN_BALANCED, GUESSES = range(9)

OUTAGE = 1 << 40  # the level that being down adds: more than any state that is up has
FINISHED, EXHAUSTED, STUCK = range(3)


@dataclass(eq=False)
class Ladder(Struct):
    """A group's way to failure, roughly. The first three lists go by its failed units."""

    levels: list[int]
    rates: list[float]  # of the failures that are still needed, on average
    windows: list[float]  # the time in which they must come; inf with no repairs
    extra_levels: list[int]  # by kind, for each vacant place
    gains: list[float]  # by kind: the log of what a vacant place adds to the chance of falling
    repair: float  # a typical time
    shape: float  # the cumulative hazard of a life grows as this power of time


@dataclass(eq=False)
class Spot(Struct):
    """A state of a diagram, roughly."""

    level: int
    promise: float  # the chance of the likeliest way on to a failure
    hold: float  # the time spent in it


@dataclass(eq=False)
class Rig(Struct):
    """A group as it was before an event whose chances are changed."""

    coverage: float = 1.0
    switch: float = 1.0
    failed: int = 0
    waiting: int = 0


@dataclass(eq=False)
class Branch(Struct):
    """A state from which to play on, and the share of probability that it stands for."""

    guesses: list[float]
    address: int  # of its snapshot, from the start of all of them
    weight: float = 0.0
    floor: int = 0  # it ends once its level is no higher
    spoilt: bool = False  # whether the system has failed on its way
    copies: float = 0.0  # how many of it to play, on average


@dataclass(eq=False)
class Sweep(Struct):
    ladders: list[Ladder]
    spots: list[Spot]
    away_levels: list[int]  # by crew
    base: int  # the level below which all states count as common
    mends: bool  # whether a level can ever fall
    tilt: float  # the share of recoveries that are drawn from far in their tail
    reach: float  # the greatest cumulative hazard that such a draw has

    marks: list[float]  # ascending; the last is the horizon
    renewal: float  # a trunk ends at its first renewal from this time on
    until_failure: bool
    probes: bool  # whether HAZARD is wanted
    focus: float  # failures matter most this long before a mark; inf if all matter alike
    most_events: int

    width: int  # branches in a generation
    trunks: int
    tries: float  # forced events for each step of a trunk,
    density: float  # and for each unit of its time
    parents: list[Branch]
    children: list[Branch]
    threats: list[int]  # room for the indices of the timers that are forced
    rigs: list[Rig]
    tallies: list[float]
    stream: Stream = field(default_factory=Stream)
    totals: list[float] = field(default_factory=lambda: [0.0] * GUESSES)  # of the children
    seen: list[float] = field(default_factory=lambda: [0.0] * GUESSES)  # in all generations
    shares: list[float] = field(default_factory=lambda: [0.0] * GUESSES)

    size: int = 0  # of a snapshot, in bytes
    run_at: int = 0  # addresses: of the run, and of the snapshots, whose first is spare
    snapshots: int = 0
    threat_count: int = 0
    born: int = 0  # children
    found: float = 0.0  # the weight of the failures so far
    work: int = 0  # in the time of one plain event
    ending: int = FINISHED
    reached: float = 0.0  # the time of any other ending; inf if a path has come to rest

    # The branch that is being played.
    weight: float = 1.0
    floor: int = 0
    spoilt: bool = False
    level: int = 0
    tilted: float = 0.0  # recoveries that began no later have had their tilt


SWEEP = pointer_to(Sweep)
