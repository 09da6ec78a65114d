"""Runs a recording through the node's own `Scheduler`, causally."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from drpp_ros.errors import InputError
from drpp_ros.evaluation.contenders import ContenderScores, contenders, with_fixed_gaussian
from drpp_ros.evaluation.model_checks import TorqueCheck
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.messages import Event, parse_aliases
from drpp_ros.inputs.segment import Segment, add_anchor
from drpp_ros.models.robot import Robot, arm_model
from drpp_ros.models.servo_arm import AnyArm, ServoArm
from drpp_ros.monitoring.contacts import ContactEstimate
from drpp_ros.prediction.scheduler import Scheduler
from drpp_ros.recordings.audit import Audit, unit_faults
from drpp_ros.recordings.recording import Recording
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.prediction import Prediction, Score

MAX_ARRAY_BYTES = 2_000_000_000


class Evaluation:
    """Replays events, and keeps every prediction and how each contender did.

    Args:
        settings: The predictor's.
        stored: What the calibration holds for the baselines.
        recording: All that will be replayed.

    Attributes:
        arrays: The content of `predictions.npz`, once `run` has returned.
        records: By name. The first is the configured method.
        unit_warnings: Of the joints whose readings seem to be in another unit.
        alarm_level: For each row, the alarm's statistic over its threshold.
        contacts: The findings at each row that has the alarm up.
        watched: The number of rows at which the alarm could tell.
        moved: Which joints moved.
        segments: The states and commands that were replayed.
        torque_check: The explained torque, once `run` has returned, if the model is an arm.
    """

    def __init__(
        self, settings: PredictorSettings, stored: Mapping[str, Any], recording: Recording
    ) -> None:
        self.settings = settings
        self.robot = Robot.of(settings)
        horizon = settings.horizon
        size = self.robot.model.state_size
        capacity = _most_rows(settings, recording.states)
        _check_size(capacity, horizon, size)
        self.arrays = {
            "time": np.zeros(capacity),
            "mean": np.zeros((capacity, horizon, size)),
            "covariance": np.zeros((capacity, horizon, size, size)),
            "radius": np.zeros((capacity, horizon)),
            "alarm": np.zeros(capacity, bool),
            "external_torque": np.zeros((capacity, self.robot.model.command_size)),
            "payload": np.zeros(capacity),
        }
        joints = self.robot.joints
        audit = Audit(recording, joints, parse_aliases(settings.joint_aliases, joints))
        self.moved = np.array([audit.moves(joint) for joint in joints])
        self.unit_warnings = _unit_warnings(audit, self.robot, settings)
        self.alarm_level = np.zeros(capacity)
        self.contacts: dict[int, ContactEstimate] = {}
        self.records: dict[str, ContenderScores] = {}
        self.watched = 0
        self.segments: list[Segment] = []
        self._torque_segments: list[Segment] = []
        self.torque_check: TorqueCheck | None = None
        self._stored = stored
        self._scheduler = Scheduler(settings, self.robot, self, keep_all=True)
        self._main = ContenderScores(np.full((capacity, horizon, size), np.nan))
        self._contenders = contenders(settings, stored, self._main)
        self._rows: dict[int, int] = {}
        self._count = 0

    @property
    def drops(self) -> Counter[str]:
        """The samples that gave no prediction, by cause."""
        return self._scheduler.reader.drops

    def run(self, events: Iterable[Event]) -> None:
        """Replay the events, and cut the arrays to what was predicted."""
        with np.errstate(all="ignore"):
            self._scheduler.replay(events)
        if not np.isfinite(self._main.score).any():
            usual = "the recording is too short, or its states are further apart than `dt`"
            reason = self._scheduler.reader.explain() or usual
            reasons = "; ".join([reason, *self.unit_warnings])
            raise InputError(f"no prediction could be made and scored: {reasons}")
        self.torque_check = self._check_torques()
        self.arrays = {name: values[: self._count] for name, values in self.arrays.items()}
        self.alarm_level = self.alarm_level[: self._count]
        self.records = {self.settings.method: self._main}
        self.records |= {name: each.record for name, each in self._contenders.items()}
        for name, record in list(self.records.items()):
            record.cut(self._count)
            if fixed := with_fixed_gaussian(name, record, self._stored, self.settings.confidence):
                self.records[f"{name}_fixed"] = fixed

    def predicted(self, prediction: Prediction) -> None:
        """Keep a prediction, and let the contenders make theirs."""
        row = self._count
        self._count += 1
        self._rows[prediction.stamp] = row
        self.arrays["time"][row] = prediction.stamp / 10**9
        for name in ("mean", "covariance", "radius"):
            self.arrays[name][row] = getattr(prediction, name)
        for contender in self._contenders.values():
            contender.predict(self._scheduler.pipeline, prediction)

    def settled(self, scores: list[Score]) -> None:
        """Keep the scores and the alarm."""
        pipeline = self._scheduler.pipeline
        log = pipeline.log
        if log.has_command():
            add_anchor(self.segments, log.states, log.commands)
        if log.has_torque():
            add_anchor(self._torque_segments, log.states, log.torques)
        self._main.add(scores, self._rows)
        if self._scheduler.blocked is None:
            self._keep_contact(self._count - 1)
        for contender in self._contenders.values():
            contender.settle(pipeline, self._rows)

    def _check_torques(self) -> TorqueCheck | None:
        """Check the model as it was identified, without any payload that the replay found."""
        settings = self.settings.for_efforts()
        model = self.robot.model
        if isinstance(model, ServoArm) and settings.torque_error:
            model = arm_model(settings, model.description)
        return TorqueCheck.of(model, self._torque_segments, settings.command_delay)

    def _keep_contact(self, row: int) -> None:
        pipeline = self._scheduler.pipeline
        if pipeline.contacts:
            self.arrays["payload"][row] = pipeline.contacts.payload.mass
        if seen := pipeline.contact_estimate():
            self.watched += 1
            self.arrays["alarm"][row] = seen.alarm
            self.arrays["external_torque"][row] = seen.torque
            self.alarm_level[row] = seen.level
            if seen.alarm:
                self.contacts[row] = seen

    def warn(self, cause: str, text: str) -> None:
        """Drops are counted, and summed up at the end."""


def _unit_warnings(audit: Audit, robot: Robot, settings: PredictorSettings) -> list[str]:
    if not isinstance(robot.model, AnyArm):
        return []
    faults = list(audit.motion_faults(robot.model.description, settings.estimate_velocity))
    about_units = [each for each in faults if each.cause in ("degrees", "beyond_limits")]
    concerned = np.isin(robot.joints, [joint for each in about_units for joint in each.joints])
    about_units = list(unit_faults("beyond_limits", robot.model.description, concerned))
    about_scales = [each for each in faults if each.cause in ("velocity_scale", "clock_scale")]
    return list(map(str, about_units + about_scales))


def _most_rows(settings: PredictorSettings, states: Sequence[Event]) -> int:
    """Bound the number of predictions: one for each state that begins a new `min_period`."""
    stamps = np.array([event.time for event in states])
    periods = stamps // max(nanoseconds(settings.min_period), 1)
    new = (np.diff(periods) != 0) | (np.abs(np.diff(stamps)) > nanoseconds(settings.dt))
    return min(len(stamps), int(new.sum()) + 2)


def _check_size(rows: int, horizon: int, size: int) -> None:
    needed = 8 * rows * horizon * size * (size + 6)
    if needed > MAX_ARRAY_BYTES:
        raise InputError(
            f"{rows:,} predictions would take {needed / 1e9:.1f} GB, and the limit is "
            f"{MAX_ARRAY_BYTES / 1e9:g} GB; evaluate a part with --window"
        )
