"""Sensitivities against closed forms."""

import math

import mpmath
import pytest

import kofn
from support import case


def independent(n, k, failing, mending, **more):
    units = {"k": k, "n": n, "life": {"rate": failing}, "repair": {"mean": 1 / mending}, **more}
    return kofn.Model(system={"on_failure": "continue"}, groups={"g": units})


def unavailability(n, k, failing, repair, time):
    total = failing + 1 / repair
    down = failing / total * (-mpmath.expm1(-total * time) if time < math.inf else 1)
    return sum(
        mpmath.binomial(n, i) * down**i * (1 - down) ** (n - i) for i in range(n - k + 1, n + 1)
    )


@pytest.mark.parametrize("time", [0.7, math.inf])
@pytest.mark.parametrize(("n", "k", "failing"), [(3, 2, 0.3), (10, 4, 1e-3), (2, 1, 1e-9)])
def test_exact_derivatives_hold_six_digits_for_tiny_probabilities_too(n, k, failing, time):
    measures = {"unavailability": 1, "availability": -1}
    table = kofn.sensitivity(independent(n, k, failing, 2), times=time, measures=list(measures))
    table = table.set_index(["measure", "input"])
    with mpmath.workdps(60):
        at = mpmath.mpf(failing), mpmath.mpf(0.5)
        value = unavailability(n, k, *at, time)
        for key, x, order in zip(("life.rate", "repair.mean"), at, ((1, 0), (0, 1)), strict=True):
            known = mpmath.diff(lambda a, b: unavailability(n, k, a, b, time), at, order)
            for measure, sign in measures.items():
                row = table.loc[measure, f"groups.g.{key}"]
                assert row["derivative"] == pytest.approx(sign * float(known), rel=1e-6, abs=0)
                assert (row["method"], row["note"]) == ("exact", "")
            elasticity = table.loc["unavailability", f"groups.g.{key}"]["elasticity"]
            assert elasticity == pytest.approx(float(known * x / value), rel=1e-6)


def test_a_general_repair_has_exact_derivatives():
    table = kofn.sensitivity(case("standby-fixed-repair"), measures="mttf").set_index("input")

    def mttf(rate, repair):
        return (1 - 1 / mpmath.expm1(-rate * repair)) / rate

    for key, order in (("life.rate", (1, 0)), ("repair.value", (0, 1))):
        known = float(mpmath.diff(mttf, (0.02, 10), order))
        assert table.loc[f"groups.units.{key}", "derivative"] == pytest.approx(known, rel=1e-6)


def test_a_chance_at_its_bound_is_moved_to_one_side():
    model = kofn.Model(groups={"g": {"k": 1, "n": 2, "life": {"rate": 2}, "coverage": 1}})
    table = kofn.sensitivity(model, inputs="groups.g.coverage", measures="mttf")
    assert table["derivative"][0] == pytest.approx(1 / 2, rel=1e-6)  # mttf = 1/4 + coverage/2


def test_simulated_sensitivities_have_intervals_that_hold_the_closed_form():
    table = kofn.sensitivity(
        "weibull-load", inputs="groups.pair.life.scale", measures="mttf", seed=1
    )
    row = table.iloc[0]
    assert row["method"] == "simulated"
    assert row["elasticity"] == pytest.approx(1, abs=1e-6)  # the scale is the only time here

    keys = {"measures": "unavailability", "times": 2, "seed": 1}
    exact, seen = (
        kofn.sensitivity(independent(3, 2, 0.3, 2), method=method, **keys).set_index("input")
        for method in ("auto", "simulate")
    )
    for key in ("groups.g.life.rate", "groups.g.repair.mean"):
        for name in ("derivative", "elasticity"):
            width = seen.loc[key, f"{name}_high"] - seen.loc[key, f"{name}_low"]
            assert abs(seen.loc[key, name] - exact.loc[key, name]) < width < exact.loc[key, name]


def test_inputs_are_ranked_and_causes_share_the_outages_and_down_time():
    modes = {"wear": {"rate": 0.3}, "slip": {"rate": "slip"}}
    model = kofn.Model(
        parameters={"slip": 0.1, "n": 1},
        groups={"g": {"k": 1, "n": "n", "modes": modes, "repair": {"mean": 1}}},
        shocks={"flood": {"interval": {"rate": 0.1}, "restore": {"mean": 6}}},
    )
    table = kofn.sensitivity(model, measures="mttf")
    ranked = table[table["measure"] == "mttf"]
    assert ranked["input"].iloc[0] == "groups.g.modes.wear.rate"
    assert list(ranked["elasticity"]) == pytest.approx([-0.6, -0.2, -0.2, 0, 0], abs=1e-7)
    assert "whole numbers n" in table.attrs["notes"][-1]
    shares = table.set_index(["measure", "input"])["value"]
    causes = {"g": 0.8, "g.wear": 0.6, "g.slip": 0.2, "shocks.flood": 0.2}
    assert dict(shares["outage_share"]) == pytest.approx(causes)
    causes = {"g": 0.4, "g.wear": 0.3, "g.slip": 0.1, "shocks.flood": 0.6}
    assert dict(shares["downtime_share"]) == pytest.approx(causes)
