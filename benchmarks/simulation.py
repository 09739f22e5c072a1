"""The compiled kernel beside RePyability and rebop, and the waits before a first answer."""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial

from .harness import Comparison, check_agreement, in_fresh_process, in_turns

HORIZON = 1000.0
STANDARD_ERRORS = 4  # by which two estimates may differ

Mean = tuple[float, float]  # an estimate and its standard error


def estimate(model: object, measure: str, runs: int, at: float = HORIZON, workers: int = 1) -> Mean:
    import kofn

    table = kofn.simulate(
        model,  # type: ignore[arg-type]
        times=[at],
        measures=[measure],
        runs=runs,
        seed=1,
        workers=workers,
        progress=False,
    ).table
    return float(table["estimate"].iloc[0]), float(table["std_error"].iloc[0])


def _check(what: str, ours: Mean, theirs: Mean) -> None:
    check_agreement(what, ours[0], theirs[0], STANDARD_ERRORS * math.hypot(ours[1], theirs[1]))


def _kofn() -> Callable[[int], Mean]:
    import kofn

    return partial(estimate, kofn.load("weibull-3of5"), "mean_availability")


def _repyability() -> Callable[[int], Mean]:
    import surpyval
    from repyability import RepairableRBD

    unit = {
        "reliability": surpyval.Weibull.from_params([100, 1.5]),
        "repairability": surpyval.LogNormal.from_params([1, 0.5]),
    }
    edges = [edge for index in range(5) for edge in (("in", index), (index, "out"))]
    diagram = RepairableRBD(edges, dict.fromkeys(range(5), unit), k={"out": 3})

    def simulate(runs: int) -> Mean:
        result = diagram.availability(
            HORIZON, mc_samples=runs, seed=1, engine="numba", control_variate=False, n_jobs=1
        )
        shares = result.uptimes / HORIZON
        return shares.mean(), shares.std() / math.sqrt(runs)

    return simulate


def repyability() -> Iterator[Comparison]:
    runs = 100_000
    rivals = _kofn(), _repyability()
    for simulate in rivals:
        simulate(100)
    seconds, means = zip(*in_turns(*(partial(each, runs) for each in rivals)), strict=True)
    speeds = [runs / each for each in seconds]
    work = "weibull-3of5, mean availability to t = 1000"
    _check(work, *means)
    yield Comparison(work, "runs/s", speeds[0], "RePyability", speeds[1], at_least=5)


def rebop() -> Iterator[Comparison]:
    """Both play markov-4of10 for as long, and so for as many events."""
    from rebop import Gillespie

    units, failing, mending, runs = 10, 0.65, 3.5, 4000
    events = runs * HORIZON * 2 * units / (1 / failing + 1 / mending)
    network = Gillespie()
    network.add_reaction(failing, ["running"], ["failed"], mending)
    looks = 25 * runs  # far enough apart to be independent

    def theirs() -> Mean:
        path = network.run({"running": units}, runs * HORIZON, looks, rng=1)["failed"].values[1:]
        return path.mean(), path.std() / math.sqrt(looks)

    ours = partial(estimate, "markov-4of10", "mean_availability")
    ours(100)
    (our_seconds, _), (their_seconds, their_mean) = in_turns(partial(ours, runs), theirs)
    work = "markov-4of10, mean availability to t = 1000"
    # It is down too seldom for rebop's looks to tell, so the failed units are compared.
    _check(work, estimate("markov-4of10", "failed_units", looks, at=10), their_mean)
    speeds = events / our_seconds / 1e6, events / their_seconds / 1e6
    yield Comparison(work, "million events/s", speeds[0], "rebop", speeds[1], at_least=2)


def first_call(ours: bool) -> float:
    """The seconds that a first small job takes, once the library is imported."""
    simulate = _kofn() if ours else _repyability()
    began = time.perf_counter()
    simulate(100)
    return time.perf_counter() - began


def first_compile() -> Iterator[Comparison]:
    with tempfile.TemporaryDirectory() as folder:
        empty = {"KOFN_CACHE_DIR": folder, "NUMBA_CACHE_DIR": folder}
        ours, theirs = (in_fresh_process(first_call, o, environment=empty) for o in (True, False))
    work = "First compile, weibull-3of5"
    yield Comparison(work, "s", ours, "RePyability", theirs, at_most=1 / 3)


def warm_start() -> Iterator[Comparison]:
    lines = (
        [sys.executable, "-m", "kofn", "run", "he-5of12", "--runs", "1000", "--seed", "1"],
        [sys.executable, "-c", "import numba, scipy.sparse, pandas"],
    )
    with tempfile.TemporaryDirectory() as folder:  # an installed package has its bytecode
        saving = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
        execute = partial(subprocess.run, env=saving, capture_output=True, check=True)
        (ours, _), (theirs, _) = in_turns(*(partial(execute, line) for line in lines))
    against = "importing numba, scipy.sparse and pandas"
    yield Comparison("`kofn run he-5of12 --runs 1000`, warm", "s", ours, against, theirs, at_most=2)


BENCHMARKS = repyability, rebop, first_compile, warm_start
