"""The audit's verdicts and hints, on systems whose answers are known in closed form."""

import csv
import io
import json
import math

import numpy as np
import pandas as pd
import pytest

import kofn
from kofn.cli import main
from kofn.experiments.audit import auditor
from kofn.experiments.audit.claims import Claim
from kofn.experiments.audit.evidence import Finding
from kofn.experiments.audit.printed import read_number
from kofn.experiments.audit.verdicts import judge
from kofn.sim.estimate import Binomial, Estimate
from support import ROOT

PRINTED = ROOT / "experiments" / "papers" / "printed"
UNIT = kofn.Model(
    parameters={"lam": 0.2, "mu": 1},
    groups={"g": {"k": 1, "n": 1, "life": {"rate": "lam"}, "repair": {"rate": "mu"}}},
)
# Two ageing units that share a crew: no exact method gives the availability. Until the first
# failure, though, they are just two Weibull lives in series.
AGEING = kofn.Model(
    groups={
        "g": {
            "k": 2,
            "n": 2,
            "life": {"dist": "weibull", "shape": 2, "scale": 10},
            "repair": {"dist": "fixed", "value": 1000},
            "crew": "c",
        }
    },
    crews={"c": {"size": 1}},
)


def availability(t, lam=0.2, mu=1):
    return (mu + lam * math.exp(-(lam + mu) * t)) / (lam + mu)


def column(function, times, measure="availability", style=".6f"):
    return pd.DataFrame({"time": times, measure: [f"{function(t):{style}}" for t in times]})


def words(exact, *printed, measure="availability", **options):
    claims = [Claim("", (), measure, 1.0, read_number(text, ".")) for text in printed]
    findings = [Finding(value) for value in np.broadcast_to(exact, len(printed))]
    return [verdict.word for verdict in judge(claims, findings, **options)]


@pytest.mark.parametrize(
    ("exact", "right", "wrong"),
    [
        (0.83077, ["0.8", "0.83", "0.831", "83.08%", "8.3077e-1"], ["0.829", "0.8309", "0.83078"]),
        (0.504, ["0.5", "0.50"], ["0.500", "0.51"]),
        (0.125, ["0.12", "0.13"], ["0.11", "0.14"]),
        (0.5, ["0.5"], ["0.4", "0.49"]),
        (3e-9, ["0.000", "3e-9"], ["3e-8", "2.0e-9"]),
        (0.9999991, ["1.000", "0.999999"], ["0.9999999", "0.9999993"]),
        (0.62, ["0.6"], ["1", "0", "inf"]),
        (math.inf, ["inf"], ["1e99", "-inf"]),
    ],
)
def test_a_cell_is_judged_to_its_digits(exact, right, wrong):
    assert [words(exact, text) for text in right] == [["agree"]] * len(right)
    assert [words(exact, text) for text in wrong] == [["disagree"]] * len(wrong)


def test_a_column_may_be_truncated_but_not_both_truncated_and_rounded():
    exact = [0.8377, 0.6189, 0.4472, 0.2291]
    assert words(exact, "0.83", "0.61", "0.44", "0.22") == ["agree"] * 4
    assert words(exact, "0.83", "0.61", "0.44", "0.23") == ["disagree"] * 3 + ["agree"]
    assert words(-1.238, "-1.23", "-1.23", "-1.23", measure="profit") == ["agree"] * 3


def test_one_cell_is_no_proof_of_truncation():
    assert words(0.989, "0.9") == ["disagree"]


def test_a_bare_one_has_the_digits_of_its_column():
    assert words([0.99996, 0.98, 0.5], "1", "1", "0.5000") == ["agree", "disagree", "agree"]


def test_the_tolerance_forgives_the_eighth_digit_unless_it_is_zero():
    assert words(0.8979716315, "0.89797169") == ["agree"]
    assert words(0.8979716315, "0.89797169", tolerance=0) == ["disagree"]
    assert words(0.8979716315, "0.89797189") == ["disagree"]


def judge_counts(printed, hits, runs):
    claims = [Claim("", (), "unreliability", 1.0, read_number(printed, "."))] * len(hits)
    findings = [
        Finding(None, Estimate(each / runs, 0, 0, 1, each >= 10, runs, Binomial(each, runs)))
        for each in hits
    ]
    return [verdict.word for verdict in judge(claims, findings)]


def test_simulation_judges_a_table_as_a_whole():
    hits = np.random.default_rng(1).binomial(10_000, 0.3, size=1000)
    assert (abs(hits - 3000) > 1.96 * 46).sum() > 30  # each on its own would raise alarms
    assert "disagree" not in judge_counts("0.30000", hits, 10_000)
    assert set(judge_counts("0.35000", hits, 10_000)) == {"disagree"}


