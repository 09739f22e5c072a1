"""The independence method against closed forms."""

import math
from itertools import product

import numpy as np
import pytest
from scipy import integrate, special, stats

from kofn.analytic import solve
from kofn.analytic.independent import method, pieces
from kofn.analytic.independent.structure import Structure
from kofn.model import Model
from kofn.model.errors import RefusedError, SolverError
from kofn.model.measures import Row, make_rows
from kofn.model.plan import Gate
from support import case, expected_rows

INF = math.inf


def weibull(shape, scale):
    return {"dist": "weibull", "shape": shape, "scale": scale}


def gamma(shape, scale):
    return {"dist": "gamma", "shape": shape, "scale": scale}


def fixed(value):
    return {"dist": "fixed", "value": value}


def empirical(*values):
    return {"dist": "empirical", "values": list(values)}


def group(k=1, n=1, policy="continue", restore=None, tables=None, **keys):
    keys = {"k": k, **keys} if "units" in keys else {"k": k, "n": n, **keys}
    system = {"on_failure": policy, "restore": restore}
    return Model(groups={"g": keys}, system=system, **(tables or {}))


def exact(model, measures, *times):
    rows = make_rows(model.plan, measures.split(), times)
    found = solve(model.plan, rows, method="independent")
    assert not found.unsolved
    return list(found.values.values())


def near(expected, rel=1e-8):
    return pytest.approx(expected, rel=rel, abs=0)


def test_weibull_3of5():
    (row,) = (row for row in expected_rows() if row.model == "weibull-3of5")
    plan = case("weibull-3of5").plan
    rows = [Row(row.measure, row.time), Row("mean_availability", 1000.0)]
    found = solve(plan, rows)
    assert found.method == "independent units"
    assert found.values[rows[0]] == near(row.value, 1e-11)
    assert found.values[rows[1]] == pytest.approx(0.9996747, abs=5e-8)


@pytest.mark.parametrize(("a", "b"), [(0.5, 0.2), (7.5, 0.01), (400.5, 2.5)])
def test_gamma_times_of_one_scale_sum_to_gamma_times(a, b):
    times = np.array([1e-3, 0.1, 1, 3.3, 3000]) * (a + b)
    times = times[special.gammainc(a, times) > 1e-18]
    cycles = np.arange(6000)[:, None] * (a + b)
    failed, mended = special.gammainc(cycles + a, times), special.gammainc(cycles + a + b, times)
    model = group(life=gamma(a, 1), repair=gamma(b, 1))
    sums = np.sum([failed - mended, failed, stats.gamma.pdf(times, cycles + a)], axis=1)
    found = exact(model, "unavailability failures failure_frequency", *times)
    assert found == near(sums.ravel(), 1e-7)


@pytest.mark.parametrize(
    ("shape", "values"), [(0.3, (2,)), (1, (2,)), (0.5, (0, 2)), (2.5, (0, 2))]
)
def test_repairs_with_atoms_at_and_beside_their_kinks(shape, values):
    times = np.array([1, 2 - 1e-6, 2, 2 + 1e-6, 4, 4.001, 25])

    def ended(lives, repairs):
        long = np.arange(repairs + 1)
        chances = stats.binom.pmf(long, repairs, 1 / len(values))
        return chances @ special.gammainc(
            lives * shape, np.maximum(times - 2 * long[:, None], 0) / 5
        )

    down = sum(ended(i + 1, i) - ended(i + 1, i + 1) for i in range(200))
    model = group(life=gamma(shape, 5), repair=empirical(*values))
    assert exact(model, "unavailability", *times) == near(down, 1e-7)


def test_a_fixed_life_makes_peaks_for_hundreds_of_lives():
    times = np.array([10, 10.5, 20, 20.3, 2000, 2019.7])
    lives = np.arange(1, 300)[:, None]
    left = np.maximum(times - 10 * lives, 0) / 0.1
    failed = np.where(lives == 1, times >= 10, special.gammainc(np.maximum(lives - 1, 1), left))
    model = group(life=fixed(10), repair={"mean": 0.1})
    down = (failed - special.gammainc(lives, left)).sum(axis=0)
    assert exact(model, "unavailability", *times) == pytest.approx(down, rel=1e-7, abs=1e-13)
    assert exact(model, "failures", *times) == near(failed.sum(axis=0))


