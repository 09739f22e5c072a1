"""What repeats a result: its command line, and the versions that it ran on."""

import math
import platform
import shlex
from contextlib import suppress
from importlib.metadata import version
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from .. import __version__
from ..analytic import MAX_STATES
from ..commands.arguments import parse_values
from ..experiments.defaults import choose_rows
from ..model.errors import InputError
from ..model.measures import split_measure

if TYPE_CHECKING:
    from ..result import Result

MODEL_FILE = "model.toml"


def command(result: "Result") -> str:
    """The command line that gives the result's table again, from the model's text."""
    verb = "run" if result.verdict else "solve" if result.runs is None else "simulate"
    times, measures = _request(result)
    given = {**result._asked, **result.options}
    given |= {"times": _spelt(times) if times else "", "measures": ",".join(measures or ())}
    usual = {"engine": "fast", "method": "auto", "max_states": MAX_STATES}
    words = ["kofn", verb, MODEL_FILE]
    for name in ("times", "measures", "seed", "runs", "precision", *usual):
        if given.get(name, "") not in ("", usual.get(name)):
            words += [f"--{name.replace('_', '-')}", str(given[name])]
    return shlex.join(words + ["--rare"] * bool(given.get("rare")))


def _request(result: "Result") -> tuple[list[float] | None, list[str] | None]:
    """The shortest times and measures that give the table's rows. None stands for the default."""
    table = result.table
    values = table.filter(["exact", "estimate"]).bfill(axis=1).iloc[:, 0]
    states = table["measure"].str.startswith("state[")
    every_state = np.allclose(values[states].groupby(table["time"]).sum(), 1, rtol=0, atol=1e-9)
    spelt = table["measure"].mask(states & every_state, "state")
    rows = zip(spelt, (None if math.isnan(time) else time for time in table["time"]), strict=True)
    wanted, names = list(dict.fromkeys(rows)), list(dict.fromkeys(spelt))
    bare = list(dict.fromkeys(split_measure(name)[0] for name in names))
    moments = table["time"].dropna().unique().tolist() or None
    spare = []
    for times, measures in product([None, moments], [None, bare, names]):
        with suppress(InputError):
            rare = bool(result.options.get("rare"))
            found = [
                (r.name, r.time) for r in choose_rows(result.model.plan, times, measures, rare)
            ]
            if found == wanted:
                return times, measures
            # A default row that has no value is left out of the table.
            spare += [(times, measures)] * (set(found) >= set(wanted))
    return spare[0] if spare else (moments, names)


def _spelt(times: list[float]) -> str:
    texts = [str(time).removesuffix(".0") for time in times]
    count = len(times) - (times[-1] == math.inf)
    if count > 5:
        short = ",".join([f"{texts[0]}:{texts[count - 1]}:{count}", *texts[count:]])
        with suppress(InputError):
            if parse_values("--times", short) == times:
                return short
    return ",".join(texts)


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "simpy")}
    machine = f"{platform.python_version()} on {platform.system()} {platform.machine()}"
    return {"kofn": __version__, "Python": machine, **libraries}
