"""The three experiments made of sweeps: missions, regenerative cycles, and windows."""

import math
import threading
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...model.laws import Array, Discrete, Exponential
from ...model.measures import Row
from ...model.plan import DiagramPlan, Plan
from ..estimate import Estimate, reciprocal
from ..intervals import ratios
from ..kernel.layout import lay_out
from ..kernel.play import stuck
from ..kernel.structs import Image
from ..sampler import TRIAL_RUNS, Bench, Edges, Effort, Exhausted, Findings, Sampler, Stopped, Sums
from ..scales import memory, pace
from .guide import Course, build_sweep, recoveries, typical
from .state import (
    ALIVE,
    COLUMNS,
    DOWN,
    DOWNTIME,
    EXHAUSTED,
    FAILURES,
    FIRST_FAILURES,
    HAZARD,
    LIFETIME,
    STUCK,
    UPTIME,
)
from .sweep import play
from .weighing import LEAST_ESS, Formula, complement, linearised, weigh, weigh_formula

OF_SURVIVAL = ("unreliability", "reliability", "mttf")
AT_A_TIME = ("unavailability", "availability", "failure_frequency")
SO_FAR = ("failures", "uptime", "mean_availability")

WARM_UP, DECAY_WARM_UP = 10, 40  # in units of the plan's memory
DRIFT = 1e-4  # the p-value below which a rate is taken to be still moving
CYCLE_EVENTS = 8  # roughly the least in a trunk, which is a whole number of cycles
MOST_CYCLE_EVENTS = 1 << 16
# Costly sweeps are counted as cheaper, so that the default effort is enough to be conclusive.
USUAL_SWEEPS, MOST_EFFORTS = 256, 16
MOST_CELLS = 1 << 16  # in the tallies that compiled code returns at once


@lru_cache(maxsize=32)
def _images(plan: Plan, course: Course) -> tuple[Image, Image, int]:
    """Of the run and of the sweep, and the words that the snapshots need."""
    run = lay_out(plan, hazards=True)
    sweep = build_sweep(plan, course, 8 * run.changing)
    return run, Image(sweep), run.changing * (1 + 2 * len(sweep.children))


