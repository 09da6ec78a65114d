"""Writes a calibration as a ROS 2 parameter file that people can read."""

import json
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from drpp_ros.calibration.job import CalibrationResult
from drpp_ros.files import write_text
from drpp_ros.settings.declaration import declarations
from drpp_ros.settings.predictor import BASELINE_SECTION, PredictorSettings

_COMMENT_WIDTH = 100
_SMALLEST = 1e-200  # Anything smaller is written as zero.


def write_calibration(path: Path, calibration: CalibrationResult, remarks: Sequence[str]) -> None:
    """Write the file atomically."""
    write_text(path, calibration_text(calibration, remarks))


def calibration_text(calibration: CalibrationResult, remarks: Sequence[str]) -> str:
    """Return the file's text. The remarks become its opening comment."""
    lines = [
        *_comment(remarks),
        *_findings(calibration),
        *_predictor_section(calibration.values),
        "",
        *_baseline_section(calibration.baselines),
    ]
    return "\n".join(lines) + "\n"


def _comment(remarks: Sequence[str]) -> Iterator[str]:
    for remark in remarks:
        for line in textwrap.wrap(_printable(remark), _COMMENT_WIDTH):
            yield f"# {line}"


def _findings(calibration: CalibrationResult) -> Iterator[str]:
    """Yield, as a comment, how well each joint was identified."""
    if not calibration.findings:
        return
    rows = calibration.findings.table(calibration.settings.joints)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield "#"
    yield "# How much of each joint's torque the mechanics explain, on time that was held out:"
    for row in rows:
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        yield f"#   {_printable('  '.join(cells)).rstrip()}"
    yield from _comment(calibration.findings.remarks)


def _predictor_section(values: dict[str, Any]) -> Iterator[str]:
    """Yield each value under its description, with the URDF and the matrices last."""
    declared = declarations(PredictorSettings)
    yield "/**:"
    yield "  ros__parameters:"
    for name in sorted(values, key=lambda name: _is_long(values[name])):
        if np.size(values[name]):
            unit = f" [{declared[name].unit}]" if declared[name].unit else ""
            yield f"    # {declared[name].description}{unit}"
            yield from _entry(name, values[name], indent=4)


def _baseline_section(baselines: dict[str, dict[str, Any]]) -> Iterator[str]:
    yield "# The baselines, calibrated in the same way. Only `drpp evaluate` reads this."
    yield f"{BASELINE_SECTION}:"
    yield "  ros__parameters:"
    for baseline, values in baselines.items():
        yield f"    {baseline}:"
        for name, value in values.items():
            if np.size(value):
                yield from _entry(name, value, indent=6)


def _entry(name: str, value: Any, indent: int) -> Iterator[str]:
    pad = " " * indent
    if _is_text_block(value):
        yield f"{pad}{name}: |"
        yield from (f"{pad}  {line}" for line in value.splitlines())
    elif np.ndim(value) == 0:
        yield f"{pad}{name}: {_scalar(value)}"
    elif np.ndim(value) == 1:
        yield f"{pad}{name}: [{_row(value)}]"
    else:  # ROS has no nested lists, so a matrix is one list with a line for each row.
        rows = [f"{pad}  {_row(row)}" for row in value.reshape(-1, value.shape[-1])]
        yield f"{pad}{name}: ["
        yield ",\n".join(rows) + "]"


def _is_text_block(value: Any) -> bool:
    return isinstance(value, str) and value.startswith("<robot") and value.endswith("\n")


def _is_long(value: Any) -> bool:
    return _is_text_block(value) or np.ndim(value) > 1


def _row(values: Iterable[Any]) -> str:
    return ", ".join(map(_scalar, values))


def _scalar(value: Any) -> str:
    if not isinstance(value, float):
        return json.dumps(value, ensure_ascii=False)
    number = value if abs(value) > _SMALLEST else 0.0
    mantissa, e, exponent = f"{number:.9g}".partition("e")
    # YAML and ROS need the point to see a float, and ROS refuses a list that mixes in integers.
    if "." not in mantissa:
        mantissa += ".0"
    return mantissa + e + exponent


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)
