"""Exact values when times are not exponential. docs/methods/general-times.md gives the methods."""

from .regenerative import solve_regenerative

__all__ = ["solve_regenerative"]
