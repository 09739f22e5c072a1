"""A limit on work. It counts operations, not time, so a job is refused on all machines or none."""

from ...model.errors import RefusedError

# Rough costs in seconds of one core.
MULTIPLY = 1e-10  # a real multiply-add within a matrix product
TOUCH = 4e-9  # an arithmetic step on one element of an array
EXPONENTIAL = 5e-8  # of one complex number
CALL = 2e-5  # a few numpy calls

ALLOWANCE = 15.0
MOST_GRANTED = 45.0  # beyond it, for work that is known beforehand to give the long run


class BudgetError(RefusedError):
    """The work would take unreasonably long, or too much memory."""

    def __str__(self) -> str:
        return "the model is past the work limit for a general clock. Make it smaller, or simulate"


class Budget:
    def __init__(self, allowance: float = ALLOWANCE) -> None:
        self.allowance = allowance
        self.spent = self._granted = 0.0

    def spend(self, cost: float) -> None:
        """Book work that is about to be done, or refuse it."""
        self.check(cost)
        self.spent += cost

    def grant(self, cost: float) -> None:
        """Allow for work whose whole cost is known, or refuse it before any is done."""
        extra = min(cost, MOST_GRANTED - self._granted)
        self.check(cost - extra)
        self._granted += extra
        self.spent -= extra

    @property
    def ample(self) -> bool:
        """Whether work that only adds digits would leave enough for the work that is needed."""
        return self.spent < self.allowance / 4

    def check(self, cost: float) -> None:
        if self.spent + cost > self.allowance:
            raise BudgetError
