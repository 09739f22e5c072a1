"""What each paper has right, to the residual that its arithmetic leaves, and what is flagged."""

import math
from functools import cache

import numpy as np
import pytest

import kofn
from kofn.experiments.papers import he, jain, kumar, series
from kofn.experiments.papers.catalogue import choose
from kofn.experiments.papers.quantities import Engines, Slope
from kofn.experiments.papers.tables import evaluate
from kofn.model.progress import SILENT
from kofn.sim import Options

CASE_I, CASE_II, CASE_III = (
    f"set.str.endswith('{rates}')" for rates in ("rho_c=0.008", "0.8 rho_c=0", "rho=0 rho_c=0")
)
P5, P6 = "measure == 'p5'", "measure == 'p6'"
RELIABILITY, UPTIME = "measure == 'reliability'", "measure == 'uptime'"
LAST_W_F = "measure == 'W_F' and set == 'beta2=1.3' and time == 4"
ALL = "model != ''"


@cache
def described(paper):
    return {table.name: table for table in choose(paper)[0].tables()}


@cache
def solved(name):
    paper, table = name.split("/")
    return evaluate([described(paper)[table]], Engines(SILENT), 0, Options())[table]


def cells(name, query=ALL):
    return solved(name).query(query, engine="python")


def exact(model, measure, times=(math.inf,)):
    return kofn.solve(model, times=times, measures=[measure], progress=False).table["exact"]


@pytest.mark.parametrize(
    ("name", "query", "count", "residual"),
    [
        ("kumar/table2-reread", f"not ({LAST_W_F})", 299, 5.1e-5),
        ("kumar/table3-reread", ALL, 300, 5.1e-5),
        ("jain/table1", ALL, 70, 5e-6),
        ("jain/table3-model1", RELIABILITY, 10, 5e-6),
        ("jain/table3-model1", UPTIME, 10, 1e-4),
        ("jain/table2-reread", "measure < 'p5'", 50, 5e-7),
        ("jain/table3-no-standby", RELIABILITY, 10, 4e-7),
        ("jain/table3-no-standby-reread", UPTIME, 10, 4e-5),
        ("he/table2", "time > 0.05", 20, 3e-7),
        ("he/table2-reread", ALL, 24, 3e-7),
        ("he/table3-reread", ALL, 24, 3e-7),
        ("he/table4", ALL, 45, 3e-7),
        ("he/table5", "time < inf", 45, 3e-7),
        ("he/table5-reread", ALL, 54, 3e-7),
        ("he/table6-reread", ALL, 54, 3e-7),
        ("he/equation31", ALL, 18, 1e-14),
        ("maurya/table1", CASE_II, 11, 5e-5),
        ("maurya/table1", CASE_III, 11, 5e-6),
        ("maurya/table2", CASE_II, 11, 0.00302),
        ("maurya/table3-reread", CASE_I, 11, 5e-6),
        ("maurya/table4-reread", CASE_III, 11, 5e-4),
        ("maurya/table4-reread", f"not {CASE_III}", 22, 1e-9),
    ],
)
def test_printed_values_are_reproduced(name, query, count, residual):
    found = cells(name, query)
    assert list(found["verdict"]) == ["agree"] * count
    assert found["difference"].abs().max(skipna=False) <= residual


