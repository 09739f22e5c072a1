"""Arithmetic over a model's parameters. It is parsed and walked, never executed."""

import ast
import keyword
import math
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache

from .errors import InputError, suggest

MOST_CHARACTERS = 1000
MOST_DEPTH = 200
LARGEST = 1e100
NO_SCOPE: Mapping[str, float] = {}  # the parameters outside any model

_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Callable[..., float]] = {
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "abs": abs,
    "floor": math.floor,
    "ceil": math.ceil,
    "min": min,
    "max": max,
}
_NOT_ARITHMETIC = (
    f"this is not arithmetic. Use numbers, parameters, + - * / ** ( ) and {', '.join(_FUNCTIONS)}."
)
# `lambda` is the field's favourite name and a Python keyword, so keywords are disguised.
_DISGUISE = "_keyword_"
_KEYWORDS = re.compile(rf"\b({'|'.join(keyword.kwlist)})\b")


def folded(text: str) -> str:
    """The text without what keyboards vary: case, outer spaces, and the encoding of accents."""
    return unicodedata.normalize("NFKC", text).strip().casefold()


def match_name(name: str, known: Iterable[str]) -> str | None:
    """The known name that is meant: the same, or the only one that folds alike."""
    if name in known:
        return name
    alike = [each for each in known if folded(each) == folded(name)]
    return alike[0] if len(alike) == 1 else None


def evaluate(text: str, parameters: Mapping[str, float]) -> float:
    """The value of an expression, or of a number as people type it ("0,5", "95%")."""
    try:
        return _walk(_parse(text), parameters, 0)
    except ZeroDivisionError:
        raise InputError("this divides by zero.") from None
    except OverflowError:
        raise InputError(f"this goes past the limit of {LARGEST:g} on a number.") from None


def _plain(text: str) -> str:
    """The text with typographers' signs, a decimal comma and a percent sign made plain."""
    text = " ".join(text.split()).replace("−", "-").replace("×", "*").replace("^", "**")
    if text.endswith("%") and re.fullmatch(r"[-+]?[\d.,]+ ?%", text):
        return f"{_plain(text[:-1])}e-2"
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise InputError(
            "the comma could mark decimals or thousands. "
            f"Write {text.replace(',', '.')} or {text.replace(',', '')}."
        )
    if re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", text):
        return text.replace(",", ".")
    return f"{text}." if text.isdecimal() else text  # Python refuses 007, but not 007.


@lru_cache(maxsize=4096)
def _parse(text: str) -> ast.expr:
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"this is longer than the limit of {MOST_CHARACTERS} characters.")
    source = _KEYWORDS.sub(rf"{_DISGUISE}\1", _plain(text))
    if "#" in source:  # Python would drop the rest as a comment
        raise InputError(_NOT_ARITHMETIC)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(_NOT_ARITHMETIC) from None


def _walk(node: ast.expr, parameters: Mapping[str, float], depth: int) -> float:
    if depth > MOST_DEPTH:
        raise InputError(f"this has more than the limit of {MOST_DEPTH} nested operations.")
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return _bounded(number)
        case ast.Name(id=name):
            return _look_up(name.removeprefix(_DISGUISE), parameters)
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            function, operands = _OPERATORS[type(sign)], [operand]
        case ast.BinOp(op=sign, left=left, right=right) if type(sign) in _OPERATORS:
            function, operands = _OPERATORS[type(sign)], [left, right]
        case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]) if name in _FUNCTIONS:
            function = _FUNCTIONS[name]
        case _:
            raise InputError(_NOT_ARITHMETIC)
    values = [_walk(each, parameters, depth + 1) for each in operands]
    try:
        return _bounded(function(*values))
    except (ValueError, TypeError):
        part = ast.unparse(node).replace(_DISGUISE, "")
        raise InputError(f"{part} has no real value.") from None


def _bounded(number: float) -> float:
    if abs(number) > LARGEST:
        raise OverflowError
    return float(number)


def _look_up(name: str, parameters: Mapping[str, float]) -> float:
    known = match_name(name, parameters)
    if known is None:
        fix = suggest(name, parameters) if parameters else "Define it under [parameters]."
        if parameters is NO_SCOPE:
            fix = "An object is made before its model. Write it, and those around it, as dicts."
        raise InputError(f"{name!r} is not a number or a parameter. {fix}")
    return parameters[known]
