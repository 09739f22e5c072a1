"""kofn audit: judge a table of claimed values."""

import sys
from argparse import Namespace

from . import DISAGREED, DONE, REFUSED, Commands
from . import arguments as shared


def add_to(commands: Commands) -> None:
    summary = "judge each cell of a table of claimed values"
    parser = shared.add_command(commands, "audit", summary, _execute)
    shared.add_model(parser)
    parser.add_argument(
        "table",
        metavar="TABLE",
        help="a CSV or xlsx file: measure,time,value, or a time column and a column per measure",
    )
    shared.add_format(parser)
    parser.add_argument(
        "--tolerance",
        type=shared.fraction,
        metavar="REL",
        help="pass a value this near even if its last digits differ (default: 1e-6)",
    )
    group = parser.add_argument_group("reading the table")
    group.add_argument("--measure", metavar="NAME", help="what it holds, if it does not say")
    group.add_argument(
        "--times", action="append", metavar="T", help="the time of its values, if it does not say"
    )
    group.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="HEADING=NAME",
        help="read a column under another heading, or with no NAME leave it out; repeatable",
    )
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    group.add_argument(
        "--decimal", type=str.lower, choices=("point", "comma"), help="settle numbers like 1,234"
    )
    shared.add_simulating(parser)


def _execute(arguments: Namespace) -> int:
    model = shared.model_of(arguments)

    from ..auditing import audit
    from ..tables import print_notes

    given = {
        name: getattr(arguments, name) for name in ("measure", "sheet", "decimal", "tolerance")
    }
    result = audit(
        model,
        arguments.table,
        columns=dict(map(_renaming, arguments.column)),
        **{name: value for name, value in given.items() if value is not None},
        **shared.keywords_of(arguments),
    )
    if arguments.format == "table":
        print(result.to_text())
        print_notes(result.notes)
    else:
        sys.stdout.write(result.to_csv() if arguments.format == "csv" else result.to_json())
        print_notes([*result.summary().splitlines(), *result.notes])
    if result.verdict == "disagree":
        return DISAGREED
    return REFUSED if (result.table["verdict"] == "unchecked").any() else DONE


def _renaming(text: str) -> tuple[str, str | None]:
    from ..model.errors import InputError

    heading, _, name = text.rpartition("=")
    if not heading.strip():
        raise InputError(f"--column {text!r}: write HEADING=NAME, or HEADING= to leave it out.")
    return heading.strip(), name.strip() or None
