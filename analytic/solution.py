"""What an exact method hands back."""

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
