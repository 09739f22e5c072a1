"""The Markov method: build as much of the chain as the rows need, and measure it."""

from collections.abc import Sequence
from dataclasses import replace

from ...model.errors import RefusedError
from ...model.measures import FIRST_FAILURE, Row
from ...model.plan import Plan
from ...model.progress import Progress
from ..chain import Chain
from ..loops import telling
from ..solution import Solution
from ..states import build_chain
from .measures import Measures


def solve_markov(
    plan: Plan, rows: Sequence[Row], *, max_states: int, progress: Progress
) -> Solution:
    def build(first_failure: bool) -> Chain:
        return build_chain(
            plan, first_failure=first_failure, max_states=max_states, progress=progress
        )

    early = [row for row in rows if row.measure in FIRST_FAILURE]
    if len(early) == len(rows):
        return _measure(build(True), rows, progress)
    try:
        chain = build(False)
    except RefusedError as refusal:
        if not early:
            raise
        try:
            chain = build(True)
        except RefusedError:
            raise refusal from None
        reasons = {row: str(refusal) for row in rows if row.measure not in FIRST_FAILURE}
        partial = _measure(chain, early, progress)
        return replace(partial, unsolved=partial.unsolved | reasons)
    return _measure(chain, rows, progress)


def _measure(chain: Chain, rows: Sequence[Row], progress: Progress) -> Solution:
    named: list[Row] = []
    for row in rows:
        if row.measure == "state" and row.subject is None:
            named += [Row("state", row.time, label) for label in chain.labels[0]]
        else:
            named.append(row)
    measures = Measures(chain, progress)
    with telling(progress):
        measures.find(named)
    values = {row: measures.values[row] for row in named if row in measures.values}
    # A table of all states is solved or unsolved as a whole.
    asked = set(rows)
    unsolved = {
        row if row in asked else Row("state", row.time): reason
        for row, reason in measures.unsolved.items()
    }
    return Solution(values, "Markov chain", chain.size, unsolved, tuple(measures.notes))
