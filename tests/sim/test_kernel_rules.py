"""Each rule of docs/semantics.md, read from the log of a run of fixed times."""

import pytest

from kofn.model import Model
from kofn.sim.kernel import Kernel
from kofn.sim.simulator import CHANGE, STATES, Chunk, Experiment

UP, DOWN, HALTED = range(3)
IDLE, WORKING, AWAY = range(3)


def fixed(value):
    return value and {"dist": "fixed", "value": value}


def unit(life, repair=None, **keys):
    return {"life": fixed(life), "repair": fixed(repair), **keys}


def single(life, repair=None, **keys):
    return {"k": 1, "n": 1, **unit(life, repair, **keys)}


def spares(count=1, life=None, **keys):
    return {"count": count, "life": fixed(life), **keys}


def course(what, until, **model):
    """Each change of a field of the records, or of a column of the states, with its time."""
    plan = Model(**model).plan
    (log,) = Kernel(plan).run(Chunk(0, Experiment(0, horizon=until, watch=STATES), 0, 1))
    values = log.states[:, what] if isinstance(what, int) else log.records[what]
    return [
        (record["time"], plan.causes[value] if what == "cause" else value)
        for record, value, last in zip(log.records[1:], values[1:], values, strict=False)
        if record["kind"] == CHANGE and (value >= 0 if what == "cause" else value != last)
    ]


def failed(until, **group):
    return course("failed", until, groups={"g": group})


def crewed(crew, *units, k=1, **system):
    groups = {"g": {"k": k, "units": [*units, unit(999, 1)], "crew": "c"}}
    return {"groups": groups, "crews": {"c": crew}, "system": system}


def test_a_unit_alternates_and_a_measure_sees_the_events_at_its_time():
    model = {"groups": {"g": single(5, 2)}}
    for what in "failed", "condition", "busy":
        assert course(what, 12, **model) == [(5, 1), (7, 0), (12, 1)]


def test_the_first_mode_fails_the_unit_and_all_modes_start_again():
    modes = {"slow": fixed(5), "seal": fixed(4), "shaft": fixed(4)}
    groups = {"g": {"k": 1, "n": 1, "modes": modes, "repair": fixed(2)}}
    assert course("cause", 16, groups=groups) == [(4, "g.seal"), (10, "g.seal"), (16, "g.seal")]


def test_margin_counts_healthy_units_beyond_k_in_the_groups_that_have_any():
    units = [unit(10, 5), unit(11, 2), unit(99)]
    groups = {"a": {"k": 2, "units": units}, "b": single(99, spares=spares())}
    assert course("margin", 16, groups=groups) == [(10, 1), (15, 2)]


@pytest.mark.parametrize(
    ("load", "times"),
    [
        ({"rule": "power", "exponent": 2}, [2, 2 + 8 / 4]),
        ({"rule": "table", "factors": {2: 0.5, 1: 3}}, [4, 4 + 8 / 3]),
        ({"rule": "dependence", "w": 1}, [4, 4 + 8]),
    ],
)
def test_age_is_kept_when_the_load_changes(load, times):
    assert [time for time, _ in failed(99, k=1, units=[unit(2), unit(10)], load=load)] == times


def test_a_great_speed_with_nothing_to_drive_costs_later_times_no_digits():
    load = {"rule": "table", "factors": {2: 1, 1: 1e30}}
    group = {"k": 1, "units": [unit(3, 2), unit(4, 2)], "load": load}
    model = {"groups": {"g": group}, "system": {"on_failure": "continue"}}
    assert [time for time, _ in course("failed", 8, **model)] == [3, 3, 5, 5, 8, 8]
    model = crewed({"speed": [1e30, 1]}, unit(10, 2), unit(20, 3))
    shocks = {"s": {"interval": fixed(15), "groups": ["g"], "probability": 1}}
    assert course("failed", 20, **model, shocks=shocks)[2:] == [(15, 3), (17, 2), (20, 1), (20, 0)]


def test_the_power_rule_goes_by_weight_and_spares_carry_no_load():
    load = {"rule": "power", "exponent": 1}
    assert failed(30, k=1, units=[unit(20, 1, weight=3), unit(30)], load=load)[2] == (27, 1)
    load = {"rule": "table", "factors": {1: 4}}
    assert failed(99, **single(100, load=load, spares=spares(life=8))) == [(8, 1), (25, 2)]


