"""The numbers that the papers report, each made from rows of the engines' own results."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ... import sim
from ...model import Model
from ...model.measures import Row
from ...model.progress import Progress
from ...model.reading import load
from ...sim.estimate import Score
from ..audit.evidence import Finding, one_row, simulate_rows, solve_rows
from ..examples import FOLDER

STEP = 1e-4  # relative, for a central difference; its error is about the square of this
FEW = 30  # runs; with fewer outside the commonest value, a mean over states confirms nothing

Found = Mapping[Row, Finding]


@dataclass(frozen=True)
class Variant:
    """A bundled model with some parameters or dotted keys set."""

    name: str
    changes: tuple[tuple[str, object], ...] = ()

    def set(self, changes: Mapping[str, object] | Iterable[tuple[str, object]]) -> "Variant":
        return Variant(self.name, tuple({**dict(self.changes), **dict(changes)}.items()))

    def __hash__(self) -> int:
        return hash((self.name, *(x for _, x in self.changes if isinstance(x, Hashable))))

    def load(self) -> Model:
        return _bundled(self.name).replace(dict(self.changes))


@cache
def _bundled(name: str) -> Model:
    return load(FOLDER / f"{name}.toml")


@dataclass(frozen=True)
class Measure:
    """One of the engines' own measures."""

    variant: Variant
    name: str
    time: float | None = None


@dataclass(frozen=True)
class Index:
    """A paper's own index: the sum of each state's probability times the weight of its label."""

    variant: Variant
    weight: Callable[[str], float]
    time: float


@dataclass(frozen=True)
class Slope:
    """The derivative of the MTTF by a parameter, at this value of it."""

    variant: Variant
    parameter: str
    value: float

    def ends(self, step: float) -> list[Measure]:
        values = (self.value * (1 - step), self.value * (1 + step))
        return [Measure(self.variant.set({self.parameter: each}), "mttf") for each in values]


@dataclass(frozen=True)
class Undefined:
    """A number that the model does not have."""

    variant: Variant
    reason: str


Quantity = Measure | Index | Slope | Undefined


class Engines:
    """Finds many quantities with one solution, or one simulation, of each model."""

    def __init__(self, progress: Progress) -> None:
        self.progress = progress
        self._models: dict[Variant, Model] = {}
        self._solved: dict[int, dict[Row, Finding]] = {}  # by the id of one of those

    def solve(self, quantities: Sequence[Quantity]) -> list[Finding]:
        found = self._ask(quantities, self._solve_once, STEP)
        return [self._exact(quantity, found) for quantity in quantities]

    def simulate(self, quantities: Sequence[Quantity], options: sim.Options) -> list[Finding]:
        # A difference's bias, the square of its step, then stays a fraction of its error.
        step = (options.runs or 1) ** -0.25 / 2
        engine = partial(simulate_rows, options=options, progress=self.progress)
        found = self._ask(quantities, engine, step)
        return [self._estimate(quantity, found, step) for quantity in quantities]

    def _solve_once(self, model: Model, rows: Sequence[Row]) -> Found:
        """Figures often draw what a table has already solved."""
        known = self._solved.setdefault(id(model), {})
        if new := [row for row in rows if row not in known]:
            known |= solve_rows(model, new, self.progress)
        return known

    def _model(self, variant: Variant) -> Model:
        if variant not in self._models:
            self._models[variant] = variant.load()
        return self._models[variant]

    def _row(self, quantity: Measure | Index) -> Row:
        if isinstance(quantity, Index):
            return Row("state", quantity.time)
        return one_row(self._model(quantity.variant), quantity.name, quantity.time)

    def _ask(
        self,
        quantities: Sequence[Quantity],
        engine: Callable[[Model, Sequence[Row]], Found],
        step: float,
    ) -> dict[Variant, Found]:
        rows: dict[Variant, dict[Row, None]] = defaultdict(dict)
        for quantity in quantities:
            for part in quantity.ends(step) if isinstance(quantity, Slope) else [quantity]:
                if not isinstance(part, Undefined):
                    rows[part.variant][self._row(part)] = None
        found: dict[Variant, Found] = {}
        for variant, its_rows in rows.items():
            self.progress.advance("Reproducing", len(found) / len(rows))
            found[variant] = engine(self._model(variant), list(its_rows))
        return found

    def _exact(self, quantity: Quantity, found: Mapping[Variant, Found]) -> Finding:
        if isinstance(quantity, Undefined):
            return Finding(reason=quantity.reason)
        if isinstance(quantity, Slope):
            low, high = (self._exact(end, found) for end in quantity.ends(STEP))
            if low.exact is None or high.exact is None:
                return Finding(reason=low.reason or high.reason)
            return Finding((high.exact - low.exact) / (2 * STEP * quantity.value))
        rows = found[quantity.variant]
        if isinstance(quantity, Index) and (states := _states(quantity, rows)):
            return Finding(math.fsum(weight * (each.exact or 0) for weight, each in states))
        return rows[self._row(quantity)]

    def _estimate(self, quantity: Quantity, found: Mapping[Variant, Found], step: float) -> Finding:
        if isinstance(quantity, Undefined):
            return Finding()
        if isinstance(quantity, Slope):
            low, high = (self._estimate(end, found, step).estimate for end in quantity.ends(step))
            weight = 1 / (2 * step * quantity.value)
            return Finding(estimate=low and high and sim.contrast([low, high], [-weight, weight]))
        rows = found[quantity.variant]
        if isinstance(quantity, Index) and (states := _states(quantity, rows)):
            return Finding(
                estimate=_mean_weight([(w, x.estimate) for w, x in states if x.estimate])
            )
        return rows[self._row(quantity)]


def _states(index: Index, rows: Found) -> list[tuple[float, Finding]]:
    return [
        (index.weight(row.subject), finding)
        for row, finding in rows.items()
        if row.time == index.time and row.measure == "state" and row.subject
        if finding.value is not None
    ]


def _mean_weight(states: Sequence[tuple[float, sim.Estimate]]) -> sim.Estimate:
    """Each run is in one state, so the shares of the states give the runs' mean and variance."""
    weights = np.array([weight for weight, _ in states])
    shares = np.array([estimate.value for _, estimate in states])
    runs = max(2, *(estimate.runs for _, estimate in states))
    mean = float(shares @ weights)
    error = math.sqrt(shares @ (weights - mean) ** 2 / (runs - 1))
    commonest = max(shares[weights == weight].sum() for weight in weights)
    # One more run in a state not yet seen would move the mean by about this much.
    jump = max(1.0, float(abs(weights).max())) / runs
    half = 1.96 * math.sqrt(error**2 + 4 * jump**2)
    if all(estimate.evidence is None for _, estimate in states):
        return sim.Estimate(mean, 0.0, mean, mean)
    conclusive = bool((1 - commonest) * runs >= FEW)
    evidence = Score(mean, error, runs - 1, jump, jump)
    return sim.Estimate(mean, error, mean - half, mean + half, conclusive, runs, evidence)
