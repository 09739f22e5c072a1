"""Rough scales of time in a plan. They size experiments, and never enter an estimate's value."""

import math
from collections.abc import Callable

import numpy as np

from ..model.laws import Array, Exponential, Law
from ..model.plan import DiagramPlan, Group, Plan, Repair, SystemPlan
from .fate import holds

MOST_EXCESS = 50.0  # so that one wild time, which may not matter, cannot make all rows vague
FAR_SHARE = 5e-4


def pace(plan: Plan) -> float:
    """About how many events a new system has in a unit of time."""
    if isinstance(plan, DiagramPlan):
        rates = [_rate(arc.law) for arc in plan.arcs if arc.source == 0]
    else:
        kinds = [kind for group in plan.groups for kind in group.kinds]
        rates = [2 * kind.count * _rate(mode.law) for kind in kinds for mode in kind.modes]
        rates += [_rate(shock.interval) for shock in plan.shocks]
        vacations = [crew.vacation for crew in plan.crews if crew.vacation]
        rates += [_rate(each.duration, each.delay) for each in vacations if each.repeat]
    return sum(rates) or _rate(*plan.laws()) or 1.0


def memory(plan: Plan, decays: bool) -> float:
    """The longest time over which the state may remember the start."""
    if isinstance(plan, DiagramPlan):
        return max([1 / pace(plan), *_holding_times(plan, _lasting).values()])
    laws = [plan.restore, *(shock.restore for shock in plan.shocks)]
    for crew in plan.crews:
        laws += [crew.vacation.duration, crew.vacation.delay] if crew.vacation else []
    # An exponential clock has no age to forget. It is slow only at building up failed units.
    builds_up = decays or any(crew.threshold > 1 for crew in plan.crews)
    wear = [shock.interval for shock in plan.shocks if shock.groups or not _forgets(shock.interval)]
    wear += [group.spares.life for group in plan.groups]
    laws += [law for law in wear if builds_up or not _forgets(law)]
    times = [1 / pace(plan), *(_lasting(law) for law in laws if law)]
    times += [_queue(plan, index) for index in range(len(plan.crews))]
    kinds = [kind for group in plan.groups for kind in group.kinds if kind.modes]
    ageing = [kind for kind in kinds if not all(_forgets(mode.law) for mode in kind.modes)]
    several = sum(kind.count for kind in ageing) > 1
    for kind in kinds if builds_up else ageing:
        mended = kind.repair if several else None
        times.append(min(max(_lasting(m.law), _in_step(m.law, mended)) for m in kind.modes))
    for group in plan.groups:
        times += [_backlog(plan, group, kind.repair) for kind in group.kinds]
        times.append(_backlog(plan, group, group.spares.repair))
    return max(times)


def longest_outage(plan: Plan) -> float:
    """The length of the longest kind of outage, which may be too rare for runs to show."""
    if isinstance(plan, DiagramPlan):
        stays = _holding_times(plan, _tail)
        return max((time for state, time in stays.items() if plan.down[state]), default=0.0)
    laws = [shock.restore for shock in plan.shocks if shock.interval and not shock.groups]
    lengths = [_tail(law) for law in [*laws, plan.restore] if law]
    for index, group in enumerate(plan.groups):
        fatal = group.n + group.spares.count - group.k + 1
        failed = [fatal * (other == index) for other in range(len(plan.groups))]
        if plan.on_failure == "halt" or holds(plan, failed):
            continue
        for repair in (kind.repair for kind in group.kinds if kind.repair):
            crew = None if repair.crew is None else plan.crews[repair.crew]
            speed = min(crew.size or fatal, fatal) * max(crew.speeds) if crew else fatal
            lengths.append(_tail(repair.law) / speed)
    return max(lengths, default=0.0)


def outlier(plan: Plan) -> float:
    """How many times its mean the plan's heavy tails may add to a duration, in a run not seen."""
    return max(map(_excess, plan.laws()), default=0.0)


def unit_hazard(plan: Plan, times: Array) -> Array:
    """About the hazard that one clock adds when its ringing would take the system down."""
    if isinstance(plan, DiagramPlan):
        laws = {arc.law for arc in plan.arcs if arc.cause is not None}
    else:
        laws = {mode.law for group in plan.groups for kind in group.kinds for mode in kind.modes}
    return np.max([0 * times, *(_hazard(law, times) for law in laws)], axis=0)


