"""A user's own formula as claims: its values on a grid of times and parameters."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from itertools import product
from typing import Any

from ...model import Model
from ...model.errors import InputError, suggest
from ...model.measures import check_times
from .claims import MOST_CLAIMS, Claim, Claims, check_settings, describe, is_timeless, named_measure
from .headings import Vocabulary
from .printed import Printed

Formula = Callable[..., Any]


def formula_claims(
    model: Model,
    formulas: Mapping[str, Formula],
    times: Iterable[float] | None,
    vary: Mapping[str, Iterable[float]],
) -> Claims:
    """Call each formula at every time and every combination of the parameters' values."""
    names = Vocabulary(tuple(model.parameters))
    axes = {key: _values(key, values) for key, values in vary.items()}
    count = math.prod(map(len, axes.values()))
    check_settings("vary", count)
    moments = None if times is None else check_times(_values("times", times))
    if count * len(formulas) * len(moments or [None]) > MOST_CLAIMS:
        raise InputError(f"The formulas' grid is past the limit of {MOST_CLAIMS:,} values.")
    if not formulas:
        raise InputError("There is no formula to audit.")
    claims = Claims()
    for values in product(*axes.values()):
        settings = tuple(zip(axes, values, strict=True))
        known = dict(model.replace(dict(settings)).parameters)
        known = {key.rpartition(".")[2]: value for key, value in settings} | known
        for text, formula in formulas.items():
            measure = named_measure("formula", str(text), names)
            if moments is None and not is_timeless(measure):
                raise InputError(f"The formula for {measure} needs times, such as times=[1, 5].")
            at: Iterable[float | None] = [None] if is_timeless(measure) else moments or []
            for time in at:
                where = describe(settings if time is None else (("t", time), *settings))
                place = f"The formula for {measure}{' at ' * bool(where)}{where}"
                value = _call(place, formula, time, known)
                printed = Printed(repr(value), value, 0.0)
                claims.cells.append(Claim(place, settings, measure, time, printed))
    return claims


def _values(name: str, values: Any) -> list[float]:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    try:
        numbers = [float(value) for value in (values if several else [values])]
    except (TypeError, ValueError):
        raise InputError(f"{name}: {values!r} is not a list of numbers.") from None
    if not numbers:
        raise InputError(f"{name}: this list is empty.")
    return numbers


def _call(place: str, formula: Formula, time: float | None, known: Mapping[str, float]) -> float:
    """Pass parameters by name, and the time to `t`, `time` or else the first other argument."""
    if not callable(formula):
        raise InputError(f"{place}: {formula!r} is not a function.")
    try:
        arguments = list(inspect.signature(formula).parameters.values())
    except ValueError:  # a built-in or a ufunc
        arguments = [inspect.Parameter("t", inspect.Parameter.POSITIONAL_ONLY)]
    named = [each for each in arguments if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    # Whole numbers go as ints, so that a formula can count up to n.
    values = {name: int(x) if float(x).is_integer() else x for name, x in known.items()}
    free = [each for each in named if each.name not in values]
    clocks = [each for each in free if each.name in ("t", "time")]
    untaken = values.keys() - {each.name for each in named}
    # A misspelt parameter must not be given the time.
    clocks += [e for e in free if e.default is e.empty and not get_close_matches(e.name, untaken)]
    if time is not None and clocks:
        values[clocks[0].name] = time
    for each in free:
        if each.name not in values and each.default is each.empty:
            problem = f"its argument {each.name!r} is not a parameter of the model"
            raise InputError(f"{place}: {problem}. {suggest(each.name, known)}")
    given = [each for each in named if each.name in values]
    rest = untaken if any(each.kind is each.VAR_KEYWORD for each in arguments) else ()
    try:
        result = formula(
            *(values[each.name] for each in given if each.kind is each.POSITIONAL_ONLY),
            **{each.name: values[each.name] for each in given if each.kind != each.POSITIONAL_ONLY},
            **{name: values[name] for name in rest},
        )
    except Exception as error:
        error.add_note(place)
        raise
    try:
        return float(result)
    except (TypeError, ValueError):
        raise InputError(f"{place}: it returned {result!r}, which is not a number.") from None
