"""Starting and stopping clocks, and finding the next to ring, each in logarithmic time.

A tree is a tournament. Node i has its key at 2i and its tag at 2i + 1, the winner is node 1, and
the leaves are the second half of the nodes; a negative leaf is a higher node with none in use below
it. A key is the bits of a time. A tag is a timer's rank plus a clock's index, so the least tag wins
a tie and names the clock.
"""

import numpy as np

from .sampling import age_at, draw, hazards, restock
from .state import Clock, Pace, Roster, Run, Thinning, Timer
from .streams import exponential, uniform
from .structs import (
    apart,
    aside,
    bits,
    from_bits,
    inlined,
    inner,
    nothing,
    precedes,
    prefetch,
    same,
    seldom,
    select,
)

NEVER = int(np.float64(np.inf).view(np.int64))
RANK = 1 << 32
LARGE_TREE = 4096  # words
HEADROOM = 1.25  # of a thinning's bound over its factor


@inlined
def set_leaf(tree: list[int], leaf: int, key: int, tag: int) -> None:
    place = (len(tree) >> 1) + 2 * leaf
    tree[place], tree[place + 1] = key, tag
    even = len(tree) | -2  # -2; if LLVM could see that, it would work out each address twice
    while place > 2:
        other_key, other_tag = tree[place ^ 2], tree[(place ^ 2) + 1]
        beaten = precedes(other_key, other_tag, key, tag)
        key, tag = select(beaten, other_key, key), select(beaten, other_tag, tag)
        place = (place >> 1) & even
        tree[place], tree[place + 1] = key, tag


@inner
def empty(tree: list[int]) -> None:
    for place in range(len(tree)):
        tree[place] = NEVER


@inlined
def next_time(run: Run) -> float:
    """When the next clock rings; inf if none will."""
    return max(from_bits(run.tree[2]), run.now)


@inlined
def next_clock(run: Run) -> Clock:
    return run.clocks[run.tree[3] & (RANK - 1)]


@inlined
def reading(run: Run, pace: Pace) -> float:
    """The pace's time now."""
    parent = pace.parent
    if not (parent and seldom(parent)):
        return run.now
    outer = parent.reading + (run.now - parent.since) * parent.speed
    return pace.reading + (outer - pace.since) * pace.speed


@inner
def _publish(run: Run, pace: Pace) -> None:
    """Tell the paces above when this one's first clock is due."""
    parent = pace.parent
    while parent:
        key, tag = pace.tree[2], pace.tree[3]
        due = np.inf
        if key != NEVER and pace.speed > 0:
            due = pace.since + max(from_bits(key) - pace.reading, 0.0) / pace.speed
            if run.has_fixed_times and not parent.parent:
                due = _unrounded(run.clocks[tag & (RANK - 1)], pace, due)
        set_leaf(parent.tree, pace.leaf, bits(due), tag)
        pace, parent = parent, parent.parent


@inner
def _unrounded(clock: Clock, pace: Pace, due: float) -> float:
    """Equal fixed times that start together must end together, whatever paces they run on."""
    if clock.begun < max(pace.changed, clock.pace.changed):
        return due
    outer = clock.pace.parent
    return clock.begun + clock.work / (clock.pace.speed * (outer.speed if outer else 1.0))


@inlined
def set_due(run: Run, clock: Clock, due: float) -> None:
    """Make the clock ring when its pace reads `due`."""
    pace = clock.pace
    set_leaf(pace.tree, clock.leaf, bits(due), clock.timer.rank + clock.index)
    if seldom(pace.parent):
        _publish(run, pace)


@inner
def _rebase(pace: Pace, parent: Pace, outer: float) -> None:
    """Count from the parent's time `outer` on. A clock that is due now is left no time at all."""
    if from_bits(parent.tree[(len(parent.tree) >> 1) + 2 * pace.leaf]) <= outer:
        pace.reading = from_bits(pace.tree[2])
    else:
        pace.reading += (outer - pace.since) * pace.speed
    pace.since = outer


@inner
def set_speed(run: Run, pace: Pace, speed: float) -> None:
    parent = pace.parent
    if speed == pace.speed or not parent:
        return
    vacate(run)
    outer = run.now
    if parent.parent:
        _rebase(parent, run.root, run.now)
        outer = parent.reading
    _rebase(pace, parent, outer)
    pace.speed, pace.changed = speed, run.now
    _publish(run, pace)


