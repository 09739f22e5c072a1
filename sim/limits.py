"""The rows for the long run, from what was tallied over the spans of its runs.

A quantity that goes on for ever has a rate, which the last span gives. One that dies out has a
total, which all the spans give. No run can show that a quantity has died out, so the plan must.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.laws import Array
from ..model.measures import Row
from ..model.plan import Plan
from .estimate import Estimate, certain, reciprocal, unknown
from .fate import Fate
from .intervals import ratios
from .quantities import TOTALS, bounds, ceiling, weights
from .sampler import Findings, Sums
from .scales import longest_outage, outlier
from .tally import OVER_SPANS, SPAN_CAUSES

LONG_OUTAGES = 4  # how many times the usual length an outage or period unseen is taken to be


@dataclass(frozen=True)
class _Amount:
    """How much there was of something in each block."""

    late: Array  # in the last span
    whole: Array
    lasting: bool  # whether the plan allows it to go on for ever


@dataclass(frozen=True)
class Limits:
    plan: Plan
    fate: Fate
    sums: Sums
    lengths: Array  # the upper ends of the bins of busy periods

    def estimate(self, rows: Iterable[Row]) -> Findings:
        values = {}
        for row in rows:
            if row.measure != "state":
                values[row] = self._estimate(row)
                continue
            seen = sorted(k.removeprefix("state ") for k in self.sums if k.startswith("state "))
            for label in seen if row.subject is None else [row.subject]:
                time = self.sums.get(f"state {label}", 0 * self._runs)
                values[Row("state", row.time, label)] = self._per_time(time, 0, 1, 0, 1)
        return Findings(values)

    @cached_property
    def _outage(self) -> float:
        return longest_outage(self.plan)

    @property
    def _runs(self) -> Array:
        return self.sums["runs"]

    @property
    def _count(self) -> int:
        return int(self._runs.sum())

    def _amount(self, name: str) -> _Amount:
        """One of OVER_SPANS, "time", or the failures ("by N") or down time ("in N") of a cause."""
        totals = self.sums["totals"]
        word, _, cause = name.partition(" ")
        if name == "time":
            spans = totals[:, :, OVER_SPANS.index("up")] + totals[:, :, OVER_SPANS.index("down")]
        elif cause:
            spans = totals[:, :, SPAN_CAUSES + int(cause) + (word == "in") * len(self.plan.causes)]
        else:
            spans = totals[:, :, OVER_SPANS.index(name)]
        lasting = (
            name == "time" or {"by": "failures", "in": "down"}.get(word, word) in self.fate.lasting
        )
        return _Amount(spans[:, -1], spans.sum(axis=1), lasting)

    def _estimate(self, row: Row) -> Estimate:
        failures = self._amount("failures")
        if row.measure == "mut":
            # Few failures make a count that is nearly Poisson, and a reciprocal that is not.
            return reciprocal(self._quotient(failures, self._amount("up"), math.inf, 1, 2))
        if row.measure == "mdt":
            return self._quotient(self._amount("down"), failures, math.inf, self._outage, math.inf)
        if row.measure == "outage_share":
            caused = self._amount(f"by {self.plan.causes.index(str(row.subject))}")
            return self._quotient(caused, failures, 1, 1, max(2, self._other_fate(failures)))
        if row.measure == "downtime_share":
            caused = self._amount(f"in {self.plan.causes.index(str(row.subject))}")
            down = self._amount("down")
            usual = down.late.sum() / (failures.late.sum() or self._count)
            reach = LONG_OUTAGES * max(self._outage, usual)
            reach = max(reach, self._other_fate(self._amount("time")))
            return self._quotient(caused, down, 1, self._outage, reach)
        if row.measure in ("busy_period", "busy_period_cdf"):
            return self._busy_period(row)
        weighted = weights(self.plan, row)
        return self._total(weighted) if row.measure in TOTALS else self._rate(weighted)

    def _other_fate(self, amount: _Amount) -> float:
        """A system that decays may end in a way that no run has, and so spend a whole run."""
        return 0.0 if self.fate.course == "recurrent" else float(amount.late.sum()) / self._count

    def _per_time(
        self, amount: Array, least: float, most: float, jump: float, span: float
    ) -> Estimate:
        """`span` is the range of the rate, which one whole run unlike the rest might show."""
        time = self._amount("time").late
        reach = max(span * time.sum() / self._count, 2 * jump)
        return ratios(amount, time, self._runs, least=least, most=most, jump=jump, reach=reach)[0]

    def _rate(self, weighted: dict[str, float]) -> Estimate:
        weighted = {name: w for name, w in weighted.items() if self._amount(name).lasting}
        amount = sum((w * self._amount(name).late for name, w in weighted.items()), 0 * self._runs)
        jump = span = 0.0
        for name in weighted.keys() - {"time"}:
            price, most = abs(weighted[name]), ceiling(self.plan, name)
            outage = self._outage * (name in ("up", "down", "busy"))
            jump = max(jump, price * (1 if math.isinf(most) else outage))
            span = span if math.isinf(most) else max(span, price * most)
        return self._per_time(amount, *bounds(self.plan, weighted), jump, span)

    def _total(self, weighted: dict[str, float]) -> Estimate:
        amounts = {name: self._amount(name) for name in weighted}
        growing = {name: weighted[name] for name in amounts if amounts[name].late.any()}
        if growing:
            signs = {math.copysign(1, weight) for weight in growing.values()}
            rate = self._rate(weighted)
            if len(signs) == 1 and all(n in growing or not a.lasting for n, a in amounts.items()):
                return certain(signs.pop() * math.inf)
            if rate.p_value(0.0) < 1e-6:
                return certain(math.copysign(math.inf, rate.value))
            value = rate.value * math.inf
            return unknown(value, -math.inf, math.inf, self._count)
        total = sum((w * amounts[name].whole for name, w in weighted.items()), 0 * self._runs)
        least, most = (end and end * math.inf for end in bounds(self.plan, weighted))
        jump = max(
            (abs(w) for n, w in weighted.items() if math.isinf(ceiling(self.plan, n))), default=0
        )
        mean = abs(total.sum()) / self._count
        jump, reach = max(jump, outlier(self.plan) * mean), 2 * max(jump, mean) or math.inf
        found = ratios(
            total, self._runs, self._runs, least=least, most=most, jump=jump, reach=reach
        )[0]
        if not any(amount.lasting for amount in amounts.values()):
            return found
        low = found.low if least == 0 else least
        return unknown(found.value, low, most, self._count)

    def _quotient(
        self, above: _Amount, below: _Amount, most: float, jump: float, reach: float
    ) -> Estimate:
        """The limit of one growing sum over another."""
        if below.late.any():
            if not above.lasting:
                return certain(0.0)
            return ratios(above.late, below.late, self._runs, most=most, jump=jump, reach=reach)[0]
        if above.late.any():
            return unknown(math.inf, 0, most, self._count) if below.lasting else certain(math.inf)
        found = ratios(above.whole, below.whole, self._runs, most=most, jump=jump, reach=reach)[0]
        return (
            unknown(found.value, 0, most, self._count) if above.lasting or below.lasting else found
        )

    def _busy_period(self, row: Row) -> Estimate:
        lasting, blocks = "busy" in self.fate.lasting, len(self._runs)
        work = self.sums.get(f"work {row.subject}", np.zeros((blocks, 2)))
        bins = self.sums.get(f"periods {row.subject}", np.zeros((blocks, 2, len(self.lengths) + 1)))

        def amount(spans: Array) -> _Amount:
            return _Amount(spans[:, 1], spans.sum(axis=1), lasting)

        periods = amount(bins.sum(axis=2))
        if row.measure == "busy_period":
            usual = work.sum() / (bins.sum() or 1)
            jump = outlier(self.plan) * usual
            return self._quotient(amount(work), periods, math.inf, jump, LONG_OUTAGES * usual)
        if row.time == math.inf and bins.any():
            return certain(1.0)
        shorter = bins[:, :, : np.searchsorted(self.lengths, row.time or 0.0) + 1].sum(axis=2)
        return self._quotient(amount(shorter), periods, 1, 1, 2)
