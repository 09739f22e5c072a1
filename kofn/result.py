"""The result of the main job, and the forms in which it is shown and saved."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from . import tables
from .experiments.evaluate import Evaluation
from .model.errors import InputError
from .model.output import whole_file
from .model.reading import loads

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ENGINES = {"fast": "the compiled kernel", "simpy": "the SimPy model"}
_SAVED = ("verdict", "method", "states", "options", "runs", "partial", "complete", "notes")


@dataclass(frozen=True, eq=False, repr=False)
class Result(Evaluation):
    """`table` has a row for each measure and time. The other attributes say how it was found."""

    # The method, max_states, workers and number of processes: pictures ask the engines again.
    _asked: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def _of(cls, evaluation: Evaluation, **asked: Any) -> Self:
        found = {each.name: getattr(evaluation, each.name) for each in fields(Evaluation)}
        return cls(**found, _asked=asked)

    def summary(self) -> str:
        """Where the numbers come from, and the verdict on them."""
        lines = []
        if self.method:
            states = f", {self.states:,} state{'s' * (self.states != 1)}" if self.states else ""
            lines.append(f"Exact values: {self.method}{states}.")
        if self.runs is not None:
            engine = _ENGINES[self.options["engine"]]
            rare = " for rare events" if self.options.get("rare") else ""
            lines.append(f"Estimates: {engine}{rare}, {self.runs:,} runs, seed {self.seed}.")
        if self.partial:
            lines.append("PARTIAL: the job was stopped early, and these are the estimates so far.")
        if self.verdict:
            columns = [name for name in self.table.columns if name.endswith("verdict")]
            lines.append(f"Verdict: {self.verdict} ({'; '.join(map(self._tally, columns))}).")
        return "\n".join(lines)

    def _tally(self, column: str) -> str:
        counts = self.table[column].value_counts()
        tally = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
        return f"{column.removesuffix('_verdict').replace('verdict', 'rows')}: {tally}"

    def to_text(self) -> str:
        """The table rounded for reading, under the model's name and over the summary."""
        unit = f" (time in {self.model.time_unit})" if self.model.time_unit else ""
        title = f"{self.model.name or self.model.source}{unit}".strip()
        parts = [title, tables.to_text(self.table), self.summary()]
        return "\n\n".join(filter(None, parts))

    def to_csv(self) -> str:
        """The table with every digit."""
        return tables.to_csv(self.table.assign(partial=True) if self.partial else self.table)

    def to_json(self) -> str:
        """The whole result, model included, as `Result.read` opens it."""
        # Workers change no digit, so they must not change the output.
        asked = {name: value for name, value in self._asked.items() if name != "workers"}
        about = {name: getattr(self, name) for name in _SAVED} | {"asked": asked}
        return tables.to_json(self.table, about | {"model": self.model.to_toml()})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result as .json, or its table as .csv; whole or not at all."""
        forms = {".json": self.to_json, ".csv": self.to_csv}
        if (form := forms.get(os.path.splitext(path)[1].lower())) is None:
            raise InputError(f"{path}: a result's name must end in .json or .csv.")
        with whole_file(path) as temporary:
            temporary.write_text(form(), encoding="utf-8")

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Exact curves over simulated bands, saved if given a path to a .png, .svg or .pdf.

        With few times in the table, the same engines first evaluate a finer grid.
        """
        from .plots import plot

        return plot(self, path)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained web page: the system in words, the results, and their recipe."""
        from .report import check_path
        from .report.page import page_html

        check_path(path)
        html = page_html(self)
        with whole_file(path) as temporary:
            temporary.write_bytes(html.encode(errors="replace"))

    def _repr_html_(self) -> str:
        from .report.page import notebook_html

        return notebook_html(self)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """Open a result that `save` or `--format json` wrote."""
        try:
            with open(path, "rb") as file:
                saved = json.load(file)
            if saved["format"] != tables.RESULT_FORMAT:
                raise ValueError(f"its format {saved['format']!r} needs a later kofn")
            about: dict[str, Any] = {name: saved[name] for name in _SAVED}
            about |= {"notes": tuple(saved["notes"]), "_asked": dict(saved.get("asked", {}))}
            table = pd.DataFrame(saved["rows"])
            words = [name for name in table.columns if name.endswith(("measure", "verdict"))]
            table = table.astype(dict.fromkeys(table.columns.difference(words), float))
            return cls(loads(saved["model"], os.fspath(path)), table, **about)
        except (
            OSError,
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            RecursionError,
        ) as error:
            raise InputError(f"{path}: this cannot be read as a result ({error}).") from None

    def __repr__(self) -> str:
        return "\n".join([self.to_text(), *self.notes])
