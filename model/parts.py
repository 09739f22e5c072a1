"""The tables of a model file. Each checks what it can see by itself; resolve.py checks the rest."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, WrapValidator, model_validator

from .fields import (
    ABSENT,
    ARITHMETIC,
    MOST_UNITS,
    Chance,
    Count,
    Flag,
    FrozenDict,
    Listed,
    Mistake,
    Name,
    Named,
    NotNegative,
    Number,
    Part,
    Positive,
    choice,
    one_or_more,
    to_name,
    whole,
    word,
)
from .times import Time

_SPEEDS = BeforeValidator(one_or_more, json_schema_input_type=Number | list[Number])
_NAMES = BeforeValidator(one_or_more, json_schema_input_type=str | list[str])


class Unit(Part):
    """One of a group's unlike units. The group's keys are its defaults."""

    name: Name | None = None
    life: Time | None = None
    modes: Named[Time] | None = None
    repair: Time | None = None
    crew: Name | None = None
    priority: Number | None = None
    weight: Positive | None = None

    @model_validator(mode="after")
    def _one_life(self) -> Self:
        _check_life(self)
        return self


def _check_life(part: "Unit | Group") -> None:
    if part.given("life", "modes"):
        part.need_one("life", "modes")
    if part.modes is not None and not part.modes:
        part.refuse("modes", "this is empty. Name at least one failure mode.")


def _by_number_running(value: object) -> object:
    if isinstance(value, list | tuple):
        return dict(enumerate(value, start=1))
    if not isinstance(value, Mapping):
        raise ValueError("this must be a table by number running, such as { 2 = 1, 1 = 3.5 }.")
    factors = {}
    for key, factor in value.items():
        text = str(key).strip()
        if not text.isdecimal() or len(text) > 9 or int(text) in factors:
            raise Mistake(str(key), factor, "each key must be another number of running units.")
        factors[int(text)] = factor
    return factors


_Factors = Annotated[
    dict[int, NotNegative],
    BeforeValidator(_by_number_running, json_schema_input_type=dict[str, Number] | list[Number]),
    AfterValidator(FrozenDict),
]
_LOAD_KEYS = {"power": "exponent", "dependence": "w", "table": "factors"}


class Load(Part):
    """How the running units of a group take over the work of the failed ones."""

    rule: Annotated[Literal["power", "dependence", "table"], BeforeValidator(choice(*_LOAD_KEYS))]
    exponent: Number | None = None
    w: Number | None = None
    factors: _Factors | None = None
    acts_on: Annotated[Literal["age", "hazard"], BeforeValidator(choice("age", "hazard"))] = "age"

    @model_validator(mode="after")
    def _keys_of_its_rule(self) -> Self:
        own = _LOAD_KEYS[self.rule]
        for key in self.given(*_LOAD_KEYS.values()):
            if key != own:
                self.refuse(key, f"the {self.rule} rule would ignore this. It takes {own}.")
        if not self.given(own):
            raise Mistake(own, ABSENT, f"this key is missing. The {self.rule} rule needs it.")
        return self


class Spares(Part):
    """Units that wait for a place. With no `life` they are cold."""

    count: Annotated[int, BeforeValidator(whole(0)), ARITHMETIC]
    life: Time | None = None
    switch: Chance | None = None
    engage: Annotated[
        Literal["at_once", "last_resort"], BeforeValidator(choice("at_once", "last_resort"))
    ] = "at_once"


class Group(Part):
    """Units of which at least k must be healthy."""

    k: Count
    n: Count | None = None
    units: Listed[Unit] | None = None
    life: Time | None = None
    modes: Named[Time] | None = None
    repair: Time | None = None
    crew: Name | None = None
    priority: Number | None = None
    weight: Positive | None = None
    load: Load | None = None
    spares: Spares | None = None
    coverage: Chance | None = None

    @property
    def places(self) -> int:
        return self.n or len(self.units or ())

    @model_validator(mode="after")
    def _enough_units(self) -> Self:
        self.need_one("n", "units")
        _check_life(self)
        if self.k > self.places:
            problem = f"this is above the group's {self.places} units. Lower k, or add units."
            self.refuse("k", problem)
        return self


class Vacation(Part):
    """When a crew leaves, for how long, and how fast repairs go on meanwhile."""

    duration: Time
    delay: Time | None = None
    repeat: Flag = True
    speed: Annotated[Listed[NotNegative], _SPEEDS] = (0.0,)


def _size(value: object) -> int | str:
    if word(value) in ("unlimited", "inf"):
        return "unlimited"
    try:
        return whole(1, MOST_UNITS)(value)
    except ValueError as error:
        raise ValueError(f'{error} For no limit, write "unlimited".') from None


class Crew(Part):
    """Those who repair the units that name them."""

    size: Annotated[int | Literal["unlimited"], BeforeValidator(_size), ARITHMETIC] = 1
    order: Annotated[Literal["fifo", "priority"], BeforeValidator(choice("fifo", "priority"))] = (
        "fifo"
    )
    speed: Annotated[Listed[Positive], _SPEEDS] = (1.0,)
    threshold: Count = 1
    vacation: Vacation | None = None


class Shock(Part):
    """A common cause: it halts the system, or with `groups` fails some of their units."""

    interval: Time
    groups: Annotated[Listed[Name], _NAMES] | None = None
    probability: Chance | None = None
    restore: Time | None = None
    only_intact: Flag = False

    @model_validator(mode="after")
    def _lethal_or_partial(self) -> Self:
        if len(given := self.given("groups", "probability")) == 1:
            self.refuse(given[0], "a partial shock needs both groups and probability.")
        if self.groups and self.restore:
            self.refuse("restore", "a partial shock would ignore this. Put it under [system].")
        return self


def _to_block(value: object, _handler: object) -> "str | Structure":
    if isinstance(value, Mapping | Structure):
        return Structure.model_validate(value)
    if isinstance(value, list | tuple):
        raise ValueError("say how these combine: { series = [...] } or { parallel = [...] }.")
    return to_name(value)


class Structure(Part):
    """Groups, or further structures, in series, in parallel, or k of them."""

    series: "Listed[Block] | None" = None
    parallel: "Listed[Block] | None" = None
    k: Count | None = None
    of: "Listed[Block] | None" = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        self.need_one("series", "parallel", "of")
        if len(given := self.given("k", "of")) == 1:
            self.refuse(given[0], "k and of go together, as in { k = 2, of = [...] }.")
        if self.k and self.of and self.k > len(self.of):
            self.refuse("k", f"this is above the {len(self.of)} entries of its list. Lower it.")
        return self


Block = Annotated[str | Structure, WrapValidator(_to_block)]


class System(Part):
    """How the groups combine, and what happens when that does not hold."""

    structure: Block | None = None
    on_failure: Annotated[
        Literal["suspend", "continue", "halt"],
        BeforeValidator(choice("suspend", "continue", "halt")),
    ] = "suspend"
    restore: Time | None = None


class Costs(Part):
    """Prices per unit of time of each measure. That of `failure_frequency` is for one outage."""

    fixed: Number | None = None
    revenue: Number | None = None
    availability: Number | None = None
    unavailability: Number | None = None
    failure_frequency: Number | None = None
    failed_units: Number | None = None
    margin: Number | None = None
    busy: Number | None = None
    vacation: Number | None = None


class Transition(Part):
    """An arrow of a diagram. In Python its `from` is `source`."""

    source: Name = Field(alias="from")
    to: Name
    rate: NotNegative | None = None
    time: Time | None = None

    def model_post_init(self, context: Any) -> None:
        self.need_one("rate", "time")


class Diagram(Part):
    """A state diagram, in place of groups, crews, shocks and system."""

    initial: Name
    down: Annotated[Listed[Name], _NAMES]
    transitions: Listed[Transition]
