"""Finds the conventions of a recording: where gravity points, and each effort's unit and sign.

The usual ones are presumed: an upright arm, driven in N m. Another is accepted only if it explains
the torques clearly better, without links that are far from the URDF's.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from drpp_ros.calibration.identification.equations import Equations
from drpp_ros.calibration.identification.estimate import DOWN, GRAVITY, Estimate
from drpp_ros.calibration.identification.regression import Freedom, Regression, refine
from drpp_ros.calibration.identification.screening import Screening
from drpp_ros.core.arrays import Array

_FEWEST_ROUNDS = 3
_MOST_ROUNDS = 10
_SETTLED = 0.1  # The relative change of a scale in the last round.
_MODEL_ERROR = 0.03  # Of the effort's spread. A closer fit is no evidence for a convention.
_SAMPLES_PER_SECOND = 4  # How many independent observations a joint is taken to give.
_MOST_SAMPLES = 40
_UNKNOWN_SCALE = 1.5  # The width of a scale's logarithm, before the motion is seen.
_KNOWN_SCALE = 0.3  # The width below which the motion has determined it.
_ROUGHLY_KNOWN_SCALE = 0.5
_OTHER_UNIT = np.log(1.8)  # A wrong URDF is a likelier cause of a smaller factor.
_STRAY = 5.0  # The factor between a joint's own guess and its fitted scale that is worth a trial.
_FAR_BETTER = 1.5
_NEAR_URDF = 100.0  # The pull under which N m and another unit are compared.
_UNKNOWN_TILT = 0.5  # rad
# By how much a fit must be better, as a logarithm of the odds, to overturn what is presumed.
_ODDS_FOR_COMPENSATION = 4.0
_ODDS_FOR_MOUNTING = 15.0
_ODDS_FOR_STRAY_SCALE = 15.0


class Conventions(NamedTuple):
    """What was found.

    Attributes:
        estimate: A first fit, with simple friction and no delay.
        other_unit: The joints whose effort is not in N m, so that its scale must be fitted.
        scale_known: The joints whose scale the motion determines, or the user gave.
    """

    estimate: Estimate
    other_unit: Array
    scale_known: Array


class _Trial(NamedTuple):
    """A fit under some conventions, with its cost and each scale's logarithmic uncertainty."""

    estimate: Estimate
    cost: float
    scale_error: Array


def find_conventions(equations: Equations, gravity: str, given_scale: Array | None) -> Conventions:
    """Try the conventions that the user left open.

    Args:
        equations: The recording.
        gravity: `included`, `compensated` or `auto`.
        given_scale: Each joint's N m for a unit of effort, if the user gave them.
    """
    search = _Search(equations, given_scale)
    presumed, *alternatives = search.starts(gravity)
    unknown = np.zeros(len(presumed.scale), bool)
    if not equations.moves.any():
        return Conventions(presumed, unknown, unknown | (given_scale is not None))

    best = search.trial(search.with_guessed_scale(presumed))
    to_beat = best.cost
    for start in alternatives:
        trial = search.trial(search.with_guessed_scale(start))
        upright = np.array_equal(start.gravity, DOWN)
        cost = trial.cost + (_ODDS_FOR_COMPENSATION if upright else _ODDS_FOR_MOUNTING)
        if cost < to_beat:
            best = trial
            to_beat = cost
    if given_scale is not None:
        return Conventions(best.estimate, unknown, ~unknown)
    return _settle_units(equations, search.with_stray_scales(best))


