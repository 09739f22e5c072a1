"""The rows of docs/measures.md, from a system of independent units."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...model.errors import RefusedError
from ...model.laws import Array
from ...model.measures import Row
from ..markov.rewards import INTEGRALS
from .labels import Labels
from .system import CAUSES, DOWN, LEVELS, MARGIN, UP, History, System
from .units import Chances

_SAME = {"reliability": "availability", "unreliability": "unavailability", "mttf": "availability"}
SMALLEST = 1e-280  # a divisor below this may have lost digits to underflow


def weights(system: System, row: Row) -> tuple[float, Array]:
    """The row's point measure as a constant and a weight on each column of a reading."""
    plan, measure = system.plan, (INTEGRALS | _SAME).get(row.measure, row.measure)
    prices = vars(plan.prices) if measure == "cost_rate" else {measure: 1.0}
    causes = [row.subject in (None, cause) for cause in plan.causes]
    found = [prices.get(name, 0.0) for name in LEVELS]
    found += [prices.get("failure_frequency", 0.0) * own for own in causes]
    sign = -1.0 if row.measure == "profit" else 1.0
    return sign * prices.get("fixed", 0.0), sign * np.array(found)


def _weigh(constant: float, weight: Array, reading: Array) -> float:
    return constant + float(weight[weight != 0] @ reading[weight != 0])


