"""Identifies an arm, and asks whether the URDF is its own and whether it was one arm throughout."""

from typing import NamedTuple

import numpy as np

from drpp_ros.calibration.checks import Reporter, ignore
from drpp_ros.calibration.identification.arm_fit import ArmFit, GivenConventions, fit_arm, smoothed
from drpp_ros.calibration.identification.diagnosis import frozen_efforts, misfit
from drpp_ros.calibration.identification.equations import Equations
from drpp_ros.calibration.identification.odd_spans import explanations, odd_spans
from drpp_ros.calibration.identification.urdf_mistakes import likely_mistakes
from drpp_ros.core.arrays import Array
from drpp_ros.inputs.motion import SmoothedMotion, TooShortError
from drpp_ros.inputs.segment import Segment, Span, outside
from drpp_ros.models.description import Description
from drpp_ros.monitoring.explained_torque import masked_mean

_ALL_CELLS = 10**9
_CONFIRMED = np.log(2)  # Of the product of the joints' errors.
_MISLEADING = 3  # The factor in a joint's error from which a mistake is refused.


class Identified(NamedTuple):
    """A fit, the motion that it was fitted to, and the times that are left out of that."""

    fit: ArmFit
    segments: list[Segment]
    left_out: list[Span]


class _Confirmed(NamedTuple):
    """A mistake in the URDF, and the largest factor by which mending it cuts a joint's error."""

    text: str
    gain: float


def identify(
    segments: list[Segment],
    description: Description,
    known: GivenConventions,
    reporter: Reporter,
) -> Identified:
    """Fit the arm that made most of this motion, and refuse one that leaves it unexplained."""
    fit = fit_arm(Equations(description, smoothed(segments)), known, reporter.progress)
    reporter.progress("Checking the fit against the URDF and over time")
    mistake = _urdf_mistake(fit)
    left_out: list[Span] = []
    # A frozen effort fits an arm without mass, so the sound part would seem the odd one.
    if not mistake and not frozen_efforts(fit.equations).any():
        fit, segments, left_out = _without_odd_spans(fit, segments, reporter)
    if left_out:
        mistake = _urdf_mistake(fit)
    reason = misfit(fit.equations, fit.estimate)
    if mistake:
        tell = reporter.refuse if reason or mistake.gain > _MISLEADING else reporter.note
        tell(mistake.text)
    elif reason:
        reporter.refuse(reason)
    return Identified(fit, segments, left_out)


def _without_odd_spans(fit: ArmFit, segments: list[Segment], reporter: Reporter) -> Identified:
    """Leave out the times that do not fit, provided that the rest is an arm."""
    description = fit.equations.description
    odd = odd_spans(SmoothedMotion(segments, _ALL_CELLS), description, fit.estimate)
    spans = [each.span for each in odd]
    whole = Identified(fit, segments, [])
    if not spans:
        return whole
    rest = outside(segments, spans)
    try:
        equations = Equations(description, smoothed(rest))
    except TooShortError:
        return whole
    fit = fit_arm(equations, fit.known, reporter.progress)
    if misfit(equations, fit.estimate):
        return whole
    for text in explanations(odd):
        reporter.note(text)
    return Identified(fit, rest, spans)


def _urdf_mistake(fit: ArmFit) -> _Confirmed | None:
    """Return the change to the URDF under which a full fit is far better, if one is found."""
    description = fit.equations.description
    mistakes = likely_mistakes(fit.equations, fit.estimate)
    if not mistakes:
        return None
    equations = Equations(mistakes[0].mended(description), fit.equations.motion)
    mended = fit_arm(equations, fit.known, ignore)
    gains = _errors(fit) / _errors(mended)
    if np.log(gains).sum() < _CONFIRMED or misfit(equations, mended.estimate):
        return None
    faults, changes = zip(*(each.wording(description) for each in mistakes), strict=True)
    text = (
        f"The torques fit up to {gains.max():.3g} times better with {', or with '.join(faults)}. "
        f"In the URDF, give {', or '.join(changes)}, and calibrate again."
    )
    return _Confirmed(text, gains.max())


def _errors(fit: ArmFit) -> Array:
    """Return the RMS residual of each driven joint, in the effort's own unit."""
    equations = fit.equations
    residual = equations.balance(fit.estimate).residual / fit.estimate.scale
    return np.sqrt(masked_mean(residual**2, equations.sliding))[equations.driven]
