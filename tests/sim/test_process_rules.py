"""Each rule of docs/semantics.md, on a run of fixed times that can be followed by hand."""

import math

import pytest

from kofn.model import Model
from kofn.model.errors import InputError
from kofn.sim.process import trace
from support import case


def fixed(value):
    return {"dist": "fixed", "value": value}


def unit(name, life, repair=None, **keys):
    return {"name": name, "life": fixed(life), "repair": repair and fixed(repair), **keys}


def single(life, repair=None, **keys):
    return {"k": 1, "n": 1, "life": fixed(life), "repair": repair and fixed(repair), **keys}


def run(until, seed=0, **model):
    return trace(Model(**model).plan, until=until, seed=seed).events


def when(events, what, subject=None):
    return [e.time for e in events if e.event.startswith(what) and subject in (None, e.subject)]


def story(events, time):
    return [f"{e.subject} {e.event}" for e in events if e.time == time]


def test_a_unit_alternates_between_life_and_repair():
    assert run(12, groups={"g": single(5, 2)}) == (
        (5, "g #1", "fails", 1, "down"),
        (5, "system", "goes down", 1, "down"),
        (7, "g #1", "is repaired and runs", 0, "up"),
        (7, "system", "comes up", 0, "up"),
        (12, "g #1", "fails", 1, "down"),
        (12, "system", "goes down", 1, "down"),
    )


def test_the_first_mode_to_ring_fails_the_unit_and_a_tie_goes_to_the_first_listed():
    modes = {"slow": fixed(9), "seal": fixed(4), "shaft": fixed(4)}
    events = run(20, groups={"g": {"k": 1, "n": 1, "modes": modes, "repair": fixed(1)}})
    assert when(events, "fails") == when(events, "fails by g.seal") == [4, 9, 14, 19]


def test_a_unit_that_is_never_repaired_is_held_by_no_crew():
    units = [unit("a", 1) | {"repair": {"rate": 0}}, unit("b", 2, 1)]
    groups = {"g": {"k": 1, "units": units, "crew": "c"}}
    assert when(run(7, groups=groups, crews={"c": {}}), "starts work") == [2, 5]


def test_an_uncontained_failure_calls_no_spare_and_halts_until_all_is_new():
    group = {"k": 1, "n": 2, "life": fixed(3), "coverage": 0, "spares": {"count": 1}}
    events = run(8, groups={"g": group}, system={"restore": fixed(2)})
    assert story(events, 3) == ["g #1 fails", "system cannot contain the failure", "system halts"]
    assert {e.time: e[3:] for e in events} == {3: (1, "halted"), 5: (0, "up"), 8: (1, "halted")}


@pytest.mark.parametrize(
    ("load", "end"),
    [
        ({"rule": "power", "exponent": 2}, 2 + 8 / 4),
        ({"rule": "table", "factors": {2: 0.5, 1: 3}}, 4 + 8 / 3),
        ({"rule": "dependence", "w": 1}, 4 + 8),
    ],
)
def test_age_is_kept_when_the_load_changes(load, end):
    group = {"k": 1, "units": [unit("a", 2), unit("b", 10)], "load": load}
    assert when(run(99, groups={"g": group}), "fails", "g.b") == [end]


def test_the_power_rule_goes_by_weight_and_the_load_falls_after_a_repair():
    units = [unit("a", 20, 1, weight=3), unit("b", 30)]
    group = {"k": 1, "units": units, "load": {"rule": "power", "exponent": 1}}
    assert when(run(30, groups={"g": group}), "fails", "g.b") == [21 + (30 - 20 - 4)]


def test_load_does_not_age_a_waiting_spare():
    load = {"rule": "table", "factors": {1: 4}}
    group = single(100, load=load, spares={"count": 1, "life": fixed(8)})
    assert when(run(99, groups={"g": group}), "fails") == [8, 25]


def test_a_spare_starts_new_and_the_repaired_unit_waits_with_a_new_waiting_life():
    events = run(12, groups={"g": single(5, 1, spares={"count": 1, "life": fixed(6)})})
    assert story(events, 5) == ["g #1 fails", "g #2 is called and starts"]
    assert story(events, 6) == ["g #1 is repaired and waits"]
    assert story(events, 10) == ["g #2 fails", "g #1 is called and starts"]
    assert not when(events, "fails while waiting")
    events = run(16, groups={"g": single(50, 1, spares={"count": 1, "life": fixed(3)})})
    assert when(events, "fails while waiting") == [3, 7, 11, 15]


