"""The kinds of value that a model holds, and how a wrong one is reported."""

import math
import re
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, Literal, NoReturn, TypeVar, get_args, get_origin

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from .errors import InputError, suggest
from .expressions import LARGEST, NO_SCOPE, evaluate, folded

MOST_UNITS = 1_000_000

Key = tuple[str | int, ...]
T = TypeVar("T")

PARAMETERS: ContextVar[Mapping[str, float] | None] = ContextVar("parameters", default=None)
ABSENT: Any = object()


class Mistake(ValueError):
    """A wrong value at a key, relative to the part that finds it."""

    def __init__(self, key: Key | str, value: object, problem: str) -> None:
        super().__init__(problem)
        self.key: Key = (key,) if isinstance(key, str) else key
        self.value = value


def dotted(key: Key) -> str:
    """The key as TOML writes it."""
    return ".".join(str(k) if re.fullmatch(r"[\w-]+", str(k)) else f'"{k}"' for k in key)


def plain(value: Any) -> Any:
    """The value with each Part turned back into the table that would describe it."""
    if isinstance(value, Part):
        fields = type(value).model_fields
        given = [name for name in fields if name in value.model_fields_set or name == "dist"]
        value = {fields[name].alias or name: getattr(value, name) for name in given}
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items() if each is not None}
    if hasattr(value, "tolist"):  # numpy and pandas
        value = value.tolist()
    return [plain(each) for each in value] if isinstance(value, list | tuple | range) else value


_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 60
_SHORT.maxlevel = 3


def describe(key: Key, value: object, problem: str) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if value is ABSENT:
        return f"{dotted(key)}: {problem}" if key else problem
    huge = isinstance(value, int) and abs(value) > LARGEST  # Python refuses to print the longest
    shown = "a huge number" if huge else _SHORT.repr(plain(value))
    return f"{dotted(key) or 'value'} = {shown}: {problem}"


@contextmanager
def explained(prefix: str = "") -> Iterator[None]:
    """Turn the first thing found wrong into one InputError with its key and value."""
    try:
        yield
    except Mistake as mistake:
        raise InputError(prefix + describe(mistake.key, mistake.value, str(mistake))) from None
    except ValidationError as failure:
        error = failure.errors()[0]
        key, value, cause = error["loc"], error["input"], error.get("ctx", {}).get("error")
        if isinstance(cause, Mistake):
            key, value = (*key, *cause.key), cause.value
        if error["type"] == "missing":
            value, cause = ABSENT, "this key is missing. Add it."
        problem = str(cause or f"{error['msg'].lower()}.")
        raise InputError(prefix + describe(key, value, problem)) from None


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)  # which has no public name


class _Explaining(ModelMetaclass):
    # Pydantic would call a custom __init__ for nested parts too, and lose their place.
    def __call__(cls, *unnamed: Any, **keys: Any) -> Any:
        if unnamed:
            names = ", ".join(name for name in cls.model_fields if name != "dist")  # type: ignore[attr-defined]
            raise InputError(f"{cls.__name__}: give each value by name. The names are {names}.")
        with explained(f"{cls.__name__}: "):
            return super().__call__(**keys)


