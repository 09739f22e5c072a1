"""Tables as people save them give the clean file's claims, or a message that names the cause."""

import math
import re
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kofn.experiments.audit import claims, sheet
from kofn.experiments.audit.headings import Vocabulary
from kofn.experiments.audit.printed import read_number
from kofn.model.errors import InputError

WIDE = "time,w,availability,failed_units\n1.5,0,0.3420,7.125\n6,0.5,0.8308,4.605\n"
CLAIMED = {
    ("availability", 1.5, (("w", 0),), 0.342, 1e-4),
    ("failed_units", 1.5, (("w", 0),), 7.125, 1e-3),
    ("availability", 6, (("w", 0.5),), 0.8308, 1e-4),
    ("failed_units", 6, (("w", 0.5),), 4.605, 1e-3),
}
COMMAS = WIDE.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, renamed=(), title=None, **options):
        path = tmp_path / "table"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        names = Vocabulary(("w", "T"), renamed=dict(renamed))
        return claims.read_claims(claims.open_sheet(path, names, title), names, **options)

    return read


def meaning(found):
    return {(c.measure, c.time, c.settings, c.printed.value, c.printed.unit) for c in found.cells}


SAME = {
    "clean": WIDE,
    "byte-order mark": WIDE.encode("utf-8-sig"),
    "UTF-16": WIDE.replace(",", "\t").encode("utf-16"),
    "code page": f"Verfügbarkeit\n{COMMAS}".encode("cp1252"),
    "Windows": WIDE.replace("\n", "\r\n"),
    "upper case": WIDE.upper(),
    "spaces": WIDE.replace(",", " ,\xa0").replace("failed_units", "Failed  units"),
    "semicolons": COMMAS,
    "sep line": f"sep=;\n{COMMAS}",
    "quoted commas": '"' + COMMAS.replace(";", '","').replace("\n", '"\n"')[:-1],
    "aligned": WIDE.replace(",", "   "),
    "markdown": "|" + WIDE.replace(",", "|").replace("\n", "|\n|").replace("s|", "s|\n|--|--|"),
    "empty rows": "\n,,,\n" + WIDE.replace("\n", ",,\n,,,\n\n"),
    "title": f"Table 2, availability\nMade in 2024\n\n{WIDE}",
    "footnote": f"{WIDE}\nSource: our own work in 2024\n",
    "totals": f"{WIDE}Total,,1.1728,11.73\n",
    "numpy header": f"# {WIDE}# a remark\n",
    "header twice": WIDE.replace("\n6", "\ntime,w,availability,failed_units\n6"),
    "row numbers": "," + WIDE.replace("\n1.5", "\n0,1.5").replace("\n6", "\n1,6"),
    "percent": WIDE.replace("0.3420", "34.20%").replace("0.8308", "83.08 %"),
    "percent heading": WIDE.replace("ity", "ity (%)")
    .replace("0.342", "34.2")
    .replace("0.83", "83."),
    "exponents": WIDE.replace("0.3420", "3.420E-01").replace("0.8308", "8.308×10⁻¹"),
    "symbols": WIDE.replace("time", "t [h]").replace("availability", "A(t)"),
    "kept as text": WIDE.replace("0.3420", '="0.3420"').replace("0.8308", "'0.8308"),
    "tidy": "Measure,Time,w,Value\navailability,1.5,0,0.3420\nfailed_units,1.5,0,7.125\n"
    "availability,6,.5,0.8308\nfailed-units,6,0.5,4.605",
    "set column": WIDE.replace(",w,", ",set,").replace(",0,", ",w=0,").replace(",0.5,", ",w = .5,"),
    "times on top": "measure,w,t = 1.5,t=6\navailability,0,0.3420,-\navailability,0.5,,0.8308\n"
    "failed_units,0,7.125\nfailed_units,0.5,n/a,4.605",
    "settings on top": "t;availability (w=0);failed_units w = 0;A(t), w=0,5;failed units at w=0,5\n"
    "1,5;0,3420;7,125\n6;;;0,8308;4,605",
}


@pytest.mark.parametrize("name", SAME)
def test_a_table_reads_the_same_however_it_is_saved(read, name):
    assert meaning(read(SAME[name])) == CLAIMED


