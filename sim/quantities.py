"""Each measure as a weighted sum of the few quantities that are tallied."""

import math

from ..model.measures import Row
from ..model.plan import DiagramPlan, Plan

_SINGLE = {
    "availability": "up",
    "mean_availability": "up",
    "uptime": "up",
    "unavailability": "down",
    "failure_frequency": "failures",
    "failures": "failures",
    "failed_units": "failed",
    "margin": "margin",
    "busy": "busy",
    "busy_time": "busy",
    "vacation": "vacation",
}
PRICED = ("cost_rate", "cost", "profit")
TOTALS = ("failures", "failures_by", "uptime", "busy_time", "cost", "profit")
OF_LEVELS = frozenset({"failed", "margin", "busy", "vacation"})


def weights(plan: Plan, row: Row) -> dict[str, float]:
    """The weight of each quantity in the row's rate. "time" is 1 always, and "by N" is a cause."""
    if row.measure in _SINGLE:
        return {_SINGLE[row.measure]: 1.0}
    if row.measure == "failures_by":
        return {f"by {plan.causes.index(str(row.subject))}": 1.0}
    if row.measure not in PRICED:
        return {}
    prices, sign = plan.prices, -1.0 if row.measure == "profit" else 1.0
    priced = {
        "time": prices.fixed,
        "up": prices.availability,
        "down": prices.unavailability,
        "failures": prices.failure_frequency,
        "failed": prices.failed_units,
        "margin": prices.margin,
        "busy": prices.busy,
        "vacation": prices.vacation,
    }
    return {name: sign * price for name, price in priced.items() if price}


def ceiling(plan: Plan, quantity: str) -> float:
    """The most that the quantity's rate can be."""
    if quantity == "failures" or quantity.startswith("by "):
        return math.inf
    if quantity not in ("failed", "margin"):
        return 1.0
    groups = () if isinstance(plan, DiagramPlan) else plan.groups
    return sum(g.n + g.spares.count - (quantity == "margin") * g.k for g in groups)


def bounds(plan: Plan, weighted: dict[str, float]) -> tuple[float, float]:
    """The least and the most that the weighted sum of rates can be."""
    fixed = weighted.get("time", 0.0)
    ends = [weight * ceiling(plan, name) for name, weight in weighted.items() if name != "time"]
    return fixed + sum(min(end, 0.0) for end in ends), fixed + sum(max(end, 0.0) for end in ends)
