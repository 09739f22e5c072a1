"""The errors that kofn raises on purpose. Anything else that escapes is a bug."""

from collections.abc import Iterable
from difflib import get_close_matches


class KofnError(Exception):
    """Base of all kofn's errors. The message is complete, and fit to show a user."""


class InputError(KofnError, ValueError):
    """A model, table or argument is wrong."""


class RefusedError(KofnError):
    """The input is sound, but the job is too large, could never end, or has no method."""


class SolverError(KofnError):
    """A numerical method could not reach its stated accuracy."""


# Words of the field that are spelt like a name with another meaning, or unlike the right one.
# Each has its advice, by a name that shows where it applies.
_FALSE_FRIENDS = {
    "mtbf": {
        "mut": "The mean up time between failures is 'mut', and with 'mdt' makes the whole cycle.",
        "life": "Write life = { mean = ... }.",
        "mean": "Did you mean 'mean'?",
    },
    "mttf": {"life": "Write life = { mean = ... }.", "mean": "Did you mean 'mean'?"},
    "mttr": {
        "mdt": "The mean time that the system is down is 'mdt'.",
        "repair": "Write repair = { mean = ... }.",
        "mean": "Did you mean 'mean'?",
    },
    "median": {"mu": 'For a median of 20, write mu = "log(20)".', "mean": "Give the mean instead."},
    "normal": {"lognormal": "A normal time could be negative. A gamma of large shape is like it."},
}


def suggest(word: object, known: Iterable[str]) -> str:
    """The likely fix for a name that is not among the known ones."""
    names = {name.casefold(): name for name in known}
    for name, advice in _FALSE_FRIENDS.get(str(word).strip().casefold(), {}).items():
        if name in names:
            return advice
    if close := get_close_matches(str(word)[:100].casefold(), names, n=1):
        return f"Did you mean {names[close[0]]!r}?"
    if not names:
        return "There are none."
    return f"Choose from {', '.join(list(names.values())[:24])}{', ...' * (len(names) > 24)}."
