"""The five papers by name, and the regeneration of one."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import pandas as pd

from ... import sim
from ...model.errors import InputError, suggest
from ...model.progress import SILENT, Progress
from . import he, jain, kumar, maurya, series
from .figures import Figure
from .quantities import Engines
from .tables import Table, evaluate

RUNS = 10_000
SEED = 1


@dataclass(frozen=True)
class Paper:
    name: str
    citation: str
    tables: Callable[[], Iterable[Table]]
    # A table that comes of a figure's curves is a DataFrame, with a name and a title in `attrs`.
    figures: Callable[[Engines], Iterable[Figure | pd.DataFrame]]


PAPERS = (
    Paper("kumar", "Kumar and Gupta 2022", kumar.tables, kumar.figures),
    Paper("jain", "Jain, Sharma and Kumar 2002", jain.tables, jain.figures),
    Paper("he", "He, Wu and Zhang 2018", he.tables, he.figures),
    Paper("maurya", "Maurya 2014", maurya.tables, maurya.figures),
    Paper("series", "Four subsystems in series with copula repair", series.tables, series.figures),
)


@dataclass(frozen=True)
class Regenerated:
    tables: dict[str, pd.DataFrame]
    figures: list[Figure]


def choose(name: str | None) -> tuple[Paper, ...]:
    """All the papers, or the one whose name begins the text: `he` or `He-Wu-Zhang-2018`."""
    if name is None or str(name).strip().casefold() == "all":
        return PAPERS
    first = "".join(c if c.isalpha() else " " for c in str(name).casefold()).split()[:1]
    chosen = tuple(paper for paper in PAPERS if [paper.name] == first)
    if not chosen:
        names = [paper.name for paper in PAPERS]
        raise InputError(f"paper: {name!r} is not one of the papers. {suggest(name, names)}")
    return chosen


def regenerate(paper: Paper, options: sim.Options, progress: Progress = SILENT) -> Regenerated:
    engines = Engines(progress)
    tables = evaluate(list(paper.tables()), engines, options.runs or RUNS, options)
    figures = []
    for each in paper.figures(engines):
        if isinstance(each, Figure):
            figures.append(each)
        else:
            tables[each.attrs["name"]] = each
    return Regenerated(tables, figures)
