"""Writes the three files of an evaluation, and draws the report's pictures."""

import base64
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from drpp_ros.core.arrays import Array, diagonal
from drpp_ros.core.regions import gaussian_radius
from drpp_ros.evaluation.model_checks import TorqueCheck
from drpp_ros.evaluation.replay import Evaluation
from drpp_ros.evaluation.summary import label, runs
from drpp_ros.evaluation.verdict import QUESTIONS
from drpp_ros.files import atomic_write, write_json, write_text
from drpp_ros.plotting import COLOURS, grid, plain, png
from drpp_ros.wording import statement_and_remedy

_MOST_POINTS = 3000
# In inches:
_WIDTH = 11.0
_LEFT = 1.05
_TOP = 0.35
_BOTTOM = 0.55
_COLUMN_GAP = 0.85
_ROW_GAP = 0.3
_LEGEND = 2.3


def write_results(folder: Path, evaluation: Evaluation, summary: dict[str, Any]) -> None:
    """Write `predictions.npz`, `summary.json` and `report.html`, which needs no other file."""
    pictures = {
        name: base64.b64encode(png(figure)).decode() for name, figure in _figures(evaluation)
    }
    source = Path(__file__).with_name("report.html.jinja").read_text("utf-8")
    template = jinja2.Template(
        source, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    warnings = map(statement_and_remedy, summary["notes"])
    page = template.render(
        summary, pictures=pictures, label=label, questions=QUESTIONS, warnings=warnings
    )
    with atomic_write(folder / "predictions.npz") as file:
        arrays: dict[str, Any] = {"joints": np.array(evaluation.robot.joints), **evaluation.arrays}
        np.savez(file, **arrays)
    write_json(folder / "summary.json", summary)
    write_text(folder / "report.html", page)


def _figures(evaluation: Evaluation) -> Iterator[tuple[str, Figure]]:
    """Yield each figure, under the name that the template knows it by."""
    steps = sorted({0, evaluation.settings.horizon - 1})
    if evaluation.torque_check:
        yield "torques", _torques(evaluation.torque_check)
    if evaluation.settings.has_alarm:
        yield "contacts", _contacts(evaluation)
    yield "errors", _errors(evaluation, steps)
    yield "coverage", _coverage(evaluation, steps)
    yield "scores", _scores(evaluation, steps)


def _elapsed(time: Array) -> tuple[Array, str]:
    """Return seconds from the first of these times, which never fall, and the axis's label."""
    elapsed = np.maximum(np.diff(time, prepend=time[0]), 0).cumsum()
    return elapsed, f"seconds after the stamp {time[0]:.2f}"


def _shown(evaluation: Evaluation) -> Iterator[tuple[str, str]]:
    """Yield names and colours, with the configured method last, so that it is drawn on top."""
    return ((name, COLOURS[name]) for name in reversed(evaluation.records) if name in COLOURS)


def _plots(rows: int, columns: int, height: float, right: float = 0.15) -> tuple[Figure, Any]:
    """Return plots of this height that share their x axis.

    The margins are fixed, because measuring the labels would take longer than drawing.
    """
    total = _TOP + _BOTTOM + rows * height + (rows - 1) * _ROW_GAP
    width = (_WIDTH - _LEFT - right - (columns - 1) * _COLUMN_GAP) / columns
    margins = {
        "left": _LEFT / _WIDTH,
        "right": 1 - right / _WIDTH,
        "bottom": _BOTTOM / total,
        "top": 1 - _TOP / total,
        "wspace": _COLUMN_GAP / width,
        "hspace": _ROW_GAP / height,
    }
    return grid(rows, columns, _WIDTH, total, sharex=True, gridspec_kw=margins)


def _joint_plots(joints: int, columns: int, time_label: str, unit: str) -> tuple[Figure, Any]:
    """Return a row of plots for each joint. Ticks are slow to draw, so there are few."""
    figure, axes = _plots(joints, columns, 1.0)
    figure.supylabel(unit, x=0.005, fontsize=10)
    for plot in axes.flat:
        plot.locator_params(axis="x", nbins=5)
        plot.locator_params(axis="y", nbins=3)
        plot.xaxis.set_label_coords(0.5, -0.3)
        plot.yaxis.set_label_coords(0, 0.5)
    for plot in axes[-1]:
        plot.set_xlabel(time_label)
    return figure, axes


def _title(plot: Axes, text: str) -> None:
    plot.set_title(plain(text), fontsize=9, loc="left", pad=2, y=1)


def _torques(check: TorqueCheck) -> Figure:
    rows = slice(None, None, 1 + len(check.stamps) // _MOST_POINTS)
    time, axis = _elapsed(check.stamps[rows] / 1e9)
    figure, axes = _joint_plots(len(check.joints), 2, axis, "effort, in the recording's unit")
    for index, (row, (both, difference)) in enumerate(zip(check.rows(), axes, strict=True)):
        recorded, residual, judged = (each[rows, index] for each in check.torque)
        both.plot(time, recorded, color="0.65", linewidth=2, label="recorded")
        both.plot(time, recorded - residual, color=COLOURS["exact"], linewidth=0.7, label="model")
        difference.plot(time, residual, color="0.85", linewidth=0.6)
        difference.plot(time, np.where(judged, residual, np.nan), color="0.2", linewidth=0.7)
        share = "not judged" if row["share"] is None else f"{row['share']:.1%} explained"
        _title(both, f"{row['joint']}: {share}")
        _title(difference, "recorded less model")
    axes[0, 0].legend(
        loc="lower right", bbox_to_anchor=(1, 0.95), ncol=2, frameon=False, fontsize=9
    )
    return figure


def _errors(evaluation: Evaluation, steps: list[int]) -> Figure:
    joints = evaluation.robot.joints
    arrays = evaluation.arrays
    record = evaluation.records[evaluation.settings.method]
    time, axis = _elapsed(evaluation.arrays["time"])
    rows = slice(None, None, 1 + len(time) // _MOST_POINTS)
    first, unit = len(joints), "velocity error, rad/s"
    if evaluation.settings.takes_setpoints:
        first, unit = 0, "position error, rad"
    figure, axes = _joint_plots(len(joints), len(steps), axis, unit)
    for column, step in enumerate(steps):
        deviations = np.sqrt(diagonal(arrays["covariance"][rows, step]))
        bands = deviations * arrays["radius"][rows, step, None]
        missed = record.reach[rows, step] > 1
        for row, joint in enumerate(joints):
            plot = axes[row, column]
            entry = first + row
            _draw_band(plot, time[rows], record.error[rows, step, entry], bands[:, entry], missed)
            _title(plot, f"{joint}, step {step + 1}")
    return figure


def _draw_band(plot: Axes, time: Array, error: Array, band: Array, missed: Array) -> None:
    plot.fill_between(time, -band, band, color=COLOURS["exact"], alpha=0.25, linewidth=0)
    plot.plot(time, error, color="0.2", linewidth=0.6)
    plot.plot(time[missed], error[missed], ".", color="tab:red", markersize=2.5)
    largest_error = np.percentile(np.abs(np.nan_to_num(error)), 99.5)
    limit = 1.3 * max(np.percentile(band, 95), largest_error)
    plot.set_ylim(-limit, limit)
    plot.ticklabel_format(axis="y", style="plain", useOffset=False)


def _coverage(evaluation: Evaluation, steps: list[int]) -> Figure:
    size = evaluation.robot.model.state_size
    confidence = evaluation.settings.confidence
    levels = np.linspace(0.02, 0.99, 98)
    radii = np.array([gaussian_radius(size, level) for level in levels])
    scales = radii / gaussian_radius(size, confidence)
    figure, axes = _plots(1, len(steps), 3.1, _LEGEND)
    for plot, step in zip(axes[0], steps, strict=True):
        plot.plot([0, 1], [0, 1], ":", color="0.4")
        for name, colour in _shown(evaluation):
            reach = evaluation.records[name].reach[:, step]
            reach = reach[np.isfinite(reach)]
            if reach.size:
                coverage = (reach[:, None] <= scales).mean(0)
                plot.plot(levels, coverage, color=colour, label=label(name))
                plot.plot(confidence, np.mean(reach <= 1), "o", color=colour)
        plot.set(
            title=f"step {step + 1}",
            xlabel="confidence",
            ylabel="coverage",
            xlim=(0, 1),
            ylim=(-0.02, 1.02),
        )
    _legend(axes[0, -1])
    return figure


def _scores(evaluation: Evaluation, steps: list[int]) -> Figure:
    time, axis = _elapsed(evaluation.arrays["time"])
    figure, axes = _plots(1, len(steps), 3.1, _LEGEND)
    for plot, step in zip(axes[0], steps, strict=True):
        ends = []
        for name, colour in _shown(evaluation):
            scores = evaluation.records[name].score[:, step]
            if (scored := np.isfinite(scores)).any():
                means = scores[scored].cumsum() / np.arange(1, scored.sum() + 1)
                plot.plot(time[scored], means, color=colour, label=label(name))
                ends.append(means[-1])
        if ends:
            lowest = max(min(ends), max(ends) - 4 * (max(ends) - np.median(ends)) - 100)
            room = 0.15 * (max(ends) - lowest) + 2
            plot.set_ylim(lowest - room, max(ends) + room)
        plot.set(title=f"step {step + 1}", xlabel=axis, ylabel="mean log score")
    _legend(axes[0, -1])
    return figure


def _contacts(evaluation: Evaluation) -> Figure:
    arrays = evaluation.arrays
    time, axis = _elapsed(arrays["time"])
    figure, axes = _plots(3, 1, 1.5, _LEGEND)
    torque, level, payload = axes[:, 0]
    for joint, values in zip(evaluation.robot.joints, arrays["external_torque"].T, strict=True):
        torque.plot(time, values, linewidth=0.7, label=plain(joint))
    torque.set(ylabel="external torque, N m")
    _legend(torque)

    level.semilogy(time, np.maximum(evaluation.alarm_level, 1e-2), color="0.2", linewidth=0.7)
    level.minorticks_off()
    level.yaxis.set_major_formatter("{x:g}")  # Powers of ten would start the slow formula parser.
    level.axhline(1, color="tab:red", linestyle="--")
    level.set(ylabel="over the threshold")
    for first, last in runs(arrays["alarm"]):
        level.axvspan(time[first], time[last], color="tab:red", alpha=0.15, linewidth=0)

    payload.plot(time, arrays["payload"], color="tab:brown")
    payload.update_datalim([(0, -0.1), (0, 1)])
    payload.set(xlabel=axis, ylabel="payload, kg")
    return figure


def _legend(plot: Axes) -> None:
    if plot.get_legend_handles_labels()[0]:
        plot.legend(loc="center left", bbox_to_anchor=(1.02, 0.5), frameon=False)
