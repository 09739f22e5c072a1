"""The hazard of going down: over all clocks, its hazard times the chance that it is fatal."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from scipy import special

from ...model.laws import Law
from ...model.plan import Gate
from .diagram import Diagram
from .system import UP, System
from .units import Group


class Threat(NamedTuple):
    """It adds weight * law.hazard(age + ageing * s) at s after the last event."""

    weight: float
    law: Law
    age: float
    ageing: float


def threats(system: System | Diagram) -> list[Threat]:
    if system.condition != UP:
        return []
    if isinstance(system, Diagram):
        arcs = [arc for arc, _ in system.exits[system.current] if arc.cause is not None]
        return [Threat(1.0, arc.law, system.clock.done, 1.0) for arc in arcs]
    return [each for each in (*_from_units(system), *_from_shocks(system)) if each.weight > 0]


def _from_units(system: System) -> Iterator[Threat]:
    for group in system.groups:
        coverage = group.spec.coverage
        fatal = 1 - coverage + coverage * _collapse(system, {group.index: _stops(group, 1)})
        if fatal:
            for kind in group.kinds:
                for unit in kind.running.values():
                    age = unit.clock.done
                    for mode in kind.spec.modes:
                        yield Threat(fatal * group.factor, mode.law, age, group.ageing)


def _from_shocks(system: System) -> Iterator[Threat]:
    for shock in system.shocks:
        spec = shock.spec
        if spec.interval is None or (spec.only_intact and system.failed):
            continue
        fatal = _fatal_strike(system, spec.groups, spec.probability) if spec.groups else 1.0
        yield Threat(fatal, spec.interval, shock.clock.done, 1.0)


def _fatal_strike(system: System, groups: tuple[int, ...], probability: float) -> float:
    """The chance that a partial shock takes the system down."""
    escape, stops = 0.0, {}
    for group in (system.groups[g] for g in groups):
        leak = probability * (1 - group.spec.coverage)
        escape += (1 - escape) * _at_least(1, group.running, leak)
        # Given that no failure escapes, units are still hit independently, with this chance.
        hit = (probability - leak) / (1 - leak) if leak < 1 else 0.0
        tails = [_at_least(hits, group.running, hit) for hits in range(group.running + 1)]
        # A sum by parts, which needs no difference of nearly equal tails.
        chances = [0.0, *(_stops(group, hits) for hits in range(group.running + 1))]
        stops[group.index] = sum(t * (chances[i + 1] - chances[i]) for i, t in enumerate(tails))
    return escape + (1 - escape) * _collapse(system, stops)


def _stops(group: Group, failures: int) -> float:
    """The chance that the group does not work after so many running units fail, all contained."""
    # Spares are called until k run, so it stops if too many of those waiting would fail to start.
    too_many = group.healthy - failures - group.spec.k + 1
    return _at_least(too_many, len(group.waiting), 1 - group.spec.spares.switch)


def _at_least(least: int, trials: int, chance: float) -> float:
    if least <= 0 or least > trials:
        return float(least <= 0)
    return float(special.bdtrc(least - 1, trials, chance))


def _collapse(system: System, stops: Mapping[int, float]) -> float:
    """The chance that the structure fails, given independent chances that some groups stop."""
    if not any(stops.values()):
        return 0.0
    chances = [stops.get(group.index, float(not group.works)) for group in system.groups]
    structure = system.plan.structure
    mentions = Counter(_leaves(structure))
    return _factored(structure, chances, [g for g in stops if mentions[g] > 1 and 0 < stops[g] < 1])


def _factored(gate: Gate, chances: list[float], repeated: list[int]) -> float:
    """Condition on each group that appears twice. The inputs of every gate are then independent."""
    if not repeated:
        return _fails(gate, chances)
    g, *rest = repeated
    stopped, working = (
        _factored(gate, [*chances[:g], outcome, *chances[g + 1 :]], rest) for outcome in (1.0, 0.0)
    )
    return chances[g] * stopped + (1 - chances[g]) * working


def _fails(gate: Gate, chances: list[float]) -> float:
    holding = [1.0] + [0.0] * (gate.k - 1)  # the chance that 0 to k - 1 of the inputs so far hold
    for part in gate.inputs:
        q = _fails(part, chances) if isinstance(part, Gate) else chances[part]
        holding = [
            q * same + (1 - q) * fewer
            for same, fewer in zip(holding, [0.0, *holding], strict=False)
        ]
    return sum(holding)


def _leaves(gate: Gate) -> Iterator[int]:
    for part in gate.inputs:
        yield from _leaves(part) if isinstance(part, Gate) else (part,)
