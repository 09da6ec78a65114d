"""Writes a recording as a CSV file."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from drpp_ros.core.arrays import Array
from drpp_ros.files import atomic_write

_FIELDS = ("position", "velocity", "command")


def write_csv(
    path: Path, joints: Sequence[str], rows: Iterable[tuple[float, Array, Array]]
) -> None:
    """Write rows of a time, a state and a command."""
    with atomic_write(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        writer = csv.writer(text)
        writer.writerow(["time", *(f"{joint}/{field}" for field in _FIELDS for joint in joints)])
        for time, state, command in rows:
            writer.writerow([f"{time:.9f}", *state.tolist(), *command.tolist()])
        text.detach()
