"""The independence method against the Markov solver and the kernel, on random models."""

import math

import numpy as np
import pytest

from kofn import sim
from kofn.analytic import solve
from kofn.model import Model
from kofn.model.measures import MEASURES, Row, make_rows, undefined
from support import _Draw


def draw(seed, times):
    """Independent units, under any policy."""
    d = _Draw(np.random.default_rng(seed), times)
    policy = d.pick("continue", "continue", "continue", "suspend", "halt")
    repaired = d.pick(0, 0.7, 1, 1) if policy == "continue" else 0
    names = ["a", "b", "c"][: d.count(1, 3)]
    groups, crews = {}, {}

    def unit(crew):
        def time(mean):
            return d.time(mean, plain=0.25)

        keys = (
            {"modes": {"wear": time(6), "slip": time(9)}} if d.chance(0.25) else {"life": time(4)}
        )
        if d.chance(0.05):
            keys = {"life": {"rate": 0}}
        if d.chance(repaired):
            keys |= {"repair": time(1), "crew": crew}
            if crew:
                crews[crew] = {"size": "unlimited", "speed": d.factor()}
        return keys

    for name in names:
        n, crew = d.count(1, 4 - len(names)), d.pick(None, "crew")
        units = (
            {"units": [unit(crew) for _ in range(n)]} if d.chance(0.4) else {"n": n, **unit(crew)}
        )
        groups[name] = {"k": d.count(1, n), **units}
    system = {"on_failure": policy, "structure": d.structure(names)}
    system["restore"] = d.time(1, 0.25) if policy == "halt" and d.chance(0.7) else None
    costs = d.costs("busy", *(["failed_units", "margin"] if policy == "continue" else []))
    tables = {"groups": groups, "crews": crews, "system": system, "costs": costs}
    return Model(**tables, parameters=d.parameters).plan


def solved(plan, times):
    rows = [
        row
        for measure in MEASURES
        for time in times
        if not undefined(plan, Row(measure, time)) and (plan.crews or "period" not in measure)
        for row in make_rows(plan, [measure], [time])
    ]
    found = solve(plan, list(dict.fromkeys(rows)), method="independent")
    assert Row("availability", times[1]) in found.values
    assert not [reason for reason in found.unsolved.values() if "accurately" in reason]
    return found.values


def seeds(usual, thorough):
    more = (pytest.param(seed, marks=pytest.mark.thorough) for seed in range(usual, thorough))
    return [*range(usual), *more]


@pytest.mark.parametrize("seed", seeds(12, 120))
def test_phase_type_times_match_the_markov_chain(seed):
    plan = draw(seed, "phase_type")
    ours = solved(plan, (0.0, 0.01, 3.0, 200.0, math.inf))
    theirs = solve(plan, list(ours), method="markov").values
    for row, value in theirs.items():
        slack = 1e-9 if row.measure in ("cost", "profit", "cost_rate") else 1e-20
        assert ours[row] == pytest.approx(value, rel=1e-7, abs=slack, nan_ok=True), row


@pytest.mark.parametrize("times", ["general", "fixed"])
@pytest.mark.parametrize("seed", seeds(6, 80))
def test_any_times_match_the_kernel(seed, times):
    plan = draw(seed, times)
    ours = solved(plan, (1.0, 4.0, 12.0))
    rows = [row for row in ours if row.time is not None]
    runs = 20_000 if times == "general" else 100
    seen = sim.simulate(plan, rows, sim.Options(runs=runs, seed=seed, workers=1)).values
    assert seen
    for row, estimate in seen.items():
        assert estimate.p_value(ours[row], 1e-7 * (1 + abs(ours[row]))) > 1e-7, (
            row,
            ours[row],
            estimate,
        )
