"""Exact values for units that do not affect each other. See docs/methods/independent.md."""

from .method import solve_independent

__all__ = ["solve_independent"]
