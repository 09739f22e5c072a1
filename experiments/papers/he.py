"""He, Wu and Zhang (2018): redundant dependency, an N-policy and phase-type vacations."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from ..audit.claims import Claim
from ..audit.formula import formula_claims
from .figures import Figure, Panel, over_time, points
from .quantities import Engines, Quantity, Variant
from .tables import Table, compare, of, printed, tabulate

DEPENDENT, PHASES = Variant("he-5of12"), Variant("he-7of13-phases")
SHORT_VACATIONS, NO_VACATION = Variant("he-4ofn"), Variant("he-4ofn-no-vacation")
COXIAN = Variant("he-7of13")

DEPENDENCES = {f"w = {w:g}": DEPENDENT.set({"w": w}) for w in (0, 0.5, 1, 1.5)}
_REPAIRS = {
    "exponential": {"rate": 2},
    "hyperexponential": {"dist": "hyperexponential", "probabilities": [0.7, 0.3], "rates": [2, 3]},
    "Erlangian": {
        "dist": "phase_type",
        "alpha": [0.5, 0.2, 0.3],
        "generator": [[-6, 6, 0], [0, -6, 6], [0, 0, -6]],
    },
}
REPAIRS = {name: COXIAN.set({"groups.components.repair": law}) for name, law in _REPAIRS.items()}
REPAIRS["Coxian"] = COXIAN

_TABLES = {"availability": "he-table2", "failure_frequency": "he-table3"}

# Ten thousand vacations in a unit of time make every run long.
SLOW = 1 / 100


def _eq31(n: int, k: int = 4, failure: float = 0.65, repair: float = 3.5) -> tuple[float, float]:
    """The long-run availability and failure frequency by the closed form that the paper quotes."""
    terms = [(repair / failure) ** i / math.factorial(i) for i in range(k - 1, n + 1)]
    return sum(terms[1:]) / sum(terms), repair * terms[0] / sum(terms)


def _ten_times_later(claim: Claim) -> Claim:
    return replace(claim, time=0.5) if claim.time == 0.05 else claim


def _times_of_table5(claim: Claim) -> Claim:
    meant = {0.8: 1.5, 2.0: 6.0, 5.0: 15.0, 15.0: 35.0}
    return replace(claim, time=meant.get(claim.time or 0.0, claim.time))


def _last_column_by_eq31(claim: Claim) -> Quantity:
    return of(NO_VACATION if claim.time == math.inf else SHORT_VACATIONS)(claim)


def tables() -> Iterator[Table]:
    for number, what in ((2, "Availability"), (3, "Failure frequency")):
        claims, title = printed(f"he-table{number}", ["w"]), f"{what} against w"
        yield Table(f"table{number}", title, compare(claims, of(DEPENDENT)))
        entries = compare(claims, of(DEPENDENT), _ten_times_later)
        yield Table(f"table{number}-reread", f"{title}: the first column at t = 0.5", entries)
    title = "State probabilities in the long run, with Coxian repair"
    entries = compare(printed("he-table4"), of(PHASES), accuracy=lambda claim: 3e-7)
    yield Table("table4", title, entries)

    claims, title = printed("he-table5", ["n"]), "Availability against n"
    yield Table("table5", title, compare(claims, of(SHORT_VACATIONS)), SLOW)
    entries = compare(claims, _last_column_by_eq31)
    yield Table("table5-reread", f"{title}: the last column with no vacation", entries, SLOW)
    claims, title = printed("he-table6", ["n"]), "Failure frequency against n"
    yield Table("table6", title, compare(claims, of(SHORT_VACATIONS)), SLOW)
    entries = compare(claims, _last_column_by_eq31, _times_of_table5)
    yield Table("table6-reread", f"{title}: that, and the times of Table 5", entries, SLOW)

    formulas = {"availability": lambda n: _eq31(n)[0], "failure_frequency": lambda n: _eq31(n)[1]}
    closed = formula_claims(NO_VACATION.load(), formulas, [math.inf], {"n": range(6, 15)})
    yield Table("equation31", "The closed form of Eq. 31", compare(closed.cells, of(NO_VACATION)))
    yield from _further("w", DEPENDENCES)
    yield from _further("repair", REPAIRS)


def _further(key: str, cases: Mapping[str, Variant]) -> Iterator[Table]:
    """The measures that the paper derives or plots, and does not tabulate."""
    entries, periods = [], []
    for label, variant in cases.items():
        settings = ((key, label.removeprefix(f"{key} = ")),)
        entries += tabulate(variant, settings, ["availability", "failure_frequency"], [math.inf])
        entries += tabulate(variant, settings, ["reliability", "mttf"], [1.5, 6, 15])
        periods += tabulate(variant, settings, ["busy_period", "busy_period_cdf"], [1.5, 6, 15])
    yield Table(f"reliability-by-{key}", f"The long run, reliability and MTTF, by {key}", entries)
    # With w = 0, one busy period holds ten thousand repairs.
    title = f"The busy period's mean and distribution, by {key}"
    yield Table(f"busy-period-by-{key}", title, periods, 1 / 10)


def figures(engines: Engines) -> Iterator[Figure]:
    caption = "The last panel is over all busy periods."
    for name, title, cases, ends in (
        ("figure1", "5-out-of-12 under four dependences", DEPENDENCES, (35, 35, 60, 30)),
        ("figure2", "7-out-of-13 under four repair times", REPAIRS, (15, 15, 10, 150)),
    ):
        measures = {
            "availability": "Availability",
            "failure_frequency": "Failure frequency",
            "reliability": "Reliability",
            "busy_period_cdf": "P(busy period ≤ time)",
        }
        panels = []
        for (measure, label), end in zip(measures.items(), ends, strict=True):
            curves = over_time(engines, cases, measure, end)
            if cases is DEPENDENCES and measure in _TABLES:
                claims = map(_ten_times_later, printed(_TABLES[measure], ["w"]))
                curves += points([each for each in claims if each.time != math.inf], list(cases))
            panels.append(Panel("", "Time", label, curves))
        moved = " Values printed for t = 0.05 are drawn at 0.5." * (cases is DEPENDENCES)
        yield Figure(name, title, panels, 2, caption + moved)
