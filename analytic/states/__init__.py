"""Generation of a model's reachable states. docs/methods/markov.md gives the method."""

from ...model.plan import DiagramPlan, Plan
from ...model.progress import SILENT, Progress
from ..chain import MAX_STATES, Chain
from .diagram import diagram_chain
from .phases import General
from .system import system_chain

__all__ = ["General", "build_chain"]


def build_chain(
    plan: Plan,
    *,
    general: General = "refuse",
    first_failure: bool = False,
    max_states: int = MAX_STATES,
    progress: Progress = SILENT,
) -> Chain:
    """The chain of the states that the model can reach.

    `general` says what becomes of a reachable clock that is not phase-type. With "auto" it is left
    in `Chain.clocks`, if the model is a system and no state holds two. "gamma" does the same with
    every gamma time not given as an Erlang one. Otherwise it is refused.

    With `first_failure` all down states are one absorbing state, whose label means nothing. That
    chain gives the reliability and the mean time to failure, and no other measure.
    """
    if isinstance(plan, DiagramPlan):
        return diagram_chain(plan, general, first_failure, max_states)
    return system_chain(plan, general, first_failure, max_states, progress)
