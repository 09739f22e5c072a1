"""The arguments that several commands share, and how their text is read."""

import re
import sys
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from . import Commands

if TYPE_CHECKING:
    from ..model import Model


def add_command(
    commands: Commands, name: str, summary: str, execute: Callable[[Namespace], int]
) -> ArgumentParser:
    description = f"{summary[0].upper()}{summary[1:]}."
    # Abbreviations would stop working whenever a flag is added.
    parser = commands.add_parser(name, help=summary, description=description, allow_abbrev=False)
    parser.set_defaults(execute=execute, parser=parser)
    return parser


def add_model(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file, or a bundled model's name")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set a parameter or a dotted key, such as groups.pumps.k=3; repeatable",
    )


def add_rows(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--times",
        action="append",
        metavar="T,...",
        help="such as 1,2.5,inf, or START:STOP:COUNT (default: three that suit the model)",
    )
    parser.add_argument(
        "--measures",
        action="append",
        metavar="NAME,...",
        help="such as availability,reliability,mttf (default: those that suit the model)",
    )


def add_solving(parser: ArgumentParser, *more_methods: str) -> None:
    group = parser.add_argument_group("exact values")
    group.add_argument(
        "--method",
        type=str.lower,
        choices=("auto", "markov", "regenerative", "independent", *more_methods),
        help="force a method (default: auto)",
    )
    group.add_argument("--max-states", type=count, metavar="N", help="the largest chain to build")


def add_simulating(parser: ArgumentParser, checkpoint: bool = False) -> None:
    group = parser.add_argument_group("simulation")
    group.add_argument("--runs", type=count, metavar="N", help="how many runs")
    group.add_argument(
        "--precision",
        type=fraction,
        metavar="REL",
        help="run until each 95%% half-width is at most this fraction of its estimate",
    )
    group.add_argument("--seed", type=int, metavar="S", help="repeat an earlier simulation")
    group.add_argument(
        "--engine",
        type=str.lower,
        choices=("fast", "simpy"),
        help="the compiled kernel (default), or the SimPy model",
    )
    group.add_argument("--workers", type=count, metavar="W", help="cores to use (default: all)")
    group.add_argument(
        "--rare", action="store_true", default=None, help="for systems that almost never fail"
    )
    group.add_argument(
        "--scheduler", dest="client", metavar="ADDRESS", help="run on this Dask cluster"
    )
    if checkpoint:
        group.add_argument("--checkpoint", metavar="FILE", help="save progress here, and resume it")


def add_format(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=("table", "csv", "json"),
        default="table",
        help="csv and json keep every digit (default: table)",
    )


def add_plot(parser: ArgumentParser, default: str = "") -> None:
    parser.add_argument(
        "--plot", metavar="FILE", help=f"save a picture as .png, .svg or .pdf{default}"
    )


def check_plot(arguments: Namespace) -> None:
    from ..plots import check_path

    if arguments.plot is not None:
        check_path(arguments.plot)


def save_plot(thing: Any, arguments: Namespace) -> None:
    from ..plots import plot

    if arguments.plot is not None:
        with warnings.catch_warnings(record=True) as caught:  # as notes, without Python's trimmings
            plot(thing, arguments.plot)
        for warning in caught:
            print(warning.message, file=sys.stderr)


def count(text: str) -> int:
    """A whole number, also as 1e6."""
    if not (number := float(text)).is_integer():
        raise ValueError(text)
    return int(number)


def fraction(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def model_of(arguments: Namespace) -> "Model":
    from ..experiments.examples import load

    settings = (split_setting("--set", text) for text in arguments.set)
    return load(arguments.model).replace({name: parse_value(text) for name, text in settings})


def keywords_of(arguments: Namespace) -> dict[str, Any]:
    """The shared flags that were given, as the keyword arguments of the Python functions."""
    names = ("method", "max_states", "runs", "precision", "seed", "engine", "workers", "rare")
    given = {name: getattr(arguments, name, None) for name in (*names, "client", "checkpoint")}
    if getattr(arguments, "times", None):
        given["times"] = parse_values("--times", ",".join(arguments.times))
    if getattr(arguments, "measures", None):
        given["measures"] = ",".join(arguments.measures)
    return {name: value for name, value in given.items() if value is not None}


def split_setting(flag: str, text: str) -> tuple[str, str]:
    from ..model.errors import InputError

    name, _, value = text.partition("=")
    if not name.strip() or not value.strip():
        raise InputError(f"{flag} {text!r}: write this as NAME=VALUE.")
    return name.strip(), value.strip()


def parse_value(text: str) -> Any:
    """A value as a model file would hold it. Text needs no quotes, and `none` removes a key."""
    from ..model.errors import InputError
    from ..model.reading import parse_toml

    try:
        return parse_toml(f"value = {' '.join(text.split())}", text)["value"]
    except InputError:
        if text.startswith(("{", "[")):
            raise
    try:
        return float(text)  # TOML takes neither .5 nor 5.
    except ValueError:
        return None if text.lower() == "none" else text


def parse_values(flag: str, text: str) -> list[Any]:
    """A list such as 1,2,5, in which START:STOP:COUNT stands for evenly spaced numbers."""
    from ..model.lists import split_list

    values: list[Any] = []
    for item in split_list(text):
        is_range = re.fullmatch(r"[^:{}\"']+(:[^:{}\"']*)+", item)
        values += _spaced(flag, item) if is_range else [parse_value(item)]
    return values


def _spaced(flag: str, item: str) -> list[float]:
    import numpy as np

    from ..model.errors import InputError
    from ..model.measures import MOST_TIMES

    try:
        start, stop, *rest = map(float, item.split(":"))
        (points,) = rest or [stop - start + 1 if start.is_integer() else 0.0]
        if not (np.isfinite(stop - start) and points.is_integer() and 2 <= points <= MOST_TIMES):
            raise ValueError
    except ValueError:
        raise InputError(
            f"{flag} {item!r}: a range is START:STOP:COUNT, or FIRST:LAST for whole numbers, "
            f"and holds from 2 to {MOST_TIMES:,} values."
        ) from None
    if not rest:
        return list(range(int(start), int(stop) + 1))
    # Rounded, so that 0.1:0.9:9 holds 0.3 rather than 0.30000000000000004.
    return [float(f"{value:.15g}") for value in np.linspace(start, stop, int(points))]
