"""Crews: their queues, speeds and vacations."""

from .clocks import set_speed, start, stop
from .state import AWAY, IDLE, UP, WORKING, Crew, Job, Run
from .structs import inlined, inner

PRIORITY = 1 << 44  # above any count of arrivals


@inlined
def note(run: Run, crew: Crew) -> None:
    """Have the crew look at its work once the present event has been judged."""
    if not crew.noted:
        crew.noted = True
        run.noted[run.notes] = crew
        run.notes += 1


@inner
def reset_crew(run: Run, crew: Crew) -> None:
    crew.activity, crew.held, crew.in_hand, crew.arrivals = IDLE, 0, 0, 0
    crew.busy, crew.rests, crew.noted = False, True, False
    note(run, crew)


@inner
def hand_over(run: Run, crew: Crew, job: Job) -> None:
    order = job.priority * PRIORITY + crew.arrivals
    place = crew.held - crew.in_hand
    while place and order < crew.order[(place - 1) >> 1]:
        above = (place - 1) >> 1
        crew.order[place], crew.queue[place] = crew.order[above], crew.queue[above]
        place = above
    crew.order[place], crew.queue[place] = order, job
    crew.arrivals += 1
    crew.held += 1
    note(run, crew)


@inner
def _take(crew: Crew) -> Job:
    job = crew.queue[0]
    crew.in_hand += 1
    last = crew.held - crew.in_hand
    place, below = 0, 1
    while below < last:
        below += crew.order[below + 1] < crew.order[below]
        if crew.order[last] <= crew.order[below]:
            break
        crew.order[place], crew.queue[place] = crew.order[below], crew.queue[below]
        place, below = below, 2 * below + 1
    crew.order[place], crew.queue[place] = crew.order[last], crew.queue[last]
    return job


@inlined
def release(run: Run, crew: Crew) -> None:
    """One of the crew's repairs has ended."""
    crew.held -= 1
    crew.in_hand -= 1
    note(run, crew)


@inner
def leave(run: Run, crew: Crew) -> None:
    crew.activity, crew.rested = AWAY, run.events
    run.away += 1
    if crew.vacation:
        start(run, crew.vacation, 1)


@inner
def come_back(run: Run, crew: Crew) -> None:
    crew.activity, crew.rests = IDLE, crew.repeat
    run.away -= 1


@inner
def _choose_activity(run: Run, crew: Crew) -> None:
    if crew.activity == WORKING and crew.held == 0:
        crew.activity, crew.rests = IDLE, True
    if crew.activity != IDLE:
        return
    if crew.held >= crew.threshold or (crew.held > 0 and run.condition != UP):
        crew.activity = WORKING
        if crew.delay and crew.delay.live:
            stop(run, crew.delay, 0)
    elif crew.rests and crew.delay:
        crew.rested = run.events
        start(run, crew.delay, 1)
    elif crew.rests and crew.takes_vacations:
        leave(run, crew)
    crew.rests = False


@inner
def review_crews(run: Run) -> None:
    """The crews that were noted start, stop or leave, and then take units in hand."""
    for index in range(run.notes):
        crew = run.noted[index]
        crew.noted = False
        _choose_activity(run, crew)
        speed = 0.0
        if crew.held and crew.activity != IDLE:
            speeds = crew.speeds if crew.activity == WORKING else crew.away_speeds
            speed = speeds[min(crew.held, len(speeds)) - 1]
        if crew.pace:
            set_speed(run, crew.pace, speed)
        while speed > 0 and crew.in_hand < min(crew.held, crew.size):
            start(run, _take(crew).timer, 1)
        run.busy += (speed > 0) - crew.busy
        crew.busy = speed > 0
    run.notes = 0
