"""What the plan alone tells of how a system ends: no run could show a slow enough decay."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..model.laws import Discrete, Exponential, Law
from ..model.measures import ACTIVITIES, CONDITIONS
from ..model.plan import Arc, DiagramPlan, Gate, Group, Kind, Plan, Repair, SystemPlan

AWAY, HALTED = ACTIVITIES.index("away"), CONDITIONS.index("halted")
QUANTITIES = frozenset({"up", "down", "failures", "failed", "margin", "busy", "vacation"})


@dataclass(frozen=True)
class Fate:
    """`failure` says whether a first failure comes: "avoidable" if there is a chance that it never
    does, and "unknown" if only runs can tell.

    A "recurrent" system forgets its start. One that "decays" makes changes that are never undone,
    and its long run begins when they are over. One that "stops" ends with no clock running.
    """

    failure: Literal["impossible", "avoidable", "certain", "unknown"]
    course: Literal["recurrent", "decays", "stops"]
    lasting: frozenset[str]  # the QUANTITIES whose long-run mean may be above 0
    lost: tuple[int, ...] = ()  # the units of each group that decay takes for good
    closed: tuple[int, ...] = ()  # the states of a diagram that are in a closed class

    def is_final(self, plan: Plan, condition: int, state: Sequence[int]) -> bool:
        """Whether any decay is over in this row of a log's states."""
        if self.course == "recurrent":
            return True
        if isinstance(plan, DiagramPlan):
            return state[0] in self.closed
        halted = condition == HALTED and _has_fatal_halt(plan)
        if halted or self.course == "stops":
            return halted
        gone = tuple(map(min, state, self.lost))
        left = all(state[len(plan.groups) + i] == AWAY for i in _leaving_crews(plan))
        frozen = plan.on_failure == "suspend" and not holds(plan, gone)
        return frozen or (gone == self.lost and left)


def foresee(plan: Plan, open_ended: bool = False) -> Fate:
    """`open_ended`: the user's processes may do what the plan does not show."""
    fate = _of_diagram(plan) if isinstance(plan, DiagramPlan) else _of_system(plan)
    if not open_ended:
        return fate
    stops = isinstance(plan, SystemPlan) and plan.on_failure == "halt" and plan.restore is None
    course = "stops" if stops else fate.course
    return replace(fate, failure="unknown", lasting=QUANTITIES, course=course)


def is_deterministic(plan: Plan) -> bool:
    """Whether all runs are the same."""
    if not all(isinstance(law, Discrete) and len(set(law.values)) == 1 for law in plan.laws()):
        return False
    if isinstance(plan, DiagramPlan):
        return True
    chances = [chance for g in plan.groups for chance in (g.coverage, g.spares.switch)]
    chances += [shock.probability for shock in plan.shocks if shock.groups]
    picked = any(group.spares.life and group.spares.count > 1 for group in plan.groups)
    return set(chances) <= {0, 1} and not picked


def never_positive(plan: Plan, fate: Fate) -> set[str]:
    """The QUANTITIES that are 0 at all times."""
    if fate.failure == "unknown":
        return set()
    found = {"down", "failures"} if fate.failure == "impossible" else set()
    if isinstance(plan, DiagramPlan):
        return found | {"failed", "margin", "busy", "vacation"}
    repairs = [kind.repair for group in plan.groups for kind in group.kinds]
    repairs += [group.spares.repair for group in plan.groups]
    absent = {
        "vacation": not any(crew.vacation for crew in plan.crews),
        "busy": not (any(repairs) or plan.restore or any(shock.restore for shock in plan.shocks)),
        "margin": all(group.k == group.n + group.spares.count for group in plan.groups),
    }
    return found | {name for name in absent if absent[name]}


def support(law: Law) -> tuple[float, float]:
    """The least and the greatest time that the law can give."""
    if isinstance(law, Discrete):
        return law.values[0], law.values[-1]
    kinks = law.kinks
    least = kinks[0] if kinks and not law.cdf(kinks[0]) else 0.0
    return least, kinks[-1] if kinks and not law.sf(kinks[-1]) else math.inf


