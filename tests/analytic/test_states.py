"""The state generator: how many states it finds, what it calls them, and what it refuses."""

import math
import subprocess
import sys

import numpy as np
import pytest

import kofn
from kofn.analytic import TooLargeError, loops
from kofn.analytic.graph import Arrow, state_graph
from kofn.analytic.states import build_chain, search
from kofn.analytic.states.size import fewest_states
from kofn.model import Model
from kofn.model.errors import InputError, RefusedError
from support import case, random_model

REPAIR = {"rate": 1}


def system(crew=None, policy="suspend", **group):
    group |= {"crew": "c"} if crew is not None else {}
    crews = {} if crew is None else {"c": crew}
    return Model(groups={"g": group}, crews=crews, system={"on_failure": policy})


def unlike(n):
    return [{"life": {"rate": 1 + i}} for i in range(n)]


def erlang(stages):
    return {"dist": "erlang", "stages": stages, "mean": 1}


LIKE = {"n": 12, "k": 5, "life": {"rate": 1}, "repair": REPAIR}
RANKED = [unit | {"priority": i} for i, unit in enumerate(unlike(5))]
COUNTS = {
    "like units are counted": (system(**LIKE), 9),
    "all may fail": (system(policy="continue", **LIKE), 13),
    "listed like units are counted": (system(k=5, units=unlike(1) * 12, repair=REPAIR), 9),
    "two kinds": (system(policy="continue", k=1, units=unlike(2) * 4, repair=REPAIR), 5 * 5),
    "unlike units": (system(policy="continue", k=1, units=unlike(6), repair=REPAIR), 2**6),
    "a queue keeps its order": (
        system({}, "continue", k=1, units=unlike(5), repair=REPAIR),
        sum(math.perm(5, failed) for failed in range(6)),
    ),
    "priorities leave only the unit in hand to tell": (
        system({"order": "priority"}, "continue", k=1, units=RANKED, repair=REPAIR),
        1 + 5 * 2**4,
    ),
    "units are counted by phase": (
        system(policy="continue", n=6, k=1, life=erlang(3), repair=erlang(2)),
        math.comb(6 + 4, 4),
    ),
    "only the repair in hand has a phase": (system({}, **LIKE | {"repair": erlang(4)}), 1 + 8 * 4),
    "a threshold": (system({"threshold": 3}, **LIKE), 9 + 2),
    "a queue longer than the first guess": (
        system({}, "continue", k=1, units=unlike(1) * 20 + unlike(2)[1:], repair=REPAIR),
        sum(1 + (failed + 1) for failed in range(21)),
    ),
}


@pytest.mark.parametrize("name", COUNTS)
def test_the_number_of_states(name):
    model, count = COUNTS[name]
    chain = build_chain(model.plan)
    assert chain.size == len({chain.describe(i) for i in range(chain.size)}) == count


def test_the_rates_of_a_birth_death_chain():
    load = {"rule": "power", "exponent": 2}
    chain = build_chain(system({"size": 2}, load=load, **LIKE).plan)
    failing = [running * (12 / running) ** 2 for running in range(12, 4, -1)]
    expected = np.diag(failing, 1) + np.diag([1, 2, 2, 2, 2, 2, 2, 2], -1)
    np.testing.assert_allclose(chain.rates.toarray(), expected, rtol=1e-15)
    assert chain.up.tolist() == [True] * 8 + [False]
    assert chain.labels[0][-1] == "down; g: 8 failed; c: working"


def test_a_shock_fails_a_binomial_number_of_units():
    from scipy.stats import binom

    model = Model(
        groups={"g": {"n": 60, "k": 1, "life": {"rate": 0}}},
        shocks={"s": {"interval": {"rate": 2}, "groups": ["g"], "probability": 0.3}},
    )
    chain = build_chain(model.plan)
    expected = 2 * binom.pmf(chain.failed_units, 60, 0.3)
    np.testing.assert_allclose(chain.rates.toarray()[0, 1:], expected[1:], rtol=1e-12)


def drawn(seed, most):
    rng = np.random.default_rng(seed)
    while True:
        plan = random_model(rng).plan
        try:
            return plan, build_chain(plan, max_states=most)
        except TooLargeError:
            continue


@pytest.mark.parametrize("seed", range(25))
def test_plain_and_compiled_searches_give_the_same_digits(seed, monkeypatch):
    monkeypatch.setattr(loops.Loop, "spares_compiling", lambda *_: False)
    plan, compiled = drawn(seed, 300)
    monkeypatch.setattr(loops.Loop, "spares_compiling", lambda *_: True)
    monkeypatch.setattr(loops.Loop, "__call__", None)
    plain = build_chain(plan)
    assert (plain.rates != compiled.rates).nnz == 0
    for name in ("initial", "condition", "busy", "failure_rates"):
        assert np.array_equal(getattr(plain, name), getattr(compiled, name))


