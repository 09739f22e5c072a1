"""A model as the engines read it: defaults filled in, names turned into indices.

It describes the system and holds no rule of its behaviour; docs/semantics.md has those. A law of
None is a time that never ends. The repr of a plan identifies it across processes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from .laws import Law


@dataclass(frozen=True)
class Repair:
    law: Law
    crew: int | None  # None: it starts at once
    priority: int  # rank from 0, lowest first; all 0 under a fifo crew


@dataclass(frozen=True)
class Mode:
    law: Law
    cause: int


@dataclass(frozen=True)
class Kind:
    """Like places of one group."""

    count: int
    modes: tuple[Mode, ...]  # empty if the unit never wears out
    weight: float
    repair: Repair | None
    names: tuple[str, ...]  # one for each listed unit; empty for a group of like units


@dataclass(frozen=True)
class Load:
    rule: Literal["power", "dependence", "table"]
    parameter: float  # the exponent, or w
    factors: tuple[float, ...]  # the table by number running, 0 to n; 1 where no clock can run
    on_hazard: bool


@dataclass(frozen=True)
class Spares:
    count: int = 0
    life: Law | None = None
    switch: float = 1.0
    last_resort: bool = False
    repair: Repair | None = None  # of a spare that fails while waiting or when called


@dataclass(frozen=True)
class Group:
    name: str
    k: int  # at most n
    n: int
    kinds: tuple[Kind, ...]
    load: Load | None
    spares: Spares
    coverage: float


@dataclass(frozen=True)
class Vacation:
    duration: Law | None
    delay: Law | None  # None: the crew leaves at once. One that never leaves has no Vacation.
    repeat: bool
    speeds: tuple[float, ...]  # by units held, from 1; the last goes on


@dataclass(frozen=True)
class Crew:
    name: str
    size: int | None  # None: unlimited
    speeds: tuple[float, ...]  # by units held, from 1; the last goes on; all above 0
    threshold: int
    vacation: Vacation | None


@dataclass(frozen=True)
class Shock:
    name: str
    interval: Law | None
    groups: tuple[int, ...]  # ascending; empty for a lethal shock
    probability: float
    restore: Law | None  # of a lethal shock: its own, or else the system's
    only_intact: bool
    cause: int


@dataclass(frozen=True)
class Gate:
    """Holds while at least k of its inputs do. An int input is a group's index."""

    k: int
    inputs: tuple["int | Gate", ...]


@dataclass(frozen=True)
class Prices:
    """cost_rate is `fixed` plus each price times its measure. Revenue is in `availability`."""

    fixed: float = 0.0
    availability: float = 0.0
    unavailability: float = 0.0
    failure_frequency: float = 0.0
    failed_units: float = 0.0
    margin: float = 0.0
    busy: float = 0.0
    vacation: float = 0.0


@dataclass(frozen=True)
class SystemPlan:
    groups: tuple[Group, ...]
    crews: tuple[Crew, ...]
    shocks: tuple[Shock, ...]
    structure: Gate
    on_failure: Literal["suspend", "continue", "halt"]
    restore: Law | None
    prices: Prices
    causes: tuple[str, ...]

    def laws(self) -> Iterator[Law]:
        """Every time in the model, some more than once."""
        found = [self.restore]
        for group in self.groups:
            found += [mode.law for kind in group.kinds for mode in kind.modes]
            repairs = [*(kind.repair for kind in group.kinds), group.spares.repair]
            found += [group.spares.life, *(repair.law for repair in repairs if repair)]
        for crew in self.crews:
            found += [crew.vacation.duration, crew.vacation.delay] if crew.vacation else []
        for shock in self.shocks:
            found += [shock.interval, shock.restore]
        return (law for law in found if law is not None)


@dataclass(frozen=True)
class Arc:
    source: int
    target: int
    law: Law
    cause: int | None  # set on an arc from an up state to a down one


@dataclass(frozen=True)
class DiagramPlan:
    states: tuple[str, ...]  # the initial state first, and it is up
    down: tuple[bool, ...]
    arcs: tuple[Arc, ...]  # as listed, less those of rate 0, so a state may be out of reach
    prices: Prices
    causes: tuple[str, ...]

    def laws(self) -> Iterator[Law]:
        return (arc.law for arc in self.arcs)


Plan = SystemPlan | DiagramPlan
