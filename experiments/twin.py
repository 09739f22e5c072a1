"""The Markov twin: a plan with each general time replaced by a fitted phase-type one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import special

from .. import analytic
from ..model.errors import RefusedError
from ..model.laws import Array, Discrete, Erlang, Exponential, Law, PhaseType
from ..model.measures import Row
from ..model.plan import Plan
from ..model.progress import Progress

STATE_BUDGET = 20_000
ORDERS = (16, 8, 5, 3, 2, 1)

_QUANTILES = 300
_WORTH_A_PHASE = 5e-4  # the gain in mean log-likelihood below which a phase only adds states


@dataclass(frozen=True)
class Twin:
    plan: Plan
    order: int  # the most phases that any fitted time has
    solution: analytic.Solution


def solve_twin(plan: Plan, rows: Sequence[Row], budget: int, progress: Progress) -> Twin:
    """The twin of the highest order that has at most `budget` states, solved."""
    general = {law for law in plan.laws() if law.phases() is None}
    if not general:
        raise RefusedError("it has no general time to fit")
    shortest = min((law.mean for law in plan.laws() if law.mean > 0), default=1.0)
    tried = None
    for order in ORDERS:
        # No phase-type time is always 0, so one far shorter than all others stands in.
        fits = {
            law: fit(law, order) if law.mean else Exponential(1e4 / shortest) for law in general
        }
        if fits == tried:
            continue
        tried, twin = fits, _with_laws(plan, fits.get)
        try:
            solution = analytic.solve(
                twin, rows, method="markov", max_states=budget, progress=progress
            )
        except analytic.TooLargeError:
            continue
        sizes = [len(phases[0]) for law in fits.values() if (phases := law.phases())]
        return Twin(twin, max(sizes), solution)
    raise RefusedError(f"even with one phase for each time it has over {budget:,} states")


def _with_laws(part: Any, swap: Callable[[Law], Law | None]) -> Any:
    if isinstance(part, Law):
        return swap(part) or part
    if isinstance(part, tuple):
        return tuple(_with_laws(each, swap) for each in part)
    if is_dataclass(part) and not isinstance(part, type):
        changed = {
            field.name: _with_laws(getattr(part, field.name), swap) for field in fields(part)
        }
        return replace(part, **changed)
    return part


def fit(law: Law, order: int) -> Law:
    """The likeliest mixture of Erlang times with at most `order` phases, and the same mean."""
    candidates = [_fit_branches(law, stages) for stages in _branchings(order)]
    _, stages, weights, means = max(candidates, key=lambda c: c[0] - _WORTH_A_PHASE * c[1].sum())
    means = means * law.mean / (weights @ means)
    if len(stages) == 1:
        count = int(stages[0])
        return Erlang(count, law.mean / count) if count > 1 else Exponential(1 / law.mean)
    rates, ends = np.repeat(stages / means, stages), np.cumsum(stages)
    onward = rates.copy()
    onward[ends - 1] = 0
    alpha = np.zeros(len(rates))
    alpha[ends - stages] = weights
    generator = np.diag(onward[:-1], 1) - np.diag(rates)
    return PhaseType(tuple(alpha.tolist()), tuple(map(tuple, generator.tolist())))


def _branchings(order: int) -> Iterator[tuple[int, ...]]:
    """Stages of each branch, from the branch of the shortest times to that of the longest."""
    yield from ((stages,) for stages in range(1, order + 1))
    for branches, sizes in ((2, (1, 2, 3, 5, 8)), (3, (1, 2, 4)), (4, (1,))):
        for stages in combinations_with_replacement(sizes, branches):
            if sum(stages) <= order:
                yield from dict.fromkeys([stages, stages[::-1]])


@lru_cache(maxsize=64)
def _sample(law: Law) -> Array:
    """Evenly spaced quantiles, over the mean."""
    chances = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    if isinstance(law, Discrete):
        ages = np.quantile(law.values, chances, method="inverted_cdf")
    else:
        ages = law.age_at(-np.log1p(-chances))
    return np.maximum(ages / law.mean, 1e-4)


@lru_cache(maxsize=4096)
def _fit_branches(law: Law, branching: tuple[int, ...]) -> tuple[float, Any, Array, Array]:
    """Expectation-maximisation: the mean log-likelihood, stages, weights and branch means."""
    ages, stages = _sample(law)[:, None], np.array(branching)
    means = np.array([part.mean() for part in np.array_split(ages, len(stages))])
    weights = np.full(len(stages), 1 / len(stages))
    shapes = (stages - 1) * np.log(ages) - special.gammaln(stages)
    likelihood = -np.inf
    for _ in range(100):
        rates = stages / means
        logs = shapes + stages * np.log(rates) - rates * ages + np.log(weights)
        total = np.logaddexp.reduce(logs, axis=1, keepdims=True)
        before, likelihood = likelihood, float(total.mean())
        shares = np.exp(logs - total) + 1e-300
        weights, means = shares.mean(axis=0), (shares * ages).sum(axis=0) / shares.sum(axis=0)
        if likelihood - before < 1e-6:
            break
    return likelihood, stages, weights, means
