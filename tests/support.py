"""What the tests share: the bundled cases, their expected values, and random models."""

import csv
import math
from dataclasses import dataclass
from pathlib import Path

from scipy import stats

from kofn.model import Model, load
from kofn.model.measures import MEASURES, Row, make_rows, undefined
from kofn.model.plan import SystemPlan

ROOT = Path(__file__).parent.parent


def case(name, **parameters):
    return load(ROOT / "experiments" / "models" / f"{name}.toml", **parameters)


@dataclass(frozen=True)
class Expected:
    model: str
    settings: tuple  # (parameter, value) pairs
    measure: str
    time: float | None
    value: float
    tolerance: float | None  # relative; None where only the simulators must reach it

    def load(self):
        return case(self.model, **dict(self.settings))

    def __str__(self):
        settings = "".join(f"-{name}={value}" for name, value in self.settings)
        return f"{self.model}{settings}-{self.measure}-{self.time}"


def expected_rows():
    with (ROOT / "tests" / "data" / "expected.csv").open() as file:
        return [
            Expected(
                row["model"],
                tuple(tuple(pair.split("=")) for pair in row["set"].split()),
                row["measure"],
                float(row["time"]) if row["time"] else None,
                float(row["value"]),
                None if row["tolerance"] == "simulated" else float(row["tolerance"]),
            )
            for row in csv.DictReader(file)
        ]


def all_rows(plan, times):
    """Every row that the model has at these times."""
    has_crews = isinstance(plan, SystemPlan) and plan.crews
    return [
        row
        for measure in MEASURES
        for time in times
        if not undefined(plan, Row(measure, time))
        and (has_crews or not measure.startswith("busy_period"))
        and (plan.causes or not measure.endswith(("_by", "_share")))
        for row in make_rows(plan, [measure], [time])
    ]


def random_model(rng, times="phase_type", diagram=False, scale=1):
    """A small model drawn over all keys by a numpy Generator, with times of order 1.

    `times` is "exponential", "phase_type", "general" (every family), or "fixed" (whole numbers
    and no chance anywhere, so that ties are common and every run is the same). `scale`
    multiplies the most units that a group may have.
    """
    draw = _Draw(rng, times)
    tables = draw.diagram() if diagram else draw.system(scale)
    return Model(**tables, parameters=draw.parameters)


