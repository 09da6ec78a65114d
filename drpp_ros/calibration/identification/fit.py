"""Identification from end to end."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drpp_ros.calibration.identification.conventions import Conventions, find_conventions
from drpp_ros.calibration.identification.drives import DriveSearch
from drpp_ros.calibration.identification.equations import Equations
from drpp_ros.calibration.identification.estimate import DOWN, Estimate, Term
from drpp_ros.calibration.identification.regression import Freedom, Regression, refine
from drpp_ros.core.arrays import Array

_PULLS = (1e4, 100.0, 10.0, 1.0, 0.1, 0.01)
_SURPRISE = np.array([0, 0, 0, 2, 5, 8])  # For each pull, how many times `_AS_GOOD` it must gain.
_AS_GOOD = 1.03  # A held-out error within this factor of another is no worse.
_WORTHWHILE = 0.93  # More freedom must leave at most this share of the held-out error.
_GAIN_ERROR = 0.05  # How far a drive's torque might be from its command.
_OTHER_UNIT_WIDTH = 0.3
_TILT = 0.2  # rad
_ROUNDS = 3
_SEVERAL = 2
_MARGIN = 1e-5  # Added to each link, so that it stays possible when its numbers are rounded.
_LEAST_ROTOR = 1e-6  # kg m^2
_STILL_ROTOR = 1e-4  # kg m^2. It keeps a URDF with a massless link usable.


class Knowledge(NamedTuple):
    """What the user says of the recording.

    Attributes:
        gravity: Whether the torques include it: `included`, `compensated` or `auto`.
        effort_scale: Each joint's N m for a unit of effort, if they are not to be fitted.
    """

    gravity: str = "auto"
    effort_scale: Array | None = None


class Fit(NamedTuple):
    """The identified arm, and how it was reached."""

    estimate: Estimate
    conventions: Conventions
    freedom: Freedom


def fit_arm(equations: Equations, known: Knowledge, progress: Callable[[str], None]) -> Fit:
    """Identify the arm. `progress` receives the name of each stage."""
    progress("Finding gravity and the efforts' units")
    conventions = find_conventions(equations, known.gravity, known.effort_scale)
    estimate = conventions.estimate
    tilt_width = 0.0 if np.array_equal(estimate.gravity, DOWN) else _TILT
    freedom = Freedom(1.0, estimate.scale, _OTHER_UNIT_WIDTH * conventions.other_unit, tilt_width)
    adjustable = equations.driven & (known.effort_scale is None)

    if equations.moves.any():
        for number in range(1, _ROUNDS + 1):
            progress(f"Identifying links and drives, round {number} of {_ROUNDS}")
            estimate = _with_best_shapes(equations, estimate, freedom)
            if number == _ROUNDS - 1:
                estimate, freedom = _validated(equations, estimate, freedom, adjustable)
        estimate = _with_shared_friction(equations, estimate, freedom)
        freedom = _with_best_pull(Regression.at(equations, estimate), freedom)
        estimate = refine(equations, estimate, freedom)
        # With the scales and gravity fixed, the problem is linear, and its solution exact.
        fixed = Freedom(freedom.pull, estimate.scale, np.zeros_like(estimate.scale))
        estimate = Regression.at(equations, estimate).fit(fixed)
    estimate = estimate.replace(links=estimate.links + _MARGIN * equations.prior.interior)
    return Fit(_with_still_joints(equations, estimate), conventions, freedom)


def _with_best_shapes(equations: Equations, estimate: Estimate, freedom: Freedom) -> Estimate:
    estimate = estimate.replace(delay=DriveSearch(equations, estimate, freedom.pull).delay())
    estimate = Regression.at(equations, estimate).fit(freedom)
    estimate = estimate.replace(shapes=DriveSearch(equations, estimate, freedom.pull).shapes())
    return refine(equations, estimate, freedom)


def _validated(
    equations: Equations, estimate: Estimate, freedom: Freedom, adjustable: Array
) -> tuple[Estimate, Freedom]:
    """Choose the pull, and allow the drives a gain and the base a tilt where that pays."""
    regression = Regression.at(equations, estimate)
    freedom = _with_best_pull(regression, freedom)
    error = regression.held_out_error(freedom)
    scale_width = np.maximum(freedom.scale_width, _GAIN_ERROR * adjustable)
    # In N m, the drives are right on average, whatever the URDF's masses suggest.
    in_newton_metres = tuple(np.flatnonzero(scale_width == _GAIN_ERROR).tolist())
    gains = {"scale_width": scale_width, "right_on_average": in_newton_metres}
    for change in (gains, {"tilt_width": _TILT}):
        freer = freedom._replace(**change)
        freer_error = regression.held_out_error(freer)
        if freer_error < _WORTHWHILE * error:
            freedom = freer
            error = freer_error
    return refine(equations, estimate, freedom), freedom


def _with_shared_friction(equations: Equations, estimate: Estimate, freedom: Freedom) -> Estimate:
    """Give all drives the kinds of friction that several have, if that does no harm.

    A joint's own motion may hide them: it may seldom brake, or never slide slowly.
    """
    shapes = estimate.shapes
    if sum(shape.load_dependent for shape in shapes) >= _SEVERAL:
        shapes = tuple(replace(shape, load_dependent=True) for shape in shapes)
    speeds = [shape.breakaway_velocity for shape in shapes if shape.breakaway_velocity]
    if len(speeds) >= _SEVERAL:
        usual = float(np.median(speeds))
        shapes = tuple(
            replace(shape, breakaway_velocity=shape.breakaway_velocity or usual * shape.sticks)
            for shape in shapes
        )
    if shapes == estimate.shapes:
        return estimate
    shared = estimate.replace(shapes=shapes)
    weights = equations.weights(equations.balance(estimate), equations.usable(estimate))
    error, shared_error = (
        Regression(equations, each, equations.balance(each), weights).held_out_error(freedom)
        for each in (estimate, shared)
    )
    return refine(equations, shared, freedom) if shared_error < _AS_GOOD * error else estimate


def _with_best_pull(regression: Regression, freedom: Freedom) -> Freedom:
    """Choose the pull toward the URDF by its held-out error. A weak one must earn its place."""
    errors = np.array([regression.held_out_error(freedom._replace(pull=each)) for each in _PULLS])
    return freedom._replace(pull=_PULLS[np.argmin(errors * _AS_GOOD**_SURPRISE)])


def _with_still_joints(equations: Equations, estimate: Estimate) -> Estimate:
    """Give each joint that stood still the offset that balances its torque."""
    still = ~equations.moves
    residual = equations.balance(estimate).residual[equations.tame]
    drives = estimate.drives.copy()
    drives[still, Term.TORQUE_OFFSET] += np.median(residual[:, still], axis=0)
    least_rotor = np.where(still, _STILL_ROTOR, _LEAST_ROTOR)
    drives[:, Term.ROTOR_INERTIA] = np.maximum(drives[:, Term.ROTOR_INERTIA], least_rotor)
    return estimate.replace(drives=drives)
