"""Identifies the arm that moved in a recording, with warnings and refusals."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from drpp_ros.calibration.checks import Reporter, naming
from drpp_ros.calibration.identification.arm_regression import ArmRegression, Freedom, refine
from drpp_ros.calibration.identification.conventions import (
    KNOWN_SCALE,
    EffortUnits,
    find_mounting,
    presumed_mounting,
    settle_units,
)
from drpp_ros.calibration.identification.diagnosis import misfit
from drpp_ros.calibration.identification.drive_search import DriveSearch
from drpp_ros.calibration.identification.equations import Equations
from drpp_ros.calibration.identification.estimate import ArmEstimate
from drpp_ros.calibration.identification.findings import ArmFit, Findings
from drpp_ros.core.arrays import Array
from drpp_ros.inputs.motion import SmoothedMotion
from drpp_ros.inputs.segment import Segment
from drpp_ros.models.description import Description
from drpp_ros.models.drives import Term
from drpp_ros.models.links import GRAVITY
from drpp_ros.monitoring.explained_torque import POOR

_MOST_CELLS = 24_000  # Four minutes at 50 Hz, and two at 100 Hz or more.
_MANY_JOINTS = 8  # The regressor grows with the square of the joints, so more get fewer cells.
_TILTED = np.radians(5)

_REGULARISATIONS = (1e4, 100.0, 10.0, 1.0, 0.1, 0.01)
_HANDICAPS = np.array([0, 0, 0, 2, 5, 8])  # For each, how many times `_AS_GOOD` it must gain.
_AS_GOOD = 1.03  # A held-out error within this factor of another is no worse.
_WORTHWHILE = 0.93  # More freedom must leave at most this share of the held-out error.
_GAIN_ERROR = 0.05  # How far a drive's torque might be from its command.
_TILT = 0.2  # rad
_ROUNDS = 3
_SEVERAL = 2
_MARGIN = 1e-5  # Added to each link, so that it stays possible when its numbers are rounded.
_LEAST_ROTOR = 1e-6  # kg m^2
_STILL_ROTOR = 1e-4  # kg m^2. It keeps a URDF with a massless link usable.


class Identification(NamedTuple):
    """The settings of the model, and how far they can be trusted."""

    values: dict[str, Any]
    findings: Findings


class GivenConventions(NamedTuple):
    """What the user says of the recording.

    Attributes:
        gravity: Whether the torques include it: `included`, `compensated` or `auto`.
        effort_scale: Each joint's N m for a unit of effort, if they are not to be fitted.
    """

    gravity: str = "auto"
    effort_scale: Array | None = None


def identify(
    segments: Sequence[Segment],
    description: Description,
    known: GivenConventions,
    reporter: Reporter,
) -> Identification:
    """Identify the arm that moved in these segments."""
    crowding = max(len(description.joints) / _MANY_JOINTS, 1) ** 2
    motion = SmoothedMotion(segments, round(_MOST_CELLS / crowding))
    equations = Equations(description, motion)
    fit = fit_arm(equations, known, reporter.progress)
    if reason := misfit(equations, fit.estimate):
        reporter.refuse(reason)

    findings = Findings.of(equations, fit)
    for text in _warnings(equations, fit, known, findings):
        reporter.note(text)
    # A prediction starts from the reported velocity, so the delay is counted up to that.
    delay = fit.estimate.delay and max(fit.estimate.delay + motion.velocity_lag, 0.0)
    return Identification(fit.estimate.settings() | {"command_delay": round(delay, 5)}, findings)


def _warnings(
    equations: Equations, fit: ArmFit, known: GivenConventions, findings: Findings
) -> Iterator[str]:
    estimate = fit.estimate
    joints = equations.description.joints
    if estimate.compensated and known.gravity == "auto":
        yield "the torques leave gravity out, so gravity_compensated is set"
    if -estimate.gravity[2] < GRAVITY * np.cos(_TILTED):
        axes = ", ".join(f"{round(each, 1) + 0.0:g}" for each in estimate.gravity)
        yield f"the arm is not mounted upright, so gravity is set to [{axes}] in the root link"
    if known.effort_scale is None:
        yield from _about_units(joints, estimate, fit.units.foreign)

    concerns = {
        "too still to identify friction or rotor inertia, so the URDF is kept": ~equations.moves,
        "moves one way only, so friction is not told apart from the offset": (
            equations.moves & (equations.motion.directions < 2)
        ),
        f"the mechanics explain under {POOR:.0%} of the held-out torque, so do not trust the "
        "effect of a torque; record a longer, livelier motion": findings.explained < POOR,
    }
    for text, concerned in concerns.items():
        if concerned.any():
            yield naming(text, joints, concerned)


def _about_units(joints: Sequence[str], estimate: ArmEstimate, foreign: Array) -> Iterator[str]:
    for sign in (1, -1):
        unusual = (np.sign(estimate.scale) == sign) & (foreign | (sign < 0))
        if unusual.any():
            factors = 1 / estimate.scale[unusual]
            factor = f"{np.median(factors):.2g}"
            if np.abs(factors).max() > 1.25 * np.abs(factors).min():
                factor = f"{factors.min():.2g} to {factors.max():.2g}"
            text = (
                f"the torques are {factor} times what the URDF's arm needs, so effort_scale "
                "is set; if you know the scale, give it with --effort-scale"
            )
            yield naming(text, joints, unusual)


def fit_arm(
    equations: Equations, known: GivenConventions, progress: Callable[[str], None]
) -> ArmFit:
    """Identify the arm. `progress` receives the name of each stage."""
    estimate = equations.urdf_estimate()
    scalable = equations.driven
    nobody = np.zeros_like(scalable)
    if known.effort_scale is not None:
        estimate = estimate.replace(scale=known.effort_scale)
        scalable = nobody
    estimate = presumed_mounting(equations, estimate, known.gravity)
    units = EffortUnits(foreign=nobody, known=nobody)
    if not equations.moves.any():
        return ArmFit(_finished(equations, estimate), units, Freedom.fixed(estimate))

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
    freedom = _with_best_regularisation(ArmRegression.at(equations, estimate), freedom)
    estimate = refine(equations, estimate, freedom)
    estimate = ArmRegression.at(equations, estimate).fit(
        Freedom.fixed(estimate, freedom.regularisation)
    )
    return ArmFit(_finished(equations, estimate), units, freedom)


def _with_best_shapes(equations: Equations, estimate: ArmEstimate, freedom: Freedom) -> ArmEstimate:
    estimate = estimate.replace(
        delay=DriveSearch(equations, estimate, freedom.regularisation).delay()
    )
    estimate = ArmRegression.at(equations, estimate).fit(freedom)
    estimate = estimate.replace(
        shapes=DriveSearch(equations, estimate, freedom.regularisation).shapes()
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
    return freedom._replace(
        regularisation=_REGULARISATIONS[np.argmin(errors * _AS_GOOD**_HANDICAPS)]
    )


def _finished(equations: Equations, estimate: ArmEstimate) -> ArmEstimate:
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
