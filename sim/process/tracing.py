"""One run, told event by event."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

from ...model.errors import InputError
from ...model.measures import CONDITIONS
from ...model.plan import Plan
from .draws import Draws
from .handle import Process
from .runs import ProcessModel
from .system import Notes, System

SCREENFUL = 60
MOST_EVENTS = 100_000
MOST_SILENT_EVENTS = 1_000_000  # in a row: a user's process may loop for ever and do nothing


class TraceEvent(NamedTuple):
    """Something that happened. `failed` and `condition` are as they stood once it was settled."""

    time: float
    subject: str  # a unit, group, crew, shock or diagram's state, or "system"
    event: str  # completes a sentence that begins with the subject
    failed: int | None  # units in the whole system; None for a diagram
    condition: str


@dataclass(frozen=True)
class Trace:
    events: tuple[TraceEvent, ...]
    ending: str  # a sentence on why the trace stops where it does


def trace(
    plan: Plan,
    *,
    until: float | None = None,
    seed: int = 0,
    events: int | None = None,
    processes: Sequence[Process] = (),
) -> Trace:
    """What happens in one run, up to and at the time `until`, in at most `events` lines.

    With neither limit it gives about a screenful.
    """
    _check("until", until, Real, 0)
    _check("seed", seed, Integral, 0)
    _check("events", events, Integral, 1)
    horizon = math.inf if until is None else float(until)
    most = events or (SCREENFUL if until is None else MOST_EVENTS)
    notes: Notes = []
    told: list[TraceEvent] = []
    with ProcessModel(plan, processes).begin(Draws(int(seed), 0, 0), notes) as system:
        env, last_told = system.env, 0
        while True:
            if notes:
                failed = system.failed if isinstance(system, System) else None
                condition = CONDITIONS[system.condition]
                told += [TraceEvent(float(env.now), *note, failed, condition) for note in notes]
                notes.clear()
                last_told = env.events
            if len(told) > most:
                ending = f"The trace stops at its limit of {most:,} events."
            elif (due := env.next_time()) == math.inf or system.ended:
                ending = "Nothing more can happen."
            elif due > horizon:
                ending = f"The trace ends at time {horizon:g}."
            elif env.events - last_told >= MOST_SILENT_EVENTS:
                ending = f"The trace stops after {MOST_SILENT_EVENTS:,} steps that changed nothing."
            else:
                env.advance()
                continue
            return Trace(tuple(told[:most]), ending)


def _check(name: str, value: Any, sort: type, least: int) -> None:
    if value is None and name != "seed":
        return
    if isinstance(value, bool) or not isinstance(value, sort) or not float(value) >= least:  # type: ignore[arg-type]
        noun = "a whole number" if sort is Integral else "a time"
        raise InputError(f"{name}: {value!r} is not {noun} from {least} up.")
