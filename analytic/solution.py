"""What an exact method hands back."""

import math
from dataclasses import dataclass, field

from ..model.measures import Row


@dataclass(frozen=True)
class Solution:
    values: dict[Row, float]  # a `state` row with no subject is replaced by one for each state
    method: str  # a short phrase for users
    states: int | None = None  # of the chain, if one was built
    unsolved: dict[Row, str] = field(default_factory=dict)  # why each has no exact value
    notes: tuple[str, ...] = ()
    errors: dict[Row, float] = field(default_factory=dict)  # absolute bounds, where one is found


def stated_error(value: float, timed: bool = True) -> float:
    """What every method holds to, but never so much that a tiny value would mean nothing."""
    size = abs(value) if math.isfinite(value) else 0.0
    return 1e-7 * size + timed * min(1e-6, 1e-4 * size)
