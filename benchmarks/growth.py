"""How the cost of simulating grows with units, cores, time points and runs."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import kofn
from kofn.model import Model
from kofn.sim.kernel import Kernel
from kofn.sim.simulator import PROBE, Chunk, Experiment

from .harness import Comparison, check_agreement, in_fresh_process, in_turns, peak_megabytes, timed
from .simulation import HORIZON, estimate

FEW, MANY = 10, 10_000  # the logarithm of the second is four times that of the first


def _weibull(scale: float) -> dict[str, Any]:
    return {"dist": "weibull", "shape": 1.5, "scale": scale}


def _plant(n: int, acts_on: str | None, unlike: bool) -> Model:
    """Units that wear out and queue for a crew, which is busy about half the time."""
    group: dict[str, Any] = {
        "k": n // 2,
        "repair": {"dist": "lognormal", "mu": 2, "sigma": 0.5},
        "crew": "fitters",
        "load": acts_on and {"rule": "power", "exponent": 1, "acts_on": acts_on},
    }
    if unlike:
        group["units"] = [
            {"life": _weibull(80 + 40 * i / n), "weight": 1 + i / n} for i in range(n)
        ]
    else:
        group |= {"n": n, "life": _weibull(100)}
    return Model(groups={"units": group}, crews={"fitters": {"size": n // 5}})


def _nanoseconds_an_event(model: Model, runs: int) -> float:
    """The kernel alone, since only its log tells how many events there were."""
    kernel = Kernel(model.plan)

    def play(count: int) -> int:
        logs = kernel.run(Chunk(1, Experiment(0, horizon=HORIZON), 0, count))
        return sum(int(log.records["events"][log.records["kind"] > PROBE].sum()) for log in logs)

    play(1)
    seconds, events = timed(partial(play, runs))
    return seconds / events * 1e9


def units() -> Iterator[Comparison]:
    for label, acts_on, unlike in (
        ("like units", None, False),
        ("like units, load on age", "age", False),
        ("like units, load on hazard", "hazard", False),
        ("unlike units, load on age", "age", True),
        ("unlike units, load on hazard", "hazard", True),
    ):
        many, few = (
            _nanoseconds_an_event(_plant(n, acts_on, unlike), 100_000 // n) for n in (MANY, FEW)
        )
        yield Comparison(f"An event, {MANY:,} {label}", "ns", many, f"{FEW} units", few, at_most=4)


def cores() -> Iterator[Comparison]:
    runs = 1_000_000
    simulate = partial(estimate, "weibull-3of5", "mean_availability")
    simulate(100)
    (one, alone), (two, shared) = in_turns(*(partial(simulate, runs, workers=w) for w in (1, 2)))
    work = "weibull-3of5 on two cores"
    check_agreement(work, shared[0], alone[0], 0)
    yield Comparison(work, "runs/s", runs / two, "one core", runs / one, at_least=1.8)


def _curve(measure: str, points: int, runs: int) -> float:
    times = np.linspace(0, HORIZON, points + 1)[1:].tolist()
    result = kofn.simulate(
        "weibull-3of5",
        times=times,
        measures=[measure],
        runs=runs,
        seed=1,
        workers=1,
        progress=False,
    )
    return float(result.table["estimate"].iloc[-1])


def simulated_time_points() -> Iterator[Comparison]:
    for measure in "mean_availability", "failure_frequency":
        _curve(measure, 10, 100)
        (many, last), (few, same) = in_turns(
            *(partial(_curve, measure, p, 400_000) for p in (1000, 10))
        )
        work = f"weibull-3of5, {measure} simulated at 1,000 times"
        check_agreement(work, last, same, 1e-9)
        yield Comparison(work, "s", many, "10 times", few, at_most=1.5)


def peak_after(runs: int) -> float:
    estimate("weibull-3of5", "mean_availability", runs)
    return peak_megabytes()


def memory() -> Iterator[Comparison]:
    peak_after(100)  # so that neither process has to compile
    many, few = (in_fresh_process(peak_after, runs) for runs in (2_000_000, 200_000))
    work = "weibull-3of5, peak memory of 2,000,000 runs"
    yield Comparison(work, "MB", many, "200,000 runs", few, at_most=1.05)


BENCHMARKS = units, cores, simulated_time_points, memory
