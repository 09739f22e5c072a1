"""Numbers as people print them, with the place of their last digit."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from ...model.errors import InputError

LONGEST = 100  # characters in a number
_SIGNS = str.maketrans("−–—‐‑⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹", "------+0123456789")
_INFINITY = re.compile(r"([-+]?)\s*(?:inf|infinity|infinite|∞)", re.IGNORECASE)
_NUMBER = re.compile(
    r"""[$€£¥]?\s*(?P<sign>[-+−–—‐‑]?)\s*[$€£¥]?\s*
    (?P<digits>[0-9]+(?:[\s'’][0-9]{3})*[0-9.,]*|[.,][0-9]+)
    (?:\s*(?:[ed]|[x×*·]\s*10\s*(?:\^|\*\*|(?=[-−⁻⁺⁰¹²³⁴-⁹])))
       \s*(?P<power>[-+−–]?[0-9]{1,3}|[⁻⁺]?[⁰¹²³⁴-⁹]{1,3}))?
    \s*(?P<percent>%?)[$€£¥]?""",
    re.IGNORECASE | re.VERBOSE,
)
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


@dataclass(frozen=True)
class Printed:
    """A claimed number. `unit` is one in its last digit, and 0 where no digits were dropped."""

    text: str
    value: float
    unit: float


def looks_numeric(text: str) -> bool:
    return len(text) <= LONGEST and bool(
        _NUMBER.fullmatch(text) or _INFINITY.fullmatch(text.translate(_SIGNS))
    )


def decimal_mark(cells: Iterable[str], usual: str | None) -> str | None:
    """The mark that the cells show to be decimal, or None if they differ.

    If none shows it, 1.234 goes by the `usual` mark, but 1,234 is as often one thing as the other.
    """
    matches = [match for text in cells if (match := _NUMBER.fullmatch(text[: LONGEST + 1]))]
    if marks := {_shown_mark(match) for match in matches} - {None}:
        return marks.pop() if len(marks) == 1 else None
    return None if any("," in match["digits"] for match in matches) else usual


def read_number(text: str, mark: str | None, *, percent: bool = False) -> Printed:
    """Read a cell. `mark` settles only what the cell leaves open, as in 1,234 and 1.234."""
    if infinite := _INFINITY.fullmatch(text.translate(_SIGNS)):
        return Printed(text, -math.inf if infinite[1] == "-" else math.inf, 0.0)
    match = _NUMBER.fullmatch(text) if len(text) <= LONGEST else None
    digits = _plain_digits(match, mark) if match else ""
    if not match or not re.fullmatch(r"\d+\.?\d*|\.\d+", digits):
        raise InputError(f"{text[:LONGEST]!r} is not a number. Correct it, or empty the cell.")
    power = int((match["power"] or "0").translate(_SIGNS)) - 2 * bool(percent or match["percent"])
    number = Decimal(f"{match['sign'].translate(_SIGNS)}{digits}e{power}")
    # A program that prints 16 or 17 digits shows 0.1 as 0.10000000000000001, the same float.
    short = Decimal(repr(float(number)))
    if short.is_finite() and short != number and len(short.as_tuple().digits) < 13:
        number = short
    value, unit = float(number), float(f"1e{number.as_tuple().exponent}")
    if math.isinf(value) or math.isinf(unit):
        raise InputError(f"{text!r} is too large a number. Write inf for infinity.")
    return Printed(text, value, unit)


def _shown_mark(match: re.Match[str]) -> str | None:
    """The decimal mark, if the number can be read in only one way."""
    digits = match["digits"]
    marks = re.findall("[.,]", digits)
    if not marks:
        return None
    last = marks[-1]
    if not _GROUPED[last].fullmatch(digits) or match["power"]:
        return last
    return _OTHER[last] if len(marks) > 1 else None


def _plain_digits(match: re.Match[str], mark: str | None) -> str:
    digits = re.sub(r"[\s'’]", "", match["digits"])
    if digits.isdigit():
        return digits
    mark = _shown_mark(match) or mark
    if mark is None:
        raise InputError(
            f"{match[0]!r} could be {digits.replace(',', '.')} or {re.sub('[.,]', '', digits)}, "
            "and the other cells do not settle it. Name the decimal mark: --decimal point or "
            "--decimal comma."
        )
    whole, _, fraction = digits.partition(mark)
    if _GROUPED[_OTHER[mark]].fullmatch(whole):
        whole = whole.replace(_OTHER[mark], "")
    return "" if "." in whole + fraction else f"{whole}.{fraction}"
