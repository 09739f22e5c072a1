"""Maurya (2014): a cold spare, human error, common cause, and repair after system failure."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..audit.claims import Claim
from .figures import Figure, Panel, over_time, points, printed_curve, trace
from .quantities import Engines, Measure, Variant
from .tables import Table, compare, of, printed, tabulate

MODEL, GENERAL = Variant("maurya"), Variant("maurya-general")
CASES = {
    "Case I": MODEL.set({"rho": 0.8, "rho_c": 0.008}),
    "Case II": MODEL.set({"rho": 0.8, "rho_c": 0}),
    "Case III": MODEL.set({"rho": 0, "rho_c": 0}),
}
TIMES = range(10, 101, 10)


def _printed(number: int) -> list[Claim]:
    return printed(f"maurya-table{number}", ["h", "rho", "rho_c"])


def _case(claim: Claim) -> str:
    rates = tuple(pair for pair in claim.settings if pair[0] != "h")
    return next(name for name, variant in CASES.items() if variant.changes == rates)


def _tenth(claim: Claim) -> Claim:
    """The row headed 10 lies between 0.08 and 0.12."""
    settings = tuple(("h", 0.1) if pair == ("h", 10) else pair for pair in claim.settings)
    return replace(claim, settings=settings)


def _total_uptime(claim: Claim) -> Claim:
    """With repair, the paper's limit of the transform is the total time up, not the MTTF."""
    if _case(claim) == "Case III":
        return _tenth(claim)
    return replace(_tenth(claim), measure="uptime", time=math.inf)


def _accuracy(claim: Claim) -> float:
    """Case II comes from formulas whose coefficients were rounded to five digits."""
    return {"availability": 5e-5, "uptime": 0.00302}[claim.measure] * (_case(claim) == "Case II")


def tables() -> Iterator[Table]:
    for number, title in ((1, "Availability"), (2, "Expected operating time")):
        entries = compare(_printed(number), of(MODEL), accuracy=_accuracy)
        yield Table(f"table{number}", f"{title} in the three cases", entries)
    title = "The limits of availability and of being in repair, in case I"
    yield Table("limits", title, compare(printed("maurya-limits"), of(CASES["Case I"])))
    title = "Long-run availability against human error"
    yield Table("table3", title, compare(_printed(3), of(MODEL)))
    yield Table("table3-reread", f"{title}: 10 as 0.10", compare(_printed(3), of(MODEL), _tenth))
    title = "MTSF against human error"
    yield Table("table4", title, compare(_printed(4), of(MODEL)))
    entries = compare(_printed(4), of(MODEL), _total_uptime)
    yield Table("table4-reread", f"{title}: that, and total up time in cases I and II", entries)

    entries = []
    for name in ("Case I", "Case II"):
        settings = (("case", name.removeprefix("Case ")),)
        entries += tabulate(CASES[name], settings, ["busy", "busy_time"], TIMES)
    yield Table("busy", "The chance of a repair in progress, and its integral", entries)
    entries = tabulate(GENERAL, (), ["availability", "busy"], [*TIMES, math.inf])
    entries += tabulate(GENERAL, (), ["uptime", "busy_time", "mttf", "mdt"], TIMES)
    yield Table("general-repair", "Case I with lognormal and Weibull repair times", entries)


def figures(engines: Engines) -> Iterator[Figure]:
    for number, measure, label in (
        (1, "availability", "Availability"),
        (2, "uptime", "Expected operating time"),
    ):
        curves = over_time(engines, CASES, measure, 100) + points(_printed(number), list(CASES))
        panel = Panel("", "Time", label, curves)
        yield Figure(f"figure{number}", f"{label} in the three cases", [panel], 1)
    yield _against_error(
        engines,
        3,
        Measure(MODEL, "availability", math.inf),
        "Long-run availability",
        "Case II is never repaired after a common-cause failure, so it ends down.",
    )
    yield _against_error(
        engines,
        4,
        Measure(MODEL, "mttf"),
        "Mean time to system failure",
        "The same in all three cases. The ∞ and 500 printed for I and II are total up times.",
    )
    cases = {"Case I": CASES["Case I"], "Case II": CASES["Case II"]}
    panels = [
        Panel("", "Time", label, over_time(engines, cases, measure, 300))
        for measure, label in (("busy", "P(repair in progress)"), ("busy_time", "Time in repair"))
    ]
    yield Figure("busy", "The busy period", panels, 2)
    cases = {"Exponential": CASES["Case I"], "Lognormal and Weibull": GENERAL}
    panel = Panel("", "Time", "Availability", over_time(engines, cases, "availability", 500))
    caption = "The repair times have the same means, and so the same long run."
    yield Figure("general-repair", "Case I with general repair times", [panel], 1, caption)


def _against_error(
    engines: Engines, number: int, of_what: Measure, label: str, caption: str
) -> Figure:
    names = ["Case I", "Case II"] if number == 3 else ["Case III"]
    curves = trace(
        engines,
        np.linspace(0, 0.2, 41),
        {name: CASES[name] for name in names},
        lambda variant, h: replace(of_what, variant=variant.set({"h": h})),
    )
    for colour, name in enumerate(names):
        cells = [_tenth(claim) for claim in _printed(number) if _case(claim) == name]
        curves.append(printed_curve(name, colour, cells, lambda claim: dict(claim.settings)["h"]))
    panel = Panel("", "Rate of human error, h", label, curves)
    return Figure(f"figure{number}", f"{label} against human error", [panel], 1, caption)
