"""Studies from Python. Each returns a DataFrame, whose `attrs` hold its notes and seed.

Each uses exact values where there are any and simulation otherwise, and says which in its `method`
column. `options` are `runs`, `precision`, `seed`, `engine`, `workers`, `rare`, `client`,
`max_states` and `method`, as for `run`; `method` may also be "simulate".
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd

from .api import ModelLike, as_model
from .experiments.defaults import Measures, Times
from .experiments.studies import distributions as _distributions
from .experiments.studies import optimize as _optimize
from .experiments.studies import sensitivity as _sensitivity
from .experiments.studies import sweep as _sweep
from .experiments.studies.points import Evaluator
from .model.errors import InputError, suggest
from .progress import shown

_OPTIONS = (
    *("runs", "precision", "seed", "engine", "workers", "rare", "client"),
    *("method", "max_states"),
)


@contextmanager
def _evaluator(progress: bool, options: Mapping[str, Any]) -> Iterator[Evaluator]:
    for name in options:
        if name not in _OPTIONS:
            raise InputError(f"{name!r} is not an option of a study. {suggest(name, _OPTIONS)}")
    with shown(progress) as bar, Evaluator(progress=bar, **options) as evaluator:
        yield evaluator


def sweep(
    model: ModelLike,
    vary: Mapping[str, Iterable[Any]],
    *,
    times: Times = None,
    measures: Measures = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """The measures for every combination of values of the parameters or dotted keys in `vary`.

    `difference` is from the first valid combination. An invalid one is a marked row.
    """
    with _evaluator(progress, options) as evaluator:
        return _sweep.sweep(as_model(model), vary, times, measures, evaluator)


def sensitivity(
    model: ModelLike,
    *,
    inputs: str | Iterable[str] | None = None,
    times: Times = None,
    measures: Measures = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """The derivative and elasticity of each measure by each input, largest elasticity first.

    The inputs are by default each parameter, rate, mean and chance. The last rows give each
    cause's `outage_share` and `downtime_share`.
    """
    with _evaluator(progress, options) as evaluator:
        return _sensitivity.sensitivity(as_model(model), inputs, times, measures, evaluator)


def optimize(
    model: ModelLike,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    between: Mapping[str, tuple[float, float]] | None = None,
    minimize: str | None = None,
    maximize: str | None = None,
    require: str | Iterable[str] = (),
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """The designs, best first, over the values in `vary` and the ranges in `between`.

    The objective is a measure, such as "cost_rate" or "reliability@1000", or a varied key. A
    requirement reads like "availability>=0.9999". No row has the status "best" if no design
    qualifies, or if the intervals do not support a winner.
    """
    with _evaluator(progress, options) as evaluator:
        return _optimize.optimize(
            as_model(model), vary or {}, between or {}, minimize, maximize, require, evaluator
        )


def distributions(
    model: ModelLike,
    swap: str,
    *,
    families: str | Iterable[str] = ("weibull", "gamma", "lognormal"),
    cv: float | Iterable[float] = (0.25, 0.5, 1, 2),
    times: Times = None,
    measures: Measures = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """The measures with the time at the dotted key `swap` replaced by others of the same mean.

    `cv` lists coefficients of variation, where 0 is a fixed time. `difference` is from the
    exponential case.
    """
    with _evaluator(progress, options) as evaluator:
        return _distributions.distributions(
            as_model(model), swap, families, cv, times, measures, evaluator
        )
