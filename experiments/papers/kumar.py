"""Kumar and Gupta (2022): unlike units that share a load, with working vacations."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from ..audit.claims import Claim
from . import anfis
from .figures import Curve, Figure, Panel, over_time, trace
from .quantities import Engines, Index, Quantity, Undefined, Variant
from .tables import Entry, Table, compare, printed

INDICES = ("E_F", "E_S", "A", "P_B", "P_V", "W_F")
COSTS = {  # the paper's Table 4; a vacation is a saving
    1: {"E_F": 30, "E_S": 120, "P_B": 50, "P_V": -150},
    2: {"E_F": 30, "E_S": 125, "P_B": 50, "P_V": -140},
}
SYMBOLS = {"lambda_c": "λc", "mu1": "μ1", "delta": "δ", "beta1": "β1", "theta": "θ"}
CHOSEN = "The parameters' values are our choice."
TIMES = np.linspace(0, 5, 101)
TRAINED = np.arange(len(TIMES)) % 4 == 0

_BOTH_KEYS = {
    "lambda_c": "shocks.common_cause.interval.rate",
    "lambda1": "groups.servers.units.0.life.rate",
    "beta1": "groups.servers.units.0.weight",
    "beta2": "groups.servers.units.1.weight",
    "beta4": "groups.servers.units.3.weight",
    "delta": "groups.servers.load.exponent",
    "theta": "crews.engineer.vacation.duration.rate",
}
_KEYS = {  # where the paper's parameters are in the models of its text, by k
    1: _BOTH_KEYS | {"mu1": "mu1", "V1": "crews.engineer.vacation.speed.0"},
    3: _BOTH_KEYS | {"mu1": "crews.engineer.speed", "V1": "crews.engineer.vacation.speed"},
}
_SWEEPS = {
    "mu1": (0.3, 0.8, 1.3),
    "delta": (0.5, 1, 2),
    "beta1": (0.2, 1, 4),
    "theta": (0.01, 0.3, 1),
}


@dataclass(frozen=True)
class System:
    """One of the two illustrations, as the text describes it or as the tables were computed."""

    k: int
    n: int
    tabulated: bool
    settings: tuple[tuple[str, float | str], ...] = ()

    @property
    def title(self) -> str:
        return f"{self.k}-out-of-{self.n}, as {'tabulated' if self.tabulated else 'described'}"

    @property
    def variant(self) -> Variant:
        name = f"kumar-{self.k}of{self.n}"
        if self.tabulated:
            return Variant(f"{name}-tabulated", self.settings)
        return Variant(name).set((_KEYS[self.k][key], value) for key, value in self.settings)

    def index(self, prices: Mapping[str, float], time: float) -> Index:
        """A priced sum of the paper's indices."""
        return Index(
            self.variant,
            lambda label: sum(price * _weight(self, name, label) for name, price in prices.items()),
            time,
        )


SYSTEMS = [System(k, n, tabulated) for tabulated in (False, True) for k, n in ((1, 3), (3, 4))]


@cache
def _parameters(system: System) -> Mapping[str, float]:
    return replace(system, tabulated=True).variant.load().parameters


@cache
def _weight(system: System, index: str, label: str) -> float:
    """What a state adds to an index. Every failed state counts as n - k + 1 failed units."""
    most = system.n - system.k + 1
    if system.tabulated:
        units = [int(digit) for digit in re.findall(r"\d", label)]
        failed = len(units)
    else:
        units = list(range(1, system.n + 1))
        failed = most if label.startswith("halted") else int(re.findall(r"\d+", label)[0])
    if index == "W_F":
        return _rates_into(system, units) if failed == most else 0.0
    return {
        "E_F": failed,
        "E_S": failed == 0 if system.tabulated else max(most - 1 - failed, 0),
        "A": 1 - failed / most,
        "P_B": failed > 0,
        "P_V": "away" in label,
    }[index]


def _rates_into(system: System, failed: list[int]) -> float:
    """The sum, over these units, of the rate at which each fails when the others have."""
    values = _parameters(system)
    shares = {unit: values[f"beta{unit}"] for unit in range(1, system.n + 1)}
    spared = sum(share for unit, share in shares.items() if unit not in failed)
    return sum(
        values[f"lambda{unit}"]
        * (sum(shares.values()) / (spared + shares[unit])) ** values["delta"]
        for unit in failed
    )


def _meaning(system: System, claim: Claim) -> Quantity:
    system = replace(system, settings=claim.settings)
    if claim.measure == "W_F" and system.k > 1 and not system.tabulated:
        return Undefined(system.variant, "the text does not say which two units a shock fails")
    return system.index({claim.measure: 1}, claim.time or 0.0)