@dataclass(frozen=True)
class _Sweeps(Sampler):
    """Its runs are sweeps. Its rows are all of the first failure, or none is."""

    plan: Plan
    rows: tuple[Row, ...]
    effort: Effort

    @property
    @abstractmethod
    def course(self) -> Course: ...

    @abstractmethod
    def _estimate_row(self, sums: Sums, row: Row) -> Estimate: ...

    @property
    def _until_failure(self) -> bool:
        return self.rows[0].measure in OF_SURVIVAL

    def _accumulate(self, tallies: Array) -> None:
        """Turn the tallies of each sweep into what the rows are estimated from."""

    def tally(self, bench: Bench, edges: Edges, stop: threading.Event) -> Sums:
        course, done, end = self.course, int(edges[0]), int(edges[-1])
        shape = len(edges) - 1, len(course.marks), COLUMNS
        sums = {
            "tallies": np.zeros(shape),
            "squares": np.zeros(shape),
            "events": np.zeros(shape[0]),
        }
        if done >= TRIAL_RUNS:  # the trial runs ended, so a long one now is only bad luck
            course = replace(course, most_events=64 * course.most_events)
        run_image, sweep_image, words = _images(self.plan, course)
        run, sweep, snapshots = run_image.load(), sweep_image.load(), np.empty(words, np.uint64)
        cells = shape[1] * COLUMNS + 1
        out = np.empty((MOST_CELLS // cells + 1, cells))
        while done < end:
            count, ending, reached = play(
                run, sweep, snapshots, bench.seed, done, out[: end - done]
            )
            if stop.is_set():
                raise Stopped
            if ending == STUCK:
                raise stuck(reached)
            if ending == EXHAUSTED:
                raise Exhausted(reached)
            tallies = out[:count, :-1].reshape(count, *shape[1:])
            self._accumulate(tallies)
            slices = np.searchsorted(edges, np.arange(done, done + count), "right") - 1
            work = out[:count, -1]
            work = np.clip(self.effort.usual / USUAL_SWEEPS, work / MOST_EFFORTS, work)
            for name, values in zip(sums, (tallies, tallies**2, work), strict=True):
                np.add.at(sums[name], slices, values)
            done += count
        return sums

    def estimate(self, sums: Sums) -> Findings:
        found = Findings({row: self._estimate_row(sums, row) for row in self.rows})
        if few := [row for row, each in found.values.items() if 0 < (each.ess or 0) < LEAST_ESS]:
            found.notes.append(
                f"A few runs carry the estimate of {few[0]}, which may be far off: its effective "
                f"sample size is {found.values[few[0]].ess:.0f}, and {LEAST_ESS} are needed."
            )
        return found


@dataclass(frozen=True)
class Mission(_Sweeps):
    """Sweeps up to the last of some times. Each estimate is a plain mean, and so has no bias."""

    @cached_property
    def course(self) -> Course:
        marks = tuple(sorted({row.time or 0.0 for row in self.rows}))
        course = Course(marks, self._until_failure, self.effort.trial)
        if self.rows[0].measure not in AT_A_TIME:
            return course
        outage = min([marks[-1], *recoveries(self.plan, outages=True)])
        probes = any(row.measure == "failure_frequency" for row in self.rows)
        return replace(course, probes=probes, focus=max(outage, 1e-9 * marks[-1]))

    def _accumulate(self, tallies: Array) -> None:
        tallies[:, :, :DOWN] = tallies[:, :, :DOWN].cumsum(axis=1)

    def _estimate_row(self, sums: Sums, row: Row) -> Estimate:
        time = row.time or 0.0
        mark = self._marks[time]

        def mean(column: int, most: float, unit: float = 1.0) -> Estimate:
            return weigh(sums, sums["tallies"][:, mark, column] / unit, (mark, column), most)

        match row.measure:
            case "unreliability" | "reliability":
                return _survival(row, mean(FIRST_FAILURES, 1.0), _survivors(sums, mark))
            case "unavailability":
                return mean(DOWN, 1.0)
            case "availability":
                return complement(mean(DOWN, 1.0))
            case "uptime":
                return complement(mean(DOWNTIME, time), time)
            case "mean_availability":
                return complement(mean(DOWNTIME, 1.0, time))
        return mean(FAILURES if row.measure == "failures" else HAZARD, math.inf)

    @cached_property
    def _marks(self) -> dict[float, int]:
        return {time: index for index, time in enumerate(self.course.marks)}

    def retry(self, reached: float | None) -> tuple[None, str]:
        return None, (
            f"a run had got only to time {reached:.3g} after {self.effort.trial:,} events. "
            "Ask for an earlier time"
        )


def _survivors(sums: Sums, mark: int) -> Estimate:
    """A share of the trunks, so even a count of 0 bounds it."""
    runs, alive = sums["runs"], sums["tallies"][:, mark, ALIVE]
    return replace(ratios(alive, runs, runs, most=1, jump=1, reach=1)[0], ess=float(runs.sum()))


def _survival(row: Row, failed: Estimate, alive: Estimate) -> Estimate:
    """Where failure is not rare at all, the trunks that outlast it tell more than the branches."""
    if alive.value < 0.5:
        return alive if row.measure == "reliability" else complement(alive)
    return complement(failed) if row.measure == "reliability" else failed


def _per_time(column: int, span: int = -1) -> Formula:
    return lambda mean: mean[span, column] / (mean[span, UPTIME] + mean[span, DOWNTIME])


def _quotient(above: int, below: int, span: int = -1) -> Formula:
    return lambda mean: mean[span, above] / mean[span, below]


def _long_run(sums: Sums, measure: str) -> Estimate:
    """From the last span of the sweeps, which stands for the long run."""
    match measure:
        case "unavailability":
            return weigh_formula(sums, _per_time(DOWNTIME), (-1, DOWNTIME), 1.0)
        case "availability" | "mean_availability":
            return complement(_long_run(sums, "unavailability"))
        case "failure_frequency":
            return weigh_formula(sums, _per_time(FAILURES), (-1, FAILURES))
        case "mdt":
            return weigh_formula(sums, _quotient(DOWNTIME, FAILURES), (-1, DOWNTIME))
        case "mut":
            return reciprocal(weigh_formula(sums, _quotient(FAILURES, UPTIME), (-1, FAILURES)))
    rate = _quotient(FIRST_FAILURES, LIFETIME)
    return reciprocal(weigh_formula(sums, rate, (-1, FIRST_FAILURES)))


@dataclass(frozen=True)
class Cycles(_Sweeps):
    """Trunks that end with all as at time 0. A ratio of their sums needs no warm-up."""

    warm_up: float  # of the windows that take over if a trunk does not renew

    @cached_property
    def course(self) -> Course:
        # A trunk must be long enough to have its share of the slowest repairs.
        slowest = max(recoveries(self.plan, outages=False), default=0.0)
        renewal = max(CYCLE_EVENTS / pace(self.plan), 4 * slowest)
        if not isinstance(self.plan, DiagramPlan) and any(c.threshold > 1 for c in self.plan.crews):
            renewal = max(renewal, memory(self.plan, decays=False))
        events = min(MOST_CYCLE_EVENTS + 64 * renewal * pace(self.plan), self.effort.trial)
        return Course((math.inf,), self._until_failure, int(events), renewal)

    def _estimate_row(self, sums: Sums, row: Row) -> Estimate:
        return _long_run(sums, row.measure)

    def retry(self, reached: float | None) -> tuple[Sampler | None, str]:
        if reached == math.inf:
            return None, "a run came to rest for good, so the system has no cycle to go by"
        return Windows(self.plan, self.rows, self.effort, self.warm_up), ""


@dataclass(frozen=True)
class Windows(_Sweeps):
    """Sweeps that outlast the memory of the start. The rates at their end go on for ever."""

    warm_up: float

    @cached_property
    def course(self) -> Course:
        marks = self.warm_up / 2, self.warm_up, 4 * self.warm_up
        return Course(marks, self._until_failure, self.effort.trial // 16)

    def _estimate_row(self, sums: Sums, row: Row) -> Estimate:
        time, rest = row.time or math.inf, (row.time or math.inf) - 4 * self.warm_up
        if self._until_failure:
            return self._estimate_survival(sums, row, rest)
        if row.measure not in SO_FAR or time == math.inf:
            return _long_run(sums, row.measure)

        def total(column: int, most: float, unit: float = 1.0) -> Estimate:
            def formula(mean: Any) -> Any:
                return (mean[:, column].sum(axis=0) + rest * _per_time(column)(mean)) / unit

            return weigh_formula(sums, formula, (-1, column), most)

        if row.measure == "failures":
            return total(FAILURES, math.inf)
        whole = time if row.measure == "uptime" else 1.0
        return complement(total(DOWNTIME, whole, time / whole), whole)

    def _estimate_survival(self, sums: Sums, row: Row, rest: float) -> Estimate:
        """Those that are still up at the end fail from then on at the last span's rate."""
        survivors = sums["tallies"][:, -1, ALIVE].sum() / sums["runs"].sum()
        carrier = (-1, FIRST_FAILURES) if survivors > 0.1 else (0, LIFETIME)
        rate = _quotient(FIRST_FAILURES, LIFETIME) if survivors else lambda mean: 1.0

        def per_life(mean: Any) -> Any:
            return rate(mean) / (rate(mean) * mean[:, LIFETIME].sum(axis=0) + mean[-1, ALIVE])

        def failed(mean: Any) -> Any:
            later = -mean[-1, ALIVE] * np.expm1(-rate(mean) * rest)
            return mean[:, FIRST_FAILURES].sum(axis=0) + later

        def alive(mean: Any) -> Any:
            return mean[-1, ALIVE] * np.exp(-rate(mean) * rest)

        if row.measure == "mttf":
            return reciprocal(weigh_formula(sums, per_life, carrier))
        left = weigh_formula(sums, alive, carrier, _survivors(sums, -1).high)
        return _survival(row, weigh_formula(sums, failed, carrier, 1.0), left)

    def adequate(self, sums: Sums) -> bool:
        """The second half of the warm-up already has the rates of the window."""
        pairs = [(FAILURES, UPTIME), (DOWNTIME, UPTIME)]
        for pair in [(FIRST_FAILURES, LIFETIME)] if self._until_failure else pairs:
            early, late = _quotient(*pair, 1), _quotient(*pair, 2)
            change = linearised(sums, lambda mean: early(mean) - late(mean))  # noqa: B023
            if change is not None:
                drift = ratios(change, sums["runs"], sums["runs"], least=-math.inf)[0]
                if drift.p_value(0.0) < DRIFT:
                    return False
        return True

    def estimate(self, sums: Sums) -> Findings:
        if not self.adequate(sums):  # only a job that was stopped can end so
            reason = "the job was stopped before the warm-up was long enough"
            return Findings(refused=dict.fromkeys(self.rows, reason))
        return super().estimate(sums)

    def retry(self, reached: float | None) -> tuple[Sampler | None, str]:
        if reached is None and self.warm_up < 1e100:
            longer = replace(self, warm_up=4 * self.warm_up)
            kept = tuple(row for row in self.rows if (row.time or math.inf) >= 4 * longer.warm_up)
            reason = "its rates are still changing when the runs end. Ask for an earlier time"
            return replace(longer, rows=kept) if kept else None, reason
        return None, (
            f"the system does not forget its start within {self.course.most_events:,} events of "
            "one run, so it has no steady rate of failure to go by. Ask for an earlier time"
        )


def warm_up(plan: Plan, decays: bool) -> float:
    time = (DECAY_WARM_UP if decays else WARM_UP) * memory(plan, decays)
    if isinstance(plan, DiagramPlan):
        return time
    # Units with lives much alike stay in step for long, and very uneven lives have long tails.
    lives = {mode.law for group in plan.groups for kind in group.kinds for mode in kind.modes}
    spreads = [
        law.variance / typical(law) ** 2 for law in lives if not isinstance(law, Exponential)
    ]
    time *= min(max([1, *(max(0.05 / (each + 1e-9), each / 4) for each in spreads)]), 100)
    intervals = [shock.interval for shock in plan.shocks]
    period = 2 * max((law.mean for law in intervals if isinstance(law, Discrete)), default=0.0)
    return period * math.ceil(time / period) if period else time
