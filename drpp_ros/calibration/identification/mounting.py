"""Finds how gravity acts: where it points, and whether the robot compensates for it.

An upright arm is presumed. Another mounting is accepted only if it explains the torques clearly
better, without links that are far from the URDF's.
"""

from itertools import product

import numpy as np

from drpp_ros.calibration.identification.effort_units import with_guessed_scale
from drpp_ros.calibration.identification.equations import Equations
from drpp_ros.calibration.identification.estimate import DOWN, GRAVITY, Estimate
from drpp_ros.calibration.identification.screening import Screening
from drpp_ros.calibration.identification.trials import MODEL_ERROR, Trial, try_from
from drpp_ros.core.arrays import Array

# By how much a trial's cost must be lower to overturn what is presumed.
_ODDS_FOR_WEIGHT = 4.0
_ODDS_FOR_COMPENSATION = 10.0
_ODDS_FOR_MOUNTING = 12.0


def presumed_mounting(equations: Equations, start: Estimate, gravity: str) -> Estimate:
    """Follow the user, or else presume compensation if the torques are far under the weight."""
    if gravity != "auto":
        return start.replace(compensated=gravity == "compensated")
    effort = equations.effort(0.0)
    reported = effort.any(0)
    torque = (effort * start.scale)[:, reported]
    weight = (equations.urdf_weight @ DOWN)[:, reported]
    weightless = np.abs(torque).sum() < 0.5 * np.abs(torque - weight).sum()
    return start.replace(compensated=bool(weightless))


def find_mounting(equations: Equations, presumed: Estimate, gravity: str, scalable: Array) -> Trial:
    """Try the mountings that the user left open, and return the best.

    Args:
        equations: A recording in which some joint moves.
        presumed: The arm as the URDF has it, with the presumed mounting.
        gravity: Whether the torques include it: `included`, `compensated` or `auto`.
        scalable: The joints whose effort may have any scale.
    """
    screening = Screening(equations, equations.prior.urdf)
    candidates = [(presumed, 0.0)]
    if gravity == "auto":
        opposite = presumed.replace(compensated=not presumed.compensated)
        odds = _ODDS_FOR_COMPENSATION if opposite.compensated else _ODDS_FOR_WEIGHT
        candidates.append((opposite, odds))
    turned = presumed.replace(gravity=_likeliest_gravity(screening), compensated=False)
    if gravity != "compensated" and not turned.upright:
        candidates.append((turned, _ODDS_FOR_MOUNTING))

    starts = [with_guessed_scale(screening, start, scalable) for start, _ in candidates]
    trials = [try_from(equations, start, scalable) for start in starts]
    costs = [trial.cost + odds for trial, (_, odds) in zip(trials, candidates, strict=True)]
    return trials[np.argmin(costs)]


def _likeliest_gravity(screening: Screening) -> Array:
    """Return the one of 26 directions of gravity that suits the URDF's links best."""
    corners = np.array([each for each in product((0, -1, 1), repeat=3) if any(each)])
    gravities = GRAVITY * corners / np.linalg.norm(corners, axis=1, keepdims=True)

    def misfit(gravity: Array) -> float:
        matches = screening.matches(gravity).values()
        return sum(np.log(match.unexplained + MODEL_ERROR**2) for match in matches)

    # Of directions that fit equally well, one along an axis is the likeliest.
    misfits = np.array([misfit(each) for each in gravities]) + 0.01 * np.abs(corners).sum(1)
    return gravities[misfits.argmin()]
