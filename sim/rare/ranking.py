"""How rare a state is, and how much it promises. Both steer the effort, and neither adds a bias."""

import math

import numpy as np

from ..kernel.clocks import age, next_time
from ..kernel.hazards import _gate_falls
from ..kernel.sampling import EXPONENTIAL
from ..kernel.state import AWAY, HALTED, REPAIR, RETURN, UP, Group, Run, Timer
from ..kernel.structs import inner
from .state import (
    ACTUAL,
    ALIKE,
    BALANCED,
    BETWEEN,
    DOWN_ALIKE,
    DOWN_BALANCED,
    DOWN_LONG,
    GUESSES,
    OUTAGE,
    TYPICAL,
    Branch,
    Ladder,
    Sweep,
)


@inner
def level_of(run: Run, sweep: Sweep) -> int:
    """About minus the log of the state's probability, and 0 for the common states."""
    if run.condition == HALTED:
        return 2 * OUTAGE
    level = sweep.spots[run.node.index].level if run.initial else -sweep.base
    for index in range(len(run.groups)):
        group, ladder = run.groups[index], sweep.ladders[index]
        level += ladder.levels[group.failed]
        if group.failed:
            for kind in group.kinds:
                level += (kind.count - kind.running) * ladder.extra_levels[kind.index]
    for index in range(len(run.crews)):
        level += (run.crews[index].activity == AWAY) * sweep.away_levels[index]
    return max(level, 0) + (run.condition != UP) * OUTAGE


@inner
def guess(run: Run, sweep: Sweep, mark: float, branch: Branch) -> None:
    """Several guesses at what the state will add to the tallies. One good one is enough."""
    guesses, horizon, due = branch.guesses, sweep.marks[len(sweep.marks) - 1], next_time(run)
    for index in range(GUESSES):
        guesses[index] = 0.0
    timely, lasting = timeliness(sweep, mark - run.now), timeliness(sweep, mark - due) ** 3
    balanced = timely / max(branch.weight, 1e-300)
    if run.condition != UP:
        guesses[DOWN_ALIKE], guesses[DOWN_BALANCED] = timely, balanced
        guesses[DOWN_LONG] = lasting * min(min(due, horizon) - run.now, 1e100)
        return
    guesses[ALIKE], guesses[BALANCED] = timely, balanced
    for index in range(TYPICAL, BALANCED):
        if run.initial:
            spot = sweep.spots[run.node.index]
            promise = spot.hold if index == BETWEEN else spot.promise
        else:
            promise = _promise(run, sweep, horizon, (index - TYPICAL) / 2)
        guesses[index] = promise * (lasting if index == ACTUAL else timely * timely)


@inner
def timeliness(sweep: Sweep, ahead: float) -> float:
    """How much a failure matters to a mark that is this far ahead."""
    return 1 / (1 + ahead / sweep.focus) if sweep.focus < np.inf and ahead > 0 else 1.0


@inner
def _time_left(run: Run, timer: Timer) -> float:
    """The work left in the timer's first time to end."""
    if timer.time.family == EXPONENTIAL:  # it is drawn again before the branch is played
        return timer.time.scale / timer.live
    least = np.inf
    for slot in range(timer.roster.live):
        clock = timer.roster.clocks[slot]
        if clock.timer.rank == timer.rank:
            least = min(least, max(clock.work - age(run, clock), 0.0))
    return least


@inner
def _promise(run: Run, sweep: Sweep, horizon: float, trust: float) -> float:
    """The chance of failing before a recovery. At a `trust` of 1 those under way set the time."""
    longest = -1.0
    for group in run.groups:
        group.falls = np.inf  # for now, the time to its next repair
    if trust:
        for timer in run.timers:
            if timer.live and (timer.event == REPAIR or timer.event == RETURN):
                left = _time_left(run, timer)
                longest = max(longest, left)
                if timer.event == REPAIR:
                    timer.job.group.falls = min(timer.job.group.falls, left)
    for index in range(len(run.groups)):
        group, ladder = run.groups[index], sweep.ladders[index]
        if not group.works:
            group.falls = 1.0
            continue
        window, left = ladder.windows[group.failed], group.falls
        if longest >= 0 and window < np.inf:
            known = (left if left < np.inf else longest) + 0.3 * ladder.repair
            window = known if trust == 1 else math.sqrt(known * window)
        end = min(run.now + window, horizon)
        window = min(window, horizon - run.now)
        if ladder.shape != 1:
            window = horizon * (
                (end / horizon) ** ladder.shape - (run.now / horizon) ** ladder.shape
            )
        group.falls = _chance_of_falling(group, ladder, ladder.rates[group.failed] * window)
    falls = 0.0
    for gate in run.gates:
        falls = gate.falls = _gate_falls(run, gate)
    return falls


@inner
def _chance_of_falling(group: Group, ladder: Ladder, expected: float) -> float:
    """Chernoff's bound for a Poisson number of failures, mended for which units are left."""
    needed = group.running + group.waiting - group.k + 1
    log = 0.0 if expected >= needed else needed * math.log(expected / needed) + needed - expected
    for kind in group.kinds:
        log += (kind.count - kind.running) * ladder.gains[kind.index]
    return math.exp(min(log, 0.0))
