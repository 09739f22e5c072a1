"""What the engines say of the quantities that a table names."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from ... import analytic, sim
from ...model import Model
from ...model.errors import InputError, RefusedError, SolverError
from ...model.measures import Row, make_rows
from ...model.progress import SILENT, Progress
from .claims import Claim, Settings


@dataclass(frozen=True)
class Finding:
    """An exact value, or else an estimate, or else the reason for neither."""

    exact: float | None = None
    estimate: sim.Estimate | None = None
    reason: str = ""
    error: float = 0.0  # by which the exact value may be off

    @property
    def value(self) -> float | None:
        return self.estimate.value if self.exact is None and self.estimate else self.exact


def one_row(model: Model, measure: str, time: float | None) -> Row:
    """The row that the measure names. It must name just one."""
    rows = make_rows(model.plan, [measure], [time or 0.0])
    if len(rows) > 1 or (rows[0].measure == "state" and rows[0].subject is None):
        raise InputError(f"{measure} is several numbers. Name one, as in {measure}[NAME].")
    return rows[0]


def solve_rows(model: Model, rows: Sequence[Row], progress: Progress) -> dict[Row, Finding]:
    """The exact values. Every row has an entry, and a bare `state` adds one for each state."""
    try:
        solution = analytic.solve(model.plan, rows, progress=progress)
    except (RefusedError, SolverError) as error:
        return dict.fromkeys(rows, Finding(reason=str(error)))
    found = {row: Finding(reason=solution.unsolved.get(row, "")) for row in rows}
    errors = solution.errors
    return found | {row: Finding(x, error=errors.get(row, 0)) for row, x in solution.values.items()}


def simulate_rows(
    model: Model, rows: Sequence[Row], options: sim.Options, progress: Progress
) -> dict[Row, Finding]:
    """As `solve_rows`, with estimates."""
    try:
        estimates = sim.simulate(model.plan, rows, options, progress)
    except RefusedError as error:
        return dict.fromkeys(rows, Finding(reason=str(error)))
    if estimates.partial:
        raise KeyboardInterrupt  # one simulation was cut short, and others may be waiting
    found = {row: Finding(reason=estimates.refused.get(row, "")) for row in rows}
    return found | {row: Finding(estimate=each) for row, each in estimates.values.items()}


@dataclass
class Witness:
    """Answers for one model under any settings: exactly if it can, and else by simulation."""

    model: Model
    options: sim.Options
    progress: Progress = SILENT
    why_simulated: dict[str, None] = field(default_factory=dict)
    _models: dict[Settings, Model] = field(default_factory=dict)

    def answer(self, claims: Sequence[Claim]) -> list[Finding]:
        """A finding for each claim. All are checked before any work starts."""
        rows = [self._row(claim) for claim in claims]
        wanted: dict[Settings, dict[Row, None]] = defaultdict(dict)
        for claim, row in zip(claims, rows, strict=True):
            wanted[claim.settings][row] = None
        found = {}
        for done, (settings, its_rows) in enumerate(wanted.items()):
            if len(wanted) > 1:
                self.progress.advance("Auditing", done / len(wanted))
            found[settings] = self._find(self._models[settings], list(its_rows))
        return [found[claim.settings][row] for claim, row in zip(claims, rows, strict=True)]

    def _row(self, claim: Claim) -> Row:
        try:
            if claim.settings not in self._models:
                self._models[claim.settings] = self.model.replace(dict(claim.settings))
            return one_row(self._models[claim.settings], claim.measure, claim.time)
        except InputError as error:
            raise InputError(f"{claim.place}: {str(error).removeprefix('measures: ')}") from None

    def _find(self, model: Model, rows: Sequence[Row]) -> dict[Row, Finding]:
        found = solve_rows(model, rows, self.progress)
        if unsolved := [row for row in rows if found[row].exact is None]:
            self.why_simulated.setdefault(found[unsolved[0]].reason)
            found |= simulate_rows(model, unsolved, self.options, self.progress)
        return found