def test_spares_that_fail_to_start_count_as_failed_and_a_repaired_unit_needs_no_switch():
    events = run(7, groups={"g": single(5, 2, spares={"count": 2, "switch": 0})})
    assert when(events, "is called and fails to start") == [5, 5]
    assert {e[3:] for e in events if e.time == 5} == {(3, "down")}
    assert when(events, "is repaired and runs") == [7]
    assert when(events, "is repaired and waits") == [7, 7]


def test_coverage_does_not_apply_to_a_waiting_spare():
    events = run(4, groups={"g": single(5, coverage=0, spares={"count": 1, "life": fixed(2)})})
    assert events == ((2, "g #2", "fails while waiting", 1, "up"),)


def test_the_spare_is_picked_at_random():
    groups = {"g": single(1, spares={"count": 3})}
    picks = [run(1, seed, groups=groups)[1].subject for seed in range(150)]
    assert all(30 < picks.count(f"g #{number}") < 70 for number in (2, 3, 4))


def test_last_resort_spares_keep_only_k_running_and_are_made_up_first():
    spares = {"count": 1, "engage": "last_resort"}
    group = {"k": 1, "units": [unit("a", 20, 10), unit("b", 24, 9)], "spares": spares}
    events = run(33, groups={"g": group})
    assert when(events, "is called and starts") == [24]
    assert story(events, 30) == ["g.a is repaired and waits"]
    assert story(events, 33) == ["g.b is repaired and runs"]


def test_last_resort_spares_age_only_while_more_than_n_minus_k_are_failed():
    spares = {"count": 2, "life": fixed(3), "engage": "last_resort"}
    events = run(13, groups={"g": single(10, 50, spares=spares)})
    assert when(events, "fails while waiting") == [13]
    events = run(19, groups={"g": single(10, 2, spares=spares)})
    assert not when(events, "fails while waiting")


def test_a_spare_takes_on_the_life_and_repair_of_its_place():
    group = {"k": 1, "units": [unit("a", 4, 7), unit("b", 99, 1)], "spares": {"count": 1}}
    events = run(15, groups={"g": group})
    assert when(events, "fails", "g.a") == [4, 8, 15]
    assert when(events, "is repaired") == [11, 15]


def test_a_repaired_unit_prefers_its_own_kind_and_a_spare_takes_the_first_vacant_one():
    group = {"k": 1, "units": [unit("a", 2, 50), unit("b", 3, 1)]}
    assert when(run(8, groups={"g": group}), "fails", "g.b") == [3, 7]
    spares = {"count": 1, "life": fixed(1)}
    units = [unit("a", 3, 50), unit("b", 2, 50)]
    group = {"k": 1, "units": units, "repair": fixed(4), "spares": spares}
    assert when(run(9, groups={"g": group}), "fails", "g.a") == [3, 8]


def crewed(crew, *units, k=1, **system):
    groups = {"g": {"k": k, "units": [*units, unit("z", 999, 1)], "crew": "c"}}
    return {"groups": groups, "crews": {"c": crew}, "system": system}


@pytest.mark.parametrize(
    ("crew", "ends"),
    [
        ({}, [25, 30, 35]),
        ({"size": 2}, [25, 26, 30]),
        ({"size": "unlimited"}, [25, 26, 27]),
        # a has 1 + 2 of 5 done when three are held, and the last entry goes on.
        ({"speed": [1, 2]}, [23, 25.5, 30.5]),
        ({"threshold": 3}, [27, 32, 37]),
    ],
)
def test_size_speed_and_threshold(crew, ends):
    events = run(37, **crewed(crew, unit("a", 20, 5), unit("b", 21, 5), unit("c", 22, 5)))
    assert [when(events, "is repaired", f"g.{name}")[0] for name in "abc"] == ends


