"""A paper's table beside the exact and simulated values, with a verdict on each cell."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from ... import sim
from ...model.measures import Row
from .. import crosscheck
from ..audit.auditor import difference, number_columns
from ..audit.claims import Claim, Settings, describe, is_timeless, open_sheet, read_claims
from ..audit.evidence import Finding
from ..audit.headings import Vocabulary
from ..audit.printed import Printed
from ..audit.verdicts import Verdict, judge
from .quantities import Engines, Measure, Quantity, Variant

FOLDER = Path(__file__).parent / "printed"


@dataclass(frozen=True)
class Entry:
    """A row of a table: its labels, and the quantity that they are taken to mean."""

    measure: str
    time: float | None
    settings: Settings
    quantity: Quantity
    printed: Printed | None = None
    read_as: str = ""  # the labels as amended
    accuracy: float = 0.0  # of the paper's own arithmetic, where that is coarser than its digits


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    entries: Sequence[Entry]
    effort: float = 1.0  # its share of the runs, for a model that is slow to simulate


def printed(
    name: str, parameters: Collection[str] = (), indices: Collection[str] = ()
) -> list[Claim]:
    """The cells of a bundled data file."""
    names = Vocabulary(parameters, indices)
    return read_claims(open_sheet(FOLDER / f"{name}.csv", names), names).cells


def of(variant: Variant) -> Callable[[Claim], Quantity]:
    """The plain meaning of a cell: that measure of this model, at the cell's settings."""
    return lambda claim: Measure(variant.set(claim.settings), claim.measure, claim.time)


def compare(
    claims: Iterable[Claim],
    meaning: Callable[[Claim], Quantity],
    amend: Callable[[Claim], Claim] = lambda claim: claim,
    accuracy: Callable[[Claim], float] = lambda claim: 0.0,
) -> list[Entry]:
    """An entry for each printed cell, whose labels `amend` may correct."""
    entries = []
    for claim in claims:
        meant = amend(claim)
        changes = [meant.measure] * (meant.measure != claim.measure)
        changes += [f"t={meant.time:g}"] if meant.time != claim.time else []
        changes += [describe(meant.settings)] * (meant.settings != claim.settings)
        labels = claim.measure, claim.time, claim.settings
        read_as = " ".join(changes)
        entries.append(Entry(*labels, meaning(meant), claim.printed, read_as, accuracy(claim)))
    return entries


def tabulate(
    variant: Variant, settings: Settings, measures: Iterable[str], times: Sequence[float] = ()
) -> list[Entry]:
    """Entries for which the paper prints nothing. `settings` only label the variant."""
    return [
        Entry(measure, time, settings, Measure(variant, measure, time))
        for measure in measures
        for time in ([None] if is_timeless(measure) else times)
    ]


def evaluate(
    tables: Sequence[Table], engines: Engines, runs: int, options: sim.Options
) -> dict[str, pd.DataFrame]:
    """The tables by name. With 0 `runs`, nothing is simulated."""
    entries = [entry for table in tables for entry in table.entries]
    counts = [math.ceil(runs * table.effort) for table in tables for _ in table.entries]
    findings = engines.solve([entry.quantity for entry in entries])
    for count in set(counts) - {0}:
        chosen = [index for index, each in enumerate(counts) if each == count]
        quantities = [entries[index].quantity for index in chosen]
        seen = engines.simulate(quantities, replace(options, runs=count))
        for index, finding in zip(chosen, seen, strict=True):
            findings[index] = replace(findings[index], estimate=finding.estimate)
    checks = _cross_check(findings)
    frames, start = {}, 0
    for table in tables:
        end = start + len(table.entries)
        frames[table.name] = _frame(table, findings[start:end], checks[start:end])
        start = end
    return frames


def _cross_check(findings: Sequence[Finding]) -> list[str]:
    """Simulation against exact values, over all of a paper's tables at once."""
    rows = [Row(str(index), None) for index in range(len(findings))]  # many share a measure
    evidence = {
        row: crosscheck.against_exact(each.estimate, each.exact, 1e-9 * min(abs(each.exact), 1e3))
        for row, each in zip(rows, findings, strict=True)
        if each.estimate and each.exact is not None
    }
    [verdicts] = crosscheck.judge(evidence)
    return [verdicts.get(row, crosscheck.UNCHECKED) for row in rows]


def _frame(table: Table, findings: Sequence[Finding], checks: Sequence[str]) -> pd.DataFrame:
    rows = [
        {
            "measure": entry.measure,
            "time": math.nan if entry.time is None else entry.time,
            "set": describe(entry.settings),
            "read_as": entry.read_as,
            "model": entry.quantity.variant.name,
            "printed": entry.printed.text if entry.printed else "",
            **number_columns(finding),
            "difference": difference(entry.printed.value, finding) if entry.printed else math.nan,
            "verdict": verdict.word,
            "simulation_verdict": check,
            "note": verdict.note,
        }
        for entry, finding, verdict, check in zip(
            table.entries, findings, _verdicts(table.entries, findings), checks, strict=True
        )
    ]
    frame = pd.DataFrame(rows)
    frame.attrs["title"] = table.title
    return frame


def _verdicts(entries: Sequence[Entry], findings: Sequence[Finding]) -> list[Verdict]:
    claims: Mapping[int, Claim] = {
        index: Claim("", entry.settings, entry.measure, entry.time, entry.printed)
        for index, entry in enumerate(entries)
        if entry.printed
    }
    verdicts = [Verdict(crosscheck.UNCHECKED, "the paper prints no value")] * len(entries)
    judged = judge(list(claims.values()), [findings[index] for index in claims])
    for (index, claim), verdict in zip(claims.items(), judged, strict=True):
        accuracy = entries[index].accuracy
        if verdict.wrong and abs(difference(claim.printed.value, findings[index])) <= accuracy:
            verdict = Verdict(crosscheck.AGREE, f"to {accuracy:g}, but not to the last digit")
        verdicts[index] = verdict
    return verdicts
