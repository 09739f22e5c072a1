"""The rules of docs/semantics.md, on counts: what can happen in a state, and where it leads.

`fire` forks the state once for each clock that can move or ring. `settle` then carries each
outcome through the rest of its event, forking again wherever chance has a say.
"""

import math

from ..chain import AWAY, DOWN, HALTED, IDLE, UP, WORKING
from ..loops import helper
from . import tables as tb
from .tables import Record, Tables, Words, Work, add, get, put
from .work import copy, fork, keep, merge, split


@helper
def fire(t: Tables, w: Work, state: Words) -> None:
    for g in range(len(t.groups)):
        t.groups[g].factor = _load_factor(t, state, t.groups[g])
    general, facts = 0, w.cursor[0]
    facts.clock, facts.speed, facts.busy = -1, 0.0, 0
    for s in range(len(t.slots)):
        slot = t.slots[s]
        count = get(state, slot.members)
        if count == 0:
            continue
        pool = t.pools[slot.pool]
        speed = _speed(t, state, pool)
        if pool.general:
            general += count * pool.general
            facts.clock, facts.speed = slot.pool, speed
        if speed == 0:
            continue
        if pool.role == tb.IN_HAND or pool.role == tb.RESTORE:
            facts.busy = 1
        for e in range(slot.first, slot.last):
            event = t.events[e]
            weight = 1.0 if event.general else count * speed * event.rate
            row = w.rows[fork(w, state)]
            add(row, slot.members, -1)
            add(row, tb.RANG, event.general)
            add(row, tb.CAUSE, event.cause + 1)
            if event.to >= 0:
                add(row, event.to, 1)
                put(row, tb.STAGE, tb.JUDGED)  # a change of phase is no event
            else:
                _ring(t, row, slot.pool)
            keep(w, weight)
    if general > t.most_general:
        w.cursor[0].status = tb.TOO_GENERAL


@helper
def settle(t: Tables, w: Work, most_forks: int) -> None:
    cursor, ring = w.cursor[0], len(w.rows) - 1
    while cursor.head < cursor.tail and cursor.status == tb.FINE:
        row, weight = w.rows[cursor.head & ring], w.weights[cursor.head & ring]
        stage, pending = get(row, tb.STAGE), _pending(t, row)
        if cursor.tail > most_forks:
            cursor.status = tb.ENDLESS
        elif pending >= 0:
            split(w, row, weight, t.splits[pending])
        elif get(row, tb.CALLING):
            _call_spare(t, w, row, weight)
        elif stage == tb.COVERING:
            _cover(t, w, row, weight)
        elif stage == tb.FELLING:
            _fell(t, row)
            continue
        elif stage == tb.JUDGING:
            _judge(t, row)
            continue
        elif get(row, tb.OVERFLOW):
            cursor.status = tb.QUEUE_FULL
        elif cursor.done == len(w.settled):
            cursor.status = tb.WORK_FULL
        else:
            copy(row, w.settled[cursor.done])
            w.settled_weights[cursor.done] = weight
            cursor.done += 1
        cursor.head += 1


@helper
def _pending(t: Tables, row: Words) -> int:
    """The first split that has members to draw for, or -1."""
    for s in range(len(t.splits)):
        if get(row, t.splits[s].source):
            return s
    return -1


@helper
def _start(t: Tables, row: Words, pool: int, count: int) -> None:
    if pool >= 0:
        add(row, t.pools[pool].entry, count)
        if t.pools[pool].general:
            put(row, tb.FRESH, 1)


# Clocks


@helper
def _speed(t: Tables, state: Words, pool: Record) -> float:
    if pool.role == tb.IN_HAND:
        crew = t.jobs[pool.owner].crew
        return 1.0 if crew < 0 else _crew_speed(t, state, t.crews[crew])
    if pool.role == tb.DELAY or pool.role == tb.VACATION or pool.role == tb.RESTORE:
        return 1.0
    if t.on_failure == tb.SUSPEND and get(state, t.condition) == DOWN:
        return 0.0
    if pool.role == tb.RUNNING:
        return t.groups[t.kinds[pool.owner].group].factor
    if pool.role == tb.WAITING:
        group = t.groups[pool.owner]
        if group.last_resort and get(state, group.failed) <= group.n - group.k:
            return 0.0
    return 1.0


