"""Judging a table of estimates as a whole."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import hypot, isfinite, isnan

from ..model.measures import Row
from ..sim import Estimate

FALSE_ALARM = 1e-3

AGREE, DISAGREE, INCONCLUSIVE, UNCHECKED = "agree", "disagree", "inconclusive", "unchecked"


@dataclass(frozen=True)
class Evidence:
    """How an estimate stands to what it is compared with."""

    p_value: float
    conclusive: bool


NO_EVIDENCE = Evidence(1.0, False)


def against_exact(estimate: Estimate | None, exact: float, accuracy: float) -> Evidence:
    """`accuracy` is the absolute error that the exact value may have."""
    if estimate is None:
        return NO_EVIDENCE
    return Evidence(estimate.p_value(exact, tolerance=accuracy), estimate.conclusive)


def against_estimate(sample: Estimate | None, other: Estimate) -> Evidence:
    """Compare two independent estimates by where their tests meet.

    Each test keeps its own skew that way. If both estimate one value, then one of the two
    p-values is at least that value's, so twice the p-value where they meet is a valid one.
    """
    if sample is None:
        return NO_EVIDENCE
    conclusive = sample.conclusive and other.conclusive
    if sample.value == other.value or (isnan(sample.value) and isnan(other.value)):
        return Evidence(1.0, conclusive)
    if not (isfinite(sample.value) and isfinite(other.value)):
        # No value lies half-way, so each is tested at the other's value and bounds.
        pairs = (sample, other), (other, sample)
        tests = (a.p_value(x) for a, b in pairs for x in (b.value, b.low, b.high))
        return Evidence(max(tests), conclusive)
    slack = 1e-9 * hypot(sample.value, other.value)  # the engines round differently
    near, far, best = sample.value, other.value, 0.0
    for _ in range(40):
        middle = (near + far) / 2
        ours, theirs = (each.p_value(middle, tolerance=slack) for each in (sample, other))
        best = max(best, min(ours, theirs))
        near, far = (middle, far) if ours > theirs else (near, middle)
    return Evidence(min(1.0, 2 * best), conclusive)


def judge(*tables: Mapping[Row, Evidence]) -> list[dict[Row, str]]:
    """The verdicts on several tables, which share one chance of a false alarm (Bonferroni)."""
    level = FALSE_ALARM / max(1, sum(map(len, tables)))

    def verdict(evidence: Evidence) -> str:
        if evidence.p_value < level:
            return DISAGREE
        return AGREE if evidence.conclusive else INCONCLUSIVE

    return [{row: verdict(evidence) for row, evidence in table.items()} for table in tables]


def overall(verdicts: Iterable[str]) -> str:
    seen = set(verdicts)
    return next((each for each in (DISAGREE, AGREE, INCONCLUSIVE) if each in seen), UNCHECKED)