@pytest.mark.parametrize(
    ("name", "query", "flagged", "largest"),
    [
        ("kumar/table2", "measure == 'E_F' and set == 'mu1=0.3'", 4, 0.65),
        ("kumar/table2", "measure == 'E_S' and time == 0", 10, 1),
        ("kumar/table3", "measure == 'E_F' and set == 'mu1=0.3'", 4, 0.26),
        ("kumar/table2-reread", LAST_W_F, 1, 6.320 - 5.4699),
        ("jain/table2", ALL, 70, 0.074),
        ("jain/table2-reread", P5, 3, 7.46e-5),
        ("jain/table2-reread", P6, 5, 0.0023),
        ("jain/table3-model2-reread", UPTIME, 10, 0.056),
        ("jain/table3-no-standby", UPTIME, 10, 4.5),
        ("he/table2", "time == 0.05", 2, 0.023),
        ("he/table3", "time == 0.05", 4, 0.24),
        ("he/table5", "time == inf", 7, 1.8e-5),
        ("he/table6", "time in [0.8, 2, 5]", 27, 0.27),
        ("he/table6", "time == inf", 7, 6.1e-5),
        ("maurya/table1", CASE_I, 10, 0.046),
        ("maurya/limits", ALL, 2, 0.8446 - 0.7771),
        ("maurya/table2", CASE_I, 10, 2.8),
        ("maurya/table2", CASE_III, 10, 0.51),
        ("maurya/table3", CASE_I, 1, 0.64),
        ("maurya/table3-reread", CASE_II, 11, 0.95),
        ("maurya/table4", CASE_III, 1, 8.1),
        ("maurya/table4", CASE_II, 11, 500),
        ("maurya/table4", CASE_I, 11, math.inf),
        ("series/table2-diagram", "time > 0", 36, 0.9),
        ("series/table2-physical", "time > 0", 36, 0.98),
        ("series/table3-diagram", "time > 0", 36, 0.83),
        ("series/table3-physical", "time > 0", 36, 0.68),
        ("series/table4-diagram", "time > 0", 45, 4.4),
        ("series/table4-physical", "time > 0", 45, 4.7),
        ("series/table5-diagram", ALL, 36, 3.3),
        ("series/table5-diagram-reread", ALL, 36, 3.4),
        ("series/table6-diagram", ALL, 36, 550),
    ],
)
def test_misprints_are_flagged(name, query, flagged, largest):
    found = cells(name, query)
    assert (found["verdict"] == "disagree").sum() == flagged
    assert found["difference"].abs().max() == pytest.approx(largest, rel=0.05)


@pytest.mark.parametrize(
    ("name", "query", "value"),
    [
        ("kumar/table2-reread", LAST_W_F, 5.4699),
        ("maurya/limits", "measure == 'availability'", 0.7771),
        ("maurya/table3-reread", CASE_II, 0),
        ("series/repair-diagram", "set == 'restore=copula' and time == inf", 0.9481),
        ("series/repair-physical", "set == 'restore=copula' and time == inf", 0.9893),
    ],
)
def test_the_right_value_stands_beside_the_misprint(name, query, value):
    assert set(cells(name, query)["exact"].round(4)) == {value}


@pytest.mark.parametrize(
    ("number", "block"),
    [(2, "lambda1=1.3"), (2, "lambda_c=1.3"), (3, "lambda1=1.3"), (3, "beta4=1"), (3, "beta4=4")],
)
def test_kumars_mislabelled_blocks_miss_under_their_own_labels(number, block):
    """Even with the times and the diagram amended, so each relabelling is needed."""
    name, value = block.split("=")
    system = kumar.System(*{2: (1, 3), 3: (3, 4)}[number], True, ((name, float(value)),))
    rows = cells(f"kumar/table{number}-reread", f"set == '{block}' and measure == 'E_F'")[1:]
    found = Engines(SILENT).solve([system.index({"E_F": 1}, t - 0.5) for t in rows["time"]])
    assert abs(rows["printed"].astype(float) - [each.exact for each in found]).max() > 1e-3


def test_kumars_diagram_is_the_described_system_where_their_rules_coincide():
    """With one failed state and next to no end to a vacation, the readings cannot differ."""
    settings = (("theta", 1e-12), ("beta1", 0.7), ("delta", 2), ("mu1", 0.8), ("V1", 3))
    prices = {"E_F": 30, "P_B": 50, "P_V": -150, "A": 7, "W_F": 11}
    both = [kumar.System(1, 3, tabulated, settings).index(prices, 2.0) for tabulated in (0, 1)]
    text, diagram = Engines(SILENT).solve(both)
    assert text.exact == pytest.approx(diagram.exact, rel=1e-9)


