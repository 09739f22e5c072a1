"""The joint phases of clocks that start together and race."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from ...model.laws import Erlang, Gamma, Law, PhaseType
from ..chain import TooLargeError

General = Literal["refuse", "auto", "gamma"]

MOST_PHASES = 200_000  # of one race


@dataclass(frozen=True)
class Clock:
    """A law by its phases. One that is left general has a single phase, and no moves."""

    initial: tuple[float, ...]
    moves: tuple[tuple[tuple[int, float], ...], ...]  # by phase: (phase, rate), with -1 for the end
    general: bool = False


class Move(NamedTuple):
    clock: int
    target: int  # a joint phase, or -1 where the clock rings
    rate: float


@lru_cache(maxsize=256)
def _phased(law: Law) -> Clock | None:
    if (phases := law.phases()) is None:
        return None
    alpha, generator = phases
    exits = law.exits if isinstance(law, PhaseType) else -generator.sum(axis=1)
    moves = [
        [(int(j), float(row[j])) for j in np.flatnonzero(row > 0)] + [(-1, end)] * (end > 0)
        for row, end in zip(generator, exits.tolist(), strict=True)
    ]
    return Clock(tuple((alpha / alpha.sum()).tolist()), tuple(map(tuple, moves)))


def clock_of(law: Law, general: General) -> Clock:
    forced = general == "gamma" and isinstance(law, Gamma) and not isinstance(law, Erlang)
    return (None if forced else _phased(law)) or Clock((1.0,), (((-1, 1.0),),), general=True)


def race(clocks: Sequence[Clock], subject: str) -> Iterator[tuple[float, list[Move]]]:
    """For each joint phase, its initial chance and the moves out of it."""
    sizes = [len(clock.initial) for clock in clocks]
    if math.prod(sizes) > MOST_PHASES:
        raise TooLargeError(
            f"The clocks of {subject} have about 10^{math.log10(math.prod(sizes)):.1f} joint "
            f"phases, past the limit of {MOST_PHASES:,}. Use fewer phases, or simulate the model."
        )
    strides = [math.prod(sizes[c + 1 :]) for c in range(len(sizes))]
    for index, phases in enumerate(product(*map(range, sizes))):
        moves = [
            Move(c, -1 if to < 0 else index + (to - phase) * strides[c], rate)
            for c, phase in enumerate(phases)
            for to, rate in clocks[c].moves[phase]
        ]
        yield math.prod(c.initial[p] for c, p in zip(clocks, phases, strict=True)), moves


def phase_name(clocks: Sequence[Clock], index: int) -> str:
    """A joint phase as ' (phase 2/1)', leaving out the clocks that have only one."""
    sizes = [len(clock.initial) for clock in clocks if len(clock.initial) > 1]
    if not sizes:
        return ""
    return f" (phase {'/'.join(str(p + 1) for p in np.unravel_index(index, sizes))})"
