"""Large and stiff chains against closed forms in mpmath, and solvers that do not converge."""

import math

import mpmath
import numpy as np
import pytest

import kofn
from kofn.analytic import solve
from kofn.analytic.markov import envelope, longrun, transient
from kofn.model import Model
from kofn.model.errors import RefusedError, SolverError
from kofn.model.measures import Row, make_rows

INF = math.inf


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(60):
        yield


def close(value):
    return pytest.approx(float(value), rel=1e-8, abs=0)


def independent(lives, repairs, k):
    units = [
        {"life": {"rate": a}, "repair": {"rate": b}} for a, b in zip(lives, repairs, strict=True)
    ]
    return Model(groups={"g": {"k": k, "units": units}}, system={"on_failure": "continue"})


def failed(life, repair, time):
    total = mpmath.mpf(life) + repair
    return life / total * -mpmath.expm1(-total * time)


def unavailability(lives, repairs, k, time):
    counts = np.array([mpmath.mpf(1)])
    for life, repair in zip(lives, repairs, strict=True):
        down = failed(life, repair, time)
        counts = np.convolve(counts, [1 - down, down])
    return counts[len(lives) - k + 1 :].sum()


def rare(n):
    """Lives are 1e9 times as long as repairs."""
    return (np.linspace(1, 2, n) * 1e-9).tolist(), np.linspace(1, 3, n).tolist(), n - 2


def graded(n):
    """Each unit has a time scale of its own, from 1e-3 to 1e6."""
    repairs = np.logspace(3, -6, n)
    return (repairs * np.linspace(1, 2, n) * 1e-3).tolist(), repairs.tolist(), n - 6


def switching(n):
    """One unit comes and goes a million times as fast as the rest."""
    lives, repairs, k = rare(n)
    return [1e2, *lives[1:]], [1e6, *repairs[1:]], k


@pytest.mark.parametrize(
    ("units", "n", "times"),
    [
        (rare, 6, [1e-3, 1, 1e3, 1e9, INF]),
        (rare, 15, [1e-3, 1, 1e3, 1e9, INF]),
        (graded, 7, [1e-3, 1, 1e3, 1e7, INF]),
        (graded, 10, [1, 1e3, 1e7, INF]),
        pytest.param(graded, 11, [1, 1e3, 1e7], marks=pytest.mark.thorough),
        (graded, 16, [1e-2, INF]),
        pytest.param(switching, 11, [1, 1e3, 1e9, INF], marks=pytest.mark.thorough),
    ],
)
def test_unlike_units_with_rates_nine_orders_apart(units, n, times):
    plan = independent(*units(n)).plan
    rows = make_rows(plan, ["unavailability"], times)
    found = solve(plan, rows, method="markov")
    assert found.states == 2**n
    assert found.values == {row: close(unavailability(*units(n), row.time)) for row in rows}
    assert min(found.values.values()) < 1e-20


def like(n, k, life, repair):
    group = {"n": n, "k": k, "life": {"rate": life}, "repair": {"rate": repair}}
    return Model(groups={"g": group}, system={"on_failure": "continue"}).plan


def mean_life(n, k, life, repair):
    step = total = mpmath.mpf(0)
    for down in range(n - k + 1):
        step = (1 + down * repair * step) / ((n - down) * life)
        total += step
    return total


@pytest.mark.parametrize(("k", "life"), [(9800, 1e-3), (9998, 1e-12)])
def test_ten_thousand_like_units(k, life):
    plan, times = like(10_000, k, life, 0.1), [20.0, 300.0, 1e9, INF]
    found = solve(plan, make_rows(plan, ["unavailability", "mttf"], times), method="markov")
    assert found.states == 10_001
    assert found.values[Row("mttf")] == close(mean_life(10_000, k, life, 0.1))
    for time in times:
        p = failed(life, 0.1, time)
        tail = range(10_001 - k, 10_400 - k)  # later terms are 1e-100 times smaller
        exact = sum(mpmath.binomial(10_000, j) * p**j * (1 - p) ** (10_000 - j) for j in tail)
        assert found.values[Row("unavailability", time)] == close(exact)


def test_values_beyond_the_range_of_floats():
    plan = like(2000, 1000, 1e-3, 0.1)
    found = solve(plan, [Row("mdt"), Row("mttf")])
    weights = [mpmath.binomial(2000, j) * mpmath.mpf("0.01") ** j for j in range(1001, 1100)]
    assert found.values == {Row("mdt"): close(sum(weights) / weights[0] / 100.1), Row("mttf"): INF}
    digits = mpmath.log10(mean_life(2000, 1000, 1e-3, 0.1))
    assert f"about {float(10 ** (digits % 1)):.3g}e+{int(digits)}" in found.notes[0]


def test_a_wide_chain_is_absorbed():
    """With no repair, a parallel system lasts as long as its last unit."""
    lives = np.linspace(1, 2, 13).tolist()
    plan = Model(groups={"g": {"k": 1, "units": [{"life": {"rate": a}} for a in lives]}}).plan
    rows = make_rows(plan, ["reliability", "unreliability", "mttf"], [0.01, 2.0, 50.0])

    def dead(time):
        return mpmath.fprod(failed(life, 0, time) for life in lives)

    expected = {Row("mttf"): mpmath.quad(lambda time: 1 - dead(time), [0, 4, 60])}
    for row in rows[:-1]:
        expected[row] = dead(row.time) if row.measure == "unreliability" else 1 - dead(row.time)
    found = solve(plan, rows, method="markov").values
    assert found == {row: close(value) for row, value in expected.items()}


def test_a_long_run_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(envelope, "MOST_ENTRIES", 0)
    monkeypatch.setattr(longrun, "MOST_ITERATION_WORK", 1)
    with pytest.raises(SolverError, match=r"2,048 states did not converge.*Simulate"):
        kofn.solve(independent(*graded(11)), measures="unavailability", times=INF, method="markov")


def test_a_time_out_of_reach_has_a_reason_and_no_value(monkeypatch):
    monkeypatch.setattr(transient, "MOST_WORK", 1e7)
    plan = independent(*graded(11)).plan
    early, late = Row("unavailability", 1e-3), Row("unavailability", 1e6)
    found = solve(plan, [early, late], method="markov")
    assert found.values == {early: close(unavailability(*graded(11), 1e-3))}
    assert "would take too long" in found.unsolved[late]
    with pytest.raises(RefusedError, match="would take too long"):
        solve(plan, [late], method="markov")