def most_hazard(plan: Plan, times: Array) -> Array:
    """About the greatest hazard of going down: that of all clocks, under the heaviest load."""
    if isinstance(plan, DiagramPlan):
        clocks = [(arc.law, 1.0) for arc in plan.arcs if arc.cause is not None]
    else:
        clocks = [(shock.interval, 1.0) for shock in plan.shocks if shock.interval]
        for group in plan.groups:
            load = _most_load(group)
            clocks += [(mode.law, each.count * load) for each in group.kinds for mode in each.modes]
    return sum((count * _hazard(law, times) for law, count in clocks), 0 * times)


def _most_load(group: Group) -> float:
    if group.load and group.load.rule == "power":
        total = sum(kind.count * kind.weight for kind in group.kinds)
        share = total / (group.k * min(kind.weight for kind in group.kinds))
        return math.exp(min(max(group.load.parameter, 0) * math.log(share), 200))
    return max((1.0, *group.load.factors)) if group.load else 1.0


def _hazard(law: Law, times: Array) -> Array:
    """The mean rate of ringing up to each time, or up to the law's mean if that is earlier."""
    if isinstance(law, Exponential) or not law.mean:
        return np.full(len(times), _rate(law))
    ages = _typical(law) * np.geomspace(1e-6, 1, 13)
    return np.interp(times, ages, law.cdf(ages) / ages)


def _forgets(law: Law | None) -> bool:
    return law is None or isinstance(law, Exponential)


def _typical(law: Law) -> float:
    return law.mean if math.isfinite(law.mean) else float(law.age_at(5.0))


def _excess(law: Law) -> float:
    """By how much the squared coefficient of variation is above an exponential time's."""
    if not 0 < law.mean < math.inf:
        return MOST_EXCESS if law.mean else 0.0
    return max(0.0, min(MOST_EXCESS, law.variance / law.mean / law.mean - 1))


def _tail(law: Law) -> float:
    """The mean, or the mean time left at a random moment if that is longer."""
    return _typical(law) * (1 + _excess(law) / 2)


def _lasting(law: Law) -> float:
    """The mean, or more for a heavy tail: FAR_SHARE of the mean lies beyond 16 of these."""
    if not _excess(law):
        return _typical(law)
    ages = _typical(law) * 2.0 ** np.arange(3, 50)
    shares = np.cumsum((law.sf(ages) * ages)[::-1])[::-1] * math.log(2) / _typical(law)
    return max(_typical(law), float(ages[np.count_nonzero(shares[:-1] > FAR_SHARE)]) / 16)


def _in_step(life: Law, repair: Repair | None) -> float:
    """How long units that start together, and whose times vary little, keep failing together."""
    if repair is None or not 0 < (variance := life.variance + repair.law.variance) < math.inf:
        return 0.0
    cycle = life.mean + repair.law.mean
    return cycle * (cycle / (2 * math.pi)) ** 2 / variance


def _rate(*laws: Law | None) -> float:
    total = sum(_typical(law) for law in laws if law)
    return 1 / total if total else 0.0


def _backlog(plan: SystemPlan, group: Group, repair: Repair | None) -> float:
    """The time to mend a good part of the group."""
    if repair is None or repair.crew is None:
        return _lasting(repair.law) if repair else 0.0
    crew = plan.crews[repair.crew]
    rounds = math.sqrt(group.n / crew.size) if crew.size else 1.0
    return max(_typical(repair.law) * rounds, _lasting(repair.law)) / min(crew.speeds)


def _queue(plan: SystemPlan, index: int) -> float:
    """The time that a crew's queue takes to settle. Near saturation it is a unit's life."""
    crew, units, arrivals, work = plan.crews[index], 0, 0.0, 0.0
    for kind in (kind for group in plan.groups for kind in group.kinds):
        if kind.repair and kind.repair.crew == index:
            rate = kind.count * sum(_rate(mode.law) for mode in kind.modes)
            units, arrivals = units + kind.count, arrivals + rate
            work += rate * _typical(kind.repair.law) / min(crew.speeds)
    if not crew.size or not arrivals:
        return 0.0
    traffic = work / crew.size
    relaxation = traffic / (1 - math.sqrt(traffic)) ** 2 if traffic < 1 else math.inf  # of M/M/1
    return min(relaxation, units) / arrivals


def _holding_times(plan: DiagramPlan, scale: Callable[[Law], float]) -> dict[int, float]:
    times: dict[int, float] = {}
    for arc in plan.arcs:
        times[arc.source] = min(times.get(arc.source, math.inf), scale(arc.law))
    return times
