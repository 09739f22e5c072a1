"""Which rows sweeps can give, and by which experiment."""

import math
from collections.abc import Iterator, Sequence

from ...model.laws import Discrete
from ...model.measures import Row, has_failure_hazard
from ...model.plan import DiagramPlan, Plan
from ..fate import Fate, holds
from ..sampler import Effort, Sampler
from ..scales import pace
from ..simulator import renews_intact
from .experiments import AT_A_TIME, OF_SURVIVAL, SO_FAR, Cycles, Mission, Windows, warm_up
from .guide import depth_of

LONGEST_MISSION = 5000  # events in a trunk, beyond which the system is taken to have settled


def samplers(plan: Plan, rows: Sequence[Row], fate: Fate, effort: Effort) -> list[Sampler]:
    """The experiments. A row that is in none of them is left to plain simulation."""
    system = not isinstance(plan, DiagramPlan)
    wears_out = not isinstance(plan, DiagramPlan) and not holds(plan, fate.lost)
    crews = () if isinstance(plan, DiagramPlan) else plan.crews
    decays = any(fate.lost) or any(c.vacation and not c.vacation.duration for c in crews)
    renews = isinstance(plan, DiagramPlan) or (renews_intact(plan) and not decays)
    lasts = fate.course == "recurrent" or (fate.course == "decays" and system)
    warm = warm_up(plan, decays)
    far = max(8 * warm, LONGEST_MISSION / pace(plan))

    found: list[Sampler] = []
    for measures in OF_SURVIVAL, (*AT_A_TIME, *SO_FAR, "mut", "mdt"):
        # Where wear alone ends the system, its whole life is short enough to play plainly.
        settles = not wears_out and (lasts or measures is OF_SURVIVAL)
        timed: list[Row] = []
        distant: list[Row] = []
        endless: list[Row] = []
        for row in (row for row in rows if row.measure in measures and row.time != 0):
            if row.time is not None and row.time < math.inf:
                (distant if settles and row.time > far else timed).append(row)
            elif settles and row.measure not in ("reliability", "unreliability", *SO_FAR[:2]):
                endless.append(row)
        if endless and renews:
            found.append(Cycles(plan, tuple(endless), effort, warm))
        else:
            distant += endless
        found += [Windows(plan, tuple(distant), effort, warm)] if distant else []
        for kind in OF_SURVIVAL, AT_A_TIME, SO_FAR:
            bands = _bands(plan, [row for row in timed if row.measure in kind])
            found += [Mission(plan, band, effort) for band in bands]
    return found


def _bands(plan: Plan, rows: list[Row]) -> Iterator[tuple[Row, ...]]:
    """Times that can share sweeps: the earliest must not be far rarer than the latest."""
    depth = 1 if isinstance(plan, DiagramPlan) else max(map(depth_of, plan.groups))
    while rows:
        earliest = max(row.time or 0 for row in rows) / 2 ** min(4 / depth, 1)
        yield tuple(row for row in rows if (row.time or 0) >= earliest)
        rows = [row for row in rows if (row.time or 0) < earliest]


def blind_spots(plan: Plan) -> list[str]:
    """A warning, where a way to fail could be missed while the others give a healthy estimate."""
    racing = isinstance(plan, DiagramPlan) and any(isinstance(law, Discrete) for law in plan.laws())
    if has_failure_hazard(plan) and not racing:
        return []
    return [
        "A fixed or empirical time that can lead to failure has no hazard, so --rare cannot force "
        "it. A rare failure that waits on one may be missing from these estimates."
    ]
