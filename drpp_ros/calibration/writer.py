"""Writes a calibration as a ROS 2 parameter file that people can read."""

import json
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from drpp_ros.calibration.job import Calibration
from drpp_ros.files import write_text
from drpp_ros.settings.declaration import declarations
from drpp_ros.settings.predictor import BASELINE_SECTION, PredictorSettings


def write_calibration(path: Path, calibration: Calibration, remarks: Sequence[str]) -> None:
    """Write the file atomically. The remarks become its opening comment, and short values come first."""
    declared = declarations(PredictorSettings)
    lines = [f"# {line}" for remark in remarks for line in textwrap.wrap(_printable(remark), 100)]
    lines += ["/**:", "  ros__parameters:"]
    for name, value in sorted(calibration.values.items(), key=lambda item: np.ndim(item[1]) > 1):
        if np.size(value):
            unit = f" [{declared[name].unit}]" if declared[name].unit else ""
            lines += [f"    # {declared[name].description}{unit}", *_entry(name, value, 4)]
    lines += ["", "# The baselines, calibrated in the same way. Only `drpp evaluate` reads this."]
    lines += [f"{BASELINE_SECTION}:", "  ros__parameters:"]
    for baseline, values in calibration.baselines.items():
        lines.append(f"    {baseline}:")
        lines += [
            line
            for name, value in values.items()
            if np.size(value)
            for line in _entry(name, value, 6)
        ]
    write_text(path, "\n".join(lines) + "\n")


def _entry(name: str, value: Any, indent: int) -> Iterator[str]:
    pad = " " * indent
    if np.ndim(value) == 0:
        yield f"{pad}{name}: {_scalar(value)}"
    elif np.ndim(value) == 1:
        yield f"{pad}{name}: [{', '.join(map(_scalar, value))}]"
    else:  # ROS has no nested lists, so a matrix is one list with a line for each row.
        yield f"{pad}{name}: ["
        yield (
            ",\n".join(
                f"{pad}  {', '.join(map(_scalar, row))}"
                for row in value.reshape(-1, value.shape[-1])
            )
            + "]"
        )


def _scalar(value: Any) -> str:
    if not isinstance(value, float):
        return json.dumps(value, ensure_ascii=False)
    # Both YAML and ROS need the point to see a float, and ROS refuses a list that mixes in integers.
    mantissa, e, exponent = f"{value if abs(value) > 1e-200 else 0.0:.9g}".partition("e")
    return f"{mantissa}{'' if '.' in mantissa else '.0'}{e}{exponent}"


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)
