"""The rows of docs/measures.md, for a model in which one general clock holds an age at a time."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, hstack

from ...model.compiled import announcing
from ...model.errors import RefusedError, SolverError
from ...model.laws import Array, Gamma
from ...model.measures import FIRST_FAILURE, TIMELESS, Row
from ...model.plan import DiagramPlan, Plan, SystemPlan
from ...model.progress import Progress
from ..chain import Chain, Mask, TooLargeError
from ..markov.rewards import INTEGRALS, Reward
from ..solution import Solution
from ..states import build_chain
from .budget import Budget
from .epochs import Epochs
from .inversion import UNSETTLED, accurate, invert, sure
from .longrun import RAREST, LongRun
from .process import KEEP, Indices, Process, from_chain, from_diagram
from .rewards import is_timed, is_total, terms, tidy
from .transform import Transform

MOST_STATES = 100_000
MARGIN = 30  # of a bound over the estimated error, which is some times too low at a kink

Found = tuple[float, float] | None  # a value and its estimated error, or None if it did not settle


def solve_regenerative(
    plan: Plan, rows: Sequence[Row], *, max_states: int, progress: Progress
) -> Solution:
    early = [row for row in rows if row.measure in FIRST_FAILURE]
    late = [row for row in rows if row.measure not in FIRST_FAILURE]
    sheet = _Sheet(Budget(), progress)
    models, refusals = [], []
    for own, first_failure in ((early, True), (late, False)):
        try:
            models += [(_Model(plan, first_failure, max_states, sheet), own)] if own else []
        except RefusedError as refusal:
            refusals.append(refusal)
            sheet.unsolved.update(dict.fromkeys(own, str(refusal)))
    if refusals and not models:
        raise refusals[-1]
    with announcing(progress, "the exact solver"):
        # The long run is cheap, so it has first call on the budget.
        for timed in (False, True):
            for model, own in models:
                model.solve([row for row in own if is_timed(row) == timed])
    size = max((model.process.size for model, _ in models), default=None)
    kind = "semi-Markov process" if isinstance(plan, DiagramPlan) else "Markov regenerative process"
    return Solution(sheet.values, kind, size, sheet.by_asked(rows), sheet.notes(), sheet.errors)


class _Sheet:
    """The rows found so far, and the reasons for the others."""

    def __init__(self, budget: Budget, progress: Progress) -> None:
        self.budget, self.progress = budget, progress
        self.values: dict[Row, float] = {}
        self.unsolved: dict[Row, str] = {}
        self.errors: dict[Row, float] = {}
        self._rough: list[Row] = []  # the values that lack four sure digits

    def attempt(self, rows: list[Row], find: Callable[[list[Row]], Iterable[Found]]) -> None:
        """Record what `find` gives for the rows, or why it gives nothing."""
        try:
            for row, found in zip(rows, find(rows) if rows else (), strict=True):
                if found is None:
                    self.unsolved[row] = UNSETTLED
                    continue
                self.values[row] = tidy(row, found[0])
                self.errors[row] = min(MARGIN * found[1], 1e-6 + 1e-7 * abs(found[0]))
                if found[1] and not sure(*found):
                    self._rough.append(row)
        except (RefusedError, SolverError) as error:
            self.unsolved.update({row: str(error) for row in rows if row not in self.values})

    def notes(self) -> tuple[str, ...]:
        if not (rows := self._rough):
            return ()
        named = ", ".join(map(str, rows[:3])) + f" and {len(rows) - 3:,} more" * (len(rows) > 3)
        error = max(self.errors[row] for row in rows)
        return (f"Too near 0 for four sure digits, but right to within {error:.0e}: {named}.",)

    def by_asked(self, rows: Sequence[Row]) -> dict[Row, str]:
        """A table of all states is solved or unsolved as a whole."""
        asked = set(rows)
        return {r if r in asked else Row("state", r.time): why for r, why in self.unsolved.items()}


class _Course:
    """The values of one process, in the long run and over time."""

    def __init__(self, process: Process, sheet: _Sheet) -> None:
        self.epochs, self._progress = Epochs(process, sheet.budget), sheet.progress

    @cached_property
    def _long_run(self) -> LongRun | RefusedError | SolverError:
        try:
            return LongRun(self.epochs)
        except (RefusedError, SolverError) as error:
            return error

    @property
    def long_run(self) -> LongRun:
        if isinstance(self._long_run, Exception):
            raise self._long_run
        return self._long_run

    def curves(
        self, weights: Iterable[Array], cumulative: list[bool], rows: list[Row]
    ) -> tuple[Array, Array]:
        """The values at each row's time, by curve, and their errors: inf where too large."""
        times, moments = np.unique([row.time or 0.0 for row in rows], return_inverse=True)
        columns = hstack([csr_array(column[:, None]) for column in weights], format="csr")
        transform = Transform(self.epochs, columns, np.array(cumulative))
        values, errors = invert(transform, times, self._progress)
        return values[moments], np.where(accurate(values, errors), errors, math.inf)[moments]

    def mean(self, weights: Array) -> Found:
        value, resolved = self.long_run.mean(weights), self.long_run.resolved(weights)
        return (value, 0.0) if resolved else (0.0, RAREST * self.long_run.pace)

    def chance(self, rows: list[Row], sets: list[Mask]) -> list[Found]:
        """For each row, the chance of being in its set of states at its time."""
        if not is_timed(rows[0]):
            return [self.mean(self.epochs.weights(states)) for states in sets]
        distinct = list({id(states): states for states in sets}.values())
        weights = [self.epochs.weights(states) for states in distinct]
        values, errors = self.curves(weights, [False] * len(weights), rows)
        columns = [int(states is not distinct[0]) for states in sets]
        return [_found(values[i, j], errors[i, j]) for i, j in enumerate(columns)]