@pytest.mark.parametrize(
    ("name", "note"),
    [("title", "title.*lines 1, 2"), ("footnote", "remarks.*line 5"), ("times on top", "Empty")],
)
def test_what_is_not_judged_is_noted(read, name, note):
    assert re.search(note, " ".join(read(SAME[name]).notes))


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("0.500", 0.5, 1e-3),
        (".5", 0.5, 0.1),
        ("500", 500, 1),
        ("−0.144", -0.144, 1e-3),
        ("6.7790e-2", 0.06779, 1e-6),
        ("6.7790 x 10^-2", 0.06779, 1e-6),
        ("1.5D+03", 1500, 100),
        ("1,20E-05", 1.2e-5, 1e-7),
        ("99.9%", 0.999, 1e-3),
        ("$1,234.50", 1234.5, 0.01),
        ("1.234,50", 1234.5, 0.01),
        ("1 234,5", 1234.5, 0.1),
        ("1,234,567", 1234567, 1),
        ("∞", math.inf, 0),
    ],
)
def test_a_number_keeps_its_digits(text, value, unit):
    number = read_number(text, None)
    assert (number.value, number.unit) == (value, unit)


@pytest.mark.parametrize("text", ["0.5¹", "1,2,3", "1.2.3", "0.5 0.6", "12,34.5", "1e999", "nan"])
def test_what_is_no_number_is_not_guessed_at(text):
    with pytest.raises(InputError):
        read_number(text, ".")


def test_other_cells_or_the_option_settle_a_separator(read):
    def mttf(text, **options):
        return read(f"w;mttf\n{text}\n", **options).cells[0].printed.value

    assert mttf("0,5;1,234") == mttf("0.5;1.234") == mttf("1;1,234", decimal="comma") == 1.234
    assert mttf("0.5;1,234") == mttf("0,5;1.234") == mttf("1;1,234", decimal="point") == 1234


def test_a_parameter_keeps_its_name_from_the_time(read):
    [claim] = read("T,t,groups.g.k,reliability\n8,steady state,3.0,0.5\n").cells
    assert (claim.time, claim.settings) == (math.inf, (("T", 8), ("groups.g.k", 3)))


def test_an_accent_is_the_same_as_a_separate_character(read):
    [claim] = read("measure,time,value\nfailures_by[Ku\u0308hler].,1,0.5\n").cells
    assert claim.measure == "failures_by[K\xfchler]"


