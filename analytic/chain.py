"""The reachable states of a model and the transitions between them, as the solvers read them.

Every event is settled in full, so one transition changes the system's condition at most once and
never both ends and begins a crew's busy period. Outages and busy periods are therefore exactly
the stays in the states that `up` and `working` mark.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ..model.errors import InputError, RefusedError
from ..model.laws import Array, Law
from ..model.measures import ACTIVITIES, CONDITIONS, state_label
from ..model.plan import DiagramPlan, Plan

Indices = NDArray[np.int32]
Mask = NDArray[np.bool_]

MAX_STATES = 3_000_000

UP, DOWN, HALTED = (CONDITIONS.index(name) for name in ("up", "down", "halted"))
IDLE, WORKING, AWAY = (ACTIVITIES.index(name) for name in ("idle", "working", "away"))


class TooLargeError(RefusedError):
    """The chain is past the size limit."""


def check_max_states(max_states: float) -> None:
    if not (isinstance(max_states, Real) and 1 <= max_states <= 1e9):
        raise InputError(f"max_states: {max_states!r} is not a number from 1 to 1,000,000,000.")


@dataclass(frozen=True, eq=False)
class Passages:
    """The transitions from up states to down ones. Entries that repeat add up."""

    source: Indices
    target: Indices
    cause: Indices  # into plan.causes
    weight: Array  # a rate, or a chance where a general clock rings


@dataclass(frozen=True, eq=False)
class Clocks:
    """The general clocks of a Markov regenerative model. A state holds at most one.

    A clock starts at age 0 at time 0, after a ring, and after a transition in `restarts`.
    """

    names: tuple[str, ...]  # only of clocks that some state holds
    laws: tuple[Law, ...]
    live: Indices  # by state: the clock that it holds, or -1
    speed: Array  # by state: the age gained per unit of time; 0 when paused or there is none
    keeps: csr_array  # exponential rates that carry the live clock's age over; no diagonal
    restarts: csr_array  # all other exponential rates; one on the diagonal restarts the clock
    rings: csr_array  # the next state's chances, diagonal too; a row is empty where speed is 0
    passages: Passages  # the entries of `rings` that take the system down
    kept: Mask  # which of the chain's own passages are in `keeps`


@dataclass(frozen=True, eq=False)
class Census:
    """What can be observed in each state. A diagram has no groups or crews."""

    failed: Indices  # states by groups
    activities: NDArray[np.int8]  # states by crews, into ACTIVITIES
    place: Indices | None = None  # of a diagram only: by state, into plan.states


@dataclass(frozen=True, eq=False)
class Chain:
    """A Markov chain, or with `clocks` the exponential part of a Markov regenerative process."""

    plan: Plan
    rates: csr_array  # from row to column: positive, sorted, with no diagonal and int32 indices
    initial: Array
    condition: NDArray[np.int8]  # into CONDITIONS
    busy: Mask
    passages: Passages  # the entries of `rates` that take the system down
    take_census: Callable[[], Census]
    describe: Callable[[int], str]  # a state in full: kinds, phases and queues
    clocks: Clocks | None = None

    @property
    def size(self) -> int:
        return len(self.initial)

    @cached_property
    def census(self) -> Census:
        return self.take_census()

    @cached_property
    def up(self) -> Mask:
        return self.condition == UP

    @cached_property
    def exit_rates(self) -> Array:
        return self.rates @ np.ones(self.size)

    @cached_property
    def failure_rates(self) -> Array:
        """By state, the rate of exponential passages from up to down."""
        totals = np.bincount(self.passages.source, self.passages.weight, self.size)
        return totals.astype(np.float64, copy=False)

    @cached_property
    def failed_units(self) -> Array:
        return self.census.failed.sum(axis=1, dtype=np.float64)

    @cached_property
    def margin(self) -> Array:
        groups = () if isinstance(self.plan, DiagramPlan) else self.plan.groups
        surplus = np.array([g.n + g.spares.count - g.k for g in groups], np.int32)
        beyond = np.maximum(surplus - self.census.failed, 0).sum(axis=1, dtype=np.float64)
        return beyond * (self.condition != HALTED)

    @cached_property
    def vacation(self) -> Mask:
        return np.asarray((self.census.activities == AWAY).any(axis=1))

    def working(self, crew: int) -> Mask:
        """The states within the crew's busy periods. No initial state is one."""
        return (self.census.activities[:, crew] == WORKING) & (self.condition != HALTED)

    @cached_property
    def labels(self) -> tuple[tuple[str, ...], Indices]:
        """The subjects of the `state` measure, and by state the one that it counts for."""
        plan, census = self.plan, self.census
        if isinstance(plan, DiagramPlan):
            assert census.place is not None
            return plan.states, census.place
        seen = np.column_stack([self.condition, census.failed, census.activities])
        index = np.zeros(self.size, np.int64)
        for column in seen.T:  # far quicker than np.unique along an axis
            keys = index * (int(column.max()) + 1) + column
            _, first, index = np.unique(keys, return_index=True, return_inverse=True)
        split = 1 + len(plan.groups)
        rows = seen[first].tolist()
        names = tuple(state_label(plan, row[0], row[1:split], row[split:]) for row in rows)
        return names, index.astype(np.int32)
