"""Identification from end to end."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drpp_ros.calibration.identification.drives import DriveSearch
from drpp_ros.calibration.identification.effort_units import KNOWN_SCALE, Units, settle_units
from drpp_ros.calibration.identification.equations import Equations
from drpp_ros.calibration.identification.estimate import Estimate, Term
from drpp_ros.calibration.identification.mounting import find_mounting, presumed_mounting
from drpp_ros.calibration.identification.regression import Freedom, Regression, refine
from drpp_ros.core.arrays import Array

_PULLS = (1e4, 100.0, 10.0, 1.0, 0.1, 0.01)
_SURPRISE = np.array([0, 0, 0, 2, 5, 8])  # For each pull, how many times `_AS_GOOD` it must gain.
_AS_GOOD = 1.03  # A held-out error within this factor of another is no worse.
_WORTHWHILE = 0.93  # More freedom must leave at most this share of the held-out error.
_GAIN_ERROR = 0.05  # How far a drive's torque might be from its command.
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
    """The identified arm, the units of its efforts, and the freedom that validation chose."""

    estimate: Estimate
    units: Units
    freedom: Freedom


def fit_arm(equations: Equations, known: Knowledge, progress: Callable[[str], None]) -> Fit:
    """Identify the arm. `progress` receives the name of each stage."""
    estimate = equations.urdf_estimate()
    scalable = equations.driven
    nobody = np.zeros_like(scalable)
    if known.effort_scale is not None:
        estimate = estimate.replace(scale=known.effort_scale)
        scalable = nobody
    estimate = presumed_mounting(equations, estimate, known.gravity)
    units = Units(foreign=nobody, known=nobody)
    if not equations.moves.any():
        return Fit(_finished(equations, estimate), units, Freedom.fixed(estimate))

    progress("Finding gravity and the efforts' units")
    trial = find_mounting(equations, estimate, known.gravity, scalable)
    estimate = trial.estimate
    if scalable.any():
        estimate, units = settle_units(equations, trial)

    freedom = Freedom(1.0, estimate.scale, KNOWN_SCALE * units.foreign)
    if not estimate.upright:
        freedom = freedom._replace(tilt_width=_TILT)
    if np.array_equal(units.foreign, scalable):
        freedom = freedom._replace(right_on_average=_numbers(scalable & units.known))
    for number in range(1, _ROUNDS + 1):
        progress(f"Identifying links and drives, round {number} of {_ROUNDS}")
        estimate = _with_best_shapes(equations, estimate, freedom)
        if number == _ROUNDS - 1:
            freedom = _validated(equations, estimate, freedom, scalable & ~units.foreign)
            estimate = refine(equations, estimate, freedom)

    estimate = _with_shared_friction(equations, estimate, freedom)
    freedom = _with_best_pull(Regression.at(equations, estimate), freedom)
    estimate = refine(equations, estimate, freedom)
    estimate = Regression.at(equations, estimate).fit(Freedom.fixed(estimate, freedom.pull))
    return Fit(_finished(equations, estimate), units, freedom)


def _with_best_shapes(equations: Equations, estimate: Estimate, freedom: Freedom) -> Estimate:
    estimate = estimate.replace(delay=DriveSearch(equations, estimate, freedom.pull).delay())
    estimate = Regression.at(equations, estimate).fit(freedom)
    estimate = estimate.replace(shapes=DriveSearch(equations, estimate, freedom.pull).shapes())
    return refine(equations, estimate, freedom)


def _validated(
    equations: Equations, estimate: Estimate, freedom: Freedom, in_newton_metres: Array
) -> Freedom:
    """Choose the pull, and allow the drives a gain and the base a tilt where that pays."""
    regression = Regression.at(equations, estimate)
    freedom = _with_best_pull(regression, freedom)

    def better(plain: Freedom, freer: Freedom) -> Freedom:
        pays = regression.held_out_error(freer) < _WORTHWHILE * regression.held_out_error(plain)
        return freer if pays else plain

    # Drives in N m are right on average, whatever the URDF's masses suggest.
    with_gains = freedom._replace(
        scale_width=np.where(in_newton_metres, _GAIN_ERROR, freedom.scale_width),
        right_on_average=_numbers(in_newton_metres) or freedom.right_on_average,
    )
    freedom = better(freedom, with_gains)
    return better(freedom, freedom._replace(tilt_width=_TILT))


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


def _finished(equations: Equations, estimate: Estimate) -> Estimate:
    """Keep the inertias off zero, and balance each joint that stood still by its offset."""
    estimate = estimate.replace(links=estimate.links + _MARGIN * equations.prior.interior)
    still = ~equations.moves
    residual = equations.balance(estimate).residual[equations.tame]
    drives = estimate.drives.copy()
    drives[still, Term.TORQUE_OFFSET] += np.median(residual[:, still], axis=0)
    least_rotor = np.where(still, _STILL_ROTOR, _LEAST_ROTOR)
    drives[:, Term.ROTOR_INERTIA] = np.maximum(drives[:, Term.ROTOR_INERTIA], least_rotor)
    return estimate.replace(drives=drives)


def _numbers(joints: Array) -> tuple[int, ...]:
    return tuple(np.flatnonzero(joints).tolist())
