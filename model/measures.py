"""The names of the measures, and the rows of a table of them. docs/measures.md defines them."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .errors import InputError, suggest
from .expressions import match_name
from .laws import Discrete
from .plan import DiagramPlan, Plan, SystemPlan

POINT = (
    *("reliability", "unreliability", "availability", "unavailability", "failure_frequency"),
    *("failed_units", "margin", "busy", "vacation", "cost_rate"),
)
CUMULATIVE = ("failures", "uptime", "mean_availability", "busy_time", "cost", "profit")
BY_CAUSE = ("failures_by", "outage_share", "downtime_share")
BY_CREW = ("busy_period", "busy_period_cdf")
TIMELESS = ("mttf", "mut", "mdt", "outage_share", "downtime_share", "busy_period")
MEASURES = (*POINT, *CUMULATIVE, "mttf", "mut", "mdt", "state", *BY_CAUSE, *BY_CREW)
OF_UNITS = ("failed_units", "margin", "busy", "busy_time", "vacation", *BY_CREW)
FIRST_FAILURE = ("reliability", "unreliability", "mttf")
PROBABILITIES = (
    *("reliability", "unreliability", "availability", "unavailability", "mean_availability"),
    *("busy", "vacation", "state", "outage_share", "downtime_share", "busy_period_cdf"),
)

CONDITIONS = ("up", "down", "halted")
ACTIVITIES = ("idle", "working", "away")

MOST_TIMES = 100_000


@dataclass(frozen=True)
class Row:
    """One number to find. A `state` row with no subject stands for every state."""

    measure: str
    time: float | None = None  # None for a TIMELESS measure, inf for the long run
    subject: str | None = None  # a state's label, a cause or a crew

    @property
    def name(self) -> str:
        return self.measure if self.subject is None else f"{self.measure}[{self.subject}]"

    def __str__(self) -> str:
        return self.name if self.time is None else f"{self.name} at {self.time:g}"


def state_label(
    plan: SystemPlan, condition: int, failed: Sequence[int], activities: Sequence[int]
) -> str:
    """Name a state from its index in CONDITIONS, failed units by group and ACTIVITIES by crew."""
    groups = [f"{g.name}: {count} failed" for g, count in zip(plan.groups, failed, strict=True)]
    crews = [f"{c.name}: {ACTIVITIES[a]}" for c, a in zip(plan.crews, activities, strict=True)]
    return "; ".join([CONDITIONS[condition], *groups, *crews])


def has_failure_hazard(plan: Plan) -> bool:
    """Whether every clock that can take the system down has a hazard."""
    if isinstance(plan, DiagramPlan):
        laws = [arc.law for arc in plan.arcs if arc.cause is not None]
    else:
        laws = [mode.law for group in plan.groups for kind in group.kinds for mode in kind.modes]
        laws += [shock.interval for shock in plan.shocks if shock.interval]
    return not any(isinstance(law, Discrete) for law in laws)


def undefined(plan: Plan, row: Row) -> str | None:
    """Why the model has no such row, if it has none."""
    if isinstance(plan, DiagramPlan) and row.measure in OF_UNITS:
        return f"a diagram has no units or crews, so it has no {row.measure}"
    priced = row.measure == "cost_rate" and plan.prices.failure_frequency != 0
    needs_hazard = (priced or row.measure == "failure_frequency") and row.time != math.inf
    if needs_hazard and not has_failure_hazard(plan):
        return (
            f"{row} is not defined, because a fixed or empirical time can take the system down "
            f"and has no hazard. Ask for {'cost' if priced else 'failures'}, or for the time inf"
        )
    return None


def make_rows(plan: Plan, measures: Iterable[str], times: Iterable[float]) -> list[Row]:
    """The rows for these measures, such as "mttf" or "failures_by[pumps]", at these times."""
    moments = check_times(times)
    rows: dict[Row, None] = {}
    for text in measures:
        measure, subject = split_measure(text)
        at: Sequence[float | None] = [None] if measure in TIMELESS else moments
        for time in at:
            if reason := undefined(plan, Row(measure, time)):
                raise InputError(f"measures: {reason}.")
        subjects = _subjects(plan, measure, subject)
        rows.update({Row(measure, time, each): None for each in subjects for time in at})
    return list(rows)


def check_times(times: Iterable[float]) -> list[float]:
    """The times as floats, without repeats."""
    checked: dict[float, None] = {}
    for count, time in enumerate(times):
        if count == MOST_TIMES:
            raise InputError(f"times: there are more than the limit of {MOST_TIMES:,}.")
        try:
            value = float(time)
        except (TypeError, ValueError, OverflowError):
            value = math.nan
        if not value >= 0:
            raise InputError(f"times: {time!r} is not a time. Give a number from 0 up, or inf.")
        checked[value + 0.0] = None
    return list(checked)


def split_measure(text: str) -> tuple[str, str | None]:
    """The measure that the text names, and the subject in its brackets."""
    match = re.fullmatch(r"([^\[]*)(?:\[(.*)\])?", str(text).strip(), re.DOTALL)
    measure = re.sub(r"[\s-]+", "_", match[1].strip().lower()) if match else ""
    if not match or measure not in MEASURES:
        raise InputError(f"measures: {text!r} is not a measure. {suggest(text, MEASURES)}")
    return measure, None if match[2] is None else match[2].strip()


def _subjects(plan: Plan, measure: str, subject: str | None) -> Sequence[str | None]:
    known: Sequence[str]
    if measure in BY_CAUSE:
        noun, known = "cause of failure", plan.causes
    elif measure in BY_CREW and isinstance(plan, SystemPlan):
        noun, known = "crew", [crew.name for crew in plan.crews]
    elif subject is None:
        return [None]
    elif measure != "state":
        raise InputError(f"measures: {measure} takes no [{subject}]. Leave the brackets out.")
    elif isinstance(plan, DiagramPlan):
        noun, known = "state", plan.states
    else:
        return [_checked_label(plan, subject)]
    if subject is None and not known:
        raise InputError(f"measures: {measure} needs a {noun}, and the model has none.")
    if subject is None:
        return known
    if (meant := match_name(subject, known)) is None:
        raise InputError(f"measures: {subject!r} is not a {noun}. {suggest(subject, known)}")
    return [meant]


def _checked_label(plan: SystemPlan, label: str) -> str:
    parts = [f"(?:{'|'.join(CONDITIONS)})"]
    parts += [rf"{re.escape(group.name)}: (?:0|[1-9]\d*) failed" for group in plan.groups]
    parts += [f"{re.escape(crew.name)}: (?:{'|'.join(ACTIVITIES)})" for crew in plan.crews]
    if not re.fullmatch("; ".join(parts), label):
        example = state_label(plan, 0, [0] * len(plan.groups), [0] * len(plan.crews))
        raise InputError(f"measures: {label!r} is not a state. Labels read like {example!r}.")
    return label
