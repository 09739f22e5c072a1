"""What each column of a table holds, going by its heading."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from ...model.errors import InputError, suggest
from ...model.expressions import match_name
from ...model.measures import BY_CAUSE, BY_CREW, MEASURES, split_measure
from .printed import looks_numeric

Role = Literal["time", "measure", "parameter", "set", "values", "skip"]

_ROLES: dict[str, Role] = {
    **dict.fromkeys(("time", "t", "times", "time t"), "time"),
    **dict.fromkeys(("measure", "metric", "quantity"), "measure"),
    **dict.fromkeys(("value", "claimed", "printed"), "values"),
    **dict.fromkeys(("note", "notes", "comment", "comments", "remark", "remarks"), "skip"),
    "source": "skip",
    "set": "set",
}
_SYMBOLS = {"r(t)": "reliability", "a(t)": "availability", "mtsf": "mttf", "mttff": "mttf"}
_DOTTED = re.compile(r"(?:groups|crews|shocks|system|costs|diagram|parameters)\.[^=]+", re.I)
_SETTING = re.compile(r"([^\W\d][\w.]*)\s*=\s*([^\s;()=]+?),?(?=[\s;)]|$|(?<=,)[^\W\d])")
_BRACKETED = re.compile(r"(.+?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\]|\bin (\w+)|(%))", re.I)
_UNIT = re.compile(
    r"[%$€£¥]|per ?cent|(?:1?/|per )?"
    r"(?:s|h|d|y|(?:sec|second|min|minute|hr|hour|day|week|month|yr|year)s?)",
    re.I,
)
LONGEST = 500  # characters in a heading


@dataclass(frozen=True)
class Heading:
    text: str
    role: Role
    name: str | None = None  # of the parameter, or of the measure that the values are of
    settings: tuple[tuple[str, str], ...] = ()  # that hold for the whole column, time included
    unit: str = ""

    @property
    def percent(self) -> bool:
        return self.unit.casefold() in ("%", "percent", "per cent")


@dataclass(frozen=True)
class Vocabulary:
    """The names that a table about one model may use."""

    parameters: Collection[str] = ()
    indices: Collection[str] = ()  # measures that the caller defines
    renamed: Mapping[str, str | None] = field(default_factory=dict)  # None: skip the column

    def measure(self, text: str) -> str | None:
        """The measure that the text names, spelt as the engines spell it."""
        if text in self.indices:
            return text
        text = text.rstrip(".:")
        text = _SYMBOLS.get(text.casefold().replace(" ", ""), text)
        try:
            name, subject = split_measure(re.sub(r"\s?\(t\)$", "", text, flags=re.I))
        except InputError:
            return None
        return name if subject is None else f"{name}[{subject}]"

    def key(self, text: str) -> str | None:
        """`time`, or the parameter or dotted key that the text names."""
        if text not in self.parameters and _ROLES.get(text.casefold()) == "time":
            return "time"
        return match_name(text, self.parameters) or (text if _DOTTED.fullmatch(text) else None)

    def settings(self, text: str) -> tuple[tuple[str, str], ...] | None:
        """The pairs in "t = 5, w = 0.5"; None if the text holds anything else."""
        pairs = [(self.key(name) or "", value) for name, value in _SETTING.findall(text)]
        rest = _SETTING.sub("", text).strip(" ,;()")
        names = {name for name, _ in pairs}
        return None if rest or "" in names or len(names) < len(pairs) else tuple(pairs)

    def heading(self, text: str) -> Heading | None:
        """None if the heading means nothing for this model."""
        given = match_name(text, self.renamed)
        meant = text if given is None else self.renamed[given]
        if not meant:
            return None if given is None else Heading(text, "skip")
        if len(meant) > LONGEST:
            return None
        if found := self._named(text, meant):
            return found
        first = _SETTING.search(meant)
        if not first or not (settings := self.settings(meant[first.start() :])):
            return None
        start = re.sub(r"(?:\s(?:at|for))?[\s,;:(@]*$", "", meant[: first.start()], flags=re.I)
        found = self._named(text, start or "value")
        if not found or found.role != "values":
            return None
        return Heading(text, "values", found.name, settings, found.unit)

    def score(self, cells: Sequence[str]) -> int:
        """How much a row looks like a header."""
        headings = [self.heading(cell) for cell in cells]
        known = sum(heading is not None for heading in headings)
        return known - (known > 1 and any(looks_numeric(cell) for cell in cells))

    def advice(self, text: str) -> str:
        """How to mend a heading that means nothing."""
        if looks_numeric(text):
            return f"If it is a time, write t = {text}; if a parameter's value, NAME = {text}."
        for name, _ in _SETTING.findall(text[:LONGEST]):
            if self.key(name) is None:
                return f"{name!r} is not a parameter. {suggest(name, ['t', *self.parameters])}"
        known = ["time", "measure", "value", *self.parameters, *self.indices, *MEASURES]
        return (
            f"{suggest(text, known)} To read it as something else, use --column '{text}=NAME'; "
            f"to leave it out, --column '{text}='. In Python that is columns=."
        )

    def _named(self, text: str, meant: str) -> Heading | None:
        """A heading that is one name, perhaps with a unit."""
        name, unit = meant, ""
        match = _BRACKETED.fullmatch(meant)
        # Other brackets hold a subject, or something like (x 1000) that would change the meaning.
        if match and _UNIT.fullmatch(inside := "".join(match.groups("")[1:]).strip()):
            subject = match[3] and match[1].casefold() in ("state", *BY_CAUSE, *BY_CREW)
            name, unit = (meant, "") if subject else (match[1], inside)
        if name not in self.parameters:
            if role := _ROLES.get(name.casefold().removesuffix("(t)").strip()):
                return Heading(text, role, unit=unit)
            if measure := self.measure(name):
                return Heading(text, "values", measure, unit=unit)
        key = self.key(name)
        return Heading(text, "parameter", key, unit=unit) if key else None
