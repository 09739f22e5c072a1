"""Finds the chain of a model without memory, by having the kernel play every event of every state.

It knows no rule of the model. It rings each running timer, with each way that the chances may fall.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...model.laws import Array
from .jumps import DRAW_BITS, GUIDE_BITS, PLAIN, RENEWS, TURNS
from .state import UP, Chain, Jump, State
from .structs import UNSET, Words

# Beyond any of these the model keeps to its clocks, so that exploring is always brief.
MOST_STATES = 1024
MOST_ATTEMPTS = 12_000
MOST_WORDS = 4096  # that describe a run, which are copied for each attempt
MOST_TOSSES = 60  # in one event, since a script is one word
FASTEST = 1e100  # rate. At far greater ones a time could round to 0, and tie with a forced clock.

SHOWN = "condition", "failed", "margin", "busy", "vacation"


class Outcome(NamedTuple):
    """What came of an event. The last two hold until the next attempt."""

    key: int
    odds: float
    tosses: int
    renews: bool
    record: Any
    columns: Any


Exits = dict[tuple[State, int, bool], float]  # rates by target, cause and whether it renews


def explore(attempt: Callable[[int, int], Outcome], words: Words, rates: Array) -> Chain | None:
    """`attempt(timer, script)` plays an event on `words`, and fills `rates` for each timer."""
    known: dict[int, State] = {}
    found: list[tuple[State, Words, Array]] = []

    def state_after(outcome: Outcome) -> State:
        if outcome.key not in known:
            condition, failed, margin, busy, away = (int(outcome.record[name]) for name in SHOWN)
            key, columns = outcome.key, outcome.columns.tolist()
            known[outcome.key] = State(key, condition, failed, margin, busy, away, columns)
            found.append((known[outcome.key], words.copy(), rates.copy()))
        return known[outcome.key]

    if len(words) > MOST_WORDS:
        return None
    state_after(attempt(-1, 0))
    attempts, ways_out = 0, []
    for state, snapshot, speeds in found:
        if not speeds.sum() < FASTEST:
            return None
        exits: Exits = {}
        pending = [(timer, 0, 0) for timer in np.flatnonzero(speeds).tolist()]
        for timer, script, settled in pending:
            words[:] = snapshot
            outcome = attempt(timer, script)
            attempts += 1
            if attempts > MOST_ATTEMPTS or len(found) > MOST_STATES or outcome.tosses > MOST_TOSSES:
                return None
            pending += [(timer, script | 1 << i, i + 1) for i in range(settled, outcome.tosses)]
            if rate := float(speeds[timer]) * outcome.odds:
                way = state_after(outcome), int(outcome.record["cause"]), bool(outcome.renews)
                exits[way] = exits.get(way, 0.0) + rate
        ways_out.append((state, exits))
    for state, exits in ways_out:
        if exits:
            _link(state, exits)
    return Chain(list(known.values()))


def _link(state: State, exits: Exits) -> None:
    """From the best target to the worst, so that variants that share a draw move alike."""
    ways = sorted(exits, key=lambda way: (way[0].condition, way[0].failed))
    totals = np.cumsum([exits[way] for way in ways])
    bounds = np.rint(totals / totals[-1] * 2**DRAW_BITS).astype(np.int64)
    jumps: list[Jump] = []
    for (target, cause, renews), bound in zip(ways, bounds.tolist(), strict=True):
        news = TURNS if target.condition != state.condition else RENEWS if renews else PLAIN
        jumps.append(Jump(bound, target.guide, news, target, UNSET, cause, renews))
        if news == TURNS and state.condition == UP:
            state.hazard += exits[target, cause, renews]
    for jump, later in pairwise(jumps):
        jump.later = later
    starts = np.arange(1 << GUIDE_BITS) << (DRAW_BITS - GUIDE_BITS)
    state.guide += [jumps[index] for index in np.searchsorted(bounds, starts, "right").tolist()]
    state.stay = 1 / float(totals[-1])
