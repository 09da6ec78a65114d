"""Writes parameters.md from the declarations. Run it with `make docs`."""

import json
from pathlib import Path
from typing import get_args

from drpp_ros.files import write_text
from drpp_ros.settings.declaration import declarations
from drpp_ros.settings.predictor import CalibratedSettings, PredictorSettings
from drpp_ros.settings.simulator import MpcSettings, ReferenceSettings, SimulatorSettings
from drpp_ros.settings.system import SystemSettings

INTRODUCTION = """# Parameters

<!-- `make docs` writes this page from drpp_ros/settings. -->

Nodes and commands read the same ROS 2 parameter file. Names are unique across the nodes, so one `/**`
section serves all three. The names are also the arguments of `PredictorSettings`.

- **Live** parameters can change while the predictor runs. A refused change keeps the old value.
- `50` passes for `50.0`, and so does the text `5e-06`. ROS itself refuses a list that mixes the two kinds
  of number, so write `[1.0, 0.5]`.
- A name close to a valid one stops the start. Any other unknown name is ignored, with a warning.
- Matrices are flat lists, row by row. For prismatic joints, read m for rad and N for N m.
- A relative `urdf` path counts from the working directory.
"""
SECTIONS = {
    "The model and its ambiguity set: all nodes": SystemSettings,
    "Written by `drpp calibrate`: the predictor": CalibratedSettings,
    "The predictor": PredictorSettings,
    "The reference motion: the simulator and the MPC": ReferenceSettings,
    "The simulator": SimulatorSettings,
    "The MPC": MpcSettings,
}


def page():
    """Return the text of the page."""
    lines, listed = [INTRODUCTION], set()
    for title, kind in SECTIONS.items():
        lines += [
            f"## {title}\n",
            "| Name | Type | Default | Unit | Allowed | Live | Meaning |",
            "|---" * 7 + "|",
        ]
        for name, each in declarations(kind).items():
            if name not in listed:
                listed.add(name)
                listing = isinstance(each.default, tuple)
                kind_name = (
                    f"{get_args(each.kind)[0].__name__}[]"
                    if listing
                    else type(each.default).__name__
                )
                cells = (
                    kind_name,
                    f"`{json.dumps(each.default)}`",
                    each.unit,
                    each.constraint,
                    "yes" * each.live,
                )
                lines.append(f"| `{name}` | {' | '.join(cells)} | {each.description} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    write_text(Path(__file__).with_name("parameters.md"), page())
