"""How many runs an experiment needs. It goes by the sums alone, and never by a clock."""

import math

from .estimate import Estimate
from .options import MOST_RUNS, Options
from .sampler import Effort, Sampler, Sums

RUN_EVENTS = 6  # starting and tallying a run takes about as long as this many events
ENOUGH_OUTAGES = 30_000  # a count with an error of 0.6%, which shows a rate that is 3% off
MOST_USUAL_RUNS = 2**20
FEWEST_PRECISE_RUNS = 512  # a first few that happen to agree must not end the job
SMALL_STATE = 0.01  # a precision is not for a state that is rarer than this and was not named

# Amounts of work, in usual efforts.
LEAST = 1 / 8  # however many outages were seen
PATIENCE = 4  # for a row that has shown no event
RARE_LIMIT = 64  # for a row that a usual effort leaves wider than RARE_WIDTH
LIMIT = 1e6  # for any row: weeks of one core
RARE_WIDTH = 0.1


def runs_wanted(sampler: Sampler, sums: Sums, options: Options, effort: Effort) -> int:
    """How many runs now seem to be needed in all."""
    done = float(sums["runs"].sum())
    usual = effort.usual / (sums["events"].sum() / done + RUN_EVENTS)
    if options.precision is None:
        outages = sums["outages"].sum() if "outages" in sums else 0
        enough = done * ENOUGH_OUTAGES / outages if outages else math.inf
        wanted = min(max(enough, LEAST * usual), usual, MOST_USUAL_RUNS)
        # A power of two, so that like models get the same runs and can be paired.
        return options.runs or 2 ** round(math.log2(max(wanted, 1)))
    named = set(sampler.rows)
    goals = [
        _goal(estimate, options.precision, usual, options.runs)
        for row, estimate in sampler.estimate(sums).values.items()
        if row in named or estimate.value >= SMALL_STATE
    ]
    wanted = max([min(usual, FEWEST_PRECISE_RUNS), *goals])
    return math.ceil(min(wanted, options.runs or MOST_RUNS))


def runs_for(estimate: Estimate, precision: float) -> float:
    """About how many runs would give this precision; inf if there is no telling."""
    ratio = estimate.relative_half_width / precision
    return estimate.runs * ratio * ratio


def _goal(estimate: Estimate, precision: float, usual: float, cap: int | None) -> float:
    """The runs to aim at for one row, or 0 if it has the precision."""
    if estimate.relative_half_width <= precision:
        return 0  # also an availability with no outage seen, whose bound is near enough
    needed, step = 1.1 * runs_for(estimate, precision), 4 * estimate.runs
    rare = runs_for(estimate, RARE_WIDTH) > usual
    if not cap and not needed <= (RARE_LIMIT if rare else LIMIT) * usual:
        return min(step, PATIENCE * usual)
    return needed if estimate.conclusive else min(needed, step)
