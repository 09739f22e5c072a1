"""The rows of docs/measures.md, from a Markov chain."""

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import sparse

from ...model.measures import FIRST_FAILURE, PROBABILITIES, Row
from ...model.plan import SystemPlan
from ...model.progress import Progress
from ..chain import Chain
from . import rewards
from .course import Process
from .generator import Array, Generator, Mask
from .longrun import Limit, find_limit
from .transient import evolve
from .wide import Wide

Number = Fraction | float  # a Fraction may lie beyond the range of floats


class _Unsolved(Exception):
    """Why one row has no value."""


class Measures:
    """Works out rows, sharing what they have in common."""

    def __init__(self, chain: Chain, progress: Progress) -> None:
        self._chain, self._progress = chain, progress
        self._generator = Generator(chain.rates.tocsc(), np.zeros(chain.size))
        self.values: dict[Row, float] = {}
        self.unsolved: dict[Row, str] = {}
        self.notes: list[str] = []

    def find(self, rows: Sequence[Row]) -> None:
        stays: dict[str | None, list[Row]] = defaultdict(list)
        timed, lasting = [], []
        for row in rows:
            if row.measure in FIRST_FAILURE or row.measure == "busy_period_cdf":
                stays[row.subject].append(row)
            elif row.time in (None, math.inf):
                lasting.append(row)
            else:
                timed.append(row)
        if timed:
            self._over_time(timed)
        for row in lasting:
            try:
                self._record(row, self._in_the_limit(row))
            except _Unsolved as reason:
                self.unsolved[row] = str(reason)
        for crew, own in stays.items():
            if crew is None:
                self._stay(own, self._chain.up, self._chain.initial)
            else:
                self._busy_periods(own, self._working(crew))

    def _record(self, row: Row, value: Number) -> None:
        try:
            number = float(value)
        except OverflowError:
            assert isinstance(value, Fraction)
            number = math.inf if value > 0 else -math.inf
            power = abs(value.numerator).bit_length() - value.denominator.bit_length()
            digits = math.log10(abs(value) / 2**power) + power * math.log10(2)
            self.notes.append(
                f"{row} is finite, about {10 ** (digits % 1):.3g}e+{int(digits)} in size. "
                "That is too large for a floating-point number, so it is given as infinite."
            )
        self.values[row] = (
            min(number, 1.0) if row.measure in PROBABILITIES and number > 1 else number
        )

    def _record_timed(self, row: Row, value: float, process: Process) -> None:
        if not math.isnan(value):
            self._record(row, value)
            return
        self.unsolved[row] = (
            f"it would take too long: the chain has {process.generator.size:,} states, rates up "
            f"to {process.generator.outflow.max():.3g}, and has not settled within the work limit. "
            "Ask for an earlier time or for inf, or simulate"
        )

    def _over_time(self, rows: list[Row]) -> None:
        sums = [list(rewards.terms(self._chain, row)) for row in rows]
        needed = list(dict.fromkeys(reward for terms in sums for _, reward in terms))
        needed = needed or [("fixed", None)]
        column = {reward: i for i, reward in enumerate(needed)}
        process = Process(self._generator, self._chain.initial, rewards.matrix(self._chain, needed))
        times, moments = np.unique([row.time for row in rows], return_inverse=True)
        course = evolve(process, times, self._progress)
        for row, terms, moment in zip(rows, sums, moments, strict=True):
            found = course.integrals if row.measure in rewards.INTEGRALS else course.values
            value = math.fsum(price * found[moment, column[reward]] for price, reward in terms)
            if row.measure == "mean_availability":
                value = value / row.time if row.time else 1.0
            self._record_timed(row, value, process)

    def _stay(self, rows: list[Row], inside: Mask, start: Array) -> None:
        """Rows about the time until the chain first leaves these states."""
        generator, start = self._generator.within(inside), start[inside]
        ones = np.ones(generator.size)
        if timed := [row for row in rows if row.time not in (None, math.inf)]:
            wanted = sorted({row.measure == "reliability" for row in timed})
            earned = np.column_stack([ones if stays else generator.leak for stays in wanted])
            process = Process(generator, start, sparse.csr_array(earned))
            times, moments = np.unique([row.time for row in timed], return_inverse=True)
            values, integrals = evolve(process, times, self._progress)
            for row, moment in zip(timed, moments, strict=True):
                value = values[moment, -1] if row.measure == "reliability" else integrals[moment, 0]
                self._record_timed(row, value, process)
        if lasting := [row for row in rows if row.time in (None, math.inf)]:
            limit = find_limit(generator, start, self._progress)
            may_stay = limit.recurrent.any()
            for row in lasting:
                if row.measure == "mttf":
                    self._record(row, math.inf if may_stay else limit.passing.dot(ones))
                elif row.measure == "reliability":
                    self._record(row, limit.final.dot(ones))
                else:
                    self._record(row, limit.passing.dot(generator.leak) if may_stay else 1.0)

    def _busy_periods(self, rows: list[Row], working: Mask) -> None:
        beginning = self._entry_rates(working) > 0
        limit = self._limit
        weights = limit.final if (beginning & limit.recurrent).any() else limit.passing
        entries = (weights.scaled(beginning)[0] @ self._generator.rates) * working
        if entries.any():
            self._stay(rows, working, entries / entries.sum())
        else:
            self.values.update(dict.fromkeys(rows, math.nan))

    def _working(self, crew: str | None) -> Mask:
        assert isinstance(self._chain.plan, SystemPlan) and crew is not None
        return self._chain.working([each.name for each in self._chain.plan.crews].index(crew))

    def _entry_rates(self, inside: Mask) -> Array:
        return (self._generator.rates @ inside.astype(float)) * ~inside

    @cached_property
    def _limit(self) -> Limit:
        return find_limit(self._generator, self._chain.initial, self._progress)

    def _in_the_limit(self, row: Row) -> Number:
        chain = self._chain
        match row.measure:
            case "state":
                return self._by_label.get(row.subject, 0.0)
            case "mut":
                return self._ratio(chain.up.astype(float), chain.failure_rates)
            case "mdt":
                return self._ratio((~chain.up).astype(float), chain.failure_rates)
            case "outage_share":
                own = rewards.by_state(chain, ("failure_frequency", row.subject))
                return self._ratio(own, chain.failure_rates)
            case "downtime_share":
                total = sum(self._down_times.values())
                self._check_resolved(total, (~chain.up).astype(float))
                return self._down_times[row.subject] / total if total else math.nan
            case "busy_period":
                working = self._working(row.subject)
                return self._ratio(working.astype(float), self._entry_rates(working))
        reward = np.zeros(chain.size)
        for price, term in rewards.terms(chain, row):
            reward += price * rewards.by_state(chain, term)
        if row.measure in rewards.INTEGRALS and row.measure != "mean_availability":
            return self._total(reward)
        return self._limit.final.dot(reward)

    def _recurs(self, reward: Array) -> bool:
        return bool(reward[self._limit.recurrent].any())

    def _total(self, reward: Array) -> Number:
        if not self._recurs(reward):
            return self._limit.passing.dot(reward)
        rate = self._limit.final.dot(reward)
        if (reward < 0).any() and abs(rate) * 10**10 <= self._limit.final.dot(abs(reward)):
            raise _Unsolved(
                "costs and revenue balance too closely in the long run to tell the total"
            )
        return -math.inf if rate < 0 else math.inf

    def _ratio(self, reward: Array, events: Array) -> Number:
        """The limit of the reward earned per event."""
        if self._recurs(events):
            frequency = self._limit.final.dot(events)
            self._check_resolved(frequency, events)
            return self._limit.final.dot(reward) / frequency
        total, count = self._total(reward), self._limit.passing.dot(events)
        if count and total != math.inf:
            return total / count
        return math.inf if total else math.nan

    def _check_resolved(self, divisor: Number, reward: Array) -> None:
        """Iteration gives the very smallest probabilities as 0, which is no use in a ratio."""
        limit = self._limit
        lost = limit.recurrent & (reward > 0) & (limit.final.mantissa == 0)
        if lost.any() and divisor <= 1e-240 * reward.max():
            raise _Unsolved("it is a ratio of probabilities too small to find in a chain this wide")

    @cached_property
    def _by_label(self) -> dict[str | None, float]:
        labels, index = self._chain.labels
        chances = np.bincount(index, self._limit.probability, len(labels))
        return dict(zip(labels, chances.tolist(), strict=True))

    @cached_property
    def _down_times(self) -> dict[str | None, Fraction]:
        """By cause: the long-run fraction of time down or, if that is 0 for all, the total time."""
        chain, limit, down = self._chain, self._limit, ~self._chain.up
        if not down.any():
            return dict.fromkeys(chain.plan.causes, Fraction(0))
        outage = self._generator.within(down)

        def time_down(weights: Wide, cause: int, for_ever: bool) -> Fraction:
            own = chain.passages.cause == cause
            flows, power = weights[chain.passages.source].scaled(own)
            entries = np.bincount(chain.passages.target, flows * chain.passages.weight, chain.size)
            if not entries.any():
                return Fraction(0)
            course = find_limit(outage, entries[down] / entries.sum(), self._progress)
            each = (course.final if for_ever else course.passing).dot(np.ones(outage.size))
            return each * Fraction(entries.sum()) * Fraction(2) ** power

        causes = enumerate(chain.plan.causes)
        if not (down & limit.recurrent).any():
            return {name: time_down(limit.passing, i, False) for i, name in causes}
        return {
            name: time_down(limit.final, i, False) + time_down(limit.passing, i, True)
            for i, name in causes
        }
