"""The claims that a table makes: tidy, wide, or with times or parameters across the top."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...model.errors import InputError, suggest
from ...model.measures import MEASURES, TIMELESS
from ...model.text import read_bytes, read_text
from .headings import Heading, Vocabulary
from .printed import Printed, decimal_mark, looks_numeric, read_number
from .sheet import HEAD, Line, Sheet, Stored, split_text

MOST_CLAIMS = 100_000
MOST_SETTINGS = 2_000  # each is a model to solve
MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}

_EMPTY = re.compile(r"[-–—−:=_…]*|n/?a|n\.a\.", re.IGNORECASE)
_LONG_RUN = re.compile(r"steady(?:[ _-]?state)?|long[ _-]?run|limit", re.IGNORECASE)

Settings = tuple[tuple[str, float | str], ...]


@dataclass(frozen=True)
class Claim:
    """One cell: this measure, at this time and these settings, has this value."""

    place: str  # for messages
    settings: Settings
    measure: str
    time: float | None
    printed: Printed


@dataclass
class Claims:
    cells: list[Claim] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # on all that was not read as a claim
    time_units: set[str] = field(default_factory=set)  # named in headings


def open_sheet(path: str | os.PathLike[str], names: Vocabulary, title: str | None = None) -> Sheet:
    """The rows of a CSV or xlsx file. The content tells which, whatever the file's name."""
    name = os.fspath(path)
    data = read_bytes(path) if os.path.isfile(path) else b""  # a pipe can be read only once
    if data.startswith(b"PK\x03\x04"):
        from .workbook import read_workbook

        return read_workbook(name, data, title, names.score)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: this is an .xls or a protected workbook. Save it as plain xlsx.")
    if title is not None:
        raise InputError(f"{name}: only a workbook has sheets, so there is no sheet {title!r}.")
    return split_text(name, read_text(Path(path)), names.score)


def read_claims(
    sheet: Sheet,
    names: Vocabulary,
    measure: str | None = None,
    decimal: str | None = None,
    time: float | None = None,
) -> Claims:
    """Read every cell below the header. `measure` and `time` are for a table that gives none."""
    if decimal is not None and str(decimal).casefold() not in MARKS:
        raise InputError(f"decimal: {decimal!r} is not a decimal mark. Choose point or comma.")
    claims = Claims(notes=list(sheet.notes))
    header, body = _find_header(sheet, names, claims.notes)
    headings = _read_header(sheet.name, header, body, names, claims)
    if measure is not None:
        measure = named_measure("measure", measure, names)
    _check_measures(f"{sheet.name}, line {header.number}", headings, measure)
    if time is not None and any(h.role == "time" or "time" in dict(h.settings) for h in headings):
        raise InputError(f"{sheet.name}: the table gives its own times. Leave out --times.")
    typed = [
        cell
        for line in body
        for heading, cell in zip(headings, line.cells, strict=False)
        if heading.role != "skip" and not isinstance(cell, Stored)
    ]
    typed += [value for heading in headings for _, value in heading.settings]
    mark = MARKS[decimal.casefold()] if decimal else decimal_mark(typed, sheet.usual_mark)
    reader = _RowReader(sheet, headings, names, measure, time, mark)
    for line in body:
        claims.cells += reader.read(line)
        if len(claims.cells) > MOST_CLAIMS:
            raise InputError(f"{sheet.name}: past the limit of {MOST_CLAIMS:,} values.")
    if not claims.cells:
        raise InputError(f"{sheet.name}: there are no values under the header.")
    check_settings(sheet.name, len({claim.settings for claim in claims.cells}))
    if reader.empty:
        claims.notes.append(f"Empty cells, which claim nothing, are on {_lines(reader.empty)}.")
    return claims


def check_settings(name: str, count: int) -> None:
    if count > MOST_SETTINGS:
        raise InputError(
            f"{name}: {count:,} settings of the parameters are past the limit of {MOST_SETTINGS:,}."
        )


def describe(settings: Settings) -> str:
    """The settings as a `set` column writes them."""
    return " ".join(
        f"{name}={value if isinstance(value, str) else format(value, '.15g')}"
        for name, value in settings
    )


def is_timeless(measure: str) -> bool:
    return measure.partition("[")[0] in TIMELESS


def _lines(numbers: Sequence[int]) -> str:
    distinct = [str(number) for number in dict.fromkeys(numbers)]
    more = f" and {len(distinct) - 5:,} more" * (len(distinct) > 5)
    return f"line{'s' * (len(distinct) > 1)} {', '.join(distinct[:5])}{more}"


