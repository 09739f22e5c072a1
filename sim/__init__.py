"""Both simulators, and the estimators that turn their runs into values with intervals."""

from .cluster import connected
from .estimate import Estimate, Estimates, certain
from .intervals import contrast, difference
from .options import Options, fresh_seed
from .simulation import simulate

__all__ = [
    "Estimate",
    "Estimates",
    "Options",
    "certain",
    "connected",
    "contrast",
    "difference",
    "fresh_seed",
    "simulate",
]
