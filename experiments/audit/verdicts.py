"""Judging printed numbers against exact values or estimates."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...model.measures import PROBABILITIES
from ...sim import Estimate
from ..crosscheck import AGREE, DISAGREE, FALSE_ALARM, INCONCLUSIVE, UNCHECKED
from .claims import Claim
from .evidence import Finding
from .printed import Printed

TOLERANCE = 1e-6  # relative; tables of many digits often carry their own method's error
SOLVER_ERROR = 1e-9  # relative; no digit past it is held against anyone
DOUBT = 0.05  # the chance that simulation withholds agreement from any cell of a right table
LEAST_TRUNCATED = 3  # cells; one or two that fit truncation may as well be wrong


@dataclass(frozen=True)
class Verdict:
    word: str
    note: str = ""

    @property
    def wrong(self) -> bool:
        return self.word == DISAGREE


def is_probability(claim: Claim) -> bool:
    return claim.measure.partition("[")[0] in PROBABILITIES


def judge(
    claims: Sequence[Claim], findings: Sequence[Finding], tolerance: float = TOLERANCE
) -> list[Verdict]:
    """A verdict on each claim.

    The numbers of one measure are taken as truncated if that mends several and spoils none.
    """
    simulated = sum(each.exact is None and each.estimate is not None for each in findings)
    by_measure = defaultdict(list)
    for index, claim in enumerate(claims):
        by_measure[claim.measure.partition("[")[0]].append(index)
    verdicts: dict[int, Verdict] = {}
    for indices in by_measure.values():
        column = _with_dropped_zeros([claims[index] for index in indices])
        cells = [(claim, findings[index]) for claim, index in zip(column, indices, strict=True)]
        rounded, cut = (
            [_judge_cell(*cell, tolerance, simulated, truncated) for cell in cells]
            for truncated in (False, True)
        )
        spoilt = any(new.wrong and not old.wrong for old, new in zip(rounded, cut, strict=True))
        mended = sum(old.wrong and not new.wrong for old, new in zip(rounded, cut, strict=True))
        for index, old, new in zip(indices, rounded, cut, strict=True):
            if spoilt or new.wrong or not old.wrong:
                verdicts[index] = old
            elif mended >= LEAST_TRUNCATED:
                verdicts[index] = Verdict(new.word, "truncated, not rounded")
            else:
                verdicts[index] = Verdict(DISAGREE, "right only if truncated, not rounded")
    return [verdicts[index] for index in range(len(claims))]


def slack(claim: Claim, tolerance: float) -> float:
    """The tolerance in absolute terms. What counts in a probability near 1 is its complement."""
    size = abs(claim.printed.value)
    if is_probability(claim) and size > 0.5:
        size = max(abs(1 - size), 0.01)
    return tolerance * size


def _with_dropped_zeros(column: Sequence[Claim]) -> list[Claim]:
    """A bare 0 or 1 among decimals stands for 0.000 or 1.000, not for anything within a half."""

    def bare(printed: Printed) -> bool:
        return printed.unit == 1 and printed.value in (0, 1)

    units = [claim.printed.unit for claim in column if not bare(claim.printed)]
    coarsest = min(max(filter(None, units), default=1), 0.1 if is_probability(column[0]) else 1)
    return [
        replace(claim, printed=replace(claim.printed, unit=coarsest))
        if bare(claim.printed)
        else claim
        for claim in column
    ]


def _span(printed: Printed, truncated: bool) -> tuple[float, float]:
    """The values that would be printed so."""
    value, unit = printed.value, printed.unit
    if not (truncated and unit):
        return value - unit / 2, value + unit / 2
    # Just short of the next digit, so that 0.4 is not taken for a truncated 0.5.
    unit -= min(unit / 2, 4 * SOLVER_ERROR * (abs(value) + unit))
    return value - unit * (value <= 0), value + unit * (value >= 0)


def _judge_cell(
    claim: Claim, finding: Finding, tolerance: float, simulated: int, truncated: bool
) -> Verdict:
    """The zeros that end a whole number may only hold places, though two digits always count."""
    verdict, printed = _judge_digits(claim, finding, tolerance, simulated, truncated), claim.printed
    if verdict.wrong and printed.unit == 1:
        digits = f"{abs(printed.value):.0f}"[2:]
        coarse = replace(printed, unit=10.0 ** (len(digits) - len(digits.rstrip("0"))))
        lenient = _judge_digits(replace(claim, printed=coarse), finding, 0.0, simulated, False)
        if not lenient.wrong:
            return Verdict(lenient.word, "if its last zeros only hold places")
    return verdict


def _judge_digits(
    claim: Claim, finding: Finding, tolerance: float, simulated: int, truncated: bool
) -> Verdict:
    value = finding.value
    if value is None or (finding.exact is None and math.isnan(value)):
        return Verdict(UNCHECKED, finding.reason)
    if math.isnan(claim.printed.value):
        return Verdict(AGREE if math.isnan(value) else DISAGREE)
    low, high = _span(claim.printed, truncated)
    if finding.exact is None and finding.estimate:
        if is_probability(claim) and high >= 0 and low <= 1:
            low, high = max(low, 0.0), min(high, 1.0)
        return _judge_estimate(low, high, finding.estimate, simulated)
    if not (math.isfinite(value) and math.isfinite(claim.printed.value)):
        return Verdict(AGREE if value == claim.printed.value else DISAGREE)
    miss = max(low - value, value - high)
    if miss <= (SOLVER_ERROR * abs(value) or 1e-14):
        return Verdict(AGREE)
    if not truncated and miss <= slack(claim, tolerance):
        return Verdict(AGREE, "within the tolerance, but not to the last digit")
    if miss <= finding.error:
        return Verdict(INCONCLUSIVE, f"the exact value is sure only to {finding.error:.0e}")
    return Verdict(DISAGREE)


def _judge_estimate(low: float, high: float, estimate: Estimate, simulated: int) -> Verdict:
    """Test the nearest value that would be printed so, with Bonferroni's bound over the table."""
    nearest = min(max(estimate.value, low), high)
    p_value = 1.0 if nearest == estimate.value else estimate.p_value(nearest)
    if p_value < FALSE_ALARM / simulated:
        return Verdict(DISAGREE)
    if not estimate.conclusive:
        return Verdict(INCONCLUSIVE, "too few events to tell")
    if p_value < DOUBT / simulated:
        return Verdict(INCONCLUSIVE, "at the edge of the simulation's error")
    if low <= estimate.low and estimate.high <= high:
        return Verdict(AGREE)
    return Verdict(AGREE, "within the simulation's error, which hides the last digits")
