"""Lists that a user may write as one text."""

from collections.abc import Iterable


def split_list(text: str) -> list[str]:
    """Split at the commas that lie outside brackets."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items if item.strip()]


def names_in(given: str | Iterable[str]) -> list[str]:
    return split_list(given) if isinstance(given, str) else list(given)
