"""The best design against brute force and closed forms."""

import math
from itertools import product

import pytest
from scipy.optimize import brentq

import kofn

SHOP = kofn.Model(
    parameters={"n": 3, "fitters": 1},
    system={"on_failure": "continue"},
    groups={"g": {"k": 2, "n": "n", "life": {"rate": 0.2}, "repair": {"rate": 1}, "crew": "c"}},
    crews={"c": {"size": "fitters"}},
    costs={"fixed": "n + 2.5 * fitters", "unavailability": 100},
)
GRID = {"n": range(1, 8), "fitters": range(1, 4)}
# One unit, whose repair costs more the faster it is.
RUSH = kofn.Model(
    parameters={"mu": 1},
    groups={"g": {"k": 1, "n": 1, "life": {"rate": 1}, "repair": {"rate": "mu"}}},
    costs={"fixed": "mu", "unavailability": 25},
)


def shop(n, fitters):
    """The cost and availability, from the product form of a birth-death chain."""
    weights = [1.0]
    for failed in range(n):
        weights.append(weights[-1] * 0.2 * (n - failed) / min(failed + 1, fitters))
    down = sum(weights[n - 1 :]) / sum(weights)
    return n + 2.5 * fitters + 100 * down, 1 - down


BRUTE = {design: shop(*design) for design in product(range(2, 8), GRID["fitters"])}


def designs(table):
    return list(zip(table["n"], table["fitters"], strict=True))


@pytest.mark.parametrize("least", [0.9, 0.99, 0.999])
def test_the_ranking_and_the_front_match_brute_force(least):
    table = kofn.optimize(SHOP, GRID, minimize="cost_rate", require=f"availability>={least}")
    ranking = sorted((d for d in BRUTE if BRUTE[d][1] >= least), key=BRUTE.get)
    assert designs(table)[: len(ranking)] == ranking
    assert list(table["status"][:2]) == ["best", "runner-up" if ranking[1:] else "falls short"]
    assert table["cost_rate"][0] == pytest.approx(BRUTE[ranking[0]][0], rel=1e-9)
    front = {
        d for d, (c, a) in BRUTE.items() if not any(x < c and y > a for x, y in BRUTE.values())
    }
    assert set(designs(table[table["front"]])) == front
    assert set(table[table["n"] == 1]["method"]) == {"invalid"}


def test_if_none_qualifies_the_closest_is_shown():
    table = kofn.optimize(SHOP, GRID, minimize="cost_rate", require="unavailability<=1e-12")
    assert (designs(table)[0], table["status"][0]) == ((7, 3), "closest")
    assert "No design qualifies" in table.attrs["notes"][-1]


def test_a_varied_key_can_be_the_objective():
    table = kofn.optimize(SHOP, between={"n": (2, 7)}, minimize="n", require="availability>=0.95")
    assert table["n"][0] == min(n for n in range(2, 8) if shop(n, 1)[1] >= 0.95)


def test_a_continuous_optimum_is_where_the_derivative_vanishes():
    best = kofn.optimize(RUSH, between={"mu": (0.1, 50)}, minimize="cost_rate").iloc[0]
    assert best["mu"] == pytest.approx(4, rel=1e-4)  # mu + 25 / (1 + mu)
    assert best["cost_rate"] == pytest.approx(9, rel=1e-9)


def test_a_requirement_at_a_time_binds_a_continuous_value():
    def availability(mu):
        return (mu + math.exp(-(1 + mu) * 0.2)) / (1 + mu)

    rule = "availability@0.2 >= 0.95"
    best = kofn.optimize(RUSH, between={"mu": (0.1, 50)}, minimize="cost_rate", require=rule).iloc[
        0
    ]
    assert best["mu"] == pytest.approx(brentq(lambda mu: availability(mu) - 0.95, 1, 50), rel=1e-6)
    assert best["availability@0.2"] >= 0.95


def test_simulation_finds_the_winner_when_the_intervals_support_one():
    grid = {"n": [3, 4, 6], "fitters": [1, 2]}
    table = kofn.optimize(SHOP, grid, minimize="cost_rate", method="simulate", seed=1)
    assert designs(table)[0] == min(product(*grid.values()), key=BRUTE.get)
    assert (table["status"][0], table["method"][0]) == ("best", "simulated")
    assert "95% confidence" in table.attrs["notes"][-1]


def test_simulation_claims_no_winner_in_a_tie():
    tied = {"mu": [1.5, 9]}  # both cost 11.5
    table = kofn.optimize(RUSH, tied, minimize="cost_rate", method="simulate", runs=5000, seed=1)
    assert list(table["status"]) == ["undecided", "undecided"]
    assert "No winner is claimed" in table.attrs["notes"][-1]


@pytest.mark.parametrize(
    ("keys", "wanted"),
    [
        ({}, "one measure to minimize or to maximize"),
        ({"minimize": "costrate"}, "Did you mean 'cost_rate'"),
        ({"maximize": "reliability"}, "needs a time"),
        ({"minimize": "n", "require": "availability"}, "must read like"),
        ({"minimize": "n", "between": {"fitters": (3, 1)}}, "from a lower number"),
    ],
)
def test_a_wrong_goal_is_named(keys, wanted):
    with pytest.raises(kofn.InputError, match=wanted):
        kofn.optimize(SHOP, {"n": [2, 3]}, **keys)
