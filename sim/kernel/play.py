"""The kernel as a Simulator: it plays runs and writes their log."""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.compiled import compiled
from ...model.errors import RefusedError
from ...model.laws import Array, Exponential
from ...model.plan import DiagramPlan, Plan
from ..simulator import (
    CHANGE,
    CONDITION,
    EXHAUSTED,
    FAILURE,
    HORIZON,
    PROBE,
    RECORD,
    RENEWAL,
    SETTLED,
    START,
    STATES,
    Chunk,
    Log,
)
from .clocks import intensity, next_time, rings
from .events import advance, begin, is_renewed, settle
from .explorer import Outcome, explore
from .hazards import hazard_of_failure
from .jumps import enter_chain, follow_chain, force, key_of
from .layout import build_run, lay_out
from .state import CHAIN, RUN, UP, Chain, Run
from .streams import mix
from .structs import Image, Words, apart, aside, inner, nothing, root_of

RECORDS = 4096  # in one piece of the log
MOST_CELLS = 1 << 20  # in its states
EFFORT = 200_000  # steps before compiled code returns, so that the caller can stop
# A run of a model without memory takes to the chain after this many events. Until then, variants
# of the model share more of their draws, and a job of short runs never pays for exploring.
HANDOVER = 128
NO_HANDOVER = 2**62
NO_CHAIN = Image(Chain([])).load()

LATEST = float(np.finfo(np.float64).max)

GOING, STUCK = -1, -2  # the endings of a run that has not ended, and of one that never will

# What to play, and how far it has got.
ORDER = np.dtype(
    [
        *((name, np.int64) for name in ("seed", "stream", "until", "watch", "most_events")),
        *((name, np.int64) for name in ("index", "end", "ending", "probe", "written")),
        *((name, np.float64) for name in ("horizon", "hazard", "stuck_at")),
        *((name, np.int64) for name in ("handover", "needs_chain")),
        # For exploring: which timer rings, or -1 to begin, and what comes of it.
        *((name, np.int64) for name in ("exploring", "timer", "script", "tosses", "key")),
        ("odds", np.float64),
    ]
)


class Kernel:
    """The compiled engine, for one model. Any number of threads may use it at once."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._images: dict[bool, Image] = {}
        self._chain = NO_CHAIN
        self._may_chain = all(isinstance(law, Exponential) for law in plan.laws())
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type["Kernel"], tuple[Plan]]:
        return Kernel, (self._plan,)

    def run(self, chunk: Chunk) -> Iterator[Log]:
        experiment = chunk.experiment
        probes = np.array(experiment.probes, np.float64)
        words = self._image(hazards=len(probes) > 0).load()
        columns = self._columns() if experiment.watch == STATES else 0
        size = max(min(RECORDS, MOST_CELLS // max(columns, 1)), 8)
        records, states = np.zeros(size, RECORD), np.zeros((size, columns), np.int32)
        orders = np.zeros(1, ORDER)
        order = orders[0]
        for name in ("stream", "until", "watch", "most_events", "horizon"):
            order[name] = getattr(experiment, name)
        order["seed"], order["ending"] = chunk.seed, SETTLED
        order["index"], order["end"] = chunk.first, chunk.first + chunk.count
        while order["index"] < order["end"]:
            order["handover"] = HANDOVER if self._may_chain else NO_HANDOVER
            _play(words, self._chain, orders, probes, records, states)
            if order["needs_chain"]:
                self._explore()
            if order["ending"] == STUCK:
                raise stuck(order["stuck_at"])
            yield Log(records[: order["written"]], states[: order["written"]])

    def _columns(self) -> int:
        plan = self._plan
        return 1 if isinstance(plan, DiagramPlan) else len(plan.groups) + len(plan.crews)

    def _explore(self) -> None:
        """Find the model's chain, or that it is too large. Neither depends on any run."""
        with self._lock:
            if self._chain is not NO_CHAIN or not self._may_chain:
                return
            run = build_run(self._plan)
            image, timers = Image(run), len(run.timers)
            words, orders, rates = image.load(), np.zeros(1, ORDER), np.zeros(timers)
            records, states = np.zeros(1, RECORD), np.zeros((1, self._columns()), np.int32)
            order = orders[0]
            order["exploring"], order["until"], order["watch"] = True, RENEWAL, STATES

            def attempt(timer: int, script: int) -> Outcome:
                order["timer"], order["script"] = timer, script
                _play(words, NO_CHAIN, orders, rates, records, states)
                *_, tosses, key, odds = order.item()
                return Outcome(key, odds, tosses, order["ending"] == RENEWAL, records[0], states[0])

            if chain := explore(attempt, words[: image.changing], rates):
                self._chain = Image(chain).load()
            else:
                self._may_chain = False

    def _image(self, *, hazards: bool) -> Image:
        with self._lock:
            if hazards not in self._images:
                self._images[hazards] = lay_out(self._plan, hazards=hazards)
            return self._images[hazards]


def stuck(time: float) -> RefusedError:
    return RefusedError(
        f"The model makes no progress: events go on without end at time {time:g}. Look for a cycle "
        "of times that are all 0, or too short to add to that time, such as a life and its repair."
    )


