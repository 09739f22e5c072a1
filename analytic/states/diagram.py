"""The chain of a state diagram whose times are exponential or phase-type."""

from collections import defaultdict

import numpy as np
from scipy.sparse import coo_array

from ...model.errors import RefusedError
from ...model.plan import Arc, DiagramPlan
from ..chain import DOWN, UP, Census, Chain, Passages, TooLargeError
from .phases import Clock, General, Move, clock_of, phase_name, race

Node = tuple[int, int]  # a state of the diagram, and the joint phase of its clocks


class _Walk:
    """Numbers the nodes as they are reached, and lists the transitions between them."""

    def __init__(self, plan: DiagramPlan, general: General, first_failure: bool) -> None:
        self.plan, self.general, self.first_failure = plan, general, first_failure
        self.arcs: dict[int, list[Arc]] = defaultdict(list)
        for arc in plan.arcs:
            if not (first_failure and plan.down[arc.source]):
                self.arcs[arc.source].append(arc)
        self.clocks: dict[int, list[Clock]] = {}
        self.moves: dict[int, list[list[Move]]] = {}
        self.entries: dict[int, list[tuple[int, float]]] = {}
        self.nodes: list[Node] = []
        self.numbers: dict[Node, int] = {}
        self.transitions: list[tuple[int, int, int, float]] = []  # source, target, cause, rate

    def number(self, node: Node) -> int:
        if node not in self.numbers:
            self.numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return self.numbers[node]

    def enter(self, state: int) -> list[tuple[int, float]]:
        """The nodes in which the state may begin, with their chances."""
        if self.first_failure and self.plan.down[state]:
            state = self.plan.down.index(True)
        if state not in self.entries:
            self.clocks[state] = [self._clock(arc) for arc in self.arcs[state]]
            phases = list(race(self.clocks[state], f"state {self.plan.states[state]}"))
            self.moves[state] = [moves for _, moves in phases]
            self.entries[state] = [
                (self.number((state, phase)), p) for phase, (p, _) in enumerate(phases) if p
            ]
        return self.entries[state]

    def _clock(self, arc: Arc) -> Clock:
        clock = clock_of(arc.law, self.general)
        if clock.general:
            name = f"{self.plan.states[arc.source]} -> {self.plan.states[arc.target]}"
            raise RefusedError(
                f"The model is not a Markov chain: the time of {name} is neither exponential "
                "nor phase-type."
            )
        return clock

    def expand(self, source: int) -> None:
        state, phase = self.nodes[source]
        for clock, to, rate in self.moves[state][phase]:
            arc = self.arcs[state][clock]
            if to >= 0:
                self.transitions.append((source, self.number((state, to)), -1, rate))
                continue
            cause = -1 if arc.cause is None else arc.cause
            self.transitions += [
                (source, target, cause, rate * chance)
                for target, chance in self.enter(arc.target)
                if target != source and rate * chance > 0
            ]


MOST_TRANSITIONS = 2_000_000  # they are listed in Python


def diagram_chain(
    plan: DiagramPlan, general: General, first_failure: bool, max_states: int
) -> Chain:
    walk = _Walk(plan, general, first_failure)
    start, nodes = walk.enter(0), walk.nodes
    for source, _ in enumerate(nodes):  # the list grows meanwhile
        walk.expand(source)
        if len(nodes) > max_states or len(walk.transitions) > MOST_TRANSITIONS:
            raise TooLargeError(
                f"The phases of the diagram's times make at least {len(nodes):,} states and "
                f"{len(walk.transitions):,} transitions, and the limits are {max_states:,} and "
                f"{MOST_TRANSITIONS:,}. Use fewer phases, or simulate the model."
            )
    size, table = len(nodes), np.array(walk.transitions).reshape(-1, 4)
    sources, targets, causes = table[:, :3].T.astype(np.int32)
    fails = causes >= 0
    place = np.array([state for state, _ in nodes], np.int32)
    initial = np.zeros(size)
    initial[[node for node, _ in start]] = [chance for _, chance in start]
    census = Census(np.zeros((size, 0), np.int32), np.zeros((size, 0), np.int8), place)
    clocks = walk.clocks
    return Chain(
        plan=plan,
        rates=coo_array((table[:, 3], (sources, targets)), shape=(size, size)).tocsr(),
        initial=initial,
        condition=np.where(np.array(plan.down)[place], DOWN, UP).astype(np.int8),
        busy=np.zeros(size, np.bool_),
        passages=Passages(sources[fails], targets[fails], causes[fails], table[fails, 3]),
        take_census=lambda: census,
        describe=lambda i: plan.states[place[i]] + phase_name(clocks[place[i]], nodes[i][1]),
    )
