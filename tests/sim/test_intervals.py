"""Intervals cover about 95% of the time, and p-values hold far into the tail.

`pytest -s -m thorough tests/sim/test_intervals.py` prints the rates.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import kofn
from kofn import analytic
from kofn.experiments.crosscheck import DISAGREE, FALSE_ALARM, against_exact, judge
from kofn.experiments.defaults import choose_rows
from kofn.model import Model
from kofn.model.measures import Row, make_rows
from kofn.sim import Options, certain, contrast, difference, simulate
from kofn.sim.intervals import proportions, ratios
from support import case

INF = math.inf


def unit(life, repair=None):
    return Model(groups={"g": {"k": 1, "n": 1, "life": life, "repair": repair}}).plan


def estimate(plan, row, **options):
    return simulate(plan, [row], Options(workers=1, **options)).values[row]


def assert_covers(name, estimates, truth, most=0.975):
    """Fail if the count is one that no rate from 0.945 to `most` would give 1 time in 10,000."""
    hits, trials = sum(each.low <= truth <= each.high for each in estimates), len(estimates)
    print(f"{name}: {hits / trials:.3f} of {trials}")
    assert stats.binom.ppf(1e-4, trials, 0.945) <= hits <= stats.binom.isf(1e-4, trials, most)


ERLANG = {"dist": "erlang", "stages": 3, "mean": 4}
KINDS = {  # the plan, the row and the effort
    "proportion": (case("he-5of12").plan, Row("availability", 5), {"runs": 1000}),
    "level": (case("he-5of12").plan, Row("failed_units", 2), {"runs": 300}),
    "hazard": (case("he-5of12").plan, Row("failure_frequency", 5), {"runs": 500}),
    "integral": (case("he-5of12").plan, Row("uptime", 6), {"runs": 500}),
    "first failure": (case("he-5of12").plan, Row("mttf"), {"runs": 200}),
    "cycles": (case("he-5of12").plan, Row("availability", INF), {"runs": 200}),
    "reciprocal": (case("he-5of12").plan, Row("mut"), {"runs": 200}),
    "busy period": (case("he-5of12").plan, Row("busy_period", None, "repairman"), {"runs": 100}),
    "windows": (unit(ERLANG, {"rate": 1}), Row("availability", INF), {"runs": 50}),
    "absorbing": (case("kumar-1of3").plan, Row("busy_time", INF), {"runs": 300}),
    "precision": (case("kumar-1of3").plan, Row("mttf"), {"precision": 0.05}),
}


@pytest.mark.parametrize("seeds", [80, pytest.param(1500, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_estimator_covers(kind, seeds):
    plan, row, effort = KINDS[kind]
    found = [estimate(plan, row, seed=seed, **effort) for seed in range(seeds)]
    truth = analytic.solve(plan, [row]).values[row]
    assert_covers(kind, found, truth, most=0.96)
    spread = np.std([each.value for each in found])
    assert np.mean([each.std_error for each in found]) == pytest.approx(spread, rel=0.25)


@pytest.mark.parametrize("chance", [1e-4, 0.004, 0.3, 0.999])
def test_a_proportion_is_exact_at_any_count(chance):
    hits = np.arange(501.0)
    found, weights = proportions(hits[None], np.array([500.0])), stats.binom.pmf(hits, 500, chance)
    assert weights @ [each.low <= chance <= each.high for each in found] >= 0.95
    for level in 1e-2, 1e-5, 1e-9:
        assert weights @ [each.p_value(chance) <= level for each in found] <= level


SAMPLES = {  # how to draw, and the mean
    "exponential": (lambda rng, size: rng.exponential(1, size), 1),
    "lognormal": (lambda rng, size: rng.lognormal(0, 1, size), math.exp(0.5)),
    "mostly zero": (lambda rng, size: rng.exponential(1, size) * (rng.random(size) < 0.1), 0.1),
}


@pytest.mark.parametrize("size", [60, 300])
@pytest.mark.parametrize("name", SAMPLES)
def test_skewed_means_cover_and_keep_their_tails(name, size):
    draw, mean = SAMPLES[name]
    ones = np.ones(size)
    found = ratios(draw(np.random.default_rng(1), (size, 5000)), ones, ones, reach=4)
    assert_covers(name, found, mean)
    assert sum(each.p_value(mean) < 1e-4 for each in found) <= 3


def long_tail(mean):
    """One time in fifty is fifty times as long."""
    rates = [1 / mean, 0.02 / mean]
    return {"dist": "hyperexponential", "probabilities": [0.98, 0.02], "rates": rates}


def in_series(*pairs):
    groups = {
        f"g{i}": {"k": 1, "n": 1, "life": {"mean": life}, "repair": {"mean": repair}}
        for i, (life, repair) in enumerate(pairs)
    }
    return Model(groups=groups).plan


USUAL = ["availability", "failure_frequency", "uptime", "mttf", "mut", "mdt"]
TABLES = {
    "few failures": (case("he-5of12").plan, [0.5, 1, 2, INF], [*USUAL, "busy_time", "margin"]),
    "costs": (case("pump-station").plan, [100, INF], [*USUAL, "cost_rate", "downtime_share"]),
    "long lives": (unit(long_tail(1), {"rate": 1}), [30, INF], USUAL),
    "long repairs": (unit({"rate": 0.1}, long_tail(1)), [30, INF], USUAL),
    "a rare long outage": (in_series((10, 0.1), (1e5, 1e3)), [200, INF], USUAL),
}


@pytest.mark.parametrize("seeds", [15, pytest.param(1000, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("name", TABLES)
def test_small_runs_raise_no_false_alarm(name, seeds):
    plan, times, measures = TABLES[name]
    exact = analytic.solve(plan, make_rows(plan, measures, times)).values
    alarms = []
    for seed in range(seeds):
        options = Options(runs=(3, 10, 30, 100, 400)[seed % 5], seed=seed, workers=1)
        found = simulate(plan, list(exact), options).values
        [verdicts] = judge({row: against_exact(found[row], x, 1e-7) for row, x in exact.items()})
        alarms += [(seed, str(row)) for row in verdicts if verdicts[row] == DISAGREE][:1]
    print(f"{name}: {len(alarms)} false alarms in {seeds} tables")
    assert len(alarms) <= stats.binom.isf(0.05, seeds, FALSE_ALARM), alarms


@pytest.mark.parametrize("factor", [0.97, 1.03])
@pytest.mark.parametrize(
    ("name", "key", "rate"),
    [
        ("he-5of12", "groups.components.life.rate", 0.85),
        ("unit", "groups.g.life.rate", 0.01),
        ("unit", "groups.g.repair.rate", 2),
    ],
)
def test_the_default_effort_shows_a_rate_that_is_3_percent_off(name, key, rate, factor):
    keys = {"k": 1, "n": 1, "life": {"rate": 0.01}, "repair": {"rate": 2}}
    model = Model(groups={"g": keys}) if name == "unit" else case(name)
    rows = [row for row in choose_rows(model.plan, None, None) if row.time in (None, INF)]
    exact = analytic.solve(model.plan, rows).values
    found = simulate(model.replace({key: rate * factor}).plan, rows, Options(seed=1)).values
    assert min(found[row].p_value(exact[row]) for row in rows) < FALSE_ALARM / 100


@pytest.mark.parametrize("seeds", [30, pytest.param(400, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("row", [Row("uptime", 6), Row("mttf"), Row("availability", INF)], ids=str)
@pytest.mark.parametrize("other", [0.499, 0.48])
def test_paired_differences_are_sharp_and_cover(other, row, seeds):
    """The smaller change alters the order of events in hardly any run."""
    plans = [case("he-5of12", w=w).plan for w in (0.5, other)]
    first, second = (analytic.solve(plan, [row]).values[row] for plan in plans)
    pairs = [[estimate(plan, row, runs=500, seed=seed) for plan in plans] for seed in range(seeds)]
    found = [difference(*pair) for pair in pairs]
    assert_covers(f"difference in {row}", found, first - second, most=1)
    unpaired = np.mean([math.hypot(a.high - a.low, b.high - b.low) for a, b in pairs])
    share = np.mean([each.high - each.low for each in found]) / unpaired
    print(f"  its width is {share:.2f} of an unpaired one")
    assert share < 0.75


def test_estimates_that_cannot_be_paired_still_give_a_sound_contrast():
    row, late = Row("availability", 3), Row("availability", INF)
    markov, aging = unit({"mean": 4}, {"rate": 1}), unit(ERLANG, {"rate": 1})
    many = make_rows(markov, ["availability"], [*np.linspace(0, 2, 300), 3])
    usual = estimate(markov, row, runs=4000, seed=1)
    pairs = [
        (usual, estimate(markov, row, runs=700, seed=1)),
        (usual, simulate(markov, many, Options(runs=2000, seed=1)).values[row]),
        (usual, replace(estimate(markov, row, runs=4000, seed=2), deviations=None)),
        (estimate(markov, late, runs=500, seed=1), estimate(aging, late, runs=90, seed=1)),
    ]
    for pair in pairs:
        found = difference(*pair)
        assert found.conclusive and found.p_value(0) > 1e-4 and found.p_value(0.5) < 1e-6
        assert 0 < found.std_error <= 1.1 * sum(each.std_error for each in pair)


def test_a_contrast_of_certain_or_unseen_values():
    assert contrast([certain(2), certain(3)], [2, -1]) == certain(1)
    unseen = estimate(unit({"rate": 1e-9}), Row("unreliability", 1), runs=100, seed=1)
    found = difference(unseen, unseen)
    assert (found.low, found.high, found.conclusive) == (-unseen.high, unseen.high, False)
    assert difference(certain(INF), unseen).value == INF


def test_a_share_allows_for_an_ending_that_no_run_has_had():
    """One run in a thousand ends stuck, and being down for good outweighs all short outages."""
    arrows = [("new", "up", 999), ("new", "stuck", 1), ("up", "down", 1), ("down", "up", 100)]
    transitions = [{"from": a, "to": b, "rate": rate} for a, b, rate in arrows]
    model = kofn.Model(
        diagram={"initial": "new", "down": ["down", "stuck"], "transitions": transitions}
    )
    result = kofn.run(model, measures="downtime_share[new -> stuck]", runs=40, seed=1)
    (row,) = result.table.itertuples()
    assert row.exact == pytest.approx(0.001 / (0.001 + 0.999 / 101))
    assert row.estimate == 0 and row.high > row.exact and row.verdict == "inconclusive"
