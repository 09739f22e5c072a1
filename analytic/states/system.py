"""The chain of a system of groups, crews and shocks."""

import math
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from ...model.errors import RefusedError
from ...model.plan import SystemPlan
from ...model.progress import Progress
from ..chain import Census, Chain, Clocks, Indices, Mask, Passages
from . import tables as tb
from .describe import describe, general_clocks, read
from .layout import Layout
from .phases import General
from .search import Store, search, too_large
from .size import fewest_states


def system_chain(
    plan: SystemPlan, general: General, first_failure: bool, max_states: int, progress: Progress
) -> Chain:
    if (digits := fewest_states(plan, general) - 1e-8) > math.log10(max_states):
        size = f"{math.ceil(10**digits):,}" if digits < 7 else f"10^{math.floor(10 * digits) / 10}"
        raise too_large(f"at least {size} states, past the limit of {max_states:,}")
    line_room = 16  # most lines stay far shorter than they could be, and narrow states are quick
    while True:
        layout = Layout(plan, general, first_failure, line_room)
        status, source, store = search(layout.tables, layout.most_drawn, max_states, progress)
        if status == tb.TOO_GENERAL:
            raise _too_general(layout, store.states[source])
        if status != tb.QUEUE_FULL:
            return _assemble(layout, store)
        line_room *= 4


def _too_general(layout: Layout, state: tb.Words) -> RefusedError:
    names = general_clocks(layout, state)
    if len(names) == 1:
        return RefusedError(
            f"The model is not a Markov chain: {names[0]} is neither exponential nor phase-type."
        )
    pair = f"{names[0]}, for two units" if names[0] == names[1] else f"{names[0]} and {names[1]}"
    return RefusedError(f"Two clocks that are not phase-type can run at once: {pair}.")


def _assemble(layout: Layout, store: Store) -> Chain:
    states, first = store.states, store.starts[0]
    if not np.isfinite(store.weights.sum()):
        raise RefusedError("The model's rates overflow. Check its load, speeds and unit of time.")
    initial = np.bincount(store.targets[:first], store.weights[:first], len(states))
    found = store._replace(
        starts=store.starts - first,
        targets=store.targets[first:],
        weights=store.weights[first:],
        tags=store.tags[first:],
    )
    if (store.clock >= 0).any():
        rang = _tagged(found.tags, tb.RANG) > 0
        exponential = _select(found, ~rang)
        passages, clocks = (
            _passages(exponential),
            _clocks(layout, exponential, _select(found, rang)),
        )
        rates = _matrix(_select(exponential, _sources(exponential) != exponential.targets))
    else:
        passages, clocks = _passages(found), None
        rates = _matrix(found)
    return Chain(
        plan=layout.plan,
        rates=rates,
        initial=initial.astype(np.float64),
        condition=read(states, layout.tables.condition).astype(np.int8),
        busy=store.busy,
        passages=passages,
        take_census=partial(_census, layout.tables, states),
        describe=lambda state: describe(layout, states[state]),
        clocks=clocks,
    )


def _tagged(tags: Indices, note: int) -> Indices:
    _, shift, mask = tb.locate(note)
    return (tags >> shift) & mask


def _sources(store: Store) -> Indices:
    return np.repeat(np.arange(len(store.states), dtype=np.int32), np.diff(store.starts))


def _select(store: Store, chosen: Mask) -> Store:
    return store._replace(
        starts=np.concatenate([[0], np.cumsum(chosen)])[store.starts].astype(np.int32),
        targets=store.targets[chosen],
        weights=store.weights[chosen],
        tags=store.tags[chosen],
    )


def _matrix(store: Store) -> csr_array:
    """This takes the store's arrays over, and sorts them in place."""
    size = len(store.states)
    matrix = csr_array((store.weights, store.targets, store.starts), shape=(size, size))
    matrix.sum_duplicates()
    return matrix


def _passages(store: Store) -> Passages:
    chosen = np.flatnonzero(store.tags >= 1 << tb.locate(tb.CAUSE)[1]).astype(np.int32)
    counts = np.diff(np.searchsorted(chosen, store.starts))
    return Passages(
        source=np.repeat(np.arange(len(store.states), dtype=np.int32), counts),
        target=store.targets[chosen],
        cause=_tagged(store.tags[chosen], tb.CAUSE) - 1,
        weight=store.weights[chosen],
    )


def _clocks(layout: Layout, exponential: Store, rings: Store) -> Clocks:
    pool = exponential.clock
    held = np.unique(pool[pool >= 0])
    timers = [layout.general_timers(each)[0] for each in held]
    before, after = pool[_sources(exponential)], pool[exponential.targets]
    kept = (before >= 0) & (before == after) & (_tagged(exponential.tags, tb.FRESH) == 0)
    passages = _passages(rings)
    return Clocks(
        names=tuple(timer.name for timer in timers),
        laws=tuple(timer.law for timer in timers),
        live=np.where(pool >= 0, np.searchsorted(held, pool), -1).astype(np.int32),
        speed=exponential.speed,
        keeps=_matrix(_select(exponential, kept)),
        restarts=_matrix(_select(exponential, ~kept)),
        kept=kept[_tagged(exponential.tags, tb.CAUSE) > 0],
        rings=_matrix(rings),
        passages=passages,
    )


def _census(tables: tb.Tables, states: tb.Words) -> Census:
    failed = np.empty((len(states), len(tables.groups)), np.int32)
    activities = np.empty((len(states), len(tables.crews)), np.int8)
    for g, group in enumerate(tables.groups):
        failed[:, g] = read(states, group["failed"])
    for c, crew in enumerate(tables.crews):
        activities[:, c] = read(states, crew["activity"])
    return Census(failed, activities)
