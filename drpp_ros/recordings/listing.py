"""Lists of columns, topics and files that stay short enough to read."""

import re
from collections.abc import Iterable
from itertools import groupby

_LONGEST_RUN = 3
_MOST_ENTRIES = 60


def listing(names: Iterable[str]) -> str:
    """Join names with commas. A run that differs only in its numbers reads `q1 ... q7`."""
    entries = []
    for _, group in groupby(names, key=lambda name: re.sub(r"\d+", "0", name)):
        run = list(group)
        entries += run if len(run) <= _LONGEST_RUN else [f"{run[0]} ... {run[-1]}"]
    if len(entries) > _MOST_ENTRIES:
        entries[_MOST_ENTRIES:] = [f"and {len(entries) - _MOST_ENTRIES:,} more"]
    return ", ".join(entries)


def counted(count: int, noun: str) -> str:
    """Return `1 row` or `2,000 rows`."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def printable(text: str) -> str:
    """Escape what a terminal would obey or could not show, such as a file name's stray bytes."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
