"""Exact values of a model's measures."""

from .chain import MAX_STATES, TooLargeError
from .dispatch import METHODS, solve
from .solution import Solution

__all__ = ["MAX_STATES", "METHODS", "Solution", "TooLargeError", "solve"]