@inner
def _write(run: Run, order: Any, records: Any, states: Any, kind: int, time: float) -> None:
    record = records[order.written]
    record.time, record.kind, record.events, record.hazard = time, kind, run.events, order.hazard
    record.condition, record.cause = run.condition, run.cause
    record.failed, record.margin = run.failed, run.margin
    record.busy, record.vacation = run.busy > 0, run.away > 0
    if order.watch == STATES and run.state:
        for index in range(len(run.state.columns)):
            states[order.written, index] = run.state.columns[index]
    elif order.watch == STATES:
        if run.initial:
            states[order.written, 0] = run.node.index
        for index in range(len(run.groups)):
            states[order.written, index] = run.groups[index].failed
        for index in range(len(run.crews)):
            states[order.written, len(run.groups) + index] = run.crews[index].activity
    order.written += 1


@inner
def _probe(run: Run, order: Any, probes: Array, due: float) -> bool:
    """Find the hazard at the next probe, which comes before `due`, and say if it is a new one."""
    now, run.now = run.now, probes[order.probe]
    hazard, steady = 0.0, True
    if run.state:
        hazard = run.state.hazard
    elif run.condition == UP:
        hazard, steady = hazard_of_failure(run)
    run.now = now
    order.probe += 1
    beyond = len(probes) if steady else order.probe
    if order.probe < beyond and due <= probes[beyond - 1]:  # try as if they were evenly spaced
        guess = int((due - probes[0]) / (probes[beyond - 1] - probes[0]) * (beyond - 1)) + 1
        if guess < beyond and probes[guess - 1] < due <= probes[guess]:
            order.probe = beyond = guess
    while order.probe < beyond:
        middle = (order.probe + beyond) >> 1
        if probes[middle] < due:
            order.probe = middle + 1
        else:
            beyond = middle
    changed, order.hazard = hazard != order.hazard, hazard
    return changed


@inner
def _play_events(run: Run, order: Any, limit: float) -> bool:
    """Play events up to `limit`, stopping early after one that is to be written down."""
    apart()
    condition = run.condition if order.watch == CONDITION else -1
    renewing = order.horizon if order.until == RENEWAL else np.inf
    most_events = min(order.most_events, order.handover)
    while run.effort < EFFORT and next_time(run) <= limit:
        run.effort += 1
        clock = advance(run)
        timer = clock.timer
        if not rings(run, clock):
            continue
        settle(run, clock)
        if run.now >= renewing and is_renewed(run, timer):
            order.ending = RENEWAL
            return True
        if run.condition != condition or run.at_once > run.most_at_once:
            return True
        if run.events >= most_events:
            return bool(run.events >= order.most_events)
    return False


@inner
def _attempt(run: Run, order: Any, rates: Array) -> None:
    """Have one timer ring at once, with its chances settled by a script. Time stays at 0."""
    aside()
    run.script, run.tosses, run.odds, order.ending = order.script, 0, 1.0, GOING
    if order.timer < 0:
        begin(run, np.uint64(0))
    else:
        force(run, run.timers[order.timer])
        _play_events(run, order, 0.0)
    order.key, order.tosses, order.odds = key_of(run), run.tosses, run.odds
    for index in range(len(rates)):
        rates[index] = intensity(run, run.timers[index])


@inner
def _run_key(order: Any) -> np.uint64:
    return mix(mix(mix(np.uint64(0), order.seed), order.stream), order.index)


@inner
def _ending(run: Run, order: Any) -> int:
    """How the event just played ends its run, if it does."""
    if order.until == FAILURE and run.condition != UP:
        return FAILURE
    if order.ending == GOING and run.events >= order.most_events:
        return EXHAUSTED
    if order.ending == GOING and run.at_once > run.most_at_once:
        order.stuck_at = run.now
        return STUCK
    return int(order.ending)


@compiled(sources=["*.py", "../simulator.py"], _nrt=False)
def _play(
    words: Words,
    chain_words: Words,
    orders: NDArray[np.void],
    probes: Array,
    records: NDArray[np.void],
    states: NDArray[np.int32],
) -> None:
    """Go on with the order until it is done, the records are full, or it is time to report."""
    run, order = root_of(RUN, words), orders[0]
    chain = root_of(CHAIN, chain_words)
    run.effort, order.written, order.needs_chain = 0, 0, False
    if order.exploring:
        _attempt(run, order, probes)
        _write(run, order, records, states, CHANGE, 0.0)
        return
    horizon = np.inf if order.until == RENEWAL else order.horizon
    while order.index < order.end and order.written + 2 <= len(records) and run.effort < EFFORT:
        if order.ending != GOING:
            run.state = nothing(run.state)
            begin(run, _run_key(order))
            order.ending, order.probe, order.hazard = GOING, 0, 0.0
            run.effort += 1
            _write(run, order, records, states, START, 0.0)
            continue
        if run.events == order.handover and not run.state:
            if not len(chain.states):
                order.needs_chain = True
                return
            enter_chain(run, chain, _run_key(order))
        due = run.due if run.state else next_time(run)
        probe = probes[order.probe] if order.probe < len(probes) else np.inf
        if probe < due:
            run.effort += 1
            if _probe(run, order, probes, due):
                _write(run, order, records, states, PROBE, probe)
        elif due == np.inf:
            order.ending = SETTLED
        elif due > horizon:
            order.ending = HORIZON
        else:
            limit = min(probe, horizon, LATEST)
            if (
                follow_chain(run, run.state, order, limit, EFFORT)
                if run.state
                else _play_events(run, order, limit)
            ):
                order.ending = _ending(run, order)
                _write(run, order, records, states, CHANGE, run.now)
        if order.ending == STUCK:
            return
        if order.ending != GOING:
            time = horizon if order.ending == HORIZON else run.now
            _write(run, order, records, states, order.ending, time)
            order.index += 1
