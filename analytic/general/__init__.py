"""Exact values when times are not exponential. docs/methods/regenerative.md gives the method."""

from .regenerative import solve_regenerative

__all__ = ["solve_regenerative"]
