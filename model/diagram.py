"""Turns a state diagram into its Plan, and refuses one that cannot be what was meant."""

from . import laws, parts, plan
from .errors import suggest
from .expressions import match_name
from .fields import Key, Mistake
from .measures import OF_UNITS
from .resolve import is_instant, prices


def resolve_diagram(diagram: parts.Diagram, costs: parts.Costs | None) -> plan.DiagramPlan:
    for name, price in costs or ():
        if name in OF_UNITS and price is not None:
            raise Mistake(("costs", name), price, "a diagram has no such measure. Remove it.")
    names = dict.fromkeys(end for arrow in diagram.transitions for end in (arrow.source, arrow.to))
    initial = _state(diagram.initial, names, ("diagram", "initial"))
    down = {_state(name, names, ("diagram", "down")) for name in diagram.down}
    if initial in down:
        problem = "the system must start up. Take this state out of down, or start in another."
        raise Mistake(("diagram", "initial"), diagram.initial, problem)
    _check_reach(diagram, initial)
    index = {name: i for i, name in enumerate(dict.fromkeys([initial, *names]))}
    causes: dict[str, int] = {}
    arcs = []
    for arrow in diagram.transitions:
        cause = None
        if arrow.to in down and arrow.source not in down:
            cause = causes.setdefault(f"{arrow.source} -> {arrow.to}", len(causes))
        if law := _law(arrow):
            arcs.append(plan.Arc(index[arrow.source], index[arrow.to], law, cause))
    _check_progress(diagram)
    flags = tuple(name in down for name in index)
    return plan.DiagramPlan(tuple(index), flags, tuple(arcs), prices(costs), tuple(causes))


def _law(arrow: parts.Transition) -> laws.Law | None:
    if arrow.time:
        return arrow.time.law
    return laws.Exponential(arrow.rate) if arrow.rate else None


def _state(name: str, names: dict[str, None], key: Key) -> str:
    if (found := match_name(name, names)) is None:
        raise Mistake(key, name, f"no transition has this state. {suggest(name, names)}")
    return found


def _check_reach(diagram: parts.Diagram, initial: str) -> None:
    """Rates of 0 count as arrows here, so that a sweep may switch a part of the diagram off."""
    onward: dict[str, list[str]] = {}
    for arrow in diagram.transitions:
        onward.setdefault(arrow.source, []).append(arrow.to)
    reached, frontier = {initial}, [initial]
    while frontier:
        fresh = set(onward.get(frontier.pop(), ())) - reached
        reached |= fresh
        frontier += fresh
    for i, arrow in enumerate(diagram.transitions):
        if arrow.source not in reached:
            problem = f"this state cannot be reached from {initial!r}. Check it, or add a way in."
            raise Mistake(("diagram", "transitions", i, "from"), arrow.source, problem)
    # Such a slip would otherwise pass as a new state that is up and has no way out.
    spelling = {name.casefold(): name for name in onward}
    for i, arrow in enumerate(diagram.transitions):
        if arrow.to not in onward and (meant := spelling.get(arrow.to.casefold())):
            problem = f"this differs from {meant!r} only in letter case. Spell it so, or rename it."
            raise Mistake(("diagram", "transitions", i, "to"), arrow.to, problem)


def _check_progress(diagram: parts.Diagram) -> None:
    """Refuse a loop of states that are all left at once."""
    instant: dict[str, int] = {}
    for i, arrow in enumerate(diagram.transitions):
        if is_instant(_law(arrow)):
            instant.setdefault(arrow.source, i)
    first_seen_from: dict[str, str] = {}
    for start in instant:
        state = start
        while state in instant and state not in first_seen_from:
            first_seen_from[state] = start
            state = diagram.transitions[instant[state]].to
        if first_seen_from.get(state) == start:
            problem = "this lies on a loop of times that are all 0, so time would make no progress."
            key = ("diagram", "transitions", instant[state], "time")
            raise Mistake(key, diagram.transitions[instant[state]].time, problem)
