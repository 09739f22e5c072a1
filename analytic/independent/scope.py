"""Which rows independence decides, and why it does not decide the others."""

from functools import cached_property

import numpy as np

from ...model.errors import RefusedError
from ...model.measures import FIRST_FAILURE, Row
from ...model.plan import Plan, SystemPlan
from .measures import weights
from .restored import restored
from .structure import Structure
from .system import CAUSES, FAILED, MARGIN, System, stocks_of


class Scope:
    def __init__(self, plan: Plan) -> None:
        if not isinstance(plan, SystemPlan):
            raise RefusedError("a diagram has no units to treat as independent")
        ties = [f"the shock {shock.name!r}" for shock in plan.shocks if shock.interval]
        for group in plan.groups:
            shared = {
                "load": group.load,
                "spares": group.spares.count,
                "coverage": group.coverage < 1,
            }
            ties += [f"the {key} of {group.name!r}" for key, given in shared.items() if given]
        if ties:
            raise RefusedError(f"the units are not independent, because of {ties[0]}")
        self._plan, self._structure = plan, Structure(plan.structure)
        self._unrepaired = System(plan, self._structure, stocks_of(plan, repairs=False))
        self._repaired = System(plan, self._structure, stocks_of(plan, repairs=True))

    def system(self, row: Row) -> System:
        """The system whose units, left to run, give the row. Raises RefusedError if none does."""
        plan = self._plan
        repairs = any(stock.repair for stock in self._repaired.stocks)
        if row.measure in FIRST_FAILURE:
            if self._survives_a_repair:
                raise RefusedError(
                    "independence does not give the time to the first failure when units are "
                    "repaired before it"
                )
            return self._unrepaired
        if any(crew.vacation for crew in plan.crews):
            raise RefusedError("the units are not independent, because a crew takes vacations")
        if plan.on_failure == "continue":
            if self._shared_crew is not None:
                raise RefusedError(
                    f"the units are not independent: they share the crew {self._shared_crew!r}"
                )
            self._check_row(row)
            return self._repaired if repairs else self._unrepaired
        if self._survives_a_repair or (repairs and plan.on_failure == "suspend"):
            raise RefusedError(
                f'repairable units are not independent under on_failure = "{plan.on_failure}"'
                ", because an outage stops them all"
            )
        if row.measure == "state" or weights(self._unrepaired, row)[1][[FAILED, MARGIN]].any():
            raise RefusedError(
                f'under on_failure = "{plan.on_failure}" the units stop failing when the system '
                "does, so independence does not give their states or their number"
            )
        self._check_row(row)
        return self._halting

    @cached_property
    def _halting(self) -> System:
        return restored(self._unrepaired)

    @cached_property
    def _survives_a_repair(self) -> bool:
        """Whether a repair can begin before the system's first failure."""
        groups = self._plan.groups
        new = np.ones((len(groups), 1))
        critical = self._structure.judge(list(new), list(1 - new)).critical
        return any(
            groups[stock.group].k < groups[stock.group].n or not critical[stock.group][0]
            for stock in self._repaired.stocks
            if stock.repair
        )

    @cached_property
    def _shared_crew(self) -> str | None:
        """A crew that can make one unit wait for another, or change its speed."""
        for index, crew in enumerate(self._plan.crews):
            held = sum(stock.count for stock in self._repaired.stocks if stock.crew == index)
            waits = crew.threshold > 1 or (crew.size or held) < held
            if held and (waits or len(set(crew.speeds[:held])) > 1):
                return crew.name
        return None

    def _check_row(self, row: Row) -> None:
        if row.measure == "busy_period_cdf":
            raise RefusedError("independence gives only the mean of a busy period")
        counts = row.measure in ("mut", "mdt", "outage_share", "busy_period")
        if self._instant_returns and (counts or weights(self._repaired, row)[1][CAUSES].any()):
            raise RefusedError(
                "outages are not counted where a unit can fail and be repaired, or be repaired "
                "and fail, within one instant that other units may share"
            )

    @cached_property
    def _instant_returns(self) -> bool:
        """Whether a unit with atoms can have two events at once, which upsets the order of ties."""
        zero = np.zeros(1)
        return self._plan.on_failure == "continue" and any(
            stock.life.at(zero).down[0] or stock.repair.at(zero).down[0]
            for stock in self._repaired.stocks
            if stock.repair and any(len(instants) for instants, _ in stock.life.atoms)
        )