def _find_header(sheet: Sheet, names: Vocabulary, notes: list[str]) -> tuple[Line, list[Line]]:
    """The header, and the lines of data below it."""
    lines = sheet.lines

    def rank(line: Line) -> tuple[int, bool]:
        sound = not line.comment or all(names.heading(cell) for cell in line.cells if cell)
        return sound * names.score(line.cells), not line.comment

    if all(line.comment for line in lines):
        raise InputError(f"{sheet.name}: this table is empty.")
    header = max(lines[:HEAD], key=rank)
    numbers = [line for line in lines[:HEAD] if sum(map(looks_numeric, line.cells)) > 1]
    first = next((line for line in numbers if not line.comment), header)
    if first.number < header.number or not rank(header)[0]:
        # Take what stands over the first numbers, so that the message is about its headings.
        above = [line for line in lines[:HEAD] if line.number < first.number and not line.comment]
        header = above[-1] if above else next(line for line in lines if not line.comment)
    titles = [line.number for line in lines if line.number < header.number and not line.comment]
    below = [line for line in lines if line.number > header.number]
    body = [line for line in below if not line.comment and line.cells != header.cells]
    body = [line for line in body if not all(_EMPTY.fullmatch(cell) for cell in line.cells)]
    remarks = [line.number for line in below if line.comment]
    while body and _is_footnote(body[-1], header, names):
        remarks.append(body.pop().number)
    for what, numbered in (("a title", titles), ("remarks or totals", sorted(remarks))):
        if numbered:
            notes.append(f"Taken for {what} and not judged: {_lines(numbered)}.")
    return header, body


def _is_footnote(line: Line, header: Line, names: Vocabulary) -> bool:
    """Whether it is a total, or one cell of words that cannot be a row that was split wrongly."""
    filled = [cell for cell in line.cells if cell]
    if filled[0].casefold().rstrip(":") in ("total", "totals", "sum"):
        return True
    if len(filled) > 1 or len(header.cells) == 1 or looks_numeric(filled[0]):
        return False
    first = re.split(r"[\s,;|]", filled[0])[0]
    return not looks_numeric(first) and names.measure(first) is None


def _read_header(
    name: str, header: Line, body: Sequence[Line], names: Vocabulary, claims: Claims
) -> list[Heading]:
    place = f"{name}, line {header.number}"
    roles = {heading.role for heading in map(names.heading, header.cells) if heading}
    if roles <= {"values"} and any(map(looks_numeric, header.cells)):
        raise InputError(f"{place}: there is no header. Add one, such as measure,time,value.")
    headings: list[Heading] = []
    for index, text in enumerate(header.cells):
        heading = names.heading(text)
        if not text:
            filled = [cell for line in body for cell in line.cells[index : index + 1] if cell]
            if filled not in ([str(i + first) for i in range(len(filled))] for first in (0, 1)):
                raise InputError(f"{place}: column {index + 1} has values and needs a heading.")
            heading = Heading("", "skip")  # empty, or the row numbers that pandas and R write
        if heading is None:
            raise InputError(f"{place}: the heading {text[:80]!r} is unknown. {names.advice(text)}")
        if heading.role not in ("values", "skip") and any(
            (other.role, other.name) == (heading.role, heading.name) for other in headings
        ):
            raise InputError(f"{place}: two columns give {text!r}. Keep one table to a file.")
        if heading.role == "skip" and text:
            claims.notes.append(f"The column {text!r} was not judged.")
        if heading.role == "time" and heading.unit:
            claims.time_units.add(heading.unit)
        headings.append(heading)
    return headings


def _check_measures(place: str, headings: Sequence[Heading], measure: str | None) -> None:
    """Each column of values must get its measure from exactly one place."""
    values = [heading for heading in headings if heading.role == "values"]
    in_rows = any(heading.role == "measure" for heading in headings)
    if not values:
        raise InputError(f"{place}: no column holds values. Head one with a measure, or 'value'.")
    for heading in values:
        if heading.name and in_rows:
            raise InputError(
                f"{place}: both the heading {heading.text!r} and a column name the measure. "
                "Head the numbers 'value'."
            )
        if not (heading.name or in_rows or measure):
            raise InputError(
                f"{place}: nothing says which measure {heading.text!r} holds. "
                "Add a column 'measure', or name it with --measure."
            )
    if measure and (in_rows or all(heading.name for heading in values)):
        raise InputError(f"{place}: the table names its own measures. Leave out --measure.")


