"""A lower bound on the number of states, so that a hopeless search is never begun."""

import math

import numpy as np

from ...model.laws import Array, Law
from ...model.plan import Group, Kind, SystemPlan
from .phases import General, clock_of

MOST_FAILED = 200  # counted in a group; more would only raise the bound


def fewest_states(plan: SystemPlan, general: General) -> float:
    """The common logarithm of a number of up states that a Markov model surely has.

    It counts which kinds have failed, the phases of those running, and the order of a queue.
    """
    if any(clock_of(law, general).general for law in set(plan.laws())):
        return 0.0
    return sum(_group_states(plan, group) for group in plan.groups) / math.log(10)


def _group_states(plan: SystemPlan, group: Group) -> float:
    stuck = group.load is not None and 0 in group.load.factors
    if stuck or group.coverage == 0 or group.spares.last_resort:
        return 0.0
    most = min(group.n - group.k, MOST_FAILED)
    factorials = np.cumsum(np.log(np.maximum(np.arange(most + 1), 1)))
    sets = queues = np.zeros(1)  # logarithms of counts, by the number failed
    for kind in group.kinds:
        ways = _kind_states(kind, most)
        sets = _convolve(sets, ways)[: most + 1]
        queues = _convolve(queues, ways - factorials[: len(ways)])[: most + 1]
    lines = {kind.repair and (kind.repair.crew, kind.repair.priority) for kind in group.kinds}
    line = lines.pop()
    if not lines and line and line[0] is not None and (hands := plan.crews[line[0]].size):
        # Those in hand have no order.
        sets = np.maximum(sets, queues + factorials[: len(queues)] - math.lgamma(hands + 1))
    return float(np.logaddexp.reduce(sets))


def _kind_states(kind: Kind, most: int) -> Array:
    """By the number failed, the logarithm of the ways to deal those running out to phases."""
    phases = math.prod(_reachable_phases(mode.law) for mode in kind.modes)
    running = range(kind.count, -1, -1)[: most + 1 if kind.modes else 1]
    return np.array(
        [math.lgamma(n + phases) - math.lgamma(n + 1) - math.lgamma(phases) for n in running]
    )


def _reachable_phases(law: Law) -> int:
    clock = clock_of(law, "auto")
    found = {phase for phase, chance in enumerate(clock.initial) if chance}
    pending = list(found)
    while pending:
        new = {to for to, _ in clock.moves[pending.pop()] if to >= 0} - found
        found |= new
        pending += new
    return len(found)


def _convolve(one: Array, other: Array) -> Array:
    total = np.full(len(one) + len(other) - 1, -np.inf)
    for shift, term in enumerate(other):
        part = total[shift : shift + len(one)]
        np.logaddexp(part, one + term, out=part)
    return total
