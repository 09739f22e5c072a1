"""How rare a state is, and how much it promises. Both steer the effort, and neither adds a bias."""

import math

import numpy as np

from ..kernel.clocks import age, next_time
from ..kernel.hazards import _gate_falls
from ..kernel.state import AWAY, HALTED, REPAIR, RETURN, UP, Group, Run, Timer
from ..kernel.structs import inner
from .state import GUESSES, OUTAGE, UP_GUESSES, Ladder, Sweep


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
def guess(run: Run, sweep: Sweep, mark: float, guesses: list[float]) -> None:
    """Several guesses at what the state will add to the tallies. One good one is enough."""
    for index in range(GUESSES):
        guesses[index] = 0.0
    horizon = sweep.marks[len(sweep.marks) - 1]
    if run.condition != UP:
        guesses[UP_GUESSES] = 1.0
        guesses[UP_GUESSES + 1] = min(min(next_time(run), horizon) - run.now, 1e100)
    elif run.initial:
        for index in range(UP_GUESSES):
            guesses[index] = sweep.spots[run.node.index].guesses[index]
    else:
        guesses[0] = 1.0
        for index in range(1, UP_GUESSES):
            guesses[index] = _promise(run, sweep, horizon, (index - 1) / 2)
    timely, lasting = timeliness(sweep, mark - run.now), timeliness(sweep, mark - next_time(run))
    for index in range(GUESSES):
        if index == 0 or index == UP_GUESSES:
            guesses[index] *= timely
        else:
            guesses[index] *= timely**2 if index < UP_GUESSES - 1 else lasting**3


@inner
def timeliness(sweep: Sweep, ahead: float) -> float:
    """How much a failure matters to a mark that is this far ahead."""
    return 1 / (1 + ahead / sweep.focus) if sweep.focus < np.inf and ahead > 0 else 1.0


@inner
def _time_left(run: Run, timer: Timer) -> float:
    """The work left in the timer's first time to end."""
    if timer.pool:
        return 1 / (timer.live * timer.rate)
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
