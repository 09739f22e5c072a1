"""A user's own processes: each action by hand, then against a model that says the same."""

import gc
import math
from functools import partial

import pytest
import simpy

import kofn
from kofn.analytic import solve
from kofn.model import Model
from kofn.model.errors import InputError
from kofn.model.measures import Row, make_rows
from kofn.sim import Options, simulate
from kofn.sim.process import attach, trace
from support import case


def fixed(value):
    return {"dist": "fixed", "value": value}


def plant(crew=None, **system):
    """One unit that lasts 10 and takes 4 to repair."""
    group = {"k": 1, "n": 1, "life": fixed(10), "repair": fixed(4), "crew": "c"}
    return Model(groups={"g": group}, crews={"c": crew or {}}, system=system)


def at(time, action):
    def once(system):
        yield system.env.timeout(time)
        action(system)

    return once


def when(model, what, *processes, until=30):
    events = trace(model.plan, until=until, processes=processes).events
    return [event.time for event in events if event.event.startswith(what)]


def test_an_action_is_settled_before_it_returns():
    seen = []

    def look(s):
        seen.append((s.condition, s.running("g"), s.waiting("g"), s.failed(), s.activity("c")))

    def act(s):
        look(s)
        seen.append(s.fail("g", 5))
        look(s)
        seen.append((s.fail("g"), s.failed("g"), s.env.active_process.name))

    assert when(plant(), "fails by processes.once", at(3, act)) == [3]
    assert seen == [("up", 1, 0, 0, "idle"), 1, ("down", 0, 0, 1, "working"), (0, 1, "once")]


def test_a_named_unit_is_failed_only_if_it_runs():
    units = [{"name": "big"}, {"name": "small"}]
    model = Model(groups={"g": {"k": 1, "units": units, "life": fixed(9)}})
    strikes = [at(time, lambda s: s.fail("g", unit="small")) for time in (1, 2)]
    events = trace(model.plan, until=5, processes=strikes).events
    assert [event[:2] for event in events] == [(1, "g.small")]


@pytest.mark.parametrize(("policy", "failed"), [("suspend", []), ("halt", []), ("continue", [11])])
def test_nothing_fails_while_the_clocks_stand_still(policy, failed):
    groups = {name: {"k": 1, "n": 1, "life": fixed(life)} for name, life in (("a", 10), ("b", 50))}
    system = {"on_failure": policy, "restore": fixed(99) if policy == "halt" else None}
    model = Model(groups=groups, system=system)
    assert when(model, "fails by", at(11, lambda s: s.fail("b"))) == failed


def test_the_load_keeps_age_and_holds_through_a_suspension_or_a_halt():
    assert when(plant(), "fails", at(2, lambda s: s.set_load("g", 2)), until=15) == [6, 15]
    assert when(plant(), "fails", at(2, lambda s: s.set_load("g", 0))) == []
    for model in plant(), plant(on_failure="halt", restore=fixed(4)):
        assert when(model, "fails", at(11, lambda s: s.set_load("g", 2)), until=20) == [10, 19]


def away(time, duration):
    return at(time, lambda s: s.call_away("c", duration))


@pytest.mark.parametrize(
    ("calls", "repaired"),
    [
        ([(11, 5)], [19]),
        ([(8, 5)], [17]),
        ([(11, 5), (12, 1)], [19]),
        ([(11, 5), (12, 6)], [21]),
        ([(11, 0)], [14]),
        ([(11, math.inf)], []),
    ],
)
def test_a_crew_that_is_called_away_keeps_its_work(calls, repaired):
    assert when(plant(), "is repaired", *(away(*call) for call in calls), until=25) == repaired


def test_a_call_stops_the_work_of_a_vacation_but_not_its_clock():
    model = plant({"vacation": {"duration": fixed(16), "speed": 0.5}})
    assert when(model, "is repaired", away(12, 2)) == [18]
    assert when(model, "starts work", away(12, 8)) == [20]


def test_a_restore_brings_the_crew_back_and_does_not_restart_a_process():
    model, seen = plant(on_failure="halt", restore=fixed(4)), []
    looks = [at(time, lambda s: seen.append(s.activity("c"))) for time in (13, 15)]
    assert when(model, "is called away", away(9, 50), away(11, 90), *looks) == [9]
    assert seen == ["away", "idle"]


def test_a_process_can_wait_for_outages_and_use_the_rest_of_simpy():
    seen = []

    def watch(system):
        yield system.until_up()
        with simpy.Resource(system.env).request() as request:
            yield request
            while True:
                yield system.until_down() | system.env.timeout(99)
                yield system.until_down()
                seen.append(system.env.now)
                yield system.until_up()
                seen.append(system.env.now)

    when(plant(), "", watch)
    assert seen == [10, 14, 24, 28]


def test_the_models_clocks_ring_before_a_process_resumes():
    assert when(plant(), "fails by", *(at(t, lambda s: s.fail("g")) for t in (10, 14))) == [14]


def test_a_process_does_not_shift_the_models_draws_or_act_after_its_run():
    seen = []

    def bystander(system):
        try:
            while True:
                yield system.env.timeout(system.rng.exponential(100))
        finally:
            seen.append(system.fail("pumps"))

    plan = case("pump-station").plan
    assert trace(plan, processes=[bystander]) == trace(plan)
    gc.collect()
    assert seen == [0]


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda s: s.fail("gg"), "fail: 'gg' is not a group. Did you mean 'g'"),
        (lambda s: s.fail("g", 1.5), "count = 1.5"),
        (lambda s: s.fail("g", -1), "count = -1"),
        (lambda s: s.fail("g", unit="x"), "'x' is not a unit of g"),
        (lambda s: s.set_load("g", math.inf), "set_load: inf"),
        (lambda s: s.set_load("g", "2"), "set_load: '2'"),
        (lambda s: s.call_away("c", math.nan), "call_away: nan"),
        (lambda s: s.call_away(0, 1), "0 is not a crew"),
        (lambda s: s.env.timeout(math.nan), "nan is not a time"),
        (lambda s: s.env.run(), "runs system.env itself"),
    ],
)
def test_a_bad_action_is_named(action, message):
    with pytest.raises(InputError, match=message):
        when(plant(), "", at(1, action))


def test_bad_processes_are_refused(monkeypatch):
    monkeypatch.setattr("kofn.sim.process.clock.MOST_WAITS", 1000)

    def bare_number(system):
        yield 24

    def no_yield(system):
        while True:
            system.env.timeout(24)

    def spin(system):
        while True:
            yield system.until_up()

    good = at(1, print)
    for model, processes, message in [
        (plant(), good(None), "without calling them"),
        (plant(), [good(None)], "without calling them"),
        (plant(), [lambda system: None], "not a generator function"),
        (plant(), [poisson_shock], "poisson_shock: it must take one argument.*'rate'"),
        (plant(), [bare_number], "bare_number: it yielded 24, which is not an event"),
        (plant(), [no_yield], "no time passes, at time 0"),
        (plant(), spin, "no time passes, at time 0"),
        (case("series-diagram"), [good], "a diagram has no units"),
    ]:
        for job in kofn.trace, partial(kofn.simulate, times=[5], progress=False):
            with pytest.raises(InputError, match=message):
                job(model, processes=processes)


def test_a_process_can_catch_the_error_of_one_that_it_waits_for():
    def risky(system):
        yield system.env.timeout(2)
        raise KeyError

    def careful(system):
        try:
            yield system.env.process(risky(system))
        except KeyError:
            system.fail("g")

    assert when(plant(), "fails by", careful) == [2]


def test_an_error_in_a_process_is_raised_even_if_the_run_has_just_ended():
    with pytest.raises(ZeroDivisionError):
        when(plant(on_failure="halt"), "", at(1, lambda s: s.fail("g") / 0))


STATION = Model(
    groups={
        "g": {
            "k": 2,
            "n": 3,
            "life": {"rate": 0.2},
            "repair": {"rate": 1},
            "crew": "c",
            "coverage": 0.9,
            "spares": {"count": 1, "switch": 0.8},
        }
    },
    crews={"c": {}},
    system={"restore": {"rate": 2}},
)
MEASURES = ["availability", "reliability", "failures", "failed_units", "busy"]