class Part(BaseModel, metaclass=_Explaining):
    """One table of a model file: immutable, and strict about its keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, cls):
            return data
        known = {name: field.alias or name for name, field in cls.model_fields.items()}
        if not isinstance(data, Mapping):
            raise ValueError(f"this must be a table, with keys from {', '.join(known.values())}.")
        keys: dict[str, Any] = {}
        for key, value in data.items():
            name = known.get(word(key), word(key))
            if name not in known.values():
                problem = f"this key is unknown here. {suggest(key, known.values())}"
                raise Mistake(str(key), value, problem)
            if name in keys:
                raise Mistake(str(key), value, f"this repeats the key {name!r}. Keep one.")
            if value is not None:
                keys[name] = value
        for name, field in cls.model_fields.items():
            if field.is_required() and get_origin(field.annotation) is Literal and name not in keys:
                problem = f"this key is missing. {suggest('', get_args(field.annotation))}"
                raise Mistake(name, ABSENT, problem)
        return keys

    def given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    def need_one(self, *names: str) -> None:
        given = self.given(*names)
        if not given:
            raise Mistake((), ABSENT, f"a key is missing. Give {' or '.join(names)}.")
        if len(given) > 1:
            self.refuse(given[1], f"{given[0]} is given too. Keep one of the two.")

    def refuse(self, name: str, problem: str) -> NoReturn:
        raise Mistake(name, getattr(self, name), problem)


def word(text: object) -> str:
    """A key or choice without the differences of case and spacing that people type."""
    return re.sub(r"[\s-]+", "_", folded(str(text)))


def to_number(value: object) -> float:
    if isinstance(value, str):
        return evaluate(value, NO_SCOPE if (known := PARAMETERS.get()) is None else known)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError("this must be a number, or arithmetic in quotes.")
    if value != value or value in (math.inf, -math.inf):
        raise ValueError("this must be a finite number.")
    if abs(value) > LARGEST:  # type: ignore[operator]
        raise ValueError(f"this goes past the limit of {LARGEST:g} on a number.")
    return float(value)


def ranged(holds: Callable[[float], bool], wanted: str) -> Callable[[object], float]:
    def check(value: object) -> float:
        number = to_number(value)
        if not holds(number):
            found = f"this comes to {number:g}, but" if isinstance(value, str) else "this"
            raise ValueError(f"{found} must be {wanted}.")
        if 0 < abs(number) < 1 / LARGEST:
            raise ValueError(f"this is nearer 0 than the limit of {1 / LARGEST:g}.")
        return number

    return check


def whole(least: int, most: int = MOST_UNITS) -> Callable[[object], int]:
    check = ranged(
        lambda x: abs(x - round(x)) < 1e-9 and least <= round(x) <= most,
        f"a whole number from {least:,} to {most:,}",
    )
    return lambda value: round(check(value))


def choice(*options: str) -> Callable[[object], str]:
    def check(value: object) -> str:
        if word(value) not in options:
            raise ValueError(f"this is not a choice here. {suggest(value, options)}")
        return word(value)

    return check


def _flag(value: object) -> bool:
    meanings = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
    if word(value) not in meanings:
        raise ValueError("this must be true or false.")
    return meanings[word(value)]


def _label(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("this must be text in quotes.")
    return " ".join(str(value).split())


def to_name(value: object) -> str:
    name = _label(value)
    if not name or len(name) > 200 or not name.isprintable():
        raise ValueError("a name must have 1 to 200 printable characters.")
    return name


def _listed(value: object) -> tuple[Any, ...]:
    if not isinstance(value, Iterable) or isinstance(value, str | Mapping | Set | Part):
        raise ValueError("this must be a list in [square brackets].")
    if not (items := tuple(value.tolist() if isinstance(value, np.ndarray) else value)):
        raise ValueError("this list is empty. Give at least one entry.")
    return items


def one_or_more(value: object) -> object:
    return (value,) if isinstance(value, str | Real) else value


def _by_name(value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError("this must be a table of named entries.")
    entries: dict[str, Any] = {}
    for key, entry in value.items():
        if to_name(key) in entries:
            raise Mistake(str(key), ABSENT, "this name is given twice. Keep one.")
        entries[to_name(key)] = entry
    return entries


class FrozenDict(dict[Any, Any]):
    """A dict that refuses changes, since a validated model must stay as it was validated."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("A model cannot be changed. Use model.replace() for a changed copy.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


ARITHMETIC = WithJsonSchema({"type": ["number", "string"]})

Number = Annotated[float, BeforeValidator(to_number), ARITHMETIC]
Positive = Annotated[float, BeforeValidator(ranged(lambda x: x > 0, "above 0")), ARITHMETIC]
NotNegative = Annotated[float, BeforeValidator(ranged(lambda x: x >= 0, "0 or more")), ARITHMETIC]
Chance = Annotated[float, BeforeValidator(ranged(lambda x: 0 <= x <= 1, "from 0 to 1")), ARITHMETIC]
Count = Annotated[int, BeforeValidator(whole(1)), ARITHMETIC]
Flag = Annotated[bool, BeforeValidator(_flag)]
Label = Annotated[str, BeforeValidator(_label)]
Name = Annotated[str, BeforeValidator(to_name)]
Listed = Annotated[tuple[T, ...], BeforeValidator(_listed)]
Named = Annotated[dict[str, T], BeforeValidator(_by_name), AfterValidator(FrozenDict)]
