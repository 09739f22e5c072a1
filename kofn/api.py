"""The main job, from Python."""

import os
from collections.abc import Callable, Generator, Sequence
from typing import Any

import pandas as pd

from . import sim
from .analytic import MAX_STATES
from .experiments import evaluate
from .experiments.defaults import Measures, Times
from .experiments.examples import load
from .model import Model
from .model.plan import DiagramPlan
from .progress import shown
from .result import Result

FilePath = str | os.PathLike[str]
ModelLike = Model | FilePath
Process = Callable[[Any], Generator[Any, Any, Any]]


def as_model(model: ModelLike) -> Model:
    return model if isinstance(model, Model) else load(model)


def solve(
    model: ModelLike,
    *,
    times: Times = None,
    measures: Measures = None,
    method: str = "auto",
    max_states: int = MAX_STATES,
    progress: bool = True,
) -> Result:
    """Exact values of the measures at the times, where `inf` is the long run.

    `model` is a Model, a path or a bundled model's name. `method` is "auto", "markov",
    "regenerative" or "independent".
    """
    with shown(progress) as bar:
        found = evaluate.solve(
            as_model(model),
            times=times,
            measures=measures,
            method=method,
            max_states=max_states,
            progress=bar,
        )
    return Result._of(found, method=method, max_states=max_states)


def simulate(
    model: ModelLike,
    *,
    times: Times = None,
    measures: Measures = None,
    runs: int | None = None,
    precision: float | None = None,
    seed: int | None = None,
    engine: str | None = None,
    workers: int | None = None,
    rare: bool = False,
    processes: Sequence[Process] = (),
    client: Any = None,
    checkpoint: FilePath | None = None,
    progress: bool = True,
) -> Result:
    """Estimates of the measures, each with a standard error and a 95% interval.

    `precision` runs until each half-width is at most that fraction of its estimate. `engine` is
    "fast", or "simpy", which `processes` of your own need and then get by default. `client` is a
    Dask client or a scheduler's address. Ctrl-C returns the estimates so far, marked `partial`.
    """
    processes = sim.Options(engine="simpy", processes=processes).processes
    with shown(progress) as bar:
        seen = evaluate.simulate(
            as_model(model),
            times=times,
            measures=measures,
            runs=runs,
            precision=precision,
            seed=seed,
            engine=engine or ("simpy" if processes else "fast"),
            workers=workers,
            rare=rare,
            processes=processes,
            client=client,
            checkpoint=checkpoint,
            progress=bar,
        )
    return Result._of(seen, workers=workers, processes=len(processes))


def run(
    model: ModelLike,
    *,
    times: Times = None,
    measures: Measures = None,
    runs: int | None = None,
    precision: float | None = None,
    seed: int | None = None,
    engine: str = "fast",
    workers: int | None = None,
    rare: bool = False,
    client: Any = None,
    checkpoint: FilePath | None = None,
    method: str = "auto",
    max_states: int = MAX_STATES,
    progress: bool = True,
) -> Result:
    """Simulate, solve, and judge one against the other. See `simulate` and `solve`."""
    with shown(progress) as bar:
        judged = evaluate.run(
            as_model(model),
            times=times,
            measures=measures,
            runs=runs,
            precision=precision,
            seed=seed,
            engine=engine,
            workers=workers,
            rare=rare,
            client=client,
            checkpoint=checkpoint,
            method=method,
            max_states=max_states,
            progress=bar,
        )
    return Result._of(judged, workers=workers, method=method, max_states=max_states)


def trace(
    model: ModelLike,
    *,
    until: float | None = None,
    events: int | None = None,
    seed: int | None = None,
    processes: Sequence[Process] = (),
) -> pd.DataFrame:
    """The events of one run of the SimPy model, up to a time or a number of events.

    `failed` and `condition` are the system's once the event is settled. `attrs` has the seed.
    """
    from .sim import process

    options = sim.Options(seed=seed, engine="simpy", processes=processes)
    seed = sim.fresh_seed() if options.seed is None else options.seed
    plan = as_model(model).plan
    run = process.trace(plan, until=until, seed=seed, events=events, processes=options.processes)
    table = pd.DataFrame(run.events, columns=process.TraceEvent._fields)
    if isinstance(plan, DiagramPlan):
        del table["failed"]
    table.attrs = {"seed": seed, "notes": [run.ending, f"Seed {seed}."]}
    return table
