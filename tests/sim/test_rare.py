"""Rare events against exact values, and the honesty of their intervals."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import integrate, stats

from kofn.analytic import solve
from kofn.experiments.crosscheck import against_estimate
from kofn.model import Model
from kofn.model.measures import Row
from kofn.sim import Options, simulate
from support import case

INF, YEAR = math.inf, 8760.0
USUAL = (Row("unreliability", YEAR), Row("mttf"), Row("unavailability", INF))
ALARM = 1e-4
REBUILD = {"dist": "erlang", "stages": 2, "mean": 24}
CONTINUE = {"on_failure": "continue"}


def mean(time):
    return {"mean": time}


def weibull(shape, scale):
    return {"dist": "weibull", "shape": shape, "scale": scale}


def stripe(staff=None, shocks=None, system=None, **keys):
    """The bundled rare-storage, with changes."""
    group = {"k": 8, "n": 12, "life": mean(1e5), "repair": REBUILD, "crew": "c"} | keys
    crews = {"c": staff or {}} if group["crew"] else {}
    return Model(groups={"g": group}, crews=crews, shocks=shocks or {}, system=system or {})


def independent(life):
    repair = {"dist": "lognormal", "mean": 3, "sd": 1.5}
    return stripe(k=3, n=6, life=life, repair=repair, crew=None, system=CONTINUE)


def load_sharing(acts_on):
    load = {"rule": "power", "exponent": 1.5, "acts_on": acts_on}
    repair = {"dist": "lognormal", "mean": 3, "sd": 2}
    return stripe(k=2, n=4, life=weibull(2, 180), repair=repair, load=load)


def diagram(*arcs):
    arrows = [{"from": source, "to": target, "time": time} for source, target, time in arcs]
    return Model(diagram={"initial": "new", "down": ["lost"], "transitions": arrows})


UNLIKE = [{"life": mean(1e3)}] * 2 + [{"life": mean(1e5)}] * 6
FLOOD = {"interval": mean(1e15), "restore": mean(15)}
LOGNORMAL = {"dist": "lognormal", "mean": 24, "sd": 30}

# Those whose intervals are counted over many seeds.
MAIN = {
    "storage": (case("rare-storage"), USUAL),
    "lognormal repair": (stripe(repair=LOGNORMAL), USUAL),
    "unlike units": (stripe(k=4, n=None, life=None, units=UNLIKE, repair=mean(10)), USUAL),
    "rare shock": (stripe(shocks={"flood": FLOOD}), USUAL),
    "weibull": (
        independent(weibull(1.5, 1000)),
        (Row("unavailability", INF), Row("failure_frequency", INF), Row("unavailability", 500.0)),
    ),
    "weibull, no repair": (
        stripe(k=3, n=7, life=weibull(2.5, 100), repair=None, crew=None),
        (Row("unreliability", 15.0),),
    ),
}
OTHERS = {
    "fixed repair": (stripe(repair={"dist": "fixed", "value": 24}), USUAL[::2]),
    "load": (stripe(load={"rule": "power", "exponent": 3}), USUAL[1:2]),
    "coverage": (stripe(coverage=1 - 1e-11, system={"restore": mean(100)}), USUAL[::2]),
    "switch": (
        stripe(k=2, n=2, life=mean(1e6), spares={"count": 3, "switch": 0.9999, "life": mean(1e7)}),
        USUAL[:2],
    ),
    "partial shock": (
        stripe(shocks={"surge": {"interval": mean(1e6), "groups": ["g"], "probability": 0.004}}),
        USUAL[:1],
    ),
    "vacations": (stripe({"vacation": {"duration": mean(100)}, "threshold": 2}), USUAL[:2]),
    "shock while a sturdy group waits for its crew": (
        stripe({"threshold": 2}, k=4, n=12, life=mean(1e7), shocks={"flood": FLOOD}),
        USUAL[2:],
    ),
    "rare vacation": (
        stripe({"vacation": {"delay": mean(1e10), "duration": mean(3000)}}),
        USUAL[:1],
    ),
    "short and long missions": (
        case("rare-storage"),
        (*(Row("unreliability", time) for time in (0.01, 1e6, 1e15)), Row("failures", 1e10)),
    ),
    "other measures": (
        stripe(life=mean(1e4)),
        (
            *(Row(measure) for measure in ("mut", "mdt")),
            *(Row(measure, 100.0) for measure in ("failure_frequency", "reliability", "uptime")),
            *(Row(measure, time) for measure in ("availability",) for time in (100.0, INF)),
            Row("mean_availability", 1e9),
        ),
    ),
    "ageing": (
        stripe(k=3, n=6, life={"dist": "erlang", "stages": 3, "mean": 1000}, repair=mean(1)),
        (Row("unreliability", 500.0), Row("unreliability", 1e9), Row("mttf")),
    ),
    "seldom intact": (
        stripe(k=40, n=60, life=mean(150), repair=mean(10), crew=None),
        (Row("unavailability", INF),),
    ),
    "busy group beside a slow one": (
        Model(
            groups={
                "busy": {"k": 1, "n": 2, "life": mean(100), "repair": mean(1)},
                "slow": {"k": 1, "n": 3, "life": mean(1e6), "repair": mean(300)},
            },
            system={"structure": {"parallel": ["busy", "slow"]}, **CONTINUE},
        ),
        USUAL[2:],
    ),
    "diagram with a rare long rest": (
        diagram(
            *(("new", "worn", mean(1e4)), ("worn", "new", REBUILD), ("worn", "weak", mean(1e6))),
            *(("weak", "worn", mean(3)), ("weak", "lost", mean(1e5)), ("lost", "new", mean(20))),
            *(("new", "resting", mean(1e12)), ("resting", "new", mean(1e12))),
        ),
        USUAL,
    ),
}
CASES = MAIN | OTHERS


def estimates(model, rows, seed=1, **options):
    return simulate(model.plan, rows, Options(rare=True, seed=seed, **options)).values


@cache
def exact(name):
    model, rows = CASES[name]
    return solve(model.plan, rows).values


@pytest.mark.parametrize("runs", [256, pytest.param(4000, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("name", CASES)
def test_agrees_with_the_exact_value(name, runs):
    model, rows = CASES[name]
    found = estimates(model, rows, runs=runs)
    for row in rows:
        assert found[row].p_value(exact(name)[row]) > ALARM, row
        assert found[row].conclusive and found[row].ess > runs / 5, row
        assert found[row].relative_half_width < 4 / math.sqrt(runs), row


def test_the_cases_are_as_rare_as_they_are_meant_to_be():
    alone, shocked = (exact(name)[USUAL[0]] for name in ("storage", "rare shock"))
    assert alone / shocked == pytest.approx(0.5, abs=0.05)
    assert all(3e-10 < value < 3e-9 for value in exact("weibull").values())
    chance = stats.binom.sf(4, 7, -math.expm1(-(0.15**2.5)))
    assert exact("weibull, no repair")[Row("unreliability", 15.0)] == pytest.approx(chance, 1e-6, 0)


def test_weibull_mttf_is_one_over_the_frequency_of_outages():
    """Outages are so far apart, and so seldom come in pairs, that the two differ by under 1%."""
    model, frequency = MAIN["weibull"][0], exact("weibull")[Row("failure_frequency", INF)]
    found = estimates(model, [Row("mttf")], runs=256)[Row("mttf")]
    assert found.conclusive and found.relative_half_width < 0.1
    assert found.p_value(1 / frequency, tolerance=0.01 / frequency) > ALARM


def test_weibull_pair_that_shares_a_load():
    def both(first):
        survivor = ((first + 4 * (time - first)) / 100) ** 2 - (first / 100) ** 2
        return 4 * first / 100**2 * math.exp(-2 * (first / 100) ** 2) * -math.expm1(-survivor)

    time = 0.3
    row = Row("unreliability", time)
    found = estimates(case("weibull-load"), [row], runs=512)[row]
    assert found.relative_half_width < 0.03
    assert found.p_value(integrate.quad(both, 0, time, epsabs=0)[0]) > ALARM


SHARING = Row("unreliability", 50.0)


@cache
def plain(acts_on, runs):
    return simulate(load_sharing(acts_on).plan, [SHARING], Options(runs=runs, seed=1)).values[
        SHARING
    ]


@pytest.mark.parametrize("runs", [2e6, pytest.param(1e8, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("acts_on", ["age", "hazard"])
def test_weibull_load_sharing_agrees_with_plain_simulation(acts_on, runs):
    found = estimates(load_sharing(acts_on), [SHARING], runs=int(runs**0.5))[SHARING]
    assert 3e-5 < found.value < 5e-4
    evidence = against_estimate(found, plain(acts_on, runs))
    assert evidence.conclusive and evidence.p_value > ALARM


def coverage(model, truths, seeds):
    """The share of the intervals that hold the truth, for each row."""
    hits = []
    for seed in range(seeds):
        found = estimates(model, list(truths), seed, runs=128, workers=1)
        hits.append([found[row].low <= truth <= found[row].high for row, truth in truths.items()])
        assert all(each.relative_half_width < 2 for each in found.values())
    return np.mean(hits, axis=0)


def test_intervals_cover_in_a_small_sample():
    shares = [coverage(MAIN[name][0], exact(name), seeds=8) for name in MAIN]
    assert np.concatenate(shares).mean() >= 0.87


@pytest.mark.thorough
@pytest.mark.parametrize("name", [*MAIN, "weibull load sharing"])
def test_intervals_cover(name):
    if name in MAIN:
        shares = coverage(MAIN[name][0], exact(name), seeds=200)
    else:
        shares = coverage(load_sharing("age"), {SHARING: plain("age", 1e8).value}, seeds=200)
    print(name, shares)
    assert shares.min() >= 0.9