def test_tiny_chances_keep_their_digits():
    life = stats.weibull_min(1.5, scale=100)
    model = group(2, 4, life=weibull(1.5, 100))
    times = [1e-4, 0.1, 1]
    assert exact(model, "unreliability", *times) == near(stats.binom.sf(2, 4, life.cdf(times)))
    assert exact(model, "reliability", 700) == near([stats.binom.sf(1, 4, life.sf(700))])
    quick = group(life=weibull(1.5, 100), repair=fixed(1e-7))
    assert exact(quick, "unavailability", 5e5, INF) == near([1e-7 / (life.mean() + 1e-7)] * 2)
    slow = group(life=fixed(1e-7), repair=weibull(1.5, 100))
    assert exact(slow, "availability", 5e4) == near([1e-7 / life.mean()], 1e-5)


@pytest.mark.parametrize("policy", ["continue", "suspend", "halt"])
@pytest.mark.parametrize("shape", [0.2, 1.5, 30])
def test_mttf_of_weibull_units(policy, shape):
    least = [3 * math.gamma(1 + 1 / shape) * n ** (-1 / shape) for n in (2, 3)]
    model = group(2, 3, policy, life=weibull(shape, 3))
    assert exact(model, "mttf mut") == near([3 * least[0] - 2 * least[1]] * 2)
    assert exact(model, "mdt") == [INF]
    assert exact(model, "failures", INF) == near([1])


def test_mttf_with_heavy_tails():
    model = group(1, 2, life={"dist": "lognormal", "mu": 0, "sigma": 4})
    assert exact(model, "mttf") == near([2 * math.exp(8) * special.ndtr(4 / math.sqrt(2))])
    assert exact(group(life=stats.lomax(1.2)), "mttf") == near([5])


def test_in_series_the_first_failure_needs_no_crew():
    keys = {"life": weibull(2, 10), "repair": fixed(1), "crew": "c"}
    model = group(4, 4, "suspend", tables={"crews": {"c": {}}}, **keys)
    assert exact(model, "reliability", 3) == near([math.exp(-0.36)])
    assert exact(model, "mttf") == near([5 * math.gamma(1.5)])


def test_age_replacement_as_a_fixed_mode():
    model = group(modes={"wear": weibull(2, 10), "due": fixed(5)}, repair=fixed(0.5))
    mean = integrate.quad(lambda x: math.exp(-((x / 10) ** 2)), 0, 5)[0]
    assert exact(model, "availability", 3000, INF) == near([mean / (mean + 0.5)] * 2)
    assert exact(model, "outage_share") == near([-math.expm1(-0.25), math.exp(-0.25)])


def test_ties_go_to_repairs_first_and_then_in_the_models_order():
    def pair(first, second):
        groups = {"a": {"k": 1, "n": 1, **first}, "b": {"k": 1, "n": 1, **second}}
        system = {"on_failure": "continue", "structure": {"parallel": ["a", "b"]}}
        return Model(groups=groups, system=system)

    relay = pair({"life": fixed(2), "repair": fixed(1)}, {"life": fixed(3)})
    assert exact(relay, "failures", 3, 4.9, 5) == [0, 0, 1]
    both = pair({"life": empirical(1, 2)}, {"life": empirical(1, 2)})
    assert exact(both, "failures_by", 1, 2) == near([0, 0.25, 0.25, 0.75])
    tenths = group(2, 3, life=fixed(0.1), repair=fixed(0.2))
    assert exact(tenths, "availability", 0.1, 0.3, 30, 30.1) == near([0, 1, 1, 0])


def test_a_halted_system_is_restored_as_new():
    model = group(4, 4, "halt", fixed(2), life=weibull(0.5, 160))
    one = group(life=weibull(0.5, 10), repair=fixed(2))
    asked = "availability failures busy", 1, 2.5, 100, INF
    assert exact(model, *asked) == near(exact(one, *asked))
    assert exact(model, "mut") + exact(model, "mdt") == near([20, 2])


def test_ten_thousand_like_units():
    model = group(9000, 10_000, life={"rate": 1}, repair={"rate": 9})
    down = 0.1 * -math.expm1(-5)
    assert exact(model, "unavailability", 0.5, INF) == near(
        stats.binom.sf(1000, 10**4, [down, 0.1])
    )
    assert exact(model, "failure_frequency", INF) == near(
        [9000 * stats.binom.pmf(1000, 10**4, 0.1)]
    )
    margin = np.arange(1000, -1, -1) @ stats.binom.pmf(np.arange(1001), 10**4, 0.1)
    assert exact(model, "margin", INF) == near([margin])
    worn = group(9000, 10_000, life={"rate": 1})
    assert exact(worn, "mttf") == near([(1 / np.arange(9000, 10_001)).sum()])
    assert exact(worn, "failures", 1) == near([1])


def test_hundreds_of_unlike_units():
    rates = np.linspace(0.5, 2, 300)
    model = group(260, units=[{"life": {"rate": rate}} for rate in rates], repair={"rate": 10})
    down = rates / (rates + 10)
    counts = stats.poisson_binom(down).pmf(np.arange(301))
    assert exact(model, "unavailability", 50, INF) == near([counts[41:].sum()] * 2)
    assert exact(model, "failure_frequency", INF) == near([counts[41] * 41 * 10])


def test_a_ratio_of_chances_that_underflow_is_refused():
    with pytest.raises(RefusedError, match="too small"):
        exact(group(1, 1000, life={"rate": 1}, repair={"rate": 99}), "mdt")
    assert exact(group(1, 1000, life={"rate": 1}, repair={"rate": 99}), "failures", INF) == [INF]


@pytest.mark.parametrize("seed", range(30))
def test_structures_with_repeated_groups_match_enumeration(seed):
    rng = np.random.default_rng(seed)

    def draw(depth):
        size = rng.integers(1, 5)
        inputs = [
            draw(depth - 1) if rng.random() < 0.3 * depth else int(rng.integers(5))
            for _ in range(size)
        ]
        return Gate(int(rng.integers(1, size + 1)), tuple(inputs))

    def holds(gate, works):
        return (
            works[gate]
            if isinstance(gate, int)
            else sum(holds(i, works) for i in gate.inputs) >= gate.k
        )

    top = Gate(int(rng.integers(1, 8)), (draw(2), draw(2), *range(5)))
    down = 10.0 ** rng.uniform(-12, -0.1, 5)
    found = Structure(top).judge(list(1 - down[:, None]), list(down[:, None]))
    chances, critical = np.zeros(2), np.zeros(5)
    for works in product([True, False], repeat=5):
        chance = np.where(works, 1 - down, down).prod()
        chances[int(holds(top, works))] += chance
        for i in range(5):
            if holds(top, works) and not holds(top, (*works[:i], False, *works[i + 1 :])):
                critical[i] += chance / (1 - down[i])
    assert np.ravel([found.down, found.up, *found.critical]) == near([*chances, *critical], 1e-13)


CREW = {"repair": {"mean": 1}, "crew": "c"}


@pytest.mark.parametrize(
    ("keys", "measure", "reason"),
    [
        ({"spares": {"count": 1}}, "availability", "spares of 'g'"),
        ({"load": {"rule": "power", "exponent": 1}}, "mttf", "load of 'g'"),
        ({"coverage": 0.9}, "availability", "coverage of 'g'"),
        ({"tables": {"shocks": {"s": {"interval": {"rate": 1}}}}}, "mttf", "shock 's'"),
        ({**CREW, "tables": {"crews": {"c": {"size": 2}}}}, "availability", "crew 'c'"),
        ({**CREW, "tables": {"crews": {"c": {"size": 3, "speed": [1, 2]}}}}, "busy", "crew 'c'"),
        ({**CREW, "tables": {"crews": {"c": {"size": 3, "threshold": 2}}}}, "busy", "crew 'c'"),
        ({"repair": fixed(1)}, "reliability", "first failure"),
        ({"repair": fixed(1), "policy": "suspend"}, "availability", "stops them all"),
        ({"policy": "suspend"}, "failed_units", "stop failing"),
        ({"life": fixed(3), "repair": empirical(1, 2)}, "availability", "keep in step"),
        ({"life": fixed(3), "repair": empirical(0, 2)}, "mut", "one instant"),
    ],
)
def test_what_independence_does_not_give_is_refused(keys, measure, reason):
    with pytest.raises(RefusedError, match=reason):
        exact(group(2, 3, **({"life": weibull(2, 5)} | keys)), measure, INF)


def test_a_missed_accuracy_is_an_error(monkeypatch):
    model = group(life=weibull(30, 1), repair=weibull(0.5, 0.01))
    monkeypatch.setattr(method, "TOLERANCES", (1e3, 1e-6))
    with pytest.raises(SolverError, match="accurately"):
        exact(model, "unavailability", 40)
    monkeypatch.undo()
    monkeypatch.setattr(pieces, "MOST_STEPS", 100)
    with pytest.raises(SolverError, match="too many kinks"):
        exact(model, "unavailability", 40)