def _found(value: float, error: float) -> Found:
    return (value, error) if error < math.inf else None


class _Model:
    def __init__(self, plan: Plan, first_failure: bool, max_states: int, sheet: _Sheet) -> None:
        self._plan, self._first_failure, self._sheet = plan, first_failure, sheet
        if isinstance(plan, DiagramPlan):
            self._up, process = ~np.array(plan.down), from_diagram(plan)
        else:
            self._chain = _build(plan, first_failure, max_states, sheet.progress)
            self._up, process = self._chain.up, from_chain(self._chain)
        self.process = process.stopped(~self._up) if first_failure else process
        self._course = _Course(self.process, sheet)
        self._weights = self._course.epochs.weights

    def solve(self, rows: list[Row]) -> None:
        """The rows are all at finite times, or none is."""
        attempt = self._sheet.attempt
        if self._first_failure:
            attempt([row for row in rows if row.measure != "mttf"], self._reliability)
            attempt([row for row in rows if row.measure == "mttf"], self._mttf)
            return
        rows = [each for row in rows for each in self._by_subject(row)]
        periods = [row for row in rows if row.measure == "busy_period_cdf"]
        others = [row for row in rows if row.measure != "busy_period_cdf"]
        if others and is_timed(others[0]):
            attempt(others, self._over_time)
        else:
            for row in others:
                attempt([row], lambda alone: [self._in_the_limit(alone[0])])
        for crew in dict.fromkeys(row.subject for row in periods):
            attempt([row for row in periods if row.subject == crew], self._busy_period_cdf)

    @cached_property
    def _labels(self) -> tuple[dict[str | None, int], Indices]:
        if isinstance(self._plan, DiagramPlan):
            names, index = self._plan.states, np.arange(self.process.size)
        else:
            names, index = self._chain.labels[0], self._chain.labels[1].astype(np.intp)
        return {name: i for i, name in enumerate(names)}, index

    def _by_subject(self, row: Row) -> list[Row]:
        if row.measure == "state" and row.subject is None:
            return [Row("state", row.time, label) for label in self._labels[0]]
        return [row]

    def _reward(self, reward: Reward) -> Array:
        causes = self.process.moves.cause
        match reward:
            case "fixed", _:
                return self._weights(np.ones(self.process.size))
            case "availability", _:
                return self._weights(self._up)
            case "unavailability", _:
                return self._weights(~self._up)
            case "failure_frequency", None:
                return self._weights(moves=causes >= 0)
            case "failure_frequency", cause:
                return self._weights(moves=causes == self._plan.causes.index(cause))
            case "state", label:
                return self._weights(self._labels[1] == self._labels[0].get(label, -1))
        return self._weights(getattr(self._chain, reward[0]))

    def _reliability(self, rows: list[Row]) -> list[Found]:
        up, down = self._up, ~self._up
        return self._course.chance(rows, [up if r.measure == "reliability" else down for r in rows])

    def _mttf(self, _: list[Row]) -> list[Found]:
        return [(self._course.long_run.total(self._weights(self._up)), 0.0)]

    def _over_time(self, rows: list[Row]) -> Iterable[Found]:
        sums = [
            [
                (price, (reward, row.measure in INTEGRALS))
                for price, reward in terms(self._plan.prices, row)
            ]
            for row in rows
        ]
        needed = list(dict.fromkeys(curve for each in sums for _, curve in each))
        needed = needed or [(("fixed", None), False)]
        column = {curve: i for i, curve in enumerate(needed)}
        weights = (self._reward(reward) for reward, _ in needed)
        values, errors = self._course.curves(weights, [total for _, total in needed], rows)
        for i, (row, each) in enumerate(zip(rows, sums, strict=True)):
            value = sum(price * values[i, column[curve]] for price, curve in each)
            error = sum(abs(price) * errors[i, column[curve]] for price, curve in each)
            if row.measure == "mean_availability":
                value, error = (value / row.time, error / row.time) if row.time else (1.0, 0.0)
                error = error if accurate(value, error) else math.inf
            yield _found(value, error)

    def _in_the_limit(self, row: Row) -> Found:
        if row.measure in TIMELESS:
            return self._ratio(row), 0.0
        reward = np.zeros(self._course.epochs.slots)
        for price, term in terms(self._plan.prices, row):
            reward += price * self._reward(term)
        if is_total(row):
            return self._course.long_run.total(reward), 0.0
        return self._course.mean(reward)

    def _ratio(self, row: Row) -> float:
        if row.measure == "downtime_share":
            return self._downtime_share(self._plan.causes.index(row.subject))
        long_run, failures = self._course.long_run, self._reward(("failure_frequency", None))
        match row.measure:
            case "mut":
                return long_run.ratio(self._weights(self._up), failures)
            case "mdt":
                return long_run.ratio(self._weights(~self._up), failures)
            case "outage_share":
                return long_run.ratio(self._reward(("failure_frequency", row.subject)), failures)
        working, starts = self._working(row.subject)
        return long_run.ratio(self._weights(working), self._weights(moves=starts))

    def _downtime_share(self, cause: int) -> float:
        size = self.process.size
        course = _Course(self.process.marked(~self._up, cause), self._sheet)
        own = np.arange(course.epochs.process.size) >= size
        down = np.concatenate([~self._up, own[size:]])
        return course.long_run.ratio(course.epochs.weights(own), course.epochs.weights(down))

    def _working(self, crew: str | None) -> tuple[Mask, Mask]:
        """The states within the crew's busy periods, and the moves that begin one."""
        assert isinstance(self._plan, SystemPlan)
        working = self._chain.working([each.name for each in self._plan.crews].index(crew or ""))
        return working, working[self.process.moves.target] & ~working[self.process.moves.source]

    def _busy_period_cdf(self, rows: list[Row]) -> Sequence[Found]:
        epochs, long_run = self._course.epochs, self._course.long_run
        process, moves = epochs.process, epochs.process.moves
        working, starts = self._working(rows[0].subject)
        recurs = long_run.recurs(self._weights(moves=starts))
        begun = long_run.begun if recurs else long_run.visits
        flows = (begun @ epochs.means)[epochs.drawn] * moves.weight * starts
        if not flows.any():
            return [(math.nan, 0.0)] * len(rows)
        aged = (flows > 0) & (moves.how == KEEP)
        initial = np.bincount(moves.target, flows * ~aged, process.size) / flows.sum()
        period = replace(process, initial=initial).stopped(~working)
        if aged.any():
            by_state = np.bincount(epochs.states, begun, process.size) / flows.sum()
            period = period.entered_from(process, aged, by_state)
        return _Course(period, self._sheet).chance(rows, [~working] * len(rows))


def _build(plan: SystemPlan, first_failure: bool, max_states: int, progress: Progress) -> Chain:
    """A gamma time of whole shape counts as general, unless only its stages make the model fit."""
    limit = min(max_states, MOST_STATES)
    try:
        try:
            return build_chain(
                plan,
                general="gamma",
                first_failure=first_failure,
                max_states=limit,
                progress=progress,
            )
        except RefusedError:
            if not any(type(law) is Gamma and law.phases() for law in plan.laws()):
                raise
        return build_chain(
            plan, general="auto", first_failure=first_failure, max_states=limit, progress=progress
        )
    except TooLargeError:
        if limit == max_states:
            raise
        raise RefusedError(f"with a general clock the limit is {limit:,} states") from None
