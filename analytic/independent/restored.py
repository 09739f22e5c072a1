"""A system that halts and is restored as new is itself one unit, whose modes are its causes."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...model.laws import Array
from ...model.plan import Gate, Kind
from .spread import TIE
from .structure import Structure
from .system import CAUSES, DOWN, UP, History, Stock, System
from .units import Chances, Life, Race


def restored(system: System) -> System:
    """What becomes of a system without repairs, given its plan's restore time."""
    plan = system.plan
    can_fail = system.read_state(lambda stock: stock.life.modes > 0)[DOWN]
    if plan.on_failure != "halt" or plan.restore is None or not can_fail:
        return system
    whole = replace(plan.groups[0], k=1, n=1, kinds=(Kind(1, (), 1.0, None, ()),))
    causes = tuple(range(len(plan.causes)))
    stock = Stock(0, 1, causes, _FirstFailure(system), Race((plan.restore,)), None)
    return System(replace(plan, groups=(whole,)), Structure(Gate(1, (0,))), [stock])


class _FirstFailure(Life):
    def __init__(self, system: System) -> None:
        self._system = system

    @cached_property
    def _history(self) -> History:
        return History(self._system, np.array([self._system.end]), 0.0, lambda _: None)

    def at(self, times: Array, tie: float = TIE) -> Chances:
        reading = self._history.read(times, tie)
        return Chances(reading[UP], reading[DOWN], reading[CAUSES])

    @property
    def modes(self) -> int:
        return len(self._system.plan.causes)

    @cached_property
    def atoms(self) -> list[tuple[Array, Array]]:
        return [
            (at[masses > 0], masses[masses > 0]) for at, masses in self._history.sudden_failures()
        ]

    @cached_property
    def edges(self) -> Array:
        return np.unique(np.concatenate([stock.life.edges for stock in self._system.stocks]))

    @cached_property
    def scale(self) -> float:
        """Many units in series fail far sooner than any one of them."""
        times = self._system.scale * 0.5 ** np.arange(200)
        up = self.at(times).up
        return float(times[np.argmax(up >= up[-1] / 2)])
