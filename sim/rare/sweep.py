"""A sweep: plain runs, the branches that are forced from them, and the branches of those.

Where an event raises a path's level, what follows until the level is back is left to its children.
The path goes through that stretch blind, counting nothing, and children are forced at every moment
with the weight of the hazard. Each outage is thus counted once on average, however rare it is.
"""

import numpy as np

from ...model.compiled import compiled
from ...model.laws import Array
from ..kernel.clocks import next_clock, next_time, rings
from ..kernel.events import advance, begin, is_renewed, reseed
from ..kernel.hazards import hazard_of_failure
from ..kernel.sampling import DISCRETE
from ..kernel.state import RUN, UP, Clock, Run, Timer
from ..kernel.streams import below, mix, seed, uniform, word
from ..kernel.structs import Words, inner, root_of
from .forcing import force, is_threat, refresh, ring_time, settle_fully, tilt
from .population import next_generation, restore, save, vacancy
from .ranking import guess, level_of, timeliness
from .state import (
    ALIVE,
    COLUMNS,
    DOWN,
    DOWNTIME,
    EXHAUSTED,
    FAILURES,
    FINISHED,
    FIRST_FAILURES,
    GUESSES,
    HAZARD,
    LIFETIME,
    STUCK,
    SWEEP,
    UPTIME,
    Sweep,
)

SOURCES = ("state.py", "ranking.py", "forcing.py", "population.py", "../kernel/*.py")
EFFORT = 400_000  # work after which compiled code returns, so that the caller can stop
TRUNK = -1  # the floor of a plain run, which no level reaches
SPARE = 0  # the address of the snapshot of the path that is being played


@inner
def _next_mark(sweep: Sweep, time: float) -> int:
    low, high = 0, len(sweep.marks) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if sweep.marks[middle] < time else (low, middle)
    return low


@inner
def _tally_stay(run: Run, sweep: Sweep, due: float, blind: bool) -> None:
    """Count the time until the next event, and the marks in it.

    Time up is common, so in a system the trunks count it all, blind or not.
    """
    now, tallies, weight = run.now, sweep.tallies, sweep.weight
    common = not blind if run.initial else sweep.floor == TRUNK
    up, since = run.condition == UP, now
    if not (common if up else not blind) and (blind or not sweep.probes):
        return
    for mark in range(_next_mark(sweep, now), len(sweep.marks)):
        time, row = sweep.marks[mark], mark * COLUMNS
        stay, passed = weight * (min(time, due) - since), weight * (time < due)
        if not up:
            tallies[row + DOWNTIME] += stay
            tallies[row + DOWN] += passed
        elif common:
            tallies[row + UPTIME] += stay
            if not sweep.spoilt:
                tallies[row + LIFETIME] += stay
                tallies[row + ALIVE] += passed
        if time >= due:
            break
        if up and sweep.probes and not blind:
            run.now = time
            tallies[row + HAZARD] += weight * hazard_of_failure(run)[0]
            run.now = now
        since = time


@inner
def _bear(run: Run, sweep: Sweep, clock: Clock, time: float, weight: float) -> None:
    """Force the clock to ring at this time, and keep the outcome as a child if it is rarer."""
    was_up = run.condition == UP
    reseed(run, word(sweep.stream))
    run.now = time
    weight *= sweep.weight * force(run, sweep, clock)
    sweep.work += 4
    if weight > 0 and level_of(run, sweep) > sweep.level:
        mark, up = _next_mark(sweep, time), run.condition == UP
        if was_up and not up:
            sweep.found += weight * timeliness(sweep, sweep.marks[mark] - time)
            sweep.tallies[mark * COLUMNS + FAILURES] += weight
            sweep.tallies[mark * COLUMNS + FIRST_FAILURES] += weight * (not sweep.spoilt)
        if up or not sweep.until_failure:
            child = vacancy(sweep)
            child.weight = weight * tilt(run, sweep) if up else weight
            child.floor, child.spoilt = sweep.level, sweep.spoilt or not up
            guess(run, sweep, sweep.marks[mark], child)
            save(sweep, child.address)
            sweep.born += 1
    restore(sweep, SPARE)


@inner
def _threat(run: Run, sweep: Sweep, index: int) -> Timer:
    return run.node.arcs[index] if run.initial else run.timers[sweep.threats[index]]


