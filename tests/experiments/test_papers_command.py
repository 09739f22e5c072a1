"""kofn reproduce: its files, its verdict and its refusals."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import kofn
from kofn import paper_figures, reproducing
from kofn.cli import main
from kofn.experiments.papers import catalogue, quantities

FIGURES = {
    "kumar": range(3, 12),
    "jain": range(1, 5),
    "he": range(1, 3),
    "maurya": range(1, 5),
    "series": range(2, 7),
}


@pytest.fixture
def jain_tables(monkeypatch):
    """The quickest paper, without its figures."""
    [paper] = catalogue.choose("jain")
    monkeypatch.setattr(catalogue, "PAPERS", (replace(paper, figures=lambda engines: ()),))


def check_files(out, paper):
    summary = pd.read_csv(out / "summary.csv")
    for name, rows in zip(summary["table"], summary["rows"], strict=True):
        table = pd.read_csv(out / f"{name}.csv")
        assert len(table) == rows
        if name == "kumar/anfis":
            assert (table["unseen_rms"] < table["interpolation_unseen_rms"]).all()
            assert (table["unseen_largest"] < 0.5).all()  # of costs near 100
            continue
        assert {"printed", "exact", "estimate", "verdict"} <= set(table)
        if name == "kumar/table3":  # its text leaves W_F undefined
            table = table.query("measure != 'W_F'")
        assert table[["exact", "estimate"]].notna().all(axis=None)
        assert set(table["simulation_verdict"]) - {"inconclusive"} == {"agree"}
    for number in FIGURES[paper]:
        assert imread(out / paper / f"figure{number}.png").std() > 0.05
        points = pd.read_csv(out / paper / f"figure{number}-points.csv")
        assert np.isfinite(points[["x", "y"]]).all(axis=None)


def test_the_command_writes_each_table_and_figure(tmp_path, capsys):
    out = tmp_path / "new" / "folder"
    assert main(["reproduce", "Jain-2002", "--out", str(out)]) == 0  # misprints are no failure
    assert "jain/table2-reread" in capsys.readouterr().out
    check_files(out, "jain")


@pytest.mark.thorough
@pytest.mark.parametrize("paper", FIGURES)
def test_every_paper_in_full(tmp_path, paper):
    assert kofn.reproduce(paper, out=tmp_path, progress=False).verdict == "agree"
    check_files(tmp_path, paper)


def test_a_seed_repeats_the_estimates(jain_tables):
    first, again, other = (
        kofn.reproduce(runs=500, seed=seed, progress=False).tables["jain/table1"]["estimate"]
        for seed in (3, 3, 4)
    )
    assert list(first) == list(again) != list(other)


def test_a_simulator_that_is_wrong_fails_the_command(jain_tables, monkeypatch, tmp_path):
    honest = quantities.simulate_rows

    def biased(model, rows, **options):
        if "groups" in model.to_dict():
            model = model.replace({"groups.subsystems.life.rate": 0.0115})
        return honest(model, rows, **options)

    monkeypatch.setattr(quantities, "simulate_rows", biased)
    assert main(["reproduce", "--out", str(tmp_path)]) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mauria", "--out", "new"], "Did you mean 'maurya'"),
        (["--out", "taken"], "taken: this folder cannot be made"),
        (["--out", "."], "he: this folder cannot be made"),
        (["--out", "new", "--runs", "0"], "runs: 0"),
    ],
)
def test_bad_input_is_refused_before_any_work(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(reproducing, "regenerate", None)
    for name in ("taken", "he"):
        (tmp_path / name).touch()
    assert main(["reproduce", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


def test_a_figure_that_fails_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(figure, citation, path):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(paper_figures, "draw", fail)
    (tmp_path / "jain").mkdir()
    (old := tmp_path / "jain" / "figure1.png").write_text("old")
    with pytest.raises(kofn.InputError, match=r"figure1\.png.*No space left"):
        kofn.reproduce("jain", out=tmp_path, runs=100, progress=False)
    assert old.read_text() == "old"
    assert not list(tmp_path.rglob(".*"))