def test_priority_goes_first_but_displaces_no_repair_in_hand():
    units = [
        unit(name, 30 + i, 5, priority=p)
        for i, (name, p) in enumerate(zip("abcd", (3, 2, 1, 1), strict=True))
    ]
    events = run(50, **crewed({"order": "priority"}, *units))
    assert [e.subject[-1] for e in events if "repaired" in e.event] == list("acdb")


def test_a_crew_below_its_threshold_is_needed_while_the_system_is_down_and_then_clears_all():
    events = run(29, **crewed({"threshold": 3}, unit("a", 20, 2), unit("b", 23, 2), k=2))
    assert when(events, "starts work") == [23]
    assert (when(events, "comes up"), when(events, "stops work")) == ([25], [27])


@pytest.mark.parametrize(
    ("vacation", "leaves", "starts"),
    [
        ({}, [0, 4, 8, 13, 17], [12]),
        ({"repeat": False}, [0, 11], [10]),
        ({"delay": fixed(1)}, [1, 6, 12, 17], [10]),  # a return comes before a failure
        ({"delay": fixed(11)}, [], [10]),
        ({"delay": fixed(10)}, [10], [14]),  # and so does the end of a delay
    ],
)
def test_vacations(vacation, leaves, starts):
    crew = {"vacation": {"duration": fixed(4), **vacation}}
    events = run(19, **crewed(crew, unit("a", 10, 1)))
    assert (when(events, "leaves"), when(events, "starts work")) == (leaves, starts)


def test_a_working_vacation_runs_its_full_length_whatever_the_threshold():
    crew = {"threshold": 2, "vacation": {"duration": fixed(15), "speed": 0.5}}
    events = run(15, **crewed(crew, unit("a", 10, 1)))
    assert (when(events, "is repaired"), when(events, "returns")) == ([12], [15])


def test_a_crew_that_returns_unneeded_leaves_a_repair_part_done():
    vacation = {"duration": fixed(22), "speed": 0.5, "repeat": False}
    model = crewed({"threshold": 2, "vacation": vacation}, unit("a", 20, 3), unit("b", 30, 1))
    events = run(33, **model)
    assert when(events, "is taken in hand") == [20, 32]
    assert when(events, "is repaired") == [32, 33]


def test_crews_freeze_in_a_halt_and_start_afresh():
    crew = {"vacation": {"duration": fixed(4)}}
    events = run(20, **crewed(crew, unit("a", 5, 1), k=2, on_failure="halt", restore=fixed(10)))
    assert (when(events, "leaves"), when(events, "halts")) == ([0, 4, 15, 19], [5, 20])
    assert not when(events, "starts work")


def test_a_lethal_shock_fails_no_unit_and_has_its_own_restore():
    shocks = {"s": {"interval": fixed(3), "restore": fixed(2)}}
    system = {"on_failure": "halt", "restore": fixed(50)}
    events = run(10, groups={"g": single(4)}, shocks=shocks, system=system)
    assert (when(events, "halts"), when(events, "is restored")) == ([3, 8], [5, 10])
    assert {e.failed for e in events} == {0}
    shocks["s"]["restore"] = "never"
    plan = Model(groups={"g": single(4)}, shocks=shocks, system=system).plan
    assert trace(plan).ending == "Nothing more can happen."


def test_a_shock_for_intact_systems_passes_while_a_unit_is_failed():
    model = crewed({}, unit("a", 3, 4))
    events = run(9, **model, shocks={"s": {"interval": fixed(4), "only_intact": True}})
    assert (when(events, "passes harmlessly"), when(events, "halts")) == ([4], [8])


def test_a_partial_shock_goes_by_group_and_spares_the_spare_that_it_starts():
    groups = {"a": single(50, spares={"count": 1}), "b": single(50)}
    shocks = {"s": {"interval": fixed(4), "groups": ["b", "a"], "probability": 1}}
    assert story(run(4, groups=groups, shocks=shocks), 4) == [
        "shocks.s strikes",
        "a #1 fails by shocks.s",
        "a #2 is called and starts",
        "b #1 fails by shocks.s",
        "system goes down",
    ]
    groups["b"]["coverage"] = 0
    events = run(4, groups=groups, shocks=shocks)
    assert not when(events, "is called")
    assert events[-1][3:] == (2, "halted")


