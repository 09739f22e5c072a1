"""The `kofn` command. Each module of `commands` adds its own, and imports heavy things late."""

import argparse
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from . import __version__
from .commands import INTERRUPTED, REFUSED

COMMANDS = (
    "evaluate",
    "studies",
    "audit",
    "reproduce",
    "export",
    "trace",
    "examples",
)


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(REFUSED, f"kofn: {message}. See `{self.prog} --help`.\n")


def make_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="kofn",
        description="Simulate a k-out-of-n system, solve it exactly, and judge one by the other.",
        epilog="Start with `kofn run he-5of12`. Exit status: 0, 1 for a disagreement, "
        "2 for bad input or a refused job.",
    )
    parser.add_argument("--version", action="version", version=f"kofn {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        import_module(f".commands.{name}", __package__).add_to(commands)
    return parser


def start() -> NoReturn:
    """The command's own process, in which collecting garbage would cost more than a small job."""
    gc.set_threshold(100_000, 50, 100)
    status = main()
    gc.freeze()
    sys.exit(status)


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a name must not lose a whole result
    try:
        arguments, unknown = make_parser().parse_known_args(argv)
        if unknown:  # the command's own parser knows which help to point to
            arguments.parser.error(f"unrecognized arguments: {' '.join(unknown)}")
        return _execute(arguments)
    except KeyboardInterrupt:
        print("kofn: stopped.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again on leaving.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _execute(arguments: argparse.Namespace) -> int:
    from .model.errors import KofnError

    try:
        status = arguments.execute(arguments)
        sys.stdout.flush()
    except KofnError as error:
        print(f"kofn: {error}", file=sys.stderr)
        return REFUSED
    except MemoryError:
        print("kofn: this job needs more memory than there is. Make it smaller.", file=sys.stderr)
        return REFUSED
    return status
