"""The three engines share no transition logic, so random models on which they agree are evidence.

KOFN_MODELS=300 draws that many models of each sort instead of the few that CI has time for.
"""

import math
import os

import numpy as np
import pytest

from kofn.model.measures import MEASURES, Row, make_rows, undefined
from kofn.model.plan import SystemPlan
from kofn.sim import simulator as log
from kofn.sim.kernel import Kernel
from kofn.sim.process import ProcessModel
from kofn.sim.simulator import Chunk, Experiment
from support import random_model

TIMES = (0.7, 4.0, math.inf)
ALARM = 1e-6  # for one row; some thousands of rows then raise a false alarm under 1% of the time


def seeds(usual):
    return range(int(os.environ.get("KOFN_MODELS", usual)))


def draw(seed, times):
    return random_model(np.random.default_rng(seed), times, diagram=seed % 8 == 7).plan


def all_rows(plan, times=TIMES):
    has_crews = isinstance(plan, SystemPlan) and plan.crews
    return [
        row
        for measure in MEASURES
        for time in times
        if not undefined(plan, Row(measure, time))
        and (has_crews or not measure.startswith("busy_period"))
        for row in make_rows(plan, [measure], [time])
    ]


def outline(simulator, experiment):
    """One run's log, less the records that repeat the one before."""
    entries = []
    for piece in simulator.run(Chunk(0, experiment, 0, 1)):
        for record, state in zip(piece.records, piece.states.tolist(), strict=True):
            if record["kind"] > log.PROBE:
                return [*entries, record[["time", "kind", "events"]].tolist()]
            levels = record[["condition", "failed", "margin", "busy", "vacation"]].tolist()
            if not entries or entries[-1][2:] != (levels, state):
                entries.append((float(record["time"]), int(record["cause"]), levels, state))
    raise AssertionError("the run has no end")


@pytest.mark.parametrize("seed", seeds(300))
def test_the_simulators_match_event_for_event_when_all_times_are_fixed(seed):
    plan = draw(seed, "fixed")
    for until in log.HORIZON, log.FAILURE, log.RENEWAL:
        experiment = Experiment(0, until, 40, log.STATES, most_events=400)
        assert outline(Kernel(plan), experiment) == outline(ProcessModel(plan), experiment)