def _amend(system: System, claim: Claim) -> Claim:
    """The time and the setting that a cell was computed at."""
    [(name, value)] = claim.settings
    if name == "lambda1":
        name = "lambda2"
    elif name == "lambda_c" and system.k == 1:
        value = {0.3: 0.5, 1.3: 1.5}[float(value)]
    elif name == "beta4" and claim.measure != "W_F":
        name, value = "beta2", {1.0: 0.3, 4.0: 1.3}[float(value)]
    return replace(claim, settings=((name, value),), time=max((claim.time or 0.0) - 0.5, 0.0))


def tables() -> Iterator[Table]:
    for system in sorted(SYSTEMS, key=lambda system: system.k):
        number = 2 if system.k == 1 else 3
        claims = printed(f"kumar-table{number}", tuple(_parameters(system)), INDICES)
        meaning = partial(_meaning, system)
        title = f"The six indices: {system.title}"
        if system.tabulated:
            entries = compare(claims, meaning, partial(_amend, system), lambda claim: 5.1e-5)
            yield Table(f"table{number}-reread", title, entries)
        else:
            yield Table(f"table{number}", title, compare(claims, meaning))
    entries = [
        Entry("cost_rate", time, (("costs", number),), system.index(prices, time))
        for system in SYSTEMS
        for number, prices in COSTS.items()
        for time in (0.5, 1.0, 2.0, 3.0, 4.0)
    ]
    yield Table("costs", "The cost per unit of time under both sets of prices", entries)


def _cases(system: System, name: str) -> dict[str, System]:
    values = _SWEEPS.get(name) or ((0.5, 1, 1.5) if system.k == 1 else (0.1, 0.2, 0.3))
    return {f"{SYMBOLS[name]} = {x:g}": replace(system, settings=((name, x),)) for x in values}


def figures(engines: Engines) -> Iterator[Figure | pd.DataFrame]:
    for number, name in enumerate(("lambda_c", "mu1", "delta", "beta1"), 3):
        panels = []
        for system in SYSTEMS:
            cases = {label: case.variant for label, case in _cases(system, name).items()}
            curves = over_time(engines, cases, "reliability", TIMES[-1])
            panels.append(Panel(system.title, "Time", "Reliability", curves))
        yield Figure(f"figure{number}", f"Reliability against {SYMBOLS[name]}", panels, 2, CHOSEN)
    yield from _cost_figures(engines)


def _cost(prices: Mapping[str, float]) -> Callable[[System, float], Quantity]:
    return lambda system, time: system.index(prices, time)


def _cost_figures(engines: Engines) -> Iterator[Figure | pd.DataFrame]:
    errors, fits, drawn = [], [], []
    sweeps = [(costs, name) for costs in COSTS for name in ("lambda_c", "theta")]
    for number, (costs, name) in enumerate(sweeps, 8):
        panels = []
        for system in SYSTEMS:
            curves = trace(engines, TIMES, _cases(system, name), _cost(COSTS[costs]))
            for curve in list(curves):
                fits.append(fit := anfis.fit(TIMES[TRAINED], curve.y[TRAINED]))
                curves.append(replace(curve, y=fit(TIMES), kind="fitted"))
                where = {"figure": number, "system": system.title, "curve": curve.label}
                errors.append(where | _errors(curve.y, fit(TIMES)))
            panels.append(Panel(system.title, "Time", "Cost per unit of time", curves))
        title = f"Cost set {costs} against {SYMBOLS[name]}, and its ANFIS fit"
        caption = f"The dots are at times that the fit was not trained on. {CHOSEN}"
        drawn.append(Figure(f"figure{number}", title, panels, 2, caption))
    yield _membership_figure(fits[0])
    yield from drawn
    table = pd.DataFrame(errors)
    table.attrs = {"name": "anfis", "title": "The ANFIS fit's error on each cost curve"}
    yield table


def _errors(exact: np.ndarray, fitted: np.ndarray) -> dict[str, float]:
    """Straight lines between the training points are the rival that a fit has to beat."""
    error = fitted - exact
    rival = np.interp(TIMES, TIMES[TRAINED], exact[TRAINED]) - exact
    return {
        "trained_rms": float(np.sqrt(np.mean(error[TRAINED] ** 2))),
        "unseen_rms": float(np.sqrt(np.mean(error[~TRAINED] ** 2))),
        "unseen_largest": float(abs(error[~TRAINED]).max()),
        "interpolation_unseen_rms": float(np.sqrt(np.mean(rival[~TRAINED] ** 2))),
    }


def _membership_figure(fit: anfis.Anfis) -> Figure:
    grades = fit.memberships(TIMES).T
    curves = [Curve(f"Rule {i + 1}", TIMES, grade, i) for i, grade in enumerate(grades)]
    panel = Panel("", "Time", "Membership", curves)
    caption = "After training on the first curve of figure 8."
    return Figure("figure7", "The ANFIS memberships of time", [panel], 1, caption)
