"""Auditing a table or a formula, from Python."""

from collections.abc import Iterable, Mapping
from typing import Any

from . import tables
from .api import ModelLike, as_model
from .experiments.audit import auditor
from .experiments.audit.verdicts import TOLERANCE
from .progress import shown
from .sim import Options


class Audit(auditor.Findings):
    """`table` has a row for each cell. `hints` say why whole columns are wrong."""

    def summary(self) -> str:
        """The verdict on the whole, and the hints."""
        counts = self.table["verdict"].value_counts()
        tally = ", ".join(f"{count} {word}" for word, count in counts.items())
        seed = [] if self.seed is None else [f"Estimates: seed {self.seed}."]
        return "\n".join([*seed, f"Verdict: {self.verdict} (cells: {tally}).", *self.hints])

    def to_text(self) -> str:
        """The table rounded for reading, under the model's name and over the summary."""
        table = self.table.assign(difference=[float(f"{x:.2g}") for x in self.table["difference"]])
        filled = [name for name in table if (table[name].notna() & (table[name] != "")).any()]
        title = self.model.name or self.model.source
        parts = [title, tables.to_text(table[filled]), self.summary()]
        return "\n\n".join(filter(None, parts))

    def to_csv(self) -> str:
        """The table with every digit."""
        return tables.to_csv(self.table)

    def to_json(self) -> str:
        """The table, with the verdict, hints, notes and seed."""
        about = {name: getattr(self, name) for name in ("verdict", "hints", "notes", "seed")}
        return tables.to_json(self.table, about)

    def __repr__(self) -> str:
        return "\n".join([self.to_text(), *self.notes])


def audit(
    model: ModelLike,
    claimed: auditor.Claimed,
    *,
    measure: str | None = None,
    times: Iterable[float] | None = None,
    vary: Mapping[str, Iterable[float]] | None = None,
    columns: Mapping[str, str | None] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    tolerance: float = TOLERANCE,
    runs: int | None = None,
    precision: float | None = None,
    seed: int | None = None,
    engine: str = "fast",
    workers: int | None = None,
    rare: bool = False,
    client: Any = None,
    progress: bool = True,
) -> Audit:
    """Judge claimed values to their digits, against exact values or else simulation.

    `claimed` is the path of a CSV or xlsx file, a DataFrame, a function, or a dict of functions
    by measure. `measure` says what it gives, if it does not say so itself.

    For a table, `columns` renames headings (None leaves a column out), `sheet` picks one of a
    workbook, `decimal` is "point" or "comma", and `times` is its one time if it gives none. A
    function is called at each of `times` and each combination of `vary`, and takes the time and any
    of the model's parameters by name.

    A value within the relative `tolerance` passes even if its last digits differ. The other
    options are those of `simulate`.
    """
    options = Options(
        runs=runs,
        precision=precision,
        seed=seed,
        engine=engine,
        workers=workers,
        rare=rare,
        client=client,
    )
    model = as_model(model)
    claims = auditor.gather(
        model,
        claimed,
        measure=measure,
        times=times,
        vary=vary,
        columns=columns,
        sheet=sheet,
        decimal=decimal,
    )
    with shown(progress) as bar:
        return Audit(**vars(auditor.audit(model, claims, options, tolerance, bar)))