@pytest.mark.parametrize(
    ("group", "expected"),
    [
        # A called spare starts new, and a repaired unit waits with a new waiting life.
        (single(5, 1, spares=spares(life=6)), [(5, 1), (6, 0), (10, 1), (11, 0)]),
        (single(50, 1, spares=spares(life=5)), [(5, 1), (6, 0), (11, 1), (12, 0)]),
        # Spares that do not start count as failed, and a repaired unit needs no switch.
        (single(5, 2, spares=spares(2, switch=0)), [(5, 3), (7, 2), (7, 1), (7, 0), (12, 3)]),
        # Coverage is not for a waiting spare. An uncontained failure calls none.
        (single(5, coverage=0, spares=spares(life=2)), [(2, 1), (5, 2)]),
        (single(5, coverage=0, spares=spares(switch=0)), [(5, 1)]),
        # Spares of last resort age only while more than n - k units are failed.
        (single(4, spares=spares(2, 3, engage="last_resort")), [(4, 1), (7, 2), (8, 3)]),
        # A spare takes on the life and repair of its place.
        ({"k": 1, "units": [unit(4, 7), unit(99)], "spares": spares()}, [(4, 1), (8, 2), (11, 1)]),
    ],
)
def test_spares(group, expected):
    assert failed(12, **group) == expected


def test_spares_of_last_resort_keep_only_k_running_and_are_made_up_first():
    group = {"k": 1, "units": [unit(20, 10), unit(24, 9)], "spares": spares(engage="last_resort")}
    # The spare runs in the second place from 24. The unit back at 30 waits; that of 33 runs.
    assert failed(53, **group) == [(20, 1), (24, 2), (30, 1), (33, 0), (48, 1), (53, 2)]


def test_a_repaired_unit_prefers_the_kind_where_it_failed():
    units = [unit(3, 50), unit(7, 1)]
    assert failed(15, k=1, units=units, spares=spares())[2:] == [(7, 3), (8, 2), (15, 3)]


@pytest.mark.parametrize(
    ("crew", "ends"),
    [
        ({}, [25, 30, 35]),
        ({"size": 2}, [25, 26, 30]),
        ({"size": "unlimited"}, [25, 26, 27]),
        ({"speed": [1, 2]}, [23, 25.5, 30.5]),
        ({"threshold": 3}, [27, 32, 37]),
    ],
)
def test_size_speed_and_threshold(crew, ends):
    changes = course("failed", 37, **crewed(crew, unit(20, 5), unit(21, 5), unit(22, 5)))
    assert changes[3:] == list(zip(ends, [2, 1, 0], strict=True))


def test_priority_goes_first_then_the_oldest_and_no_repair_is_displaced():
    units = [unit(30 + i, 5 + i, priority=p) for i, p in enumerate((3, 2, 1, 1))]
    changes = course("failed", 56, **crewed({"order": "priority"}, *units))
    assert changes[4:] == [(35, 3), (42, 2), (50, 1), (56, 0)]


def test_a_crew_below_its_threshold_is_needed_while_the_system_is_down():
    model = crewed({"threshold": 3}, unit(20, 2), unit(23, 2), k=2)
    assert course(1, 29, **model) == [(23, WORKING), (27, IDLE)]
    assert course("condition", 29, **model) == [(23, DOWN), (25, UP)]


@pytest.mark.parametrize(
    ("vacation", "expected"),
    [
        ({}, [(12, WORKING), (13, AWAY)]),
        ({"repeat": False}, [(4, IDLE), (10, WORKING), (11, AWAY), (15, IDLE)]),
        ({"delay": fixed(5)}, [(5, AWAY), (9, IDLE), (10, WORKING), (11, IDLE), (16, AWAY)]),
        ({"delay": fixed(6)}, [(6, AWAY), (10, IDLE), (10, WORKING), (11, IDLE)]),
        ({"delay": fixed(10)}, [(10, AWAY), (14, WORKING), (15, IDLE)]),
    ],
)
def test_vacations(vacation, expected):
    crew = {"vacation": {"duration": fixed(4), **vacation}}
    assert course(1, 16, **crewed(crew, unit(10, 1))) == expected


def test_a_working_vacation_ignores_the_threshold_and_may_leave_a_repair_part_done():
    vacation = {"duration": fixed(22), "speed": 0.5, "repeat": False}
    model = crewed({"threshold": 2, "vacation": vacation}, unit(20, 3), unit(30, 1))
    assert course("busy", 33, **model) == [(20, 1), (22, 0), (30, 1), (33, 0)]
    assert course("failed", 33, **model)[2:] == [(32, 1), (33, 0)]


def test_a_halt_freezes_crews_and_a_restore_starts_all_afresh():
    crew = {"vacation": {"duration": fixed(4), "delay": fixed(2)}}
    model = crewed(crew, unit(5, 1), k=2, on_failure="halt", restore=fixed(10))
    assert course("condition", 20, **model) == [(5, HALTED), (15, UP), (20, HALTED)]
    assert course("vacation", 20, **model) == [(2, 1), (15, 0), (17, 1)]
    assert course("busy", 19, **model) == course("failed", 19, **model) == [(5, 1), (15, 0)]


@pytest.mark.parametrize(
    ("shock", "expected"),
    [
        ({}, [(4, HALTED)]),
        ({"restore": fixed(2)}, [(4, HALTED), (6, UP), (10, HALTED)]),
        ({"only_intact": True}, [(8, HALTED)]),
    ],
)
def test_lethal_shocks(shock, expected):
    shocks = {"s": {"interval": fixed(4), **shock}}
    assert course("condition", 10, **crewed({}, unit(3, 4)), shocks=shocks) == expected


