"""What the rows ask for, as sums of rewards that are never negative."""

import math
from collections.abc import Iterator

from ...model.measures import PROBABILITIES, Row
from ...model.plan import Prices
from ..markov.rewards import INTEGRALS, Reward


def terms(prices: Prices, row: Row) -> Iterator[tuple[float, Reward]]:
    measure = INTEGRALS.get(row.measure, row.measure)
    if measure != "cost_rate":
        yield 1.0, (measure, row.subject)
        return
    sign = -1.0 if row.measure == "profit" else 1.0
    yield from ((sign * price, (name, None)) for name, price in vars(prices).items() if price)


def is_timed(row: Row) -> bool:
    return row.time not in (None, math.inf)


def is_total(row: Row) -> bool:
    """Whether the row at time inf is a total, as against a long-run mean."""
    return row.measure in INTEGRALS and row.measure != "mean_availability"


def tidy(row: Row, value: float) -> float:
    """The value, with any error that took it out of its range removed."""
    if math.isnan(value) or row.measure in ("cost", "cost_rate", "profit"):
        return float(value)
    return float(min(max(value, 0.0), 1.0 if row.measure in PROBABILITIES else math.inf)) + 0.0
