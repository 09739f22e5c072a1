"""Estimates of failures too rare to be seen. docs/methods/rare-events.md describes the method."""

from .choice import blind_spots, samplers

__all__ = ["blind_spots", "samplers"]
