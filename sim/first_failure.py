"""The mean time to the first failure, and the chance that it never comes."""

import math
import threading
from dataclasses import dataclass

import numpy as np

from ..model.measures import Row
from .intervals import proportions, ratios
from .sampler import Bench, Edges, Effort, Exhausted, Findings, Sampler, Sums
from .simulator import EXHAUSTED, FAILURE, PROBE, Experiment

STREAM = 1
MAY_NEVER_FAIL = "the system may never fail, so its mean time to failure is infinite"


@dataclass(frozen=True)
class FirstFailure(Sampler):
    """Runs that go on until the system fails or nothing more can happen, however long that is."""

    rows: tuple[Row, ...]
    effort: Effort
    sure: bool  # the plan shows that the failure comes

    def tally(self, bench: Bench, edges: Edges, stop: threading.Event) -> Sums:
        experiment = Experiment(STREAM, until=FAILURE, most_events=self.effort.trial)
        sums = {name: np.zeros(len(edges) - 1) for name in ("events", "failed", "time")}
        run = int(edges[0])
        for log in bench.until_failure.play(experiment, edges, stop):
            ends = np.flatnonzero(log.records["kind"] > PROBE)
            kind, time, events = (log.records[name][ends] for name in ("kind", "time", "events"))
            if (kind == EXHAUSTED).any():
                raise Exhausted(float(time[kind == EXHAUSTED][0]))
            slices = np.searchsorted(edges, np.arange(run, run + len(ends)), "right") - 1
            run += len(ends)
            for name, values in ("events", events), ("failed", kind == FAILURE), ("time", time):
                np.add.at(sums[name], slices, values.astype(float))
        return sums

    def estimate(self, sums: Sums) -> Findings:
        runs, failed, found = sums["runs"], sums["failed"], Findings()
        for row in self.rows:
            if row.measure != "mttf":
                hits = failed if row.measure == "unreliability" else runs - failed
                found.values[row] = proportions(hits, runs)[0]
            elif (failed < runs).any():
                found.refused[row] = f"{MAY_NEVER_FAIL}: a run came to rest with the system up"
            else:
                reach = 2 * sums["time"].sum() / runs.sum() or math.inf
                found.values[row] = ratios(sums["time"], runs, runs, reach=reach)[0]
        return found

    def retry(self, reached: float | None) -> tuple[None, str]:
        why = "Failure is too rare" if self.sure else "The system may never fail, or too rarely"
        return None, (
            f"a run was still up at time {reached:.3g}, after {self.effort.trial:,} events or "
            f"more. {why} for plain simulation: try --rare"
        )
