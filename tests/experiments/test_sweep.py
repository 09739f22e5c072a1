"""Sweeps, and the study of distributions, against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

import kofn
from kofn.experiments.studies import solving
from kofn.experiments.studies.distributions import FAMILIES, with_moments
from kofn.model.times import to_time
from support import case

UP = 3.5 / (3.5 + 0.65)  # a unit of markov-4of10


def test_a_grid_gives_the_binomial_and_marks_k_above_n():
    vary = {"groups.units.n": [3, 5], "groups.units.k": range(2, 5)}
    table = kofn.sweep("markov-4of10", vary, measures="availability")
    assert list(table["method"]) == ["exact", "exact", "invalid", "exact", "exact", "exact"]
    assert "above the group's 3 units" in table["note"][2]
    valid = table.drop(index=2)
    known = stats.binom.sf(valid["groups.units.k"] - 1, valid["groups.units.n"], UP)
    assert list(valid["value"]) == pytest.approx(list(known), rel=1e-10)
    assert list(valid["difference"]) == pytest.approx(list(known - known[0]), abs=1e-10)


def test_simulated_points_share_their_draws_so_that_differences_are_sharp():
    vary, rows = {"w": [0.5, 0.505]}, {"times": 5, "measures": "mean_availability"}
    exact = kofn.sweep("he-5of12", vary, **rows).iloc[1]
    seen = kofn.sweep("he-5of12", vary, **rows, method="simulate", runs=50_000, seed=1).iloc[1]
    assert (exact["method"], seen["method"]) == ("exact", "simulated")
    assert 0 < seen["difference_low"] < exact["difference"] < seen["difference_high"]
    assert seen["difference_high"] - seen["difference_low"] < 0.7 * (seen["high"] - seen["low"])


def test_a_sweep_mixes_exact_and_simulated_points():
    lives = [{"mean": 100}, {"dist": "weibull", "shape": 2, "mean": 100}]
    table = kofn.sweep("weibull-load", {"groups.pair.life": lives}, measures="mttf", seed=1)
    assert list(table["method"]) == ["exact", "simulated"]
    assert table["value"][0] == pytest.approx(100 / 2 + 100 / 4)
    assert table["difference_low"][1] == pytest.approx(table["low"][1] - 75, rel=1e-3)
    assert table.attrs["seed"] == 1


def test_a_sweep_on_a_cluster_gives_the_local_digits():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    with distributed.LocalCluster(n_workers=2, protocol="tcp", **local) as cluster:
        for method in ("auto", "simulate"):
            keys = {"method": method, "times": 5, "runs": 3000, "seed": 1}
            here = kofn.sweep("he-5of12", {"w": [0.2, 0.5]}, **keys)
            there = kofn.sweep(
                "he-5of12", {"w": [0.2, 0.5]}, client=cluster.scheduler_address, **keys
            )
            assert here.equals(there)


def test_a_long_sweep_moves_to_worker_processes_and_keeps_its_order(monkeypatch):
    monkeypatch.setattr(solving, "WORTH_PROCESSES", 0)
    solved_here, right = [], kofn.analytic.solve
    monkeypatch.setattr(
        kofn.analytic,
        "solve",
        lambda *given, **keys: solved_here.append(1) or right(*given, **keys),
    )
    sizes = np.arange(4, 40)
    table = kofn.sweep(
        "markov-4of10", {"groups.units.n": sizes}, measures="unavailability", workers=2
    )
    assert list(table["value"]) == pytest.approx(
        list(stats.binom.cdf(3, sizes, UP)), rel=1e-9, abs=0
    )
    assert len(solved_here) == 2


def test_ctrl_c_keeps_the_points_found(monkeypatch):
    right, calls = kofn.sim.simulate, []

    def interrupted(*given):
        calls.append(given)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return right(*given)

    monkeypatch.setattr(kofn.sim, "simulate", interrupted)
    table = kofn.sweep("he-5of12", {"w": [0, 0.5, 1]}, measures="mttf", method="simulate", runs=99)
    assert list(table["method"]) == ["simulated", "stopped", "stopped"]
    assert table.attrs["partial"]


@pytest.mark.parametrize(
    ("vary", "wanted"),
    [
        ({}, "nothing is varied"),
        ({"ww": [1]}, "Did you mean 'w'"),
        ({"w": []}, "w has no values"),
        ({"groups.components.kk": [1, 2]}, "no combination is valid"),
        ({"w": range(10**9)}, "limit of 100,000"),
    ],
)
def test_a_wrong_grid_is_named(vary, wanted):
    with pytest.raises(kofn.InputError, match=wanted):
        kofn.sweep("he-5of12", vary)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_swapped_time_has_the_mean_and_spread_asked_for(family):
    for cv in {"uniform": [0.1, 0.5], "hyperexponential": [1, 5]}.get(family, [0.1, 0.5, 1, 5]):
        law = to_time({"dist": family, **with_moments(family, 7.0, cv)}).law
        assert (law.mean, math.sqrt(law.variance)) == pytest.approx((7, 7 * cv), rel=1e-9)


def standby_mttf(cv):
    """One unit and a cold spare, from the chance that a gamma repair ends before the next life."""
    in_time = (1 + 0.02 * 10 * cv**2) ** (-1 / cv**2) if cv else math.exp(-0.02 * 10)
    return (1 + 1 / (1 - in_time)) / 0.02


@pytest.mark.parametrize("method", ["auto", "simulate"])
def test_swapping_a_repair_gives_the_closed_form_and_its_differences(method):
    table = kofn.distributions(
        case("standby-fixed-repair"),
        "groups.units.repair",
        families="gamma",
        cv=[0, 0.6, 2],
        measures="mttf",
        method=method,
        seed=1,
    )
    assert list(table["family"]) == ["exponential", "fixed", "gamma", "gamma"]
    known = np.array([standby_mttf(cv) for cv in table["cv"]])
    if method == "auto":
        assert list(table["value"]) == pytest.approx(list(known), rel=1e-7)
    else:
        swapped = table[1:]
        reach = swapped["difference_high"] - swapped["difference_low"]  # about 4 standard errors
        assert (abs(swapped["difference"] - (known[1:] - known[0])) < reach).all()
        assert (reach < 0.5 * abs(swapped["difference"])).all()


def test_a_key_that_is_no_time_cannot_be_swapped():
    with pytest.raises(kofn.InputError, match=r"Did you mean 'groups\.units\.repair'"):
        kofn.distributions("standby-fixed-repair", "groups.units.repairs")
