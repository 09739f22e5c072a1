"""The numbers of a model that can be changed smoothly, and how to change each."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model import Model, laws
from ...model.changes import look_up
from ...model.errors import InputError
from ...model.expressions import match_name
from ...model.fields import Key, Part, dotted, plain
from ...model.parts import Group, Load, Shock, Spares, Transition
from ...model.times import Distribution, frozen_keys, to_time

_SIZES = ("rate", "mean", "scale", "value")
_OTHERS: dict[type, tuple[str, ...]] = {
    Group: ("coverage",),
    Load: ("exponent", "w"),
    Spares: ("switch",),
    Shock: ("probability",),
    Transition: ("rate",),
}


@dataclass(frozen=True)
class Input:
    name: str
    at: float
    changes: Callable[[float], Mapping[str, Any]]  # what sets it to another value


def _parts(value: object, key: Key = ()) -> Iterator[tuple[Key, Part]]:
    children: Any = ()
    if isinstance(value, Part):
        yield key, value
        children = () if isinstance(value, Distribution) else value
    elif isinstance(value, Mapping | tuple):
        children = value.items() if isinstance(value, Mapping) else enumerate(value)
    for step, child in children:
        yield from _parts(child, (*key, step))


def times_of(model: Model) -> list[str]:
    """The dotted key of each time. An arrow that is given by its rate has one too."""
    return [
        dotted(key if isinstance(part, Distribution) else (*key, "rate"))
        for key, part in _parts(model)
        if isinstance(part, Distribution) or (isinstance(part, Transition) and part.rate)
    ]


def time_at(model: Model, key: str) -> laws.Law | None:
    """The law at a dotted key; None if it is no time, or one that never ends."""
    if (known := match_name(key, times_of(model))) is None:
        return None
    value = look_up(plain(model), known)
    return to_time(value if isinstance(value, dict) else {"rate": value}).law


def default_inputs(model: Model) -> list[str]:
    """The parameters, the size of each time, the chances, and the strength of each load."""
    keys = []
    for key, part in _parts(model):
        names = part.given(*_OTHERS.get(type(part), ()))
        if isinstance(part, Distribution) and part.law:
            names = [name for name in _SIZES if getattr(part, name, None)]
            names = names or (["phi"] if hasattr(part, "phi") else ["mean"])
        found = [dotted((*key, name)) for name in names]
        stretched = getattr(part, "sd", None)  # which a parameter in its mean does not do
        keys += [each for each in found if stretched or not _is_a_parameter(model, each)]
    return [*model.parameters, *keys]


def _is_a_parameter(model: Model, key: str) -> bool:
    """Whether the key holds nothing but a parameter that has no other use."""
    try:
        name = match_name(str(look_up(model.to_dict(), key)), model.parameters)
    except InputError:
        return False
    return bool(name) and name not in model.replace({key: look_up(plain(model), key)}).parameters


def find_input(model: Model, name: str) -> Input:
    """A parameter or dotted key. A time's `mean` stretches it whole, however it is written."""
    time, _, last = name.rpartition(".")
    law = time_at(model, time) if last == "mean" else None
    keys = look_up(plain(model), time) if law else {}
    if law and ("mean" not in keys or "sd" in keys):
        mean = law.mean
        return Input(name, mean, lambda x: {time: _stretched(keys, x / mean)})
    value = look_up(plain(model), name)
    if isinstance(value, list) and len(value) == 1:  # a speed that was given as one number
        value = value[0]
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"inputs: {name} = {value!r} is not a number. Name a key that holds one.")
    return Input(name, float(value), lambda x: {name: x})


def _stretched(keys: dict[str, Any], factor: float) -> Any:
    """The same time, longer by the factor."""
    if keys["dist"] == "scipy":
        frozen = keys["frozen"]
        given = frozen_keys(frozen)
        return frozen.dist(**given | {name: given[name] * factor for name in ("loc", "scale")})
    if keys["dist"] == "gumbel_hougaard":
        raise InputError("a gumbel_hougaard time has no mean to set. Name its phi or theta.")
    powers = dict.fromkeys(("scale", "mean", "sd", "value", "values", "low", "mode", "high"), 1)
    powers |= dict.fromkeys(("rate", "rates", "generator"), -1)
    changed = {k: np.multiply(keys[k], factor ** powers[k]) for k in keys if k in powers}
    return keys | changed | ({"mu": keys["mu"] + math.log(factor)} if "mu" in keys else {})
