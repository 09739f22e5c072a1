"""Breadth-first search of a system's states, within limits on their number and on memory."""

from contextlib import suppress
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ...model.laws import Array
from ...model.progress import Progress
from ..chain import MAX_STATES, UP, Indices, Mask, TooLargeError
from ..loops import by_reference, helper, loop, telling
from . import tables as tb
from .rules import fire, settle
from .tables import Tables, Words, Work, get, put
from .work import digest, fork, keep

# Each limit grows in proportion when more than MAX_STATES states are allowed.
MOST_TRANSITIONS = 75_000_000
MOST_WORDS = 30_000_000  # in all states
MOST_EFFORT = 4_000_000_000  # in units of a word copied or a slot read
MOST_OUTCOMES = 1 << 20  # of one state
MOST_WORK_WORDS = 1 << 23

_SLICE = 100_000_000  # of effort between returns to Python, which may then be interrupted
_CACHED_STATES = 100_000  # about as many as the processor keeps at hand
_PLAIN_SLICE = 10_000
_PLAIN_SECONDS = 5e-7  # for a unit of effort, uncompiled
_PLAIN_STATE = 200_000  # the most effort on one state, uncompiled


class Store(NamedTuple):
    """The states found, and their transitions in CSR form. The initial chances come first."""

    states: Words
    clock: Indices  # by state, as in tables.CURSOR
    speed: Array
    busy: Mask
    starts: Indices
    lookup: Indices  # a hash table of state numbers, from 1
    targets: Indices
    weights: Array
    tags: Indices


def too_large(size: str) -> TooLargeError:
    return TooLargeError(
        f"The chain has {size}. Simulate the model, or shrink the chain: use fewer phases or kinds "
        "of unit, or give each kind its own priority. With enough memory, raise --max-states."
    )


def search(
    tables: Tables, most_drawn: int, max_states: int, progress: Progress
) -> tuple[int, int, Store]:
    """The status with which the search ended, the state that it had come to, and what it found."""
    if _explore.spares_compiling(0):
        with suppress(ArithmeticError):  # compiled code goes on with inf, which is then refused
            plain = _Search(tables, most_drawn, max_states, plain=True)
            if plain.run(progress):
                return plain.cursor.status, plain.cursor.source, plain.store
    full = _Search(tables, most_drawn, max_states, plain=False)
    with telling(progress):
        full.run(progress)
    return full.cursor.status, full.cursor.source, full.store