def estimates(model, process, rows, runs=1000):
    options = Options(runs=runs, seed=5, engine="simpy", processes=[process], workers=1)
    return simulate(model.plan, rows, options)


def assert_same(model, process, twin, rows):
    """The model with the process is the twin, and is told apart from the model without it."""
    found = estimates(model, process, rows).values
    same, other = (solve(each.plan, rows).values for each in (twin, model))
    assert min(found[row].p_value(same[row]) for row in rows) > 1e-3 / len(rows)
    assert min(found[row].p_value(other[row]) for row in rows) < 1e-6


def poisson_shock(system, rate):
    while True:
        yield system.env.timeout(system.rng.exponential(1 / rate))
        system.fail("g", system.rng.binomial(system.running("g"), 0.5))


def test_a_poisson_shock_equals_the_models_and_has_its_cause():
    twin = STATION.replace(
        {"shocks.s": {"interval": {"rate": 0.3}, "groups": ["g"], "probability": 0.5}}
    )
    process = partial(poisson_shock, rate=0.3)
    rows = make_rows(twin.plan, [*MEASURES, "mttf"], [4])
    assert_same(STATION, process, twin, rows)
    (ours,) = make_rows(
        attach(STATION.plan, [process]), ["failures_by[processes.poisson_shock]"], [4]
    )
    theirs = Row("failures_by", 4, "shocks.s")
    exact = solve(twin.plan, [theirs]).values[theirs]
    assert estimates(STATION, process, [ours]).values[ours].p_value(exact) > 1e-3


def test_a_doubled_load_equals_doubled_rates():
    twin = STATION.replace({"groups.g.life": {"rate": 0.4}})
    rows = make_rows(twin.plan, MEASURES, [4])
    assert_same(STATION, at(0, lambda s: s.set_load("g", 2)), twin, rows)


def test_a_call_after_each_repair_equals_a_single_vacation():
    model = Model(
        groups={"g": {"k": 1, "n": 1, "life": {"rate": 1}, "repair": {"rate": 2}, "crew": "c"}},
        crews={"c": {}},
    )

    def absence(system):
        while True:
            system.call_away("c", system.rng.exponential(1.5))
            yield system.until_down()
            yield system.until_up()

    twin = model.replace({"crews.c.vacation": {"duration": {"mean": 1.5}, "repeat": False}})
    assert_same(model, absence, twin, make_rows(twin.plan, [*MEASURES, "vacation"], [4]))


@pytest.mark.parametrize(("acts_on", "exposure"), [("age", 7**2), ("hazard", 1 + 3 * (3**2 - 1))])
def test_a_change_of_load_acts_as_the_group_says(acts_on, exposure):
    life = {"dist": "weibull", "shape": 2, "scale": 6}
    load = {"rule": "power", "exponent": 1, "acts_on": acts_on}
    model = Model(groups={"g": {"k": 1, "n": 1, "life": life, "load": load}})
    row = Row("reliability", 3)
    found = estimates(model, at(1, lambda s: s.set_load("g", 3)), [row]).values[row]
    assert found.p_value(math.exp(-exposure / 36)) > 1e-3


def test_a_system_that_only_a_process_can_fail_is_not_taken_for_one_that_cannot():
    model = Model(groups={"g": {"k": 1, "n": 1, "life": {"rate": 0}, "repair": {"rate": 1}}})
    exact = {Row("mttf"): 2, Row("mut"): 2, Row("failure_frequency", math.inf): 1 / 3}
    hidden = Row("failure_frequency", 1)
    found = estimates(model, partial(poisson_shock, rate=1), [*exact, hidden], runs=200)
    assert all(found.values[row].p_value(value) > 1e-3 for row, value in exact.items())
    assert "your own processes" in found.refused[hidden]


def test_the_long_run_waits_for_a_process_that_is_far_slower_than_the_model():
    model = Model(groups={"g": {"k": 1, "n": 1, "life": {"rate": 1}, "repair": {"rate": 1}}})
    row = Row("availability", math.inf)
    mothball = at(200, lambda s: s.set_load("g", 0.01))
    found = estimates(model, mothball, [row], runs=64).values[row]
    assert found.p_value(100 / 101) > 1e-3
    assert found.low > 0.98
