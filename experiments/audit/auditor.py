"""The audit: read the claims, ask the engines, judge each cell, and explain wrong columns."""

import math
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import pandas as pd

from ... import sim
from ...model import Model
from ...model.errors import InputError, RefusedError
from ...model.progress import SILENT, Progress
from ..crosscheck import AGREE, DISAGREE, INCONCLUSIVE
from ..defaults import Times, listed_times
from .claims import Claim, Claims, describe, open_sheet, read_claims
from .evidence import Finding, Witness
from .formula import Formula, formula_claims
from .headings import Vocabulary
from .misreadings import Search
from .sheet import Sheet, Stored, make_lines
from .verdicts import TOLERANCE, Verdict, judge

SEARCH_SECONDS = 20.0  # of CPU time, or three times that of the audit itself if that is more

Claimed: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Formula | Mapping[str, Formula]


@dataclass(frozen=True, eq=False)
class Findings:
    """A verdict on each cell, and on the whole."""

    model: Model
    table: pd.DataFrame
    verdict: str  # agree only if every cell does
    hints: tuple[str, ...]  # readings under which a wrong column would be right
    notes: tuple[str, ...]
    seed: int | None  # None if nothing was simulated


def gather(
    model: Model,
    claimed: Claimed,
    *,
    measure: str | None = None,
    times: Iterable[float] | None = None,
    vary: Mapping[str, Iterable[float]] | None = None,
    columns: Mapping[str, str | None] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Claims:
    """The claims of a file, a DataFrame, a formula, or formulas by measure."""
    names = Vocabulary(tuple(model.parameters), renamed=columns or {})
    if isinstance(claimed, str | os.PathLike | pd.DataFrame):
        _refuse("a table, which gives its own", vary=vary)
        at = _one_time(times)
        if isinstance(claimed, pd.DataFrame):
            _refuse("a DataFrame", sheet=sheet)
            return read_claims(_frame_sheet(claimed), names, measure, decimal, at)
        return read_claims(open_sheet(claimed, names, sheet), names, measure, decimal, at)
    _refuse("a formula", columns=columns, sheet=sheet, decimal=decimal)
    if isinstance(claimed, Mapping):
        _refuse("formulas that are named by their measures", measure=measure)
        return formula_claims(model, claimed, times, vary or {})
    if not callable(claimed):
        raise InputError(f"{claimed!r:.80} is not a file's path, a DataFrame or a function.")
    named = measure or names.measure(getattr(claimed, "__name__", ""))
    if named is None:
        raise InputError("measure: say what the formula gives, as in measure='availability'.")
    return formula_claims(model, {named: claimed}, times, vary or {})


def audit(
    model: Model,
    claims: Claims,
    options: sim.Options,
    tolerance: float = TOLERANCE,
    progress: Progress = SILENT,
) -> Findings:
    if not (isinstance(tolerance, Real) and 0 <= tolerance < 1):
        raise InputError(f"tolerance: {tolerance!r} is not a fraction from 0 up to 1.")
    if options.seed is None:  # one seed for all settings, so that one number repeats the audit
        options = replace(options, seed=sim.fresh_seed())
    began, cells = time.process_time(), claims.cells
    witness = Witness(model, options, progress)
    findings = witness.answer(cells)
    if all(finding.value is None for finding in findings):
        raise RefusedError(f"No cell can be judged: {findings[0].reason}")
    verdicts = judge(cells, findings, tolerance)
    simulated = any(finding.estimate for finding in findings)
    notes = [*claims.notes, *_unit_notes(model, claims)]
    notes += [f"No exact value: {reason.rstrip('.')}." for reason in witness.why_simulated]
    if simulated and any(verdict.word == INCONCLUSIVE for verdict in verdicts):
        notes.append(
            "More --runs may settle the inconclusive cells, or --rare if failures are rare."
        )

    now = time.process_time()
    deadline = now + max(SEARCH_SECONDS, 3 * (now - began))
    search = Search(cells, findings, tuple(verdicts), witness, tolerance, deadline)
    misreadings = search.run()
    for misreading in misreadings:
        for index in misreading.cells:
            verdicts[index] = Verdict(DISAGREE, misreading.phrase)
    if search.cut_short:
        notes.append("The search for mislabelled times ran out of time, and may have missed some.")
    return Findings(
        model,
        _table(cells, findings, verdicts),
        _overall({verdict.word for verdict in verdicts}),
        tuple(misreading.sentence for misreading in misreadings),
        tuple(notes),
        options.seed if simulated else None,
    )


def number_columns(finding: Finding) -> dict[str, float]:
    """The columns `exact`, `estimate`, `std_error`, `low` and `high`."""
    seen = finding.estimate
    numbers = (seen.value, seen.std_error, seen.low, seen.high) if seen else (math.nan,) * 4
    return {
        "exact": math.nan if finding.exact is None else float(finding.exact),
        **dict(zip(("estimate", "std_error", "low", "high"), map(float, numbers), strict=True)),
    }


def difference(claimed: float, finding: Finding) -> float:
    true = math.nan if finding.value is None else finding.value
    return 0.0 if claimed == true else claimed - true


def _table(
    claims: Sequence[Claim], findings: Sequence[Finding], verdicts: Sequence[Verdict]
) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "measure": claim.measure,
            "time": math.nan if claim.time is None else claim.time,
            "set": describe(claim.settings),
            "printed": claim.printed.text,
            **number_columns(finding),
            "difference": difference(claim.printed.value, finding),
            "verdict": verdict.word,
            "note": verdict.note,
        }
        for claim, finding, verdict in zip(claims, findings, verdicts, strict=True)
    )
    if any(finding.estimate for finding in findings):
        return table
    return table.drop(columns=["estimate", "std_error", "low", "high"])


def _overall(words: set[str]) -> str:
    return DISAGREE if DISAGREE in words else AGREE if words == {AGREE} else INCONCLUSIVE


def _unit_notes(model: Model, claims: Claims) -> list[str]:
    own = model.time_unit.casefold()
    return [
        f"The table's times are in {unit!r} and the model's in {own!r}. Nothing was converted."
        for unit in sorted(claims.time_units)
        if own and unit.casefold()[0] != own[0]
    ]


def _one_time(times: Times) -> float | None:
    if times is None:
        return None
    moments = listed_times(times)
    if len(moments) != 1:
        raise InputError("times: a table takes one time, for the values that have none.")
    return moments[0]


def _refuse(what: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name}: this does not apply to {what}. Leave it out.")


def _frame_sheet(frame: pd.DataFrame) -> Sheet:
    """Text keeps its digits. A float has those of its shortest spelling."""

    def text(value: Any) -> str:
        if value is None or value is pd.NA or (isinstance(value, Real) and math.isnan(value)):
            return ""
        if isinstance(value, Real) and not isinstance(value, bool):
            return Stored(str(value), float(value))
        return str(value)

    if any(frame.index.names):
        frame = frame.reset_index()
    rows: list[Iterable[str]] = [map(str, frame.columns)]
    rows += [map(text, row) for row in frame.itertuples(index=False)]
    return Sheet("DataFrame", list(make_lines("DataFrame", enumerate(rows, 1))))
