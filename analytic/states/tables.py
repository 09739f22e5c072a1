"""The tables that describe a system to the compiled rules, and the packing of its states.

A state is a few words of bit fields, most of them counts. Like clocks form a pool: the running
units of a kind, say, or the like repairs in hand. A pool has one slot for each phase, which counts
the members in that phase.

While an event is being settled, its state sits in a longer row: first a word of notes on the
event, then the state, then the pending words, which count members whose fate is yet to be drawn.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..loops import helper

Record = Any
Records = NDArray[Any]
Words = NDArray[np.int64]

WORD_BITS = 63  # the sign bit stays clear


def field(word: int, shift: int, bits: int) -> int:
    """The address of some bits of a row: their mask, word and shift, in that order."""
    return ((1 << bits) - 1) << 32 | word << 6 | shift


def locate(address: Any) -> tuple[Any, Any, Any]:
    """The word, shift and mask of a field, or of an array of them."""
    return address >> 6 & 0x3FFFFFF, address & 63, address >> 32


@helper
def get(row: Words, address: int) -> int:
    return row[address >> 6 & 0x3FFFFFF] >> (address & 63) & address >> 32


@helper
def add(row: Words, address: int, amount: int) -> None:
    row[address >> 6 & 0x3FFFFFF] += amount << (address & 63)


@helper
def put(row: Words, address: int, value: int) -> int:
    """Set a field, and return what it held."""
    held = get(row, address)
    add(row, address, value - held)
    return held


# The notes. The first three are kept with the transition, as its tag.
RANG = field(0, 0, 1)  # a general clock rang, so the weight is a chance
FRESH = field(0, 1, 1)  # a general clock started
CAUSE = field(0, 2, 28)  # from 1
TAG = field(0, 0, 30)
STAGE = field(0, 30, 2)
CALLING = field(0, 32, 28)  # the kind, from 1, whose vacant place is calling for a spare
OVERFLOW = field(0, 60, 1)  # a line has outgrown its fields

JUDGING, COVERING, FELLING, JUDGED = range(4)  # the stages; the middle two follow a partial shock
RUNNING, WAITING, IN_HAND, DELAY, VACATION, SHOCK, RESTORE = range(7)  # the roles of pools
NO_LOAD, POWER, DEPENDENCE, TABLE = range(4)
SUSPEND, CONTINUE, HALT = range(3)
FREED = 3  # within an event only: the activity of a crew that is about to start its delay
FINE, STORE_FULL, QUEUE_FULL, WORK_FULL, TOO_GENERAL, ENDLESS = range(6)  # why the search paused


def _record(whole: str, real: str = "") -> np.dtype[Any]:
    names = [(name, "i8") for name in whole.split()] + [(name, "f8") for name in real.split()]
    return np.dtype(names, align=True)


# Members such as `first` and `last` bound a half-open range of another table. -1 is none.
RECORDS = {
    # `owner` is a kind, group, job, crew or shock, by the role. New members are added to the field
    # `entry`. Each has `general` general clocks.
    "pools": _record("role owner first last entry general"),
    "slots": _record("members pool first last"),
    # A member moves to the field `to`, or with none its clock rings. A general one has rate 1.
    "events": _record("to cause general", "rate"),
    # Each member of the field `source` goes to `hit` with chance p, or to `miss` with chance q.
    "splits": _record("source hit miss", "p q"),
    "kinds": _record("group pool places job struck", "weight"),
    # Failed units that need the same repair and go back to the same kind, `home`.
    "jobs": _record("group home pool crew line"),
    # The jobs that wait for a crew at one priority. A line of several jobs keeps their order.
    "lines": _record("length job ordered first last"),
    "groups": _record(
        "k n units first last failed waiting spares spare_job last_resort rule table",
        "parameter weight log_coverage switch factor",
    ),
    "crews": _record(
        "size threshold first last activity held in_hand delay vacation repeat "
        "speeds speed_count away_speeds away_count"
    ),
    "shocks": _record("lethal only_intact restore first last"),
    # The structure, inputs before their gate. A group is a node with no inputs.
    "nodes": _record("group k parent tally"),
}


class Tables(NamedTuple):
    pools: Records
    slots: Records
    events: Records
    splits: Records
    kinds: Records
    jobs: Records
    lines: Records
    groups: Records
    crews: Records
    shocks: Records
    nodes: Records
    places: Words  # the fields of the ordered lines
    numbers: NDArray[np.float64]  # the lists of speeds and of load factors
    start: Words  # the row at time 0, before any phase is drawn
    frozen: Words  # the bits of a row that outlast a halt
    width: int  # of a state, in words
    condition: int  # its field
    on_failure: int
    restore: int  # its pool
    most_general: int  # clocks in one state


# `clock`, `speed` and `busy` describe the state last expanded: the pool of its general clock, that
# clock's speed, and whether a repair or a restore is progressing.
CURSOR = _record(
    "head tail done source states indexed transitions effort status clock busy fetched", "speed"
)


class Work(NamedTuple):
    """The outcomes of one state's events: a ring of those being settled, and those that are."""

    cursor: Records
    rows: Words
    weights: NDArray[np.float64]
    recent: Words  # by hash, a place in the ring that may hold an equal row
    settled: Words
    settled_weights: NDArray[np.float64]
    chances: NDArray[np.float64]  # room for a binomial distribution