@helper
def _ring(t: Tables, row: Words, index: int) -> None:
    """A member of the pool has ended its time, and has been taken out of its slot."""
    role, owner = t.pools[index].role, t.pools[index].owner
    if role == tb.RUNNING:
        kind = t.kinds[owner]
        if t.groups[kind.group].log_coverage < 0:
            add(row, kind.struck, 1)
            put(row, tb.STAGE, tb.COVERING)
        else:
            _fail_running(t, row, owner, 1)
    elif role == tb.WAITING:
        add(row, t.groups[owner].waiting, -1)
        _fail(t, row, t.groups[owner], t.groups[owner].spare_job, 1)
    elif role == tb.IN_HAND:
        _finish_repair(t, row, t.jobs[owner])
    elif role == tb.DELAY:
        _leave(t, row, t.crews[owner])
    elif role == tb.VACATION:
        put(row, t.crews[owner].activity, tb.FREED if t.crews[owner].repeat else IDLE)
    elif role == tb.SHOCK:
        _start(t, row, index, 1)
        _strike(t, row, t.shocks[owner])
    else:
        for word in range(1, len(row)):
            row[word] = t.start[word]


# Units


@helper
def _running(row: Words, group: Record) -> int:
    return group.units - get(row, group.failed) - get(row, group.waiting)


@helper
def _members(t: Tables, row: Words, pool: int) -> int:
    total = 0
    for s in range(t.pools[pool].first, t.pools[pool].last):
        total += get(row, t.slots[s].members)
    return total


@helper
def _load_factor(t: Tables, state: Words, group: Record) -> float:
    running = _running(state, group)
    if group.rule == tb.NO_LOAD or running == 0 or get(state, t.condition) == HALTED:
        return 1.0
    if group.rule == tb.TABLE:
        return t.numbers[group.table + running]
    if group.rule == tb.DEPENDENCE:
        return 1 / (group.parameter * (running - 1) + 1)
    filled = 0.0
    for k in range(group.first, group.last):
        filled += t.kinds[k].weight * _members(t, state, t.kinds[k].pool)
    return (group.weight / filled) ** group.parameter


@helper
def _fail(t: Tables, row: Words, group: Record, job: int, count: int) -> None:
    add(row, group.failed, count)
    if job < 0:
        return
    need = t.jobs[job]
    if need.crew >= 0:
        add(row, t.crews[need.crew].held, count)
        if need.line < 0:
            add(row, t.crews[need.crew].in_hand, count)
    if need.line < 0:
        _start(t, row, need.pool, count)
    else:
        _join(t, row, t.lines[need.line], job, count)


@helper
def _fail_running(t: Tables, row: Words, kind: int, count: int) -> None:
    """Contained failures. Several may come at once only where no spare is waiting."""
    group = t.groups[t.kinds[kind].group]
    _fail(t, row, group, t.kinds[kind].job, count)
    if get(row, group.waiting) and (not group.last_resort or _running(row, group) < group.k):
        put(row, tb.CALLING, kind + 1)


@helper
def _call_spare(t: Tables, w: Work, row: Words, weight: float) -> None:
    kind = t.kinds[get(row, tb.CALLING) - 1]
    group = t.groups[kind.group]
    waiting = get(row, group.waiting)
    for s in range(t.pools[group.spares].first, t.pools[group.spares].last):
        share = weight * (get(row, t.slots[s].members) / waiting)
        for starts in range(2):
            chance = group.switch if starts else 1 - group.switch
            if share * chance == 0:
                continue
            outcome = w.rows[fork(w, row)]
            add(outcome, t.slots[s].members, -1)
            add(outcome, group.waiting, -1)
            if starts:
                _start(t, outcome, kind.pool, 1)
            else:
                _fail(t, outcome, group, group.spare_job, 1)
            if starts or waiting == 1:
                put(outcome, tb.CALLING, 0)
            merge(w, share * chance)


@helper
def _finish_repair(t: Tables, row: Words, job: Record) -> None:
    if job.crew >= 0:
        add(row, t.crews[job.crew].held, -1)
        add(row, t.crews[job.crew].in_hand, -1)
    group = t.groups[job.group]
    running = _running(row, group)
    add(row, group.failed, -1)
    if group.last_resort:
        runs = running < group.k or get(row, group.waiting) == group.units - group.n
    else:
        runs = running < group.n
    if not runs:
        add(row, group.waiting, 1)
        _start(t, row, group.spares, 1)
        return
    kind, other = job.home, group.first
    while _members(t, row, t.kinds[kind].pool) == t.kinds[kind].places:
        kind, other = other, other + 1
    _start(t, row, t.kinds[kind].pool, 1)


# Shocks and coverage


@helper
def _strike(t: Tables, row: Words, shock: Record) -> None:
    if shock.only_intact:
        for g in range(len(t.groups)):
            if get(row, t.groups[g].failed):
                return
    if shock.lethal:
        _halt(t, row, shock.restore)
        return
    for s in range(shock.first, shock.last):
        add(row, t.splits[s].source, put(row, t.splits[s].miss, 0))
    put(row, tb.STAGE, tb.COVERING)