@loop(
    "the state-space generator",
    sources=("rules.py", "tables.py", "work.py", "../chain.py"),
    patience=3.0,
)
def _explore(
    tables: Tables, work: Work, found: Store, state: Words, effort: int, most: int
) -> None:
    """Expand states until `effort` is spent or the status changes. One state may take `most`."""
    t, w, store = by_reference(tables), by_reference(work), by_reference(found)
    cursor, per_fork = w.cursor[0], 40 + len(state) + len(t.splits) + len(t.nodes)
    while cursor.indexed < cursor.states:
        _unpack(store, cursor.indexed, t.width, state)
        cursor.indexed += 1
        store.lookup[_spot(store, state, t.width)] = cursor.indexed
    while cursor.source < cursor.states and cursor.effort < effort:
        cursor.head = cursor.tail = cursor.done = 0
        if cursor.source < 0:
            fork(w, t.start)
            keep(w, 1.0)
        else:
            _unpack(store, cursor.source, t.width, state)
            fire(t, w, state)
            store.clock[cursor.source], store.speed[cursor.source] = cursor.clock, cursor.speed
            store.busy[cursor.source] = cursor.busy > 0
        settle(t, w, most // per_fork)
        cursor.effort += len(t.slots) + cursor.tail * per_fork
        if cursor.status != tb.FINE:
            return
        if cursor.states + cursor.done > len(store.busy) or (
            cursor.transitions + cursor.done > len(store.targets)
        ):
            cursor.status = tb.STORE_FULL
            return
        _record(t, w, store, get(state, t.condition) == UP)
        cursor.source += 1
        store.starts[cursor.source] = cursor.transitions


@helper
def _unpack(store: Store, state: int, width: int, row: Words) -> None:
    for word in range(width):
        row[word + 1] = store.states[state, word]


@helper
def _spot(store: Store, row: Words, width: int) -> int:
    """Where the hash table has the row's state, or else where it would go."""
    mask = len(store.lookup) - 1
    spot = digest(row, 1, width + 1) & mask
    while store.lookup[spot]:
        word = 0
        while word < width and store.states[store.lookup[spot] - 1, word] == row[word + 1]:
            word += 1
        if word == width:
            break
        spot = (spot + 1) & mask
    return spot


@helper
def _record(t: Tables, w: Work, store: Store, was_up: bool) -> None:
    cursor = w.cursor[0]
    # With no branch between them, these reads wait for memory all at once and not in turn.
    for outcome in range(cursor.done if cursor.states > _CACHED_STATES else 0):
        spot = digest(w.settled[outcome], 1, t.width + 1) & (len(store.lookup) - 1)
        cursor.fetched ^= store.states[store.lookup[spot] - 1, 0]
    for outcome in range(cursor.done):
        row = w.settled[outcome]
        spot = _spot(store, row, t.width)
        if store.lookup[spot] == 0:
            for word in range(t.width):
                store.states[cursor.states, word] = row[word + 1]
            cursor.indexed = cursor.states = cursor.states + 1
            store.lookup[spot] = cursor.states
        if not was_up or get(row, t.condition) == UP:
            put(row, tb.CAUSE, 0)
        target, tag = store.lookup[spot] - 1, get(row, tb.TAG)
        if target != cursor.source or tag:
            store.targets[cursor.transitions] = target
            store.weights[cursor.transitions] = w.settled_weights[outcome]
            store.tags[cursor.transitions] = tag
            cursor.transitions += 1


def _plain(value: Any) -> Any:
    """A copy of an array in lists and objects, which Python reads many times faster."""
    if not isinstance(value, np.ndarray):
        return value
    if not (names := value.dtype.names):
        return value.tolist()
    return [SimpleNamespace(**dict(zip(names, row, strict=True))) for row in value.tolist()]


class _Search:
    """Owns the memory that the search fills, and enlarges it on demand."""

    def __init__(self, tables: Tables, most_drawn: int, max_states: int, plain: bool) -> None:
        self._form = _plain if plain else lambda value: value
        self.tables, self.max_states = Tables(*map(self._form, tables)), max_states
        self._plain, self._scale = plain, max(1.0, max_states / MAX_STATES)
        self._most_transitions = min(int(self._scale * MOST_TRANSITIONS), 2**30)
        self._cursor = self._form(np.zeros(1, tb.CURSOR))
        self.cursor = self._cursor[0] if plain else self._cursor.view(np.recarray)[0]
        self.cursor.source = -1
        self._chances = self._form(np.zeros(most_drawn + 1))
        self._work = self._make_work(64)
        self.store = Store(
            states=np.zeros((1, tables.width), np.int64),
            clock=np.zeros(0, np.int32),
            speed=np.zeros(0),
            busy=np.zeros(0, np.bool_),
            starts=np.zeros(1, np.int32),
            lookup=np.zeros(1, np.int32),
            targets=np.zeros(0, np.int32),
            weights=np.zeros(0),
            tags=np.zeros(0, np.int32),
        )

    def run(self, progress: Progress) -> bool:
        """Search until done or stopped by `status`. False if that needs the compiled code."""
        cursor, state = self.cursor, self._form(np.zeros(len(self.tables.start), np.int64))
        most = int(self._scale * MOST_EFFORT / 20)
        while cursor.source < cursor.states:
            cursor.status = tb.FINE
            if self._plain:
                views = Store(*map(memoryview, self.store))  # type: ignore[arg-type]
                _explore.plain(
                    self.tables,
                    self._work,
                    views,
                    state,
                    cursor.effort + _PLAIN_SLICE,
                    _PLAIN_STATE,
                )
            else:
                _explore(self.tables, self._work, self.store, state, cursor.effort + _SLICE, most)
            if cursor.status in (tb.QUEUE_FULL, tb.TOO_GENERAL):
                return True
            if self._plain and cursor.status == tb.ENDLESS:
                return False
            if limit := self._limit_passed():
                raise too_large(limit)
            foreseen = cursor.effort * cursor.states / max(cursor.source, 1)
            if self._plain and not _explore.spares_compiling(foreseen * _PLAIN_SECONDS):
                return False
            if cursor.status == tb.WORK_FULL:
                self._work = self._make_work(4 * len(self._work.rows))
            elif cursor.status == tb.STORE_FULL:
                self._enlarge()
            elif not self._plain:
                progress.advance("Finding states", None)
        self._resize(int(cursor.states), int(cursor.transitions))
        return True

    def _limit_passed(self) -> str | None:
        cursor, scale = self.cursor, self._scale
        states, transitions = int(cursor.states), int(cursor.transitions)
        if states > self.max_states:
            return f"at least {states:,} states, past the limit of {self.max_states:,}"
        if states * self.tables.width > scale * MOST_WORDS:
            return (
                f"more than {states:,} states of {8 * self.tables.width:,} bytes each, past the "
                f"limit of {8 * scale * MOST_WORDS / 1e6:,.0f} MB"
            )
        most = self._most_transitions
        # The states in waiting are taken to be like those done, with an allowance for error that
        # is wide until a good part of the work limit has been spent.
        allowance = 8 if cursor.effort < scale * MOST_EFFORT / 16 else 2
        ahead = states / max(int(cursor.source), 1) / allowance if cursor.source > 3 else 0
        if transitions * max(ahead, 1) > most:
            return f"at least {states:,} states, and more than the limit of {most:,} transitions"
        rows = len(self._work.rows)
        crowded = rows >= scale * min(MOST_OUTCOMES, MOST_WORK_WORDS / len(self.tables.start))
        if cursor.status == tb.WORK_FULL and crowded:
            return f"a state with more than the limit of {rows:,} ways out"
        if cursor.status == tb.ENDLESS or cursor.effort * max(ahead, 1) > scale * MOST_EFFORT:
            return f"at least {states:,} states, whose events have too many outcomes to list"
        return None

    def _make_work(self, rows: int) -> Work:
        shape = rows, len(self.tables.start)
        return Work(
            cursor=self._cursor,
            rows=self._form(np.zeros(shape, np.int64)),
            weights=self._form(np.zeros(rows)),
            recent=self._form(np.zeros(rows, np.int64)),
            settled=self._form(np.zeros(shape, np.int64)),
            settled_weights=self._form(np.zeros(rows)),
            chances=self._chances,
        )

    def _enlarge(self) -> None:
        def room(held: int, used: int, most: float) -> int:
            done = int(self.cursor.done)
            if used + done <= held:
                return held
            return int(min(max(4 * used, 1024), most + 1)) + done

        most = min(self.max_states, self._scale * MOST_WORDS / self.tables.width)
        states = room(len(self.store.busy), int(self.cursor.states), most)
        self._resize(
            states, room(len(self.store.tags), int(self.cursor.transitions), self._most_transitions)
        )
        if 2 * len(self.store.lookup) < 3 * states:
            index = np.zeros(1 << (3 * states // 2).bit_length(), np.int32)
            self.store = self.store._replace(lookup=index)
            self.cursor.indexed = 0

    def _resize(self, states: int, transitions: int) -> None:
        lengths = [states] * 4 + [states + 1, len(self.store.lookup)] + [transitions] * 3
        for name, length in zip(Store._fields, lengths, strict=True):
            self.store = self.store._replace(**{name: _resized(getattr(self.store, name), length)})


def _resized(array: Any, length: int) -> Any:
    """Room that is never written to takes no memory."""
    if length <= len(array):
        return array[:length]
    larger = np.empty((length, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger
