"""Every kind of row against a known value, on both simulators."""

import math
from collections import defaultdict

import numpy as np
import pytest

from kofn import analytic
from kofn.model import Model
from kofn.model.measures import MEASURES, Row, make_rows
from kofn.sim import Options, simulate
from support import case, expected_rows

INF = math.inf
ALARM = 1e-6  # for one row
ENGINES = [("fast", 8000), ("simpy", 100)]

CASES = defaultdict(list)
for each in expected_rows():
    if each.model != "rare-storage":  # no plain simulation sees its failures
        CASES[each.model, each.settings].append(each)


def fixed(value):
    return {"dist": "fixed", "value": value}


def group(**keys):
    return Model(groups={"g": {"k": 1, "n": 1, **keys}}).plan


def diagram(down, *arrows):
    transitions = [{"from": a, "to": b, "rate": rate} for a, b, rate in arrows]
    return Model(diagram={"initial": arrows[0][0], "down": down, "transitions": transitions}).plan


def check(plan, exact, **options):
    found = simulate(plan, list(exact), Options(seed=1, **options))
    assert not found.refused
    p_values = {
        str(row): found.values[row].p_value(value, 1e-7 * abs(value) if value < INF else 0)
        for row, value in exact.items()
    }
    assert not {row: p for row, p in p_values.items() if not p > ALARM}
    return found.values


@pytest.mark.parametrize("expected", CASES.values(), ids=lambda rows: str(rows[0]))
def test_the_kernel_meets_the_expected_values(expected):
    exact = {Row(row.measure, row.time): row.value for row in expected}
    found = check(expected[0].load().plan, exact, runs=10_000)
    assert all(estimate.high < 2 * exact[row] + 1e-3 for row, estimate in found.items())


@pytest.mark.thorough
@pytest.mark.parametrize(("engine", "runs"), [("fast", 200_000), ("simpy", 2_000)])
@pytest.mark.parametrize("expected", CASES.values(), ids=lambda rows: str(rows[0]))
def test_both_simulators_meet_the_expected_values_closely(expected, engine, runs):
    exact = {Row(row.measure, row.time): row.value for row in expected}
    check(expected[0].load().plan, exact, runs=runs, engine=engine)


@pytest.mark.parametrize(("engine", "runs"), ENGINES)
@pytest.mark.parametrize(("name", "time"), [("pump-station", 300), ("kumar-1of3", 2)])
def test_every_measure_agrees_with_the_chain(name, time, engine, runs):
    """The first model renews, and the second ends halted."""
    plan = case(name).plan
    exact = analytic.solve(plan, make_rows(plan, MEASURES, [0, time / 20, time, INF])).values
    assert {row.measure for row in exact} == set(MEASURES)
    check(plan, exact, runs=runs, engine=engine)


