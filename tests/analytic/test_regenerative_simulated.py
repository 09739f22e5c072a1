"""The regenerative method against both simulators, where no closed form is known."""

import math

import numpy as np
import pytest

from kofn.analytic.states import build_chain
from kofn.experiments import evaluate
from kofn.model import Model
from kofn.model.errors import RefusedError
from kofn.model.measures import Row, undefined
from kofn.model.plan import SystemPlan
from support import case, random_model

FAMILIES = {
    "fixed": lambda mean: {"dist": "fixed", "value": mean},
    "weibull-0.6": lambda mean: {"dist": "weibull", "shape": 0.6, "mean": mean},
    "weibull-2.5": lambda mean: {"dist": "weibull", "shape": 2.5, "mean": mean},
    "lognormal": lambda mean: {"dist": "lognormal", "mean": mean, "sd": mean},
    "empirical": lambda mean: {"dist": "empirical", "values": [mean / 4, mean, 1.75 * mean]},
}
MEASURES = ["availability", "reliability", "failures", "mttf", "mdt"]
RUNS = [
    ("fast", 20_000),
    ("simpy", 400),
    pytest.param("fast", 300_000, marks=pytest.mark.thorough),
    pytest.param("simpy", 3000, marks=pytest.mark.thorough),
]


def judged(model, times, engine, runs, measures=MEASURES):
    if runs < 1000:  # SimPy is slow to reach the long run
        times, measures = times[:-1], measures[:-2]
    found = evaluate.run(
        model,
        times=times,
        measures=measures,
        method="regenerative",
        engine=engine,
        runs=runs,
        seed=1,
        workers=1,
    )
    table = found.table
    assert table["exact"].notna().all()
    assert found.verdict == "agree", table[table["verdict"] == "disagree"]
    return table


@pytest.mark.parametrize(("engine", "runs"), RUNS)
@pytest.mark.parametrize("family", FAMILIES)
def test_vacations_with_n_policy(family, engine, runs):
    time = FAMILIES[family]
    changes = {"groups.components.repair": time(0.5), "crews.repairman.vacation.duration": time(2)}
    table = judged(case("he-5of12").replace(changes), [2, 4.5, math.inf], engine, runs)
    assert "unchecked" not in set(table["verdict"])


@pytest.mark.parametrize(("engine", "runs"), RUNS)
@pytest.mark.parametrize("family", FAMILIES)
def test_restores_after_human_error_and_common_cause(family, engine, runs):
    time = FAMILIES[family]
    changes = {"system.restore": time(1.25), "shocks.common_cause.restore": time(125)}
    table = judged(case("maurya").replace(changes), [20, 125, math.inf], engine, runs)
    assert "unchecked" not in set(table["verdict"])


@pytest.mark.parametrize(("engine", "runs"), RUNS)
@pytest.mark.parametrize("theta", [1, 2])
def test_a_gumbel_hougaard_hazard_that_grows_with_elapsed_time(theta, engine, runs):
    document = case("series-diagram").to_dict()
    del document["parameters"]["mu0"]
    for arc in document["diagram"]["transitions"]:
        if arc["rate"] == "mu0":
            del arc["rate"]
            arc["time"] = {"dist": "gumbel_hougaard", "theta": theta, "phi": 1.2}
    table = judged(Model(**document), [2, 9, math.inf], engine, runs)
    assert "unchecked" not in set(table["verdict"])


def random_regenerative_model(seed):
    rng = np.random.default_rng(seed)
    while True:
        model = random_model(rng, "general", diagram=seed % 5 == 4)
        try:
            if not isinstance(model.plan, SystemPlan):
                return model
            if build_chain(model.plan, general="auto", max_states=50).clocks:
                return model
        except RefusedError:
            continue


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(i, marks=pytest.mark.thorough) for i in range(6, 40))]
)
def test_random_models_agree_with_the_kernel(seed):
    model = random_regenerative_model(seed)
    names = ["availability", "reliability", "failures_by", "failure_frequency", "cost", "busy"]
    measures = [name for name in names if not undefined(model.plan, Row(name, 1.0))]
    judged(model, [0.7, 4.1], "fast", 20_000, [*measures, "state"])
