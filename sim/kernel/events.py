"""A run, one event at a time.

begin(run, key)
while next_time(run) <= horizon:
    clock = advance(run)
    if rings(run, clock):
        settle(run, clock)
"""

import numpy as np

from .clocks import clear, finish, next_clock, next_time, set_speed, start, stop, vacate
from .crews import come_back, leave, note, reset_crew, review_crews
from .sampling import EXPONENTIAL
from .state import (
    ARC,
    AWAY,
    DOWN,
    HALTED,
    LEAVE,
    LIFE,
    REPAIR,
    RESTORE,
    RETURN,
    SHOCK,
    SPARE_LIFE,
    UP,
    Clock,
    Node,
    Run,
    Timer,
)
from .streams import below, exponential, seed
from .structs import aside, inlined, inner, same, seldom
from .units import end_repair, fail_spare, happens, lose_unit, regroup, reset_group, strike


@inner
def reseed(run: Run, key: np.uint64) -> None:
    for stream in run.streams:
        seed(stream, key)
    for timer in run.timers:
        timer.stocked = 0
        if timer.pool:
            timer.ahead = exponential(timer.stream)


@inner
def begin(run: Run, key: np.uint64) -> None:
    """Start a run at time 0. Its draws depend on the key alone."""
    reseed(run, key)
    run.now, run.events, run.at_once, run.cause = 0.0, 0, 0, -1
    _renew(run)


@inner
def _renew(run: Run) -> None:
    aside()
    clear(run)
    run.condition, run.holds, run.halting, run.restart = UP, True, False, run.restore
    run.failed, run.margin, run.busy, run.away, run.notes = 0, 0, 0, 0, 0
    for gate in run.gates:
        gate.holding = len(gate.groups) + len(gate.gates)
    for group in run.groups:
        reset_group(run, group)
    for shock in run.shocks:
        start(run, shock, 1)
    for crew in run.crews:
        reset_crew(run, crew)
    review_crews(run)
    if run.initial:
        _enter(run, run.initial)


@inlined
def advance(run: Run) -> Clock:
    """Move time on to the next clock, of which there must be one."""
    time = next_time(run)
    run.at_once = run.at_once + 1 if seldom(time == run.now) else 0
    run.now = time
    return next_clock(run)


@inlined
def settle(run: Run, clock: Clock) -> None:
    """Do all that follows from the ringing of a clock."""
    timer = clock.timer
    run.events += 1
    run.cause = -1
    if timer.event == LIFE or timer.event == REPAIR:
        slot, group, kind, job = clock.slot, timer.group, timer.kind, timer.job
        finish(run, clock)
        if timer.event == LIFE:
            if len(kind.modes) > 1:
                _stop_other_modes(run, timer, slot)
            lose_unit(run, group, kind, happens(run, group.stream, group.coverage))
        else:
            end_repair(run, group, job)
        regroup(run, group)
    else:
        _settle_other(run, timer, clock.slot)
    if run.halting or run.holds != (run.condition == UP):
        _judge(run, timer.cause)
    if seldom(run.notes):
        review_crews(run)
    vacate(run)


@inner
def _stop_other_modes(run: Run, timer: Timer, slot: int) -> None:
    aside()
    kind = timer.kind
    if kind.aging and timer.pool:
        slot = below(kind.group.stream, kind.running)
    for mode in kind.modes:
        if not same(mode, timer):
            stop(run, mode, slot)


@inner
def _settle_other(run: Run, timer: Timer, slot: int) -> None:
    aside()
    if timer.event == ARC:
        for slot in range(len(run.node.arcs) - 1, -1, -1):
            stop(run, run.node.arcs[slot], slot)
        _enter(run, timer.target)
        return
    stop(run, timer, slot)
    if timer.event == SPARE_LIFE:
        fail_spare(run, timer.group)
        regroup(run, timer.group)
    elif timer.event == LEAVE:
        leave(run, timer.crew)
        note(run, timer.crew)
    elif timer.event == RETURN:
        come_back(run, timer.crew)
        note(run, timer.crew)
    elif timer.event == RESTORE:
        _renew(run)
    elif timer.event == SHOCK:
        shock = timer.shock
        start(run, timer, 1)
        if shock.only_intact and run.failed:
            return
        if len(shock.groups):
            strike(run, shock)
        else:
            run.halting, run.restart = True, shock.restore


@inner
def _enter(run: Run, node: Node) -> None:
    run.node, run.holds = node, not node.down
    run.effort += len(node.arcs)
    for arc in node.arcs:
        start(run, arc, 1)


@inner
def _judge(run: Run, cause: int) -> None:
    """The system halts, goes down or comes up."""
    aside()
    if run.condition == UP:
        run.cause = cause
    if run.halting or run.halts:
        clear(run)
        run.condition, run.holds, run.halting = HALTED, False, False
        run.margin, run.busy, run.notes = 0, 0, 0
        if run.restart:
            run.busy = 1
            start(run, run.restart, 1)
        return
    run.condition = UP if run.holds else DOWN
    if run.suspends:
        set_speed(run, run.wear, 1.0 if run.holds else 0.0)
    if not run.holds:
        run.effort += len(run.reluctant)
        for crew in run.reluctant:
            note(run, crew)


@inner
def is_renewed(run: Run, timer: Timer) -> bool:
    """Whether the event of this timer, just settled, has left all as at time 0."""
    aside()
    if run.initial:
        return run.node.index == run.initial.index
    if timer.event == RESTORE:
        return True
    if run.failed or run.condition != UP or not run.renews_intact:
        return False
    for crew in run.crews:
        if crew.takes_vacations:
            if not (crew.delay.live if crew.delay else crew.activity == AWAY):
                return False
            rest = crew.delay if crew.delay else crew.vacation
            if rest and rest.time.family != EXPONENTIAL and crew.rested != run.events:
                return False
    return True
