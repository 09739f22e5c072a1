"""A sheet of an xlsx file as rows of text. A number reads as its cell's format shows it."""

import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from decimal import ROUND_HALF_UP, Decimal, localcontext
from itertools import islice
from typing import Any

from openpyxl import load_workbook

from ...model.errors import InputError, KofnError, suggest
from .sheet import HEAD, MOST_LINES, Score, Sheet, Stored, make_lines

MOST_UNPACKED_BYTES = 32 * 2**20


def read_workbook(name: str, data: bytes, title: str | None, score: Score) -> Sheet:
    """The sheet with that title, or else the only one that holds a table."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
                limit = MOST_UNPACKED_BYTES // 2**20
                raise InputError(f"{name}: this workbook unpacks past the limit of {limit} MiB.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of the styles that it drops
            return _read_sheet(name, data, title, score)
    except KofnError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(
            f"{name}: this is not a sound xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from None


def _shown(value: float, number_format: str) -> str:
    """The digits that a spreadsheet shows for the value under this number format."""
    pattern = re.sub(r'"[^"]*"|\[[^\]]*\]|[\\_*].', "", number_format.split(";")[0])
    number = Decimal(f"{value:.15g}")
    match = re.search(r"(?=\.?[0#])[0#,]*(?:\.([0#?]*))?(E[-+])?", pattern, re.IGNORECASE)
    if not match or "/" in pattern or not number.is_finite():
        return f"{value:.15g}"
    percent = "%" * ("%" in pattern)
    style = f".{len(match[1] or '')}{'e' if match[2] and number else 'f'}"
    with localcontext(rounding=ROUND_HALF_UP):
        return f"{number * 100 if percent else number:{style}}{percent}"


def _read_sheet(name: str, data: bytes, title: str | None, score: Score) -> Sheet:
    values, formulas = (
        load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)
    )
    for worksheet in (*values.worksheets, *formulas.worksheets):
        worksheet.reset_dimensions()  # some programs state too small a range
    titles = {sheet.title.strip().casefold(): sheet.title for sheet in values.worksheets}
    if title is None:
        chosen = _sheet_with_table(name, values.worksheets, score)
    elif (chosen := titles.get(str(title).strip().casefold(), "")) == "":
        raise InputError(f"{name}: no sheet is {title!r}. {suggest(title, titles.values())}")
    others = [each for each in titles.values() if each != chosen and title is None]
    notes = (f"Only the sheet {chosen!r} was judged, and not {', '.join(others)}.",) * bool(others)
    if len(titles) > 1:
        name = f"{name}, sheet {chosen}"
    pairs = zip(values[chosen].iter_rows(), formulas[chosen].iter_rows(), strict=True)
    rows = (
        (number, [_text(name, *cells) for cells in zip(*pair, strict=True)])
        for number, pair in enumerate(pairs, 1)
    )
    return Sheet(name, list(make_lines(name, rows)), notes=notes)


def _sheet_with_table(name: str, worksheets: Sequence[Any], score: Score) -> str:
    """The one sheet that has a header."""

    def best_score(worksheet: Any) -> int:
        rows = islice(worksheet.iter_rows(values_only=True), MOST_LINES)
        texts = (["" if value is None else str(value) for value in row] for row in rows)
        lines = islice(make_lines(name, enumerate(texts, 1)), HEAD)
        return max((score(line.cells) for line in lines), default=-1)

    scores = {worksheet.title: best_score(worksheet) for worksheet in worksheets}
    if len(tables := [title for title, found in scores.items() if found > 1]) > 1:
        raise InputError(
            f"{name}: several sheets hold a table: {', '.join(tables)}. Name one with --sheet."
        )
    return max(scores, key=scores.__getitem__)


def _text(name: str, cell: Any, source: Any) -> str:
    value = cell.value
    if value is None and source.data_type == "f" and cell.data_type not in ("s", "str"):
        raise InputError(
            f"{name}, cell {source.coordinate}: the formula has no stored value. "
            "Open the workbook in a spreadsheet program and save it."
        )
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    return Stored(_shown(value, cell.number_format or "General"), value)
