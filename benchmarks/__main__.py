"""Run the benchmarks, and print a Markdown table of the ratios."""

import argparse
import math
import os
import pkgutil
import platform
from importlib import import_module
from pathlib import Path

from .harness import Comparison


def figure(number: float) -> str:
    return f"{float(f'{number:.3g}'):,.0f}" if number >= 100 else f"{number:.3g}"


def line(each: Comparison) -> str:
    bounds = [f"≥ {each.at_least:g}"] * (each.at_least > 0)
    bounds += [f"≤ {each.at_most:g}"] * (each.at_most < math.inf)
    target = f"{' and '.join(bounds)}: {'met' if each.met else '**missed**'}" if bounds else ""
    ours, theirs = (f"{figure(number)} {each.unit}" for number in (each.ours, each.theirs))
    return f"| {each.work} | {ours} | {each.against} | {theirs} | {figure(each.ratio)} | {target} |"


def main() -> None:
    found = pkgutil.iter_modules([str(Path(__file__).parent)])
    modules = [import_module(f".{each.name}", __package__) for each in found if each.name[0] != "_"]
    known = {work.__name__: work for each in modules for work in getattr(each, "BENCHMARKS", ())}
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(known)} (default: all)")
    names = parser.parse_args().names or list(known)
    if unknown := [name for name in names if name not in known]:
        parser.error(f"{unknown[0]!r} is not one of {', '.join(known)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Work | kofn | Against | Its figure | Ratio | Target |\n|---|---|---|---|---|---|")
    for name in names:
        for each in known[name]():
            print(line(each), flush=True)


if __name__ == "__main__":
    main()
