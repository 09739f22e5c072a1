"""The states of a system of independent units, by the labels of the `state` measure."""

import itertools
import math
import re
from collections.abc import Sequence
from functools import cached_property

from ...model.errors import RefusedError
from ...model.measures import ACTIVITIES, CONDITIONS, state_label
from ...model.plan import Gate
from .system import System


class Labels:
    """A label follows from the number failed in each group."""

    def __init__(self, system: System) -> None:
        self._plan = system.plan
        stocks = [[system.stocks[i] for i in members] for members in system.members]
        self._mortal = [[stock for stock in group if stock.life.modes] for group in stocks]
        self._known: dict[str, Sequence[int] | None] = {}

    def every(self, most: int) -> list[str]:
        counts = [range(sum(stock.count for stock in group) + 1) for group in self._mortal]
        if math.prod(map(len, counts)) > most:
            raise RefusedError(f"there are more than {most:,} states to list. Ask for some by name")
        found = {self._label(failed): failed for failed in itertools.product(*counts)}
        self._known |= found
        return list(found)

    def failed(self, label: str) -> Sequence[int] | None:
        """By group, or None if there is no such state."""
        if label not in self._known:
            groups = self._plan.groups
            match = re.search(
                "".join(rf"; {re.escape(g.name)}: (\d+) failed" for g in groups), label
            )
            failed = [int(count) for count in match.groups()] if match else []
            fits = match and all(count <= g.n for count, g in zip(failed, groups, strict=True))
            self._known[label] = failed if fits and self._label(failed) == label else None
        return self._known[label]

    @cached_property
    def _crews(self) -> list[int | None]:
        """By group, the crew that is working while any of its units is failed."""
        crews = [{stock.crew for stock in group} for group in self._mortal]
        if any(len(own) > 1 for own in crews):
            raise RefusedError("states are not given where the units of a group differ in crew")
        return [own.pop() if own else None for own in crews]

    def _label(self, failed: Sequence[int]) -> str:
        def holds(gate: Gate | int) -> bool:
            if isinstance(gate, Gate):
                return sum(map(holds, gate.inputs)) >= gate.k
            return plan.groups[gate].n - failed[gate] >= plan.groups[gate].k

        plan = self._plan
        working = {crew for crew, count in zip(self._crews, failed, strict=True) if count}
        doing = ["working" if crew in working else "idle" for crew in range(len(plan.crews))]
        condition = CONDITIONS.index("up" if holds(plan.structure) else "down")
        return state_label(plan, condition, failed, [ACTIVITIES.index(each) for each in doing])
