"""Estimates of failures too rare to be seen. docs/methods/rare-events.md describes the method."""

from .choice import samplers

__all__ = ["samplers"]