@pytest.mark.parametrize(("engine", "runs"), ENGINES)
def test_windows_give_the_long_run_of_a_system_that_never_renews(engine, runs):
    life, repair = (
        {"dist": "weibull", "shape": 4, "mean": 3},
        {"dist": "uniform", "low": 0, "high": 2},
    )
    keys = {"k": 1, "n": 2, "life": life, "repair": repair}
    plan = Model(groups={"g": keys}, system={"on_failure": "continue"}).plan
    exact = {  # each unit is down a quarter of the time, whatever the laws
        Row("unavailability", INF): 1 / 16,
        Row("failed_units", INF): 1 / 2,
        Row("state", INF, "up; g: 1 failed"): 3 / 8,
        Row("failure_frequency", INF): 1 / 8,
        Row("mdt"): 1 / 2,
        Row("mut"): 15 / 2,
    }
    found = check(plan, exact, runs=runs // 4, engine=engine)
    assert found[Row("failed_units", INF)].relative_half_width < 0.1


def test_a_system_that_keeps_a_rhythm_is_seen_in_all_its_phases():
    plan = group(life=fixed(7), repair=fixed(3))
    found = check(plan, {Row("availability", INF): 0.7, Row("mdt"): 3}, runs=2000)
    assert found[Row("availability", INF)].relative_half_width < 1e-3


def test_the_warm_up_outlasts_the_queue_of_an_overloaded_crew():
    """Failures balance repairs where 0.01 · (1000 − failed) = 8, long after the first repair."""
    keys = {"k": 1, "n": 1000, "life": {"rate": 0.01}, "repair": {"rate": 8}, "crew": "c"}
    plan, row = Model(groups={"g": keys}, crews={"c": {}}).plan, Row("failed_units", INF)
    found = simulate(plan, [row], Options(runs=16, seed=1)).values[row]
    assert abs(found.value - 200) < 4 * found.std_error < 10


@pytest.mark.parametrize(
    ("life", "runs"),
    [({"dist": "lognormal", "mean": 30, "sd": 90}, 200), (fixed(30), 100)],
    ids=["a heavy tail", "units in step"],
)
def test_the_warm_up_outlasts_a_long_memory(life, runs):
    keys = {"k": 1, "n": 2, "life": life, "repair": {"rate": 1}}
    plan = Model(groups={"g": keys}, system={"on_failure": "continue"}).plan
    exact = {Row("failed_units", INF): 2 / 31, Row("unavailability", INF): 1 / 31**2}
    for row, found in simulate(plan, list(exact), Options(runs=runs, seed=1)).values.items():
        assert abs(found.value - exact[row]) < 4 * found.std_error < exact[row] / 4


def test_a_slow_decay_is_waited_out():
    """One unit is lost for good at a rate of 0.01, while the other cycles far faster."""
    units = [{"life": {"rate": 0.01}}, {"life": {"rate": 1}, "repair": {"rate": 3}}]
    plan = Model(groups={"g": {"k": 1, "units": units}}).plan
    check(plan, {Row("availability", INF): 0.75, Row("failed_units", INF): 1.25}, runs=100)


def test_the_long_run_is_a_mixture_where_there_are_two_ends():
    plan = diagram(["dead", "b"], ("new", "dead", 1), ("new", "a", 3), ("a", "b", 1), ("b", "a", 4))
    exact = {Row("availability", INF): 0.6, Row("state", INF, "dead"): 0.25, Row("mut"): 1}
    assert check(plan, exact, runs=4000)[Row("availability", INF)].relative_half_width < 0.03


def test_the_mttf_is_not_cut_at_a_horizon():
    life = {"dist": "hyperexponential", "probabilities": [0.99, 0.01], "rates": [1, 1e-6]}
    found = check(group(life=life), {Row("mttf"): 0.99 + 1e4}, runs=200_000)
    assert found[Row("mttf")].relative_half_width < 0.1


def test_a_busy_period_of_fixed_length_is_within_that_length():
    keys = {"k": 1, "n": 1, "life": {"rate": 1}, "repair": fixed(0.1), "crew": "c"}
    plan = Model(groups={"g": keys}, crews={"c": {}}).plan
    rows = make_rows(plan, ["busy_period_cdf", "busy_period"], [0.099, 0.1])
    found = simulate(plan, rows, Options(runs=100, seed=1)).values
    assert [found[row].value for row in rows] == [0, 1, pytest.approx(0.1)]


def test_a_measure_at_a_time_sees_the_events_at_that_time():
    plan = group(life=fixed(2), repair=fixed(1))
    rows = make_rows(plan, ["availability", "failures", "uptime"], [2, 3])
    found = simulate(plan, rows, Options(runs=5, seed=1)).values
    assert [(e.low, e.high) for e in found.values()] == [(x, x) for x in (0, 1, 1, 1, 2, 2)]


def test_a_thousand_times_follow_the_closed_form():
    plan, times = group(life={"rate": 1}, repair={"rate": 3}), np.geomspace(1e-3, 20, 1000)
    down = (1 - np.exp(-4 * times)) / 4
    exact = [*down, *(1 - down), *(0.75 * times + down / 4)]
    rows = make_rows(plan, ["unavailability", "failure_frequency", "uptime"], times)
    check(plan, dict(zip(rows, exact, strict=True)), runs=20_000)


def test_a_bare_state_gives_every_state_that_was_met():
    plan = case("he-5of12").plan
    found = simulate(plan, make_rows(plan, ["state"], [3, INF]), Options(runs=2000, seed=1)).values
    for time in 3, INF:
        assert sum(e.value for row, e in found.items() if row.time == time) == pytest.approx(1)
    assert Row("state", INF, "down; components: 8 failed; repairman: away") in found


@pytest.mark.parametrize(("engine", "runs"), [("fast", 3000), ("simpy", 40)])
def test_asking_for_more_measures_changes_no_digit(engine, runs):
    plan, options = case("he-5of12").plan, Options(runs=runs, seed=5, engine=engine)
    few = make_rows(plan, ["reliability", "mean_availability", "mttf", "mdt"], [4, INF])
    alone = {row: simulate(plan, [row], options).values[row] for row in few}
    together = simulate(plan, make_rows(plan, MEASURES, [4, INF]), options).values
    assert alone == {row: together[row] for row in few}
