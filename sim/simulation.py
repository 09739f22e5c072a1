"""Estimate rows by simulation."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from ..model.compiled import announcing
from ..model.errors import RefusedError
from ..model.measures import Row
from ..model.plan import Plan
from ..model.progress import SILENT, Progress
from .checkpoint import Checkpoint, digest, fingerprint
from .cluster import ClusterWorkers
from .design import choose_effort, design
from .estimate import Estimate, Estimates, certain
from .fate import is_deterministic
from .long_run import Windows
from .options import Options, fresh_seed
from .runner import Job, run_jobs
from .sampler import Bench, Findings
from .stopping import runs_for
from .workers import LocalWorkers, Workers

OF_FAILURES = (
    *("reliability", "unreliability", "availability", "unavailability", "failure_frequency"),
    *("failures", "uptime", "mean_availability", "mut", "mdt"),
)


def simulate(
    plan: Plan, rows: Sequence[Row], options: Options, progress: Progress = SILENT
) -> Estimates:
    """Estimate each row, or say why not. It raises RefusedError if no row can be estimated.

    Ctrl-C gives the estimates so far. Only if there are none does it raise KeyboardInterrupt.
    """
    if options.processes:
        from .process import attach

        plan = attach(plan, options.processes)
    rows = list(dict.fromkeys(rows))
    checkpoint = None if options.checkpoint is None else Checkpoint(options.checkpoint)
    seeds = (options.seed, checkpoint.seed if checkpoint else None, fresh_seed())
    seed = next(seed for seed in seeds if seed is not None)
    effort = choose_effort(options)
    found, samplers = design(plan, rows, options, effort)
    jobs = [Job(sampler, options, effort) for sampler in samplers]
    if checkpoint:
        checkpoint.claim(_identity(plan, rows, options, seed))
        for job, standing in zip(jobs, checkpoint.standings, strict=False):
            job.resume(standing)
        if resumed := _most_runs(jobs):
            progress.announce(f"Resuming from {options.checkpoint}, after {resumed:,} runs.")
        checkpoint.save([job.standing for job in jobs])  # fail now if it cannot be written

    bench = Bench(plan, seed, options.engine, options.processes)
    with announcing(progress, "the simulator"), closing(_hire(bench, options, progress)) as workers:
        finished = run_jobs(jobs, workers, progress, checkpoint)
    if not finished and not _most_runs(jobs):
        raise KeyboardInterrupt
    for job in jobs:
        found.update(_mark_certain(job, plan) if not options.processes else job.findings())
    if found.refused and not found.values:
        raise RefusedError(_explain(found.refused))
    values = _in_order(found.values, rows)
    notes = (*found.notes, *_shortfalls(values, options, finished))
    return Estimates(values, found.refused, _most_runs(jobs), seed, not finished, notes)


def _hire(bench: Bench, options: Options, progress: Progress) -> Workers:
    if options.client is None:
        return LocalWorkers(bench, options.workers)
    return ClusterWorkers(bench, options.client, progress)


def _most_runs(jobs: Sequence[Job]) -> int:
    return max((job.standing.done for job in jobs), default=0)


def _identity(plan: Plan, rows: Sequence[Row], options: Options, seed: int) -> dict[str, Any]:
    """All that the digits depend on."""
    return {
        "model": digest(plan),  # its causes name the user's processes
        "set of values for your processes": fingerprint(options.processes),
        "seed": seed,
        "engine": options.engine + " with rare events" * options.rare,
        "set of measures and times": digest(rows),
        "number of runs": options.runs,
        "precision": options.precision,
    }


def _mark_certain(job: Job, plan: Plan) -> Findings:
    """Where nothing is random, runs that agree are not a sign of too few events."""
    found = job.findings()
    if is_deterministic(plan) and not isinstance(job.sampler, Windows):
        found.values = {
            row: certain(each.value) if each.std_error == 0 else each
            for row, each in found.values.items()
        }
    return found


def _in_order(values: dict[Row, Estimate], rows: Sequence[Row]) -> dict[Row, Estimate]:
    """As they were asked for, with the states that a bare `state` stood for in its place."""
    place = {row: index for index, row in enumerate(rows)}
    first_state = next((place[r] for r in rows if r.measure == "state" and not r.subject), 0)

    def position(row: Row) -> tuple[int, str, int]:
        if row in place:
            return place[row], "", 0
        return first_state, str(row.subject), place[replace(row, subject=None)]

    return {row: values[row] for row in sorted(values, key=position)}


def _listed(rows: Sequence[Row]) -> str:
    more = f" and {len(rows) - 3:,} more" if len(rows) > 3 else ""
    return ", ".join(map(str, rows[:3])) + more


def _explain(refused: dict[Row, str]) -> str:
    by_reason: dict[str, list[Row]] = {}
    for row, reason in refused.items():
        by_reason.setdefault(reason, []).append(row)
    return " ".join(f"Cannot estimate {_listed(rows)}: {why}." for why, rows in by_reason.items())


def _shortfalls(values: dict[Row, Estimate], options: Options, finished: bool) -> list[str]:
    notes = []
    if vague := [row for row, estimate in values.items() if not estimate.conclusive]:
        rare = not options.rare and any(row.measure in OF_FAILURES for row in vague)
        notes.append(
            f"Too few events were seen for {_listed(vague)}: go by the interval, not the estimate. "
            f"Try more runs{', or --rare if failure is rare' * rare}."
        )
    precision = options.precision
    if precision and finished:
        short = [row for row, each in values.items() if not each.relative_half_width <= precision]
        if short:
            notes.append(_missed(short, values, precision, options))
    return notes


def _missed(
    short: list[Row], values: dict[Row, Estimate], precision: float, options: Options
) -> str:
    limit = f"in {options.runs:,} runs" if options.runs else "in any reasonable time"
    note = f"A precision of {precision:g} was not met {limit} by {_listed(short)}."
    needed = max(runs_for(values[row], precision) for row in short)
    if math.isfinite(needed):
        note += f" It would take about {needed:.1g} runs: allow them with --runs."
    if not options.rare and any(row.measure in OF_FAILURES for row in short):
        note += " If failure is rare, try --rare."
    return note
