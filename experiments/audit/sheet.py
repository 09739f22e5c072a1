"""A table as rows of trimmed text, before anything is made of its headings."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from ...model.errors import InputError

MOST_LINES = 200_000
MOST_COLUMNS = 1_000
MOST_CELLS = 1_000_000
HEAD = 50  # the header is among this many first rows that hold anything
DELIMITERS = ",;\t| "

# Full-width forms become ASCII, and invisible marks go. NFKC would also turn 0.5¹ into 0.51.
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | dict.fromkeys(
    (0xFEFF, 0x2060, *range(0x200B, 0x2010))
)

Score = Callable[[Sequence[str]], int]  # how much a row looks like a header


class Stored(str):
    """The digits that a workbook or a DataFrame shows, and the number behind them."""

    number: float

    def __new__(cls, text: str, number: float) -> "Stored":
        cell = super().__new__(cls, text)
        cell.number = number
        return cell


@dataclass(frozen=True)
class Line:
    number: int
    cells: tuple[str, ...]  # without empty cells at the end
    width: int  # with them
    comment: bool = False  # it began with #, which numpy also puts before a header


@dataclass(frozen=True)
class Sheet:
    name: str
    lines: list[Line]  # those that hold anything
    usual_mark: str | None = "."  # the decimal mark to assume; None: assume neither
    notes: tuple[str, ...] = ()
    delimited: bool = False  # so a cell that is left out moves the others


def split_text(name: str, text: str, score: Score) -> Sheet:
    """Split by the delimiter that gives the row with the best `score` as a header."""

    def best_score(delimiter: str) -> int:
        best = 0
        with suppress(InputError):  # under the right delimiter it is raised again below
            for line in islice(_csv_lines(name, text, delimiter), HEAD):
                best = max(best, score(line.cells))
        return best

    scores = {delimiter: best_score(delimiter) for delimiter in DELIMITERS}
    # Spaces also split titles and headings, so they are the last resort.
    if scores[" "] < 2 or any(scores[other] > 0 for other in DELIMITERS[:-1]):
        del scores[" "]
    delimiter = max(scores, key=lambda each: (scores[each], text.count(each)))
    lines = list(_csv_lines(name, text, delimiter))
    return Sheet(name, lines, None if delimiter == ";" else ".", delimited=True)


def make_lines(name: str, rows: Iterable[tuple[int, Iterable[str]]]) -> Iterator[Line]:
    """The numbered rows that hold anything, trimmed and held to the limits."""
    count = 0
    for number, row in rows:
        cells = [cell and _trim(cell) for cell in row]
        count += (width := len(cells))
        while cells and not cells[-1]:
            cells.pop()
        for size, limit, noun in (
            (number, MOST_LINES, "lines"),
            (len(cells), MOST_COLUMNS, "columns"),
            (count, MOST_CELLS, "cells"),
        ):
            if size > limit:
                raise InputError(f"{name}, line {number}: past the limit of {limit:,} {noun}.")
        if not cells:
            continue
        # A spreadsheet's errors, such as #N/A, must not pass for comments.
        if re.match(r"#(?![A-Z/0]+[!?]$|N/A$|#+$)", cells[0]):
            yield Line(number, (cells[0].lstrip("# "), *cells[1:]), width, comment=True)
        else:
            yield Line(number, tuple(cells), width)


def _trim(cell: str) -> str:
    """Less white space, and the quotes that keep a spreadsheet from rounding."""
    if isinstance(cell, Stored):
        return cell
    cell = " ".join(unicodedata.normalize("NFC", cell).translate(_PLAIN).split())
    wrapped = re.fullmatch(r"""=?"([^"]*)"|'([^']*)'?|“([^”]*)”""", cell)
    return "".join(wrapped.groups("")).strip() if wrapped else cell


def _csv_lines(name: str, text: str, delimiter: str) -> Iterator[Line]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    unbalanced = text.count('"') % 2

    def rows() -> Iterator[tuple[int, list[str]]]:
        number = 1
        try:
            for row in reader:
                if unbalanced and reader.line_num > number:
                    raise InputError(f"{name}, line {number}: a quote opens and never closes.")
                yield number, row
                number = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{name}, line {number}: this is not CSV ({error}).") from None

    return make_lines(name, rows())
