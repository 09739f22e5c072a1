"""The regenerative method against closed forms and the Markov method."""

import math
from itertools import pairwise, product

import numpy as np
import pytest
from scipy import integrate, special, stats

import kofn
from kofn.analytic import solve
from kofn.analytic.general import regenerative
from kofn.analytic.general.budget import Budget
from kofn.analytic.states import build_chain
from kofn.model import Model
from kofn.model.errors import RefusedError
from kofn.model.measures import Row, make_rows
from kofn.model.plan import SystemPlan
from support import all_rows, case, expected_rows, random_model

INF = math.inf


def solved(model, measures, times=()):
    found = solve(model.plan, make_rows(model.plan, measures, times), method="regenerative")
    assert not found.unsolved
    return found


def values(model, measure, times=()):
    return np.array(list(solved(model, [measure], times).values.values()))


def fixed(value):
    return {"dist": "fixed", "value": value}


def gamma(shape, mean):
    return {"dist": "gamma", "shape": shape, "mean": mean}


def one_repairer(k, n, rate, repair, spares=None, **crew):
    group = {"k": k, "n": n, "life": {"rate": rate}, "repair": repair, "spares": spares}
    return Model(groups={"units": {**group, "crew": "fitter"}}, crews={"fitter": crew})


def diagram(down, *arcs):
    transitions = [{"from": a, "to": b, "time": time} for a, b, time in arcs]
    return Model(diagram={"initial": arcs[0][0], "down": down, "transitions": transitions})


def assert_matches_markov(plan, rows):
    """To the stated accuracy, and a small value to four digits unless a note says otherwise."""
    markov, found = (solve(plan, rows, method=name) for name in ("markov", "regenerative"))
    assert set(found.unsolved) <= set(markov.unsolved)
    rough = float(found.notes[0].split("within ")[1].split(":")[0]) if found.notes else 0.0
    for row, value in markov.values.items():
        timed = row.time not in (None, INF)
        slack = min(1e-6, max(1e-4 * abs(value), rough)) if timed else min(rough, 1e-50)
        expected = pytest.approx(value, rel=1e-7, abs=slack, nan_ok=True)
        assert found.values.get(row, 0.0) == expected, row
    return found


@pytest.mark.parametrize(
    "row", [row for row in expected_rows() if row.model == "standby-fixed-repair"], ids=str
)
def test_the_method_is_picked_and_named_for_a_fixed_repair(row):
    asked = Row(row.measure, row.time)
    found = solve(row.load().plan, [asked])
    assert found.values[asked] == pytest.approx(row.value, rel=row.tolerance, abs=0)
    assert found.method == "Markov regenerative process"


@pytest.mark.parametrize(
    ("name", "changes", "times"),
    [
        (
            "he-5of12",
            {
                "groups.components.repair": gamma(3, 0.4),
                "crews.repairman.vacation.duration": gamma(2, 1.8),
            },
            (0, 0.1, 1, 5, 40, INF),
        ),
        ("he-5of12", {"groups.components.repair": gamma(4, 0.4)}, (1, 5, INF)),
        (
            "maurya",
            {"system.restore": gamma(3, 1.25), "shocks.common_cause.restore": gamma(5, 125)},
            (0, 1, 20, 100, 2000, INF),
        ),
    ],
)
def test_an_erlang_time_taken_as_general_matches_the_markov_method(name, changes, times):
    plan = case(name).replace(changes).plan
    found = assert_matches_markov(plan, all_rows(plan, times))
    assert found.states < build_chain(plan).size  # so the stages were not used


def test_a_busy_period_that_begins_within_a_repair():
    vacation = {"duration": {"mean": 1.5}, "speed": [0.4, 0]}
    model = one_repairer(2, 5, 0.3, gamma(3, 1), speed=[1, 1.5], threshold=2, vacation=vacation)
    assert_matches_markov(model.plan, all_rows(model.plan, (0, 0.2, 2, 9, INF)))


