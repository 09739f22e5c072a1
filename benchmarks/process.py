"""The SimPy engine beside the plain SimPy model that one would write for a single system."""

import math
import random
import statistics
from collections.abc import Generator, Iterator

import simpy

import kofn

from .harness import Comparison, check_agreement, in_turns

RUNS, HORIZON = 4000, 1000.0


class ThreeOfFive:
    """The model weibull-3of5, with nothing that it does not need."""

    def __init__(self, rng: random.Random) -> None:
        self.env, self.rng = simpy.Environment(), rng
        self.healthy, self.downtime, self.went_down = 5, 0.0, 0.0
        for _ in range(5):
            self.env.process(self.unit())

    def unit(self) -> Generator[simpy.Event, None, None]:
        env, rng = self.env, self.rng
        while True:
            yield env.timeout(rng.weibullvariate(100, 1.5))
            self.healthy -= 1
            if self.healthy == 2:
                self.went_down = env.now
            yield env.timeout(rng.lognormvariate(1, 0.5))
            self.healthy += 1
            if self.healthy == 3:
                self.downtime += env.now - self.went_down

    def mean_availability(self) -> float:
        self.env.run(HORIZON)
        unfinished = HORIZON - self.went_down if self.healthy < 3 else 0.0
        return 1 - (self.downtime + unfinished) / HORIZON


def plain_simpy(runs: int) -> tuple[float, float]:
    """The estimate and its standard error."""
    rng = random.Random(1)
    values = [ThreeOfFive(rng).mean_availability() for _ in range(runs)]
    return statistics.fmean(values), statistics.stdev(values) / math.sqrt(runs)


def our_simpy(runs: int) -> tuple[float, float]:
    table = kofn.simulate(
        "weibull-3of5",
        times=[HORIZON],
        measures=["mean_availability"],
        runs=runs,
        seed=1,
        engine="simpy",
        workers=1,
        progress=False,
    ).table
    return table["estimate"].item(), table["std_error"].item()


def simpy_engine() -> Iterator[Comparison]:
    our_simpy(50)
    (ours, (value, error)), (theirs, (their_value, their_error)) = in_turns(
        lambda: our_simpy(RUNS), lambda: plain_simpy(RUNS)
    )
    work = "The SimPy engine on weibull-3of5"
    check_agreement(work, value, their_value, 4 * math.hypot(error, their_error))
    yield Comparison(work, "runs/s", RUNS / ours, "plain SimPy", RUNS / theirs, at_least=0.5)


BENCHMARKS = [simpy_engine]
