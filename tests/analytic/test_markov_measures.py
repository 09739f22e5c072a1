"""The Markov method's rows against the expected values and closed forms."""

import math
from itertools import groupby

import numpy as np
import pytest
from scipy.special import gammainc

from kofn.analytic import solve
from kofn.analytic.markov import generator, longrun, transient
from kofn.model import Model
from kofn.model.measures import MEASURES, OF_UNITS, Row, make_rows
from support import case, expected_rows, random_model

INF = math.inf


def close(value, tolerance=1e-12):
    return pytest.approx(value, rel=tolerance, abs=0, nan_ok=True)


def exact(model, measure, time=None, subject=None):
    row = Row(measure, time, subject)
    return solve(model.plan, [row], method="markov").values[row]


def group(k, n, life, repair=None, **keys):
    keys |= {"repair": {"rate": repair}} if repair else {}
    return {"k": k, "n": n, "life": {"rate": life}, **keys}


def diagram(down, *arcs, **keys):
    transitions = [{"from": a, "to": b, "rate": rate} for a, b, rate in arcs]
    return Model(diagram={"initial": arcs[0][0], "down": down, "transitions": transitions}, **keys)


CASES = [
    list(rows)
    for (name, _), rows in groupby(expected_rows(), lambda row: (row.model, row.settings))
    if all(law.phases() is not None for law in case(name).plan.laws())
]


@pytest.mark.parametrize("expected", CASES, ids=lambda rows: str(rows[0]))
def test_expected_values(expected):
    rows = [Row(each.measure, each.time) for each in expected]
    solution = solve(expected[0].load().plan, rows)
    assert solution.method == "Markov chain"
    assert solution.values == {
        row: close(each.value, each.tolerance) for row, each in zip(rows, expected, strict=True)
    }


def test_only_the_general_cases_are_left_out():
    left = {row.model for row in expected_rows()} - {rows[0].model for rows in CASES}
    assert left == {"standby-fixed-repair", "weibull-3of5", "weibull-load"}


@pytest.mark.parametrize("time", [1e-6, 1.0, 1e6, 1e12])
@pytest.mark.parametrize(("life", "repair"), [(0.5, 2.0), (1e-9, 1.0), (1e-17, 1e3)])
def test_one_unit(life, repair, time):
    model, total = Model(groups={"g": group(1, 1, life, repair)}), life + repair
    down = life / total * -math.expm1(-total * time)
    uptime = (repair * time + down) / total
    assert exact(model, "unavailability", time) == close(down)
    assert exact(model, "state", time, "down; g: 1 failed") == close(down)
    assert exact(model, "unreliability", time) == close(-math.expm1(-life * time))
    assert exact(model, "failures", time) == close(life * uptime)
    assert exact(model, "mean_availability", time) == close(uptime / time)


def test_time_zero():
    model = Model(groups={"g": group(1, 1, 0.5, 2)})
    expected = {"reliability": 1, "unreliability": 0, "mean_availability": 1, "uptime": 0}
    assert {name: exact(model, name, 0.0) for name in expected} == expected
    assert exact(model, "failure_frequency", 0.0) == 0.5


@pytest.mark.parametrize("time", [1e-6, 3.0, 300.0])
def test_both_tails_of_cold_standby(time):
    model = Model(groups={"g": group(1, 1, 1.0, spares={"count": 11})})
    survival = math.exp(-time) * sum(time**k / math.factorial(k) for k in range(12))
    assert exact(model, "unreliability", time) == close(gammainc(12, time))
    assert exact(model, "reliability", time) == close(survival)


def test_a_system_that_ends_down():
    model = Model(groups={"g": group(1, 2, 0.5)}, costs={"revenue": 2, "failure_frequency": 1})
    assert [exact(model, name) for name in ("mttf", "mut", "mdt")] == [close(3), close(3), INF]
    totals = {"uptime": 3, "failures": 1, "busy_time": 0, "profit": 5, "cost": -5}
    limits = {"reliability": 0, "unreliability": 1, "mean_availability": 0, "failed_units": 2}
    assert {name: exact(model, name, INF) for name in totals | limits} == close(totals | limits)
    assert exact(model.replace({"costs.fixed": 0.1}), "profit", INF) == -INF


def test_a_system_that_cannot_fail():
    model = diagram(["C"], ("A", "B", 1), ("B", "A", 2), ("B", "C", 0))
    assert [exact(model, name) for name in ("mttf", "mut", "mdt")] == close([INF, INF, math.nan])
    assert exact(model, "reliability", 1e9) == close(1)
    assert exact(model, "unreliability", INF) == exact(model, "failures", INF) == 0
    assert exact(model, "state", 1.0, "C") == 0