def test_too_little_evidence_neither_passes_nor_fails_a_cell():
    assert judge_counts("1.0e-6", [0], 1000) == ["inconclusive"]
    assert judge_counts("0.3000", [3120], 10_000) == ["inconclusive"]
    assert judge_counts("0.5", [0], 1000) == ["disagree"]


def test_a_model_with_no_exact_values_is_judged_by_simulation():
    def true(t):
        return math.exp(-2 * (t / 10) ** 2)

    options = {"runs": 20_000, "seed": 1}
    right = kofn.audit(AGEING, column(true, [2, 4, 6, 8]), **options)
    assert right.table["exact"].isna().all()
    assert (right.verdict, right.seed) == ("agree", 1)
    assert any("No exact value" in note for note in right.notes)
    late = kofn.audit(AGEING, column(lambda t: true(2 * t), [1, 2, 3, 4]), **options)
    assert set(late.table["verdict"]) == {"disagree"}
    assert late.hints == ("As printed, availability matches at 2 times its stated time.",)
    few = kofn.audit(AGEING, column(true, [0.01]), runs=100, seed=1)
    assert few.verdict == "inconclusive"


TIMES = [0.5, 1, 1.5, 2, 3]


@pytest.mark.parametrize(
    ("claimed", "times", "hint"),
    [
        (lambda t: availability(t / 10), TIMES, "matches at 1/10 of its stated time"),
        (lambda t: availability(t * 24), [0.02, 0.05, 0.1], "matches at 24 times its stated time"),
        (lambda t: availability(t * 8760), [1e-4, 2e-4], "matches at 8760 times its stated time"),
        (lambda t: availability(t + 0.25), TIMES, "matches at its stated time shifted by +0.25"),
        (
            lambda t: availability(max(t - 0.5, 0)),
            [0, 1, 2, 3],
            "matches at its stated time shifted by -0.5",
        ),
        (lambda t: 1 - availability(t), TIMES, "is the complement of its measure"),
        (lambda t: 100 * availability(t), TIMES, "matches as a percentage"),
        (lambda t: 0.5 * availability(t), TIMES, "is 0.5 times the right value"),
    ],
)
def test_a_mislabelled_column_is_wrong_and_explained(claimed, times, hint):
    table = column(claimed, times)
    table["reliability"] = [f"{math.exp(-0.2 * t):.5f}" for t in times]
    result = kofn.audit(UNIT, table)
    assert result.verdict == "disagree"
    assert result.hints == (f"As printed, availability {hint}.",)
    assert set(result.table.query("measure == 'reliability'")["verdict"]) == {"agree"}


def test_long_run_values_under_a_finite_time_are_explained():
    table = pd.DataFrame({"t": 1, "mu": [1, 3, 7], "availability": ["0.8333", "0.9375", "0.9722"]})
    assert kofn.audit(UNIT, table).hints == ("As printed, availability matches in the long run.",)


@pytest.mark.filterwarnings("error")
def test_an_infinite_claim_is_just_wrong():
    table = pd.DataFrame({"t": [1, 2, math.inf], "uptime": ["inf", "1.5", "7"]})
    result = kofn.audit(UNIT, table)
    assert (set(result.table["verdict"]), result.hints) == ({"disagree"}, ())


def test_names_stay_text_in_a_spreadsheet():
    table = pd.DataFrame({"t": [1], "-x": 0.5, "profit": ["-1,5"]})
    model = UNIT.replace({"costs": {"fixed": 1.5}})
    result = kofn.audit(model, table, columns={"-x": "lam"})
    [row] = csv.DictReader(io.StringIO(result.to_csv()))
    assert (row["printed"], row["exact"], row["verdict"]) == ("'-1,5", "-1.5", "agree")


def test_one_misprint_does_not_hide_a_shift():
    table = column(lambda t: availability(t + 1), np.arange(1, 11) / 5)
    table.loc[0, "availability"] = "0.123456"
    [hint] = kofn.audit(UNIT, table).hints
    assert "shifted by +1, in all but 1 of 10 cells" in hint


def test_columns_that_are_just_wrong_get_no_hint():
    rng = np.random.default_rng(2)
    for _ in range(8):
        noisy = column(lambda t: availability(t) + rng.normal(0, 0.01), TIMES, style=".4f")
        result = kofn.audit(UNIT, noisy)
        assert (result.verdict, result.hints) == ("disagree", ())
    assert kofn.audit(UNIT, column(lambda t: availability(2 * t), [1])).hints == ()


