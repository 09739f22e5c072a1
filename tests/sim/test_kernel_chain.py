"""Runs of models without memory that take to the chain, beside exact values and the clocks."""

import math

import numpy as np
import pytest
from test_engines_agree import TIMES, alarms, estimates, exact_values

from kofn.model import Model
from kofn.model.errors import RefusedError
from kofn.model.measures import Row
from kofn.sim import Options, difference, simulate
from kofn.sim import simulator as log
from kofn.sim.kernel import Kernel, explorer, play
from kofn.sim.simulator import Chunk, Experiment
from support import all_rows, case, random_model

READ = ["time", "kind", "condition", "cause", "events"]


def drawn(seed):
    return random_model(np.random.default_rng([seed, 9]), "exponential", diagram=seed % 8 == 7).plan


def records(kernel, count=1, first=0, **experiment):
    chunk = Chunk(0, Experiment(0, **experiment), first, count)
    return np.concatenate([piece.records.copy() for piece in kernel.run(chunk)])


def has_chain(plan):
    kernel = Kernel(plan)
    kernel._explore()
    return kernel._chain is not play.NO_CHAIN


def seeds(usual, thorough):
    later = (pytest.param(seed, marks=pytest.mark.thorough) for seed in range(usual, thorough))
    return [*range(usual), *later]


def test_most_of_the_drawn_models_have_a_chain():
    assert sum(has_chain(drawn(seed)) for seed in range(16)) >= 10


@pytest.mark.parametrize("seed", seeds(16, 200))
def test_the_chain_and_the_clocks_each_agree_with_the_exact_engine(seed, monkeypatch):
    plan = drawn(seed)
    rows = all_rows(plan, TIMES)
    exact = exact_values(plan, rows)
    for handover in seed % 3 * 2, play.NO_HANDOVER:
        monkeypatch.setattr(play, "HANDOVER", handover)
        assert alarms(estimates(plan, rows, "fast", seed, 20_000), exact) == {}


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("until", [log.HORIZON, log.FAILURE, log.RENEWAL])
def test_pieces_watching_and_probing_leave_a_run_on_the_chain_alone(seed, until, monkeypatch):
    monkeypatch.setattr(play, "HANDOVER", 3)
    kernel, experiment = Kernel(drawn(seed)), {"until": until, "horizon": 30, "most_events": 300}
    brief = records(kernel, 12, **experiment)
    monkeypatch.setattr(play, "RECORDS", 9)
    experiment |= {"watch": log.STATES, "probes": tuple(np.geomspace(0.1, 30, 40))}
    full = np.concatenate(
        [records(kernel, n, first, **experiment) for first, n in ((0, 5), (5, 7))]
    )
    full = full[full["kind"] != log.PROBE]
    assert full["events"][full["kind"] > log.PROBE].sum() == (full["kind"] == log.CHANGE).sum()

    def turns(found):
        turned = found["condition"] != np.roll(found["condition"], 1)
        return found[turned | (found["kind"] != log.CHANGE)][READ].tolist()

    assert turns(full) == turns(brief)


def test_a_model_with_too_many_states_keeps_to_its_clocks(monkeypatch):
    plan, experiment = case("markov-4of10").plan, {"horizon": 50, "watch": log.LEVELS}
    chained = records(Kernel(plan), **experiment)["time"]
    monkeypatch.setattr(explorer, "MOST_STATES", 10)
    refused = records(Kernel(plan), **experiment)["time"]
    monkeypatch.setattr(play, "HANDOVER", play.NO_HANDOVER)
    assert refused.tolist() == records(Kernel(plan), **experiment)["time"].tolist()
    assert (chained[:300] == refused[:300]).tolist() == [True] * 129 + [False] * 171


def test_queues_are_one_state_only_if_their_turns_are_the_same():
    """With one unit in hand, the states are the ordered choices of the four."""
    units = [{"life": {"rate": 1 + i}, "repair": {"rate": 9 + i}} for i in range(4)]
    groups = {"g": {"k": 1, "units": units, "crew": "c"}}
    kernel = Kernel(Model(groups=groups, crews={"c": {"size": 1}}).plan)
    kernel._explore()
    assert kernel._chain[1] == sum(math.perm(4, failed) for failed in range(5))  # the list's length


def test_times_too_short_to_add_are_refused_on_the_chain(monkeypatch):
    monkeypatch.setattr(play, "HANDOVER", 0)
    arrows = [("A", "B", 1e-30), ("B", "C", 1), ("C", "B", 1)]
    transitions = [{"from": a, "to": b, "time": {"rate": rate}} for a, b, rate in arrows]
    transitions.append({"from": "A", "to": "D", "time": {"rate": 1e-60}})
    model = Model(diagram={"initial": "A", "down": ["D"], "transitions": transitions})
    with pytest.raises(RefusedError, match="no progress"):
        records(Kernel(model.plan))


@pytest.mark.parametrize("row", [Row("uptime", 200), Row("mttf")], ids=str)
def test_variants_on_the_chain_give_a_sharp_difference(row, monkeypatch):
    monkeypatch.setattr(play, "HANDOVER", 0)
    plans = [case("markov-4of10").replace({"groups.units.life.rate": r}).plan for r in (0.65, 0.68)]
    pair = [simulate(plan, [row], Options(runs=1000, seed=1)).values[row] for plan in plans]
    found = difference(*pair)
    assert found.high - found.low < 0.75 * math.hypot(*(each.high - each.low for each in pair))