@inlined
def _resize_pool(timer: Timer, before: int, now: float) -> float:
    """When it is due. It keeps the hazard that it has yet to gather, so a ring costs one draw."""
    clock = timer.pool
    timer.budget = max(timer.budget - before * timer.rate * (now - clock.start), 1e-300)
    clock.start = now
    return now + timer.budget * (timer.time.scale * timer.reciprocals[timer.live])


@inner
def _propose(run: Run, clock: Clock, level: float) -> None:
    """Set a thinned clock to its next ring, from the age with this cumulative hazard."""
    aside()
    timer = clock.timer
    due = np.inf
    if timer.thinning.bound > 0:
        clock.level = level + exponential(timer.stream) / timer.thinning.bound
        due = clock.start + age_at(timer.time, clock.level)
    set_due(run, clock, due)


@inlined
def _draw(timer: Timer) -> float:
    if seldom(timer.stocked <= 1):
        return _draw_last(timer)
    timer.stocked -= 1
    return timer.stock[timer.stocked]


@inner
def _draw_last(timer: Timer) -> float:
    """Restock as soon as the last draw is taken, so that no event waits for the next batch."""
    apart()
    if not len(timer.stock):
        return draw(timer.time, timer.stream)
    last, had = timer.stock[0], timer.stocked
    restock(timer.time, timer.stream, timer.stock)
    timer.stocked = len(timer.stock) - 1 + had
    return last if had else timer.stock[timer.stocked]


@inlined
def _borrow(run: Run, timer: Timer) -> Clock:
    """The clock that has just rung, if it can serve: one walk up the tree then does for both."""
    roster, rung = timer.roster, run.rung
    clocks, slot = roster.clocks, roster.live
    clock = clocks[slot]
    if rung and same(rung.pace, timer.pace):
        run.lender[rung.slot], clocks[slot] = clock, rung
        clock, run.rung = rung, nothing(rung)
    clock.slot, roster.live = slot, slot + 1
    return clock


@inlined
def start_one(run: Run, timer: Timer) -> None:
    """Start one of the timer's times. It takes the next slot of the timer's roster."""
    pace, tree = timer.pace, timer.tree
    now = reading(run, pace)
    if timer.pool:
        timer.live += 1
        clock, due = timer.pool, _resize_pool(timer, timer.live - 1, now)
    else:
        clock = _borrow(run, timer)
        clock.timer, clock.start = timer, now
        timer.live += 1
        if seldom(timer.thinning):
            _propose(run, clock, 0.0)
            return
        clock.begun, clock.work = run.now, _draw(timer)
        due = now + clock.work
    set_leaf(tree, clock.leaf, bits(due), timer.rank + clock.index)
    if seldom(pace.parent):
        _publish(run, pace)


@inner
def start(run: Run, timer: Timer, count: int) -> None:
    """Start this many of the timer's times."""
    if timer.pool:
        timer.live += count
        set_due(run, timer.pool, _resize_pool(timer, timer.live - count, reading(run, timer.pace)))
        return
    while count:
        start_one(run, timer)
        count -= 1


@inlined
def _give_back(roster: Roster, clock: Clock) -> None:
    clocks, slot, end = roster.clocks, clock.slot, roster.live - 1
    last = clocks[end]
    clocks[slot], clocks[end] = last, clock
    roster.live, last.slot, clock.slot = end, slot, end


@inner
def stop(run: Run, timer: Timer, slot: int) -> None:
    """Stop the time in this slot of the timer's roster. The last live one moves into the slot."""
    timer.live -= 1
    if timer.pool:
        clock, due = timer.pool, _resize_pool(timer, timer.live + 1, reading(run, timer.pace))
    else:
        clock, due = timer.roster.clocks[slot], np.inf
        _give_back(timer.roster, clock)
    set_due(run, clock, due)


@inlined
def finish(run: Run, clock: Clock) -> None:
    """Stop the time that has just rung. Call `vacate` before asking what is due next."""
    timer = clock.timer
    if timer.pool:
        timer.live -= 1
        set_due(run, clock, _resize_pool(timer, timer.live + 1, reading(run, timer.pace)))
    else:
        run.rung, run.lender = clock, timer.roster.clocks
        _give_back(timer.roster, clock)
        timer.live -= 1
    if seldom(len(timer.tree) > LARGE_TREE):
        _look_ahead(run, timer.tree)