@helper
def _cover(t: Tables, w: Work, row: Words, weight: float) -> None:
    """Either the failures of all the struck units are contained, or the system halts."""
    outcome = w.rows[fork(w, row)]
    contained = 0.0  # the logarithm of its chance
    for k in range(len(t.kinds)):
        struck, group = get(row, t.kinds[k].struck), t.groups[t.kinds[k].group]
        if struck:
            contained += struck * group.log_coverage
            add(outcome, group.failed, struck)
    _halt(t, outcome, t.restore)
    merge(w, weight * -math.expm1(contained))
    put(w.rows[fork(w, row)], tb.STAGE, tb.FELLING)
    keep(w, weight * math.exp(contained))


@helper
def _fell(t: Tables, row: Words) -> None:
    """Fail the next struck unit. Until its turn a struck unit counts as running."""
    for k in range(len(t.kinds)):
        struck = get(row, t.kinds[k].struck)
        if struck:
            count = 1 if get(row, t.groups[t.kinds[k].group].waiting) else struck
            add(row, t.kinds[k].struck, -count)
            _fail_running(t, row, k, count)
            return
    put(row, tb.STAGE, tb.JUDGING)


# The system


@helper
def _judge(t: Tables, row: Words) -> None:
    holds = True
    for n in range(len(t.nodes)):
        node = t.nodes[n]
        if node.group >= 0:
            node.tally = t.groups[node.group].units - get(row, t.groups[node.group].failed)
        holds = node.tally >= node.k
        node.tally = 0
        if holds and node.parent >= 0:
            t.nodes[node.parent].tally += 1
    if not holds and t.on_failure == tb.HALT:
        _halt(t, row, t.restore)
        return
    put(row, t.condition, UP if holds else DOWN)
    put(row, tb.STAGE, tb.JUDGED)
    for c in range(len(t.crews)):
        _direct_crew(t, row, t.crews[c], holds)
        _take_in_hand(t, row, t.crews[c])


@helper
def _halt(t: Tables, row: Words, restore: int) -> None:
    for word in range(1, len(row)):
        row[word] &= t.frozen[word]
    put(row, t.condition, HALTED)
    put(row, tb.STAGE, tb.JUDGED)
    _start(t, row, restore, 1)


# Crews


@helper
def _crew_speed(t: Tables, row: Words, crew: Record) -> float:
    activity, held = get(row, crew.activity), get(row, crew.held)
    if activity == IDLE or held == 0:
        return 0.0
    if activity == WORKING:
        return t.numbers[crew.speeds + min(held, crew.speed_count) - 1]
    return t.numbers[crew.away_speeds + min(held, crew.away_count) - 1]


@helper
def _direct_crew(t: Tables, row: Words, crew: Record, up: bool) -> None:
    activity, held = get(row, crew.activity), get(row, crew.held)
    if activity == AWAY or (activity == WORKING and held > 0):
        return
    if held >= (crew.threshold if up else 1):
        put(row, crew.activity, WORKING)
        if crew.delay >= 0:
            for s in range(t.pools[crew.delay].first, t.pools[crew.delay].last):
                put(row, t.slots[s].members, 0)
    elif activity != IDLE and crew.vacation >= 0 and crew.delay < 0:
        _leave(t, row, crew)
    elif activity != IDLE:
        put(row, crew.activity, IDLE)
        _start(t, row, crew.delay, 1)


@helper
def _leave(t: Tables, row: Words, crew: Record) -> None:
    put(row, crew.activity, AWAY)
    _start(t, row, crew.vacation, 1)


@helper
def _join(t: Tables, row: Words, line: Record, job: int, count: int) -> None:
    if line.ordered:
        first = line.first + get(row, line.length)
        if first + count > line.last:
            put(row, tb.OVERFLOW, 1)
            return
        for place in range(first, first + count):
            add(row, t.places[place], job - line.job)
    add(row, line.length, count)


@helper
def _take_in_hand(t: Tables, row: Words, crew: Record) -> None:
    if crew.first == crew.last or _crew_speed(t, row, crew) == 0:
        return
    for index in range(crew.first, crew.last):
        line = t.lines[index]
        while get(row, line.length) and get(row, crew.in_hand) < crew.size:
            oldest, count = 0, min(get(row, line.length), crew.size - get(row, crew.in_hand))
            if line.ordered:
                count = 1
                for place in range(line.first + get(row, line.length) - 1, line.first - 1, -1):
                    oldest = put(row, t.places[place], oldest)
            add(row, line.length, -count)
            add(row, crew.in_hand, count)
            _start(t, row, t.jobs[line.job + oldest].pool, count)
