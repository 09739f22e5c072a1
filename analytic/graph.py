"""A small model's states and the arrows between them, for drawing."""

from typing import NamedTuple

from ..model.laws import Law
from ..model.plan import DiagramPlan, Plan
from .chain import Chain, TooLargeError
from .states import build_chain


class State(NamedTuple):
    label: str  # as in the `state` measure, so several states may share it
    detail: str  # in full: kinds, phases and queues
    up: bool
    initial: float  # the chance of starting here


class Arrow(NamedTuple):
    """Exponential at `rate`, or else taken with `chance` when a general time ends."""

    source: int
    target: int
    rate: float | None
    time: str | None = None  # such as "the repair of pumps"
    chance: float = 1.0


class StateGraph(NamedTuple):
    states: tuple[State, ...]
    arrows: tuple[Arrow, ...]


def state_graph(plan: Plan, max_states: int = 60) -> StateGraph:
    """A diagram as it was drawn, or a system's reachable states in breadth-first order.

    Raises TooLargeError past `max_states`, and RefusedError if two general times can run at once.
    """
    if not isinstance(plan, DiagramPlan):
        return _of_chain(build_chain(plan, general="auto", max_states=max_states))
    if len(plan.states) > max_states:
        raise TooLargeError(
            f"The diagram has {len(plan.states):,} states, past the limit of {max_states:,}."
        )
    states = (
        State(name, name, not plan.down[i], float(i == 0)) for i, name in enumerate(plan.states)
    )
    arrows = (Arrow(arc.source, arc.target, *_timing(arc.law)) for arc in plan.arcs)
    return StateGraph(tuple(states), tuple(arrows))


def _timing(law: Law) -> tuple[float | None, str | None]:
    phases = law.phases()
    if phases is not None and len(phases[0]) == 1:
        return float(-phases[1][0, 0]), None
    return None, f"{type(law).__name__} time"


def _of_chain(chain: Chain) -> StateGraph:
    labels, index = chain.labels
    states = (
        State(labels[index[i]], chain.describe(i), bool(chain.up[i]), float(chain.initial[i]))
        for i in range(chain.size)
    )
    arrows = [Arrow(int(i), int(j), float(rate)) for (i, j), rate in chain.rates.todok().items()]
    if clocks := chain.clocks:
        arrows += [
            Arrow(int(i), int(j), None, clocks.names[clocks.live[i]], float(chance))
            for (i, j), chance in clocks.rings.todok().items()
        ]
    return StateGraph(tuple(states), tuple(sorted(arrows, key=lambda arrow: arrow[:2])))
