"""Changing a model's document by parameter name or dotted key."""

import re
from typing import Any

from .errors import InputError, suggest
from .expressions import match_name
from .fields import plain, word

Document = dict[str, Any]

_STEP = r'"([^"]+)"|\[(\d+)\]|([^."\[\]]+)'
_TOP_LEVEL = ("name", "time_unit", "groups", "crews", "shocks", "system", "costs", "diagram")
# A time has one of each pair, so setting one replaces the other.
_RIVALS = {"mean": ("rate", "scale"), "rate": ("mean",), "scale": ("mean",)}


def locate(document: Document, key: str) -> list[str]:
    """The steps from the top of the document to a parameter or dotted key."""
    if re.sub(_STEP, "", key).strip(".") or not key.strip("."):
        raise InputError(f"{key!r} is not a parameter or a dotted key, such as groups.pumps.k.")
    steps = ["".join(found).strip() for found in re.findall(_STEP, key)]
    parameters = document.get(match_name("parameters", document) or "", {})
    if len(steps) == 1 and (match_name(steps[0], parameters) or word(steps[0]) not in _TOP_LEVEL):
        steps.insert(0, "parameters")
    if word(steps[0]) == "parameters" and not match_name(steps[-1], parameters):
        fix = suggest(steps[-1], parameters) if parameters else "The model has none."
        raise InputError(
            f"{key!r} is not a parameter. {fix} Other keys are dotted, as in groups.pumps.k."
        )
    return steps


def look_up(document: Document, key: str) -> Any:
    """The value at a parameter or dotted key."""
    value: Any = document
    for step in locate(document, key):
        place = _place(value, step, key)
        if isinstance(value, dict) and place not in value:
            raise InputError(f"{key}: there is no {step!r}. {suggest(step, value)}")
        value = value[place]
    return value


def change(document: Document, key: str, value: object) -> None:
    """Set the key in place. None removes it."""
    *path, last = steps = locate(document, key)
    table: Any = document
    for depth, step in enumerate(path):
        place = _place(table, step, key)
        if isinstance(table, dict) and place not in table:
            named = depth == 1 and word(steps[0]) in ("groups", "crews", "shocks")
            if named and table:
                raise InputError(f"{key}: there is no {step!r}. {suggest(step, table)}")
            table[place] = {}
        table = table[place]
    place = _place(table, last, key)
    if value is None:
        if isinstance(table, dict) and place not in table:
            raise InputError(f"{key}: there is no such key to remove. {suggest(last, table)}")
        del table[place]
        return
    if isinstance(table, dict) and path and word(path[-1]) not in ("parameters", "modes"):
        for rival in [name for name in table if word(name) in _RIVALS.get(word(last), ())]:
            del table[rival]
    table[place] = plain(value)


def _place(table: object, step: str, key: str) -> Any:
    if isinstance(table, dict):
        return match_name(step, table) or step
    if not isinstance(table, list):
        raise InputError(f"{key}: {step!r} cannot be set inside the single value {table!r}.")
    names = [entry.get("name") if isinstance(entry, dict) else None for entry in table]
    if step.isdecimal() and len(step) < 10 and int(step) < len(table):
        return int(step)
    if names.count(step) == 1:
        return names.index(step)
    raise InputError(f"{key}: there is no entry {step!r}. They count from 0 to {len(table) - 1}.")
