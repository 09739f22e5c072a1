from ..chain import TooLargeError
from .layout import Layout


def too_large(layout: Layout, limit: str) -> TooLargeError:
    return TooLargeError(f"The chain has {limit}.")
