"""The compiled loops that add up a log. Each takes a piece, and a cursor that holds its place.

Both return the time at which a run was exhausted, or -1. `classes` is empty, or sorts the states of
the records into the columns of `by_class`.
"""

import numpy as np
from numpy.typing import NDArray

from ..model.compiled import compiled
from ..model.laws import Array
from .simulator import CHANGE, EXHAUSTED, PROBE, SETTLED, START

LEVEL_NAMES = ("down", "failed", "margin", "busy", "vacation")

# What at_times counts. Each level also has a moment: its changes times when they happened.
# Hazards are summed with counts of the positive and the infinite ones. Causes come last.
AT_TIMES = (
    *LEVEL_NAMES,
    *(f"{name} moment" for name in LEVEL_NAMES),
    *("hazard", "at risk", "doomed", "failures", "first failures"),
)
MOMENT, HAZARD, AT_RISK, DOOMED, FAILURES, FIRST_FAILURES, CAUSES = 5, 10, 11, 12, 13, 14, 15

# What over_spans counts. The failures of each cause come next, and then the down time of each.
OVER_SPANS = (*LEVEL_NAMES, "up", "failures")
UP, OUTAGES, SPAN_CAUSES = 5, 6, 7

CURSOR = np.dtype(
    [(name, np.int64) for name in ("run", "slice", "point", "cause", "failures", "class")]
    + [(name, np.int64) for name in LEVEL_NAMES]
    + [(name, np.float64) for name in ("time", "since", "hazard", "shift")]
)

Records = NDArray[np.void]
Indices = NDArray[np.int64]

NO_CLASSES = np.zeros(0, np.int64)


def new_cursor(edges: Indices) -> Records:
    cursor = np.zeros(1, CURSOR)
    cursor["run"] = edges[0]
    return cursor


def guide_to(times: Array) -> Indices:
    """For equal cells of time, the range of the points that a time in the cell can precede."""
    cells = 4 * len(times)
    marks = np.arange(cells + 2) * (times[-1] / cells)
    first, last = np.searchsorted(times, marks * (1 - 1e-9)), np.searchsorted(times, marks, "right")
    return np.minimum(np.column_stack([first[:-1], last[1:]]), len(times) - 1)


@compiled(sources=["simulator.py"], _nrt=False)
def at_times(
    records: Records,
    cursor: Records,
    edges: Indices,
    times: Array,
    guide: Indices,
    columns: Indices,
    levels: bool,
    classes: Indices,
    steps: Array,
    by_class: Array,
    events: Array,
    outages: Array,
) -> float:
    """Add each change to steps[slice, first point that sees it, its column].

    Running sums over the points then give the values, so a run costs nothing for each point.
    """
    at = cursor[0]
    cells = len(guide) - 1
    for i in range(len(records)):
        record = records[i]
        kind, time, own = record["kind"], record["time"], at["slice"]
        if kind == EXHAUSTED:
            return time
        if kind > PROBE:
            events[own] += record["events"]
            outages[own] += at["failures"]
            at["run"] += 1
            at["slice"] += at["run"] == edges[own + 1]
            if kind != SETTLED or at["hazard"] == 0:
                continue
        elif kind == START:
            at["point"] = at["failures"] = at["hazard"] = 0
            at["down"] = at["failed"] = at["margin"] = at["busy"] = at["vacation"] = 0
        point = at["point"]
        if time > times[point]:
            cell = min(int(time / times[-1] * cells), cells)
            point, last = max(point, guide[cell, 0]), guide[cell, 1]
            while point < last:
                middle = (point + last) // 2
                point, last = (middle + 1, last) if times[middle] < time else (point, middle)
            at["point"] = point
        step = steps[own, point]
        if kind > CHANGE:
            old, new = at["hazard"], record["hazard"] if kind == PROBE else 0.0
            at["hazard"] = new
            step[columns[HAZARD]] += (new if new < np.inf else 0) - (old if old < np.inf else 0)
            step[columns[AT_RISK]] += int(new > 0) - int(old > 0)
            step[columns[DOOMED]] += int(new == np.inf) - int(old == np.inf)
            continue
        if len(classes):
            by_class[own, point, at["class"]] -= kind == CHANGE
            by_class[own, point, classes[i]] += 1
            at["class"] = classes[i]
        change = int(record["condition"] != 0) - at["down"]
        if change:
            at["down"] += change
            step[columns[0]] += change
            step[columns[MOMENT]] += change * time
            if change > 0:
                step[columns[FAILURES]] += 1
                step[columns[FIRST_FAILURES]] += at["failures"] == 0
                at["failures"] += 1
                if record["cause"] >= 0:
                    step[columns[CAUSES + record["cause"]]] += 1
        if levels:
            changes = (
                record["failed"] - at["failed"],
                record["margin"] - at["margin"],
                record["busy"] - at["busy"],
                record["vacation"] - at["vacation"],
            )
            at["failed"], at["margin"] = record["failed"], record["margin"]
            at["busy"], at["vacation"] = record["busy"], record["vacation"]
            for level in range(4):
                step[columns[1 + level]] += changes[level]
                step[columns[MOMENT + 1 + level]] += changes[level] * time
    return -1.0


