"""What an optimisation seeks and requires, and what the values found can prove about it."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ... import sim
from ...model.errors import InputError
from ...model.expressions import evaluate
from ...model.measures import PROBABILITIES, TIMELESS, Row, make_rows, split_measure
from ...model.plan import Plan
from .points import EXACT, Point, Value, combine


@dataclass
class Candidate:
    design: dict[str, Any]
    point: Point
    family: int  # candidates that differ only in continuous values share it


def parse_row(plan: Plan, text: str) -> Row:
    """A measure, in the long run unless `@TIME` follows."""
    found = re.fullmatch(r"(.*?)(?:@([^\]]*))?", text.strip(), re.DOTALL)
    name, time = found.groups() if found else (text, None)
    if time is not None and split_measure(name)[0] in TIMELESS:
        raise InputError(f"{text!r}: {name.strip()} has no time. Leave out the @.")
    rows = make_rows(plan, [name], [time or math.inf])  # type: ignore[list-item]
    if len(rows) != 1:
        raise InputError(f"{text!r} stands for several measures. Name one, such as {rows[0].name}.")
    if time is None and rows[0].measure in _NEED_A_TIME:
        raise InputError(f"{text!r} needs a time, as in {rows[0].name}@1000.")
    return rows[0]


_NEED_A_TIME = ("reliability", "unreliability", "failures", "uptime", "busy_time", "cost", "profit")


def column_of(row: Row) -> str:
    return row.name if row.time in (None, math.inf) else f"{row.name}@{row.time:g}"


@dataclass(frozen=True)
class Requirement:
    row: Row
    sign: float  # 1 for "at least", -1 for "at most"
    bound: float
    strict: bool

    @classmethod
    def parse(cls, plan: Plan, text: str) -> "Requirement":
        found = re.fullmatch(r"(.+?)(>=|<=|≥|≤|>|<)([^<>=\]]+)", str(text), re.DOTALL)
        if not found:
            raise InputError(f"require: {text!r} must read like 'availability>=0.999'.")
        try:
            bound = evaluate(found[3], {})
        except InputError as error:
            raise InputError(f"require: {text!r}: {error}") from None
        sign = 1.0 if found[2][0] in ">≥" else -1.0
        row = parse_row(plan, found[1])
        if row.measure in PROBABILITIES and not 0 <= bound <= 1:
            raise InputError(
                f"require: {text!r}: {row.measure} is from 0 to 1. Write a percentage with its %."
            )
        return cls(row, sign, bound, found[2] in ("<", ">"))

    def slack(self, point: Point) -> float:
        """How far the value is on the right side, in units of the room that the bound leaves."""
        room = min(self.bound, 1 - self.bound) if 0 < self.bound < 1 else abs(self.bound) or 1.0
        return self.sign * (point[self.row].number - self.bound) / room

    def holds(self, point: Point) -> bool:
        return self.slack(point) > 0 or (self.slack(point) == 0 and not self.strict)


@dataclass(frozen=True)
class Goal:
    objective: Row | str  # a measure, or a varied key
    sign: float  # 1 to minimise, -1 to maximise
    requirements: tuple[Requirement, ...]

    @classmethod
    def parse(
        cls,
        plan: Plan,
        varied: Iterable[str],
        minimize: str | None,
        maximize: str | None,
        require: str | Iterable[str],
    ) -> "Goal":
        if (minimize is None) == (maximize is None):
            raise InputError("Give one measure to minimize or to maximize.")
        text = str(minimize or maximize)
        objective = text if text in varied else parse_row(plan, text)
        texts = [require] if isinstance(require, str) else require
        needs = tuple(Requirement.parse(plan, each) for each in texts)
        return cls(objective, 1.0 if maximize is None else -1.0, needs)

    @property
    def rows(self) -> list[Row]:
        own = [self.objective] if isinstance(self.objective, Row) else []
        return list(dict.fromkeys([*own, *(each.row for each in self.requirements)]))

    def value(self, candidate: Candidate) -> Value:
        if isinstance(self.objective, Row):
            return candidate.point[self.objective]
        number = candidate.design[self.objective]
        if not isinstance(number, int | float):
            raise InputError(f"{self.objective} = {number!r}: only a number can be the objective.")
        return Value(EXACT, sim.certain(number))

    def is_known(self, candidate: Candidate) -> bool:
        return not any(math.isnan(candidate.point[row].number) for row in self.rows)

    def qualifies(self, candidate: Candidate) -> bool:
        met = all(each.holds(candidate.point) for each in self.requirements)
        return met and self.is_known(candidate)

    def rank(self, candidate: Candidate) -> tuple[int, float, float]:
        """Those that qualify by their objective, then the others by how far they fall short."""
        if not self.is_known(candidate):
            return 2, 0.0, 0.0
        shortfall = sum(max(0.0, -each.slack(candidate.point)) for each in self.requirements)
        return 1 - self.qualifies(candidate), shortfall, self.sign * self.value(candidate).number

    def undecided(self, ranked: Sequence[Candidate], level: float) -> list[Candidate]:
        """The candidates that the intervals leave in doubt. None, if they prove the ranking's head.

        `level` is shared among the rivals, as the leader was picked from all of them.
        """
        leader, *rivals = known = [each for each in ranked if self.is_known(each)]
        level /= len(known)

        def surely(candidate: Candidate, need: Requirement, met: bool) -> bool:
            point = candidate.point
            return need.holds(point) == met and _differs(point[need.row], need.bound, level)

        def fails(candidate: Candidate) -> bool:
            return any(surely(candidate, need, False) for need in self.requirements)

        if not self.qualifies(leader):
            return [each for each in known if not fails(each)]

        def beaten(rival: Candidate) -> bool:
            gap = combine([self.value(rival), self.value(leader)], [self.sign, -self.sign])
            return fails(rival) or (not gap.number < 0 and _differs(gap, 0.0, level))

        left = [rival for rival in rivals if not beaten(rival)]
        sure = all(surely(leader, need, True) for need in self.requirements)
        return [] if sure and not left else [leader, *left]


def _differs(value: Value, bound: float, level: float) -> bool:
    """Whether the value is known to lie on the side of the bound where it was found."""
    if value.estimate is None:
        return False
    return value.estimate.evidence is None or value.estimate.p_value(bound) < level
