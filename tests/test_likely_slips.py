"""Natural first guesses get the right answer, a note or the right advice."""

import math
import re
from functools import partial

import pandas as pd
import pytest
from scipy import stats

import kofn
from kofn.cli import main
from kofn.model import Weibull

PUMPS = {"k": 2, "n": 3, "life": {"mean": 900}, "repair": {"mean": 30}}


def pumps(**keys):
    return kofn.Model(groups={"pumps": PUMPS | keys}, crews={"c": {}} if "crew" in keys else {})


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"mtbf": 900}, r"life = \{ mean"),
        ({"MTTR": 30}, r"repair = \{ mean"),
        ({"repair": {"dist": "lognormal", "median": 20, "sigma": 1}}, r'mu = "log\(20\)"'),
        ({"repair": {"dist": "normal", "mean": 20, "sd": 1}}, "could be negative"),
        ({"load": {"exponent": 2}}, "rule: this key is missing. Choose from power"),
        ({"crew": 2}, "size = 2"),
    ],
)
def test_a_key_of_the_trade_is_led_to_ours(keys, advice):
    with pytest.raises(kofn.InputError, match=advice):
        pumps(**keys)


@pytest.mark.parametrize(("measure", "ours"), [("mttr", "mdt"), ("MTBF", "mut")])
def test_a_measure_of_the_trade_is_not_taken_for_a_misspelling(measure, ours):
    with pytest.raises(kofn.InputError, match=f"is '{ours}'"):
        kofn.solve(pumps(), measures=measure)


def test_values_without_names_are_refused_with_the_names():
    with pytest.raises(kofn.InputError, match="shape, scale, mean"):
        Weibull(2, 6000)


def test_a_halt_with_no_restore_is_noted():
    def noted(notes):
        return any("halts the system for good" in note for note in notes)

    exposed = pumps(coverage=0.99)
    struck = pumps().replace({"shocks.flood.interval": {"mean": 1e4}})
    assert noted(kofn.solve(exposed).notes) and noted(kofn.simulate(struck, runs=50, seed=1).notes)
    assert noted(kofn.sweep(pumps(), {"groups.pumps.coverage": [1, 0.9]}).attrs["notes"])
    assert not noted(kofn.solve(exposed, measures="mttf").notes)
    assert not noted(kofn.solve(exposed.replace({"system.restore": {"mean": 5}})).notes)


def test_a_mean_has_one_elasticity_however_its_time_is_written():
    sigma = math.sqrt(math.log(2))
    forms = {"mean": 30, "sd": 30}, {"mu": math.log(30) - sigma**2 / 2, "sigma": sigma}
    for form in forms:
        model = pumps(repair={"dist": "lognormal", **form}, crew="c")
        table = kofn.sensitivity(model, measures="unavailability").set_index("input")
        life, repair = (table["elasticity"][f"groups.pumps.{t}.mean"] for t in ("life", "repair"))
        assert repair == pytest.approx(-life, rel=1e-6)  # the unit of time cannot matter


def test_optimize_refuses_what_has_two_readings():
    aim = {"minimize": "groups.pumps.n", "require": "availability>=0.99"}
    with pytest.raises(kofn.InputError, match="between="):
        kofn.optimize(pumps(), {"groups.pumps.n": (2, 6)}, **aim)
    with pytest.raises(kofn.InputError, match="percentage"):
        kofn.optimize(pumps(), {"groups.pumps.n": [2, 6]}, **aim | {"require": "availability>99.9"})


def test_a_study_says_why_it_simulated():
    notes = kofn.sweep("weibull-load", {"name": ["a"]}, runs=50, seed=1).attrs["notes"]
    assert any(note.startswith("No exact value: Two clocks") for note in notes)


def test_lists_may_be_written_as_on_the_command_line():
    table = kofn.solve(pumps(), measures="availability, mttf", times="5,inf").table
    assert list(table["measure"]) == ["availability", "availability", "mttf"]


def test_a_result_is_saved_as_its_name_says(tmp_path):
    result = kofn.solve(pumps(), measures="mttf")
    result.save(tmp_path / "a.CSV")
    assert (tmp_path / "a.CSV").read_text() == result.to_csv()
    with pytest.raises(kofn.InputError, match=r"\.json or \.csv"):
        result.save(tmp_path / "a.xlsx")


