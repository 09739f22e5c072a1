"""kofn reproduce: the papers' tables and figures."""

from argparse import Namespace

from . import DISAGREED, DONE, Commands
from . import arguments as shared


def add_to(commands: Commands) -> None:
    summary = "regenerate the tables and figures of five published papers"
    parser = shared.add_command(commands, "reproduce", summary, _execute)
    parser.add_argument(
        "paper", metavar="PAPER", nargs="?", help="kumar, jain, he, maurya or series (default: all)"
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="where to write CSV and PNG")
    parser.add_argument("--runs", type=shared.count, metavar="N", help="for each model")
    parser.add_argument("--seed", type=int, metavar="S", help="of the simulations (default: 1)")
    parser.add_argument("--workers", type=shared.count, metavar="W", help="cores to use")


def _execute(arguments: Namespace) -> int:
    from ..reproducing import reproduce
    from ..tables import print_notes

    result = reproduce(arguments.paper, out=arguments.out, **shared.keywords_of(arguments))
    print(result.to_text())
    print_notes([f"Wrote {len(result.files)} files in {arguments.out}."])
    return DISAGREED if result.verdict == "disagree" else DONE
