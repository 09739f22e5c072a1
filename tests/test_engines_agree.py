"""The three engines share no transition logic, so random models on which they agree are evidence.

CI has time for a few models of each sort. The `thorough` cases go on to hundreds.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from itertools import takewhile
from typing import Literal, get_args, get_origin
from unittest import mock

import numpy as np
import pytest

from kofn.analytic import solve
from kofn.experiments.crosscheck import against_estimate, against_exact
from kofn.model.errors import RefusedError
from kofn.model.fields import Part
from kofn.model.measures import make_rows
from kofn.sim import Estimate, Options, simulate
from kofn.sim import simulator as log
from kofn.sim.kernel import Kernel
from kofn.sim.process import ProcessModel
from kofn.sim.sampler import Effort
from kofn.sim.simulator import Chunk, Experiment
from support import all_rows, case, random_model

TIMES = (0.7, 4.0, math.inf)
ALARM = 1e-5  # for all the rows of one comparison: 1% over a thousand of them
MOST_STATES = 50_000
USUAL = {"fixed": 150, "exponential": 8, "phase_type": 8, "general": 32}


def seeds(times, thorough):
    later = range(USUAL[times], thorough)
    return [*range(USUAL[times]), *(pytest.param(s, marks=pytest.mark.thorough) for s in later)]


def draw(seed, times):
    rng = np.random.default_rng([seed, list(USUAL).index(times)])
    scale = 4 if times in ("fixed", "general") and seed % 4 == 2 else 1
    return random_model(rng, times, diagram=seed % 8 == 7, scale=scale)


def exact_values(plan, rows):
    return solve(plan, rows, max_states=MOST_STATES).values


def is_early(row):
    return row.time in TIMES[:2] and row.measure != "busy_period_cdf"


def estimates(plan, rows, engine, seed, runs):
    """So many runs to a time. The long run gets as much work, however long its runs are."""
    early = [row for row in rows if is_early(row)]
    found = simulate(plan, early, Options(runs=runs, engine=engine, seed=seed, workers=1)).values
    assert all(row in found or row.measure == "state" for row in early)
    effort = Effort(16 * runs, 4 * runs, False)
    with (
        mock.patch("kofn.sim.simulation.choose_effort", return_value=effort),
        suppress(RefusedError),
    ):
        late = [row for row in rows if not is_early(row)]
        found |= simulate(plan, late, Options(engine=engine, seed=seed, workers=1)).values
    return found


def alarms(found, reference):
    """The rows on which estimates depart from exact values, or from other estimates."""
    evidence = {}
    for row, estimate in found.items():
        other = reference.get(row)
        if isinstance(other, Estimate):
            evidence[row] = against_estimate(estimate, other)
        elif other is not None:
            accuracy = 1e-9 + 1e-6 * abs(other) if math.isfinite(other) else 0.0
            evidence[row] = against_exact(estimate, other, accuracy)
    assert any(each.conclusive for each in evidence.values())
    return {
        str(row): (found[row], reference[row], each.p_value)
        for row, each in evidence.items()
        if not each.p_value > ALARM / len(evidence)
    }


def check(plan, seed, exact):
    rows = all_rows(plan, TIMES)
    fast = estimates(plan, rows, "fast", seed, 20_000)
    simpy = estimates(plan, rows, "simpy", seed + 1, 300)
    # With these alone the kernel watches less, and may take other paths.
    plain = make_rows(plan, ["reliability", "availability", "failures", "mut"], TIMES)
    brisk = estimates(plan, plain, "fast", seed + 2, 10_000)
    assert alarms(simpy, fast | exact) == {}
    assert alarms(brisk, fast | exact) == {}
    if exact:
        assert alarms(fast, exact) == {}
    for found in fast, simpy:
        # A state that the chain lacks has no chance.
        times = {row.time for row in exact if row.measure == "state"}
        seen = [row for row in found if row.measure == "state" and row.time in times]
        assert [row for row in seen if row not in exact and found[row].value] == []


@pytest.mark.parametrize("seed", seeds("exponential", 200))
def test_the_engines_agree_on_markov_models(seed):
    plan = draw(seed, "exponential").plan
    check(plan, seed, exact_values(plan, all_rows(plan, TIMES)))


@pytest.mark.parametrize("seed", seeds("phase_type", 200))
def test_the_engines_agree_on_phase_type_models(seed):
    plan = draw(seed, "phase_type").plan
    check(plan, seed, exact_values(plan, all_rows(plan, TIMES)))


@pytest.mark.parametrize("seed", seeds("general", 200))
def test_the_simulators_agree_on_general_times(seed):
    check(draw(seed, "general").plan, seed, exact={})


def test_the_comparison_sees_a_wrong_rule():
    model = case("he-5of12")
    wrong = model.replace(
        {"crews.repairman.vacation.repeat": not model.crews["repairman"].vacation.repeat}
    )
    rows = all_rows(model.plan, TIMES[:2])
    found = estimates(wrong.plan, rows, "fast", 0, 20_000)
    assert alarms(found, exact_values(model.plan, rows))
    assert alarms(found, estimates(model.plan, rows, "fast", 1, 20_000))


def choices(annotation):
    """The words and flags that a key may be set to."""
    if get_origin(annotation) is Literal:
        return set(get_args(annotation))
    if annotation is bool:
        return {False, True}
    return {choice for each in get_args(annotation) for choice in choices(each)}


def offered(part):
    """Every key of every table, alone and with each of its choices."""
    for key, field in part.model_fields.items():
        yield part.__name__, key
        yield from ((part.__name__, key, choice) for choice in choices(field.annotation))
    for each in part.__subclasses__():
        yield from offered(each)


def used(value):
    if isinstance(value, Part):
        for key, each in value:
            if each is not None:
                # A key that a family of times inherits is drawn for one family at least.
                for part in type(value).__mro__:
                    yield part.__name__, key
                    yield part.__name__, key, each if isinstance(each, str | bool) else None
                yield from used(each)
    elif isinstance(value, Mapping | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from used(each)


def test_the_usual_draws_cover_every_key_and_choice():
    models = [draw(seed, times) for times, count in USUAL.items() for seed in range(count)]
    assert set(offered(Part)) - set(used(tuple(models))) == set()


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


def unrounded(entries):
    """Each change of speed may halve a time, and once digits run out the engines round apart."""
    return list(takewhile(lambda entry: (entry[0] * 2**30).is_integer(), entries))


@pytest.mark.parametrize("seed", seeds("fixed", 3000))
def test_the_simulators_match_event_for_event_when_all_times_are_fixed(seed):
    plan = draw(seed, "fixed").plan
    for until in log.HORIZON, log.FAILURE, log.RENEWAL:
        experiment = Experiment(0, until, 40, log.STATES, most_events=400)
        fast, simpy = (outline(engine(plan), experiment) for engine in (Kernel, ProcessModel))
        assert unrounded(fast) == unrounded(simpy)
