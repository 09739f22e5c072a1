"""Four subsystems in series, with Gumbel-Hougaard copula repair after a system failure."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..audit.claims import Claim
from .figures import Curve, Figure, Panel, over_time, points, printed_curve, trace
from .quantities import Engines, Measure, Quantity, Slope, Variant
from .tables import Entry, Table, compare, of, printed, tabulate

RATES = ("mu1", "mu2", "mu3", "mu4")
SLOPES = {f"dmttf_d{rate}": rate for rate in RATES}
SETS = {
    name: dict(zip(RATES, rates, strict=True))
    for name, rates in {
        "a": (0.02, 0.015, 0.02, 0.03),
        "b": (0.025, 0.02, 0.025, 0.035),
        "c": (0.03, 0.025, 0.03, 0.04),
        "d": (0.035, 0.03, 0.035, 0.045),
    }.items()
}
SERVICE_COSTS = (0.6, 0.5, 0.4, 0.2, 0.1)
RESTORES: dict[str, Mapping[str, object]] = {
    "ordinary": {"rate": 1},
    "copula": {"dist": "gumbel_hougaard", "theta": 1, "phi": 1, "x": 1},
    "copula-ageing": {"dist": "gumbel_hougaard", "theta": 1, "phi": 1},
}
_RESTORE_LABELS = {
    "ordinary": "Ordinary: rate 1",
    "copula": "Copula at x = 1: rate e",
    "copula-ageing": "Copula as x elapses: rate exp(x)",
}
_CAPTIONS = {
    2: "The scales differ. The printed curves fall to 0 because the equations lose probability.",
    3: "The scales differ. In our copy, 0.908 and 0.096 at t = 6 look like slips of the pen.",
    4: "The scales differ. Our copy of Table 4 has 2.016 at t = 6, where its rows imply 3.016.",
    5: "The printed values seem to belong to rates ten times smaller.",
    6: "In the diagram, subsystem 2 cannot fail once 3 or 4 is degraded: hence positive slopes.",
}


@dataclass(frozen=True)
class System:
    name: str
    title: str
    repaired: Variant
    unrepaired: Variant
    restored: Callable[[Mapping[str, object]], Mapping[str, object]]  # the changes for a restore

    restores: tuple[str, ...] = ("ordinary", "copula")

    def by_restore(self) -> dict[str, Variant]:
        return {name: self.repaired.set(self.restored(RESTORES[name])) for name in self.restores}


def _diagram_restore(law: Mapping[str, object]) -> dict[str, object]:
    diagram = Variant("series-diagram").load().to_dict()["diagram"]
    return {
        f"diagram.transitions.{index}": {"from": arrow["from"], "to": arrow["to"], "time": law}
        for index, arrow in enumerate(diagram["transitions"])
        if arrow["from"] in diagram["down"]
    }


SYSTEMS = (
    System(
        "diagram",
        "The eleven-state diagram",
        Variant("series-diagram").set({"costs.revenue": 1, "costs.fixed": 0.6}),
        Variant("series-diagram").set({"phi": 0}),
        _diagram_restore,
        tuple(RESTORES),
    ),
    System(
        "physical",
        "The physical system",
        Variant("series-physical"),
        Variant("series-physical").set(
            {f"groups.{name}.repair.rate": 0 for name in ("workers", "balancers", "stores")}
        ),
        lambda law: {"system.restore": law},
    ),
)


def _printed(number: int) -> list[Claim]:
    return printed(f"series-table{number}", RATES, SLOPES)


def _slope(variant: Variant, claim: Claim) -> Slope:
    [(rate, value)] = claim.settings
    return Slope(variant, rate, float(value))


def _tenth(claim: Claim) -> Claim:
    """Three columns of Table 5 meet at 3.053, where each rate is ten times its default."""
    [(rate, value)] = claim.settings
    return replace(claim, settings=((rate, round(float(value) / 10, 2)),))


def tables() -> Iterator[Table]:
    for system in SYSTEMS:
        for number, title, meaning in (
            (2, "Availability", of(system.repaired)),
            (3, "Reliability with no repair", of(system.unrepaired)),
            (4, "Profit", of(system.repaired)),
            (5, "MTTF with no repair", of(system.unrepaired)),
            (6, "Sensitivity of that MTTF", partial(_slope, system.unrepaired)),
        ):
            entries = compare(_printed(number), meaning)
            yield Table(f"table{number}-{system.name}", f"{title}: {system.name}", entries)
        title = f"MTTF with no repair, at a tenth of the stated rates: {system.name}"
        entries = compare(_printed(5), of(system.unrepaired), _tenth)
        yield Table(f"table5-{system.name}-reread", title, entries)
        title = f"The four cases, with MTTF and sensitivities: {system.name}"
        yield Table(f"sets-{system.name}", title, list(_by_set(system)))
        entries = []
        for name, variant in system.by_restore().items():
            settings = (("restore", name),)
            entries += tabulate(variant, settings, ["availability", "mdt"], [1, 5, 9, math.inf])
            entries += tabulate(variant, settings, ["profit"], [9])
        yield Table(f"repair-{system.name}", f"Copula and ordinary repair: {system.name}", entries)


def _by_set(system: System) -> Iterator[Entry]:
    for name, rates in SETS.items():
        repaired = system.repaired.set(rates)
        yield from tabulate(repaired, (("case", name),), ["availability"], [math.inf])
        yield from tabulate(repaired, (("case", name),), ["reliability", "profit"], [1, 5, 9])
        for repair, variant in (("yes", repaired), ("no", system.unrepaired.set(rates))):
            settings = (("case", name), ("repair", repair))
            yield from tabulate(variant, settings, ["mttf"])
            for measure, rate in SLOPES.items():
                yield Entry(measure, None, settings, Slope(variant, rate, rates[rate]))


def figures(engines: Engines) -> Iterator[Figure]:
    sets = {f"Case ({name})": rates for name, rates in SETS.items()}
    costs = {f"K2 = {cost}": {"costs.fixed": cost} for cost in SERVICE_COSTS}
    for number, measure, label, changes in (
        (2, "availability", "Availability", sets),
        (3, "reliability", "Reliability with no repair", sets),
        (4, "profit", "Expected profit", costs),
    ):
        panels = []
        for system in SYSTEMS:
            base = system.unrepaired if number == 3 else system.repaired
            cases = {name: base.set(change) for name, change in changes.items()}
            panels.append(Panel(system.title, "Time", label, over_time(engines, cases, measure, 9)))
        as_printed = Panel("As printed", "Time", label, points(_printed(number), list(changes)))
        yield Figure(f"figure{number}", label, [*panels, as_printed], 3, _CAPTIONS[number])
    yield _against_rates(
        engines, 5, "MTTF with no repair", lambda v, rate, x: Measure(v.set({rate: x}), "mttf")
    )
    yield _against_rates(engines, 6, "Derivative of the MTTF", Slope)
    panels = []
    for system in SYSTEMS:
        cases = {_RESTORE_LABELS[name]: each for name, each in system.by_restore().items()}
        curves = over_time(engines, cases, "availability", 9)
        panels.append(Panel(system.title, "Time", "Availability", curves))
    yield Figure("repair", "Copula against ordinary repair, in case (a)", panels, 2)


def _against_rates(
    engines: Engines, number: int, label: str, ask: Callable[[Variant, str, float], Quantity]
) -> Figure:
    claims = _printed(number)
    cases = {rate.replace("mu", "μ"): rate for rate in RATES}
    rates = np.unique([float(claim.settings[0][1]) for claim in claims])
    panels = []
    for system in SYSTEMS:
        curves = trace(engines, rates, cases, partial(ask, system.unrepaired))
        panels.append(Panel(system.title, "Failure rate", label, curves))
    panels.append(Panel("As printed", "Failure rate", label, _by_rate(claims, cases)))
    caption = f"One rate varies, and the others are those of case (a). {_CAPTIONS[number]}"
    return Figure(f"figure{number}", f"{label} against each failure rate", panels, 3, caption)


def _by_rate(claims: Sequence[Claim], cases: Mapping[str, str]) -> list[Curve]:
    return [
        printed_curve(
            label,
            colour,
            [claim for claim in claims if claim.settings[0][0] == rate],
            lambda claim: claim.settings[0][1],
        )
        for colour, (label, rate) in enumerate(cases.items())
    ]
