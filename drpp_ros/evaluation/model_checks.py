"""Two tests of the physics, which small errors without a plan do not prove.

How much of the recorded torque does the model explain? And how well does it predict with the
recorded commands as its plans, as it would for an MPC?
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.evaluation.step_by_step import Excerpt, in_pieces, step_by_step
from drpp_ros.inputs.motion import SmoothedMotion, TooShortError
from drpp_ros.inputs.segment import Segment
from drpp_ros.models.arm import Arm
from drpp_ros.models.model import Model
from drpp_ros.monitoring.explained_torque import POOR, ExplainedTorque
from drpp_ros.monitoring.rollout_outcome import RolloutOutcome
from drpp_ros.settings.predictor import PredictorSettings

_MOST_CELLS = 60_000
_MOST_PIECES = 8
_PIECE_STEPS = 40


class TorqueCheck(NamedTuple):
    """The explained torque of one recording, with the stamp `[N]` of each row."""

    joints: Sequence[str]
    stamps: Array
    torque: ExplainedTorque

    @classmethod
    def of(cls, model: Model, segments: Sequence[Segment], delay: float) -> "TorqueCheck | None":
        """Check a model, unless it is no arm or the recording is too short."""
        if not isinstance(model, Arm) or not segments:
            return None
        try:
            motion = SmoothedMotion(segments, _MOST_CELLS)
        except TooShortError:
            return None
        return cls(
            model.description.joints, motion.stamps, ExplainedTorque.of(model, motion, delay)
        )

    def rows(self) -> list[dict[str, Any]]:
        """Return each joint's figures. They are `None` where there is nothing to judge."""
        figures = zip(self.joints, self.torque.share, self.torque.unexplained, strict=True)
        return [
            {"joint": joint, "share": _number(share), "unexplained_rms": _number(unexplained)}
            for joint, share, unexplained in figures
        ]

    def concerns(self) -> Iterator[str]:
        """Yield a warning for the joints whose torque is poorly explained."""
        torque = self.torque
        # An effort that never changes has no share, and is wrong unless the joint is passive.
        stuck = torque.judged.any(0) & np.isnan(torque.share)
        for concerned, text in (
            (
                torque.share < POOR,
                f"the model explains under {POOR:.0%} of the torque; unless something pushed the "
                "arm, check the efforts and calibrate on data like these",
            ),
            (
                stuck,
                "a joint moves while its effort never changes, so the physics cannot be checked",
            ),
        ):
            if concerned.any():
                yield f"{text}: {', '.join(np.array(self.joints)[concerned])}"


def under_plans(
    settings: PredictorSettings, segments: Sequence[Segment], joints: Sequence[str]
) -> list[dict[str, Any]] | None:
    """Predict along a few pieces, spread evenly over the recording, and sum up each step.

    Returns:
        `None` if the recording is too short, or has no commands: a measured torque is no plan.
    """
    if settings.command_source == "measured":
        return None
    outcomes = list(_planned_outcomes(settings, segments))
    if not outcomes:
        return None
    errors, coasting, inside, broken = map(np.array, zip(*outcomes, strict=True))
    rows = []
    for step in range(settings.horizon):
        scored = np.isfinite(errors[:, step]).all(-1)
        if not scored.any():
            continue
        both = np.stack([errors[scored, step], coasting[scored, step]])
        row = {
            "step": step + 1,
            "scored": int(scored.sum()),
            **_error_figures(both),
            "coverage": float(inside[scored, step].mean()),
            "broken_margins": float(broken[scored, step].mean(0).max()),
            "joints": [
                {"joint": joint, **_error_figures(both[..., index :: len(joints)])}
                for index, joint in enumerate(joints)
            ],
        }
        rows.append(row)
    return rows


def _error_figures(errors: Array) -> dict[str, float]:
    """Sum up `[2, N, d]`: the model's errors, and constant velocity's."""
    position, velocity = np.split(errors, 2, axis=-1)
    return {
        "position_rms": rms(position[0]),
        "velocity_rms": rms(velocity[0]),
        "constant_velocity_position_rms": rms(position[1]),
        "constant_velocity_rms": rms(velocity[1]),
    }


def last_outcome(rows: list[dict[str, Any]], settings: PredictorSettings) -> RolloutOutcome:
    """Return the last step of `under_plans`, in the quantity that is judged."""
    quantity, rival = "velocity", "constant_velocity_rms"
    if settings.takes_setpoints:
        quantity, rival = "position", "constant_velocity_position_rms"
    by_joint = [(each[f"{quantity}_rms"], each[rival]) for each in rows[-1]["joints"]]
    error, coasting = np.transpose(by_joint)
    return RolloutOutcome(rows[-1]["step"], error, coasting, quantity)


def plan_concerns(outcome: RolloutOutcome | None, joints: Sequence[str]) -> Iterator[str]:
    """Yield a warning for the joints at whose last step knowing the commands did not help."""
    if outcome and outcome.is_beaten.any():
        yield (
            f"under the recorded commands as plans, step {outcome.step} has a larger error than "
            "constant velocity; do not give this model to an MPC before you have checked the "
            f"commands: {', '.join(np.array(joints)[outcome.is_beaten])}"
        )


def _planned_outcomes(
    settings: PredictorSettings, segments: Sequence[Segment]
) -> Iterator[tuple[Array, Array, list[bool], Array]]:
    """Yield four things for each prediction, each with a row for each step.

    They are its error, constant velocity's, whether the region held the state, and whether each
    side of each position broke its margin. The errors are NaN where the recording has no state.
    """
    ahead = settings.dt * np.arange(1, settings.horizon + 1)[:, None]
    for prediction, state, truth in step_by_step(settings, _pieces(settings, segments)):
        positions = np.eye(len(state) // 2, len(state))
        sides = np.vstack([positions, -positions])
        errors = truth - prediction.mean
        inside = [prediction.score(*each).inside for each in enumerate(errors, 1)]
        coasting = state + ahead * (state[len(positions) :] @ positions)
        broken = errors @ sides.T > prediction.margin(sides, settings.risk)
        yield errors, truth - coasting, inside, broken


def _pieces(settings: PredictorSettings, segments: Sequence[Segment]) -> list[Excerpt]:
    """Choose a few short pieces, spread evenly over the recording."""
    pieces = in_pieces(settings, segments, _PIECE_STEPS)
    chosen = np.linspace(0, len(pieces) - 1, min(len(pieces), _MOST_PIECES))
    return [pieces[round(index)] for index in chosen]


def rms(values: Array) -> float:
    """Return the root of the mean square."""
    return float(np.sqrt(np.mean(values**2)))


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