@pytest.mark.parametrize("rate", [1e-3, 1e-8])
def test_tiny_probabilities_and_stiff_rates_keep_their_digits(rate):
    plan = one_repairer(2, 6, rate, gamma(3, 0.01)).plan
    measures = ["unavailability", "unreliability", "failure_frequency", "failures", "mttf", "mdt"]
    rows = make_rows(plan, measures, (0.02, 1, 1e4, 1e9, INF))
    assert not assert_matches_markov(plan, rows).notes


@pytest.mark.parametrize(("n", "speed"), [(16, 1), (12, [1, 2])])
def test_a_steeply_rising_probability_keeps_its_digits(n, speed):
    plan = one_repairer(1, n, 0.1, gamma(2, 1), speed=speed).plan
    rows = make_rows(plan, ["unreliability"], (0.05, 2))
    assert not assert_matches_markov(plan, rows).notes


def test_a_value_without_four_sure_digits_is_named_in_a_note():
    found = solved(one_repairer(1, 1, 1, fixed(1)), ["reliability"], [5, 40])
    assert list(found.values.values()) == [pytest.approx(math.exp(-5), rel=1e-7), 0.0]
    assert found.notes[0].endswith(": reliability at 40.")


@pytest.mark.parametrize(
    ("n", "times"),
    [(60, (3, INF)), (120, (INF,)), pytest.param(640, (INF,), marks=pytest.mark.thorough)],
)
def test_a_long_queue_matches_the_markov_method(n, times):
    plan = one_repairer(n // 2, n, 2 / n, gamma(2, 1)).plan
    assert_matches_markov(plan, make_rows(plan, ["unavailability", "failed_units", "mttf"], times))


@pytest.mark.parametrize(
    ("repair", "law"),
    [
        ({"dist": "weibull", "shape": 0.3, "scale": 2}, stats.weibull_min(0.3, scale=2)),
        ({"dist": "weibull", "shape": 20, "scale": 2}, stats.weibull_min(20, scale=2)),
        ({"dist": "lognormal", "mu": 0, "sigma": 2}, stats.lognorm(2)),
        ({"dist": "gamma", "shape": 0.2, "scale": 3}, stats.gamma(0.2, scale=3)),
        ({"dist": "triangular", "low": 1, "mode": 2, "high": 5}, stats.triang(0.25, 1, 4)),
        (stats.lomax(2.5), stats.lomax(2.5)),
    ],
)
@pytest.mark.parametrize("rate", [0.5, 1e-8])
def test_a_cold_spare_with_any_repair_time(repair, law, rate):
    def mean(function):
        parts = pairwise(np.union1d(np.linspace(-60, 40, 101), np.log([1, 2, 5])))
        with np.errstate(all="ignore"):
            rules = (integrate.fixed_quad(function, a, b, n=200)[0] for a, b in parts)
            return math.fsum(rules)

    # The chance that the spare fails within a repair, and the time then down, over log(age).
    lost = mean(lambda y: rate * np.exp(y - rate * np.exp(y)) * law.sf(np.exp(y)))
    down = mean(lambda y: -np.exp(y) * np.expm1(-rate * np.exp(y)) * law.sf(np.exp(y)))
    model = one_repairer(1, 1, rate, repair, spares={"count": 1})
    found = solved(model, ["mttf", "unavailability"], [INF]).values.values()
    expected = [(1 + 1 / lost) / rate, down / (down + 1 / rate)]
    assert list(found) == pytest.approx(expected, rel=1e-8, abs=0)


def beside(*kinks):
    return sorted(x + gap for x in kinks for gap in (-1e-3, -1e-9, 0, 1e-9, 1e-3))


@pytest.mark.parametrize("repairs", [[2], [1, 1.5, 2.75], [0, 1, math.sqrt(2)]])
def test_availability_at_and_beside_the_kinks_of_a_repair(repairs):
    rate, times = 0.7, np.array([0.3, *beside(*repairs[-2:], 2 * repairs[-1]), 11.1])
    counts = np.array(list(product(range(40), repeat=len(repairs))))
    total = counts.sum(axis=1)
    ways = special.gammaln(total + 1) - special.gammaln(counts + 1).sum(axis=1)
    shares = np.exp(ways - total * math.log(len(repairs)))
    # Up at t after n repairs means n failures in the time that they leave.
    ups = (t - counts @ repairs for t in times)
    expected = [
        shares[up >= 0] @ stats.poisson.pmf(total[up >= 0], rate * up[up >= 0]) for up in ups
    ]
    model = one_repairer(1, 1, rate, {"dist": "empirical", "values": repairs})
    assert values(model, "availability", times) == pytest.approx(expected, rel=0, abs=3e-7)


def test_a_time_on_a_jump_sees_the_state_after_it():
    model = diagram(["off"], ("on", "off", fixed(3)), ("off", "on", fixed(1)))
    times = np.array([0, *beside(3, 4, 7, 40)])
    assert values(model, "availability", times) == pytest.approx(1.0 * (times % 4 < 3), abs=3e-7)
    assert values(model, "failures", times) == pytest.approx((times + 1) // 4, abs=1e-6)
    uptime = times // 4 * 3 + np.minimum(times % 4, 3)
    assert values(model, "uptime", times) == pytest.approx(uptime, abs=1e-6)


def test_empirical_times_that_follow_each_other_on_a_fine_lattice():
    lives, repairs, times = [71, 113, 187, 240], [9, 23, 34], [150, 2000, 6001]
    model = diagram(
        ["off"],
        ("on", "off", {"dist": "empirical", "values": [x / 100 for x in lives]}),
        ("off", "on", {"dist": "empirical", "values": [x / 100 for x in repairs]}),
    )
    starts, stops = np.eye(1, 7000)[0], np.zeros(7000)
    for tick in range(max(times) + 1):
        stops[np.add(lives, tick)] += starts[tick] / len(lives)
        starts[np.add(repairs, tick)] += stops[tick] / len(repairs)
    found = values(model, "availability", (np.array(times) + 0.5) / 100)
    assert found == pytest.approx(np.cumsum(starts - stops)[times], rel=0, abs=3e-7)


def test_a_fixed_repair_whose_speed_changes():
    rate, times = 0.4, np.array(beside(1, 1.5, 2))
    model = one_repairer(1, 2, rate, fixed(2), speed=[1, 2])
    # The second failure at age x ends the first repair at 1 + x / 2, and the next takes 1 or more.
    expected = np.where(times < 2, 0.0, math.exp(-2 * rate))
    found = values(model, "busy_period_cdf", times[times <= 2])
    assert found == pytest.approx(expected[times <= 2], abs=3e-7)

    def down(t):
        """Before time 1 no repair has ended, and up to 2 only one that was hurried."""
        density = lambda x, a: 2 * rate**2 * math.exp(-2 * rate * a - rate * x)  # noqa: E731
        oldest = lambda a: t - a  # noqa: E731
        first = integrate.dblquad(density, 0, t, lambda a: max(2 * (t - a - 1), 0), oldest)[0]
        again = lambda x, a: density(x, a) * -math.expm1(-rate * (t - a - 1 - x / 2))  # noqa: E731
        return first + integrate.dblquad(again, 0, max(t - 1, 0), 0, lambda a: 2 * (t - a - 1))[0]

    times = times[times <= 2]
    assert values(model, "unavailability", times) == pytest.approx(list(map(down, times)), abs=1e-6)


def test_a_thousand_times_give_the_values_of_ten():
    model, times = case("standby-fixed-repair"), np.linspace(0, 100, 1001)
    many, few = (values(model, "availability", each) for each in (times, times[::111]))
    assert many[::111] == pytest.approx(few, rel=0, abs=1e-7)


@pytest.mark.parametrize("repair", [fixed(1), {"dist": "lognormal", "mean": 1, "sd": 1}])
def test_finite_differences_are_smooth(repair):
    def slope(step):
        ends = (one_repairer(2, 4, 0.2 + sign * step, repair) for sign in (1, -1))
        high, low = (values(model, "unavailability", [2.5, 20, INF]) for model in ends)
        return (high - low) / (2 * step)

    assert slope(1e-6) == pytest.approx(slope(1e-4), rel=1e-4)


def test_a_time_past_the_work_limit_is_refused_alone(monkeypatch):
    monkeypatch.setattr(regenerative, "Budget", lambda: Budget(0.5))
    early, late = Row("availability", 1.0), Row("availability", 1e6)
    model = diagram(["off"], ("on", "off", fixed(3)), ("off", "on", fixed(1)))
    found = solve(model.plan, [early, late], method="regenerative")
    assert found.values == {early: pytest.approx(1.0)}
    assert "did not settle" in found.unsolved[late]


def test_two_general_clocks_are_refused_by_name():
    model = one_repairer(1, 3, 0.1, fixed(1), size=2)
    with pytest.raises(RefusedError, match="the repair of units, for two units"):
        solve(model.plan, [Row("availability", INF)], method="regenerative")


@pytest.mark.thorough
def test_a_model_past_the_work_limit_still_has_its_long_run():
    plan = one_repairer(1, 1500, 1e-3, fixed(1)).plan
    early, late = Row("availability", 50.0), Row("availability", INF)
    found = solve(plan, [early, late], method="regenerative")
    assert "simulate" in found.unsolved[early].lower()
    assert found.values[late] == pytest.approx(1.0)


def with_gammas(rng, part, spread):
    """The document with some plain means made gamma times, and all of them spread out."""
    if isinstance(part, list):
        return [with_gammas(rng, each, spread) for each in part]
    if not isinstance(part, dict):
        return part
    if set(part) != {"mean"}:
        return {key: with_gammas(rng, each, spread) for key, each in part.items()}
    mean = part["mean"] * 10 ** rng.uniform(-spread, spread)
    return gamma(int(rng.integers(2, 6)), mean) if rng.random() < 0.5 else {"mean": mean}


def random_gamma_plan(seed, spread):
    rng = np.random.default_rng(seed)
    while True:
        model = random_model(rng, "exponential", diagram=seed % 5 == 4)
        plan = Model(**with_gammas(rng, model.to_dict(), spread)).plan
        try:
            if not isinstance(plan, SystemPlan):
                return plan
            if build_chain(plan, general="gamma", max_states=50).clocks:
                return plan
        except RefusedError:
            continue


@pytest.mark.parametrize("spread", [0, 3])
@pytest.mark.parametrize(
    "seed", [*range(5), *(pytest.param(i, marks=pytest.mark.thorough) for i in range(5, 40))]
)
def test_random_models_match_the_markov_method(seed, spread):
    plan = random_gamma_plan(seed, spread)
    assert_matches_markov(plan, all_rows(plan, (0, 0.7, 9, INF)))


@pytest.mark.thorough
def test_a_long_tail_over_hundreds_of_states_has_its_long_run():
    """Two groups queue for one crew while others come and go, so one repair spans 250 states."""
    shared = {"repair": {"mean": 24}, "crew": "c"}
    heavy = {"repair": {"dist": "lognormal", "mean": 48, "sd": 48}, "spares": {"count": 1}}
    groups = {
        "mains": {"k": 1, "n": 1, "life": {"mean": 4000}, "repair": {"mean": 3}},
        "engines": {"k": 2, "n": 3, "life": {"mean": 2000}, **shared},
        "batteries": {"k": 3, "n": 4, "life": {"mean": 5000}, **shared, **heavy},
    }
    model = Model(groups=groups, crews={"c": {}}, system={"on_failure": "continue"})
    result = kofn.run(model, measures="unavailability", times=[math.inf], seed=1)
    assert (result.method, result.verdict) == ("Markov regenerative process", "agree")
