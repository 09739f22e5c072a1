"""Regenerating the papers' tables and figures, from Python."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from . import tables
from .experiments.crosscheck import AGREE, DISAGREE, overall
from .experiments.papers.catalogue import RUNS, SEED, Paper, Regenerated, choose, regenerate
from .model.errors import InputError
from .model.output import check_writable, whole_file
from .progress import shown
from .sim import Options


@dataclass(frozen=True, eq=False)
class Reproduction:
    """`table` sums up each of `tables`, whose keys are like "he/table2"."""

    table: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    verdict: str  # of the simulations against the exact values; misprints do not count
    files: tuple[Path, ...]

    def to_text(self) -> str:
        """The summary rounded for reading."""
        largest = [float(f"{x:.2g}") for x in self.table["largest_difference"]]
        table = self.table.assign(largest_difference=largest)
        short = {"largest_difference": "largest", "simulation_verdict": "simulation"}
        verdict = f"Simulation against exact values: {self.verdict}."
        return f"{tables.to_text(table.rename(columns=short))}\n\n{verdict}"

    def __repr__(self) -> str:
        return self.to_text()


def reproduce(
    paper: str | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    runs: int = RUNS,
    seed: int = SEED,
    workers: int | None = None,
    progress: bool = True,
) -> Reproduction:
    """Regenerate one paper, or all: "kumar", "jain", "he", "maurya" or "series".

    With `out`, each paper's tables and figures are written to a folder of its name in there.
    """
    papers, options = choose(paper), Options(runs=runs, seed=seed, workers=workers)
    if out is not None:
        for folder in (Path(out), *(Path(out, each.name) for each in papers)):
            _prepare(folder)
    found: dict[str, pd.DataFrame] = {}
    files: list[Path] = []
    with shown(progress) as bar:
        for each in papers:
            bar.announce(f"Reproducing {each.citation}.")
            made = regenerate(each, options, bar)
            found |= {f"{each.name}/{name}": table for name, table in made.tables.items()}
            if out is not None:
                files += _write_paper(each, made, Path(out, each.name))
    summary = pd.DataFrame(_sum_up(name, table) for name, table in found.items())
    summary = summary.astype({"agree": "Int64", "disagree": "Int64"})
    if out is not None:
        files.append(_write_table(summary, Path(out, "summary.csv")))
    return Reproduction(summary, found, overall(summary["simulation_verdict"]), tuple(files))


def _prepare(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{folder}: this folder cannot be made ({reason}).") from None
    check_writable(folder / "summary.csv")


def _sum_up(name: str, table: pd.DataFrame) -> dict[str, object]:
    judged = "printed" in table and (table["printed"] != "").any()
    return {
        "table": name,
        "rows": len(table),
        "agree": (table["verdict"] == AGREE).sum() if judged else None,
        "disagree": (table["verdict"] == DISAGREE).sum() if judged else None,
        "largest_difference": table["difference"].abs().max() if judged else math.nan,
        "simulation_verdict": overall(table.get("simulation_verdict", ())),
        "title": table.attrs["title"],
    }


def _write_paper(paper: Paper, made: Regenerated, folder: Path) -> Iterator[Path]:
    from .paper_figures import draw

    for name, table in made.tables.items():
        yield _write_table(table, folder / f"{name}.csv")
    for figure in made.figures:
        yield _write_table(figure.to_frame(), folder / f"{figure.name}-points.csv")
        with whole_file(path := folder / f"{figure.name}.png") as temporary:
            draw(figure, paper.citation, temporary)
        yield path


def _write_table(table: pd.DataFrame, path: Path) -> Path:
    with whole_file(path) as temporary:
        # The mark tells a spreadsheet that the Greek letters are UTF-8.
        text = tables.to_csv(table)
        temporary.write_text(text, encoding="ascii" if text.isascii() else "utf-8-sig")
    return path
