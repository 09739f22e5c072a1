"""A model in plain words. docs/semantics.md has the rules that these sentences shorten."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict

from ..model import Model, laws
from ..model.plan import Crew, DiagramPlan, Gate, Group, Kind, Load, Repair, Shock, SystemPlan

Passage = tuple[str, list[str]]  # a heading and its sentences

_WHILE_DOWN = {
    "suspend": "While it is down, units do not wear and no shock comes, but repairs go on.",
    "continue": "While it is down, the other units go on wearing, and repairs go on.",
    "halt": "When it goes down, it halts.",
}
_PRICED = {
    "fixed": "{} per {} at all times",
    "availability": "{} per {} while up",
    "unavailability": "{} per {} while down",
    "failure_frequency": "{} for each outage",
    "failed_units": "{} per {} for each failed unit",
    "margin": "{} per {} for each healthy unit beyond those needed",
    "busy": "{} per {} while any repair or restore is under way",
    "vacation": "{} per {} while any crew is away",
}


def describe(model: Model) -> list[Passage]:
    plan, wording = model.plan, _Wording(model)
    passages = wording.diagram(plan) if isinstance(plan, DiagramPlan) else wording.system(plan)
    passages += [("Costs", wording.costs())]
    values = [f"{name} = {_figure(value)}" for name, value in model.parameters.items()]
    passages += [("Parameters", [f"{listed(values)}."] if values else [])]
    return [(heading, sentences) for heading, sentences in passages if sentences]


def listed(items: Iterable[str], last: str = "and") -> str:
    *first, final = items
    return f"{', '.join(first)} {last} {final}" if first else final


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 and value % 1 == 0 else f"{value:.6g}"


def _percent(chance: float) -> str:
    return f"{100 * chance:.12g}%"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _speeds(speeds: Sequence[float]) -> str:
    first, *rest = map(_figure, speeds)
    if not rest:
        return f"{first} times the normal speed"
    others = [f"{speed} with {held}" for held, speed in enumerate(rest, 2)]
    return listed([f"{first} times the normal speed while it holds 1 unit", *others]) + " or more"


def _load(load: Load, group: Group) -> str:
    power = _figure(load.parameter)
    shared = "weight" if any(kind.weight != 1 for kind in group.kinds) else "number"
    table = [f"{_figure(f)} with {i} running" for i, f in enumerate(load.factors) if i and f != 1]
    factor = {
        "power": f"({shared} of all units / {shared} of those running) to the power {power}",
        "dependence": f"1 / (w·i + 1 − w) with i running, where w = {power}",
        "table": listed([*table[::-1], "1 otherwise"]),
    }[load.rule]
    effect = "hazard of failing" if load.on_hazard else "pace of ageing"
    return f"Running units share the load: each one's {effect} is multiplied by {factor}."


def _holds(gate: Gate | int, groups: Sequence[Group], nested: bool = False) -> str:
    if isinstance(gate, int):
        return f"“{groups[gate].name}” works"
    if len(gate.inputs) == 1:
        return _holds(gate.inputs[0], groups, nested)
    parts = [_holds(each, groups, nested=True) for each in gate.inputs]
    if gate.k in (1, len(parts)):
        text = listed(parts, "or" if gate.k == 1 else "and")
    else:
        text = f"at least {gate.k} of these hold: {', '.join(parts)}"
    return f"({text})" if nested else text


class _Wording:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.unit = f"\N{NO-BREAK SPACE}{model.time_unit or 'time units'}"

    def time(self, law: laws.Law) -> str:
        """Such as "30 h on average (Erlang with 2 stages)"."""
        unit = self.unit if law.mean != 1 or self.model.time_unit else self.unit.removesuffix("s")
        mean, family = f"{_figure(law.mean)}{unit}", type(law).__name__
        match law:
            case laws.Discrete(values) if len(set(values)) == 1:
                return f"exactly {mean}"
            case laws.Discrete(values):
                family = f"any of {len(values):,} values, from {min(values):g} to {max(values):g}"
            case laws.Exponential():
                family = "exponential"
            case laws.Erlang(shape):
                family = f"Erlang with {_counted(int(shape), 'stage')}"
            case laws.Weibull(shape) | laws.Gamma(shape):
                family = f"{family} with shape {_figure(shape)}"
            case laws.PhaseType(alpha):
                family = f"phase-type with {_counted(len(alpha), 'phase')}"
            case laws.Lognormal():
                family = f"lognormal with a standard deviation of {_figure(law.variance**0.5)}"
            case laws.Uniform(low, high):
                family = f"uniform from {_figure(low)} to {_figure(high)}"
            case laws.Triangular(low, mode, high):
                family = f"triangular from {low:g} to {high:g}, most likely {mode:g}"
            case laws.GumbelHougaard(theta, phi):
                family = f"Gumbel-Hougaard with θ = {_figure(theta)} and φ = {_figure(phi)}"
            case laws.Scipy():
                family = repr(law)
        return f"{mean} on average ({family})"

    def diagram(self, plan: DiagramPlan) -> list[Passage]:
        down = [
            f"“{name}”" for name, is_down in zip(plan.states, plan.down, strict=True) if is_down
        ]
        whole = [
            f"It has {_counted(len(plan.states), 'state')}, and starts in “{plan.states[0]}”.",
            f"It is down in {listed(down)}." if down else "It is never down.",
            "It leaves each state by the way whose time ends first.",
        ]
        ways: dict[str, list[str]] = {f"From “{name}”": [] for name in plan.states}
        for arc in plan.arcs:
            way = f"To “{plan.states[arc.target]}” after {self.time(arc.law)}."
            ways[f"From “{plan.states[arc.source]}”"].append(way)
        return [("The whole", whole), *ways.items()]

    def system(self, plan: SystemPlan) -> list[Passage]:
        whole = [f"The system is up while {_holds(plan.structure, plan.groups)}."]
        whole.append(_WHILE_DOWN[plan.on_failure])
        if plan.on_failure == "halt" or any(group.coverage < 1 for group in plan.groups):
            whole.append(f"Once halted, {self.restart(plan.restore)}.")
        return [
            ("The whole", whole),
            *((f"Group “{each.name}”", list(self.group(each, plan))) for each in plan.groups),
            *((f"Crew “{each.name}”", list(self.crew(each))) for each in plan.crews),
            *((f"Shock “{each.name}”", list(self.shock(each, plan))) for each in plan.shocks),
        ]

    def restart(self, restore: laws.Law | None) -> str:
        return f"it starts again as new after {self.time(restore)}" if restore else "it stays down"

    def group(self, group: Group, plan: SystemPlan) -> Iterator[str]:
        spares = group.spares
        besides = f" and {_counted(spares.count, 'spare')}" * bool(spares.count)
        healthy = f"at least {group.k:,} {'is' if group.k == 1 else 'are'} healthy"
        yield f"It has {_counted(group.n, 'unit')}{besides}, and works while {healthy}."
        for kind in group.kinds:
            yield from self.kind(kind, group, plan)
        if group.load:
            yield _load(group.load, group)
        if spares.count:
            when = f"only to keep {group.k:,} running" if spares.last_resort else "at each failure"
            starts = f", and starts {_percent(spares.switch)} of the time" * (spares.switch < 1)
            yield f"A spare is called {when}{starts}."
            if spares.switch < 1:
                yield "One that does not start counts as failed."
            wait = f"lasts {self.time(spares.life)}" if spares.life else "does not wear"
            late = spares.last_resort and spares.life is not None
            yield f"A waiting spare {wait}" + (
                f", counted while more than {group.n - group.k} units are failed." if late else "."
            )
            if (spares.life or spares.switch < 1) and spares.repair != group.kinds[0].repair:
                yield f"A spare that fails before it runs {self.repair(spares.repair, plan)}."
        if group.coverage < 1:
            yield f"{_percent(group.coverage)} of failures are contained. The rest halt the system."

    def kind(self, kind: Kind, group: Group, plan: SystemPlan) -> Iterator[str]:
        names = listed(f"“{name}”" for name in kind.names) if kind.names else ""
        unit = "A running unit" if not names else f"Each of {names}" if kind.count > 1 else names
        lives = []
        for mode in kind.modes:
            name = plan.causes[mode.cause].removeprefix(group.name).removeprefix(".")
            lives.append(f"by “{name}” " * bool(name) + f"after {self.time(mode.law)}")
        first = ", whichever comes first" * (len(lives) > 1)
        yield f"{unit} fails {listed(lives, 'or')}{first}." if lives else f"{unit} never wears out."
        if kind.weight != 1:
            yield f"Its weight in the load is {_figure(kind.weight)}."
        yield f"Once failed, it {self.repair(kind.repair, plan)}."

    def repair(self, repair: Repair | None, plan: SystemPlan) -> str:
        if repair is None:
            return "is not repaired"
        if repair.crew is None:
            return f"goes into repair at once, for {self.time(repair.law)}"
        repairs = [r for g in plan.groups for r in (*(k.repair for k in g.kinds), g.spares.repair)]
        ranks = sorted({each.priority for each in repairs if each and each.crew == repair.crew})
        rank = f", with priority {ranks.index(repair.priority) + 1} of {len(ranks)}"
        crew = f"“{plan.crews[repair.crew].name}”{rank * (len(ranks) > 1)}"
        return f"needs work of {self.time(repair.law)} from crew {crew}"

    def crew(self, crew: Crew) -> Iterator[str]:
        size = "any number of units" if crew.size is None else _counted(crew.size, "unit")
        ranked = self.model.crews[crew.name].order == "priority"
        order = "by priority, lowest number first" if ranked else "in the order of failure"
        yield f"It repairs {size} at a time{f', {order}' * (crew.size is not None)}."
        if crew.speeds != (1,):
            yield f"It works at {_speeds(crew.speeds)}."
        if crew.threshold > 1:
            yield (
                f"It starts once {crew.threshold:,} units wait for it, or any while the system is "
                "down, and then clears them all."
            )
        if away := crew.vacation:
            when = f"After idling for {self.time(away.delay)}" if away.delay else "When it is idle"
            length = f"for {self.time(away.duration)}" if away.duration else "for good"
            yield f"{when}, it goes away {length}."
            if any(away.speeds):
                yield f"Meanwhile repairs go on at {_speeds(away.speeds)}."
            then = "leaves again" if away.repeat else "stays until it has next worked"
            yield f"If it returns and is not needed, it {then}."

    def shock(self, shock: Shock, plan: SystemPlan) -> Iterator[str]:
        yield (
            f"It comes every {self.time(shock.interval)}." if shock.interval else "It never comes."
        )
        if shock.only_intact:
            yield "It does harm only while no unit is failed."
        if shock.groups:
            chance = _percent(shock.probability)
            groups = listed(f"“{plan.groups[index].name}”" for index in shock.groups)
            yield f"Each running unit of {groups} then fails with a chance of {chance}."
        else:
            yield f"It halts the system, and {self.restart(shock.restore)}."

    def costs(self) -> list[str]:
        prices, unit = asdict(self.model.plan.prices), self.model.time_unit or "time unit"
        revenue = (self.model.costs and self.model.costs.revenue) or 0
        prices["availability"] += revenue  # the plan holds it as a negative price
        costs = [
            _PRICED[key].format(_figure(price), unit) for key, price in prices.items() if price
        ]
        paid = [f"It costs {listed(costs)}."] if costs else []
        return paid + [f"It earns {_figure(revenue)} per {unit} while up."] * bool(revenue)
