"""Writes the tables of parameters into their two pages. Run it with `make docs`."""

import json
from pathlib import Path
from typing import get_args

from drpp_ros.files import write_text
from drpp_ros.settings.declaration import declarations
from drpp_ros.settings.fitted import (
    FittedArmParameters,
    FittedPredictorParameters,
    FittedServoParameters,
)
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.settings.simulator import MpcSettings, ReferenceSettings, SimulatorSettings

MARK = "<!-- `make docs` writes the rest of this page from drpp_ros/settings. -->\n"
USUAL = [
    "urdf",
    "joints",
    "tool_frame",
    "dt",
    "horizon",
    "command_interface",
    "risk",
    "confidence",
    "false_alarm_rate",
    "joint_stiffness",
    "joint_backlash",
    "hold_commands",
]
FITTED = {
    "The arm": declarations(FittedArmParameters),
    "The servos": declarations(FittedServoParameters),
    "The predictor": declarations(FittedPredictorParameters),
}
SET = {
    "What people change": {name: declarations(PredictorSettings)[name] for name in USUAL},
    "The rest of the predictor": declarations(PredictorSettings),
    "The reference motion of the simulator and the MPC": declarations(ReferenceSettings),
    "The simulator": declarations(SimulatorSettings),
    "The MPC": declarations(MpcSettings),
}


def row(setting):
    """Return a setting's row of a table. Only a list's default does not show its type."""
    default = f"`{json.dumps(setting.default)}`"
    if isinstance(setting.default, tuple) and get_args(setting.kind)[0] is str:
        default += " of names"
    allowed = ", ".join(filter(None, [setting.unit, setting.constraint]))
    meaning = setting.description + " Live." * setting.live
    return f"| `{setting.name}` | {default} | {allowed} | {meaning} |"


def pages():
    """Return each page's path and text. A setting stands in the first section that has it."""
    listed = set()
    texts = {}
    for name, sections in (("file_format.md", FITTED), ("parameters.md", SET)):
        path = Path(__file__).with_name(name)
        lines = [path.read_text().partition(MARK)[0] + MARK]
        for title, settings in sections.items():
            lines += [f"## {title}\n", "| Name | Default | Values | Meaning |", "|---" * 4 + "|"]
            lines += [row(each) for each in settings.values() if each.name not in listed]
            lines.append("")
            listed.update(settings)
        texts[path] = "\n".join(lines)
    return texts


if __name__ == "__main__":
    for path, text in pages().items():
        write_text(path, text)
