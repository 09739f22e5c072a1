"""Jobs end: at the precision that was asked for, or with the reason why they cannot."""

import math

import pytest

from kofn.model import Model
from kofn.model.errors import InputError, RefusedError
from kofn.model.measures import Row, make_rows
from kofn.sim import Options, simulate, simulation
from kofn.sim.sampler import Effort
from support import case

INF = math.inf
MTTF = Row("mttf")


@pytest.fixture
def impatient(monkeypatch):
    """Small budgets, so that giving up takes a moment."""
    monkeypatch.setattr(simulation, "choose_effort", lambda options: Effort(1e5, 100_000, False))


def group(**keys):
    return Model(groups={"g": {"k": 1, "n": 1, **keys}}).plan


def fixed(value):
    return {"dist": "fixed", "value": value}


@pytest.mark.parametrize("precision", [0.05, 0.015])
def test_a_precision_is_met_without_waste(precision):
    plan = case("he-5of12").plan
    rows = make_rows(plan, ["unavailability", "mttf"], [5, INF])
    found = simulate(plan, rows, Options(precision=precision, seed=1))
    assert not found.notes
    assert all(precision / 3 < e.relative_half_width <= precision for e in found.values.values())


def test_runs_cap_a_precision():
    found = simulate(case("he-5of12").plan, [MTTF], Options(precision=1e-3, runs=1000, seed=1))
    assert found.runs == 1000
    assert "0.001 was not met in 1,000 runs by mttf. It would take about" in found.notes[0]


@pytest.mark.parametrize(
    ("row", "precision"),
    [(MTTF, 1e-9), (Row("unreliability", 0.1), 0.1), (Row("unreliability", 1), 0.001)],
    ids=["too fine", "never seen", "seldom seen"],
)
def test_a_precision_that_is_out_of_reach_is_given_up(impatient, row, precision):
    found = simulate(case("he-5of12").plan, [row], Options(precision=precision, seed=1))
    assert "was not met in any reasonable time" in found.notes[-1]
    assert ("--rare" in found.notes[-1]) == (row != MTTF)


def test_no_failure_seen_gives_an_upper_bound_and_names_the_flag():
    rows = [Row("unreliability", 8760), Row("unavailability", INF), Row("failures", 8760)]
    rows.append(Row("failure_frequency", 8760))
    found = simulate(case("rare-storage").plan, rows, Options(runs=1000, seed=1))
    assert found.values[rows[0]].high == pytest.approx(1 - 0.025 ** (1 / 1000))
    for each in found.values.values():
        assert each.value == each.low == 0 < each.high < 0.01 and not each.conclusive
    assert "--rare" in found.notes[0]


def test_the_mttf_of_a_system_that_cannot_fail_is_refused():
    plan = group(life={"rate": 0})
    with pytest.raises(RefusedError, match="mttf: the system cannot fail"):
        simulate(plan, [MTTF], Options())
    found = simulate(plan, [MTTF, Row("availability", INF)], Options())
    assert list(found.refused) == [MTTF] and found.values[Row("availability", INF)].low == 1


def test_the_mttf_of_a_system_that_may_escape_failure_is_refused():
    arrows = [("new", "dead"), ("new", "a"), ("a", "b"), ("b", "a")]
    transitions = [{"from": a, "to": b, "rate": 1} for a, b in arrows]
    plan = Model(diagram={"initial": "new", "down": ["dead"], "transitions": transitions}).plan
    found = simulate(plan, [MTTF, Row("reliability", INF)], Options(runs=1000, seed=1))
    assert "may never fail" in found.refused[MTTF]
    assert found.values[Row("reliability", INF)].p_value(0.5) > 1e-4


@pytest.mark.parametrize(
    "plan",
    [
        case("rare-storage").plan,
        group(life=fixed(2), repair=fixed(1), spares={"count": 1}),  # each repair is just in time
    ],
    ids=["almost never", "never"],
)
def test_a_run_that_does_not_fail_is_stopped(impatient, plan):
    with pytest.raises(RefusedError, match=r"a run was still up at time .* try --rare"):
        simulate(plan, [MTTF], Options(seed=1))


def test_a_time_that_is_out_of_reach_does_not_cost_the_others(impatient):
    near, far = Row("availability", 1), Row("availability", 1e15)
    found = simulate(case("he-5of12").plan, [near, far], Options(seed=1))
    assert list(found.values) == [near] and "Ask for an earlier time" in found.refused[far]


def test_a_decay_that_is_out_of_reach_is_refused_and_not_mistaken_for_the_long_run(impatient):
    units = [{"life": {"rate": 1e-12}}, {"life": {"rate": 1}, "repair": {"rate": 3}}]
    plan = Model(groups={"g": {"k": 1, "units": units}}).plan
    with pytest.raises(RefusedError, match="the system changes for good"):
        simulate(plan, [Row("availability", INF)], Options(seed=1))


@pytest.mark.parametrize("engine", ["fast", "simpy"])
def test_a_model_that_makes_no_progress_is_refused(engine, monkeypatch):
    budget = 10**6 if engine == "fast" else 1000
    monkeypatch.setattr(simulation, "choose_effort", lambda options: Effort(1e5, budget, True))
    arrows = [("new", "a", 1), ("a", "b", 1e-30), ("b", "a", 1e-30)]
    transitions = [{"from": a, "to": b, "time": fixed(time)} for a, b, time in arrows]
    plan = Model(diagram={"initial": "new", "down": ["b"], "transitions": transitions}).plan
    with pytest.raises(RefusedError, match="no progress"):
        simulate(plan, [Row("availability", 2)], Options(seed=1, engine=engine))


@pytest.mark.parametrize(
    "options",
    [
        *({"runs": value} for value in (0, 2.5, True, "9", math.nan)),
        *({"precision": value} for value in (0, 1, math.nan, "1%")),
        *({"seed": -1}, {"workers": 0}, {"engine": "fats"}, {"client": 5}, {"checkpoint": ""}),
    ],
    ids=str,
)
def test_a_bad_option_is_named_with_its_value(options):
    [(name, value)] = options.items()
    with pytest.raises(InputError) as error:
        Options(**options)
    assert str(error.value).startswith(f"{name}: {value!r} ")
