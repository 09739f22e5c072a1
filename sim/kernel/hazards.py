"""The hazard of going down, in the present state of a run that is up."""

import math

from .clocks import intensity
from .sampling import EXPONENTIAL
from .state import Gate, Group, Run, Shock, Timer
from .streams import uniform
from .structs import inner


@inner
def hazard_of_failure(run: Run) -> tuple[float, bool]:
    """The hazard, and whether it holds until the next event.

    It is exact, but for a partial shock on a group that is in the structure more than once. Whether
    that group falls is drawn, which leaves the mean right.
    """
    total, steady = 0.0, True
    if run.initial:
        for arc in run.node.arcs:
            total, steady = _add(run, arc, 1.0 if arc.target.down else 0.0, total, steady)
    for group in run.groups:
        fatal = 1 - group.coverage
        if group.running == group.k and _is_critical(run, group):
            fatal += group.coverage * (1 - group.switch) ** group.waiting
        if fatal > 0:
            for kind in group.kinds:
                for mode in kind.modes:
                    total, steady = _add(run, mode, fatal, total, steady)
    for timer in run.shocks:
        shock, fatal = timer.shock, 1.0
        if shock.only_intact and run.failed:
            continue
        if len(shock.groups):
            fatal, exact = _fatality(run, shock)
            steady &= exact
        total, steady = _add(run, timer, fatal, total, steady)
    run.effort += len(run.groups)
    return total, steady


@inner
def _add(run: Run, timer: Timer, fatal: float, total: float, steady: bool) -> tuple[float, bool]:
    run.effort += 1
    if fatal == 0 or timer.live == 0:
        return total, steady
    return total + fatal * intensity(run, timer), steady and timer.time.family == EXPONENTIAL


@inner
def _is_critical(run: Run, group: Group) -> bool:
    """Whether the structure would not hold without this working group."""
    for input_of in group.gates:
        gate: Gate | None = input_of
        while gate:
            gate.holding -= 1
            if gate.holding != gate.k - 1:
                break
            gate = gate.parent
    top = run.gates[len(run.gates) - 1]
    critical = top.holding < top.k
    for input_of in group.gates:
        gate = input_of
        while gate:
            gate.holding += 1
            if gate.holding != gate.k:
                break
            gate = gate.parent
    return critical


@inner
def _fatality(run: Run, shock: Shock) -> tuple[float, bool]:
    """The chance that a partial shock takes the system down, and whether that is exact."""
    for group in run.groups:
        group.falls = 0.0 if group.works else 1.0
    log_contained, exact = 0.0, True
    for group in shock.groups:
        escapes = shock.probability * (1 - group.coverage)
        if group.running:
            if escapes == 1:
                return 1.0, True
            log_contained += group.running * math.log1p(-escapes)
        if group.works:
            group.falls = _group_falls(group, shock.probability * group.coverage / (1 - escapes))
            if len(group.gates) > 1 and 0 < group.falls < 1:
                group.falls, exact = (
                    (1.0 if uniform(run.probe_stream) < group.falls else 0.0),
                    False,
                )
        run.effort += group.running + group.waiting
    falls = 0.0
    for gate in run.gates:
        falls = gate.falls = _gate_falls(run, gate)
    return -math.expm1(log_contained) + math.exp(log_contained) * falls, exact


@inner
def _binomial(trials: int, chance: float, count: int) -> float:
    if count < 0 or count > trials:
        return 0.0
    if chance <= 0 or chance >= 1:
        return 1.0 if count == (trials if chance >= 1 else 0) else 0.0
    rest = trials - count
    ways = math.lgamma(trials + 1.0) - math.lgamma(count + 1.0) - math.lgamma(rest + 1.0)
    return math.exp(ways + count * math.log(chance) + rest * math.log1p(-chance))


@inner
def _group_falls(group: Group, picked: float) -> float:
    """It falls if the units that are spared and the spares that would start are fewer than k."""
    total, too_few = 0.0, 0.0
    for short in range(group.k):
        too_few += _binomial(group.waiting, group.switch, short)
        total += too_few * _binomial(group.running, picked, group.running - group.k + 1 + short)
    return total


@inner
def _gate_falls(run: Run, gate: Gate) -> float:
    """From the chances that its independent inputs fall."""
    inputs, chances = len(gate.groups) + len(gate.gates), run.chances
    enough = inputs - gate.k + 1
    # chances[i] is that of i inputs having fallen, or at least i where that is enough.
    chances[0], top = 1.0, 0
    for index in range(inputs):
        if index < len(gate.groups):
            falls = gate.groups[index].falls
        else:
            falls = gate.gates[index - len(gate.groups)].falls
        if falls > 0:
            if top < enough:
                top += 1
                chances[top] = 0.0
            for fallen in range(top, 0, -1):
                chances[fallen] += falls * chances[fallen - 1]
                chances[fallen - 1] *= 1 - falls
            run.effort += top
    return chances[top] if top == enough else 0.0
