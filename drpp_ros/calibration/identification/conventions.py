"""Finds the conventions of a recording: how gravity acts, and each effort's unit and sign.

An upright arm that is driven in N m, with the URDF's signs, is presumed. Rough fits try the
alternatives, and one is accepted only if it explains the torques clearly better, without links that
are far from the URDF's. Larger torques can also come from heavier links, so it is the URDF's masses
that tell a unit, and only one that is far from N m.
"""

from copy import copy
from itertools import product
from typing import NamedTuple

import numpy as np

from drpp_ros.calibration.identification.arm_regression import ArmRegression, Freedom, refine
from drpp_ros.calibration.identification.equations import Equations
from drpp_ros.calibration.identification.estimate import DOWN, GRAVITY, ArmEstimate
from drpp_ros.calibration.identification.link_prior import HEAVY_TOOL, LinkPrior
from drpp_ros.calibration.identification.screening import Screening
from drpp_ros.core.arrays import Array

_MODEL_ERROR = 0.03  # Of the effort's spread. A closer fit is no evidence for a convention.
_FEWEST_ROUNDS = 3
_MOST_ROUNDS = 10
_SETTLED = 0.1  # The relative change of a scale in the last round.
_SAMPLES_PER_SECOND = 4  # How many independent observations a joint is taken to give.
_MOST_SAMPLES = 40
_UNKNOWN_SCALE = 1.5  # The width of a scale's logarithm, before the motion is seen.
_UNKNOWN_TILT = 0.5  # rad

# By how much a trial's cost must be lower to overturn what is presumed.
_ODDS_FOR_WEIGHT = 4.0
_ODDS_FOR_COMPENSATION = 10.0
_ODDS_FOR_MOUNTING = 12.0

KNOWN_SCALE = 0.3  # The standard error of its logarithm, below which a scale is determined.
_ROUGHLY_KNOWN_SCALE = 0.5
_OTHER_UNIT = np.log(1.8)  # A wrong URDF is a likelier cause of a smaller factor.
_STRAY = 5.0  # The factor between a joint's own guess and its fitted scale that is worth a trial.
_FAR_BETTER = 1.5
_NEAR_URDF = 100.0  # The regularisation under which N m is compared with another unit.
# By how much a trial's cost must be lower to overturn what is presumed.
_ODDS_AGAINST_A_HEAVY_TOOL = 4.0
_ODDS_FOR_A_HEAVY_TOOL = 1.0
_ODDS_FOR_A_STRAY_SCALE = 15.0


class ConventionTrial(NamedTuple):
    """A fit with simple friction and no delay.

    Attributes:
        cost: Minus the logarithm of its probability, up to a constant.
        scale_error: The standard error of each scale's logarithm. Infinite if it was not fitted.
    """

    estimate: ArmEstimate
    cost: float
    scale_error: Array


def _try_from(equations: Equations, start: ArmEstimate, scalable: Array) -> ConventionTrial:
    """Fit with the scales of these joints free, and gravity too unless the arm is upright."""
    tilt_width = 0.0 if start.upright else _UNKNOWN_TILT
    freedom = Freedom(1.0, start.scale, _UNKNOWN_SCALE * scalable, tilt_width)
    estimate = start
    for done in range(1, _MOST_ROUNDS + 1):
        regression = ArmRegression.at(equations, estimate, _MODEL_ERROR)
        before = estimate.scale
        estimate = regression.fit(freedom)
        if done >= _FEWEST_ROUNDS and np.allclose(estimate.scale, before, _SETTLED, 0):
            break
    variances = regression.covariance(freedom).diagonal()[regression.unknowns.scales]
    scale_error = np.where(scalable, np.sqrt(np.abs(variances)), np.inf)
    return ConventionTrial(estimate, _cost(equations, estimate), scale_error)


def _with_heavy_tool(equations: Equations) -> Equations:
    """Return the same equations, with a prior under which a heavy tool is no surprise."""
    loaded = copy(equations)
    loaded.prior = LinkPrior(equations.description, HEAVY_TOOL)
    return loaded


def _cost(equations: Equations, estimate: ArmEstimate) -> float:
    residual = equations.balance(estimate).residual / estimate.scale
    effort = equations.effort(0.0)
    cost = equations.prior.cost(estimate.links)
    for joint in np.flatnonzero(equations.moves):
        rows = equations.sliding[:, joint]
        seconds = rows.sum() * equations.motion.row_spacing
        samples = min(_SAMPLES_PER_SECOND * seconds, _MOST_SAMPLES)
        floor = _MODEL_ERROR * effort[rows, joint].std() + 1e-300
        cost += samples * np.log(np.abs(residual[rows, joint]).mean() + floor)
    return cost


def presumed_mounting(equations: Equations, start: ArmEstimate, gravity: str) -> ArmEstimate:
    """Follow the user, or else presume compensation if the torques are far under the weight."""
    if gravity != "auto":
        return start.replace(compensated=gravity == "compensated")
    effort = equations.effort(0.0)
    reported = effort.any(0)
    torque = (effort * start.scale)[:, reported]
    weight = (equations.urdf_weight @ DOWN)[:, reported]
    weightless = np.abs(torque).sum() < 0.5 * np.abs(torque - weight).sum()
    return start.replace(compensated=bool(weightless))


def find_mounting(
    equations: Equations, presumed: ArmEstimate, gravity: str, scalable: Array
) -> ConventionTrial:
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

    starts = [_with_guessed_scale(screening, start, scalable) for start, _ in candidates]
    trials = [_try_from(equations, start, scalable) for start in starts]
    costs = [trial.cost + odds for trial, (_, odds) in zip(trials, candidates, strict=True)]
    return trials[np.argmin(costs)]


