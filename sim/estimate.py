"""An estimate, and how far it may be from the truth."""

import math
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from scipy import special

from ..model.laws import Array
from ..model.measures import Row

ROUNDING = 1e-11  # the relative error that long sums of floats may gather


class Evidence(Protocol):
    def p_value(self, truth: float) -> float: ...


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error and 95% interval."""

    value: float
    std_error: float
    low: float
    high: float
    conclusive: bool = True  # False: too few events were seen to confirm anything
    runs: int = 0
    evidence: Evidence | None = field(default=None, repr=False, compare=False)  # None: certain
    # The share of each block of runs in the error. Pairing them gives the error of a difference.
    deviations: Array | None = field(default=None, repr=False, compare=False)
    ess: float | None = None  # the effective sample size, if the runs were weighted

    @property
    def relative_half_width(self) -> float:
        if self.evidence is None:
            return 0.0
        if not 0 < abs(self.value) < math.inf:
            return math.inf
        return (self.high - self.low) / 2 / abs(self.value)

    def p_value(self, exact: float, tolerance: float = 0.0) -> float:
        """The two-sided chance of an estimate this far off, if `exact` is the true value.

        `tolerance` is the absolute error that `exact` itself may have.
        """
        if exact == self.value or (math.isnan(exact) and math.isnan(self.value)):
            return 1.0
        if math.isfinite(exact) and math.isfinite(self.value):
            gap, slack = exact - self.value, tolerance + ROUNDING * abs(self.value)
            if abs(gap) <= slack:
                return 1.0
            exact -= math.copysign(slack, gap)
        elif not self.conclusive and (math.isnan(exact) or self.low <= exact <= self.high):
            return 1.0
        if self.evidence is None or math.isnan(exact):
            return 0.0
        return self.evidence.p_value(exact)


@dataclass(frozen=True)
class Estimates:
    values: dict[Row, Estimate]
    refused: dict[Row, str]  # why each of these rows cannot be estimated
    runs: int  # of the experiment that had most
    seed: int
    partial: bool = False  # stopped by Ctrl-C
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Binomial:
    """The exact test of a proportion."""

    hits: float
    trials: float

    def p_value(self, truth: float) -> float:
        if not 0 <= truth <= 1:
            return 0.0
        hits, misses = self.hits, self.trials - self.hits
        as_many = special.betainc(hits, misses + 1, truth) if hits else 1.0
        as_few = special.betaincc(hits + 1, misses, truth) if misses else 1.0
        return min(1.0, 2 * float(min(as_many, as_few)))


@dataclass(frozen=True)
class Score:
    """A t test whose variance grows with the distance to the value tested.

    A mean made of jumps of size w has a variance that is greater by w·d where the mean is greater
    by d. A sample that missed its share of large jumps is low in both, and fools a plain t test.
    """

    value: float
    std_error: float
    freedom: float
    jump_down: float
    jump_up: float

    def p_value(self, truth: float) -> float:
        gap = abs(truth - self.value)
        jump = self.jump_up if truth > self.value else self.jump_down
        if math.isinf(jump):
            return 1.0
        spread = math.hypot(self.std_error, math.sqrt(jump) * math.sqrt(gap))
        if math.isinf(gap) or not spread:
            return float(not gap)
        return 2 * float(special.stdtr(self.freedom, -gap / spread))


@dataclass(frozen=True)
class Inverse:
    """The test of a reciprocal."""

    evidence: Evidence

    def p_value(self, truth: float) -> float:
        return self.evidence.p_value(_invert(truth))


def certain(value: float) -> Estimate:
    """A value that follows from the model, or that the runs have proved."""
    return Estimate(value, 0.0, value, value)


def unknown(value: float, low: float, high: float, runs: int) -> Estimate:
    """A value of which the runs tell only that it lies in this range."""
    return Estimate(value, math.nan, low, high, False, runs, Score(0, 0, 1, math.inf, math.inf))


def reciprocal(estimate: Estimate) -> Estimate:
    """One over a value that is not negative."""
    value = _invert(estimate.value)
    slope = value * value if estimate.value else np.nan
    return replace(
        estimate,
        value=value,
        std_error=estimate.std_error * slope,
        low=_invert(estimate.high),
        high=_invert(estimate.low),
        evidence=estimate.evidence and Inverse(estimate.evidence),
        deviations=None if estimate.deviations is None else -slope * estimate.deviations,
    )


def _invert(value: float) -> float:
    return 1 / value if value else math.inf
