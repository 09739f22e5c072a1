"""Estimates from the weighted tallies of sweeps, and the guard against a few that carry them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...model.laws import Array
from ..estimate import Estimate, Evidence, unknown
from ..intervals import ratios
from ..sampler import Sums

LEAST_ESS = 50  # of a conclusive estimate
BLIND_ESS = 10  # below which the sweeps do not bound the value from above
STEP = 1e-20  # of a complex-step derivative

Formula = Callable[[Any], Any]  # of the mean tallies, indexed by mark and then by column


def weigh(sums: Sums, above: Array, carrier: tuple[int, int], most: float = math.inf) -> Estimate:
    """The mean of `above`, which each block has summed. It rests on the carrier tally."""
    runs, where = sums["runs"], (slice(None), *carrier)
    total, squares = sums["tallies"][where].sum(), sums["squares"][where].sum()
    ess = float(total / squares * total) if squares else 0.0
    # However alike the sweeps were, one whose trunk does something unusual may be well apart.
    estimate = ratios(above, runs, runs, most=most, jump=abs(above.sum()) / runs.sum() / 4)[0]
    if estimate.conclusive and ess >= LEAST_ESS:
        return replace(estimate, ess=ess)
    high = estimate.high if ess >= BLIND_ESS else most
    evidence = estimate.evidence and _AtLeast(estimate.evidence, estimate.value)
    return replace(estimate, high=high, conclusive=False, evidence=evidence, ess=ess)


def weigh_formula(
    sums: Sums, formula: Formula, carrier: tuple[int, int], most: float = math.inf
) -> Estimate:
    """The same for a smooth function of the mean tallies, by the delta method."""
    above = linearised(sums, formula)
    if above is None:
        return replace(unknown(math.nan, 0.0, most, int(sums["runs"].sum())), ess=0.0)
    return weigh(sums, above, carrier, most)


def linearised(sums: Sums, formula: Formula) -> Array | None:
    """Sums by block whose mean and error are those of the formula; None where it has no value."""
    runs, tallies = sums["runs"], sums["tallies"]
    means = tallies.sum(axis=0) / runs.sum()
    nudges = 1 + 1j * STEP * np.eye(means.size).reshape(*means.shape, -1)
    with np.errstate(all="ignore"):
        value, slopes = formula(means), formula(means[..., None] * nudges).imag / STEP
    if not (np.isfinite(value) and np.isfinite(slopes).all()):
        return None
    relative = tallies / np.where(means > 0, means, 1.0) - runs[:, None, None]
    return runs * value + (relative.reshape(len(runs), -1) * slopes).sum(axis=1)


def complement(estimate: Estimate, whole: float = 1.0) -> Estimate:
    return replace(
        estimate,
        value=whole - estimate.value,
        low=whole - estimate.high,
        high=whole - estimate.low,
        evidence=estimate.evidence and _Complement(estimate.evidence, whole),
        deviations=None if estimate.deviations is None else -estimate.deviations,
    )


@dataclass(frozen=True)
class _Complement:
    evidence: Evidence
    whole: float

    def p_value(self, truth: float) -> float:
        return self.evidence.p_value(self.whole - truth)


@dataclass(frozen=True)
class _AtLeast:
    """Too few weights may have missed the greatest, so they refute no greater value."""

    evidence: Evidence
    value: float

    def p_value(self, truth: float) -> float:
        # Markov's inequality holds for any weights.
        return 1.0 if truth >= self.value else max(self.evidence.p_value(truth), truth / self.value)