def test_the_lower_bound_on_states_is_one(monkeypatch):
    monkeypatch.setattr("kofn.analytic.states.system.fewest_states", lambda *_: 0.0)
    chains = [drawn(seed, 5000) for seed in range(150)]
    chains += [(model.plan, build_chain(model.plan)) for model, _ in COUNTS.values()]
    shares = [10 ** fewest_states(plan, "refuse") / chain.up.sum() for plan, chain in chains]
    assert max(shares) == pytest.approx(1)


def test_a_small_model_is_solved_without_numba():
    code = (
        "import kofn, sys; from kofn.analytic import solve; from kofn.model.measures import Row; "
        "solve(kofn.load('pump-station').plan, [Row('mttf'), Row('availability', 500.0)]); "
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_hopeless_chain_is_refused_with_its_size_and_no_search(monkeypatch):
    monkeypatch.setattr(search, "_Search", None)
    model = system(k=20, units=unlike(40), repair=REPAIR)  # the up states number 10^11.79
    with pytest.raises(TooLargeError, match=r"10\^11\.7 states.*3,000,000.*Simulate.*max-states"):
        kofn.solve(model, measures="mttf")


@pytest.mark.parametrize(
    ("limit", "value", "words"),
    [
        ("MOST_TRANSITIONS", 100, "limit of 100 transitions"),
        ("MOST_WORDS", 50, "bytes each"),
        ("MOST_EFFORT", 10_000, "too many outcomes"),
    ],
)
def test_each_limit_stops_the_search(limit, value, words, monkeypatch):
    monkeypatch.setattr(search, limit, value)
    with pytest.raises(TooLargeError, match=words):
        build_chain(case("pump-station").plan)


def test_an_event_with_endless_outcomes_is_cut_short(monkeypatch):
    monkeypatch.setattr(search, "MOST_EFFORT", 1e7)
    spares = {"count": 100_000, "life": erlang(3), "switch": 0.5}
    with pytest.raises(TooLargeError, match="too many outcomes"):
        build_chain(system(k=1, n=1, life=erlang(3), repair=erlang(30), spares=spares).plan)


def test_the_limit_on_states_is_exact():
    plan = case("pump-station").plan
    size = build_chain(plan).size
    assert build_chain(plan, max_states=size).size == size
    with pytest.raises(TooLargeError, match=f"past the limit of {size - 1}"):
        build_chain(plan, max_states=size - 1)


@pytest.mark.parametrize("limit", [0, -1, math.nan, 1e10, "many"])
def test_a_bad_limit(limit):
    with pytest.raises(InputError, match="max_states"):
        kofn.solve("maurya", max_states=limit)


def test_rows_before_the_first_failure_need_only_the_up_states():
    model = system({}, "continue", k=7, units=unlike(8), repair=REPAIR)
    found = kofn.solve(model, measures=["mttf", "mdt"], max_states=20, method="markov")
    assert found.table.exact.isna().tolist() == [False, True]


def test_run_simulates_a_chain_that_is_too_large():
    found = kofn.run("pump-station", measures="availability", times=100, max_states=5, seed=1)
    assert found.table.verdict.tolist() == ["unchecked"]
    assert 0.9 < found.table.estimate[0] <= 1
    assert any("past the limit of 5" in note for note in found.notes)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"repair": {"dist": "fixed", "value": 1}}, "the repair of g"),
        (
            {"life": erlang(2), "load": {"rule": "power", "exponent": 1, "acts_on": "hazard"}},
            "hazard",
        ),
    ],
)
def test_a_model_with_no_chain_is_refused(keys, words):
    with pytest.raises(RefusedError, match=words):
        build_chain(system({}, **LIKE | keys).plan)


def test_the_graph_names_a_general_time():
    states, arrows = state_graph(case("standby-fixed-repair").plan)
    assert [(state.up, state.initial) for state in states] == [(True, 1), (True, 0), (False, 0)]
    repair = "the repair of units"
    assert arrows == (
        *(Arrow(0, 1, 0.02), Arrow(1, 0, None, repair)),
        *(Arrow(1, 2, 0.02), Arrow(2, 1, None, repair)),
    )


def test_the_graph_of_a_diagram_is_as_drawn():
    arcs = [{"from": "on", "to": "off", "rate": 2}, {"from": "off", "to": "on", "time": erlang(3)}]
    plan = Model(diagram={"initial": "on", "down": ["off"], "transitions": arcs}).plan
    assert state_graph(plan).arrows == (Arrow(0, 1, 2.0), Arrow(1, 0, None, "Erlang time"))
    with pytest.raises(TooLargeError):
        state_graph(plan, 1)
