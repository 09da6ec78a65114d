"""Writes the three files of an evaluation."""

import base64
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from drpp_ros.evaluation.figures import figures
from drpp_ros.evaluation.replay import Evaluation
from drpp_ros.evaluation.summary import label
from drpp_ros.files import atomic_write, write_json, write_text
from drpp_ros.plotting import png


def write_results(folder: Path, evaluation: Evaluation, summary: dict[str, Any]) -> None:
    """Write `predictions.npz`, `summary.json` and `report.html`, which needs no other file."""
    pictures = [
        (title, caption, base64.b64encode(png(figure)).decode())
        for title, caption, figure in figures(evaluation)
    ]
    source = Path(__file__).with_name("report.html.jinja").read_text("utf-8")
    template = jinja2.Template(
        source, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    page = template.render(summary, pictures=pictures, label=label)
    with atomic_write(folder / "predictions.npz") as file:
        arrays: dict[str, Any] = {"joints": np.array(evaluation.robot.joints), **evaluation.arrays}
        np.savez(file, **arrays)
    write_json(folder / "summary.json", summary)
    write_text(folder / "report.html", page)