def test_three_fates():
    """It is safe for ever, or down for ever, or cycles between up and down."""
    model = diagram(
        ["lost", "out"],
        *[("new", "safe", 1), ("new", "lost", 2), ("new", "in", 5)],
        *[("in", "out", 1), ("out", "in", 4)],
    )
    assert exact(model, "mttf") == INF
    assert exact(model, "reliability", INF) == close(1 / 8)
    assert exact(model, "unreliability", INF) == close(7 / 8)
    assert exact(model, "availability", INF) == close(5 / 8)
    assert exact(model, "mut") == close(5 / 4)
    assert exact(model, "mdt") == close(3 / 4)
    assert exact(model, "failures_by", INF, "new -> lost") == close(1 / 4)
    assert exact(model, "failures_by", INF, "in -> out") == INF
    assert exact(model, "outage_share", None, "new -> lost") == 0
    assert exact(model, "downtime_share", None, "new -> lost") == close(2 / 3)


def test_shares_of_a_series_system():
    model = Model(groups={"a": group(1, 1, 1e-9, 1e-3), "b": group(1, 1, 2.0, 50.0)})
    assert exact(model, "outage_share", None, "a") == close(1e-9 / (2 + 1e-9))
    assert exact(model, "downtime_share", None, "a") == close(1e-6 / (1e-6 + 0.04))


def test_shares_when_down_time_is_finite():
    model = diagram(["X", "Y"], ("A", "X", 1), ("A", "Y", 3), ("X", "B", 1), ("Y", "B", 6))
    assert exact(model, "outage_share", None, "A -> X") == close(1 / 4)
    assert exact(model, "downtime_share", None, "A -> X") == close(2 / 3)
    assert exact(model, "mdt") == close(3 / 8)
    assert exact(model, "mut") == INF


def test_busy_period_of_one_fitter_and_two_units():
    life, repair = 0.7, 2.0
    model = Model(groups={"g": group(1, 2, life, repair, crew="c")}, crews={"c": {}})
    assert exact(model, "busy_period", None, "c") == close((life + repair) / repair**2)
    slow, fast = sorted(-np.roots([1, life + 2 * repair, repair**2]))
    weight = (fast - repair) / (fast - slow)
    cdf = 1 - weight * math.exp(-slow * 1.5) - (1 - weight) * math.exp(-fast * 1.5)
    assert exact(model, "busy_period_cdf", 1.5, "c") == close(cdf)
    assert exact(model, "busy_period_cdf", INF, "c") == 1


def test_a_halt_ends_the_busy_period():
    units = group(1, 2, 0.7, 2.0, crew="c")
    model = Model(groups={"g": units}, crews={"c": {}}, system={"on_failure": "halt"})
    assert exact(model, "busy_period", None, "c") == close(1 / 2.7)
    assert exact(model, "busy_period_cdf", 0.2, "c") == close(-math.expm1(-0.54))


def test_a_crew_that_never_works_has_no_busy_period():
    model = Model(
        groups={"g": group(1, 1, 1, 1, crew="c")}, crews={"c": {}}, system={"on_failure": "halt"}
    )
    assert math.isnan(exact(model, "busy_period", None, "c"))
    assert math.isnan(exact(model, "busy_period_cdf", 1.0, "c"))


def every_row(plan, times):
    crews, causes = getattr(plan, "crews", None), plan.causes
    names = [
        name
        for name in MEASURES
        if (crews is not None or name not in OF_UNITS)
        and (crews or not name.startswith("busy_period"))
        and (causes or not name.endswith(("_by", "_share")))
    ]
    return make_rows(plan, names, times)


def small_plan(seed):
    rng = np.random.default_rng(seed)
    while True:
        plan = random_model(rng, "exponential", diagram=seed % 4 == 0).plan
        if 3 <= solve(plan, [Row("availability", 0.0)], method="markov").states <= 100:
            return plan


@pytest.mark.parametrize("seed", range(24))
def test_limits_are_the_values_at_a_late_time(seed):
    plan, late = small_plan(seed), 1e40
    values = solve(plan, every_row(plan, [late, INF])).values
    for row, value in values.items():
        if row.time == INF and not math.isnan(value):
            found = values[Row(row.measure, late, row.subject)]
            assert (
                abs(found) > 1e25
                if math.isinf(value)
                else abs(found - value) <= 1e-11 * abs(value) + 1e-30
            )
    if failures := values[Row("failures", late)]:
        assert min(values[Row("uptime", late)] / failures, 1e25) == close(
            min(values[Row("mut")], 1e25)
        )
        for measure in ("outage_share", "downtime_share"):
            assert sum(values[Row(measure, None, cause)] for cause in plan.causes) == close(1)
    chances = [value for row, value in values.items() if row.measure == "state"]
    assert sum(chances) == close(2)


@pytest.mark.parametrize("seed", range(16))
def test_large_chain_methods_agree_with_small_chain_ones(seed, monkeypatch):
    plan = small_plan(seed)
    rows = every_row(plan, [0.01, 2.0, 30.0, 1e4, 1e9, INF])
    small = solve(plan, rows).values
    monkeypatch.setattr(transient, "squaring_work", lambda *_: INF)
    for limit in ("MANY_ARCS", "DENSE_STATES", "FEW_STATES"):
        monkeypatch.setattr(longrun, limit, 0)
    monkeypatch.setattr(generator, "MANY_ARCS", 0)
    assert solve(plan, rows).values == pytest.approx(small, rel=1e-8, abs=1e-100, nan_ok=True)
