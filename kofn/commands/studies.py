"""kofn sweep, kofn sensitivity, kofn optimize and kofn distributions."""

import re
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from . import DISAGREED, DONE, INTERRUPTED, Commands
from . import arguments as shared

if TYPE_CHECKING:
    import pandas as pd

_VARY_HELP = (
    "a parameter or dotted key, and its values: 1,2,3 or START:STOP:COUNT or {}; repeatable"
)


def add_to(commands: Commands) -> None:
    parser = _add(commands, "sweep", "the measures over a grid of values", _sweep_keywords)
    _add_vary(parser, _VARY_HELP.format("FIRST:LAST for whole numbers"))

    summary = "rank the rates, means and parameters by their effect"
    parser = _add(commands, "sensitivity", summary, _sensitivity_keywords)
    parser.add_argument("--inputs", metavar="NAME,...", help="only these parameters or dotted keys")

    parser = _add(commands, "optimize", "find the best design", _optimize_keywords)
    _add_vary(parser, _VARY_HELP.format("LOW:HIGH for any value between"))
    aim = parser.add_mutually_exclusive_group(required=True)
    aim.add_argument("--minimize", metavar="NAME", help="a measure, MEASURE@TIME or a varied key")
    aim.add_argument("--maximize", metavar="NAME", help="likewise")
    parser.add_argument(
        "--require",
        action="append",
        default=[],
        metavar="RULE",
        help='such as "availability>=0.9999" or "reliability@1000>=0.9", in quotes; repeatable',
    )

    summary = "does the distribution matter? Swap a time for others of the same mean"
    parser = _add(commands, "distributions", summary, _distributions_keywords)
    parser.add_argument("--swap", required=True, metavar="KEY", help="such as groups.pumps.repair")
    parser.add_argument(
        "--families",
        metavar="NAME,...",
        help="of weibull, gamma, lognormal (the default), uniform and hyperexponential",
    )
    parser.add_argument(
        "--cv", metavar="CV,...", help="coefficients of variation (default: 0.25,0.5,1,2)"
    )


def _add(
    commands: Commands, name: str, summary: str, own: Callable[[Namespace], dict[str, Any]]
) -> ArgumentParser:
    def execute(arguments: Namespace) -> int:
        model, keywords = shared.model_of(arguments), shared.keywords_of(arguments)
        shared.check_plot(arguments)

        from .. import studies

        return _show(getattr(studies, name)(model, **own(arguments), **keywords), arguments)

    parser = shared.add_command(commands, name, summary, execute)
    shared.add_model(parser)
    if name != "optimize":
        shared.add_rows(parser)
    shared.add_format(parser)
    shared.add_plot(parser)
    shared.add_simulating(parser)
    shared.add_solving(parser, "simulate")
    return parser


def _add_vary(parser: ArgumentParser, text: str) -> None:
    parser.add_argument("--vary", action="append", required=True, metavar="NAME=VALUES", help=text)


def _varied(arguments: Namespace) -> dict[str, str]:
    from ..model.errors import InputError

    varied: dict[str, str] = {}
    for name, values in (shared.split_setting("--vary", text) for text in arguments.vary):
        if name in varied:
            raise InputError(f"--vary {name}: this is varied twice. List its values once.")
        varied[name] = values
    return varied


def _sweep_keywords(arguments: Namespace) -> dict[str, Any]:
    varied = _varied(arguments).items()
    return {"vary": {name: shared.parse_values("--vary", text) for name, text in varied}}


def _sensitivity_keywords(arguments: Namespace) -> dict[str, Any]:
    return {"inputs": arguments.inputs}


def _optimize_keywords(arguments: Namespace) -> dict[str, Any]:
    vary, between = {}, {}
    for name, text in _varied(arguments).items():
        if re.fullmatch(r"[^:,{]+:[^:,{]+", text):
            between[name] = tuple(shared.parse_value(end) for end in text.split(":"))
        else:
            vary[name] = shared.parse_values("--vary", text)
    aims = {name: getattr(arguments, name) for name in ("minimize", "maximize", "require")}
    return {"vary": vary, "between": between, **aims}


def _distributions_keywords(arguments: Namespace) -> dict[str, Any]:
    keywords = {"swap": arguments.swap}
    if arguments.families:
        keywords["families"] = arguments.families
    if arguments.cv:
        keywords["cv"] = shared.parse_values("--cv", arguments.cv)
    return keywords


def _show(table: "pd.DataFrame", arguments: Namespace) -> int:
    from ..study_text import print_study

    print_study(table, arguments.format)
    shared.save_plot(table, arguments)
    if table.attrs["partial"]:
        return INTERRUPTED
    no_winner = table.attrs["study"] == "optimize" and "best" not in set(table["status"])
    return DISAGREED if no_winner else DONE