def named_measure(place: str, text: str, names: Vocabulary) -> str:
    if (measure := names.measure(text)) is None:
        fix = suggest(text, [*names.indices, *MEASURES])
        raise InputError(f"{place}: {text[:80]!r} is not a measure. {fix}")
    return measure


@dataclass
class _RowReader:
    sheet: Sheet
    headings: Sequence[Heading]
    names: Vocabulary
    measure: str | None
    time: float | None
    mark: str | None
    empty: list[int] = field(default_factory=list)  # the line of each empty cell of values

    def read(self, line: Line) -> Iterator[Claim]:
        place = f"{self.sheet.name}, line {line.number}"
        if len(line.cells) > len(self.headings):
            raise InputError(
                f"{place}: {line.cells[-1][:80]!r} is past the last heading. If a comma here is "
                "a decimal mark, put the number in quotes or save the table with semicolons."
            )
        padded = [*line.cells, *[""] * (len(self.headings) - len(line.cells))]
        row = list(zip(self.headings, padded, strict=True))
        measure, given = self.measure, {}
        for heading, cell in row:
            where = f"{place}, column {heading.text!r}"
            if heading.role == "measure":
                measure = named_measure(where, _filled(where, cell), self.names)
            elif heading.role == "time" and not _EMPTY.fullmatch(cell):
                given["time"] = self._setting(where, "time", cell)
            elif heading.role == "parameter" and heading.name:
                value = self._setting(where, heading.name, _filled(where, cell), heading.percent)
                given[heading.name] = value
            elif heading.role == "set" and not _EMPTY.fullmatch(cell):
                if (pairs := self.names.settings(cell[:1000])) is None:
                    raise InputError(
                        f"{where}: {cell[:80]!r} is not NAME=VALUE for parameters of this model."
                    )
                given = self._joined(where, given, pairs)
        values = [(heading, cell) for heading, cell in row if heading.role == "values"]
        if self.sheet.delimited and line.width < len(row) and not any(cell for _, cell in values):
            raise InputError(
                f"{place}: this row is short of a cell, and has no value. "
                "A measure with no time still needs its empty cell, as in mttf,,12.5."
            )
        for heading, cell in values:
            if _EMPTY.fullmatch(cell):
                self.empty.append(line.number)
            else:
                where = f"{place}, column {heading.text!r}"
                yield self._claim(where, heading, heading.name or measure or "", given, cell)

    def _claim(
        self, where: str, heading: Heading, measure: str, given: dict[str, float | str], cell: str
    ) -> Claim:
        settings = self._joined(where, given, heading.settings)
        time = settings.pop("time", self.time)
        if is_timeless(measure):
            time = None
        elif time is None and measure not in self.names.indices:
            raise InputError(
                f"{where}: {measure} needs a time. Give one under a heading 'time', "
                "or for the whole table with --times. The long run is inf."
            )
        printed = self._number(where, cell, heading.percent)
        at = None if time is None else float(time)
        return Claim(where, tuple(settings.items()), measure, at, printed)

    def _joined(
        self, where: str, given: dict[str, float | str], pairs: Sequence[tuple[str, str]]
    ) -> dict[str, float | str]:
        if twice := [name for name, _ in pairs if name in given]:
            raise InputError(f"{where}: {twice[0]} is given twice for this cell. Keep one.")
        return given | {name: self._setting(where, name, text) for name, text in pairs}

    def _setting(self, where: str, name: str, cell: str, percent: bool = False) -> float | str:
        value: float | str
        if isinstance(cell, Stored):  # a format may hide digits of a time or a parameter
            value = cell.number / (100 if percent and "%" not in cell else 1)
        elif name == "time":
            text = re.sub(r"^t\s*=\s*", "", cell, flags=re.IGNORECASE)
            value = math.inf if _LONG_RUN.fullmatch(text) else self._number(where, text).value
        else:  # the model reads arithmetic and the names of choices
            value = self._number(where, cell, percent).value if looks_numeric(cell) else cell
        if name == "time" and float(value) < 0:
            raise InputError(f"{where}: {cell!r} is not a time. Give a number from 0 up, or inf.")
        return value if isinstance(value, str) else value + 0.0

    def _number(self, where: str, cell: str, percent: bool = False) -> Printed:
        try:
            mark = "." if isinstance(cell, Stored) else self.mark
            return read_number(str(cell), mark, percent=percent)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None


def _filled(where: str, cell: str) -> str:
    if _EMPTY.fullmatch(cell):
        raise InputError(
            f"{where}: this cell is empty. Fill it in, even if it repeats the one above."
        )
    return cell
