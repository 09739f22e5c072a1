"""A process cut at its regenerations: the instants after which no clock has an age.

What an epoch yields is listed by slot. The first slots are the times spent in the states, and the
rest are the wins of each law in each state. Every move draws on one slot, and so every measure is
a weighted sum of slots.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from ...model.errors import RefusedError
from ...model.laws import Array
from ..chain import Mask
from .block import Block
from .budget import CALL, Budget
from .panels import Complex
from .process import KEEP, RESTART, Indices, Process, reached


class Epochs:
    def __init__(self, process: Process, budget: Budget) -> None:
        self.process = process = _without_stalled_clocks(process)
        self.budget = budget
        size, moves = process.size, process.moves
        laws = np.array([*(len(race.laws) for race in process.races), 0])[process.clock]
        self._first_win = size + np.cumsum(laws) - laws
        self.slots = size + int(laws.sum())
        self.owner = np.concatenate([np.arange(size), np.repeat(np.arange(size), laws)])  # a state
        self.drawn = np.where(
            moves.how < 0, moves.source, self._first_win[moves.source] + moves.how
        )
        fresh = moves.how != KEEP
        live = reached(moves.matrix(size), process.initial > 0)
        begins = process.initial > 0
        begins[moves.target[fresh & live[moves.source]]] = True
        self.states = np.flatnonzero(begins)  # in which an epoch can begin
        self.count = len(self.states)
        self.initial = process.initial[self.states]
        self._number = np.cumsum(begins) - 1
        onward = fresh & live[moves.source]
        self.onward = csr_array(  # from a slot to the next epoch's first state
            (moves.weight[onward], (self.drawn[onward], self._number[moves.target[onward]])),
            shape=(self.slots, self.count),
        )
        restarts = moves.weight * (moves.how == RESTART)
        self._leak = np.bincount(moves.source, restarts, size).astype(float)
        self._plain = self.states[process.clock[self.states] < 0]
        self.blocks = self._find_blocks(begins, live)
        self._distinct = list(dict.fromkeys(block for block, _, _ in self.blocks))
        self._refuse_endless_instants(live)

    def _find_blocks(self, begins: Mask, live: Mask) -> list[tuple[Block, Indices, Indices]]:
        """Each block, with the numbers of its epochs, and its slots by part and state."""
        process, moves, counted = self.process, self.process.moves, self.process.counted
        keeps = moves.select((moves.how == KEEP) & live[moves.source]).matrix(process.size)
        timed = np.flatnonzero((process.clock >= 0) & live)
        labels = connected_components(keeps, connection="weak")[1][timed]
        order = np.argsort(labels, kind="stable")
        groups = np.split(timed[order], np.flatnonzero(np.diff(labels[order])) + 1)
        self.budget.spend(len(groups) * 2 * CALL)
        blocks, alone = [], csr_array((1, 1))
        known: dict[tuple[bytes, ...], Block] = {}  # like blocks abound: all that one restore ends
        for states in groups if len(timed) else ():
            clock, entries = process.clock[states[0]], np.flatnonzero(begins[states])
            inner = keeps[states][:, states] if len(states) > 1 else alone
            own = self._leak[states], process.speed[states], counted[states], entries
            key = tuple(x.tobytes() for x in (clock, inner.indptr, inner.indices, inner.data, *own))
            if key not in known:
                self.budget.spend(100 * CALL)
                known[key] = Block(process.races[clock], inner, *own, self.budget)
            wins = self._first_win[states] + np.arange(len(known[key].race.laws))[:, None]
            blocks.append((known[key], self._number[states[entries]], np.vstack([wins, states])))
        return blocks

    def _refuse_endless_instants(self, live: Mask) -> None:
        process, moves = self.process, self.process.moves
        instant = np.array([*(race.instant for race in process.races), False])[process.clock]
        instant &= process.speed > 0
        if not instant.any():
            return
        possible = np.zeros(self.slots, bool)
        for block, _, slots in self.blocks:
            possible[slots[:-1]] = block.race.chances.any(axis=1, keepdims=True)
        rings = moves.select(possible[self.drawn]).matrix(process.size)
        if (live & ~reached(rings.T, ~instant)).any():
            raise RefusedError(
                "times of length 0 follow each other without end, so time stands still"
            )

    def weights(self, states: Array | Mask | None = None, moves: Mask | None = None) -> Array:
        """The weights on the slots that sum a value of each state, and count some moves."""
        total = np.zeros(self.slots)
        if states is not None:
            total[: len(states)] = states
        if moves is not None:
            total += np.bincount(self.drawn, self.process.moves.weight * moves, self.slots)
        return total

    @cached_property
    def means(self) -> csr_array:
        """The mean yield by epoch and slot. An epoch that never ends counts as of length 1."""
        leak = self._leak[self._plain]
        pieces = [(1 / np.where(leak > 0, leak, 1.0), self._number[self._plain], self._plain)]
        means = {block: block.means().tocoo() for block in self._distinct}
        for block, epochs, slots in self.blocks:
            found = means[block]
            pieces.append((found.data, epochs[found.row], slots.ravel()[found.col]))
        data, rows, columns = (np.concatenate(column) for column in zip(*pieces, strict=True))
        return coo_array((data, (rows, columns)), shape=(self.count, self.slots)).tocsr()

    @cached_property
    def pattern(self) -> tuple[Indices, Indices]:
        """The epoch and the slot of each value of `at`."""
        pairs = [(self._number[self._plain], self._plain)]
        for block, epochs, slots in self.blocks:
            entry, state = block.pairs
            pairs.append((np.tile(epochs[entry], len(slots)), slots[:, state].ravel()))
        return np.concatenate([p[0] for p in pairs]), np.concatenate([p[1] for p in pairs])

    def at(self, s: Complex, latest: float = 0.0) -> Complex:
        """The Laplace transforms of the yields, by s. The s share their real part."""
        found = {block: block.at(s, latest).reshape(len(s), -1) for block in self._distinct}
        parts = [found[block] for block, _, _ in self.blocks]
        return np.hstack([1 / (s[:, None] + self._leak[self._plain]), *parts])


def _without_stalled_clocks(process: Process) -> Process:
    """Drop the clock from paused states in which it can never run again, as its age is moot."""
    moves = process.moves
    keeps = moves.select(moves.how == KEEP).matrix(process.size)
    stalled = ~reached(keeps.T, process.speed > 0)
    how = np.where((moves.how == KEEP) & stalled[moves.target], RESTART, moves.how)
    clock = np.where(stalled, -1, process.clock)
    return replace(process, clock=clock, moves=moves._replace(how=how))
