"""The cross-check: that it passes a correct product, and that it can fail."""

import math

import pytest

import kofn
from kofn import analytic, sim
from kofn.cli import main
from kofn.experiments import crosscheck, evaluate, twin
from kofn.model import laws
from kofn.model.measures import Row
from kofn.sim.estimate import unknown
from support import case


def mislead(monkeypatch, engine, name, wrong, when=lambda plan, *_: True):
    """Make one engine work on another model than the one that it is given."""
    right = getattr(engine, name)

    def misled(plan, *more, **keys):
        return right(wrong(plan) if when(plan, *more) else plan, *more, **keys)

    monkeypatch.setattr(engine, name, misled)


def test_the_first_example_agrees_and_has_the_published_availability():
    result = kofn.run("he-5of12", seed=1)
    row = result.table.set_index(["measure", "time"]).loc["availability", math.inf]
    assert row["exact"] == pytest.approx(0.89797446, abs=5e-9)
    assert (row["verdict"], result.verdict) == ("agree", "agree")


@pytest.mark.parametrize("engine", [(sim, "simulate"), (analytic, "solve")], ids=lambda e: e[1])
@pytest.mark.parametrize(
    "fault",
    [
        {"groups.components.life.rate": 0.85 * 1.03},
        {"groups.components.life.rate": 0.85 * 0.97},
        {"crews.repairman.speed": 1.03},
        {"crews.repairman.vacation.repeat": False},
    ],
    ids=str,
)
def test_a_fault_in_one_engine_gives_disagree(engine, fault, monkeypatch, capsys):
    mislead(monkeypatch, *engine, lambda _: case("he-5of12").replace(fault).plan)
    assert main(["run", "he-5of12", "--seed", "1"]) == 1
    assert "Verdict: disagree" in capsys.readouterr().out


def test_a_table_shares_one_chance_of_a_false_alarm():
    def verdicts(rows):
        evidence = {row: crosscheck.Evidence(0.5 if row else 1e-4, True) for row in range(rows)}
        return set(crosscheck.judge(evidence)[0].values())

    assert verdicts(5) == {"agree", "disagree"}
    assert verdicts(50) == {"agree"}


def test_correct_engines_raise_no_alarm_over_many_seeds():
    model = case("maurya")
    results = [kofn.run(model, times=[10, 50, 200], runs=2000, seed=seed) for seed in range(40)]
    assert {result.verdict for result in results} == {"agree"}


def test_too_few_events_are_inconclusive_and_give_a_bound():
    result = kofn.run("rare-storage", times=8760, measures="unreliability", runs=2000, seed=1)
    (row,) = result.table.to_dict("records")
    assert (row["verdict"], result.verdict) == ("inconclusive", "inconclusive")
    assert row["high"] == pytest.approx(1 - 0.025 ** (1 / 2000))
    assert "--rare" in " ".join(result.notes)


def test_a_chain_past_the_limit_is_still_simulated_and_checked_by_simpy():
    result = kofn.run("he-5of12", times=5, measures="availability", max_states=5, runs=4000, seed=1)
    (row,) = result.table.to_dict("records")
    assert math.isnan(row["exact"])
    assert (row["verdict"], row["simpy_verdict"], result.verdict) == (
        "unchecked",
        "agree",
        "unchecked",
    )
    assert row["estimate"] == pytest.approx(0.8392996, abs=4 * row["std_error"])
    assert "the two simulators check each other" in " ".join(result.notes)


def test_simpy_catches_a_fault_in_the_kernel(monkeypatch):
    wrong = case("he-5of12", **{"groups.components.life.rate": 1.1}).plan
    mislead(monkeypatch, sim, "simulate", lambda _: wrong, lambda *given: given[2].engine == "fast")
    result = kofn.run("he-5of12", times=5, measures="availability", max_states=5, runs=4000, seed=1)
    assert (result.table["simpy_verdict"][0], result.verdict) == ("disagree", "disagree")


def test_the_twin_stands_beside_the_estimate_and_never_as_exact():
    result = kofn.run("weibull-load", times=60, measures=["reliability", "mttf"], seed=1)
    table = result.table
    assert table["exact"].isna().all()
    assert set(table["verdict"]) == {"unchecked"} == {result.verdict}
    assert set(table["twin_verdict"]) == {"agree"}
    assert list(table["twin"]) == pytest.approx(list(table["estimate"]), rel=0.03)
    assert "approximation" in " ".join(result.notes)


def test_the_twin_catches_a_fault_in_the_simulator(monkeypatch):
    def faster(plan):
        return twin._with_laws(plan, lambda law: laws.Erlang(4, law.mean / 4.2))

    mislead(monkeypatch, sim, "simulate", faster)
    assert kofn.run("weibull-load", measures="mttf", seed=1).verdict == "disagree"


def test_the_twin_takes_a_lower_order_under_a_smaller_budget():
    plan = case("weibull-3of5").plan
    rows = evaluate.choose_rows(plan, 100, "reliability")
    small, large = (twin.solve_twin(plan, rows, most, evaluate.SILENT) for most in (100, 3000))
    assert small.solution.states <= 100 < large.solution.states <= 3000
    assert small.order < large.order


@pytest.mark.parametrize(
    "law",
    [laws.Weibull(1.5, 100), laws.Weibull(0.7, 3), laws.Lognormal(1, 0.5), laws.Gamma(3.5, 2)],
    ids=repr,
)
def test_a_fit_keeps_the_mean_and_follows_the_distribution(law):
    fitted = twin.fit(law, 8)
    ages = law.age_at([0.05, 0.3, 1, 3])
    assert len(fitted.phases()[0]) <= 8
    assert fitted.mean == pytest.approx(law.mean, rel=1e-12)
    assert fitted.sf(ages) == pytest.approx(law.sf(ages), abs=0.02)


def test_a_sample_that_saw_nothing_does_not_contradict_a_finite_estimate():
    finite = sim.simulate(case("he-5of12").plan, [Row("mttf")], sim.Options(runs=200, seed=1))
    (estimate,) = finite.values.values()
    nothing_seen = unknown(math.inf, 1, math.inf, runs=10)
    assert crosscheck.against_estimate(nothing_seen, estimate).p_value > 0.5
    assert crosscheck.against_estimate(sim.certain(math.inf), estimate).p_value < 1e-9
