"""Identifies the arm that moved in a recording, by the torque equation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from drpp_ros.calibration.identification.arm_regression import ArmRegression, Freedom, refine
from drpp_ros.calibration.identification.conventions import (
    KNOWN_SCALE,
    EffortUnits,
    find_mounting,
    presumed_mounting,
    settle_units,
)
from drpp_ros.calibration.identification.drive_search import DriveSearch
from drpp_ros.calibration.identification.equations import Equations
from drpp_ros.calibration.identification.estimate import ArmEstimate, DriveShape
from drpp_ros.core.arrays import Array
from drpp_ros.inputs.motion import SmoothedMotion
from drpp_ros.inputs.segment import Segment
from drpp_ros.models.drives import Term
from drpp_ros.models.links import Links

_MOST_CELLS = 24_000  # Four minutes at 50 Hz, and two at 100 Hz or more.
_MANY_JOINTS = 8  # The regressor grows with the square of the joints, so more get fewer cells.

_REGULARISATIONS = (1e4, 100.0, 10.0, 1.0, 0.1, 0.01)
_HANDICAPS = np.array([0, 0, 0, 2, 5, 8])  # For each, how many times `_AS_GOOD` it must gain.
_AMPLE = 20.0  # s. Less motion validates less surely, so the handicaps grow.
_AS_GOOD = 1.03  # A held-out error within this factor of another is no worse.
_WORTHWHILE = 0.93  # More freedom must leave at most this share of the held-out error.
_GAIN_ERROR = 0.05  # How far a drive's torque might be from its command.
_TILT = 0.2  # rad
_ROUNDS = 3
_SEVERAL = 2
_MARGIN = 1e-5  # Added to each link, so that it stays possible when its numbers are rounded.
_LEAST_ROTOR = 1e-6  # kg m^2
_STILL_ROTOR = 1e-4  # kg m^2. It keeps a URDF with a massless link usable.
_SIZE_TERMS = [Term.ROTOR_INERTIA, Term.DAMPING, Term.FRICTION]
_SENSED = DriveShape(friction_velocity=0.01)
_INERTIA_FOR_EFFORT = 0.01  # kg m^2 for each N m of a joint's limit, at most.
_USUAL_DRIVE = np.array([0.5, 1.0, 1.0])  # For each kg m^2 that the arm's typical joint turns.


class GivenConventions(NamedTuple):
    """What the user says of the recording.

    Attributes:
        gravity: Whether the torques include it: `included`, `compensated` or `auto`.
        effort_scale: Each joint's N m for a unit of effort, if they are not to be fitted.
        commanded: Whether they are commands, which act before the gears, or else a sensor's.
    """

    gravity: str = "auto"
    effort_scale: Array | None = None
    commanded: bool = False


def smoothed(segments: Sequence[Segment]) -> SmoothedMotion:
    """Return as much of the motion as identification can take."""
    joints = len(segments[0].states.last) // 2
    crowding = max(joints / _MANY_JOINTS, 1) ** 2
    return SmoothedMotion(segments, round(_MOST_CELLS / crowding))


@dataclass(frozen=True)
class ArmFit:
    """An identified arm, with all that it takes to fit it again in another form.

    Attributes:
        units: Those of its efforts.
        freedom: What validation chose.
    """

    equations: Equations
    known: GivenConventions
    estimate: ArmEstimate
    units: EffortUnits
    freedom: Freedom

    def refitted(self, **changes: Any) -> "ArmFit":
        """Fit it with another delay, or with other shapes of the drives."""
        regression = ArmRegression.at(self.equations, self.estimate.replace(**changes))
        return replace(self, estimate=regression.fit(self._linear))

    def parameters(self) -> dict[str, Any]:
        """Return those of the model."""
        return self._parameters(self.estimate)

    def held_out_parameters(self) -> list[dict[str, Any]]:
        """Return them as they are without each block of time."""
        blocks = range(len(self.equations.blocks))
        if not self.equations.moves.any():
            return [self.parameters() for _ in blocks]
        regression = ArmRegression.at(self.equations, self.estimate)
        return [self._parameters(regression.fit(self._linear, block)) for block in blocks]

    @property
    def _linear(self) -> Freedom:
        return Freedom.fixed(self.estimate, self.freedom.regularisation)

    def _parameters(self, estimate: ArmEstimate) -> dict[str, Any]:
        # A prediction starts from the velocity reading, so a lag that is left adds to the delay.
        delay = estimate.delay and max(estimate.delay + self.equations.motion.velocity_lag, 0.0)
        values = _finished(self.equations, estimate, self.known.commanded).settings()
        return values | {"command_delay": round(delay, 5), "substeps": 1}


def fit_arm(
    equations: Equations, known: GivenConventions, progress: Callable[[str], None]
) -> ArmFit:
    """Fit the arm to all of these equations."""
    estimate = equations.urdf_estimate()
    scalable = equations.driven
    nobody = np.zeros_like(scalable)
    if known.effort_scale is not None:
        estimate = estimate.replace(scale=known.effort_scale)
        scalable = nobody
    estimate = presumed_mounting(equations, estimate, known.gravity)
    units = EffortUnits(foreign=nobody, known=nobody)
    if not equations.moves.any():
        if known.commanded:
            estimate = estimate.replace(drives=_with_guessed_drives(equations, estimate).drives)
        return ArmFit(equations, known, estimate, units, Freedom.fixed(estimate))

    progress("Finding gravity and the efforts' units")
    trial = find_mounting(equations, estimate, known.gravity, scalable)
    estimate = trial.estimate
    if scalable.any():
        estimate, units = settle_units(equations, trial)

    if known.commanded:
        equations = _with_guessed_drives(equations, estimate)

    freedom = Freedom(1.0, estimate.scale, KNOWN_SCALE * units.foreign)
    if not estimate.upright:
        freedom = freedom._replace(tilt_width=_TILT)
    if np.array_equal(units.foreign, scalable):
        freedom = freedom._replace(right_on_average=_numbers(scalable & units.known))
    for number in range(1, _ROUNDS + 1):
        progress(f"Identifying links and drives, round {number} of {_ROUNDS}")
        estimate = _with_best_shapes(equations, estimate, freedom, number == _ROUNDS)
        if number == _ROUNDS - 1:
            freedom = _validated(equations, estimate, freedom, scalable & ~units.foreign)
            estimate = refine(equations, estimate, freedom)

    estimate = _with_shared_friction(equations, estimate, freedom)
    freedom = _with_best_regularisation(ArmRegression.at(equations, estimate), freedom)
    estimate = refine(equations, estimate, freedom)
    return ArmFit(equations, known, estimate, units, freedom).refitted()


def _with_best_shapes(
    equations: Equations, estimate: ArmEstimate, freedom: Freedom, is_last: bool
) -> ArmEstimate:
    estimate = estimate.replace(
        delay=DriveSearch(equations, estimate, freedom.regularisation).delay()
    )
    estimate = ArmRegression.at(equations, estimate).fit(freedom)
    estimate = estimate.replace(
        shapes=DriveSearch(equations, estimate, freedom.regularisation, is_last).shapes()
    )
    return refine(equations, estimate, freedom)


def _validated(
    equations: Equations, estimate: ArmEstimate, freedom: Freedom, in_newton_metres: Array
) -> Freedom:
    """Choose the regularisation, and free the drives' gains and the base's tilt if that pays."""
    regression = ArmRegression.at(equations, estimate)
    freedom = _with_best_regularisation(regression, freedom)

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


def _with_shared_friction(
    equations: Equations, estimate: ArmEstimate, freedom: Freedom
) -> ArmEstimate:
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
        ArmRegression(equations, each, equations.balance(each), weights).held_out_error(freedom)
        for each in (estimate, shared)
    )
    return refine(equations, shared, freedom) if shared_error < _AS_GOOD * error else estimate


def _with_best_regularisation(regression: ArmRegression, freedom: Freedom) -> Freedom:
    """Choose it by the held-out error. A weak one must do clearly better than a strong one."""
    errors = np.array(
        [
            regression.held_out_error(freedom._replace(regularisation=each))
            for each in _REGULARISATIONS
        ]
    )
    handicaps = _HANDICAPS * max(_AMPLE / regression.duration, 1) ** 0.5
    return freedom._replace(
        regularisation=_REGULARISATIONS[np.argmin(errors * _AS_GOOD**handicaps)]
    )


def _finished(equations: Equations, estimate: ArmEstimate, commanded: bool) -> ArmEstimate:
    """Keep the inertias off zero, and balance the sensor of a joint that stood still."""
    estimate = estimate.replace(links=estimate.links + _MARGIN * equations.prior.interior)
    still = ~equations.moves
    drives = estimate.drives.copy()
    if not commanded:  # It has an offset, and may lie beyond the friction that holds the joint.
        residual = equations.balance(estimate).residual[equations.tame]
        drives[still, Term.TORQUE_OFFSET] += np.median(residual[:, still], axis=0)
        shapes = zip(still, estimate.shapes, strict=True)
        estimate = estimate.replace(shapes=tuple(_SENSED if idle else own for idle, own in shapes))
    least_rotor = np.where(still, _STILL_ROTOR, _LEAST_ROTOR)
    drives[:, Term.ROTOR_INERTIA] = np.maximum(drives[:, Term.ROTOR_INERTIA], least_rotor)
    return estimate.replace(drives=drives)


def _with_guessed_drives(equations: Equations, estimate: ArmEstimate) -> Equations:
    """Expect a cautious drive of each joint that is too still to show its own."""
    drives = equations.drives.copy()
    for joint in np.flatnonzero(~equations.moves).tolist():
        guess = _guessed_drive(equations, estimate, joint)
        drives[joint, _SIZE_TERMS] = np.maximum(drives[joint, _SIZE_TERMS], guess)
    return equations.with_idle_joints(drives)


def _guessed_drive(equations: Equations, estimate: ArmEstimate, joint: int) -> Array:
    """Return a rotor inertia, a damping and a friction for such a joint.

    They are the nearest identified joint's, less in proportion if this one is rated weaker. Too
    much predicts that the joint stays as it is, but too little lets a small error fling it about.
    """
    description = equations.description
    moving = np.flatnonzero(equations.moves & (description.angular == description.angular[joint]))
    if not len(moving):
        pose = np.median(equations.motion.position, axis=0)
        inertia = np.median(Links.stock(description).inertia(pose).diagonal())
        usual = min(inertia, _INERTIA_FOR_EFFORT * description.max_effort[joint]) * _USUAL_DRIVE
        stated = equations.drives[joint, _SIZE_TERMS]
        return np.where(stated > 0, stated, usual)
    nearest = moving[np.abs(moving - joint).argmin()]
    own, its = description.max_effort[[joint, nearest]]
    return estimate.drives[nearest, _SIZE_TERMS] * (own / its if own < its < np.inf else 1.0)


def _numbers(joints: Array) -> tuple[int, ...]:
    return tuple(np.flatnonzero(joints).tolist())
