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


def suggest(word: object, known: Iterable[str]) -> str:
    """The likely fix for a name that is not among the known ones."""
    names = {name.casefold(): name for name in known}
    if close := get_close_matches(str(word)[:100].casefold(), names, n=1):
        return f"Did you mean {names[close[0]]!r}?"
    if not names:
        return "There are none."
    return f"Choose from {', '.join(list(names.values())[:24])}{', ...' * (len(names) > 24)}."
