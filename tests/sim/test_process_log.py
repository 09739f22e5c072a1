"""The log that the SimPy engine writes: its hazards, its endings and its draws."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from kofn.model import Model, laws
from kofn.sim import simulator as log
from kofn.sim.process import ProcessModel
from kofn.sim.process.ageing import end_of_life
from kofn.sim.process.clock import Calendar, Clock
from kofn.sim.simulator import Chunk, Experiment
from support import case


def fixed(value):
    return {"dist": "fixed", "value": value}


def records(model, first=0, count=1, **experiment):
    chunk = Chunk(7, Experiment(0, **experiment), first, count)
    return np.concatenate([piece.records for piece in ProcessModel(model.plan).run(chunk)])


def hazards(times, **model):
    found = records(Model(**model), horizon=times[-1], probes=times)
    return found["hazard"][found["kind"] == log.PROBE].tolist()


def test_the_hazard_counts_coverage_and_spares_that_fail_to_start():
    spares = {"count": 2, "switch": 0.7}
    group = {"k": 3, "n": 3, "life": {"rate": 2}, "coverage": 0.9, "spares": spares}
    assert hazards((0,), groups={"g": group}) == pytest.approx([6 * (0.1 + 0.9 * 0.3**2)])


def test_the_hazard_of_a_shock_on_groups_that_repeat_is_that_found_by_enumeration():
    never = {"life": {"rate": 0}}
    groups = {
        "a": {"k": 2, "n": 3, "coverage": 0.9, **never},
        "b": {"k": 2, "n": 2, "spares": {"count": 1, "switch": 0.6}, **never},
        "c": {"k": 1, "n": 1, "coverage": 0.8, **never},
    }
    structure = {"parallel": [{"series": ["a", "b"]}, {"series": ["a", "c"]}]}
    shocks = {"s": {"interval": {"rate": 5}, "groups": ["a", "b", "c"], "probability": 0.3}}
    survives = 0.0
    for *hits, starts in itertools.product((0, 1), repeat=7):
        a, b, c = sum(hits[:3]), sum(hits[3:5]), hits[5]
        chance = 0.3 ** sum(hits) * 0.7 ** (6 - sum(hits)) * (0.6 if starts else 0.4)
        survives += chance * 0.9**a * 0.8**c * (a <= 1 and (b <= starts or c == 0))
    found = hazards((0,), groups=groups, shocks=shocks, system={"structure": structure})
    assert found == pytest.approx([5 * (1 - survives)])


@pytest.mark.parametrize(("acts_on", "ageing"), [("age", 3), ("hazard", 1)])
def test_the_hazard_is_taken_at_the_age_that_the_load_gives(acts_on, ageing):
    life = {"dist": "weibull", "shape": 2, "scale": 1e4}
    load = {"rule": "table", "factors": {1: 3}, "acts_on": acts_on}
    found = hazards((1, 2), groups={"g": {"k": 1, "n": 1, "life": life, "load": load}})
    assert found == pytest.approx([3 * 2 * ageing * t / 1e8 for t in (1, 2)], rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "law",
    [
        laws.Weibull(0.7, 2),
        laws.Gamma(2.5, 1),
        laws.Gamma(0.05, 1),
        laws.Lognormal(0, 1),
        laws.Uniform(0.2, 4),
        laws.Triangular(0.2, 1, 4),
        laws.GumbelHougaard(2, 1.1),
        laws.PhaseType((0.8, 0.2), ((-2, 1.5), (0.5, -2))),
        laws.Scipy(stats.lomax(3)),
    ],
    ids=lambda law: type(law).__name__,
)
def test_a_life_under_load_on_hazard_ends_where_its_exposure_is_spent(law):
    for age, exposure in itertools.product((0, 0.1, 1.5), (1e-4, 0.3, 9)):
        reached = law.cumulative_hazard(end_of_life(law, age, exposure))
        assert reached == pytest.approx(law.cumulative_hazard(age) + exposure, rel=3e-5)
    assert 1.5 < end_of_life(law, 1.5, 1e3) < math.inf


def test_a_run_depends_on_its_index_and_not_on_its_chunk_or_what_is_watched():
    model = case("pump-station")
    alone = records(model, first=3, horizon=20_000)
    among = records(model, 1, 3, horizon=30_000, watch=log.STATES, probes=(5, 900))
    among = among[np.flatnonzero(among["kind"] == log.START)[2] :]
    outages = among[(among["cause"] >= 0) & (among["time"] <= 20_000)]
    assert len(outages) > 0
    assert alone[alone["cause"] >= 0].tolist() == outages.tolist()


@pytest.mark.parametrize(
    ("repair", "experiment", "end"),
    [
        (fixed(2), {"horizon": 12}, (log.HORIZON, 12, 3)),
        (fixed(2), {"until": log.FAILURE}, (log.FAILURE, 5, 1)),
        (fixed(2), {"until": log.FAILURE, "horizon": 4}, (log.HORIZON, 4, 0)),
        (fixed(2), {"most_events": 100}, (log.EXHAUSTED, 350, 100)),
        (None, {"horizon": 12}, (log.SETTLED, 5, 1)),
    ],
)
def test_how_a_run_ends(repair, experiment, end):
    model = Model(groups={"g": {"k": 1, "n": 1, "life": fixed(5), "repair": repair}})
    assert records(model, **experiment)[["kind", "time", "events"]][-1].tolist() == end


def test_a_system_that_ages_renews_only_at_a_restore():
    group = {"k": 1, "n": 1, "life": fixed(5), "repair": fixed(1)}
    model = Model(groups={"g": group}, shocks={"s": {"interval": fixed(8), "restore": fixed(3)}})
    last = records(model, until=log.RENEWAL, horizon=13)[-1]
    assert (last["kind"], last["time"]) == (log.RENEWAL, 24)


def test_withdrawn_clocks_do_not_pile_up():
    env = Calendar()
    near, far = Clock(env), Clock(env).start(1e9, 0.5)

    def tick():
        while True:
            yield near.start(1, 0.5)
            far.run_at(1 + env.now % 2)

    env.launch(tick())
    while env.next_time() < 2000:
        env.advance()
    assert len(env._queue) < 100
    assert far.done == 1000 * 1 + 999 * 2
