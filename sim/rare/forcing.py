"""Making the unlikely happen to a run. What changes a probability returns its likelihood ratio."""

import math

import numpy as np

from ..kernel.clocks import _propose, age, rings, set_due, start
from ..kernel.events import settle
from ..kernel.sampling import DISCRETE, EXPONENTIAL, age_at, hazards
from ..kernel.state import LIFE, REPAIR, RESTORE, RETURN, SHOCK, Clock, Group, Run, Timer
from ..kernel.streams import below, exponential, uniform
from ..kernel.structs import inner
from .state import Rig, Sweep

ESCAPES = 0.25  # the share of forced failures that are not contained, where any can be
MOST_SWITCH = 0.6


@inner
def is_threat(timer: Timer) -> bool:
    """Whether its ringing can make a state rarer."""
    return timer.event > RETURN


@inner
def ring_time(run: Run, clock: Clock, begin: float, end: float, at: float) -> tuple[float, float]:
    """The hazard that the clock gathers between two times, and when it has the share `at` of it."""
    timer, pace = clock.timer, clock.pace
    speed = pace.speed * (pace.parent.speed if pace.parent else 1.0)
    if timer.pool or speed == 0:
        return speed * timer.rate * (end - begin), begin + at * (end - begin)
    young = age(run, clock) + speed * (begin - run.now)
    level = hazards(timer.time, young)[1]
    gathered = hazards(timer.time, young + speed * (end - begin))[1] - level
    time = begin + (age_at(timer.time, level + at * gathered) - young) / speed
    return gathered * (timer.thinning.factor if timer.thinning else 1.0), min(max(time, begin), end)


@inner
def _redraw(run: Run, clock: Clock, excess: float) -> None:
    """Let the clock ring once it has gathered this much more hazard."""
    time, old = clock.timer.time, age(run, clock)
    level = hazards(time, old)[1]
    if clock.timer.thinning:
        _propose(run, clock, level)
    elif level < np.inf:
        clock.work = max(age_at(time, level + excess), old)
        set_due(run, clock, clock.start + clock.work)


@inner
def _is_tilted(timer: Timer) -> bool:
    lasting = timer.event == REPAIR or timer.event == RETURN
    return lasting and timer.time.family != EXPONENTIAL and timer.time.family != DISCRETE


@inner
def refresh(run: Run, sweep: Sweep) -> None:
    """Draw again, given their ages, the times that copies of a branch would otherwise share."""
    for timer in run.timers:
        if timer.pool:
            rings(run, timer.pool)
            start(run, timer, 0)
    for roster in run.rosters:
        for slot in range(roster.live):
            clock = roster.clocks[slot]
            timer = clock.timer
            if timer.event != RESTORE and timer.time.family != DISCRETE and not _is_tilted(timer):
                _redraw(run, clock, exponential(sweep.stream))
                sweep.work += 2


@inner
def tilt(run: Run, sweep: Sweep) -> float:
    """Draw again, with a longer tail, the repairs and vacations that have not had their tilt.

    Many failures in one repair are likeliest in a repair that is far longer than most.
    """
    count, ratio = 0, 1.0
    for drawing in range(2):
        for roster in run.rosters:
            if not (roster.live and roster.clocks[0].timer.event <= RETURN):
                continue
            for slot in range(roster.live):
                clock = roster.clocks[slot]
                if _is_tilted(clock.timer) and clock.begun > sweep.tilted:
                    if drawing:
                        ratio *= _draw_long(run, sweep, clock, sweep.tilt / count)
                    else:
                        count += 1
    return ratio


@inner
def _draw_long(run: Run, sweep: Sweep, clock: Clock, share: float) -> float:
    """Mix the exponential excess of hazard with one that is spread evenly on a log scale."""
    spread = math.log1p(sweep.reach)
    excess = exponential(sweep.stream)
    if uniform(sweep.stream) < share:
        excess = math.expm1(spread * uniform(sweep.stream))
    _redraw(run, clock, excess)
    sweep.work += 4
    long = math.exp(excess) / (spread * (1 + excess)) if excess < sweep.reach else 0.0
    return 1 / (1 - share + share * long)


