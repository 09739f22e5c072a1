"""Which experiment gives each row, and which rows the plan settles without one."""

import math
from collections.abc import Sequence

from ..model.measures import FIRST_FAILURE, Row, undefined
from ..model.plan import Plan
from .estimate import certain
from .fate import Fate, foresee, never_positive
from .first_failure import MAY_NEVER_FAIL, FirstFailure
from .long_run import long_run
from .options import Options
from .quantities import TOTALS, weights
from .sampler import Effort, Findings, Sampler
from .scales import outlier
from .transient import OF_FIRST_FAILURE, Transient

SHARES = ("outage_share", "downtime_share")


def choose_effort(options: Options) -> Effort:
    insistent = options.runs is not None or options.precision is not None
    usual, trial = (16e6, 20_000_000) if options.engine == "fast" else (1.2e5, 200_000)
    return Effort(usual, trial * (4 if insistent else 1), insistent)


def design(
    plan: Plan, rows: Sequence[Row], options: Options, effort: Effort
) -> tuple[Findings, list[Sampler]]:
    """What is known or refused at once, and the experiments for the rest."""
    closed = not options.processes
    fate, settled = foresee(plan, open_ended=not closed), Findings()
    absent = never_positive(plan, fate) if closed else set()
    for row in rows:
        if reason := _refusal(plan, fate, row, closed):
            settled.refused[row] = reason
        elif (value := _known(plan, fate, absent, row)) is not None:
            settled.values[row] = certain(value)
    rows = [row for row in rows if row not in settled.values and row not in settled.refused]
    if options.rare:
        from . import rare

        # It serves the rows that it can, and plain simulation takes the rest.
        special = rare.samplers(plan, rows, fate, effort)
        served = {row for sampler in special for row in sampler.rows}
        if special:
            settled.notes += rare.blind_spots(plan)
        rest = [row for row in rows if row not in served]
        return settled, [*special, *_plain(plan, rest, options, fate, effort)]
    return settled, _plain(plan, rows, options, fate, effort)


def _plain(
    plan: Plan, rows: Sequence[Row], options: Options, fate: Fate, effort: Effort
) -> list[Sampler]:
    closed = not options.processes
    timed, survival, first, late = [], [], [], []
    for row in rows:
        finite = row.time is not None and row.time < math.inf
        if row.measure in FIRST_FAILURE and not finite:
            first.append(row)
        elif not finite or row.measure == "busy_period_cdf":
            late.append(row)
        # The same runs serve both. They are kept apart where each decides how many it needs,
        # so that asking for one more measure leaves the others as they were.
        elif row.measure in OF_FIRST_FAILURE and (options.precision or not options.runs):
            survival.append(row)
        else:
            timed.append(row)
    samplers: list[Sampler] = [
        Transient(plan, tuple(each), effort, effort.trial, closed)
        for each in (timed, survival)
        if each
    ]
    if first:
        samplers.append(
            FirstFailure(
                tuple(first), effort, fate.failure == "certain", outlier(plan), options.rare
            )
        )
    samplers += [long_run(plan, tuple(late), fate, effort, options.processes)] if late else []
    return samplers


def _refusal(plan: Plan, fate: Fate, row: Row, closed: bool) -> str | None:
    if row.measure == "mttf" and fate.failure == "impossible":
        return "the system cannot fail, so its mean time to failure is infinite"
    if row.measure == "mttf" and fate.failure == "avoidable":
        return MAY_NEVER_FAIL
    if closed:
        return undefined(plan, row)
    from .process import hidden

    return undefined(plan, row) or hidden(plan, row)


def _known(plan: Plan, fate: Fate, absent: set[str], row: Row) -> float | None:
    """The row's value, if it follows from what can happen at all, whatever the rates."""
    never = fate.failure == "impossible"
    if row.measure in OF_FIRST_FAILURE:
        if never or (fate.failure == "certain" and row.time == math.inf):
            return float(never == (row.measure == "reliability"))
        return None
    if row.measure in ("mut", "mdt", *SHARES):
        if never:
            return math.inf if row.measure == "mut" else math.nan
        if row.measure in SHARES:
            return 1.0 if len(plan.causes) == 1 and fate.failure == "certain" else None
        return math.inf if row.measure == "mdt" and "up" not in fate.lasting else None
    if row.measure in ("mttf", "state", "busy_period", "busy_period_cdf"):
        return None

    total, forever = row.measure in TOTALS, row.time == math.inf
    if row.measure == "failures" and forever and fate.course == "recurrent":
        return 0.0 if never else math.inf if fate.failure == "certain" else None
    rate = 0.0
    for name, weight in weights(plan, row).items():
        name = "failures" if name.startswith("by ") else name
        other = {"up": "down", "down": "up"}.get(name)
        if name == "time" or other in absent or (forever and other and other not in fate.lasting):
            rate += weight
        elif name not in absent and not (forever and not total and name not in fate.lasting):
            return None
    if total and forever and not rate and not never and weights(plan, row):
        return None  # the rates cancel only in the end
    return rate * (row.time or 0.0) if total and rate else rate
