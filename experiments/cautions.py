"""Notes on values that are right for the model as written, and yet easily misread."""

import math
from collections.abc import Sequence

from ..model.measures import Row
from ..model.plan import Plan, SystemPlan
from .defaults import can_recover


def cautions(plan: Plan, rows: Sequence[Row]) -> list[str]:
    """One `coverage` or shock with no `restore` takes a repaired system's long run to 0."""
    lasting = any(row.time == math.inf or row.measure in ("mut", "mdt") for row in rows)
    if not (lasting and isinstance(plan, SystemPlan) and can_recover(plan)):
        return []
    halts = [
        (f"An uncovered failure of {group.name}", "system.restore")
        for group in plan.groups
        if group.coverage < 1 and not plan.restore
    ]
    halts += [
        (f"The shock {shock.name}", "its restore")
        for shock in plan.shocks
        if shock.interval and not shock.groups and not shock.restore
    ]
    return [
        f"{cause} halts the system for good, so in the long run it is down. "
        f"If it is brought back, set {key}."
        for cause, key in halts[:1]
    ]
