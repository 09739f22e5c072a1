"""All that the kernel knows of a model and of a run in progress. layout.py builds it from a plan.

In each class the fields that change during a run come last.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from ...model.laws import Array
from .sampling import Time
from .streams import Stream
from .structs import UNSET, Struct, pointer_to

# What a timer's ringing means. At one instant they ring in this order.
RESTORE, REPAIR, RETURN, LEAVE, LIFE, SPARE_LIFE, SHOCK, ARC = range(8)
UP, DOWN, HALTED = range(3)
IDLE, WORKING, AWAY = range(3)


@dataclass(eq=False)
class Pace(Struct):
    """A time that runs at a changing speed, and the clocks that are set by it.

    The root is real time. Below it are crews and the system's wear; below wear, loads and standby.
    """

    parent: Pace | None
    leaf: int = 0  # in the parent's tree, which holds when this pace's first clock is due
    tree: list[int] = UNSET
    speed: float = 1.0
    since: float = 0.0  # the parent's time when this one read `reading`
    reading: float = 0.0
    changed: float = 0.0  # the real time of the last change of speed


@dataclass(eq=False)
class Clock(Struct):
    pace: Pace
    leaf: int
    index: int  # in Run.clocks
    slot: int = 0  # in its roster
    timer: Timer = UNSET
    start: float = 0.0  # in its pace's time
    begun: float = -1.0  # in real time; below 0 unless `work` is what it runs for
    work: float = 0.0
    level: float = 0.0  # under thinning, the cumulative hazard at which it is due


@dataclass(eq=False)
class Roster(Struct):
    """Clocks to lend. The first `live` are in use."""

    clocks: list[Clock]
    built: list[Clock]  # their first order
    live: int = 0


@dataclass(eq=False)
class Timer(Struct):
    """Like times that run side by side, such as one failure mode of the running units of a kind.

    Each has a clock from the roster. Exponential ones may be pooled on one clock instead.
    """

    event: int
    time: Time
    stream: Stream
    pace: Pace
    cause: int = -1
    rank: int = 0  # its place in the order of ties, shifted to leave room for a clock's index
    tree: list[int] = UNSET  # its pace's, one step nearer
    roster: Roster = UNSET
    pool: Clock = UNSET
    rate: float = 0.0  # of each pooled time
    reciprocals: Array = UNSET  # of each number of them, as a division would hold up the event
    thinning: Thinning = UNSET
    stock: list[float] = field(default_factory=list)  # room for draws, if they are made in batches
    # Whose it is.
    kind: Kind = UNSET
    group: Group = UNSET
    job: Job = UNSET
    crew: Crew = UNSET
    shock: Shock = UNSET
    target: Node = UNSET
    live: int = 0
    budget: float = 0.0  # the hazard that the pool had yet to gather at its clock's start
    ahead: float = 0.0  # its next budget, drawn early so that no event waits for the draw
    stocked: int = 0  # draws left in the stock


@dataclass(eq=False)
class Thinning(Struct):
    """Lives whose hazard is multiplied by `factor` run at `bound`, and some rings are ignored."""

    stream: Stream
    timers: list[Timer] = field(default_factory=list)
    factor: float = 0.0
    bound: float = 0.0
    ignored: int = 0  # since the bound was set


@dataclass(eq=False)
class Job(Struct):
    """The repair of a unit that failed in a place of one kind, or as a spare."""

    group: Group
    kind: Kind | None
    crew: Crew | None
    priority: int
    timer: Timer = UNSET


@dataclass(eq=False)
class Kind(Struct):
    group: Group
    index: int  # in its group
    first: int  # its first place in Group.places
    count: int
    weight: int  # scaled to a whole number, so that sums do not drift
    modes: list[Timer] = field(default_factory=list)
    job: Job | None = None
    aging: bool = False  # whether its running units differ by their clocks
    running: int = 0


@dataclass(eq=False)
class Load(Struct):
    pace: Pace
    thinning: Thinning | None
    factors: list[float]  # by units running; empty where the weights differ
    exponent: float
    weight: int  # of all places


@dataclass(eq=False)
class Group(Struct):
    k: int
    n: int
    spares: int
    last_resort: bool
    switch: float
    coverage: float
    stream: Stream  # for its chances, and for which unit is meant
    kinds: list[Kind] = field(default_factory=list)
    places: list[Kind] = field(default_factory=list)
    gates: list[Gate] = field(default_factory=list)  # one for each time that it is an input
    load: Load | None = None
    spare_life: Timer | None = None
    spare_job: Job | None = None
    standby: Pace | None = None  # under last_resort, the time of waiting spares
    vacancies: list[int] = field(default_factory=list)  # a tree of kinds, if spares can mix them
    running: int = 0
    waiting: int = 0
    failed: int = 0
    weight: int = 0  # of the filled places
    works: bool = True
    falls: float = 0.0  # for hazards.py: the chance that an event stops it working


@dataclass(eq=False)
class Gate(Struct):
    k: int
    parent: Gate | None
    groups: list[Group] = field(default_factory=list)
    gates: list[Gate] = field(default_factory=list)
    holding: int = 0  # inputs that hold
    falls: float = 0.0  # for hazards.py: the chance that it does not hold after an event


@dataclass(eq=False)
class Crew(Struct):
    size: int
    threshold: int
    speeds: list[float]  # by units held, from 1
    away_speeds: list[float]
    pace: Pace | None  # None if it only ever repairs at speed 1
    takes_vacations: bool
    repeat: bool
    queue: list[Job]  # a binary heap of the waiting units, by `order`
    order: list[int]
    delay: Timer | None = None
    vacation: Timer | None = None
    activity: int = IDLE
    held: int = 0
    in_hand: int = 0
    arrivals: int = 0
    busy: bool = False
    rests: bool = False  # whether it starts its delay unless it is needed
    rested: int = 0  # the event that last started its delay or vacation
    noted: bool = False  # whether it is in Run.noted


@dataclass(eq=False)
class Shock(Struct):
    groups: list[Group]
    probability: float
    only_intact: bool
    restore: Timer | None
    stream: Stream


@dataclass(eq=False)
class Node(Struct):
    """A state of a diagram."""

    index: int
    down: bool
    arcs: list[Timer] = field(default_factory=list)


@dataclass(eq=False)
class State(Struct):
    """A state of a model without memory, as the log shows it, and the ways out of it."""

    key: int
    condition: int
    failed: int
    margin: int
    busy: int
    away: int
    columns: list[int]  # its row of Log.states
    hazard: float = 0.0  # of going down
    stay: float = math.inf  # on average
    guide: list[Jump] = field(default_factory=list)  # for equal ranges of a draw, the first jump


@dataclass(eq=False)
class Jump(Struct):
    """It is taken by the draws below `bound` that no earlier jump from its state takes."""

    bound: int
    guide: list[Jump]  # the target's, one step nearer
    news: int
    target: State
    later: Jump
    cause: int
    renews: bool


@dataclass(eq=False)
class Chain(Struct):
    states: list[State]


@dataclass(eq=False)
class Run(Struct):
    root: Pace
    wear: Pace  # the root too, unless a failure suspends the system
    tree: list[int] = UNSET  # the root's, one step nearer
    paces: list[Pace] = field(default_factory=list)
    clocks: list[Clock] = field(default_factory=list)
    rosters: list[Roster] = field(default_factory=list)
    timers: list[Timer] = field(default_factory=list)
    streams: list[Stream] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)
    gates: list[Gate] = field(default_factory=list)  # each after its inputs
    crews: list[Crew] = field(default_factory=list)
    reluctant: list[Crew] = field(default_factory=list)  # those with a threshold above 1
    shocks: list[Timer] = field(default_factory=list)
    restore: Timer | None = None
    initial: Node | None = None  # of a diagram
    probe_stream: Stream = UNSET  # so that asking for a hazard leaves the run's draws alone
    stays: Stream = UNSET  # these two are seeded only if the run takes to the chain
    turns: Stream = UNSET
    suspends: bool = False
    halts: bool = False
    has_fixed_times: bool = False
    renews_intact: bool = False
    most_at_once: int = 0  # events at one instant, beyond which the model is stuck

    now: float = 0.0
    events: int = 0
    at_once: int = 0  # events in a row that took no time
    effort: int = 0  # steps of work done, by which a caller gets control back in good time
    condition: int = UP
    cause: int = -1  # of the last event, if it took the system down
    holds: bool = True  # the structure
    halting: bool = False  # whether the present event halts the system
    restart: Timer | None = None  # and if so, what restores it
    node: Node = UNSET
    failed: int = 0
    margin: int = 0
    busy: int = 0  # crews that are, and repairs that need none
    away: int = 0
    noted: list[Crew] = field(default_factory=list)  # crews that the present event concerns
    notes: int = 0
    rung: Clock | None = None  # the present event's clock, while its leaf still says that it is due
    lender: list[Clock] = UNSET  # the clocks of the roster that it is in
    picks: list[int] = field(default_factory=list)  # by a partial shock
    chances: list[float] = field(default_factory=list)  # for hazards.py
    state: State | None = None  # once the run follows the chain, which leaves its clocks behind
    due: float = 0.0  # when it leaves that state
    script: int = -1  # for explorer.py: unless negative, bit i tells whether the i-th chance fails
    tosses: int = 0  # the chances that the script has settled
    odds: float = 1.0  # of their falling so


RUN, CHAIN = pointer_to(Run), pointer_to(Chain)