@pytest.mark.parametrize(("policy", "life", "shock"), [("suspend", 9, 10), ("continue", 6, 7)])
def test_clocks_stand_still_only_under_suspend(policy, life, shock):
    groups = {"a": single(5, 3), "b": single(6, spares={"count": 1})}
    shocks = {"s": {"interval": fixed(7), "groups": ["b"], "probability": 0}}
    events = run(10, groups=groups, shocks=shocks, system={"on_failure": policy})
    assert (when(events, "fails", "b #1"), when(events, "strikes")) == ([life], [shock])


def test_a_suspension_stops_a_waiting_spare_too():
    groups = {"a": single(5, 3), "b": single(50, spares={"count": 1, "life": fixed(6)})}
    assert when(run(10, groups=groups), "fails while waiting") == [9]


def test_a_halt_prolongs_an_outage_under_continue():
    shocks = {"s": {"interval": fixed(6), "restore": fixed(4)}}
    events = run(10, groups={"g": single(5, 3)}, shocks=shocks, system={"on_failure": "continue"})
    assert {e.time: e.condition for e in events} == {5: "down", 6: "halted", 10: "up"}


def test_a_group_may_appear_twice_and_wears_on_after_it_has_stopped():
    pair = {"k": 2, "units": [unit("x", 1), unit("y", 2)]}
    groups = {"a": single(7), "b": pair, "c": single(9)}
    structure = {"parallel": [{"series": ["a", "b"]}, {"series": ["a", "c"]}]}
    events = run(20, groups=groups, system={"structure": structure})
    assert (when(events, "fails"), when(events, "goes down")) == ([1, 2, 7], [7])


def test_a_repair_that_ends_as_another_unit_fails_prevents_the_outage():
    events = run(5, groups={"g": {"k": 1, "units": [unit("a", 5, 1), unit("b", 3, 2)]}})
    assert story(events, 5) == ["g.b is repaired and runs", "g.a fails"]


def test_a_clock_stopped_with_no_time_left_rings_on_resuming():
    events = run(7, groups={"a": single(5, 2), "b": single(5, 2)})
    assert story(events, 5) == ["a #1 fails", "system goes down"]
    assert story(events, 7)[1:] == ["system comes up", "b #1 fails", "system goes down"]


def test_lives_ring_before_waiting_lives_and_those_before_shocks():
    groups = {"a": single(9, spares={"count": 1, "life": fixed(4)}), "b": single(4, 0.5)}
    shocks = {"s": {"interval": fixed(4)}}
    events = run(4, groups=groups, shocks=shocks, system={"on_failure": "continue"})
    assert [e.subject for e in events if e.subject != "system"] == ["b #1", "a #2", "shocks.s"]


def test_a_diagram_restarts_its_clocks_and_gives_a_tie_to_the_first_listed():
    arrows = [("A", "C", 4), ("A", "B", 3), ("A", "C", 3), ("B", "B", 2), ("B", "A", 3)]
    transitions = [{"from": a, "to": b, "time": fixed(time)} for a, b, time in arrows]
    assert run(7, diagram={"initial": "A", "down": ["B"], "transitions": transitions}) == (
        (3, "A", "goes to B", None, "down"),
        (5, "B", "goes to B", None, "down"),
        (7, "B", "goes to B", None, "down"),
    )


def test_a_trace_follows_its_seed_and_says_why_it_stops():
    plan = case("pump-station").plan
    short, long = trace(plan, seed=1), trace(plan, seed=1, until=20_000)
    assert len(short.events) == 60 < len(long.events)
    assert short.events == long.events[:60] != trace(plan, seed=2).events
    assert "limit of 60" in short.ending
    assert "at time 20000" in long.ending
    assert len(trace(plan, until=math.inf, events=7).events) == 7


@pytest.mark.parametrize(
    "bad",
    [{"until": -1}, {"until": math.nan}, {"until": "x"}, {"seed": 1.5}, {"events": 0}],
    ids=str,
)
def test_a_trace_refuses_bad_limits(bad):
    ((name, value),) = bad.items()
    with pytest.raises(InputError, match=f"{name}: {value!r}"):
        trace(case("pump-station").plan, **bad)
