"""The kernel as a Simulator: it plays runs and writes their log."""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.compiled import compiled
from ...model.errors import RefusedError
from ...model.laws import Array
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
from .clocks import next_time, rings
from .events import advance, begin, is_renewed, settle
from .hazards import hazard_of_failure
from .layout import lay_out
from .state import RUN, UP, Run
from .streams import mix
from .structs import Image, Words, apart, inner, root_of

RECORDS = 4096  # in one piece of the log
MOST_CELLS = 1 << 20  # in its states
EFFORT = 200_000  # steps before compiled code returns, so that the caller can stop

LATEST = float(np.finfo(np.float64).max)

GOING, STUCK = -1, -2  # the endings of a run that has not ended, and of one that never will

# What to play, and how far it has got.
ORDER = np.dtype(
    [
        *((name, np.int64) for name in ("seed", "stream", "until", "watch", "most_events")),
        *((name, np.int64) for name in ("index", "end", "ending", "probe", "written")),
        *((name, np.float64) for name in ("horizon", "hazard", "stuck_at")),
    ]
)


class Kernel:
    """The compiled engine, for one model. Any number of threads may use it at once."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._images: dict[bool, Image] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type["Kernel"], tuple[Plan]]:
        return Kernel, (self._plan,)

    def run(self, chunk: Chunk) -> Iterator[Log]:
        plan, experiment = self._plan, chunk.experiment
        probes = np.array(experiment.probes, np.float64)
        words = self._image(hazards=len(probes) > 0).load()
        columns = 0
        if experiment.watch == STATES:
            columns = 1 if isinstance(plan, DiagramPlan) else len(plan.groups) + len(plan.crews)
        size = max(min(RECORDS, MOST_CELLS // max(columns, 1)), 8)
        records, states = np.zeros(size, RECORD), np.zeros((size, columns), np.int32)
        orders = np.zeros(1, ORDER)
        order = orders[0]
        for name in ("stream", "until", "watch", "most_events", "horizon"):
            order[name] = getattr(experiment, name)
        order["seed"], order["ending"] = chunk.seed, SETTLED
        order["index"], order["end"] = chunk.first, chunk.first + chunk.count
        while order["index"] < order["end"]:
            _play(words, orders, probes, records, states)
            if order["ending"] == STUCK:
                raise stuck(order["stuck_at"])
            yield Log(records[: order["written"]], states[: order["written"]])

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
    if order.watch == STATES:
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
    hazard, steady = hazard_of_failure(run) if run.condition == UP else (0.0, True)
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
    most_events = order.most_events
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
        if run.condition != condition or run.events >= most_events:
            return True
        if run.at_once > run.most_at_once:
            return True
    return False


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
    orders: NDArray[np.void],
    probes: Array,
    records: NDArray[np.void],
    states: NDArray[np.int32],
) -> None:
    """Go on with the order until it is done, the records are full, or it is time to report."""
    run, order = root_of(RUN, words), orders[0]
    run.effort, order.written = 0, 0
    horizon = np.inf if order.until == RENEWAL else order.horizon
    while order.index < order.end and order.written + 2 <= len(records) and run.effort < EFFORT:
        if order.ending != GOING:
            begin(run, mix(mix(mix(np.uint64(0), order.seed), order.stream), order.index))
            order.ending, order.probe, order.hazard = GOING, 0, 0.0
            run.effort += 1
            _write(run, order, records, states, START, 0.0)
            continue
        due = next_time(run)
        probe = probes[order.probe] if order.probe < len(probes) else np.inf
        if probe < due:
            run.effort += 1
            if _probe(run, order, probes, due):
                _write(run, order, records, states, PROBE, probe)
        elif due == np.inf:
            order.ending = SETTLED
        elif due > horizon:
            order.ending = HORIZON
        elif _play_events(run, order, min(probe, horizon, LATEST)):
            order.ending = _ending(run, order)
            _write(run, order, records, states, CHANGE, run.now)
        if order.ending == STUCK:
            return
        if order.ending != GOING:
            time = horizon if order.ending == HORIZON else run.now
            _write(run, order, records, states, order.ending, time)
            order.index += 1
