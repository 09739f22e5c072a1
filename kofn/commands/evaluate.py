"""kofn run, kofn simulate and kofn solve, and kofn diagram, which shows what they work on."""

import sys
from argparse import Namespace
from functools import partial
from pathlib import Path

from . import DISAGREED, DONE, INTERRUPTED, REFUSED, Commands
from . import arguments as shared

_SUMMARIES = {
    "run": "simulate, solve, and judge one against the other",
    "simulate": "estimates only",
    "solve": "exact values only",
}


def add_to(commands: Commands) -> None:
    for name, summary in _SUMMARIES.items():
        parser = shared.add_command(commands, name, summary, partial(_execute, name))
        shared.add_model(parser)
        shared.add_rows(parser)
        shared.add_format(parser)
        shared.add_plot(parser)
        parser.add_argument("--report", metavar="FILE.html", help="save a page for a colleague")
        if name != "solve":
            shared.add_simulating(parser, checkpoint=True)
        if name != "simulate":
            shared.add_solving(parser)
    parser = shared.add_command(commands, "diagram", "draw a small chain's states", _diagram)
    shared.add_model(parser)
    shared.add_plot(parser, " (default: MODEL.png, in this folder)")


def _execute(name: str, arguments: Namespace) -> int:
    model = shared.model_of(arguments)  # first, so that a mistake is reported at once
    shared.check_plot(arguments)
    if arguments.report is not None:
        from ..report import check_path

        check_path(arguments.report)

    from .. import api
    from ..tables import print_notes

    result = getattr(api, name)(model, **shared.keywords_of(arguments))
    if arguments.format == "table":
        print(result.to_text())
        print_notes(result.notes)
    else:
        sys.stdout.write(result.to_csv() if arguments.format == "csv" else result.to_json())
        print_notes([*result.summary().splitlines(), *result.notes])
    shared.save_plot(result, arguments)
    if arguments.report is not None:
        result.report(arguments.report)
    if result.partial:
        return INTERRUPTED
    if result.verdict == "disagree":
        return DISAGREED
    return DONE if result.complete else REFUSED


def _diagram(arguments: Namespace) -> int:
    model = shared.model_of(arguments)
    if arguments.plot is None:
        arguments.plot = f"{Path(arguments.model).stem}.png"
    shared.save_plot(model, arguments)
    print(arguments.plot)
    return DONE
