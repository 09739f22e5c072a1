"""kofn trace."""

from argparse import Namespace

from . import DONE, Commands
from . import arguments as shared


def add_to(commands: Commands) -> None:
    parser = shared.add_command(commands, "trace", "print the events of one run", _execute)
    shared.add_model(parser)
    parser.add_argument("--until", type=float, metavar="T", help="the time at which to stop")
    parser.add_argument("--events", type=shared.count, metavar="N", help="the most events to show")
    parser.add_argument("--seed", type=int, metavar="S", help="repeat an earlier trace")
    shared.add_format(parser)


def _execute(arguments: Namespace) -> int:
    model = shared.model_of(arguments)

    from ..api import trace
    from ..tables import print_table

    events = trace(model, until=arguments.until, events=arguments.events, seed=arguments.seed)
    print_table(events, arguments.format)
    return DONE