def _likeliest_gravity(screening: Screening) -> Array:
    """Return the one of 26 directions of gravity that suits the URDF's links best."""
    corners = np.array([each for each in product((0, -1, 1), repeat=3) if any(each)])
    gravities = GRAVITY * corners / np.linalg.norm(corners, axis=1, keepdims=True)

    def misfit(gravity: Array) -> float:
        matches = screening.matches(gravity).values()
        return sum(np.log(match.unexplained + _MODEL_ERROR**2) for match in matches)

    # Of directions that fit equally well, one along an axis is the likeliest.
    misfits = np.array([misfit(each) for each in gravities]) + 0.01 * np.abs(corners).sum(1)
    return gravities[misfits.argmin()]


class EffortUnits(NamedTuple):
    """For each joint, whether its effort is not in N m, and whether its scale is determined."""

    foreign: Array
    known: Array


def _with_guessed_scale(screening: Screening, start: ArmEstimate, scalable: Array) -> ArmEstimate:
    """Guess each scale from its own joint where that is clear, and else from the others."""
    everyone = screening.matches(start.felt_gravity)
    matches = {joint: match for joint, match in everyone.items() if scalable[joint]}
    gains = {joint: match.gain for joint, match in matches.items() if match.links_show}
    usual_gain = np.median(list(gains.values())) if gains else 1.0
    usual_sign = -1 if sum(match.sign for match in matches.values()) < 0 else 1
    scale = start.scale.copy()
    for joint, match in matches.items():
        scale[joint] = (match.sign or usual_sign) / gains.get(joint, usual_gain)
    return start.replace(scale=scale)


def settle_units(equations: Equations, trial: ConventionTrial) -> tuple[ArmEstimate, EffortUnits]:
    """Take each effort to be in N m and of the usual sign, unless a trial shows that it is not."""
    trial = _or_heavy_tool(equations, _with_stray_scales(equations, trial))
    scale = trial.estimate.scale
    tried = equations.driven
    known = trial.scale_error < KNOWN_SCALE
    far_from_one = np.abs(np.log(np.abs(scale))) > np.maximum(_OTHER_UNIT, 3 * trial.scale_error)
    confirmed = _beats_newton_metres(equations, trial.estimate)
    negated = (scale < 0) & confirmed
    foreign = (trial.scale_error < _ROUGHLY_KNOWN_SCALE) & far_from_one & confirmed
    size = np.where(foreign, np.abs(scale), 1.0)

    # A driver treats its joints alike. So where the motion says little, the others decide.
    if negated.sum() > (tried & (scale > 0)).sum():
        negated = (scale < 0) | ~tried
    if foreign.sum() > (known & ~far_from_one).sum():
        # A tool that is heavier than usual would otherwise pass for a smaller unit.
        loaded = _try_from(_with_heavy_tool(equations), trial.estimate, tried)
        carries_more = loaded.cost + _ODDS_FOR_A_HEAVY_TOOL < trial.cost
        fitted = np.abs(loaded.estimate.scale if carries_more else scale)
        size = np.where(known | foreign, fitted, np.median(fitted[foreign]))
        foreign = tried

    estimate = trial.estimate.replace(scale=np.where(negated, -size, size))
    estimate = refine(equations, estimate, Freedom.fixed(estimate), _MODEL_ERROR)
    return estimate, EffortUnits(foreign, known)


def _with_stray_scales(equations: Equations, best: ConventionTrial) -> ConventionTrial:
    """Try again for a joint whose links hardly show, and that seems to have a unit of its own."""
    screening = Screening(equations, best.estimate.links)  # Unlike the URDF's, with the tool.
    for joint, match in screening.matches(best.estimate.felt_gravity).items():
        scale = best.estimate.scale.copy()
        undetermined = equations.driven[joint] and best.scale_error[joint] > KNOWN_SCALE
        if undetermined and match.gain * abs(scale[joint]) > _STRAY:
            scale[joint] = np.sign(scale[joint]) / match.gain
            trial = _try_from(equations, best.estimate.replace(scale=scale), equations.driven)
            if trial.cost + _ODDS_FOR_A_STRAY_SCALE < best.cost:
                best = trial
    return best


def _or_heavy_tool(equations: Equations, best: ConventionTrial) -> ConventionTrial:
    """Where the efforts seem too large for N m, prefer a heavy tool that explains them as well."""
    scale = best.estimate.scale
    if np.log(np.abs(scale)).min() > -_OTHER_UNIT:
        return best
    in_newton_metres = best.estimate.replace(scale=np.sign(scale))
    loaded = _try_from(_with_heavy_tool(equations), in_newton_metres, np.zeros(len(scale), bool))
    if best.cost + _ODDS_AGAINST_A_HEAVY_TOOL < loaded.cost:
        return best
    return best._replace(estimate=loaded.estimate)


def _beats_newton_metres(equations: Equations, estimate: ArmEstimate) -> Array:
    """Tell for each joint whether its scale fits far better than 1, with links near the URDF's.

    It must do so both in N m and in the effort's unit. Otherwise a scale could win merely by
    shrinking the side of the equation that has the larger errors.
    """
    start = equations.urdf_estimate().replace(
        gravity=estimate.gravity, compensated=estimate.compensated
    )
    plain = refine(equations, start, Freedom.fixed(start, _NEAR_URDF), _MODEL_ERROR)
    plain_error, error = (
        np.sum(np.abs(equations.balance(each).residual) * equations.sliding, axis=0)
        for each in (plain, estimate)
    )
    return plain_error > _FAR_BETTER * error / np.minimum(np.abs(estimate.scale), 1)
