"""Figures like the paper's: running scores, and regions along one run."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from drpp_ros.core.arrays import Array
from drpp_ros.core.regions import gaussian_radius
from drpp_ros.experiments.cases import CONFIDENCE, STEPS, CaseResult
from drpp_ros.plotting import COLOURS, grid

_SYSTEMS = {"random_fixed": "LTI", "random_varying": "LTV", "adversarial": "Adversarial"}
_CONTROLS = {"zero": "zero", "lqr": "LQR"}
_BAR_SPACING = 0.16  # Steps between the bars of two methods.


def score_figure(results: Sequence[CaseResult]) -> Figure:
    """Draw the mean score so far, with bars from its 5th to its 95th percentile over the runs."""
    figure, panels = _panels(results)
    for plot, scenario in panels:
        survivors = [result for result in scenario if len(result.running_mean)]
        for index, result in enumerate(survivors):
            _draw_scores(plot, result, shift=_BAR_SPACING * (index - 2))
        record = scenario[0].record
        plot.axhline(record["upper_bound"], color="black", ls="--", lw=1, label="upper bound")
        plot.axhline(record["lower_bound"], color="black", ls=":", lw=1, label="lower bound")
        plot.set(xlabel="step", ylabel="mean log score so far")
    return _with_legend(figure, "Running mean score, with 5% and 95% bars")


def region_figure(results: Sequence[CaseResult]) -> Figure:
    """Draw the 90% regions at some steps of the first run. For the arm, those of joint 1 alone."""
    figure, panels = _panels(results)
    for plot, scenario in panels:
        _draw_regions(plot, scenario)
    return _with_legend(figure, "90% regions along one run; stars are the states that came")


def _draw_scores(plot: Axes, result: CaseResult, shift: float) -> None:
    method = result.case.method
    colour = COLOURS[method]
    steps = np.arange(1, STEPS + 1) + shift
    low, high = np.percentile(result.running_mean, [5, 95], axis=0)
    plot.vlines(steps, low, high, colour, alpha=0.5, lw=1)
    plot.plot(steps, result.running_mean.mean(0), ".", color=colour, markersize=5, label=method)


def _draw_regions(plot: Axes, scenario: list[CaseResult]) -> None:
    first = scenario[0]
    size = first.states.shape[1]
    pair = [0, size // 2]
    steps = _steps_to_show(first)
    is_reactive = first.case.mode == "adversarial"  # Then each method has a run of its own.
    for result in scenario:
        states = result.states[: steps[-1] + 2, pair]
        colour = COLOURS[result.case.method] if is_reactive else "0.3"
        if len(steps) > 1 and (is_reactive or result is first):
            plot.plot(*states.T, color=colour, lw=0.6, alpha=0.5)
        for step in steps:
            _draw_outline(plot, result, step, pair)
            _draw_star(plot, states[step + 1], colour)

    plot.set_title(f"{plot.get_title()}, k = {', '.join(map(str, steps))}")
    if size == 2:
        plot.set(xlabel="x1", ylabel="x2")
    else:
        plot.set(xlabel="joint 1 position, rad", ylabel="joint 1 velocity, rad/s")


def _steps_to_show(result: CaseResult) -> tuple[int, ...]:
    if result.states.shape[1] > 2:
        return (1, 2, 3)
    if result.case.control == "zero":
        return (1, 16, 31)
    return (31,)


def _draw_outline(plot: Axes, result: CaseResult, step: int, pair: list[int]) -> None:
    angles = np.linspace(0, 2 * np.pi, 100)
    circle = gaussian_radius(2, CONFIDENCE) * np.array([np.cos(angles), np.sin(angles)])
    factor = np.linalg.cholesky(result.covariances[step][np.ix_(pair, pair)])
    outline = factor @ circle + result.means[step, pair, None]
    method = result.case.method
    style = "--" if method in ("eig", "oracle") else "-"
    order = 3 if method == "eig" else 2  # It nearly coincides with `exact`.
    plot.plot(*outline, style, color=COLOURS[method], label=method, zorder=order)


def _draw_star(plot: Axes, point: Array, colour: str) -> None:
    plot.plot(*point, "*", color=colour, markersize=9, mec="black", mew=0.4, zorder=4)


def _panels(
    results: Sequence[CaseResult],
) -> tuple[Figure, Iterator[tuple[Axes, list[CaseResult]]]]:
    scenarios = [list(group) for _, group in groupby(results, lambda result: result.case[:2])]
    figure, axes = grid(2, 3, 15, 8.5) if len(scenarios) > 1 else grid(1, 1, 9, 5.5)
    for plot, scenario in zip(axes.flat, scenarios, strict=True):
        case = scenario[0].case
        plot.set_title(f"{_SYSTEMS[case.mode]}, {_CONTROLS[case.control]} control")
    return figure, zip(axes.flat, scenarios, strict=True)


def _with_legend(figure: Figure, title: str) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    unique = dict(zip(labels, handles, strict=True))
    last = figure.axes[min(2, len(figure.axes) - 1)]
    last.legend(
        unique.values(), unique.keys(), loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False
    )
    figure.suptitle(title)
    return figure
