"""kofn export."""

import sys
from argparse import Namespace
from pathlib import Path

from . import DONE, Commands
from . import arguments as shared


def add_to(commands: Commands) -> None:
    summary = "write the Markov chain for other tools"
    parser = shared.add_command(commands, "export", summary, _execute)
    shared.add_model(parser)
    parser.add_argument(
        "--output",
        action="append",
        metavar="FILE",
        help="ending in .mtx (Matrix Market), .drn (Storm) or .prism (PRISM and Storm); "
        "repeatable (default: MODEL.mtx and MODEL.prism, in this folder)",
    )
    parser.add_argument(
        "--max-states", type=shared.count, metavar="N", help="the largest chain to build"
    )


def _execute(arguments: Namespace) -> int:
    model = shared.model_of(arguments)

    from ..exporting import export

    name = Path(arguments.model).stem
    files = arguments.output or [f"{name}.mtx", f"{name}.prism"]
    table = export(model, *files, **shared.keywords_of(arguments))
    print(*table.attrs["files"], sep="\n")
    size = f"{len(table):,} states and {table.attrs['transitions']:,} transitions."
    print(size, *table.attrs["notes"], sep="\n", file=sys.stderr)
    return DONE