def test_a_partial_shock_spares_the_spare_that_it_starts_and_is_the_cause():
    groups = {"a": single(50, spares=spares()), "b": single(50)}
    shocks = {"s": {"interval": fixed(4), "groups": ["b", "a"], "probability": 1}}
    assert course("failed", 9, groups=groups, shocks=shocks) == [(4, 2)]
    assert course("cause", 9, groups=groups, shocks=shocks) == [(4, "shocks.s")]
    groups |= {"a": single(50, spares=spares(switch=0)), "b": single(50, coverage=0)}
    assert course("failed", 9, groups=groups, shocks=shocks) == [(4, 2)]
    assert course("condition", 9, groups=groups, shocks=shocks) == [(4, HALTED)]


@pytest.mark.parametrize(("policy", "delay"), [("suspend", 3), ("continue", 0)])
def test_clocks_stand_still_only_under_suspend(policy, delay):
    groups = {"a": single(10, 3), "b": {"k": 1, "units": [unit(11), unit(99)]}}
    groups["c"] = single(99, spares=spares(life=12))
    shocks = {"s": {"interval": fixed(14)}}
    model = {"groups": groups, "shocks": shocks, "system": {"on_failure": policy}}
    assert course(1, 20, **model) == [(11 + delay, 1)]
    assert course(2, 20, **model) == [(12 + delay, 1)]
    assert course("condition", 20, **model)[-1] == (14 + delay, HALTED)


def test_a_halt_prolongs_an_outage_without_being_its_cause():
    shocks = {"s": {"interval": fixed(6), "restore": fixed(4)}}
    model = {"groups": {"g": single(5, 3)}, "shocks": shocks, "system": {"on_failure": "continue"}}
    assert course("condition", 10, **model) == [(5, DOWN), (6, HALTED), (10, UP)]
    assert course("cause", 10, **model) == [(5, "g")]


def test_a_group_may_appear_twice_and_wears_on_after_it_has_stopped():
    groups = {"a": single(7), "b": {"k": 2, "units": [unit(1), unit(2)]}, "c": single(9)}
    system = {"structure": {"parallel": [{"series": ["a", "b"]}, {"series": ["a", "c"]}]}}
    assert course("failed", 20, groups=groups, system=system) == [(1, 1), (2, 2), (7, 3)]
    assert course("cause", 20, groups=groups, system=system) == [(7, "a")]


def test_a_repair_that_ends_as_another_unit_fails_prevents_the_outage():
    assert failed(5, k=1, units=[unit(5, 1), unit(3, 2)]) == [(3, 1), (5, 0), (5, 1)]


def test_a_clock_stopped_with_no_time_left_rings_on_resuming():
    groups = {"a": single(5, 2), "b": single(5, 2)}
    assert course("condition", 7, groups=groups) == [(5, DOWN), (7, UP), (7, DOWN)]
    assert course("cause", 7, groups=groups) == [(5, "a"), (7, "b")]


def test_lives_ring_before_waiting_lives_and_those_before_shocks():
    shocks = {"s": {"interval": fixed(4)}}
    groups = {"a": single(9, spares=spares(life=4)), "b": single(4)}
    model = {"groups": groups, "shocks": shocks, "system": {"on_failure": "continue"}}
    assert course("failed", 4, **model) == [(4, 1), (4, 2)]
    assert course("condition", 4, **model) == [(4, DOWN), (4, HALTED)]
    assert course(0, 4, groups=groups) == []  # the outage came first, and stopped the spare's clock


def test_equal_times_tie_whatever_their_speeds():
    """After each restore the paces count from a time that rounds."""
    load = {"rule": "table", "factors": {1: 3}}
    groups = {"a": single(21, 1, load=load), "b": single(7, 1), "c": single(21, 1, load=load)}
    shocks = {"s": {"interval": fixed(7.3), "restore": fixed(0.1)}}
    system = {"on_failure": "continue", "structure": {"parallel": ["a", "b", "c"]}}
    causes = course("cause", 300, groups=groups, shocks=shocks, system=system)
    assert [cause for _, cause in causes] == ["c"] * 40


def test_a_diagram_restarts_its_clocks_and_gives_a_tie_to_the_first_listed():
    arrows = [("A", "C", 4), ("A", "B", 3), ("A", "C", 3), ("B", "B", 2), ("B", "A", 3)]
    transitions = [{"from": a, "to": b, "time": fixed(time)} for a, b, time in arrows]
    diagram = {"initial": "A", "down": ["B"], "transitions": transitions}
    assert course("condition", 30, diagram=diagram) == [(3, DOWN)]
    assert course("cause", 30, diagram=diagram) == [(3, "A -> B")]
