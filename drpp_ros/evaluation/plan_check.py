"""The test that an MPC cares about: predictions with the recorded commands as their plans."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import SampleError
from drpp_ros.forecast.state_filter import LAGS
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.segment import Segment
from drpp_ros.prediction.predictor import Predictor
from drpp_ros.settings.predictor import MAX_SCORED_SPACING, PredictorSettings

_MOST_PIECES = 8
_PIECE_STEPS = 40
_DEFEAT = 1.05


class PlanCheck(NamedTuple):
    """Outcomes by prediction and step, NaN where the recording has no state to judge by.

    Attributes:
        error: `[N, H, d]`, under the plan.
        change: `[N, H, d]`, from the source state. Its velocities are constant velocity's errors.
        inside: `[N, H]`, whether the region held the state.
    """

    error: Array
    change: Array
    inside: Array

    @classmethod
    def of(cls, settings: PredictorSettings, segments: Sequence[Segment]) -> "PlanCheck | None":
        """Predict along a few pieces, spread evenly over the recording.

        Returns:
            `None` if the recording is too short, or has no commands: a measured torque is no plan.
        """
        if settings.command_source == "measured":
            return None
        # Taking a wrong model's error for a contact would flatter it.
        predictor = Predictor(settings.replace(min_period=0.0, feedback_gain=(), torque_error=()))
        memory = max(settings.observer_window, *settings.correction_lags, 0.0)
        warm_up = int(np.ceil(memory / settings.dt)) + LAGS
        pieces = list(_pieces(segments, nanoseconds(settings.dt), warm_up + settings.horizon))
        chosen = np.linspace(0, len(pieces) - 1, min(len(pieces), _MOST_PIECES)).round()
        outcomes: list[tuple[Array, Array, list[bool]]] = []
        start = 0.0
        for index in chosen.astype(int):
            segment, stamps = pieces[index]
            outcomes += _outcomes(predictor, segment, stamps, start, warm_up)
            # After such a pause, the predictor starts afresh.
            start += len(stamps) * settings.dt + 2 * settings.patience
        return cls(*map(np.array, zip(*outcomes, strict=True))) if outcomes else None

    def rows(self, joints: Sequence[str]) -> list[dict[str, Any]]:
        """Return the figures of each step that was scored."""
        rows = []
        for step in range(self.error.shape[1]):
            scored = np.isfinite(self.error[:, step]).all(-1)
            if not scored.any():
                continue
            position, velocity = np.hsplit(self.error[scored, step], 2)
            _, coasting = np.hsplit(self.change[scored, step], 2)
            row = {
                "step": step + 1,
                "scored": int(scored.sum()),
                "position_rms": _rms(position),
                "velocity_rms": _rms(velocity),
                "constant_velocity_rms": _rms(coasting),
                "coverage": float(self.inside[scored, step].mean()),
                "joints": [
                    {"joint": joint, "velocity_rms": _rms(own), "constant_velocity_rms": _rms(its)}
                    for joint, own, its in zip(joints, velocity.T, coasting.T, strict=False)
                ],
            }
            rows.append(row)
        return rows


def plan_concerns(rows: list[dict[str, Any]] | None) -> Iterator[str]:
    """Yield a warning if knowing the commands did not help at the last step."""
    if rows and rows[-1]["velocity_rms"] > _DEFEAT * rows[-1]["constant_velocity_rms"]:
        yield (
            f"under the recorded commands as plans, step {rows[-1]['step']} has a larger error "
            "than constant velocity, so do not give this model to an MPC; check the commands, "
            "and calibrate on data like these"
        )


def _pieces(segments: Sequence[Segment], dt: int, overlap: int) -> Iterator[tuple[Segment, Array]]:
    """Cut the segments into stamps `dt` apart. Of each piece, `overlap` stamps are not judged."""
    for segment in segments:
        stamps = np.arange(segment.anchors[0], segment.anchors[-1] + 1, dt)
        for first in range(0, len(stamps) - overlap, _PIECE_STEPS):
            yield segment, stamps[first : first + _PIECE_STEPS + overlap]


def _outcomes(
    predictor: Predictor, segment: Segment, stamps: Array, start: float, warm_up: int
) -> Iterator[tuple[Array, Array, list[bool]]]:
    """Yield the fields of `PlanCheck` for each prediction. The first stamp is the time `start`."""
    dt = predictor.settings.dt
    horizon = predictor.settings.horizon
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
            yield errors, truth - states[row], inside


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
