"""A run of a model without memory, played from its chain, which explorer.py finds."""

from typing import Any

import numpy as np

from ..simulator import CONDITION, RENEWAL
from .clocks import reading, set_due
from .state import Chain, Run, State, Timer
from .streams import exponential, mix, seed, word
from .structs import apart, aside, bits, from_bits, inner, same, seldom

DRAW_BITS, GUIDE_BITS = 53, 6
PLAIN, RENEWS, TURNS = range(3)  # a jump's news: none, all is as at time 0, or a new condition


@inner
def key_of(run: Run) -> int:
    """A hash of all that the log shows and that the future depends on, if no clock has memory."""
    aside()
    key = mix(np.uint64(run.condition), run.node.index if run.initial else 0)
    for timer in run.timers:
        key = mix(key, timer.live)
    for group in run.groups:
        key = mix(key, group.waiting)
        for kind in group.kinds:
            key = mix(key, kind.running)
    for crew in run.crews:
        key = mix(key, 4 * crew.held + crew.activity)
        queued, least = crew.held - crew.in_hand, 1 << 62
        for place in range(queued):
            least = min(least, crew.queue[place].timer.rank)
        # Equal queues may be different heaps, so go by each unit's turn. The gaps tell of one job.
        for place in range(queued):
            rank = crew.queue[place].timer.rank
            if rank != least:
                for other in range(queued):
                    rank += crew.order[other] < crew.order[place]
                key += mix(np.uint64(0), rank)
        key = mix(key, least)
    return int(np.int64(key))


@inner
def force(run: Run, timer: Timer) -> None:
    """Make one of the timer's times due now."""
    aside()
    clock, slot = timer.pool, 0
    while not (clock and same(clock.timer, timer)):
        clock = timer.roster.clocks[slot]
        slot += 1
    set_due(run, clock, reading(run, timer.pace))


@inner
def enter_chain(run: Run, chain: Chain, run_key: np.uint64) -> None:
    """Drop the clocks. That is fair just after an event, when nothing is known of the next."""
    aside()
    key = key_of(run)
    for state in chain.states:
        if state.key == key:
            seed(run.stays, run_key)
            seed(run.turns, run_key)
            run.state, run.due = state, run.now + exponential(run.stays) * state.stay
            return


@inner
def follow_chain(run: Run, state: State, order: Any, limit: float, effort: int) -> bool:
    """Play the next event and others up to `limit`, and say if the last is to be written down."""
    apart()
    wanted, renewing = TURNS, order.until == RENEWAL and run.due >= order.horizon
    if renewing:
        wanted = RENEWS
    elif order.until == RENEWAL:
        limit = min(limit, from_bits(bits(order.horizon) - 1))
    if order.watch != CONDITION:
        wanted = PLAIN
    allowed = left = min(effort - run.effort, order.most_events - run.events)
    guide, now, due, stays, turns = state.guide, run.now, run.due, run.stays, run.turns
    while True:
        draw = np.int64(word(turns) >> (64 - DRAW_BITS))
        jump = guide[draw >> (DRAW_BITS - GUIDE_BITS)]
        while seldom(draw >= jump.bound):
            jump = jump.later
        run.at_once = run.at_once + 1 if seldom(due == now) else 0
        if seldom(due == now) and run.at_once > run.most_at_once:
            wanted = PLAIN
        guide, now = jump.guide, due
        due = now + exponential(stays) * jump.target.stay
        left -= 1
        if seldom(jump.news >= wanted or due > limit or left <= 0):
            break
    state = jump.target
    run.state, run.now, run.due, run.cause = state, now, due, jump.cause
    run.condition, run.failed, run.margin = state.condition, state.failed, state.margin
    run.busy, run.away = state.busy, state.away
    run.effort += allowed - left
    run.events += allowed - left
    if renewing and jump.renews:
        order.ending = RENEWAL
    return jump.news >= wanted or run.events >= order.most_events
