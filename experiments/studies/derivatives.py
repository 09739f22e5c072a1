"""Derivatives of measures by finite differences, each with its error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...model import Model
from ...model.errors import InputError
from ...model.laws import Array
from ...model.measures import Row
from ...model.plan import Plan, Prices
from .inputs import Input
from .points import EXACT, SIMULATED, Evaluator, Point, Value, Variant, combine, variant

ACCURACY = 1e-6

# Steps as fractions of an input's room. A weak effect needs long ones to rise above rounding,
# and a strong one short ones. They are tried in turn until the accuracy is met.
_EXACT_STEPS = (3e-3, 6e-2, 2e-4, 1e-5, 1e-7)
_SIMULATED_STEP = 0.08  # long, to rise above the noise; the bias is of its fourth power
_REACH = 0.4137  # beyond any step, and never a whole number of units
_ROUNDING = 4e-16


@dataclass(frozen=True)
class Slope:
    """A derivative, and the range that holds it: its numerical error, or a 95% interval."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    note: str = ""

    @property
    def error(self) -> float:
        return (self.high - self.low) / 2 if math.isfinite(self.value) else math.inf

    @property
    def is_accurate(self) -> bool:
        return self.error <= ACCURACY * abs(self.value) < math.inf


@dataclass(frozen=True)
class Stencil:
    """Where an input can be moved: by up to `room`, and to which side (0 for both)."""

    model: Model
    input: Input
    room: float
    side: int

    def offsets(self, count: int) -> Array:
        """Multiples of the step, nearest first, from 0."""
        if self.side:
            return self.side * np.arange(count + 1.0)
        return np.array([0.0, *(s * i for i in range(1, count // 2 + 1) for s in (1, -1))])

    def variants(self, step: float, count: int) -> list[Variant]:
        moved = self.input.at + step * self.room * self.offsets(count)[1:]
        return [variant(self.model, self.input.changes(float(x))) for x in moved]

    def weights(self, step: float, count: int, dropped: int = 0) -> Array:
        """Those of the derivative of the polynomial through all but the `dropped` farthest."""
        offsets = self.offsets(count)[: count + 1 - dropped]
        slope = np.linalg.solve(np.vander(offsets, increasing=True).T, np.eye(len(offsets))[1])
        return np.append(slope, np.zeros(dropped)) / (step * self.room)


def find_stencil(model: Model, each: Input) -> Stencil | None:
    """None if the input cannot move smoothly, as with a count."""

    def allowed(shift: float) -> bool:
        return not isinstance(variant(model, each.changes(each.at + shift)), InputError)

    rooms = (abs(each.at) or 1.0) * 8.0 ** -np.arange(9)
    for sides in ((1, -1), (1,), (-1,)):
        for room in rooms.tolist():
            if all(allowed(side * _REACH * room) for side in sides):
                return Stencil(model, each, room, sum(sides))
    return None


def exact_slopes(
    stencils: Sequence[Stencil], base: Point, evaluator: Evaluator
) -> list[dict[Row, Slope]]:
    """For each stencil, the derivatives of the rows, which have exact values in `base`."""
    slopes: list[dict[Row, Slope]] = [{} for _ in stencils]
    if not stencils:
        return slopes
    for stand_ins, priced in _stand_ins(list(base)):
        rows = list(dict.fromkeys(row for row, _ in stand_ins.values()))

        def solved(variants: list[Variant], rows: list[Row] = rows, priced: bool = priced) -> Array:
            plans = [_pricing_down_time(each) if priced else each for each in variants]
            points = evaluator.evaluate(plans, rows, "Sensitivity", only=EXACT)
            return np.array([[point[row].number for row in rows] for point in points])

        centre = solved([stencils[0].model.plan])
        best = [
            dict.fromkeys(rows, Slope(note="a nearby model has no finite value")) for _ in stencils
        ]
        for step in _EXACT_STEPS:
            open_ = [i for i, found in enumerate(best) if not all(map(_settled, found.values()))]
            numbers = solved([each for i in open_ for each in stencils[i].variants(step, 6)])
            for i, around in zip(open_, numbers.reshape(-1, 6, len(rows)), strict=True):
                fresh = _differences(stencils[i], step, np.vstack([centre, around]))
                for row, slope in zip(rows, fresh, strict=True):
                    best[i][row] = _better(best[i][row], slope, step)
        for found, each in zip(slopes, best, strict=True):
            found |= {row: scaled(each[other], by) for row, (other, by) in stand_ins.items()}
    return slopes


def _stand_ins(rows: list[Row]) -> list[tuple[dict[Row, tuple[Row, float]], bool]]:
    """A value near 1 has lost the digits of its change, so its complement is differenced.

    Each row maps to that other row and a factor. Down time is `cost` under other prices, which
    the flag marks.
    """
    plain, priced = {}, {}
    for row in rows:
        time = row.time or 0.0
        if row.measure in ("availability", "reliability"):
            plain[row] = Row(f"un{row.measure}", row.time), -1.0
        elif row.measure == "mean_availability" and time in (0, math.inf):
            plain[row] = Row("unavailability", row.time), -1.0
        elif row.measure in ("uptime", "mean_availability") and 0 < time < math.inf:
            priced[row] = Row("cost", time), -1.0 if row.measure == "uptime" else -1 / time
        else:
            plain[row] = row, 1.0
    return [(found, flag) for found, flag in ((plain, False), (priced, True)) if found]


def _pricing_down_time(plan: Plan | InputError) -> Variant:
    return plan if isinstance(plan, InputError) else replace(plan, prices=Prices(unavailability=1))


def _differences(stencil: Stencil, step: float, numbers: Array) -> list[Slope]:
    """Sixth-order differences. Lower orders bound the error, and one of them shows a kink."""
    with np.errstate(invalid="ignore"):
        rises = numbers - numbers[0]
        weights = stencil.weights(step, 6)
        value, *rougher = (stencil.weights(step, 6, dropped) @ rises for dropped in range(3))
        error = np.abs(value - np.array(rougher)).max(axis=0)
        error += _ROUNDING * np.abs(weights) @ np.abs(numbers)
    return [Slope(v, v - e, v + e) for v, e in zip(value.tolist(), error.tolist(), strict=True)]


def _settled(slope: Slope) -> bool:
    return slope.is_accurate or bool(slope.note and math.isfinite(slope.value))


def _better(old: Slope, new: Slope, step: float) -> Slope:
    """The sharper of the two. Once long steps have proved the sharper, short ones cannot help."""
    if _settled(old) or not new.error < old.error:
        return old
    if step == max(_EXACT_STEPS) and math.isfinite(old.value) and not new.is_accurate:
        return replace(new, note="too weak an effect for six digits")
    return new


def scaled(slope: Slope, factor: float) -> Slope:
    low, high = sorted((slope.low * factor, slope.high * factor))
    return Slope(slope.value * factor + 0.0, low, high, slope.note)


def simulated_slopes(
    stencils: Sequence[Stencil], base: Point, evaluator: Evaluator
) -> list[dict[Row, tuple[Slope, Slope]]]:
    """For each stencil, each row's derivative and elasticity, from runs that share their draws."""
    variants = [each for stencil in stencils for each in stencil.variants(_SIMULATED_STEP, 4)]
    points = evaluator.evaluate(variants, list(base), "Sensitivity", only=SIMULATED)
    return [
        {
            row: _paired(stencil, [centre, *(point[row] for point in points[4 * i : 4 * i + 4])])
            for row, centre in base.items()
        }
        for i, stencil in enumerate(stencils)
    ]


def _paired(stencil: Stencil, values: list[Value]) -> tuple[Slope, Slope]:
    weights = stencil.weights(_SIMULATED_STEP, 4)
    derivative, centre = combine(values, weights.tolist()), values[0].number
    if (found := derivative.estimate) is None:
        return (Slope(note=derivative.note),) * 2
    note = "" if found.conclusive else "few events were seen"
    slope = Slope(found.value, found.low, found.high, note)
    if not 0 < abs(centre) < math.inf:
        return slope, Slope()
    # The elasticity is a ratio, so the error of its denominator enters too.
    elasticity, weights = (
        found.value * stencil.input.at / centre,
        weights * stencil.input.at / centre,
    )
    weights[0] -= elasticity / centre
    spread = combine(values, weights.tolist()).cells()
    return slope, Slope(elasticity, elasticity + spread["low"], elasticity + spread["high"])