@inner
def _branch(run: Run, sweep: Sweep, due: float, tries: float) -> None:
    """Force events before the next one. Each timer has as many tries, however slow it is."""
    count = len(run.node.arcs) if run.initial else sweep.threat_count
    begin, horizon, saved = run.now, sweep.marks[len(sweep.marks) - 1], False
    last = min(due, horizon)
    while begin < last and count:
        end, density = last, sweep.density
        if sweep.focus < np.inf:  # the pieces halve on the way to a mark
            mark = sweep.marks[_next_mark(sweep, np.nextafter(begin, np.inf))]
            ahead = mark - begin
            end = min(last, mark - ahead / 2 if ahead > sweep.focus else mark)
            density *= horizon / len(sweep.marks) / (sweep.focus + mark - end)
        wanted = tries
        if sweep.floor == TRUNK:
            wanted += min(density * (end - begin), 4.0 * sweep.width)
        # An even number of tries could make all sweeps alike, and hide the odd one that is not.
        step = count / (wanted * (0.75 + uniform(sweep.stream) / 2))
        place = step * uniform(sweep.stream)
        while place < count:
            index = int(place)
            timer = _threat(run, sweep, index)
            if timer.live and timer.time.family != DISCRETE:
                slot = index if run.initial else below(sweep.stream, timer.live)
                clock = timer.pool if timer.pool else timer.roster.clocks[slot]
                hazard, time = ring_time(run, clock, begin, end, place - index)
                if 0 < hazard < np.inf:
                    if not saved:
                        save(sweep, SPARE)
                    saved = True
                    _bear(run, sweep, clock, time, hazard * timer.live * step)
            place += step
        begin = end
    clock = next_clock(run)
    if due <= horizon and is_threat(clock.timer) and clock.timer.time.family == DISCRETE:
        save(sweep, SPARE)
        copies = int(tries + 2)
        for _ in range(copies):
            _bear(run, sweep, clock, due, 1 / copies)


@inner
def _follow(run: Run, sweep: Sweep) -> None:
    """Play the path to its floor, the horizon or a renewal."""
    horizon, trunk = sweep.marks[len(sweep.marks) - 1], sweep.floor == TRUNK
    sweep.level, blind, may_tilt = level_of(run, sweep), False, not trunk
    tries = min(max(sweep.threat_count, 2), 6)
    for step in range(sweep.most_events):
        due = next_time(run)
        sweep.work += 2
        if due == np.inf and horizon == np.inf:
            sweep.ending, sweep.reached = EXHAUSTED, np.inf
            return
        _tally_stay(run, sweep, due, blind)
        if not blind:
            _branch(run, sweep, due, sweep.tries if trunk else tries * max(8 / (8 + step), 0.05))
        if due > horizon:
            return
        clock = advance(run)
        timer = clock.timer
        if not rings(run, clock):
            continue
        settle_fully(run, clock)
        if run.at_once > run.most_at_once:
            sweep.ending, sweep.reached = STUCK, run.now
            return
        level = level_of(run, sweep)
        blind = level > sweep.level and (blind or is_threat(timer))
        sweep.spoilt |= run.condition != UP
        if (sweep.spoilt and sweep.until_failure) or (blind and not (sweep.mends or trunk)):
            return
        if blind:
            continue
        sweep.level = level
        if level <= sweep.floor or (trunk and run.now >= sweep.renewal and is_renewed(run, timer)):
            return
        if may_tilt and run.condition == UP:  # once only, or the weights would drift apart
            ratio = tilt(run, sweep)
            sweep.weight, sweep.tilted, may_tilt = sweep.weight * ratio, run.now, ratio == 1
    sweep.ending, sweep.reached = EXHAUSTED, run.now


@inner
def _sweep(run: Run, sweep: Sweep) -> None:
    sweep.born, sweep.found = 0, 0.0
    for index in range(GUESSES):
        sweep.seen[index] = 0.0
    for _ in range(sweep.trunks):
        begin(run, word(sweep.stream))
        sweep.weight, sweep.floor, sweep.spoilt, sweep.tilted = 1 / sweep.trunks, TRUNK, False, -1.0
        sweep.work += 4
        _follow(run, sweep)
        if sweep.ending != FINISHED:
            return
    while sweep.born:
        point = uniform(sweep.stream)
        for index in range(next_generation(sweep)):
            parent = sweep.parents[index]
            point -= parent.copies
            while point < 0:
                point += 1
                restore(sweep, parent.address)
                reseed(run, word(sweep.stream))
                refresh(run, sweep)
                sweep.weight, sweep.floor = parent.weight / parent.copies, parent.floor
                sweep.spoilt, sweep.tilted = parent.spoilt, run.now
                _follow(run, sweep)
                if sweep.ending != FINISHED:
                    return


@compiled(sources=SOURCES, _nrt=False)
def play(
    run_words: Words, sweep_words: Words, snapshots: Words, key: int, first: int, out: Array
) -> tuple[int, int, float]:
    """Fill rows of `out` with the tallies and then the work of the sweeps from index `first` on.

    It returns how many it has done, and the last one's ending and the time of that.
    """
    run, sweep = root_of(RUN, run_words), root_of(SWEEP, sweep_words)
    sweep.run_at, sweep.snapshots = run_words.ctypes.data, snapshots.ctypes.data
    sweep.threat_count = 0
    for index in range(len(run.timers)):
        if is_threat(run.timers[index]) and not run.initial:
            sweep.threats[sweep.threat_count] = index
            sweep.threat_count += 1
    done, effort, columns = 0, 0, len(sweep.tallies)
    while done < len(out) and effort < EFFORT and sweep.ending == FINISHED:
        seed(sweep.stream, mix(mix(np.uint64(0), key), first + done))
        sweep.work = 0
        _sweep(run, sweep)
        for column in range(columns):
            out[done, column], sweep.tallies[column] = sweep.tallies[column], 0.0
        out[done, columns] = sweep.work
        done, effort = done + 1, effort + sweep.work
    return done, sweep.ending, sweep.reached
