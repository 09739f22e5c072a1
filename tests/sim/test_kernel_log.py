"""The kernel as a Simulator: its log, its hazards, and random runs whose answers are known."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pytest
from scipy import integrate, stats

from kofn.model import Model, laws
from kofn.model.errors import RefusedError
from kofn.sim import simulator as log
from kofn.sim.kernel import Kernel, play
from kofn.sim.simulator import Chunk, Experiment
from support import case, random_model

ALARM = 1e-4
WEIBULL = {"dist": "weibull", "shape": 2, "scale": 3}
SHOWN = ["time", "kind", "condition", "cause", "failed", "margin", "busy", "vacation"]


def fixed(value):
    return {"dist": "fixed", "value": value}


def records(model, count=1, first=0, seed=0, stream=0, **experiment):
    kernel = model if isinstance(model, Kernel) else Kernel(model.plan)
    chunk = Chunk(seed, Experiment(stream, **experiment), first, count)
    return np.concatenate([piece.records.copy() for piece in kernel.run(chunk)])


def shown(found):
    return found[SHOWN].tolist()


def ends(model, count=1, **experiment):
    found = records(model, count, **experiment)
    return found[found["kind"] > log.PROBE]


def group(**keys):
    return Model(groups={"g": {"k": 1, **keys}})


def drawn(seed):
    return random_model(np.random.default_rng(seed), "general", diagram=seed % 8 == 7)


@pytest.mark.parametrize("seed", range(40))
def test_a_run_depends_only_on_its_seed_stream_and_index(seed, monkeypatch):
    kernel, experiment = Kernel(drawn(seed).plan), {"horizon": 30, "watch": log.LEVELS}
    whole = shown(records(kernel, 12, **experiment))
    parts = [records(kernel, n, first, **experiment) for first, n in ((0, 1), (1, 7), (8, 4))]
    assert shown(np.concatenate(parts)) == whole
    monkeypatch.setattr(play, "RECORDS", 9)
    assert shown(records(kernel, 12, **experiment)) == whole


@pytest.mark.parametrize("seed", range(40))
def test_watching_and_probing_leave_a_run_alone(seed):
    model = drawn(seed)
    atoms = any(isinstance(law, laws.Discrete) for law in model.plan.laws())
    probes = () if atoms else tuple(np.geomspace(0.1, 30, 40))
    brief = records(model, 12, horizon=30)
    full = records(model, 12, horizon=30, watch=log.STATES, probes=probes)
    full = full[full["kind"] != log.PROBE]
    matters = (full["kind"] != log.CHANGE) | (full["condition"] != np.roll(full["condition"], 1))
    read = ["time", "kind", "condition", "cause", "events"]
    assert full[matters][read].tolist() == brief[read].tolist()

    starts, last = full["kind"] == log.START, full["kind"] > log.PROBE
    assert starts.sum() == 12
    assert (np.roll(last, 1) == starts).all()
    assert (np.diff(full["time"])[~starts[1:]] >= 0).all()
    assert full["events"][last].sum() == (full["kind"] == log.CHANGE).sum()


def test_seeds_streams_and_neighbouring_runs_are_independent():
    model = group(n=1, life={"rate": 1})
    settings = [{}, {"first": 20_000}, {"seed": 1}, {"stream": 1}, {"seed": 2**63 - 1}]
    times = [ends(model, 20_000, **each)["time"] for each in settings]
    assert len(np.unique(times)) == 100_000
    assert stats.kstest(np.ravel(times), "expon").pvalue > ALARM
    correlations = np.corrcoef([*times, np.roll(times[0], 1)]) - np.eye(6)
    assert np.abs(correlations).max() < 4.5 / math.sqrt(20_000)


def test_threads_and_copies_of_a_kernel_give_the_same_log():
    kernel = Kernel(case("pump-station").plan)
    with ThreadPoolExecutor(3) as pool:
        kernels = [kernel, kernel, pickle.loads(pickle.dumps(kernel))]
        found = pool.map(lambda k: shown(records(k, 40, horizon=1e5, watch=log.LEVELS)), kernels)
    assert next(found) == next(found) == next(found)


@pytest.mark.parametrize(
    ("repair", "experiment", "end"),
    [
        (2, {"horizon": 12}, (12, log.HORIZON, 3)),
        (2, {"horizon": 0}, (0, log.HORIZON, 0)),
        (2, {"until": log.FAILURE}, (5, log.FAILURE, 1)),
        (2, {"until": log.FAILURE, "horizon": 4}, (4, log.HORIZON, 0)),
        (2, {"most_events": 4}, (14, log.EXHAUSTED, 4)),
        (2, {"until": log.RENEWAL, "horizon": 0, "most_events": 4}, (14, log.EXHAUSTED, 4)),
        (None, {"horizon": 12}, (5, log.SETTLED, 1)),
    ],
)
def test_how_a_run_ends(repair, experiment, end):
    model = group(n=1, life=fixed(5), repair=repair and fixed(repair))
    assert ends(model, **experiment)[["time", "kind", "events"]].tolist() == [end]


def test_a_run_renews_at_a_restore_or_when_units_without_memory_are_all_back():
    system = {"on_failure": "halt", "restore": fixed(2)}
    model = Model(groups={"g": {"k": 1, "n": 1, "life": fixed(5)}}, system=system)
    assert ends(model, until=log.RENEWAL, horizon=8)[["time", "kind"]].tolist() == [
        (14, log.RENEWAL)
    ]
    found = ends(group(n=2, life={"rate": 1}, repair=fixed(0.2)), 50, until=log.RENEWAL, horizon=3)
    assert set(found[["kind", "failed"]].tolist()) == {(log.RENEWAL, 0)}
    assert found["time"].min() >= 3


def test_a_long_run_with_nothing_to_show_still_gives_control_back():
    kernel = Kernel(group(n=60, life={"rate": 1}, repair={"rate": 9}).plan)
    pieces = islice(kernel.run(Chunk(0, Experiment(0), 0, 1)), 3)
    assert [len(piece.records) for piece in pieces] == [1, 0, 0]


def test_times_too_short_to_add_are_refused():
    arrows = [("A", "B", 1e20), ("B", "C", 1), ("C", "B", 1)]
    transitions = [{"from": a, "to": b, "time": fixed(time)} for a, b, time in arrows]
    model = Model(diagram={"initial": "A", "down": ["C"], "transitions": transitions})
    with pytest.raises(RefusedError, match=r"no progress.* 1e\+20"):
        records(model, horizon=2e20)


def hazards(model, *probes):
    found = records(model, horizon=probes[-1], probes=probes)
    return dict(found[found["kind"] == log.PROBE][["time", "hazard"]].tolist())


RARE = 1e-9  # a rate at which nothing happens in the test's one run


def test_the_hazard_counts_coverage_and_spares_that_fail_to_start():
    model = group(k=2, n=2, life={"rate": RARE}, coverage=0.9, spares={"count": 2, "switch": 0.7})
    expected = 2 * RARE * (0.1 + 0.9 * 0.3**2)
    assert hazards(model, 1, 2, 3) == {1: pytest.approx(expected, rel=1e-12, abs=0)}


def test_the_hazard_of_a_partial_shock_is_its_rate_times_the_chance_of_a_fall():
    groups = {name: {"k": 2, "n": 3, "life": {"rate": RARE}} for name in "abc"}
    shocks = {"s": {"interval": {"rate": RARE}, "groups": ["a", "b", "c"], "probability": 0.3}}
    system = {"structure": {"k": 2, "of": ["a", "b", "c"]}}
    expected = RARE * stats.binom.sf(1, 3, stats.binom.sf(1, 3, 0.3))
    found = hazards(Model(groups=groups, shocks=shocks, system=system), 1)
    assert found == {1: pytest.approx(expected, rel=1e-12, abs=0)}


@pytest.mark.parametrize(("acts_on", "ageing"), [("age", 3), ("hazard", 1)])
def test_the_hazard_is_taken_at_the_age_that_the_load_gives(acts_on, ageing):
    load = {"rule": "table", "factors": {1: 3}, "acts_on": acts_on}
    model = group(n=1, life=WEIBULL | {"scale": 1e6}, load=load)
    expected = {t: pytest.approx(3 * 2 * ageing * t / 1e12, rel=1e-12, abs=0) for t in (1, 5)}
    assert hazards(model, 1, 5) == expected


@pytest.mark.parametrize("probes", [np.linspace(0, 20, 401), np.geomspace(0.01, 20, 300)])
def test_a_probe_is_left_out_only_if_it_would_repeat_the_last(probes):
    model = group(k=2, n=3, life={"rate": 1}, repair=fixed(0.5))
    found = records(model, horizon=20, watch=log.LEVELS, probes=tuple(probes))
    states, probed = found[found["kind"] <= log.CHANGE], found[found["kind"] == log.PROBE]
    failed = states["failed"][np.searchsorted(states["time"], probes, "right") - 1]
    hazard = np.append(0, probed["hazard"])[np.searchsorted(probed["time"], probes, "right")]
    assert hazard.tolist() == (2 * (failed == 1)).tolist()
    assert 10 < len(probed) <= len(states)


@pytest.mark.parametrize("factor", [0.2, 4])
@pytest.mark.parametrize("life", [WEIBULL, {"dist": "lognormal", "mu": 1, "sigma": 0.8}])
def test_a_load_on_the_hazard_raises_the_survivors_chances_to_its_power(life, factor):
    model = group(
        n=2, life=life, load={"rule": "table", "factors": {2: 1, 1: factor}, "acts_on": "hazard"}
    )
    law, times = next(model.plan.laws()), ends(model, 100_000, until=log.FAILURE)["time"]
    for t in 2, 3, 5:

        def one_left(x, t=t):
            return 2 * law.pdf(x) * law.sf(x) * (law.sf(t) / law.sf(x)) ** factor

        chance = law.sf(t) ** 2 + integrate.quad(one_left, 0, t)[0]
        assert stats.binomtest((times > t).sum(), len(times), chance).pvalue > ALARM


def test_a_mode_without_memory_fails_a_unit_of_any_age():
    """Units that never wait are independent, so each is failed for its share of a cycle."""
    modes = {"wear": fixed(2), "slip": {"rate": 1}}
    system = {"on_failure": "continue"}
    units = {"k": 1, "n": 4, "modes": modes, "repair": {"mean": 1}}
    failed = ends(Model(groups={"g": units}, system=system), 10_000, horizon=25)["failed"]
    assert stats.binomtest(failed.sum(), 40_000, 1 / (2 - math.exp(-2))).pvalue > ALARM


@pytest.mark.parametrize("load", [None, {"rule": "power", "exponent": 0}])
def test_thousands_of_units_fail_in_order_and_by_their_law(load):
    model = group(n=5000, life=WEIBULL, load=load)
    times = records(model, watch=log.LEVELS)["time"][1:-1]
    assert len(np.unique(times)) == 5000
    assert stats.kstest(times, stats.weibull_min(2, scale=3).cdf).pvalue > ALARM


def test_many_clocks_share_a_tree_with_loads_and_crews():
    load = {"rule": "table", "factors": {1: 2}}
    groups = {f"g{i}": {"k": 1, "n": 1, "life": fixed(2 * i), "load": load} for i in range(1, 4)}
    groups["many"] = {"k": 1, "units": [{"life": fixed(i + 0.5)} for i in range(63)]}
    model = Model(groups=groups, system={"structure": {"parallel": list(groups)}})
    expected = sorted([1, 2, 3, *(i + 0.5 for i in range(63))])
    assert records(model, watch=log.LEVELS)["time"][1:-1].tolist() == expected