class Measures:
    """Works out rows at one tolerance. One that has no value raises RefusedError."""

    def __init__(
        self,
        system: System,
        labels: Labels,
        rows: Sequence[Row],
        tolerance: float,
        report: Callable[[float], None],
    ) -> None:
        self._system, self._tolerance, self._report = system, tolerance, report
        self._labels = labels
        self._timed = [row for row in rows if row.time not in (None, math.inf)]
        self._times = np.unique([row.time for row in self._timed])

    def value(self, row: Row) -> float:
        if row.measure == "state":
            return self._state(row)
        if row.time in (None, math.inf):
            return self._in_the_limit(row)
        constant, weight = weights(self._system, row)
        assert row.time is not None
        moment = np.searchsorted(self._times, row.time)
        if row.measure not in INTEGRALS:
            return _weigh(constant, weight, self._history.points[:, moment])
        total = _weigh(constant * row.time, weight, self._totals[:, moment])
        if row.measure == "mean_availability":
            return total / row.time if row.time else float(self._history.points[UP, moment])
        return total

    @cached_property
    def _history(self) -> History:
        return History(self._system, self._times, self._tolerance, self._report)

    @cached_property
    def _totals(self) -> Array:
        kinds = {Row(r.measure, 0, r.subject) for r in self._timed if r.measure in INTEGRALS}
        used = sum(abs(weights(self._system, row)[1]) for row in kinds)
        return self._history.totals(np.flatnonzero(used).tolist())

    @cached_property
    def _settled(self) -> list[Chances]:
        return self._system.long_run(self._tolerance)

    @cached_property
    def _limit(self) -> Array:
        return self._system.read(self._settled)[:, 0]

    @cached_property
    def _recurs(self) -> NDArray[np.bool_]:
        """By column, whether its limit is above 0, even if too small for a float."""
        system = self._system
        best = system.read_state(lambda s: bool(s.life.modes and not s.repair))
        worst = system.read_state(
            lambda s: bool(s.life.modes and not (s.repair and s.repair.outcome(0)[0] == 0))
        )
        recurs = self._limit > 0
        recurs[[UP, MARGIN]] |= best[[UP, MARGIN]] > 0
        recurs[DOWN] |= worst[DOWN] > 0
        return recurs

    def _fails_for_ever(self) -> bool:
        return bool(self._recurs[CAUSES].any() or (self._recurs[UP] and self._recurs[DOWN]))

    @cached_property
    def _passing(self) -> History:
        return History(self._system, np.array([self._system.end]), self._tolerance, self._report)

    @cached_property
    def _passing_levels(self) -> Array:
        return self._passing.totals(range(len(LEVELS)))[:, 0]

    @cached_property
    def _passing_failures(self) -> Array:
        return self._passing.totals(range(len(LEVELS), len(self._limit)))[:, 0]

    def _total(self, constant: float, weight: Array) -> float:
        """The integral over all time."""
        recurs = self._recurs.copy()
        if weight[CAUSES].any() and self._fails_for_ever() and not recurs[CAUSES].any():
            recurs[CAUSES] = True
            if not weight[CAUSES].all():
                raise RefusedError("the long-run failure frequency is too small to split by cause")
        if recurs[UP] != recurs[DOWN]:  # the one that lasts is 1 less the one that passes
            lasting, passing = (UP, DOWN) if recurs[UP] else (DOWN, UP)
            if constant + weight[lasting] == 0:
                constant, weight = 0.0, weight.copy()
                weight[passing], weight[lasting] = weight[passing] - weight[lasting], 0.0
        if constant or weight[recurs].any():
            if constant >= 0 and (weight[recurs] >= 0).all():
                return math.inf
            rate = _weigh(constant, weight, self._limit)
            if abs(rate) <= 1e-8 * _weigh(abs(constant), abs(weight), self._limit):
                raise RefusedError(
                    "costs and revenue balance too closely in the long run to tell the total"
                )
            return math.copysign(math.inf, rate)
        total = 0.0
        if weight[: len(LEVELS)].any():
            total += _weigh(0.0, weight, self._passing_levels)
        if weight[CAUSES].any():
            total += float(weight[CAUSES] @ self._passing_failures[CAUSES])
        return total

    def _in_the_limit(self, row: Row) -> float:
        if row.measure != "failed_units":
            self._check_mixing()
        if row.measure == "busy_period":
            return self._busy_period(str(row.subject))
        if row.measure == "downtime_share":
            return self._downtime_share(row)
        earned = {"mut": "availability", "mdt": "unavailability", "outage_share": "failures"}
        if row.measure in earned:
            weight = weights(self._system, Row(earned[row.measure], subject=row.subject))[1]
            return self._per_failure(weight)
        constant, weight = weights(self._system, row)
        if row.measure == "mttf" or (row.measure in INTEGRALS.keys() - {"mean_availability"}):
            return self._total(constant, weight)
        return _weigh(constant, weight, self._limit)

    def _check_mixing(self) -> None:
        stocks = (s for s in self._system.stocks if s.repair and s.repair.is_discrete)
        if sum(stock.count for stock in stocks if stock.life.is_discrete) > 1:
            raise RefusedError(
                "units whose lives and repairs are all fixed or empirical keep in step for ever, "
                "so the long run does not follow from their means. Ask for a finite time"
            )

    def _per_failure(self, weight: Array) -> float:
        if self._fails_for_ever():
            frequency = self._limit[CAUSES].sum()
            if frequency < SMALLEST:
                raise RefusedError("it is a ratio of chances too small for floating-point numbers")
            return _weigh(0.0, weight, self._limit) / float(frequency)
        total = self._total(0.0, weight)
        if total == math.inf:
            return total
        count = float(self._passing_failures[CAUSES].sum())
        return total / count if count else math.inf if total else math.nan

    def _downtime_share(self, row: Row) -> float:
        stocks = self._system.stocks
        causes = {cause for stock in stocks for cause in stock.causes}
        alike = len(causes) == 1 or sum(stock.count for stock in stocks) == 1
        if any(stock.repair for stock in stocks) and not (alike and self._recurs[DOWN]):
            raise RefusedError("how long an outage lasts by its cause depends on the units' ages")
        return self._in_the_limit(Row("outage_share", None, row.subject))

    def _busy_period(self, name: str) -> float:
        crew = [each.name for each in self._system.plan.crews].index(name)
        pairs = zip(self._system.stocks, self._settled, strict=True)
        own = [(stock.count, unit) for stock, unit in pairs if stock.crew == crew]
        if not own:
            return math.nan
        # The odds that it is busy, over the rate at which it is called while idle.
        exponent = sum(count * math.log1p(u.down[0] / u.up[0]) for count, u in own)
        if exponent > 700:
            raise RefusedError("it is too large for a floating-point number")
        return math.expm1(exponent) / float(sum(n * u.rates.sum() / u.up[0] for n, u in own))

    def _state(self, row: Row) -> float:
        failed = self._labels.failed(str(row.subject))
        if failed is None:
            return 0.0
        if row.time == math.inf:
            self._check_mixing()
            tallies, moment = self._final_tallies, 0
        else:
            tallies, moment = self._tallies, int(np.searchsorted(self._times, row.time or 0.0))
        return math.prod(float(t[count, moment]) for t, count in zip(tallies, failed, strict=True))

    @cached_property
    def _tallies(self) -> list[Array]:
        return self._system.tallies(self._history.units(self._times))

    @cached_property
    def _final_tallies(self) -> list[Array]:
        return self._system.tallies(self._settled)
