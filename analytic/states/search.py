"""Breadth-first search of a system's states, within limits on their number and on memory."""

from typing import NamedTuple

import numpy as np

from ...model.compiled import announcing, compiled
from ...model.laws import Array
from ...model.progress import Progress
from ..chain import MAX_STATES, UP, Indices
from . import tables as tb
from .rules import fire, settle
from .tables import Records, Tables, Words, Work, get, helper, put
from .work import digest, fork, keep

# Each limit grows in proportion when more than MAX_STATES states are allowed.
MOST_TRANSITIONS = 75_000_000
MOST_WORDS = 30_000_000  # in all states
MOST_EFFORT = 3_000_000_000  # words copied and slots read
MOST_OUTCOMES = 1 << 20  # of one state
MOST_WORK_WORDS = 1 << 23

_SLICE = 20_000_000  # of effort between returns to Python, which may then be interrupted


class Store(NamedTuple):
    """The states found, and their transitions in CSR form. The initial chances come first."""

    states: Words
    facts: Records
    starts: Indices
    index: Indices  # a hash table of state numbers, from 1
    targets: Indices
    weights: Array
    tags: Indices


@compiled(_nrt=False, sources=("rules.py", "tables.py", "work.py", "../chain.py"))
def _explore(t: Tables, w: Work, store: Store, state: Words, effort: int) -> None:
    """Expand states until none is left, the effort is spent or the status changes."""
    cursor = w.cursor[0]
    while cursor.indexed < cursor.states:
        _unpack(store.states[cursor.indexed], state)
        cursor.indexed += 1
        store.index[_spot(store, state)] = cursor.indexed
    while cursor.source < cursor.states and cursor.effort < effort:
        cursor.head = cursor.tail = cursor.done = 0
        if cursor.source < 0:
            fork(w, t.start)
            keep(w, 1.0)
        else:
            _unpack(store.states[cursor.source], state)
            fire(t, w, state, store.facts[cursor.source])
        settle(t, w)
        cursor.effort += len(t.slots) + cursor.tail * (len(state) + len(t.splits))
        if cursor.status != tb.FINE:
            return
        if cursor.states + cursor.done > len(store.states) or (
            cursor.transitions + cursor.done > len(store.targets)
        ):
            cursor.status = tb.STORE_FULL
            return
        _record(w, store, t.condition, get(state, t.condition) == UP)
        cursor.source += 1
        store.starts[cursor.source] = cursor.transitions


@helper
def _unpack(packed: Words, row: Words) -> None:
    for word in range(len(packed)):
        row[word + 1] = packed[word]


@helper
def _spot(store: Store, row: Words) -> int:
    """Where the hash table has the row's state, or else where it would go."""
    width, mask = store.states.shape[1], len(store.index) - 1
    spot = digest(row, 1, width + 1) & mask
    while store.index[spot]:
        word = 0
        while word < width and store.states[store.index[spot] - 1, word] == row[word + 1]:
            word += 1
        if word == width:
            break
        spot = (spot + 1) & mask
    return spot


@helper
def _record(w: Work, store: Store, condition: int, was_up: bool) -> None:
    cursor = w.cursor[0]
    for outcome in range(cursor.done):
        row = w.settled[outcome]
        spot = _spot(store, row)
        if store.index[spot] == 0:
            for word in range(store.states.shape[1]):
                store.states[cursor.states, word] = row[word + 1]
            cursor.indexed = cursor.states = cursor.states + 1
            store.index[spot] = cursor.states
        if not was_up or get(row, condition) == UP:
            put(row, tb.CAUSE, 0)
        target, tag = store.index[spot] - 1, get(row, tb.TAG)
        if target != cursor.source or tag:
            store.targets[cursor.transitions] = target
            store.weights[cursor.transitions] = w.settled_weights[outcome]
            store.tags[cursor.transitions] = tag
            cursor.transitions += 1


