"""Small pieces of English."""

from collections.abc import Iterable


def join(words: Iterable[str]) -> str:
    """Join words as prose does: "a, b and c"."""
    items = list(words)
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def count(number: int, noun: str) -> str:
    """Format a number with its noun: "1 scan", "1,200 scans"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def size_mm(sizes: Iterable[float]) -> str:
    """Format a voxel's sizes in mm, with signs of multiplication between them."""
    return " \N{MULTIPLICATION SIGN} ".join(f"{round(size, 2):g}" for size in sizes) + " mm"