def test_a_search_that_runs_out_of_time_says_so(monkeypatch):
    monkeypatch.setattr(auditor.time, "process_time", iter(range(0, 10**9, 1000)).__next__)
    table = column(lambda t: availability(t, lam=0.3), TIMES)
    for name in "abcd":
        table[f"availability (lam=0.{ord(name)})"] = table["availability"]
    assert any("ran out of time" in note for note in kofn.audit(UNIT, table).notes)


def test_he_table_2_as_printed(tmp_path, capsys):
    lines = (PRINTED / "he-table2.csv").read_text().splitlines()[2:]
    path = tmp_path / "table2.csv"
    path.write_text("\n".join(line.partition(",")[2] for line in lines))  # w, then the times
    assert (
        main(["audit", "he-5of12", str(path), "--measure", "availability", "--format", "csv"]) == 1
    )
    out, err = capsys.readouterr()
    rows = list(csv.DictReader(io.StringIO(out)))
    assert {row["verdict"] for row in rows if row["time"] != "0.05"} == {"agree"}
    assert [row["set"] for row in rows if row["verdict"] == "disagree"] == ["w=0", "w=0.5"]
    assert "at t = 0.05 matches at t = 0.5, which is 10 times its stated time" in err
    path.write_text(path.read_text().replace("t = 0.05", "t = 0.5"))
    assert main(["audit", "he-5of12", str(path), "--measure", "availability"]) == 0
    assert "24 agree" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("model", "table", "hints"),
    [
        (
            "jain-no-standby",
            "jain-table3-no-standby",
            ["uptime matches at its stated time shifted by -5"],
        ),
        (
            "he-4ofn",
            "he-table6",
            [f"t = {a} matches at t = {b}" for a, b in ((0.8, 1.5), (2, 6), (5, 15))],
        ),
    ],
)
def test_the_other_papers_mislabelled_times_are_found(model, table, hints):
    found = " ".join(kofn.audit(model, PRINTED / f"{table}.csv").hints)
    assert [hint for hint in hints if hint not in found] == []


def test_a_formula_is_audited_over_times_and_parameters():
    grid = {"times": [0, 1, 5, math.inf], "vary": {"lam": [0.1, 0.5], "mu": [2]}}
    right = kofn.audit(UNIT, availability, **grid)
    assert (right.verdict, len(right.table)) == ("agree", 8)
    formulas = {"mttf": lambda lam: 1 / lam, "reliability": lambda x, lam: math.exp(-lam * x / 2)}
    result = kofn.audit(UNIT, formulas, **grid)
    assert set(result.table.query("measure == 'mttf'")["verdict"]) == {"agree"}
    assert result.hints == ("As printed, reliability matches at 1/2 of its stated time.",)
    nearly = kofn.audit(UNIT, lambda t: availability(t) + 1e-5, measure="availability", times=[1])
    assert nearly.verdict == "disagree"
    assert kofn.audit(UNIT, lambda: math.nan, measure="mttf").verdict == "disagree"


@pytest.mark.parametrize(
    ("claimed", "options", "message"),
    [
        (lambda t: 1, {"times": [1]}, "say what the formula gives"),
        (availability, {}, "needs times"),
        ({"mttf": lambda lamb: 1}, {}, "'lamb' is not a parameter.*Did you mean 'lam'"),
        ({"mttf": lambda: "long"}, {}, "returned 'long'"),
        (availability, {"times": [1], "vary": {"nu": [1]}}, "'nu' is not a parameter"),
        (availability, {"times": [1], "tolerance": 2}, "tolerance: 2"),
        (column(availability, [1]), {"times": [1]}, "the table gives its own times"),
        (pd.DataFrame({"lam": [1, -1], "mttf": 1}), {}, "line 3.*-1"),
        (pd.DataFrame({"t": [1], "state": 1}), {}, "line 2.*state is several numbers"),
        ([0.5], {}, "is not a file's path"),
    ],
)
def test_a_wrong_call_is_refused(claimed, options, message):
    with pytest.raises(kofn.InputError, match=message):
        kofn.audit(UNIT, claimed, **options)


def test_the_command_takes_settings_and_renamings_and_writes_json(tmp_path, capsys):
    path = tmp_path / "mine.csv"
    path.write_text("Zeit;A;wer\n1,5;0,3420;ich\n")
    renamings = ["--column", "Zeit=time", "--column", "A=availability", "--column", "wer="]
    assert main(["audit", "he-5of12", str(path), "--set", "w=0", "--format=json", *renamings]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["verdict"], result["rows"][0]["printed"]) == ("agree", "0,3420")
    assert main(["audit", "he-5of12", str(path), *renamings]) == 1
    assert main(["audit", "he-5of12", str(path)]) == 2
    assert "line 1: the heading 'Zeit' is unknown" in capsys.readouterr().err
