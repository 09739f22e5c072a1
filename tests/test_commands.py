"""The command line and the result, as outside programs see them."""

import csv
import io
import json
import math

import pandas as pd
import pytest

import kofn
from kofn.cli import main
from kofn.commands.arguments import parse_values
from kofn.experiments.examples import names
from kofn.model.reading import loads
from support import ROOT

SMALL = ["he-5of12", "--times", "2.5,inf", "--measures", "availability,mttf"]
QUICK = ["--runs", "2000", "--seed", "1"]
ESTIMATE = ["estimate", "std_error", "low", "high"]


@pytest.fixture
def command(capsys):
    def call(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as leaving:
            status = leaving.code
        return status, *capsys.readouterr()

    return call


@pytest.mark.parametrize(
    ("name", "columns"),
    [("solve", ["exact"]), ("simulate", ESTIMATE), ("run", ["exact", *ESTIMATE, "verdict"])],
)
def test_csv_and_json_have_the_fixed_columns_and_every_digit(name, columns, command):
    words, keys = ([], {}) if name == "solve" else (QUICK, {"runs": 2000, "seed": 1})
    result = getattr(kofn, name)(
        "he-5of12", times=[2.5, math.inf], measures=["availability", "mttf"], **keys
    )
    status, out, _ = command(name, *SMALL, *words, "--format", "csv")
    rows = list(csv.DictReader(io.StringIO(out)))
    assert (status, list(rows[0])) == (0, ["measure", "time", *columns])
    assert [row["time"] for row in rows] == ["2.5", "inf", ""]
    assert [float(row[columns[0]]) for row in rows] == list(result.table[columns[0]])

    rows = json.loads(command(name, *SMALL, *words, "--format", "json")[1])["rows"]
    assert [row["time"] for row in rows] == [2.5, "inf", None]
    assert [row[columns[0]] for row in rows] == list(result.table[columns[0]])


def test_set_takes_parameters_dotted_keys_and_tables(command):
    changes = ["groups.units.n=1", "groups.units.k=1", "groups.units.repair={ mean = 2 }"]
    words = [word for change in changes for word in ("--set", change)]
    _, out, _ = command("solve", "markov-4of10", *words, "--measures=mut,mdt", "--format=csv")
    assert list(pd.read_csv(io.StringIO(out))["exact"]) == pytest.approx([1 / 0.65, 2])


def test_an_infinite_value_is_printed_as_inf(command):
    never = ["--set", "groups.units.life.rate=0", "--measures", "mttf"]
    assert command("solve", "markov-4of10", *never, "--format", "csv")[1].endswith("mttf,,inf\n")


@pytest.mark.parametrize(
    ("words", "wanted"),
    [
        ("run he5of12", "Did you mean 'he-5of12'"),
        ("run he-5of12 --set groups.components.k=13", "he-5of12: groups.components.k = 13"),
        ("run he-5of12 --set w", "NAME=VALUE"),
        ("run he-5of12 --times -1", "-1 is not a time"),
        ("run he-5of12 --times soon", "'soon' is not a time"),
        ("run he-5of12 --times 0:1:1e9", "100,000"),
        ("run he-5of12 --measures availabilty", "Did you mean 'availability'"),
        ("run he-5of12 --runs 0", "runs: 0"),
        ("run he-5of12 --runs many", "'many'"),
        ("run he-5of12 --precision 5", "precision: 5"),
        ("run he-5of12 --engine slow", "'slow'"),
        ("solve weibull-load", "no exact solution"),
        ("solve he-5of12 --max-states 5", "states"),
        ("sweep he-5of12 --vary w=1 --vary w=2", "varied twice"),
        ("sensitivity he-5of12 --inputs groups.components.load.rule", "is not a number"),
        ("distributions he-5of12 --swap groups.components.life --cv -1", "cv: -1"),
        ("trace he-5of12 --until -1", "-1"),
        ("examples nothing", "no such file or bundled model"),
    ],
)
def test_bad_input_gives_status_2_and_one_message(words, wanted, command):
    status, out, err = command(*words.split())
    (message,) = [line for line in err.splitlines() if not line.startswith("Compiling")]
    assert (status, out) == (2, "")
    assert message.startswith("kofn: ") and wanted in message


def test_optimize_exits_with_1_if_it_has_no_winner(command):
    words = [
        "optimize",
        "markov-4of10",
        "--vary",
        "groups.units.n=4:6",
        "--minimize=groups.units.n",
    ]
    assert command(*words, "--require", "availability>=0.5")[0] == 0
    assert command(*words, "--require", "availability>=0.9999")[0] == 1


def test_lists_take_ranges():
    assert parse_values("--vary", "0.1:0.5:5, 7:9, inf") == [
        0.1,
        0.2,
        0.3,
        0.4,
        0.5,
        7,
        8,
        9,
        math.inf,
    ]


def test_every_example_is_listed_and_prints_as_a_model(command):
    assert [line.split()[0] for line in command("examples")[1].splitlines()] == names()
    for name in names():
        assert loads(command("examples", name)[1]).plan == kofn.load(name).plan


def test_the_schema_knows_every_table(command):
    schema = json.loads(command("schema")[1])
    assert {"groups", "crews", "shocks", "system", "costs", "diagram"} < set(schema["properties"])


def test_a_users_name_is_no_formula_in_csv(command, tmp_path):
    path = tmp_path / "model.toml"
    path.write_text('format = 1\n[groups."=cmd|x"]\nk = 1\nn = 1\nlife = { mean = 1 }')
    rows = list(csv.DictReader(io.StringIO(command("sensitivity", path, "--format=csv")[1])))
    assert rows[-1]["input"] == "'=cmd|x"


def test_a_saved_result_opens_whole(tmp_path):
    result = kofn.run("weibull-3of5", times=[50, math.inf], runs=2000, seed=1)
    result.save(tmp_path / "result.json")
    again = kofn.Result.read(tmp_path / "result.json")
    pd.testing.assert_frame_equal(again.table, result.table)
    assert (again.model.plan, again.to_json()) == (result.model.plan, result.to_json())


def test_a_result_of_format_1_opens():
    result = kofn.Result.read(ROOT / "tests" / "data" / "result-format-1.json")
    assert (result.verdict, result.seed, result.runs, result.states) == ("agree", 1, 2000, 51)
    assert result.model.plan == kofn.load("he-5of12").plan
    assert list(result.table["time"][:2]) == [2.5, math.inf]
    assert result.table["exact"][1] == pytest.approx(0.89797446, abs=5e-9)


@pytest.mark.parametrize(
    ("text", "wanted"), [('{"format": 2}', "needs a later kofn"), ("[1", "cannot be read")]
)
def test_a_result_that_cannot_be_opened_is_named(text, wanted, tmp_path):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(kofn.InputError, match=wanted):
        kofn.Result.read(tmp_path / "result.json")