def test_kumars_costs_follow_from_the_printed_indices():
    indices = cells("kumar/table2-reread", "set == 'mu1=0.3' and time == 1")
    e_f, e_s, _, p_b, p_v, _ = indices["printed"].astype(float)
    costs = cells("kumar/costs", "model == 'kumar-1of3-tabulated' and time == 0.5")["exact"]
    priced = [30 * e_f + c_s * e_s + 50 * p_b - c_v * p_v for c_s, c_v in ((120, 150), (125, 140))]
    assert list(costs) == pytest.approx(priced, abs=350 * 5.1e-5)


@pytest.mark.parametrize("policy", [1, 2])
@pytest.mark.parametrize(("s", "n", "k"), [(0, 10, 6), (3, 10, 6), (2, 8, 6), (2, 10, 5)])
def test_jains_figures_follow_the_papers_rates(policy, s, n, k):
    """The MTTF of the pure birth process of Eq. 1 or Eq. 2."""
    lost = [running * jain.RATES[running] for running in range(n, k - 1, -1)]
    if policy == 1:
        rates = [lost[0] + waiting * 0.009 for waiting in range(s, 0, -1)] + lost
    else:
        rates = lost + [lost[-1] + waiting * 0.009 for waiting in range(s - 1, -1, -1)]
    out = np.array(rates) + 0.001 + 0.005 * (np.arange(len(rates)) == 0)
    reached = np.cumprod([1, *(rates / out)[:-1]])
    model = jain.sized(jain.MODEL1 if policy == 1 else jain.MODEL2, s, n, k).load()
    assert exact(model, "mttf").item() == pytest.approx(sum(reached / out), rel=1e-10)


def test_hes_repair_times_have_the_papers_means():
    """The Erlangian has its mean with the exits (0, 0, 6) that its matrix implies."""
    alone = {"groups.components.n": 7, "crews.repairman": {"size": 1}}
    means = [exact(each.set(alone).load(), "mdt").item() for each in he.REPAIRS.values()]
    assert means == pytest.approx([0.5, 0.45, 0.3667, 0.3266], abs=5e-5)


def test_hes_diagram_of_phases_is_the_system_itself():
    for measure in ("availability", "failure_frequency", "reliability"):
        system, phases = (exact(each.load(), measure, [1, 7]) for each in (he.COXIAN, he.PHASES))
        assert list(system) == pytest.approx(list(phases), rel=1e-9)


def test_mauryas_time_in_repair_follows_his_eq_7_2_4():
    found = cells("maurya/busy", "measure == 'busy_time' and set == 'case=II'")
    terms = ((-8.5660e-3, 0.79463), (0.33734, 0.12744), (-18.771, 1.9276e-3))
    formula = sum(weight * np.expm1(-rate * found["time"]) for weight, rate in terms)
    assert list(found["exact"]) == pytest.approx(list(formula), abs=2e-4)


def test_mauryas_long_run_depends_only_on_the_mean_repair_times():
    general = cells("maurya/general-repair", "measure == 'availability'").set_index("time")["exact"]
    assert general[math.inf] == pytest.approx(cells("maurya/limits")["exact"][0], abs=1e-8)
    assert general[100] < cells("maurya/table1", f"{CASE_I} and time == 100")["exact"].item() - 0.03


def test_a_slope_is_the_derivative_of_the_mttf_in_both_engines():
    """With only the single unit failing, the MTTF is 1 / mu1."""
    model = series.SYSTEMS[1].unrepaired.set({"mu2": 0, "mu3": 0, "mu4": 0})
    slope, engines = [Slope(model, "mu1", 0.05)], Engines(SILENT)
    assert engines.solve(slope)[0].exact == pytest.approx(-400, rel=1e-7)
    seen = engines.simulate(slope, Options(runs=10_000, seed=1))[0].estimate
    assert abs(seen.value + 400) < 4 * seen.std_error < 20
