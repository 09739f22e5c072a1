"""The Model: a whole description of a system, validated once."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import tomli_w
from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from .changes import Document, change
from .diagram import resolve_diagram
from .errors import InputError
from .expressions import match_name
from .fields import (
    ABSENT,
    FrozenDict,
    Label,
    Mistake,
    Named,
    Number,
    Part,
    explained,
    plain,
    to_number,
    word,
)
from .parameters import Parameters
from .parts import Costs, Crew, Diagram, Group, Shock, System
from .plan import Plan
from .resolve import SystemResolver

FORMAT = 1
MOST_NESTING = 64


def _format(value: object) -> int:
    if to_number(value) != FORMAT:
        raise ValueError(f"this kofn reads format {FORMAT}. A later format needs a later kofn.")
    return FORMAT


def _check_nesting(data: object) -> None:
    level = [data]
    for _ in range(MOST_NESTING):
        nested = (each.values() if isinstance(each, Mapping) else each for each in level)
        inner = (item for each in nested for item in each)  # type: ignore[attr-defined]
        # By identity, so that a table that holds itself twice cannot double each level.
        level = list({id(x): x for x in inner if isinstance(x, Mapping | list | tuple)}.values())
    if level:
        raise Mistake((), ABSENT, f"tables and lists nest past the limit of {MOST_NESTING} deep.")


class Model(Part):
    """A system, with the keys of a model file. Each table may be a dict or an object.

    Arithmetic over `parameters` is read in dicts; objects take numbers.
    """

    format: Annotated[int, BeforeValidator(_format)] = FORMAT
    name: Label = ""
    time_unit: Label = ""
    parameters: Named[Number] = Field(default_factory=FrozenDict)
    groups: Named[Group] = Field(default_factory=FrozenDict)
    crews: Named[Crew] = Field(default_factory=FrozenDict)
    shocks: Named[Shock] = Field(default_factory=FrozenDict)
    system: System | None = None
    costs: Costs | None = None
    diagram: Diagram | None = None

    _document: Document = PrivateAttr()
    _plan: Plan = PrivateAttr()
    _source: str = PrivateAttr("")
    _text: str = PrivateAttr("")

    @model_validator(mode="wrap")
    @classmethod
    def _resolve(cls, data: Any, validate: Any, info: Any) -> Self:
        if not isinstance(data, Mapping):
            return validate(data)
        _check_nesting(data)
        key = next((key for key in data if word(key) == "parameters"), "parameters")
        parameters = Parameters({} if data.get(key) is None else data[key])
        with parameters.in_force():
            model = validate({**data, key: parameters.numbers})
        model._document = plain(data)
        model._plan = model._make_plan()
        unused = [name for name in parameters if name not in parameters.used]
        for name in unused:
            if name in (info.context or {}).get("must_use", unused):
                problem = "nothing uses this parameter. Use it in quotes, or remove it."
                raise Mistake(("parameters", name), parameters.written[name], problem)
        if unused:  # a change replaced their only use, which is no mistake of the user's
            kept = {name: value for name, value in parameters.written.items() if name not in unused}
            return cls.model_validate({**data, key: kept}, context=info.context)
        return model

    def _make_plan(self) -> Plan:
        if self.diagram is not None:
            for name in ("groups", "crews", "shocks", "system"):
                if getattr(self, name):
                    raise Mistake(name, ABSENT, "a [diagram] replaces this. Keep one of the two.")
            return resolve_diagram(self.diagram, self.costs)
        if not self.groups:
            raise Mistake(
                (), ABSENT, "there is no system here. Add a [groups.NAME] or a [diagram]."
            )
        resolver = SystemResolver(self.groups, self.crews, self.shocks, self.system or System())
        return resolver.resolve(self.costs)

    def __eq__(self, other: object) -> bool:
        """Models are equal if their tables are, wherever they came from."""
        if not isinstance(other, Model):
            return NotImplemented
        return self._tables() == other._tables()

    def _tables(self) -> Document:
        return {key: value for key, value in self._document.items() if word(key) != "format"}

    @property
    def plan(self) -> Plan:
        """The model as the engines read it."""
        return self._plan

    @property
    def source(self) -> str:
        """The file that the model came from, or "" if none."""
        return self._source

    def to_dict(self) -> Document:
        """The model's tables as they were written, arithmetic included."""
        return plain(self._document)

    def to_toml(self) -> str:
        """The text of a model file that describes this model."""
        try:
            return self._text or tomli_w.dumps({"format": FORMAT, **self._tables()})
        except TypeError:
            raise InputError("A model with a scipy distribution has no file form.") from None

    def replace(self, changes: Mapping[str, object] | None = None, /, **more: object) -> "Model":
        """A copy with parameters or dotted keys set: `replace({"groups.pumps.k": 3}, w=0.5)`.

        A value of None removes the key.
        """
        if not (changes := {**(changes or {}), **more}):
            return self
        document = self.to_dict()
        for key, value in changes.items():
            try:
                change(document, str(key), value)
            except InputError as error:
                raise InputError(f"{self._source or 'Model'}: {error}") from None
        must_use = [match_name(str(key), self.parameters) for key in changes]
        return from_document(document, self._source, context={"must_use": must_use})

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Any:
        """As `replace`. Pydantic's own would skip validation and keep the old plan."""
        return self.replace(update)


def from_document(
    document: Document, source: str, text: str = "", context: dict[str, Any] | None = None
) -> Model:
    with explained(f"{source or 'Model'}: "):
        model = Model.model_validate(document, context=context)
    model._source, model._text = source, text
    return model
