"""Rough fits under different conventions, and a cost by which to compare them."""

from copy import copy
from typing import NamedTuple

import numpy as np

from drpp_ros.calibration.identification.equations import Equations
from drpp_ros.calibration.identification.estimate import Estimate
from drpp_ros.calibration.identification.links import HEAVY_TOOL, LinkPrior
from drpp_ros.calibration.identification.regression import Freedom, Regression
from drpp_ros.core.arrays import Array

MODEL_ERROR = 0.03  # Of the effort's spread. A closer fit is no evidence for a convention.
_FEWEST_ROUNDS = 3
_MOST_ROUNDS = 10
_SETTLED = 0.1  # The relative change of a scale in the last round.
_SAMPLES_PER_SECOND = 4  # How many independent observations a joint is taken to give.
_MOST_SAMPLES = 40
_UNKNOWN_SCALE = 1.5  # The width of a scale's logarithm, before the motion is seen.
_UNKNOWN_TILT = 0.5  # rad


class Trial(NamedTuple):
    """A fit with simple friction and no delay.

    Attributes:
        cost: Minus the logarithm of its probability, up to a constant.
        scale_error: The standard error of each scale's logarithm. Infinite if it was not fitted.
    """

    estimate: Estimate
    cost: float
    scale_error: Array


def try_from(equations: Equations, start: Estimate, scalable: Array) -> Trial:
    """Fit with the scales of these joints free, and gravity too unless the arm is upright."""
    tilt_width = 0.0 if start.upright else _UNKNOWN_TILT
    freedom = Freedom(1.0, start.scale, _UNKNOWN_SCALE * scalable, tilt_width)
    estimate = start
    for done in range(1, _MOST_ROUNDS + 1):
        regression = Regression.at(equations, estimate, MODEL_ERROR)
        before = estimate.scale
        estimate = regression.fit(freedom)
        if done >= _FEWEST_ROUNDS and np.allclose(estimate.scale, before, _SETTLED, 0):
            break
    variances = regression.covariance(freedom).diagonal()[regression.unknowns.scales]
    scale_error = np.where(scalable, np.sqrt(np.abs(variances)), np.inf)
    return Trial(estimate, _cost(equations, estimate), scale_error)


def with_heavy_tool(equations: Equations) -> Equations:
    """Return the same equations, with a prior under which a heavy tool is no surprise."""
    loaded = copy(equations)
    loaded.prior = LinkPrior(equations.description, HEAVY_TOOL)
    return loaded


def _cost(equations: Equations, estimate: Estimate) -> float:
    residual = equations.balance(estimate).residual / estimate.scale
    effort = equations.effort(0.0)
    cost = equations.prior.cost(estimate.links)
    for joint in np.flatnonzero(equations.moves):
        rows = equations.sliding[:, joint]
        seconds = rows.sum() * equations.motion.row_spacing
        samples = min(_SAMPLES_PER_SECOND * seconds, _MOST_SAMPLES)
        floor = MODEL_ERROR * effort[rows, joint].std() + 1e-300
        cost += samples * np.log(np.abs(residual[rows, joint]).mean() + floor)
    return cost