@compiled(sources=["simulator.py"], _nrt=False)
def over_spans(
    records: Records,
    cursor: Records,
    edges: Indices,
    marks: Array,
    shifts: Array,
    horizon: float,
    classes: Indices,
    totals: Array,
    by_class: Array,
    events: Array,
) -> float:
    """Add to totals[slice, span] what happens between consecutive marks, the first of which is 0.

    Each run moves the other marks later by its own shift. One that settles lasts to the horizon.
    Runs that must renew have an infinite horizon, and count as exhausted if they settle.
    by_class[slice, whether the run has settled] gets the time in the last span.
    """
    at = cursor[0]
    spans, causes = len(marks) - 1, (totals.shape[2] - SPAN_CAUSES) // 2
    for i in range(len(records)):
        record = records[i]
        kind, time = record["kind"], record["time"]
        if kind == EXHAUSTED or (kind == SETTLED and horizon == np.inf):
            return time
        if kind == START:
            at["point"] = at["time"] = at["since"] = at["down"] = 0
            at["shift"] = shifts[at["run"] % len(shifts)]
        elif kind == SETTLED:
            time = max(time, horizon)
        turns = kind > PROBE or at["down"] != (record["condition"] != 0)
        while kind != START and at["point"] < spans:
            end = marks[at["point"] + 1] + at["shift"]
            until, total = min(time, end), totals[at["slice"], at["point"]]
            length, at["time"] = until - at["time"], until
            total[1] += length * at["failed"]
            total[2] += length * at["margin"]
            total[3] += length * at["busy"]
            total[4] += length * at["vacation"]
            if len(classes) and at["point"] == spans - 1:
                by_class[at["slice"], int(kind == SETTLED), at["class"]] += length
            # Up and down times are added whole, so that watching more changes no digit of them.
            if turns or time > end:
                length, at["since"] = until - at["since"], until
                total[0 if at["down"] else UP] += length
                if at["down"] and at["cause"] >= 0:
                    total[SPAN_CAUSES + causes + at["cause"]] += length
            if time <= end:
                break
            at["point"] += 1
        if kind > PROBE:
            events[at["slice"]] += record["events"]
            at["run"] += 1
            at["slice"] += at["run"] == edges[at["slice"] + 1]
            continue
        if record["condition"] != 0 and not at["down"]:
            at["cause"] = record["cause"]
            if at["point"] < spans:
                totals[at["slice"], at["point"], OUTAGES] += 1
                if at["cause"] >= 0:
                    totals[at["slice"], at["point"], SPAN_CAUSES + at["cause"]] += 1
        if len(classes):
            at["class"] = classes[i]
        at["down"] = record["condition"] != 0
        at["failed"], at["margin"] = record["failed"], record["margin"]
        at["busy"], at["vacation"] = record["busy"], record["vacation"]
    return -1.0
