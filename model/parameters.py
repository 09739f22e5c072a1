"""The [parameters] table: numbers that the rest of a model refers to by name."""

import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from .fields import ABSENT, PARAMETERS, Mistake, to_number

MOST_PARAMETERS = 10_000


class Parameters(Mapping[str, float]):
    """The parameters' values, which remembers those that were asked for."""

    def __init__(self, table: object) -> None:
        if not isinstance(table, Mapping):
            raise Mistake("parameters", table, "this must be a table of names and numbers.")
        if len(table) > MOST_PARAMETERS:
            raise Mistake("parameters", ABSENT, f"this is past the limit of {MOST_PARAMETERS:,}.")
        self.written: dict[str, object] = {}
        for key, value in table.items():
            name = unicodedata.normalize("NFKC", str(key).strip())  # as the parser reads names
            if not name.isidentifier() or name in self.written:
                problem = "each parameter needs a name of its own, of letters, digits and _."
                raise Mistake(("parameters", str(key)), value, problem)
            self.written[name] = value
        self.used: set[str] = set()
        self.numbers: dict[str, float] = {}
        self._pending: list[str] = []
        with self.in_force():
            for name in self.written:
                self._evaluate(name)

    @contextmanager
    def in_force(self) -> Iterator[None]:
        token = PARAMETERS.set(self)
        try:
            yield
        finally:
            PARAMETERS.reset(token)

    def _evaluate(self, name: str) -> float:
        if name not in self.numbers:
            key, written = ("parameters", name), self.written[name]
            if name in self._pending:
                loop = " -> ".join([*self._pending[self._pending.index(name) :], name])
                raise Mistake(key, written, f"this is defined by itself: {loop}.")
            self._pending.append(name)
            try:
                self.numbers[name] = to_number(written)
            except Mistake:
                raise
            except ValueError as error:
                raise Mistake(key, written, str(error)) from None
            except RecursionError:
                problem = "too many parameters wait on one another. Define each before its use."
                raise Mistake(key, written, problem) from None
            self._pending.pop()
        return self.numbers[name]

    def __getitem__(self, name: str) -> float:
        self.used.add(name)
        return self._evaluate(name)

    def __contains__(self, name: object) -> bool:
        return name in self.written

    def __iter__(self) -> Iterator[str]:
        return iter(self.written)

    def __len__(self) -> int:
        return len(self.written)
