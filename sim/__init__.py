"""Both simulators, and the estimators that turn their runs into values with intervals."""

from typing import TYPE_CHECKING, Any

from .cluster import connected
from .estimate import Estimate, Estimates, certain
from .intervals import contrast, difference
from .options import Options, fresh_seed
from .workers import core_count

if TYPE_CHECKING:
    from .simulation import simulate

__all__ = [
    "Estimate",
    "Estimates",
    "Options",
    "certain",
    "connected",
    "contrast",
    "core_count",
    "difference",
    "fresh_seed",
    "simulate",
]


def __getattr__(name: str) -> Any:
    """`simulate` brings in numba, for which a job that is solved exactly should not wait."""
    if name != "simulate":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .simulation import simulate

    return simulate
