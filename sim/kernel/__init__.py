"""The compiled simulator. docs/methods/kernel.md describes the method."""

from .play import Kernel

__all__ = ["Kernel"]
