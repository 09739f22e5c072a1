"""Units: failing, standing in, coming back, and what that does to their group."""

import math

from .clocks import NEVER, empty, set_factor, set_leaf, set_speed, start, start_one, stop
from .crews import hand_over, release
from .state import Gate, Group, Job, Kind, Load, Run, Shock
from .streams import Stream, below, exponential, uniform
from .structs import apart, aside, inlined, inner, seldom

MOST_LOAD = 1e200  # keeps a pace's time finite


@inlined
def happens(run: Run, stream: Stream, chance: float) -> bool:
    """Settle a coverage or a switch."""
    return not seldom(chance < 1) or _toss(run, stream, chance)


@inner
def _toss(run: Run, stream: Stream, chance: float) -> bool:
    apart()
    if run.script < 0:
        return uniform(stream) < chance
    fails = run.script & 1
    run.script >>= 1
    run.tosses += 1
    run.odds *= 1 - chance if fails else chance
    return not fails


@inner
def reset_group(run: Run, group: Group) -> None:
    group.running, group.waiting, group.failed, group.works = group.n, group.spares, 0, True
    run.margin += group.n + group.spares - group.k
    empty(group.vacancies)
    if group.load:
        group.weight = group.load.weight
        if group.load.thinning:
            group.load.thinning.bound = 0.0
    regroup(run, group)
    for kind in group.kinds:
        kind.running = kind.count
        for mode in kind.modes:
            start(run, mode, kind.count)
    if group.spare_life:
        start(run, group.spare_life, group.spares)


@inlined
def _count_running(group: Group, kind: Kind, change: int) -> None:
    kind.running += change
    group.running += change
    group.weight += change * kind.weight
    if seldom(len(group.vacancies)):
        set_leaf(group.vacancies, kind.index, 0 if kind.running < kind.count else NEVER, kind.index)


@inlined
def _count_failed(run: Run, group: Group, change: int) -> None:
    if group.failed - (change < 0) < group.n + group.spares - group.k:
        run.margin -= change
    group.failed += change
    run.failed += change


@inlined
def _fill(run: Run, group: Group, kind: Kind) -> None:
    _count_running(group, kind, 1)
    for mode in kind.modes:
        start_one(run, mode)


@inlined
def _send_to_repair(run: Run, group: Group, job: Job | None) -> None:
    _count_failed(run, group, 1)
    if job and job.crew and seldom(job.crew):
        hand_over(run, job.crew, job)
    elif job:
        run.busy += 1
        start_one(run, job.timer)


@inner
def fail_unit(run: Run, kind: Kind, slot: int, contained: bool) -> None:
    """Fail the running unit whose clocks are in this slot of its modes' rosters."""
    for mode in kind.modes:
        stop(run, mode, slot)
    lose_unit(run, kind.group, kind, contained)


@inlined
def lose_unit(run: Run, group: Group, kind: Kind, contained: bool) -> None:
    """The same, for a unit whose clocks have been stopped."""
    _count_running(group, kind, -1)
    _send_to_repair(run, group, kind.job)
    if seldom(not contained):
        run.halting = True
    elif seldom(group.waiting) and (group.running < group.k or not group.last_resort):
        _call_spare(run, group, kind)


@inner
def _call_spare(run: Run, group: Group, kind: Kind) -> None:
    aside()
    while group.waiting:
        life = group.spare_life
        if life:
            stop(run, life, 0 if life.pool else below(group.stream, group.waiting))
        if happens(run, group.stream, group.switch):
            group.waiting -= 1
            _fill(run, group, kind)
            return
        fail_spare(run, group)


@inner
def fail_spare(run: Run, group: Group) -> None:
    group.waiting -= 1
    _send_to_repair(run, group, group.spare_job)


@inlined
def end_repair(run: Run, group: Group, job: Job) -> None:
    kind = job.kind
    if job.crew and seldom(job.crew):
        release(run, job.crew)
    else:
        run.busy -= 1
    _count_failed(run, group, -1)
    if seldom(group.last_resort):
        runs = group.running < group.k or group.waiting == group.spares
    else:
        runs = group.running < group.n
    if seldom(not runs):
        group.waiting += 1
        if group.spare_life:
            start(run, group.spare_life, 1)
        return
    if not kind or seldom(kind.running == kind.count):
        kind = group.kinds[group.vacancies[3] if len(group.vacancies) else 0]
    _fill(run, group, kind)


@inlined
def regroup(run: Run, group: Group) -> None:
    """Bring the group's load, its spares' wear and the structure in line with its units."""
    if group.load and seldom(group.load):
        _share_load(run, group, group.load)
    if group.standby and seldom(group.standby):
        set_speed(run, group.standby, 1.0 if group.failed > group.n - group.k else 0.0)
    if seldom((group.running + group.waiting >= group.k) != group.works):
        group.works = not group.works
        for gate in group.gates:
            _flip_input(run, gate, group.works)


@inner
def _share_load(run: Run, group: Group, load: Load) -> None:
    if not group.running:  # left at a great speed, the pace would outgrow the digits of a life
        set_speed(run, load.pace, 0.0)
        return
    if len(load.factors):
        factor = load.factors[group.running]
    else:
        factor = (load.weight / group.weight) ** load.exponent
    factor = min(factor, MOST_LOAD)
    set_speed(run, load.pace, factor)
    if load.thinning:
        set_factor(run, load.thinning, factor)


@inner
def _flip_input(run: Run, gate: Gate, holds: bool) -> None:
    aside()
    while True:
        gate.holding += 1 if holds else -1
        if gate.holding != (gate.k if holds else gate.k - 1):
            return
        if not gate.parent:
            run.holds = holds
            return
        gate = gate.parent


@inner
def strike(run: Run, shock: Shock) -> None:
    """A partial shock. Skipping from one picked place to the next costs nothing for the rest."""
    aside()
    if shock.probability == 0:
        return
    spacing = -1 / math.log1p(-shock.probability)
    count, contained = 0, True
    for group in shock.groups:
        place = -1
        while True:
            place += 1
            if run.script < 0:
                place += int(min(spacing * exponential(shock.stream), group.n))
            if place >= group.n:
                break
            if _slot(group, place) >= group.places[place].running:
                continue
            if run.script < 0 or happens(run, shock.stream, shock.probability):
                contained &= happens(run, shock.stream, group.coverage)
                run.picks[count] = place
                count += 1
        run.picks[count] = -1
        count += 1
    run.effort += count
    count = 0
    for group in shock.groups:
        while run.picks[count] >= 0:
            place = run.picks[count]
            fail_unit(run, group.places[place], _slot(group, place), contained)
            count += 1
        count += 1
        regroup(run, group)


@inner
def _slot(group: Group, place: int) -> int:
    """Slots fall as places rise, so that failing one unit moves none that is yet to be failed."""
    kind = group.places[place]
    return kind.first + kind.count - 1 - place
