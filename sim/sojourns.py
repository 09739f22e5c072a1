"""A log of full states, read as the stays between one change and the next."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.laws import Array
from ..model.measures import ACTIVITIES, CONDITIONS, state_label
from ..model.plan import DiagramPlan, Plan
from .simulator import CHANGE, PROBE, SETTLED, Log

HALTED = CONDITIONS.index("halted")
WORKING = ACTIVITIES.index("working")

Mask = NDArray[np.bool_]


class Sojourns(NamedTuple):
    run: NDArray[np.int64]
    slice: NDArray[np.int64]
    start: Array
    end: Array  # inf for the state in which a run settled
    last: Mask  # whether the run ended in this state
    condition: NDArray[np.int8]
    states: NDArray[np.int32]

    def where(self, chosen: Mask) -> "Sojourns":
        return Sojourns._make(column[chosen] for column in self)

    def labelled(self, plan: Plan) -> Iterator[tuple[str, NDArray[np.intp]]]:
        """Each state's label, and the indices of the stays in it, ascending."""
        if not len(self.run):
            return
        table = np.column_stack([self.condition, self.states])
        narrow = table.astype(np.min_scalar_type(table.max()))  # short keys sort in linear time
        order = np.lexsort(narrow.T)
        cuts = np.flatnonzero((narrow[order[1:]] != narrow[order[:-1]]).any(axis=1)) + 1
        for indices in np.split(order, cuts):
            condition, *state = table[indices[0]].tolist()
            if isinstance(plan, DiagramPlan):
                yield plan.states[state[0]], indices
            else:
                groups = len(plan.groups)
                yield state_label(plan, condition, state[:groups], state[groups:]), indices


class SojournReader:
    """Turns the pieces of a log into sojourns, holding back the one that is still open."""

    def __init__(self, edges: NDArray[np.int64]) -> None:
        self._edges = edges
        self._run = int(edges[0])
        self._open: list[tuple[np.ndarray, ...]] = []

    def read(self, log: Log) -> Sojourns:
        records = log.records
        kept = np.flatnonzero(records["kind"] != PROBE)
        piece = (*(records[name][kept] for name in ("kind", "time", "condition")), log.states[kept])
        kind, time, condition, states = map(np.concatenate, zip(*self._open, piece, strict=True))
        self._open = [(kind[-1:], time[-1:], condition[-1:], states[-1:])]
        stays = np.flatnonzero(kind[:-1] <= CHANGE)
        last = kind[stays + 1] > PROBE
        run = self._run + np.cumsum(last) - last
        self._run += int(last.sum())
        end = np.where(kind[stays + 1] == SETTLED, math.inf, time[stays + 1])
        slices = np.searchsorted(self._edges, run, "right") - 1
        return Sojourns(run, slices, time[stays], end, last, condition[stays], states[stays])


class BusyPeriods:
    """Finds the busy periods of the crew whose activity is in this column of the states."""

    def __init__(self, column: int) -> None:
        self._column = column
        self._since: Array = np.empty(0)  # the start of the period under way, if one is

    def working(self, stays: Sojourns) -> Mask:
        return (stays.states[:, self._column] == WORKING) & (stays.condition != HALTED)

    def ended(self, stays: Sojourns) -> tuple[Sojourns, Array]:
        """The stays that began as a period ended, and the lengths of those periods."""
        working = self.working(stays)
        before = np.concatenate([[len(self._since) > 0], (working & ~stays.last)])
        starts = np.concatenate([self._since, stays.start[working & ~before[:-1]]])
        closing = before[:-1] & ~working
        # A period that the end of its run cuts short uses up its start, and has no length.
        whole = closing[closing | (working & stays.last)]
        self._since = starts[len(whole) :]
        return stays.where(closing), stays.start[closing] - starts[: len(whole)][whole]
