"""kofn trace."""

import math
from argparse import Namespace
from itertools import pairwise

from . import DONE, Commands
from . import arguments as shared


def add_to(commands: Commands) -> None:
    parser = shared.add_command(commands, "trace", "print the events of one run", _execute)
    shared.add_model(parser)
    parser.add_argument("--until", type=float, metavar="T", help="the time at which to stop")
    parser.add_argument("--events", type=shared.count, metavar="N", help="the most lines to show")
    parser.add_argument("--seed", type=int, metavar="S", help="repeat an earlier trace")
    shared.add_format(parser)


def _execute(arguments: Namespace) -> int:
    model = shared.model_of(arguments)

    from ..api import trace
    from ..tables import print_table

    events = trace(model, until=arguments.until, events=arguments.events, seed=arguments.seed)
    if arguments.format == "table":
        heading = f"time ({model.time_unit})" if model.time_unit else "time"
        events["time"] = _aligned(events["time"].tolist(), len(heading))
        events = events.rename(columns={"time": heading})
    print_table(events, arguments.format)
    return DONE


def _aligned(times: list[float], width: int) -> list[str]:
    """Each instant once, to five digits of the last or as many more as tell them all apart."""
    instants = sorted(set(times))
    decimals = max(0, 4 - math.floor(math.log10(max(instants, default=0) or 1)))
    if all(time.is_integer() for time in instants):
        decimals = 0
    while decimals < 20 and len({round(time, decimals) for time in instants}) < len(instants):
        decimals += 1
    texts = [f"{t:.{decimals}f}" if t != before else "" for before, t in pairwise([-1, *times])]
    width = max([width, *map(len, texts)])
    return [text.rjust(width) for text in texts]
