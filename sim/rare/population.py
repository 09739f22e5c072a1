"""The branches that wait to be played, and the choice among them."""

import math
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from ..kernel.streams import uniform
from ..kernel.structs import inner
from .state import ACTUAL, ALIKE, BETWEEN, DOWN_ALIKE, DOWN_LONG, GUESSES, TYPICAL, Branch, Sweep

DOUBT = 1000.0  # a generation is cut only once it promises this many times less than was found

_intrinsic: Any = extending.intrinsic


@_intrinsic
def _copy(typing: Any, target: Any, source: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        to, of = (builder.inttoptr(address, ir.IntType(8).as_pointer()) for address in args[:2])
        cgutils.raw_memcpy(builder, to, of, args[2], 1)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, types.int64), generate


@inner
def save(sweep: Sweep, address: int) -> None:
    _copy(sweep.snapshots + address, sweep.run_at, sweep.size)
    sweep.work += 1 + (sweep.size >> 11)


@inner
def restore(sweep: Sweep, address: int) -> None:
    _copy(sweep.run_at, sweep.snapshots + address, sweep.size)
    sweep.work += 1 + (sweep.size >> 11)


@inner
def vacancy(sweep: Sweep) -> Branch:
    """The place of the next child. If all are taken, half of the children make room by roulette."""
    if sweep.born == len(sweep.children):
        _add_up(sweep)
        for index in range(GUESSES):
            sweep.shares[index] = sweep.born / (2 * GUESSES)
        _allot(sweep)
        point, count, sweep.born = uniform(sweep.stream), sweep.born, 0
        for index in range(count):
            child = sweep.children[index]
            chance = min(child.copies, 1.0)
            point -= chance
            if point < 0:
                point += 1
                child.weight /= chance
                sweep.children[index] = sweep.children[sweep.born]
                sweep.children[sweep.born] = child
                sweep.born += 1
    return sweep.children[sweep.born]


@inner
def next_generation(sweep: Sweep) -> int:
    """Make parents of the children, say how many copies of each to play, and return their number.

    Each guess has its own share of the copies, which shrinks once little more is to be found.
    """
    _add_up(sweep)
    totals, seen = sweep.totals, sweep.seen
    for index in range(GUESSES):
        seen[index] += totals[index]
    up = _worth(max(totals[TYPICAL], totals[BETWEEN], totals[ACTUAL]), sweep.found)
    # A branch that promises nothing still has its share of the shocks and uncovered failures.
    up = max(up, _worth(totals[ALIKE], seen[ALIKE]))
    if len(sweep.spots):  # a diagram's branches tally the time up as well
        up = 1.0
    down = _worth(totals[DOWN_ALIKE], seen[DOWN_ALIKE])
    down = max(down, _worth(totals[DOWN_LONG], seen[DOWN_LONG])) / 2
    for index in range(GUESSES):
        sweep.shares[index] = (up if index < DOWN_ALIKE else down) * sweep.width / DOWN_ALIKE
    _allot(sweep)
    count, sweep.born = sweep.born, 0
    sweep.parents, sweep.children = sweep.children, sweep.parents
    return count


@inner
def _worth(hoped: float, found: float) -> float:
    return 1.0 if DOUBT * hoped >= found else math.sqrt(DOUBT * hoped / found)


@inner
def _add_up(sweep: Sweep) -> None:
    for index in range(GUESSES):
        total = 0.0
        for place in range(sweep.born):
            total += sweep.children[place].weight * sweep.children[place].guesses[index]
        sweep.totals[index] = total


@inner
def _allot(sweep: Sweep) -> None:
    for place in range(sweep.born):
        child = sweep.children[place]
        child.copies = 0.0
        for index in range(GUESSES):
            if sweep.totals[index] > 0:
                part = child.weight * child.guesses[index] / sweep.totals[index]
                child.copies += sweep.shares[index] * part