def without_idle_loops(plan: Plan) -> Plan:
    """The same up to its first failure, but stopping where a diagram can no longer fail."""
    if not isinstance(plan, DiagramPlan):
        return plan
    arcs = _live_arcs(plan)
    exposed = _reach(np.flatnonzero(plan.down).tolist(), [(a.target, a.source) for a in arcs])
    return replace(plan, arcs=tuple(arc for arc in plan.arcs if arc.source in exposed))


def _live_arcs(plan: DiagramPlan) -> list[Arc]:
    """The arcs that can be the first to ring."""
    deadline: dict[int, tuple[float, bool, int]] = {}
    for index, arc in enumerate(plan.arcs):
        # A continuous time rings before its upper end, and so wins against a tie there.
        own = support(arc.law)[1], isinstance(arc.law, Discrete), index
        deadline[arc.source] = min(deadline.get(arc.source, own), own)
    live = []
    for index, arc in enumerate(plan.arcs):
        least, (latest, atom, first) = support(arc.law)[0], deadline[arc.source]
        ties = least == latest and atom and isinstance(arc.law, Discrete) and index <= first
        if least < latest or ties:
            live.append(arc)
    return live


def _reach(starts: Sequence[int], links: Sequence[tuple[int, int]]) -> set[int]:
    following: dict[int, list[int]] = {}
    for source, target in links:
        following.setdefault(source, []).append(target)
    found, pending = set(starts), list(starts)
    while pending:
        new = set(following.get(pending.pop(), ())) - found
        found |= new
        pending += new
    return found


def _of_diagram(plan: DiagramPlan) -> Fate:
    from scipy.sparse import coo_array, csgraph

    links = [(arc.source, arc.target) for arc in _live_arcs(plan)]
    reached = _reach([0], links)
    links = [link for link in links if link[0] in reached]
    size, ends = len(plan.states), np.array(links, np.int32).reshape(-1, 2).T
    graph = coo_array((np.ones(len(links)), tuple(ends)), shape=(size, size))
    classes = csgraph.connected_components(graph, connection="strong")[1]
    leaky = {classes[source] for source, target in links if classes[source] != classes[target]}
    closed = {state for state in reached if classes[state] not in leaky}
    inner = [link for link in links if link[0] in closed]
    lasting = {"down" if plan.down[state] else "up" for state in closed}
    if any(plan.down[source] != plan.down[target] for source, target in inner):
        lasting.add("failures")
    exposed = _reach([s for s in reached if plan.down[s]], [link[::-1] for link in links])
    unfailed = _reach([0], [link for link in links if not plan.down[link[0]]])
    return Fate(
        "impossible" if not exposed else "certain" if unfailed <= exposed else "avoidable",
        "stops" if not inner else "recurrent" if 0 in closed else "decays",
        frozenset(lasting),
        closed=tuple(sorted(closed)),
    )


def holds(plan: SystemPlan, failed: Sequence[int]) -> bool:
    """Whether the structure holds with so many units of each group failed."""

    def judge(part: int | Gate) -> bool:
        if isinstance(part, Gate):
            return sum(map(judge, part.inputs)) >= part.k
        group = plan.groups[part]
        return failed[part] <= group.n + group.spares.count - group.k

    return judge(plan.structure)


def _leaving_crews(plan: SystemPlan) -> list[int]:
    """Those whose vacation never ends."""
    return [i for i, c in enumerate(plan.crews) if c.vacation and c.vacation.duration is None]


def _is_mended(plan: SystemPlan, repair: Repair | None) -> bool:
    """Whether such a repair is still done in the long run."""
    if repair is None or repair.crew is None:
        return repair is not None
    vacation = plan.crews[repair.crew].vacation
    return vacation is None or vacation.duration is not None or vacation.speeds[-1] > 0


def _exposed_kinds(plan: SystemPlan, index: int) -> list[Kind]:
    """The kinds of this group whose units can fail."""
    hit = any(index in s.groups and s.interval and s.probability for s in plan.shocks)
    return [kind for kind in plan.groups[index].kinds if kind.modes or hit]


def _most_failed(group: Group, kinds: Sequence[Kind]) -> int:
    """How many units are failed once all those in these places are, with their replacements."""
    places = sum(kind.count for kind in kinds)
    called = group.n - places < group.k if group.spares.last_resort else places > 0
    return places + called * group.spares.count