class _Draw:
    def __init__(self, rng, times):
        self.rng, self.times, self.certain = rng, times, times == "fixed"
        self.crews, self.parameters = {}, {}

    def chance(self, p):
        return self.rng.random() < p

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def count(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def number(self, low, high):
        return round(float(self.rng.uniform(low, high)), 3)

    def probability(self, low):
        return self.pick(0, 1, 1) if self.certain else self.number(low, 1)

    def factor(self):
        return self.pick(0.5, 1, 2) if self.certain else self.number(0.5, 2)

    def time(self, mean, plain=0.65, atoms=True):
        if self.certain:
            return {"dist": "fixed", "value": self.count(1, max(2, int(2 * mean)))}
        m = mean * self.number(0.6, 1.6)
        if self.times == "exponential" or self.chance(plain):
            return self.pick({"mean": m}, {"rate": 1 / m})
        families = [
            {"dist": "erlang", "stages": 2, **({"mean": m} if m < mean else {"rate": 2 / m})},
            {"dist": "hyperexponential", "probabilities": [0.3, 0.7], "rates": [0.5 / m, 2 / m]},
            {
                "dist": "phase_type",
                "alpha": [0.8, 0.2],
                "generator": [[-2 / m, 1.5 / m], [0.5 / m, -2 / m]],
            },
            {"dist": "gamma", "shape": 2, "scale": m / 2},
            {"dist": "gumbel_hougaard", "theta": 1, "phi": 1 / m, "x": 0.1},
        ]
        if self.times == "general":
            families += [
                {"dist": "weibull", "shape": self.pick(0.8, 1.5, 3), self.pick("mean", "scale"): m},
                {"dist": "gamma", "shape": self.pick(0.7, 2.5), "mean": m},
                {"dist": "lognormal", "mean": m, "sd": 0.7 * m},
                {"dist": "lognormal", "mu": math.log(m), "sigma": 0.4},
                stats.fisk(5, scale=m),
                {"dist": "uniform", "low": 0.2 * m, "high": 1.8 * m},
                {"dist": "triangular", "low": 0, "mode": 0.5 * m, "high": 2.5 * m},
                {"dist": "gumbel_hougaard", "theta": self.pick(1, 2), "phi": 1.1},
            ]
        if self.times == "general" and atoms:
            families += [
                {"dist": "fixed", "value": m},
                {"dist": "empirical", "values": [0.3 * m, 0.9 * m, 1.9 * m]},
            ]
        return self.pick(*families)

    def downtime(self):
        """A repair or a restore. Now and then it never ends, or takes no time."""
        if self.chance(0.03):
            return {"rate": 0}
        if self.times in ("fixed", "general") and self.chance(0.03):
            return {"dist": "fixed", "value": 0}
        return self.time(1)

    def life(self, atoms):
        if self.chance(0.25):
            return {"modes": {"wear": self.time(6, atoms=atoms), "slip": self.time(9, 0.9, atoms)}}
        return {"life": self.time(4, atoms=atoms)}

    def repair(self):
        keys = {"repair": self.downtime()}
        if self.chance(0.8):
            keys["crew"] = name = self.pick("day", "day", "night")
            if name not in self.crews:
                self.crews[name] = self.crew()
            if self.crews[name]["order"] == "priority":
                keys["priority"] = self.count(0, 2)
        return keys

    def speed(self):
        return self.pick(1, self.factor(), [self.factor(), self.factor()])

    def crew(self):
        crew = {
            "size": self.pick(1, 1, 2, "unlimited"),
            "order": self.pick("fifo", "priority"),
            "speed": self.speed(),
            "threshold": self.pick(1, 1, 2, 3),
        }
        if self.chance(0.5):
            crew["vacation"] = {
                "duration": self.time(1.5),
                "delay": self.time(1) if self.chance(0.5) else None,
                "repeat": bool(self.chance(0.5)),
                "speed": self.pick(0, 0, self.speed(), [0, self.factor()]),
            }
        return crew

    def load(self, n):
        table = {"rule": "table", "factors": {i: self.factor() for i in range(1, n + 1)}}
        if self.certain:
            return table
        power = {"rule": "power", "exponent": self.number(0.3, 1.5)}
        load = self.pick(table, power, {"rule": "dependence", "w": self.number(0, 1)})
        return {**load, "acts_on": self.pick("age", "age", "hazard")}

    def group(self, most):
        n = self.count(1, most)
        group = {"k": self.count(1, n), "load": self.load(n) if self.chance(0.5) else None}
        load = group["load"] or {}
        on_hazard = load.get("acts_on") == "hazard"
        times = self.times
        if on_hazard and times == "phase_type":
            self.times = "exponential"  # no other life stays phase-type under such a load
        lives = [self.life(atoms=not on_hazard) for _ in range(n)]
        self.times = times
        if self.chance(0.85):
            group |= self.repair()
        if self.chance(0.4):
            units = [lives[self.count(0, i)].copy() for i in range(n)]
            if load.get("rule") == "power":
                units[0]["weight"] = self.number(0.5, 3)
                if n > 1 and self.chance(0.5):
                    group["weight"] = self.number(0.5, 3)
            if n > 1 and "repair" in group and self.chance(0.5):
                units[-1] |= {"name": "odd one", **self.repair()}
            group["units"] = units
        else:
            group |= {"n": n, **lives[0]}
        if self.chance(0.5):
            group["spares"] = {
                "count": self.count(1, 1 if self.certain else 2),  # a pick of two is by chance
                "life": self.time(8) if self.chance(0.5) else None,
                "switch": self.probability(0.5) if self.chance(0.5) else None,
                "engage": self.pick("at_once", "last_resort"),
            }
        if self.chance(0.25):
            group["coverage"] = self.probability(0.7)
        return group

    def shock(self, names):
        shock = {"interval": self.time(10), "only_intact": bool(self.chance(0.3))}
        if self.chance(0.6):
            groups = self.pick(names, names[:1], names[-1:])
            return {**shock, "groups": groups, "probability": self.probability(0.2)}
        return {**shock, "restore": self.pick(None, self.time(1), self.time(1), "never")}

    def structure(self, names):
        if len(names) < 3:
            return self.pick(None, {"series": names}, {"parallel": names})
        a, b, c = names
        return self.pick(
            {"k": 2, "of": names},
            {"series": [a, {"parallel": [b, c]}]},
            {"parallel": [{"series": [a, b]}, {"series": [a, c]}]},
        )

    def costs(self, *measures):
        names = ("revenue", "availability", "unavailability", "failure_frequency", *measures)
        costs = {name: self.number(-1, 5) for name in names if self.chance(0.6)}
        if self.chance(0.6):
            self.parameters["rent"] = self.number(-1, 5)
            costs["fixed"] = "rent / 2"
        return costs

    def system(self, scale):
        names = ["a", "b", "c"][: self.pick(1, 1, 2, 2, 3)]
        groups = {name: self.group(most=scale * (4, 2, 1)[len(names) - 1]) for name in names}
        shocks = {f"s{i}": self.shock(names) for i in range(self.pick(0, 0, 1, 1, 2))}
        system = {
            "structure": self.structure(names),
            "on_failure": self.pick("suspend", "continue", "halt"),
        }
        halts = (
            system["on_failure"] == "halt"
            or any("coverage" in group for group in groups.values())
            or any("groups" not in shock and not shock["restore"] for shock in shocks.values())
        )
        if halts and self.chance(0.8):
            system["restore"] = self.downtime()
        costs = self.costs("failed_units", "margin", "busy", "vacation")
        tables = {"groups": groups, "crews": self.crews, "shocks": shocks}
        return {**tables, "system": system, "costs": costs}

    def clock(self):
        time = self.time(2, 0.5)
        return time if isinstance(time, dict) and set(time) == {"rate"} else {"time": time}

    def diagram(self):
        size = self.count(2, 5)
        pairs = [(self.count(0, i - 1), i) for i in range(1, size)]
        pairs += [(i, self.count(0, i)) for i in range(size) if self.chance(0.9)]
        pairs += [(self.count(0, size - 1), self.count(0, size - 1)) for _ in range(size // 2)]
        arrows = [{"from": f"S{i}", "to": f"S{j}", **self.clock()} for i, j in pairs]
        down = [f"S{i}" for i in range(1, size) if i == size - 1 or self.chance(0.3)]
        diagram = {"initial": "S0", "down": down, "transitions": arrows}
        return {"diagram": diagram, "costs": self.costs()}