class _Search:
    def __init__(self, equations: Equations, given_scale: Array | None) -> None:
        self._equations = equations
        self._screening = Screening(equations, equations.prior.urdf)
        self._effort = equations.effort(0.0)
        self._urdf = equations.urdf_estimate()
        self._scalable = equations.driven & (given_scale is None)
        if given_scale is not None:
            self._urdf = self._urdf.replace(scale=given_scale)

    def starts(self, gravity: str) -> list[Estimate]:
        """List the ways in which gravity might act, with the presumed one first."""
        upright = self._urdf
        compensated = upright.replace(compensated=True)
        if gravity == "compensated":
            return [compensated]
        starts = [upright]
        if gravity == "auto":
            starts.insert(0 if self._looks_weightless() else 1, compensated)
        if self._equations.moves.any():
            starts += [upright.replace(gravity=each) for each in self._likely_gravities()]
        return starts

    def with_guessed_scale(self, start: Estimate) -> Estimate:
        """Guess each scale from its own joint where that is clear, and else from the others."""
        matches = self._screening.matches(start.gravity * (not start.compensated))
        matches = {joint: match for joint, match in matches.items() if self._scalable[joint]}
        gains = {
            joint: match.gain
            for joint, match in matches.items()
            if match.link_share**2 > max(match.unexplained, 0.01)
        }
        usual_gain = np.median(list(gains.values())) if gains else 1.0
        usual_sign = -1 if sum(match.sign for match in matches.values()) < 0 else 1
        scale = start.scale.copy()
        for joint, match in matches.items():
            scale[joint] = (match.sign or usual_sign) / gains.get(joint, usual_gain)
        return start.replace(scale=scale)

    def trial(self, start: Estimate) -> _Trial:
        """Fit from this start, with the scales free, and gravity too unless it points down."""
        tilt_width = 0.0 if np.array_equal(start.gravity, DOWN) else _UNKNOWN_TILT
        freedom = Freedom(1.0, start.scale, _UNKNOWN_SCALE * self._scalable, tilt_width)
        estimate = start
        for done in range(1, _MOST_ROUNDS + 1):
            regression = Regression.at(self._equations, estimate, _MODEL_ERROR)
            before = estimate.scale
            estimate = regression.fit(freedom)
            if done >= _FEWEST_ROUNDS and np.allclose(estimate.scale, before, _SETTLED, 0):
                break
        variances = regression.covariance(freedom).diagonal()[regression.unknowns.scales]
        scale_error = np.where(self._scalable, np.sqrt(np.abs(variances)), np.inf)
        return _Trial(estimate, self._cost(estimate), scale_error)

    def with_stray_scales(self, best: _Trial) -> _Trial:
        """Try again for a joint whose links hardly show, and seem to be in a unit of their own."""
        estimate = best.estimate
        screening = Screening(self._equations, estimate.links)  # Now with the tool.
        matches = screening.matches(estimate.gravity * (not estimate.compensated))
        for joint, match in matches.items():
            undetermined = _KNOWN_SCALE < best.scale_error[joint] < np.inf
            if undetermined and match.gain * abs(best.estimate.scale[joint]) > _STRAY:
                scale = best.estimate.scale.copy()
                scale[joint] = np.sign(scale[joint]) / match.gain
                trial = self.trial(best.estimate.replace(scale=scale))
                best = trial if trial.cost + _ODDS_FOR_STRAY_SCALE < best.cost else best
        return best

    def _cost(self, estimate: Estimate) -> float:
        """Return minus the logarithm of the fit's probability, up to a constant."""
        equations = self._equations
        residual = equations.balance(estimate).residual / estimate.scale
        cost = equations.prior.cost(estimate.links)
        for joint in np.flatnonzero(equations.moves):
            rows = equations.sliding[:, joint]
            seconds = rows.sum() * equations.motion.row_spacing
            samples = min(_SAMPLES_PER_SECOND * seconds, _MOST_SAMPLES)
            floor = _MODEL_ERROR * self._effort[rows, joint].std() + 1e-300
            cost += samples * np.log(np.abs(residual[rows, joint]).mean() + floor)
        return cost

    def _looks_weightless(self) -> bool:
        """Tell whether the torques are much nearer to zero than to the arm's weight."""
        reported = self._effort.any(0)
        torque = (self._effort * self._urdf.scale)[:, reported]
        weight = (self._equations.urdf_weight @ DOWN)[:, reported]
        return bool(np.abs(torque).sum() < 0.5 * np.abs(torque - weight).sum())

    def _likely_gravities(self) -> list[Array]:
        """Return the other directions of gravity, out of 26, that suit the URDF's links best."""
        corners = np.array([each for each in product((0, -1, 1), repeat=3) if any(each)])
        gravities = GRAVITY * corners / np.linalg.norm(corners, axis=1, keepdims=True)

        def misfit(gravity: Array) -> float:
            matches = self._screening.matches(gravity).values()
            return sum(np.log(match.unexplained + _MODEL_ERROR**2) for match in matches)

        # Of directions that fit equally well, the nearest to an axis is the likeliest.
        misfits = np.array([misfit(each) for each in gravities]) + 0.01 * np.abs(corners).sum(1)
        best = gravities[misfits.argmin()]
        return [] if np.array_equal(best, DOWN) else [best]


def _settle_units(equations: Equations, trial: _Trial) -> Conventions:
    """Take each effort to be in N m and of the usual sign, unless it clearly is not."""
    scale = trial.estimate.scale
    tried = np.isfinite(trial.scale_error)
    known = trial.scale_error < _KNOWN_SCALE
    far_from_one = np.abs(np.log(np.abs(scale))) > np.maximum(_OTHER_UNIT, 3 * trial.scale_error)
    confirmed = _beats_newton_metres(equations, trial.estimate)

    # A driver treats its joints alike. So where the motion says little, the others decide.
    negated = (scale < 0) & confirmed
    if negated.sum() > (tried & (scale > 0)).sum():
        negated = (scale < 0) | ~tried
    other_unit = (trial.scale_error < _ROUGHLY_KNOWN_SCALE) & far_from_one & confirmed
    size = np.where(other_unit, np.abs(scale), 1.0)
    if other_unit.sum() > (known & ~far_from_one).sum():
        size = np.where(known | other_unit, np.abs(scale), np.median(size[other_unit]))
        other_unit = tried

    estimate = trial.estimate.replace(scale=np.where(negated, -size, size))
    freedom = Freedom(1.0, estimate.scale, _KNOWN_SCALE * other_unit)
    return Conventions(refine(equations, estimate, freedom, _MODEL_ERROR), other_unit, known)


def _beats_newton_metres(equations: Equations, estimate: Estimate) -> Array:
    """Tell for each joint whether its scale fits far better than 1, with links near the URDF's.

    It must do so both in N m and in the effort's unit. Otherwise a scale could win merely by
    shrinking the side of the equation that has the larger errors.
    """
    ones = np.ones_like(estimate.scale)
    start = equations.urdf_estimate().replace(
        gravity=estimate.gravity, compensated=estimate.compensated
    )
    plain = refine(equations, start, Freedom(_NEAR_URDF, ones, 0 * ones), _MODEL_ERROR)
    plain_error, error = (
        np.sum(np.abs(equations.balance(each).residual) * equations.sliding, axis=0)
        for each in (plain, estimate)
    )
    return plain_error > _FAR_BETTER * error / np.minimum(np.abs(estimate.scale), 1)
