"""kofn trace, as a user sees it."""

import csv

import kofn
from kofn.cli import main

MODEL = """
format = 1
time_unit = "h"
[groups.pump]
k = 1
n = 1
life = { dist = "fixed", value = 100 }
repair = { dist = "fixed", value = 0.001 }
"""


def test_the_table_gives_each_instant_once_with_the_digits_that_tell_it_apart(tmp_path, capsys):
    (tmp_path / "pump.toml").write_text(MODEL)
    assert main(["trace", str(tmp_path / "pump.toml"), "--until", "150", "--seed", "3"]) == 0
    out, err = capsys.readouterr()
    assert out.splitlines() == [
        "time (h)  subject  event                 failed  condition",
        " 100.000  pump #1  fails                      1  down",
        "          system   goes down                  1  down",
        " 100.001  pump #1  is repaired and runs       0  up",
        "          system   comes up                   0  up",
    ]
    assert err.splitlines() == ["The trace ends at time 150.", "Seed 3."]


def test_csv_keeps_every_digit_and_the_seed_repeats_the_trace(capsys):
    first = kofn.trace("pump-station")
    main(["trace", "pump-station", "--seed", str(first.attrs["seed"]), "--format", "csv"])
    again = csv.DictReader(capsys.readouterr().out.splitlines())
    assert [float(row["time"]) for row in again] == first["time"].tolist()


def test_a_trace_with_no_events_keeps_its_columns(capsys):
    assert list(kofn.trace("series-diagram", until=0)) == ["time", "subject", "event", "condition"]
    assert main(["trace", "weibull-3of5", "--until", "0"]) == 0
    assert capsys.readouterr().out.split() == ["time", "subject", "event", "failed", "condition"]
