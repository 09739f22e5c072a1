"""Reliability of redundant, repairable (k-out-of-n) systems: simulated, solved and compared."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# A script in a clone imports this folder, not the installed copy, and the layers stand beside it.
_PARENT = os.path.dirname(os.path.dirname(__file__))
if all(os.path.exists(os.path.join(_PARENT, name)) for name in ("pyproject.toml", "analytic")):
    __path__.append(_PARENT)

if TYPE_CHECKING:
    from .api import run as run
    from .api import simulate as simulate
    from .api import solve as solve
    from .api import trace as trace
    from .auditing import audit as audit
    from .experiments.examples import load as load
    from .exporting import export as export
    from .model import Model as Model
    from .model.errors import InputError as InputError
    from .model.errors import KofnError as KofnError
    from .model.errors import RefusedError as RefusedError
    from .model.errors import SolverError as SolverError
    from .plots import plot as plot
    from .reproducing import reproduce as reproduce
    from .result import Result as Result
    from .sim.process import SystemHandle as SystemHandle
    from .studies import distributions as distributions
    from .studies import optimize as optimize
    from .studies import sensitivity as sensitivity
    from .studies import sweep as sweep

# Names load on first use, so that `kofn --help` need not import the numerical libraries.
_HOMES = {
    "InputError": "model.errors",
    "KofnError": "model.errors",
    "Model": "model",
    "RefusedError": "model.errors",
    "Result": "result",
    "SolverError": "model.errors",
    "SystemHandle": "sim.process",
    "audit": "auditing",
    "distributions": "studies",
    "export": "exporting",
    "optimize": "studies",
    "sensitivity": "studies",
    "sweep": "studies",
    "load": "experiments.examples",
    "plot": "plots",
    "reproduce": "reproducing",
    "run": "api",
    "simulate": "api",
    "solve": "api",
    "trace": "api",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "model":
        return import_module(".model", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'kofn' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "model", "__version__"]
