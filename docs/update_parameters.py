"""Writes parameters.md from the declarations. Run it with `make docs`."""

import json
from pathlib import Path
from typing import get_args

from drpp_ros.files import write_text
from drpp_ros.settings.declaration import declarations
from drpp_ros.settings.fitted import FittedPredictorParameters
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.settings.simulator import MpcSettings, ReferenceSettings, SimulatorSettings
from drpp_ros.settings.system import SystemSettings

INTRODUCTION = """# Parameters

<!-- `make docs` writes this page from drpp_ros/settings. -->

Nodes and commands read the same ROS 2 parameter file. Names are unique across the nodes, so one
`/**` section serves all three. The names are also the arguments of `PredictorSettings`.

- **Live** parameters can change while the predictor runs. A refused change keeps the old value.
- `50` passes for `50.0`, and so does the text `5e-06`.
- ROS refuses aliases, nested lists, and lists of mixed types such as `[1, 0.5]`. The launch file
  and the nodes stop with the line and the remedy. `Predictor` and the commands that need no ROS
  read such a file, and give the same text as a warning. A name that stands twice gets a warning.
- A section applies as it does in ROS: `/**` to every node, `/**/drpp_predictor` in every
  namespace, and `drpp_predictor` only in the root namespace. The later section wins, and a launch
  argument wins over all. Without ROS, the namespace is the one that the file names.
- A name close to a valid one stops the start. Any other unknown name is ignored, with a
  warning.
- Matrices are flat lists, row by row. For prismatic joints, read m for rad and N for N m.
- A relative `urdf` path counts from the working directory.
"""
SECTIONS = {
    "The model and its ambiguity set: all nodes": SystemSettings,
    "Written by `drpp calibrate`: the predictor": FittedPredictorParameters,
    "The predictor": PredictorSettings,
    "The reference motion: the simulator and the MPC": ReferenceSettings,
    "The simulator": SimulatorSettings,
    "The MPC": MpcSettings,
}


def row(name, declaration):
    """Return a setting's row of the table."""
    if isinstance(declaration.default, tuple):
        kind = f"{get_args(declaration.kind)[0].__name__}[]"
    else:
        kind = type(declaration.default).__name__
    cells = [
        f"`{name}`",
        kind,
        f"`{json.dumps(declaration.default)}`",
        declaration.unit,
        declaration.constraint,
        "yes" if declaration.live else "",
        declaration.description,
    ]
    return f"| {' | '.join(cells)} |"


def page():
    """Return the text of the page. A setting stands in the first section that has it."""
    lines = [INTRODUCTION]
    listed = set()
    for title, kind in SECTIONS.items():
        lines.append(f"## {title}\n")
        lines.append("| Name | Type | Default | Unit | Allowed | Live | Meaning |")
        lines.append("|---" * 7 + "|")
        for name, declaration in declarations(kind).items():
            if name not in listed:
                listed.add(name)
                lines.append(row(name, declaration))
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    write_text(Path(__file__).with_name("parameters.md"), page())