class Search:
    """Owns the memory that the compiled search fills, and enlarges it on demand."""

    def __init__(self, tables: Tables, most_drawn: int, max_states: int) -> None:
        self.tables, self.max_states = tables, max_states
        self._scale = max(1.0, max_states / MAX_STATES)
        self._cursor = np.zeros(1, tb.CURSOR)
        self.cursor = self._cursor[0]
        self.cursor["source"] = -1
        self._chances = np.empty(most_drawn + 1)
        self._work = self._make_work(64)
        self.store = Store(
            states=np.zeros((0, tables.width), np.int64),
            facts=np.zeros(0, tb.FACTS),
            starts=np.zeros(1, np.int32),
            index=np.zeros(1, np.int32),
            targets=np.zeros(0, np.int32),
            weights=np.zeros(0),
            tags=np.zeros(0, np.int32),
        )

    def run(self, progress: Progress) -> str | None:
        """Search until done or stopped by `status`. Returns the limit passed, if one is."""
        cursor, state = self.cursor, np.zeros_like(self.tables.start)
        while cursor["source"] < cursor["states"]:
            cursor["status"] = tb.FINE
            with announcing(progress, "the state-space generator"):
                _explore(self.tables, self._work, self.store, state, cursor["effort"] + _SLICE)
            if cursor["status"] in (tb.QUEUE_FULL, tb.TOO_GENERAL):
                return None
            if limit := self._limit_passed():
                return limit
            if cursor["status"] == tb.WORK_FULL:
                self._work = self._make_work(4 * len(self._work.rows))
            elif cursor["status"] == tb.STORE_FULL:
                self._enlarge()
            else:
                progress.advance("Finding states", None)
        self._resize(int(cursor["states"]), int(cursor["transitions"]))
        return None

    def _limit_passed(self) -> str | None:
        cursor, scale = self.cursor, self._scale
        states, transitions = int(cursor["states"]), int(cursor["transitions"])
        if states > self.max_states:
            return f"more than the limit of {self.max_states:,} states"
        if states * self.tables.width > scale * MOST_WORDS:
            return (
                f"more than {states:,} states of {8 * self.tables.width:,} bytes each, past the "
                f"limit of {8 * scale * MOST_WORDS / 1e6:,.0f} MB"
            )
        most = min(int(scale * MOST_TRANSITIONS), 2**30)
        # The states in waiting are taken to be like those done, with a wide allowance for error.
        ahead = states / max(int(cursor["source"]), 1) / 8 if cursor["source"] > 3 else 0
        if transitions * max(ahead, 1) > most:
            return f"more than the limit of {most:,} transitions"
        rows = len(self._work.rows)
        crowded = rows >= scale * MOST_OUTCOMES or self._work.rows.size > scale * MOST_WORK_WORDS
        if cursor["status"] == tb.WORK_FULL and crowded:
            return f"a state with more than the limit of {rows:,} ways out"
        if cursor["effort"] * max(ahead, 1) > scale * MOST_EFFORT:
            return f"at least {states:,} states, whose events have too many outcomes to list"
        return None

    def _make_work(self, rows: int) -> Work:
        shape = rows, len(self.tables.start)
        return Work(
            cursor=self._cursor,
            rows=np.zeros(shape, np.int64),
            weights=np.zeros(rows),
            recent=np.zeros(rows, np.int32),
            settled=np.zeros(shape, np.int64),
            settled_weights=np.zeros(rows),
            chances=self._chances,
        )

    def _enlarge(self) -> None:
        def room(held: int, used: int, most: float) -> int:
            done = int(self.cursor["done"])
            if used + done <= held:
                return held
            return int(min(max(used + min(used, 1 << 22), 1024), most + 1)) + done

        most = min(self.max_states, self._scale * MOST_WORDS / self.tables.width)
        states = room(len(self.store.states), int(self.cursor["states"]), most)
        self._resize(states, room(len(self.store.tags), int(self.cursor["transitions"]), np.inf))
        if len(self.store.index) < 2 * states:
            index = np.zeros(1 << (2 * states - 1).bit_length(), np.int32)
            self.store = self.store._replace(index=index)
            self.cursor["indexed"] = 0

    def _resize(self, states: int, transitions: int) -> None:
        """In place, so that a large array is never held twice. No view of one exists yet."""
        store = self.store
        store.states.resize((states, self.tables.width), refcheck=False)
        store.facts.resize(states, refcheck=False)
        store.starts.resize(states + 1, refcheck=False)
        for array in (store.targets, store.weights, store.tags):
            array.resize(transitions, refcheck=False)
