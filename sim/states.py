"""What needs the full states of a log: numbering them, and the busy periods of crews.

Its loops are compiled only when a row asks for them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.compiled import compiled
from ..model.laws import Array
from ..model.measures import ACTIVITIES, CONDITIONS, state_label
from ..model.plan import DiagramPlan, Plan
from .simulator import CHANGE, PROBE, SETTLED, Log
from .tally import Indices, Records

HALTED = CONDITIONS.index("halted")
WORKING = ACTIVITIES.index("working")
BUCKETS = 1 << 13

Table = NDArray[np.int32]


def label_of(plan: Plan, condition: int, state: list[int]) -> str:
    if isinstance(plan, DiagramPlan):
        return plan.states[state[0]]
    groups = len(plan.groups)
    return state_label(plan, condition, state[:groups], state[groups:])


class Classifier:
    """Sorts the records of a log into classes, asking `classify` once for each distinct state."""

    def __init__(self, classify: Callable[[int, list[int]], Any]) -> None:
        self.classes: dict[Any, int] = {}  # numbered as they are met
        self._classify = classify
        self._class_of = np.zeros(1, np.int64)  # states are numbered from 1
        self._heads = np.zeros(BUCKETS, np.int32)
        self._known: Table | None = None

    def read(self, log: Log) -> Indices:
        """The class of each START and CHANGE record."""
        count, size = len(self._class_of), len(log.records)
        if self._known is None:
            self._known = np.zeros((1, 2 + log.states.shape[1]), np.int32)
        if len(self._known) < count + size:
            self._known = np.pad(self._known, [(0, count + size), (0, 0)])
        numbers = np.zeros(size, np.int64)
        end = _number(log.records, log.states, self._heads, self._known, count, numbers)
        if end > count:
            met = [self._classify(row[1], row[2:]) for row in self._known[count:end].tolist()]
            new = [self.classes.setdefault(each, len(self.classes)) for each in met]
            self._class_of = np.append(self._class_of, new)
        return self._class_of[numbers]

    def widen(self, tally: Array) -> Array:
        """The tally, with room for every class along its last axis."""
        if tally.shape[-1] >= len(self.classes):
            return tally
        return np.pad(tally, [(0, 0)] * (tally.ndim - 1) + [(0, len(self.classes))])


@compiled(sources=["simulator.py"], _nrt=False)
def _number(
    records: Records, states: Table, heads: Table, known: Table, count: int, numbers: Indices
) -> int:
    """A chained hash table. Each row of `known` is a link, a condition and a state."""
    width = states.shape[1]
    for i in range(len(records)):
        if records[i]["kind"] > CHANGE:
            continue
        code = condition = int(records[i]["condition"])
        for j in range(width):
            code = (code * 4099 + states[i, j]) % 2147483647
        number = heads[code % BUCKETS]
        while number:
            same = known[number, 1] == condition
            for j in range(width):
                same &= known[number, 2 + j] == states[i, j]
            if same:
                break
            number = known[number, 0]
        if not number:
            number, count = count, count + 1
            known[number, 0], known[number, 1] = heads[code % BUCKETS], condition
            for j in range(width):
                known[number, 2 + j] = states[i, j]
            heads[code % BUCKETS] = number
        numbers[i] = number
    return count


@compiled(sources=["simulator.py", "tally.py"], _nrt=False)
def busy_periods(
    records: Records,
    activities: Table,
    cursor: Records,
    edges: Indices,
    marks: Array,
    shifts: Array,
    lengths: Array,
    slack: float,
    work: Array,
    periods: Array,
) -> None:
    """Add up one crew's work[slice, late], and count its periods[slice, late, bin of length].

    `late` is 1 in the last span of `marks` and 0 before it. A period counts where it ends. Its
    length is a difference of times, and may be too long by `slack` times the later one.
    """
    at = cursor[0]
    for i in range(len(records)):
        kind, time = records[i]["kind"], records[i]["time"]
        working = kind <= CHANGE and activities[i] == WORKING and records[i]["condition"] != HALTED
        if working and not at["busy"]:
            at["since"] = time
        elif at["busy"] and not working:
            shift = shifts[at["run"] % len(shifts)]
            opens, closes = marks[-2] + shift, marks[-1] + shift
            end = closes if kind == SETTLED else min(time, closes)
            work[at["slice"], 0] += max(min(end, opens) - at["since"], 0.0)
            work[at["slice"], 1] += max(end - max(at["since"], opens), 0.0)
            if kind == CHANGE and time <= closes:
                length, first, last = time - at["since"] - slack * time, 0, len(lengths)
                while first < last:
                    middle = (first + last) // 2
                    first, last = (
                        (middle + 1, last) if lengths[middle] < length else (first, middle)
                    )
                periods[at["slice"], int(time >= opens), first] += 1
        at["busy"] = working
        if kind > PROBE:
            at["run"] += 1
            at["slice"] += at["run"] == edges[at["slice"] + 1]
