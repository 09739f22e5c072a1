"""When a life ends if its hazard is multiplied by a load factor."""

from bisect import bisect_right
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ...model.laws import Array, Exponential, Law, Lognormal, Uniform, Weibull

# Of a tabulated cumulative hazard. It would take some 1e10 runs to notice the relative error.
RELATIVE_ERROR, ABSOLUTE_ERROR = 1e-5, 1e-12
LARGEST_HAZARD = 600.0  # the survival function underflows soon after


def end_of_life(law: Law, age: float, exposure: float) -> float:
    """The age by which the cumulative hazard has grown by `exposure` since `age`."""
    hazard_at, age_at = _curve(law)
    return max(age, age_at(hazard_at(age) + exposure))


@lru_cache(maxsize=256)
def _curve(law: Law) -> tuple[Callable[[float], float], Callable[[float], float]]:
    """The cumulative hazard and its inverse: tabulated, unless they have a closed form."""
    if isinstance(law, Exponential | Weibull | Lognormal | Uniform):
        return lambda age: float(law.cumulative_hazard(age)), lambda h: float(law.age_at(h))
    ages, hazards = (column.tolist() for column in _tabulate(law))
    return lambda age: _between(age, ages, hazards), lambda h: _between(h, hazards, ages)


def _tabulate(law: Law) -> tuple[Array, Array]:
    """Halve intervals until the cumulative hazard is straight on each."""
    with np.errstate(all="ignore"):
        marks = law.age_at(np.geomspace(ABSOLUTE_ERROR, LARGEST_HAZARD, 30))
        ages = np.unique([0.0, *law.kinks, *marks[np.isfinite(marks)]])
        # Past the end of a bounded life the hazard is infinite; a steep last step stands for that.
        hazards = np.minimum(law.cumulative_hazard(ages), 1e300)
        rough = np.arange(len(ages) - 1)
        while rough.size:
            low, high = ages[rough], ages[rough + 1]
            middle = (low + high) / 2
            exact = np.minimum(law.cumulative_hazard(middle), 1e300)
            error = np.abs(exact - (hazards[rough] + hazards[rough + 1]) / 2)
            split = (error > RELATIVE_ERROR * exact + ABSOLUTE_ERROR) & (high - low > 1e-12 * high)
            rough = rough[split]
            ages = np.insert(ages, rough + 1, middle[split])
            hazards = np.insert(hazards, rough + 1, exact[split])
            rough = rough + np.arange(rough.size)
            rough = np.column_stack([rough, rough + 1]).ravel()
    return ages, np.maximum.accumulate(hazards)


def _between(x: float, xs: list[float], ys: list[float]) -> float:
    """Linear interpolation, with the last slope carried on."""
    i = min(bisect_right(xs, x), len(xs) - 1)
    if xs[i] == xs[i - 1]:
        return ys[i]
    return ys[i - 1] + (x - xs[i - 1]) / (xs[i] - xs[i - 1]) * (ys[i] - ys[i - 1])