def test_columns_can_be_renamed_left_out_or_given_their_measure(read):
    text = WIDE.replace("availability", "Verf.").replace("time", "who,time")
    text = text.replace("\n1.5", "\nme,1.5").replace("\n6", "\nme,6")
    assert meaning(read(text, {"verf.": "availability", "who": None})) == CLAIMED
    [claim] = read("w,t = ∞\n1,0.5\n", measure="Availability").cells
    assert (claim.measure, claim.time) == ("availability", math.inf)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,availability\n", "no values under the header"),
        ("availability,1,0.5\navailability,2,0.4\n", "line 1: there is no header"),
        ("time,availabilty\n1,0.5\n", "line 1.*'availabilty'.*Did you mean 'availability'"),
        ("time,mttf (x 1000)\n1,0.5\n", "'mttf \\(x 1000\\)' is unknown"),
        ("w,0.05,1.5\n0,0.9,0.8\n", "'0.05' is unknown. If it is a time, write t = 0.05"),
        ("time,availability (v=1)\n1,0.5\n", "'v' is not a parameter"),
        ("w,t = 1\n0,0.9\n", "which measure 't = 1' holds.*--measure"),
        ("time,w\n1,2\n", "no column holds values"),
        ("time,t,availability\n1,2,0.5\n", "two columns give 't'"),
        ("time,,availability\n1,7,0.5\n", "column 2 has values and needs a heading"),
        ("time,availability\n1,0,5\n", "line 2: '5' is past the last heading.*quotes"),
        ("w;mttf\n1;1,234\n", "line 2, column 'mttf': '1,234' could be 1.234 or 1234.*--decimal"),
        ("w\tmttf\n1\t1,234\n", "'1,234' could be"),
        ("w;mttf\n1;1.234\n", "'1.234' could be"),
        ("time,availability\n1,O.5\n", "line 2, column 'availability': 'O.5' is not a number"),
        ("time,availability\n-1,0.5\n", "'-1' is not a time"),
        ("time,availability\n1,0.5\n#N/A,0.4\n", "line 3.*'#N/A'"),
        ("time,availability\n1,0.5\n2;0.4\n", "line 3.*'2;0.4'"),
        ("time,availability\n1,0.5\nCase II\n2,0.4\n", "line 3.*'Case II'"),
        ("w,availability\n1,0.5\n", "availability needs a time"),
        ("time,w,availability\n1,0,0.5\n2,,0.4\n", "line 3, column 'w': this cell is empty"),
        ("time,w,availability (w=1)\n1,0,0.5\n", "w is given twice"),
        ("measure,time,value\nmttf,12.5\n", "line 2: this row is short.*mttf,,12.5"),
        ("measure,time,value\nmtff,,1\n", "line 2.*Did you mean 'mttf'"),
        ('time,availability,note\n1,0.5,"a\n2,0.4,b\n', "line 2: a quote opens and never closes"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "Save it as plain xlsx"),
        (b"PK\x03\x04 and no more", "not a sound xlsx workbook"),
    ],
)
def test_a_mistake_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def workbook(*rows, formats=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, number_format in dict(formats).items():
        book.active[cell].number_format = number_format
    return book


@pytest.mark.parametrize(
    ("stored", "number_format", "value", "unit"),
    [
        (0.5, "General", 0.5, 0.1),
        (0.1 + 0.2, "General", 0.3, 0.1),
        (0.5, "0.000", 0.5, 1e-3),
        (0.83077, "0.00", 0.83, 0.01),
        (0.125, "0.00", 0.13, 0.01),
        (0.83077, "0.0%", 0.831, 1e-3),
        (0.000012345, "0.00E+00", 1.23e-5, 1e-7),
        (1234.5678, '#,##0.0 "h 0.000";[Red]-0', 1234.6, 0.1),
        (1.234, "General", 1.234, 1e-3),
    ],
)
def test_a_workbook_claims_the_digits_that_it_shows(read, stored, number_format, value, unit):
    rows = ["Results"], [], ["time", "w", "cost"], [0.05, "0,5", stored]
    [claim] = read(workbook(*rows, formats={"C4": number_format, "A4": "0.0"})).cells
    assert (claim.printed.value, claim.printed.unit) == (value, unit)
    assert (claim.time, claim.settings) == (0.05, (("w", 0.5),))  # not the 0.1 that is shown


def test_the_sheet_with_the_table_is_found_and_two_need_a_name(read):
    book = workbook(["w", "mttf"], [1, 10])
    book.create_sheet("About", 0).append(["Our results"])
    found = read(book)
    assert found.cells[0].printed.value == 10
    assert "not About" in found.notes[0]
    second = book.create_sheet("Second")
    second.append(["w", "mttf"])
    second.append([1, 20])
    with pytest.raises(InputError, match="several sheets hold a table: Sheet, Second"):
        read(book)
    assert read(book, title="second").cells[0].printed.value == 20


def test_a_formula_that_was_never_computed_is_not_an_empty_cell(read):
    with pytest.raises(InputError, match="cell B2: the formula has no stored value"):
        read(workbook(["w", "mttf", "mut"], [1, "=1+1", 3]))


def test_limits(read, monkeypatch, tmp_path):
    with pytest.raises(InputError, match="limit of 1,000 columns"):
        read("time" + ",busy" * 1000)
    with pytest.raises(InputError, match=r"2,001 settings.*limit of 2,000"):
        read("w,mttf\n" + "".join(f"{w},1\n" for w in range(2001)))
    with pytest.raises(InputError, match="limit of 8 MiB"):
        read(b"1" * (8 * 2**20 + 1))
    with zipfile.ZipFile(tmp_path / "large", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet", bytes(33 * 2**20))
    with pytest.raises(InputError, match="unpacks past the limit of 32 MiB"):
        read((tmp_path / "large").read_bytes())
    monkeypatch.setattr(claims, "MOST_CLAIMS", 3)
    with pytest.raises(InputError, match="limit of 3 values"):
        read(WIDE)
    monkeypatch.setattr(sheet, "MOST_LINES", 2)
    with pytest.raises(InputError, match="line 3: past the limit of 2 lines"):
        read(WIDE)


PIECES = [*',;\t\n "#=%()-.|', "time", "t", "w", "measure", "value", "set", "mttf", "busy"]
PIECES += ["0", "1,234", "0.5", "e9", "inf", "\n1,1,1", "time,w,busy\n"]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join))
def test_any_text_gives_sound_claims_or_our_own_error(text):
    names = Vocabulary(("w",))
    try:
        found = claims.read_claims(sheet.split_text("fuzz", text, names.score), names)
    except InputError as error:
        assert str(error).startswith("fuzz")
    else:
        assert all(claim.time is None or claim.time >= 0 for claim in found.cells)


@pytest.mark.parametrize(
    ("text", "unit"),
    [("0.9908439999999999", 1e-6), ("0.10000000000000001", 0.1), ("0.5000000000000000", 1e-16)],
)
def test_the_noise_of_a_printed_float_claims_no_digits(text, unit):
    assert read_number(text, ".").unit == unit