@inner
def _look_ahead(run: Run, tree: list[int]) -> None:
    """A large model outgrows the cache. Fetch more of what a clock needs as it nears the top."""
    apart()
    for node in range(8, 16):
        prefetch(run.clocks, tree[2 * node + 1] & (RANK - 1))
    for node in range(4, 8):
        prefetch(run.clocks[tree[2 * node + 1] & (RANK - 1)], 4)
    clock = run.clocks[tree[5 if tree[7] == tree[3] else 7] & (RANK - 1)]
    prefetch(clock, 0)
    for offset in range(-80, 104, 8):  # a timer's kind, times and streams lie around it
        prefetch(clock.timer, offset)


@inner
def _vacate(run: Run, clock: Clock) -> None:
    run.rung = nothing(clock)
    set_due(run, clock, np.inf)


@inlined
def vacate(run: Run) -> None:
    if run.rung and seldom(run.rung):
        _vacate(run, run.rung)


@inlined
def rings(run: Run, clock: Clock) -> bool:
    """Whether the clock that has come due is an event, which the caller must then settle."""
    timer = clock.timer
    if timer.pool:
        timer.budget, clock.start = timer.ahead, reading(run, timer.pace)
        timer.ahead = exponential(timer.stream)
        return True
    return not timer.thinning or _accepts(run, clock, timer.thinning)


@inner
def _accepts(run: Run, clock: Clock, thinning: Thinning) -> bool:
    aside()
    if uniform(thinning.stream) * thinning.bound < thinning.factor:
        return True
    _propose(run, clock, clock.level)
    thinning.ignored += 1
    # A lower bound means drawing every life again. Wait until as much work has been wasted.
    worth = thinning.ignored > len(thinning.timers) + clock.timer.kind.group.running
    if worth and thinning.bound > HEADROOM * thinning.factor:
        _set_bound(run, thinning)
    return False


@inner
def set_factor(run: Run, thinning: Thinning, factor: float) -> None:
    thinning.factor = factor
    if factor > thinning.bound:
        _set_bound(run, thinning)


@inner
def _set_bound(run: Run, thinning: Thinning) -> None:
    thinning.bound, thinning.ignored = HEADROOM * thinning.factor, 0
    for timer in thinning.timers:
        run.effort += 1 + timer.live
        for slot in range(timer.live):
            clock = timer.roster.clocks[slot]
            _propose(run, clock, hazards(timer.time, age(run, clock))[1])


@inner
def age(run: Run, clock: Clock) -> float:
    """How much of its time a clock from a roster has run."""
    return max(reading(run, clock.pace) - clock.start, 0.0)


@inner
def intensity(run: Run, timer: Timer) -> float:
    """The rate, in real time, at which any of the timer's times ends now. They need a hazard."""
    pace = timer.pace
    scale = pace.speed * (pace.parent.speed if pace.parent else 1.0)
    if timer.thinning:
        scale *= timer.thinning.factor
    if timer.pool or scale == 0:
        return scale * timer.live * timer.rate
    total = 0.0
    run.effort += timer.roster.live
    for slot in range(timer.roster.live):
        clock = timer.roster.clocks[slot]
        if clock.timer.rank == timer.rank:
            total += hazards(timer.time, age(run, clock))[0]
    return scale * total


@inner
def clear(run: Run) -> None:
    """Stop every clock, and leave no trace of the past in the order of any roster."""
    run.rung = nothing(run.rung)
    for pace in run.paces:
        empty(pace.tree)
        if pace.parent:
            pace.speed, pace.reading, pace.changed = 1.0, 0.0, run.now
            pace.since = 0.0 if pace.parent.parent else run.now
    for roster in run.rosters:
        roster.live = 0
        for slot in range(len(roster.clocks)):
            roster.clocks[slot] = roster.built[slot]
    for timer in run.timers:
        timer.live = 0
        if timer.pool:
            timer.budget, timer.pool.start = exponential(timer.stream), 0.0
    run.effort += len(run.clocks)
