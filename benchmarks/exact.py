"""The exact engine against Storm, and how its cost grows."""

import math
import os
import tempfile
import time
from collections.abc import Generator, Iterator
from functools import partial
from pathlib import Path

from .harness import (
    Comparison,
    check_agreement,
    in_fresh_process,
    in_turns,
    median_round,
    peak_megabytes,
    timed,
)

# Each measure and time, as a property for Storm. The larger chain gets the first two.
QUESTIONS = [
    ("unreliability", 100.0, 'P=? [F<=100 "down"]'),
    ("unavailability", 100.0, 'P=? [F[100,100] "down"]'),
    ("unavailability", math.inf, 'S=? ["down"]'),
    ("mttf", None, 'T=? [F "down"]'),
]
STORM_PRECISION = 1e-5  # relative; its iterations stop at a change of 1e-6

Measured = tuple[float, float, int, list[float]]  # seconds, megabytes, states, answers


def _units(n: int) -> list[tuple[float, int]]:
    """Failure rates and weights. Sixteen of them make the bundled unlike-8of16."""
    return [(0.01 * (1 + i / n), 1 + i % 3) for i in range(n)]


def _prism(n: int) -> str:
    """The model as a user of Storm would write it: a flag for each unit, and the shop's state."""
    units = list(enumerate(_units(n)))
    lines = [
        "ctmc",
        f"formula healthy = {' + '.join(f'(u{i} ? 1 : 0)' for i, _ in units)};",
        f"formula carried = {' + '.join(f'(u{i} ? {w} : 0)' for i, (_, w) in units)};",
        f"formula up = healthy >= {n // 2};",
        "module plant",
        "  shop : [0..2] init 0; // idle, working, away",
        *(f"  u{i} : bool init true;" for i, _ in units),
        "  [] shop=0 -> 0.2 : (shop'=2);",
        f"  [] shop=2 -> 0.05 : (shop'=(healthy={n} ? 0 : 1));",
    ]
    total = sum(weight for _, weight in _units(n))
    for i, (rate, _) in units:
        lines += [
            f"  [] u{i} & up -> {rate!r} * {total} / carried"
            f" : (u{i}'=false) & (shop'=(shop=0 ? 1 : shop));",
            f"  [] !u{i} -> (shop=1 ? 0.1 : 0.03)"
            f" : (u{i}'=true) & (shop'=(shop=1 & healthy={n - 1} ? 0 : shop));",
        ]
    return "\n".join([*lines, "endmodule", 'label "down" = !up;'])


def _one_core() -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def by_storm(n: int, questions: int) -> Measured:
    _one_core()
    import stormpy

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "unlike.prism")
        path.write_text(_prism(n))
        imports, began = peak_megabytes(), time.process_time()
        program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    text = "; ".join(formula for *_, formula in QUESTIONS[:questions])
    properties = stormpy.parse_properties(text, program)
    chain = stormpy.build_model(program, properties)
    results = (stormpy.model_checking(chain, each, only_initial_states=True) for each in properties)
    answers = [result.get_value(chain.initial_states[0]) for result in results]
    return time.process_time() - began, peak_megabytes() - imports, chain.nr_states, answers


def by_kofn(n: int, questions: int, all_cores: bool = False) -> Measured:
    if not all_cores:
        _one_core()
    import kofn
    from kofn.analytic import solve
    from kofn.model.measures import Row

    def plan(size: int) -> "kofn.model.plan.Plan":
        units = [{"life": {"rate": rate}, "weight": weight} for rate, weight in _units(size)]
        changes = {"groups.units.units": units, "groups.units.k": size // 2}
        return kofn.load("unlike-8of16").replace(changes).plan

    rows = [Row(measure, at) for measure, at, _ in QUESTIONS[:questions]]
    imports = peak_megabytes()
    solve(plan(15), rows)  # loads the compiled code
    clock = time.perf_counter if all_cores else time.process_time
    began = clock()
    found = solve(plan(n), rows)
    seconds, answers = clock() - began, [found.values[row] for row in rows]
    return seconds, peak_megabytes() - imports, found.states or 0, answers


def _side_by_side(work: str, n: int, questions: int) -> Generator[Comparison, None, list[float]]:
    """Yields the speeds, and returns our memory and Storm's. Storm uses one core."""
    in_fresh_process(by_kofn, 4, questions)  # the compiler's memory is not the solver's
    storm, one_core, all_cores = median_round(
        partial(in_fresh_process, by_storm, n, questions),
        *(partial(in_fresh_process, by_kofn, n, questions, every) for every in (False, True)),
        rounds=3,
    )
    for ours, cores in (one_core, "one core"), (all_cores, "all cores"):
        check_agreement("states", ours[2], storm[2], 0)
        for (measure, *_), one, other in zip(QUESTIONS, ours[3], storm[3], strict=False):
            check_agreement(measure, one, other, STORM_PRECISION * one)
        speeds = 60 / ours[0], "Storm", 60 / storm[0]
        yield Comparison(f"{work}, {cores}", "a minute", *speeds, at_least=10)
    return [all_cores[1], storm[1]]


def sixteen_units() -> Iterator[Comparison]:
    work = "unlike-8of16: the chain and four values"
    ours, storm = yield from _side_by_side(work, 16, 4)
    yield Comparison(f"{work}, memory above imports", "MB", ours, "Storm", storm, at_most=2)


def twenty_units() -> Iterator[Comparison]:
    work = "10 of 20 unlike units: the chain and two values"
    ours, _ = yield from _side_by_side(work, 20, 2)
    yield Comparison(f"{work}, memory above imports", "MB", ours, "the limit", 2000, at_most=1)


def exact_growth() -> Iterator[Comparison]:
    import numpy as np

    import kofn

    solve = partial(kofn.solve, progress=False)
    group = {"n": 10_000, "k": 9_850, "life": {"rate": 0.001}, "repair": {"rate": 0.1}}
    large = kofn.Model(groups={"units": group}, system={"on_failure": "continue"})
    work = "10,000 like units, solved for the default measures"
    yield Comparison(work, "s", timed(partial(solve, large))[0], "the target", 1, at_most=1)

    for name in "unlike-8of16", "maurya-general":
        curve = partial(solve, kofn.load(name), measures=["unavailability", "unreliability"])
        (few, _), (many, _) = in_turns(
            *(partial(curve, times=np.linspace(0, 100, count)) for count in (10, 1000))
        )
        yield Comparison(f"{name}, solved at 1,000 times", "s", many, "10 times", few, at_most=2)


BENCHMARKS = [sixteen_units, twenty_units, exact_growth]
