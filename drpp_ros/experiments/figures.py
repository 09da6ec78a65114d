"""Figures like the paper's: running scores, and regions along one run."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from drpp_ros.core.regions import gaussian_radius
from drpp_ros.experiments.trials import CONFIDENCE, STEPS, Trial
from drpp_ros.plotting import COLOURS, grid

_SYSTEMS = {"random_fixed": "LTI", "random_varying": "LTV", "adversarial": "Adversarial"}


def score_figure(trials: Sequence[Trial]) -> Figure:
    """Draw the mean score so far, with bars from its 5th to its 95th percentile over the runs."""
    figure, panels = _panels(trials)
    steps = np.arange(1, STEPS + 1)
    for plot, scenario in panels:
        for index, trial in enumerate(each for each in scenario if len(each.running_mean)):
            method, shifted = trial.case.method, steps + 0.16 * (index - 2)
            low, high = np.percentile(trial.running_mean, [5, 95], axis=0)
            plot.vlines(shifted, low, high, COLOURS[method], alpha=0.5, lw=1)
            plot.plot(
                shifted,
                trial.running_mean.mean(0),
                ".",
                color=COLOURS[method],
                markersize=5,
                label=method,
            )
        plot.axhline(
            scenario[0].record["upper_bound"], color="black", ls="--", lw=1, label="upper bound"
        )
        plot.axhline(
            scenario[0].record["lower_bound"], color="black", ls=":", lw=1, label="lower bound"
        )
        plot.set(xlabel="step", ylabel="mean log score so far")
    return _with_legend(figure, "Running mean score, with 5% and 95% bars")


def region_figure(trials: Sequence[Trial]) -> Figure:
    """Draw the 90% regions at some steps of the first run. For the arm, those of joint 1 alone."""
    figure, panels = _panels(trials)
    angles = np.linspace(0, 2 * np.pi, 100)
    circle = gaussian_radius(2, CONFIDENCE) * np.array([np.cos(angles), np.sin(angles)])
    size = trials[0].states.shape[1]
    pair = [0, size // 2]
    for plot, scenario in panels:
        reactive = scenario[0].case.mode == "adversarial"
        steps = (
            (1, 2, 3) if size > 2 else (1, 16, 31) if scenario[0].case.control == "zero" else (31,)
        )
        for trial in scenario:
            method, states = trial.case.method, trial.states[: steps[-1] + 2, pair]
            colour = (
                COLOURS[method] if reactive else "0.3"
            )  # The adversary gives each method a run of its own.
            if len(steps) > 1 and (reactive or trial is scenario[0]):
                plot.plot(*states.T, color=colour, lw=0.6, alpha=0.5)
            for step in steps:
                outline = np.linalg.cholesky(trial.covariances[step][np.ix_(pair, pair)]) @ circle
                style = "--" if method in ("eig", "oracle") else "-"
                order = 3 if method == "eig" else 2  # It nearly coincides with `exact`.
                plot.plot(
                    *(outline + trial.means[step, pair, None]),
                    style,
                    color=COLOURS[method],
                    label=method,
                    zorder=order,
                )
                plot.plot(
                    *states[step + 1],
                    "*",
                    color=colour,
                    markersize=9,
                    markeredgecolor="black",
                    markeredgewidth=0.4,
                    zorder=4,
                )
        names = ("x1", "x2") if size == 2 else ("joint 1 position, rad", "joint 1 velocity, rad/s")
        plot.set(
            xlabel=names[0],
            ylabel=names[1],
            title=f"{plot.get_title()}, k = {', '.join(map(str, steps))}",
        )
    return _with_legend(figure, "90% regions along one run; stars are the states that came")


def _panels(trials: Sequence[Trial]) -> tuple[Figure, Iterator[tuple[Axes, list[Trial]]]]:
    scenarios = [list(group) for _, group in groupby(trials, lambda trial: trial.case[:2])]
    figure, axes = grid(2, 3, 15, 8.5) if len(scenarios) > 1 else grid(1, 1, 9, 5.5)
    for plot, (first, *_) in zip(axes.flat, scenarios, strict=True):
        plot.set_title(
            f"{_SYSTEMS[first.case.mode]}, {first.case.control.replace('lqr', 'LQR')} control"
        )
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
