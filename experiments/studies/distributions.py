"""Does the distribution matter? One time is swapped for other families of the same mean."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import pandas as pd

from ...model import Model, laws
from ...model.errors import InputError, suggest
from ...model.fields import word
from ...model.lists import names_in
from ..defaults import Measures, Times, study_rows
from .inputs import time_at, times_of
from .points import Evaluator, Variant, variant
from .sweep import compared, first_valid

FAMILIES = ("weibull", "gamma", "lognormal", "uniform", "hyperexponential")
MOST_CV = 20.0


def distributions(
    model: Model,
    swap: str,
    families: str | Iterable[str],
    cv: float | Iterable[float],
    times: Times,
    measures: Measures,
    evaluator: Evaluator,
) -> pd.DataFrame:
    law = time_at(model, swap)
    if law is None or not law.mean:
        known = suggest(swap, times_of(model))
        raise InputError(f"swap: {swap!r} is not a time with a mean above 0. {known}")
    spreads = [_checked_cv(each) for each in ([cv] if isinstance(cv, Real | str) else cv)]  # type: ignore[union-attr]
    names = [_checked_family(each) for each in names_in(families)]
    cases = [("exponential", 1.0), *([("fixed", 0.0)] if 0 in spreads else [])]
    cases += [(family, spread) for family in names for spread in spreads if spread]
    variants = [_swapped(model, swap, family, law.mean, spread) for family, spread in cases]
    first_valid(model, variants)
    rows = study_rows(model.plan, times, measures, evaluator.options.rare)
    points = evaluator.evaluate(variants, rows, "Distributions")
    labels = [{"family": family, "cv": spread} for family, spread in cases]
    table = compared(labels, points, points[0], rows)
    note = f"{swap} keeps its mean of {law.mean:g}. Each difference is from the exponential case."
    table.attrs = {**evaluator.about("distributions", model, note), "varied": ["family", "cv"]}
    return table


def _checked_cv(cv: Any) -> float:
    if not (isinstance(cv, Real) and (cv == 0 or 0.01 <= float(cv) <= MOST_CV)):
        raise InputError(f"cv: {cv!r} must be 0, or a number from 0.01 to {MOST_CV:g}.")
    return float(cv)


def _checked_family(name: str) -> str:
    if word(name) not in FAMILIES:
        raise InputError(f"families: {name!r} cannot be swapped in. {suggest(name, FAMILIES)}")
    return word(name)


def _swapped(model: Model, key: str, family: str, mean: float, cv: float) -> Variant:
    try:
        time = {"dist": family, **with_moments(family, mean, cv)}
    except InputError as error:
        return error
    arrow, _, last = key.rpartition(".")
    if model.diagram and word(last) == "rate":
        return variant(model, {key: None, f"{arrow}.time": time})
    return variant(model, {key: time})


def with_moments(family: str, mean: float, cv: float) -> dict[str, Any]:
    """The keys of the family's member with this mean and coefficient of variation."""
    match family:
        case "exponential":
            return {"mean": mean}
        case "fixed":
            return {"value": mean}
        case "gamma":
            return {"shape": cv**-2, "mean": mean}
        case "lognormal":
            return {"mean": mean, "sd": cv * mean}
        case "weibull":
            return {"shape": _weibull_shape(cv), "mean": mean}
        case "uniform" if cv <= 1 / math.sqrt(3):
            reach = min(math.sqrt(3) * cv, 1.0)
            return {"low": mean * (1 - reach), "high": mean * (1 + reach)}
        case "hyperexponential" if cv >= 1:
            # Balanced means, the usual choice for the one degree of freedom that is left.
            often = (1 + math.sqrt((cv**2 - 1) / (cv**2 + 1))) / 2
            chances = [often, 1 - often]
            return {"probabilities": chances, "rates": [2 * chance / mean for chance in chances]}
    raise InputError(f"no {family} time has a coefficient of variation of {cv:g}")


def _weibull_shape(cv: float) -> float:
    from scipy.optimize import brentq

    def excess(shape: float) -> float:
        law = laws.Weibull(shape, 1.0)
        return math.log(law.variance / law.mean**2) - 2 * math.log(cv)

    return 1.0 if cv == 1 else float(brentq(excess, 0.1, 200, xtol=1e-14))