def test_an_audit_takes_one_time_for_a_table_with_none():
    unit = pumps(k=1, n=1)
    table = pd.DataFrame({"availability": [f"{900 / 930:.6f}"]})
    assert kofn.audit(unit, table, times=[math.inf]).verdict == "agree"
    assert kofn.audit(unit, table, times=[1]).verdict == "disagree"
    with pytest.raises(kofn.InputError, match="its own times"):
        kofn.audit(unit, table.assign(time=1), times=[1])


def test_an_audit_lets_last_zeros_hold_places():
    claims = pd.DataFrame({"mttf": ["1300000", "1302000", "1310000", "1000000", "1300000.0"]})
    table = kofn.audit(pumps(k=1, n=1, life={"mean": 1302059}), claims).table
    assert list(table["verdict"]) == ["agree", "agree", "disagree", "disagree", "disagree"]


def test_an_unknown_flag_points_to_its_commands_help(capsys):
    with pytest.raises(SystemExit):
        main(["audit", "he-5of12", "a.csv", "--tims", "1"])
    assert "`kofn audit --help`" in capsys.readouterr().err


def test_a_twin_that_is_far_off_is_said_to_be():
    """No phase-type time of few phases is as sure to last as a fixed one."""
    fixed = {"dist": "fixed", "value": 10}
    model = pumps(life=fixed, repair=fixed, crew="c")
    result = kofn.run(model, measures="reliability", times=[9], runs=2000, seed=1)
    assert any("twin is measurably off for reliability" in note for note in result.notes)


def worn(shape, *more):
    arrows = [("a", "b", Weibull(shape=shape, scale=100)), ("b", "a", {"rate": 1}), *more]
    transitions = [{"from": a, "to": b, "time": time} for a, b, time in arrows]
    return kofn.Model(diagram={"initial": "a", "down": ["b"], "transitions": transitions})


def test_an_audit_does_not_hold_the_solvers_error_against_a_formula():
    def audit(factor):
        def formula(t):
            return factor * math.exp(-((t / 100) ** 2.5))

        return kofn.audit(worn(2.5), formula, measure="reliability", times=[100, 350, 400])

    assert "disagree" not in set(audit(1).table["verdict"]) and not audit(1).hints
    assert audit(1.001).table["verdict"][0] == "disagree"


@pytest.mark.parametrize("shape", [0.5, 1.5, 2.5])
@pytest.mark.parametrize("times", [[60], [30, 60, 61, 200]])
def test_the_stated_bound_holds_where_a_fixed_time_ends_all_chance(shape, times):
    model = worn(shape, ("a", "b", {"dist": "fixed", "value": 60}))
    result = kofn.solve(model, measures="reliability", times=times)
    bounds = [float(x) for note in result.notes for x in re.findall(r"within (\S+):", note)]
    assert result.table["exact"][times.index(60)] <= max(bounds, default=0) <= 1e-6


def test_a_misspelt_parameter_is_not_given_the_time():
    unit = {"k": 1, "n": 1, "life": {"rate": "lam"}}
    model = kofn.Model(parameters={"lam": 0.1}, groups={"g": unit})
    asked = {"measure": "reliability", "times": [5], "vary": {"lam": [0.1, 0.2]}}
    with pytest.raises(kofn.InputError, match=r"'lamda'.*Did you mean 'lam'"):
        kofn.audit(model, lambda lamda: math.exp(-5 * lamda), **asked)
    assert kofn.audit(model, lambda x, **p: math.exp(-x * p["lam"]), **asked).verdict == "agree"


def test_a_checkpoint_knows_the_values_that_a_process_carries(tmp_path):
    def storms(system, every):
        while True:
            yield system.env.timeout(every.mean())
            system.fail("pumps")

    def simulate(every):
        process = partial(storms, every=stats.expon(scale=every))
        options = {"runs": 8, "seed": 1, "checkpoint": tmp_path / "job"}
        return kofn.simulate(pumps(), measures="uptime", times=500, processes=[process], **options)

    assert simulate(20).table.equals(simulate(20).table)
    with pytest.raises(kofn.InputError, match="another set of values for your processes"):
        simulate(100)


def test_objects_say_how_to_use_a_parameter_or_a_scipy_family():
    with pytest.raises(kofn.InputError, match="as dicts"):
        Weibull(shape="beta", scale=1)
    with pytest.raises(kofn.InputError, match="must be frozen"):
        pumps(life=stats.expon)


def test_a_model_equals_its_saved_copy(tmp_path):
    model = pumps(life=Weibull(shape=2, scale=5))
    (tmp_path / "m.toml").write_text(model.to_toml())
    assert kofn.load(tmp_path / "m.toml") == model != pumps()