def _lost_units(plan: SystemPlan, index: int) -> int:
    group, exposed = plan.groups[index], _exposed_kinds(plan, index)
    lost = _most_failed(group, [kind for kind in exposed if not _is_mended(plan, kind.repair)])
    spares = group.spares
    called = _most_failed(group, exposed) > sum(kind.count for kind in exposed)
    wears = spares.life and (called or not spares.last_resort)
    if (wears or (called and spares.switch < 1)) and not _is_mended(plan, spares.repair):
        return max(lost, spares.count)
    return lost


def _halts(plan: SystemPlan) -> list[Law | None]:
    """The restore time of each way in which the system might halt."""
    restores = [shock.restore for shock in plan.shocks if shock.interval and not shock.groups]
    exposed = [_exposed_kinds(plan, index) for index in range(len(plan.groups))]
    worst = [_most_failed(*pair) for pair in zip(plan.groups, exposed, strict=True)]
    uncovered = any(g.coverage < 1 and e for g, e in zip(plan.groups, exposed, strict=True))
    if uncovered or (plan.on_failure == "halt" and not holds(plan, worst)):
        restores.append(plan.restore)
    return restores


def _has_fatal_halt(plan: SystemPlan) -> bool:
    # The second case needs no cause in the plan, since a user's process may supply one.
    return None in _halts(plan) or (plan.on_failure == "halt" and plan.restore is None)


def _is_regular(plan: SystemPlan) -> bool:
    """Whether whatever units can fail can all do so within any short time."""
    kinds = [kind for group in plan.groups for kind in group.kinds]
    wear = [mode.law for kind in kinds for mode in kind.modes]
    wear += [shock.interval for shock in plan.shocks if shock.interval]
    return (
        all(isinstance(law, Exponential) or support(law) == (0, math.inf) for law in wear)
        and all(kind.repair.law.mean > 0 for kind in kinds if kind.repair)
        and _always_wears(plan)
    )


def _always_wears(plan: SystemPlan) -> bool:
    """Whether nothing can keep a unit that is able to fail from failing in the end."""
    return all(0 not in group.load.factors for group in plan.groups if group.load) and not any(
        shock.only_intact and shock.groups for shock in plan.shocks
    )


def _of_system(plan: SystemPlan) -> Fate:
    exposed = [_exposed_kinds(plan, index) for index in range(len(plan.groups))]
    cycling = [any(_is_mended(plan, kind.repair) for kind in kinds) for kinds in exposed]
    lost = tuple(_lost_units(plan, index) for index in range(len(plan.groups)))
    breaks = not holds(plan, [_most_failed(*p) for p in zip(plan.groups, exposed, strict=True)])
    wears_out = not holds(plan, lost)
    halts, regular = _halts(plan), _is_regular(plan)

    # A threat that is still there when all that can be lost has been.
    lethal = [shock for shock in plan.shocks if shock.interval and not shock.groups]
    struck = any(not shock.only_intact for shock in lethal)
    slips = any(
        kinds and group.coverage < 1 and (cycles or group.coverage == 0)
        for group, kinds, cycles in zip(plan.groups, exposed, cycling, strict=True)
    )
    haunted = struck or slips or (bool(lethal) and not any(lost))
    failure: Literal["impossible", "avoidable", "certain", "unknown"] = "unknown"
    if not breaks and not halts:
        failure = "impossible"
    elif struck or (wears_out and _always_wears(plan)) or (regular and (breaks or haunted)):
        failure = "certain"
    elif regular:
        failure = "avoidable"

    everything = QUANTITIES - ({"down", "failures"} if failure == "impossible" else set())
    freezes = plan.on_failure == "suspend" and wears_out
    keeps_halting = (haunted or (plan.on_failure == "halt" and breaks)) and not freezes
    if keeps_halting and None in halts:
        sure = regular or (not any(halts) and failure == "certain" and plan.on_failure == "halt")
        frozen = frozenset({"down", "failed", "vacation"})
        return Fate(failure, "stops", frozen if sure else everything, lost)
    if keeps_halting or not (any(lost) or _leaving_crews(plan)):
        return Fate(failure, "recurrent", everything, lost)
    over = set()
    if regular or (_always_wears(plan) and not any(halts)):
        over |= {"up", "failures"} if wears_out else set()
        over |= {"busy"} if freezes or not any(cycling) else set()
        over |= set() if breaks else {"failures"} if None in halts else {"failures", "down"}
    return Fate(failure, "decays", everything - over, lost)
