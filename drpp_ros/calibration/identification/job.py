"""From a recording to the settings of the identified arm, with warnings and refusals."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from drpp_ros.calibration.checks import Reporter, naming
from drpp_ros.calibration.identification.diagnosis import misfit
from drpp_ros.calibration.identification.equations import Equations
from drpp_ros.calibration.identification.estimate import GRAVITY, Estimate
from drpp_ros.calibration.identification.findings import Findings
from drpp_ros.calibration.identification.fit import Fit, Knowledge, fit_arm
from drpp_ros.core.arrays import Array
from drpp_ros.inputs.motion import Motion
from drpp_ros.inputs.segment import Segment
from drpp_ros.models.description import Description
from drpp_ros.monitoring.explained_torque import POOR

_MOST_CELLS = 24_000  # Four minutes at 50 Hz, and two at 100 Hz or more.
_MANY_JOINTS = 8  # The regressor grows with the square of the joints, so more get fewer cells.
_TILTED = np.radians(5)


class Identification(NamedTuple):
    """The settings of the model, and how far they can be trusted."""

    values: dict[str, Any]
    findings: Findings


def identify(
    segments: Sequence[Segment], description: Description, known: Knowledge, reporter: Reporter
) -> Identification:
    """Identify the arm that moved in these segments."""
    crowding = max(len(description.joints) / _MANY_JOINTS, 1) ** 2
    motion = Motion(segments, round(_MOST_CELLS / crowding))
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
    equations: Equations, fit: Fit, known: Knowledge, findings: Findings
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


def _about_units(joints: Sequence[str], estimate: Estimate, foreign: Array) -> Iterator[str]:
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
