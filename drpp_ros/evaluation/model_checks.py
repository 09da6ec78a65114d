"""Two tests of the physics, which small errors without a plan do not prove.

How much of the recorded torque does the model explain? And how well does it predict with the
recorded commands as its plans, as it would for an MPC?
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import SampleError
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.motion import SmoothedMotion, TooShortError
from drpp_ros.inputs.segment import Segment
from drpp_ros.models.arm import Arm
from drpp_ros.models.model import Model
from drpp_ros.monitoring.explained_torque import POOR, ExplainedTorque
from drpp_ros.monitoring.rollout_outcome import RolloutOutcome
from drpp_ros.prediction.predictor import Predictor
from drpp_ros.settings.calibration import FILTER_STEPS
from drpp_ros.settings.predictor import MAX_SCORED_SPACING, PredictorSettings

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
    # Taking a wrong model's error for a contact would flatter it.
    # The segments' velocities have had their lag undone already.
    unwatched = settings.replace(torque_error=(), velocity_lag=0.0, estimate_velocity=False)
    predictor = Predictor(unwatched.replace(min_period=0.0, feedback_gain=()))
    dt = settings.dt
    horizon = settings.horizon
    warm_up = int(np.ceil(settings.memory / dt)) + FILTER_STEPS
    size = predictor.model.state_size
    positions = np.eye(size // 2, size)
    sides = np.vstack([positions, -positions])
    ahead = dt * np.arange(1, horizon + 1)[:, None]
    start = 0.0
    for segment, stamps in _pieces(segments, nanoseconds(dt), warm_up + horizon):
        states = segment.states.at(stamps)
        observed = segment.states.observes(stamps, MAX_SCORED_SPACING * nanoseconds(dt))
        truths = np.where(observed[:, None], states, np.nan)
        commands = segment.commands.means(stamps, stamps)
        for row in range(len(stamps) - horizon):
            plan = commands[row : row + horizon]
            try:
                prediction = predictor.step(start + row * dt, states[row], plan[0], plan)
            except SampleError:
                continue  # The replay counts the same divergence.
            if prediction and row >= warm_up and observed[row]:
                truth = truths[row + 1 : row + horizon + 1]
                errors = truth - prediction.mean
                inside = [prediction.score(*each).inside for each in enumerate(errors, 1)]
                coasting = states[row] + ahead * (states[row, size // 2 :] @ positions)
                broken = errors @ sides.T > prediction.margin(sides, settings.risk)
                yield errors, truth - coasting, inside, broken
        # After such a pause, the predictor starts afresh.
        start += len(stamps) * dt + 2 * settings.patience


def _pieces(segments: Sequence[Segment], dt: int, overlap: int) -> list[tuple[Segment, Array]]:
    """Choose runs of stamps `dt` apart. Each has `overlap` more stamps than are judged."""
    pieces = []
    for segment in segments:
        stamps = np.arange(segment.anchors[0], segment.anchors[-1] + 1, dt)
        for first in range(0, len(stamps) - overlap, _PIECE_STEPS):
            pieces.append((segment, stamps[first : first + _PIECE_STEPS + overlap]))
    chosen = np.linspace(0, len(pieces) - 1, min(len(pieces), _MOST_PIECES))
    return [pieces[round(index)] for index in chosen]


def rms(values: Array) -> float:
    """Return the root of the mean square."""
    return float(np.sqrt(np.mean(values**2)))


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
