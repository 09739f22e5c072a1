"""A figure as numbers and labels. The drawing belongs to the layer above."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...model.errors import SolverError
from ...model.laws import Array
from ..audit.claims import Claim
from .quantities import Engines, Measure, Quantity, Variant


@dataclass(frozen=True)
class Curve:
    label: str
    x: Array
    y: Array
    colour: int  # curves about one case share it
    kind: Literal["exact", "printed", "fitted"] = "exact"


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]


@dataclass(frozen=True)
class Figure:
    name: str
    title: str
    panels: Sequence[Panel]
    columns: int
    caption: str = ""

    def to_frame(self) -> pd.DataFrame:
        """Every point that is drawn."""
        rows = [
            (panel.title, panel.y_label, curve.label, curve.kind, float(x), float(y))
            for panel in self.panels
            for curve in panel.curves
            for x, y in zip(curve.x, curve.y, strict=True)
        ]
        return pd.DataFrame(rows, columns=["panel", "quantity", "curve", "kind", "x", "y"])


def trace(
    engines: Engines, x: Array, cases: Mapping[str, Any], ask: Callable[[Any, float], Quantity]
) -> list[Curve]:
    """The exact curve of `ask(case, x)` for each labelled case."""
    findings = engines.solve([ask(case, float(at)) for case in cases.values() for at in x])
    for finding in findings:
        if finding.exact is None:
            raise SolverError(f"A curve has no exact value: {finding.reason}")
    values = np.reshape([finding.exact or 0.0 for finding in findings], (len(cases), len(x)))
    return [Curve(label, x, values[index], index) for index, label in enumerate(cases)]


def over_time(
    engines: Engines, cases: Mapping[str, Variant], measure: str, end: float
) -> list[Curve]:
    times = np.linspace(0, end, 201)
    return trace(engines, times, cases, lambda variant, time: Measure(variant, measure, time))


def points(
    claims: Iterable[Claim], labels: Sequence[str], x: Callable[[Claim], Any] = lambda c: c.time
) -> list[Curve]:
    """Printed cells as points. Each setting in turn belongs to the next of the labels."""
    series: dict[Any, list[Claim]] = {}
    for claim in claims:
        series.setdefault(claim.settings, []).append(claim)
    return [
        printed_curve(label, colour, cells, x)
        for colour, (label, cells) in enumerate(zip(labels, series.values(), strict=True))
    ]


def printed_curve(
    label: str, colour: int, claims: Sequence[Claim], x: Callable[[Claim], Any]
) -> Curve:
    values = np.array([claim.printed.value for claim in claims])
    return Curve(label, np.array([x(claim) for claim in claims]), values, colour, "printed")
