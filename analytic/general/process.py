"""A Markov regenerative process: exponential moves, and in each state at most one general clock."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from ...model.laws import Array, Exponential, Law
from ...model.plan import DiagramPlan
from ..chain import Chain, Mask, Passages
from .race import Race

Indices = NDArray[np.intp]

KEEP, RESTART = -2, -1  # exponential moves that carry the clock's age over, and that do not

_MINUTE = 2.0**-100


class Moves(NamedTuple):
    source: Indices
    target: Indices
    how: Indices  # KEEP, RESTART, or the law of the source's race whose win makes the move
    cause: Indices  # -1 unless the move takes the system down
    weight: Array  # a rate, or the chance of this move after that win

    def select(self, chosen: Mask | Indices) -> "Moves":
        return Moves(*(column[chosen] for column in self))  # type: ignore[arg-type]

    @classmethod
    def join(cls, parts: list["Moves"]) -> "Moves":
        return cls(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))

    def matrix(self, size: int) -> csr_array:
        return csr_array((self.weight, (self.source, self.target)), shape=(size, size))


@dataclass(frozen=True, eq=False)
class Process:
    initial: Array
    races: tuple[Race, ...]
    clock: Indices  # by state, into races; -1 for none
    speed: Array  # by state, the age that its clock gains per unit of time
    moves: Moves
    prelude: int = 0  # the number of last states in which the clock ages but no time is counted

    @property
    def size(self) -> int:
        return len(self.initial)

    @property
    def counted(self) -> Mask:
        return np.arange(self.size) < self.size - self.prelude

    def stopped(self, ends: Mask) -> "Process":
        """The process that stays in the first of these states that it enters."""
        moves = self.moves.select(~ends[self.moves.source])
        how = np.where(ends[moves.target] & (moves.how == KEEP), RESTART, moves.how)
        return replace(
            self,
            clock=np.where(ends, -1, self.clock),
            speed=np.where(ends, 0.0, self.speed),
            moves=moves._replace(how=how),
        )

    def marked(self, down: Mask, cause: int) -> "Process":
        """The process with further states: the down ones again, within outages of this cause."""
        again = np.flatnonzero(down)
        twin = np.arange(self.size)
        twin[again] = self.size + np.arange(len(again))
        moves = self.moves
        within = moves.select(down[moves.source])
        parts = [
            moves._replace(target=np.where(moves.cause == cause, twin[moves.target], moves.target)),
            within._replace(source=twin[within.source], target=twin[within.target]),
        ]
        return Process(
            np.pad(self.initial, (0, len(again))),
            self.races,
            np.concatenate([self.clock, self.clock[again]]),
            np.concatenate([self.speed, self.speed[again]]),
            Moves.join(parts),
        )

    def entered_from(self, whole: "Process", starts: Mask, begun: Array) -> "Process":
        """This process, begun also by some moves of `whole` that keep the clock's age.

        A prelude supplies that age: a copy of the epochs of `whole`, which begin `begun` times in
        each state. Those moves send a minute part of their flow over, and leave the rest as it is.
        """
        moves, size = whole.moves, self.size
        sources = np.bincount(moves.source[starts], minlength=size) > 0
        leading = reached(moves.select(moves.how == KEEP).matrix(size).T, sources)
        copied = np.flatnonzero(leading)
        twin = np.where(leading, size + np.cumsum(leading), size)  # `size` is a state to end in
        own, over = moves.select(leading[moves.source]), moves.select(starts)
        kept = (own.how == KEEP) & leading[own.target]
        parts = [
            self.moves,
            own._replace(
                source=twin[own.source],
                target=np.where(kept, twin[own.target], size),
                how=np.where(kept, KEEP, np.maximum(own.how, RESTART)),
            ),
            over._replace(source=twin[over.source], weight=over.weight * _MINUTE),
        ]
        return Process(
            np.concatenate([self.initial, [0.0], begun[copied] / _MINUTE]),
            self.races,
            np.concatenate([self.clock, [-1], whole.clock[copied]]),
            np.concatenate([self.speed, [0.0], whole.speed[copied]]),
            Moves.join(parts),
            prelude=len(copied),
        )


def reached(graph: csr_array, sources: Mask) -> Mask:
    """The states that some path leads to from the sources, those included."""
    size, (rows, columns), roots = len(sources), graph.nonzero(), np.flatnonzero(sources)
    ends = np.append(rows, np.full(len(roots), size)), np.append(columns, roots)
    rooted = csr_array((np.ones(len(ends[0])), ends), shape=(size + 1, size + 1))
    found = np.zeros(size + 1, bool)
    found[breadth_first_order(rooted, size, return_predecessors=False)] = True
    return found[:-1]


def from_diagram(plan: DiagramPlan) -> Process:
    size = len(plan.states)
    racing: list[list[Law]] = [[] for _ in range(size)]
    listed = []
    for arc in plan.arcs:
        if isinstance(arc.law, Exponential):
            how, weight = RESTART, arc.law.rate
        else:
            how, weight = len(racing[arc.source]), 1.0
            racing[arc.source].append(arc.law)
        listed.append((arc.source, arc.target, how, -1 if arc.cause is None else arc.cause, weight))
    table = np.array(listed, np.float64).reshape(-1, 5).T
    source, target, hows, cause = table[:4].astype(np.intp)
    distinct: dict[tuple[Law, ...], int] = {}
    clock = np.array([distinct.setdefault(tuple(r), len(distinct)) if r else -1 for r in racing])
    moves = Moves(source, target, hows, cause, table[4])
    races = tuple(Race(laws) for laws in distinct)
    return Process(np.eye(1, size)[0], races, clock, (clock >= 0).astype(float), moves)


def from_chain(chain: Chain) -> Process:
    clocks, up, passages = chain.clocks, chain.up, chain.passages
    if clocks is None:
        moves = _moves(chain.rates, RESTART, up, passages)
        return Process(chain.initial, (), np.full(chain.size, -1), np.zeros(chain.size), moves)
    parts = [
        _moves(clocks.keeps, KEEP, up, passages, clocks.kept),
        _moves(clocks.restarts, RESTART, up, passages, ~clocks.kept),
        _moves(clocks.rings, 0, up, clocks.passages),
    ]
    races = tuple(Race((law,)) for law in clocks.laws)
    live = clocks.live.astype(np.intp)
    return Process(chain.initial, races, live, clocks.speed, Moves.join(parts))


def _moves(
    matrix: csr_array, how: int, up: Mask, passages: Passages, own: Mask | bool = True
) -> Moves:
    """The entries of the matrix, with those into an outage replaced by its own passages."""
    entries = matrix.tocoo()
    plain = ~up[entries.row] | up[entries.col]
    source = np.concatenate([entries.row[plain], passages.source]).astype(np.intp)
    moves = Moves(
        source,
        np.concatenate([entries.col[plain], passages.target]).astype(np.intp),
        np.full(len(source), how),
        np.concatenate([np.full(plain.sum(), -1), passages.cause]),
        np.concatenate([entries.data[plain], passages.weight * own]),
    )
    return moves.select(moves.weight > 0)
