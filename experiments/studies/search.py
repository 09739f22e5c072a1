"""Searching the continuous values of a design, for each combination of the others."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...model.laws import Array
from .goals import Candidate, Goal
from .points import EXACT
from .sweep import Design

Assess = Callable[[Sequence[tuple[Design, int]]], list[Candidate]]

_STARTS = 2
_ZOOMS = 2


@dataclass(frozen=True)
class Box:
    """The ranges of the continuous keys, as the unit cube. A wide range is taken in logarithms."""

    ranges: Mapping[str, tuple[float, float]]

    def design(self, place: Array) -> Design:
        def value(low: float, high: float, share: float) -> float:
            wide = high > 20 * low > 0
            x = low * (high / low) ** share if wide else low + (high - low) * share
            return min(high, max(low, float(f"{x:.12g}")))

        shares = zip(self.ranges.items(), place.tolist(), strict=True)
        return {key: value(*ends, share) for (key, ends), share in shares}

    def place(self, design: Design) -> Array:
        def share(low: float, high: float, x: float) -> float:
            wide = high > 20 * low > 0
            return math.log(x / low, high / low) if wide else (x - low) / (high - low)

        return np.array([share(*ends, design[key]) for key, ends in self.ranges.items()])

    @property
    def side(self) -> int:
        return {1: 9, 2: 5}.get(len(self.ranges), 3)

    def grid(self) -> list[Array]:
        axis = np.linspace(0, 1, self.side)
        return [np.array(place) for place in product(axis, repeat=len(self.ranges))]


def refine(box: Box, goal: Goal, family: list[Candidate], assess: Assess) -> list[Candidate]:
    """Better candidates near the best of a family's grid."""
    known = sorted(filter(goal.is_known, family), key=goal.rank)
    if not known:
        return []
    if all(each.point[row].method == EXACT for each in known for row in goal.rows):
        return [_descend(box, goal, start, known, assess) for start in known[:_STARTS]]
    return _zoom(box, goal, known[0], assess)


def _descend(
    box: Box, goal: Goal, start: Candidate, grid: list[Candidate], assess: Assess
) -> Candidate:
    """Sequential quadratic programming. Whatever it reports, the best design tried is kept."""
    from scipy.optimize import minimize

    tried: dict[bytes, Candidate] = {}
    numbers = [goal.value(each).number for each in grid]
    spread = float(np.ptp([x for x in numbers if math.isfinite(x)] or [0])) or 1.0
    # The objective's own size, where that is the smaller, keeps tiny probabilities in view.
    scale = min(spread, abs(origin := goal.value(start).number) or spread)

    def at(place: Array) -> Candidate:
        if (key := place.tobytes()) not in tried:
            (tried[key],) = assess([(start.design | box.design(place), start.family)])
        return tried[key]

    def objective(place: Array) -> float:
        rise = goal.sign * (goal.value(at(place)).number - origin) / scale
        return float(np.nan_to_num(rise, nan=1e6, posinf=1e6, neginf=-1e6))

    def slacks(place: Array) -> Array:
        # A hair inside, so that the last step's rounding does not break a requirement.
        room = np.array([need.slack(at(place).point) - 1e-9 for need in goal.requirements])
        return np.arcsinh(np.nan_to_num(room, nan=-1e6, posinf=1e6, neginf=-1e6))

    minimize(
        objective,
        box.place(start.design).clip(0, 1),
        method="SLSQP",
        bounds=[(0, 1)] * len(box.ranges),
        constraints=[{"type": "ineq", "fun": slacks}] if goal.requirements else [],
        options={"ftol": 1e-11, "eps": 1e-6, "maxiter": 40},
    )
    return min([start, *tried.values()], key=goal.rank)


def _zoom(box: Box, goal: Goal, best: Candidate, assess: Assess) -> list[Candidate]:
    """Halve the grid around the best, a few times. Estimates have no gradient to follow."""
    found: list[Candidate] = []
    step = 1 / (box.side - 1)
    for _ in range(_ZOOMS):
        step /= 2
        moves = [sign * step * axis for axis in np.eye(len(box.ranges)) for sign in (1, -1)]
        places = [box.place(best.design) + move for move in moves]
        inside = [place for place in places if (abs(place - 0.5) <= 0.5 + 1e-9).all()]
        found += assess([(best.design | box.design(place), best.family) for place in inside])
        best = min([best, *found], key=goal.rank)
    return found
