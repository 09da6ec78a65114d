"""Finds the unit and the sign of each joint's effort.

N m and the URDF's sign are presumed. Larger torques can also come from heavier links, so it is the
URDF's masses that tell a unit, and only one that is far from N m.
"""

from typing import NamedTuple

import numpy as np

from drpp_ros.calibration.identification.equations import Equations
from drpp_ros.calibration.identification.estimate import Estimate
from drpp_ros.calibration.identification.regression import Freedom, refine
from drpp_ros.calibration.identification.screening import Screening
from drpp_ros.calibration.identification.trials import MODEL_ERROR, Trial, try_from, with_heavy_tool
from drpp_ros.core.arrays import Array

KNOWN_SCALE = 0.3  # The standard error of its logarithm, below which a scale is determined.
_ROUGHLY_KNOWN_SCALE = 0.5
_OTHER_UNIT = np.log(1.8)  # A wrong URDF is a likelier cause of a smaller factor.
_STRAY = 5.0  # The factor between a joint's own guess and its fitted scale that is worth a trial.
_FAR_BETTER = 1.5
_NEAR_URDF = 100.0  # The pull under which N m is compared with another unit.
# By how much a trial's cost must be lower to overturn what is presumed.
_ODDS_AGAINST_A_HEAVY_TOOL = 4.0
_ODDS_FOR_A_HEAVY_TOOL = 1.0
_ODDS_FOR_A_STRAY_SCALE = 15.0


class Units(NamedTuple):
    """For each joint, whether its effort is not in N m, and whether its scale is determined."""

    foreign: Array
    known: Array


def with_guessed_scale(screening: Screening, start: Estimate, scalable: Array) -> Estimate:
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


def settle_units(equations: Equations, trial: Trial) -> tuple[Estimate, Units]:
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
        loaded = try_from(with_heavy_tool(equations), trial.estimate, tried)
        carries_more = loaded.cost + _ODDS_FOR_A_HEAVY_TOOL < trial.cost
        fitted = np.abs(loaded.estimate.scale if carries_more else scale)
        size = np.where(known | foreign, fitted, np.median(fitted[foreign]))
        foreign = tried

    estimate = trial.estimate.replace(scale=np.where(negated, -size, size))
    estimate = refine(equations, estimate, Freedom.fixed(estimate), MODEL_ERROR)
    return estimate, Units(foreign, known)


def _with_stray_scales(equations: Equations, best: Trial) -> Trial:
    """Try again for a joint whose links hardly show, and that seems to have a unit of its own."""
    screening = Screening(equations, best.estimate.links)  # Unlike the URDF's, with the tool.
    for joint, match in screening.matches(best.estimate.felt_gravity).items():
        scale = best.estimate.scale.copy()
        undetermined = equations.driven[joint] and best.scale_error[joint] > KNOWN_SCALE
        if undetermined and match.gain * abs(scale[joint]) > _STRAY:
            scale[joint] = np.sign(scale[joint]) / match.gain
            trial = try_from(equations, best.estimate.replace(scale=scale), equations.driven)
            if trial.cost + _ODDS_FOR_A_STRAY_SCALE < best.cost:
                best = trial
    return best


def _or_heavy_tool(equations: Equations, best: Trial) -> Trial:
    """Where the efforts seem too large for N m, prefer a heavy tool that explains them as well."""
    scale = best.estimate.scale
    if np.log(np.abs(scale)).min() > -_OTHER_UNIT:
        return best
    in_newton_metres = best.estimate.replace(scale=np.sign(scale))
    loaded = try_from(with_heavy_tool(equations), in_newton_metres, np.zeros(len(scale), bool))
    if best.cost + _ODDS_AGAINST_A_HEAVY_TOOL < loaded.cost:
        return best
    return best._replace(estimate=loaded.estimate)


def _beats_newton_metres(equations: Equations, estimate: Estimate) -> Array:
    """Tell for each joint whether its scale fits far better than 1, with links near the URDF's.

    It must do so both in N m and in the effort's unit. Otherwise a scale could win merely by
    shrinking the side of the equation that has the larger errors.
    """
    start = equations.urdf_estimate().replace(
        gravity=estimate.gravity, compensated=estimate.compensated
    )
    plain = refine(equations, start, Freedom.fixed(start, _NEAR_URDF), MODEL_ERROR)
    plain_error, error = (
        np.sum(np.abs(equations.balance(each).residual) * equations.sliding, axis=0)
        for each in (plain, estimate)
    )
    return plain_error > _FAR_BETTER * error / np.minimum(np.abs(estimate.scale), 1)
