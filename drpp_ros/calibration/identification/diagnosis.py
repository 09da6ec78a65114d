"""Decides whether a fit can be trusted and, if not, finds the likely cause."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from drpp_ros.calibration.checks import naming
from drpp_ros.calibration.identification.equations import Equations
from drpp_ros.calibration.identification.estimate import DOWN, ArmEstimate
from drpp_ros.calibration.identification.screening import Screening
from drpp_ros.core.arrays import Array
from drpp_ros.inputs.motion import MOVING
from drpp_ros.models.drives import Term
from drpp_ros.monitoring.explained_torque import masked_mean, masked_spread
from drpp_ros.recordings.audit import beyond_limits, unit_faults

_UNFIT = 0.5  # A joint's balance must be at least this.
_DOUBTFUL = 0.9  # Under this balance, a known mistake that shows is taken for the cause.
_SLIGHT = 0.03  # Of the largest torque's spread. A smaller torque may be all sensor noise.
_FROZEN = 0.5  # s
_FROZEN_SHARE = 0.1  # Of the time in motion.
_BETTER_ORDER = 4  # By this factor in the unexplained variance.


def misfit(equations: Equations, estimate: ArmEstimate) -> str | None:
    """Return the reason to refuse a fit, with the joints and the remedy, if there is one."""
    joints = equations.description.joints
    balance, size = _balance(equations, estimate)
    reported = equations.moves & equations.effort(0.0).any(0)
    doubtful = reported & (balance < _DOUBTFUL)
    if not doubtful.any():
        return None

    motion = equations.motion
    too_far, too_fast = beyond_limits(motion.position.T, motion.velocity.T, equations.description)
    suspect = too_far | too_fast
    if (suspect & equations.moves).sum() >= equations.moves.sum() / 2:
        faults = unit_faults("degrees", equations.description, suspect)
        return f"the torques do not fit, and {'; '.join(map(str, faults))}"
    if (frozen := doubtful & frozen_efforts(equations)).any():
        text = (
            "the effort stays stuck at one value while the joint moves, so the driver stopped "
            "updating it; record again, or choose a good part with --window"
        )
        return naming(text, joints, frozen)
    if reason := _other_order(equations, estimate):
        return reason

    unfit = reported & (balance < _UNFIT)
    matters = size > _SLIGHT * np.nanmax(size)
    if not (unfit & matters).any():
        return None
    return (
        f"The motion explains under half of the torque of {', '.join(np.array(joints)[unfit])}, "
        "and the cause is unknown. Check that the effort is that joint's torque, that the URDF is "
        "this arm's with every axis and zero right, and that nothing pushed the arm; a joint that "
        "only moves too gently can be left out with --joints."
    )


def _balance(equations: Equations, estimate: ArmEstimate) -> tuple[Array, Array]:
    """Return each joint's balance, `1 - mean(residual^2) / size^2`, and that size.

    The size is the standard deviation of the largest term in the joint's equation of motion. The
    torque alone would not do: a joint that swings almost freely has a small one among large terms.
    """
    balance = equations.balance(estimate)
    inertial = equations.links.inertial_torque(estimate.links)
    friction = balance.drive_columns[..., Term.FRICTION] * estimate.drives[:, Term.FRICTION]
    terms = [balance.torque, inertial, balance.rigid - inertial, friction]
    size = np.max([masked_spread(term, equations.sliding) for term in terms], axis=0)
    return 1 - masked_mean(balance.residual**2, equations.sliding) / (size**2 + 1e-300), size


def frozen_efforts(equations: Equations) -> Array:
    """Tell which joints move for long while their effort does not change at all."""
    motion = equations.motion
    effort = equations.effort(0.0)
    changes = np.abs(np.diff(effort, axis=0, prepend=effort[:1])) > 1e-9 * np.abs(effort).max(0)
    frozen = np.zeros(effort.shape, bool)
    for joint, run in enumerate(changes.cumsum(0).T):
        frozen[:, joint] = np.bincount(run)[run] * motion.row_spacing > _FROZEN
    share = masked_mean(frozen, np.abs(equations.velocity) > MOVING)
    return (share > _FROZEN_SHARE) & effort.any(0)


def _other_order(equations: Equations, estimate: ArmEstimate) -> str | None:
    """Return the reason to refuse efforts that fit other joints far better than their own."""
    screening = Screening(equations, equations.prior.urdf)
    moving: Array = np.flatnonzero(equations.moves)
    gravities = (DOWN, estimate.gravity, 0 * DOWN)
    unexplained = [
        [
            [screening.match(joint, effort, each).unexplained for joint in moving]
            for effort in moving
        ]
        for each in gravities
    ]
    costs = np.log(np.min(unexplained, axis=0) + 1e-3)
    efforts, owners = linear_sum_assignment(costs)
    misplaced = efforts != owners
    gains = (costs.diagonal() - costs[efforts, owners])[misplaced]
    if not misplaced.any() or gains.mean() < np.log(_BETTER_ORDER):
        return None
    joints = np.array(equations.description.joints)
    order = joints.copy()
    order[moving] = joints[moving[owners]]
    text = (
        f"the efforts were read in the order {' '.join(joints)}, but fit far better in the order "
        f"{' '.join(order)}; if the commands are an array, pass --joints {' '.join(order)}, and "
        "otherwise check the joints' names"
    )
    return naming(text, equations.description.joints, order != joints)
