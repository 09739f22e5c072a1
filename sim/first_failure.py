"""The mean time to the first failure, and the chance that it never comes."""

import math
import threading
from dataclasses import dataclass

import numpy as np

from ..model.measures import Row
from .intervals import proportions, ratios
from .sampler import Bench, Edges, Effort, Exhausted, Findings, Sampler, Sums
from .simulator import FAILURE, Experiment
from .tally import NO_CLASSES, OUTAGES, OVER_SPANS, UP, new_cursor, over_spans

STREAM = 1
MAY_NEVER_FAIL = "the system may never fail, so its mean time to failure is infinite"


@dataclass(frozen=True)
class FirstFailure(Sampler):
    """Runs that go on until the system fails or nothing more can happen, however long that is."""

    rows: tuple[Row, ...]
    effort: Effort
    sure: bool  # the plan shows that the failure comes
    outlier: float  # as scales.outlier gives it
    rare: bool = False  # --rare was given, and has no better way

    def tally(self, bench: Bench, edges: Edges, stop: threading.Event) -> Sums:
        experiment = Experiment(STREAM, until=FAILURE, most_events=self.effort.trial)
        slices, columns = len(edges) - 1, len(OVER_SPANS) + 2 * len(bench.plan.causes)
        totals, events = np.zeros((slices, 1, columns)), np.zeros(slices)
        order = new_cursor(edges), edges, np.array([0.0, math.inf]), np.zeros(1), 0.0, NO_CLASSES
        unused = np.zeros((0, 0, 0))
        for log in bench.until_failure.play(experiment, edges, stop):
            if (reached := over_spans(log.records, *order, totals, unused, events)) >= 0:
                raise Exhausted(reached)
        return {"events": events, "outages": totals[:, 0, OUTAGES], "time": totals[:, 0, UP]}

    def estimate(self, sums: Sums) -> Findings:
        runs, failed, found = sums["runs"], sums["outages"], Findings()
        for row in self.rows:
            if row.measure != "mttf":
                hits = failed if row.measure == "unreliability" else runs - failed
                found.values[row] = proportions(hits, runs)[0]
            elif (failed < runs).any():
                found.refused[row] = f"{MAY_NEVER_FAIL}: a run came to rest with the system up"
            else:
                mean = sums["time"].sum() / runs.sum()
                jump, reach = self.outlier * mean, 2 * mean or math.inf
                found.values[row] = ratios(sums["time"], runs, runs, jump=jump, reach=reach)[0]
        return found

    def retry(self, reached: float | None) -> tuple[None, str]:
        why = "Failure is too rare" if self.sure else "The system may never fail, or too rarely"
        advice = ", and --rare needs a steady rate of failure. Ask for a finite time"
        return None, (
            f"a run was still up at time {reached:.3g}, after {self.effort.trial:,} events or "
            f"more. {why} for plain simulation{advice if self.rare else ': try --rare'}"
        )
