"""Jain, Sharma and Kumar (2002): dependent failures, with two ways to use standby units."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from ..audit.claims import Claim
from .figures import Figure, Panel, over_time
from .quantities import Engines, Measure, Variant
from .tables import Table, compare, printed

MODEL1, MODEL2 = Variant("jain-model1"), Variant("jain-model2")
TABULATED, NO_STANDBY = Variant("jain-model2-tabulated"), Variant("jain-no-standby")
STATES = tuple(f"p{failed}" for failed in range(7))

# A unit's rate in the figures, by the number running. The paper gives those for 7 to 10.
RATES = {10: 0.01, 9: 0.03, 8: 0.05, 7: 0.09, 6: 0.13, 5: 0.17}
ASSUMED = (
    "The paper gives λ10 to λ7. We assume λ6 = 0.13 and λ5 = 0.17, which continue its last step, "
    "and choose the values of s, n and k."
)
SWEEPS = {"s": (0, 1, 2, 3), "n": (8, 9, 10), "k": (5, 6, 7)}


def _meaning(variant: Variant, claim: Claim) -> Measure:
    name = claim.measure
    if name in STATES:
        label = name[1] if variant == TABULATED else f"up; subsystems: {name[1]} failed"
        name = f"state[{label}]"
    return Measure(variant, name, claim.time)


def _five_earlier(claim: Claim) -> Claim:
    return (
        replace(claim, time=claim.time - 5) if claim.time and claim.measure == "uptime" else claim
    )


def _model1_accuracy(claim: Claim) -> float:
    return 1e-4 if claim.measure == "uptime" else 5e-6


def tables() -> Iterator[Table]:
    states, totals = "State probabilities", "Reliability and operating time"
    for name, file, title, variant in (
        ("table1", "table1", f"{states}: model 1", MODEL1),
        ("table2", "table2", f"{states}: model 2 by Eq. 2", MODEL2),
        ("table2-reread", "table2", f"{states}: model 2 as tabulated", TABULATED),
        ("table3-model1", "table3-model1", f"{totals}: model 1", MODEL1),
        ("table3-model2", "table3-model2", f"{totals}: model 2 by Eq. 2", MODEL2),
        ("table3-model2-reread", "table3-model2", f"{totals}: model 2 as tabulated", TABULATED),
        ("table3-no-standby", "table3-no-standby", f"{totals}: no standby", NO_STANDBY),
    ):
        claims, meaning = printed(f"jain-{file}", indices=STATES), partial(_meaning, variant)
        if variant == MODEL1:
            yield Table(name, title, compare(claims, meaning, accuracy=_model1_accuracy))
        else:
            yield Table(name, title, compare(claims, meaning))
    entries = compare(claims, meaning, _five_earlier, lambda c: 4e-5 * (c.measure == "uptime"))
    yield Table("table3-no-standby-reread", f"{totals}: no standby, the latter at t − 5", entries)


def sized(model: Variant, s: int = 2, n: int = 10, k: int = 6) -> Variant:
    """The model with the rates of the paper's figures."""
    group = "groups.subsystems"
    factors = {str(running): RATES[running] / RATES[10] for running in range(k, n + 1)}
    spares = {f"{group}.spares.count": s} if s else {f"{group}.spares": None}
    shocks = {"shocks.main_unit.interval.rate": 0.001, "shocks.coverage.interval.rate": 0.005}
    sizes = {f"{group}.n": n, f"{group}.k": k, f"{group}.load.factors": factors}
    return model.set({**sizes, **spares, **shocks})


def figures(engines: Engines) -> Iterator[Figure]:
    measures = {"reliability": "Reliability", "uptime": "Expected operating time"}
    plots = [(measure, policy) for measure in measures for policy in (1, 2)]
    for number, (measure, policy) in enumerate(plots, 1):
        panels = []
        for name, values in SWEEPS.items():
            model = MODEL1 if policy == 1 else MODEL2
            cases = {f"{name} = {value}": sized(model, **{name: value}) for value in values}
            held = {"s": 2, "n": 10, "k": 6}
            title = ", ".join(f"{key} = {value}" for key, value in held.items() if key != name)
            curves = over_time(engines, cases, measure, 80)
            panels.append(Panel(title, "Time", measures[measure], curves))
        title = f"{measures[measure]} of model {policy} against s, n and k"
        yield Figure(f"figure{number}", title, panels, 3, ASSUMED)