@inner
def force(run: Run, sweep: Sweep, clock: Clock) -> float:
    """Settle the clock's ringing now, with every turn of chance in it made likely."""
    timer = clock.timer
    strikes = timer.event == SHOCK and len(timer.shock.groups) > 0
    if timer.event != LIFE and not strikes:
        settle_fully(run, clock)
        return 1.0
    count = len(timer.shock.groups) if strikes else 1
    leaky, running = False, 0
    for index in range(count):
        group = timer.shock.groups[index] if strikes else timer.kind.group
        leaky |= group.coverage < 1
        running += group.running
    escapes = leaky and uniform(sweep.stream) < ESCAPES
    for index in range(count):
        group = timer.shock.groups[index] if strikes else timer.kind.group
        _rig(group, sweep.rigs[index], escapes)
    chance = timer.shock.probability if strikes else 1.0
    if strikes and chance > 0 and uniform(sweep.stream) < 0.75:
        timer.shock.probability = _strength(below(sweep.stream, _strengths(running)))
    intact = not run.failed

    settle_fully(run, clock)

    if strikes:
        timer.shock.probability = chance
    struck = strikes and chance > 0 and (intact or not timer.shock.only_intact)
    ratio, log_contained, picked, place = 1.0, 0.0, 0, 0
    for index in range(count):
        group = timer.shock.groups[index] if strikes else timer.kind.group
        hits = 0 if strikes else 1
        while struck and run.picks[place + hits] >= 0:
            hits += 1
        place, picked = place + hits + 1, picked + hits
        ratio *= _unrig(group, sweep.rigs[index], hits)
        log_contained += hits * math.log(group.coverage) if hits else 0.0
    if leaky:
        escaped = -math.expm1(log_contained) / ESCAPES
        ratio *= escaped if escapes else math.exp(log_contained) / (1 - ESCAPES)
    return ratio * _picking_ratio(chance, picked, running) if struck else ratio


@inner
def settle_fully(run: Run, clock: Clock) -> None:
    """The one place where the kernel's rules are inlined."""
    settle(run, clock)


@inner
def _rig(group: Group, rig: Rig, escapes: bool) -> None:
    rig.coverage, rig.switch = group.coverage, group.switch
    rig.failed, rig.waiting = group.failed, group.waiting
    group.coverage = 0.0 if escapes else 1.0
    if group.switch < 1:
        group.switch = min(group.switch, MOST_SWITCH)


@inner
def _unrig(group: Group, rig: Rig, hits: int) -> float:
    """Put the group's chances back, and weigh what became of the spares that were called."""
    duds = group.failed - rig.failed - hits
    starts = rig.waiting - group.waiting - duds
    used, group.coverage, group.switch = group.switch, rig.coverage, rig.switch
    if used == rig.switch:
        return 1.0
    return math.exp(
        starts * math.log(rig.switch / used) + duds * math.log((1 - rig.switch) / (1 - used))
    )


@inner
def _strengths(running: int) -> int:
    return 2 + int(math.log2(running + 1.0))


@inner
def _strength(index: int) -> float:
    """A shock's chance of picking a unit, from nearly all of them down to about one."""
    return 0.9 * math.exp(-index * math.log(2))


@inner
def _picking_ratio(chance: float, picked: int, running: int) -> float:
    spared, count = running - picked, _strengths(running)
    true = picked * math.log(chance) if picked else 0.0
    true += spared * math.log1p(-chance) if spared else 0.0
    mixed = 0.25
    for index in range(count):
        other = _strength(index)
        log = picked * math.log(other) + spared * math.log1p(-other)
        mixed += 0.75 / count * math.exp(log - true)
    return 1 / mixed
