"""A state diagram, as one process that moves from state to state."""

from ...model.plan import Arc, DiagramPlan
from .clock import LIFE, Calendar, Clock, Steps, rank
from .draws import Draw, Draws
from .system import DOWN, UP, Notes


class Diagram:
    ended = False  # a state with no way out just leaves the calendar empty

    def __init__(self, plan: DiagramPlan, draws: Draws, notes: Notes | None = None) -> None:
        self.plan, self.notes = plan, notes
        self.env = Calendar()
        self.clock = Clock(self.env)
        self.current, self.condition, self.cause = 0, UP, -1
        self.exits: list[list[tuple[Arc, Draw]]] = [[] for _ in plan.states]
        for arc in plan.arcs:
            self.exits[arc.source].append((arc, draws.of(arc.law)))
        self.env.launch(self.move())

    def move(self) -> Steps:
        names = self.plan.states
        while exits := self.exits[self.current]:
            times = [draw() for _, draw in exits]
            stay = min(times)
            arc = exits[times.index(stay)][0]
            yield self.clock.start(stay, rank(LIFE))
            if self.notes is not None:
                self.notes.append((names[arc.source], f"goes to {names[arc.target]}"))
            self.current = arc.target
            self.condition = DOWN if self.plan.down[arc.target] else UP
            if arc.cause is not None:
                self.cause = arc.cause
        yield self.clock.stop()

    def levels(self) -> tuple[int, int, bool, bool]:
        return 0, 0, False, False

    def state(self) -> list[int]:
        return [self.current]

    def as_at_start(self, memoryless: bool) -> bool:
        return self.current == 0
