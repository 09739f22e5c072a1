"""Both simulators, and the estimators that turn their runs into values with intervals."""

from .cluster import connect
from .estimate import Estimate, Estimates
from .intervals import contrast, difference
from .options import Options
from .simulation import simulate

__all__ = ["Estimate", "Estimates", "Options", "connect", "contrast", "difference", "simulate"]
