"""Read packed states back, as numbers and as words."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from ...model.measures import state_label
from . import tables as tb
from .layout import Layout
from .phases import phase_name


def read(states: tb.Words, address: int | tb.Words) -> tb.Words:
    """One field of many states, or many fields of one."""
    word, shift, mask = tb.locate(np.asarray(address))
    return (states[..., word - 1] >> shift) & mask


def _members(layout: Layout, state: tb.Words) -> Iterator[tuple[int, int, int]]:
    """The pool, phase and count of each slot that is not empty."""
    tables = layout.tables
    counts = read(state, tables.slots["members"])
    for slot in np.flatnonzero(counts):
        pool = tables.slots["pool"][slot]
        yield pool, slot - tables.pools["first"][pool], counts[slot]


def general_clocks(layout: Layout, state: tb.Words) -> list[str]:
    """The names of the state's general clocks, each at most twice in a row."""
    return [
        timer.name
        for pool, _, count in _members(layout, state)
        for timer in layout.general_timers(pool) * min(count, 2)
    ]


def describe(layout: Layout, state: tb.Words) -> str:
    """The state's label, and then all that tells it from the other states of that label."""
    plan, tables = layout.plan, layout.tables
    parts: dict[str, list[str]] = defaultdict(list)
    for pool, index, count in _members(layout, state):
        role, owner = tables.pools["role"][pool], tables.pools["owner"][pool]
        phase = phase_name(layout.clocks[pool], index)
        if role == tb.RUNNING:
            parts["running"].append(f"{count} {layout.kind_names[owner]}{phase}")
        elif role == tb.WAITING:
            parts["spare"].append(f"{count} {plan.groups[owner].name}{phase}")
        elif role == tb.IN_HAND:
            parts["in repair"].append(f"{count} {layout.job_names[owner]}{phase}")
        elif phase or role in (tb.DELAY, tb.RESTORE):
            parts["clocks"].append(f"{layout.timers[pool][0].name}{phase}")
    for crew, record in zip(plan.crews, tables.crews, strict=True):
        for line in tables.lines[record["first"] : record["last"]]:
            for job, count in _queue(tables, line, state):
                parts[f"waiting for {crew.name}"].append(f"{count} {layout.job_names[job]}")
    label = state_label(
        plan,
        int(read(state, tables.condition)),
        read(state, tables.groups["failed"]).tolist(),
        read(state, tables.crews["activity"]).tolist(),
    )
    order = sorted(parts, key=lambda title: _TITLES.get(title, 3))
    return " | ".join([label, *(f"{title}: {', '.join(parts[title])}" for title in order)])


_TITLES = {"running": 0, "spare": 1, "in repair": 2, "clocks": 4}


def _queue(tables: tb.Tables, line: tb.Record, state: tb.Words) -> list[tuple[int, int]]:
    """The runs of like jobs in a line, oldest first."""
    length = int(read(state, line["length"]))
    if not line["ordered"]:
        return [(line["job"], length)] if length else []
    jobs = line["job"] + read(state, tables.places[line["first"] :][:length])
    return [(job, len(list(run))) for job, run in groupby(jobs.tolist())]
