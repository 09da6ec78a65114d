"""Watches an identified arm for what acts on it from outside: a contact or a payload."""

from contextlib import suppress

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.inputs.history import History, nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.models.model import Model
from drpp_ros.models.payload import Payload
from drpp_ros.monitoring.alarm import ContactAlarm
from drpp_ros.monitoring.momentum_observer import MomentumObserver
from drpp_ros.monitoring.payload import Estimate, PayloadEstimator
from drpp_ros.monitoring.torque_error import TorqueError
from drpp_ros.settings.predictor import PredictorSettings

_FELT = 0.7  # A joint at this level has the contact on its far side.
_LONGEST_GAP = 1.8  # Of the calibration's time between states.
_HARMLESS_GAP = 0.025  # s


class ContactMonitor:
    """Runs the momentum observer, the alarm and the payload's estimate on each state.

    It also reads the states that were too late for a prediction. So a node that falls behind finds
    what `drpp evaluate` finds. Without commands it cannot tell, and the alarm is down. The same
    goes for states that come far slower than in calibration, since torques are missed between them.

    Attributes:
        payload: What the model carries now, beyond the calibration.
    """

    def __init__(self, settings: PredictorSettings, model: Model) -> None:
        if not isinstance(model, GearedArm):
            raise InputError("torque_error needs the identified urdf model, with `substeps`")
        self._arm = model
        self._kinematics = Kinematics(model.description, settings.tool_frame)
        self._observer = MomentumObserver(model, settings)
        self._error = TorqueError(settings, model)
        self._alarm = ContactAlarm(self._error, model.command_size)
        self._estimator = None
        if settings.learn_payload and self._kinematics.tool_moves:
            self._estimator = PayloadEstimator(model, self._kinematics, self._error)
        self._period = nanoseconds(settings.min_period) or 1
        self._delay = nanoseconds(settings.command_delay)
        usual_gap = settings.calibrated_period or settings.dt
        self._longest_gap = nanoseconds(max(_LONGEST_GAP * usual_gap, _HARMLESS_GAP))
        self._seen_at = 0
        self._states: History | None = None
        self.payload = Payload.none()

    @property
    def raised(self) -> bool:
        """Whether the alarm is up."""
        return self._alarm.raised

    @property
    def level(self) -> float:
        """The largest external torque, as a multiple of its threshold."""
        return self._alarm.level

    @property
    def external_torque(self) -> Array:
        """The least torque from outside that explains the motion, in N m."""
        if not self._observer.is_settled:
            return np.zeros(self._arm.command_size)
        return self._observer.balance.beyond(0.0)

    @property
    def uncertainty(self) -> Array:
        """How far each entry of `external_torque` may be off."""
        balance = self._observer.balance
        return np.hypot(self._error.usual(balance), balance.stiction)

    @property
    def touched_joint(self) -> str:
        """The furthest joint that feels the contact. Empty without one."""
        felt = np.flatnonzero(self._alarm.levels >= min(_FELT, self.level))
        joints = [self._arm.description.joints[index] for index in felt]
        return max(joints, key=self._kinematics.depth) if self.raised else ""

    def update(self, log: RobotLog, settings: PredictorSettings) -> None:
        """Catch up with the newest state."""
        if self._has_lost_track(log, settings):
            self._start_over(log)
            return
        observer = self._observer
        previous = observer.stamp
        for stamp, state in log.states.after(observer.stamp):
            if stamp - previous > self._longest_gap:
                observer.skip(stamp, state)
            elif stamp // self._period != observer.stamp // self._period:
                observer.update(stamp, state, log.commands)
                self._seen_at = stamp
                if observer.is_settled:
                    self._judge(settings)
            previous = stamp

    def _has_lost_track(self, log: RobotLog, settings: PredictorSettings) -> bool:
        stamp = self._observer.stamp
        return (
            log.states is not self._states
            or not log.has_command()
            or stamp < max(log.states.oldest, log.commands.oldest + self._delay)
            or stamp - self._seen_at > settings.patience * 1e9
        )

    def _start_over(self, log: RobotLog) -> None:
        self._states = log.states if log.has_command() else None
        self._seen_at = log.states.newest
        self._observer.start(log.states.newest, log.states.last)
        self._alarm.lower(self._alarm.offset)
        if self._estimator:
            self._estimator.forget()

    def _judge(self, settings: PredictorSettings) -> None:
        balance = self._observer.balance
        elapsed = self._observer.elapsed
        self._alarm.update(balance, elapsed, settings)
        if self._estimator:
            estimate = self._estimator.update(balance, self._alarm.offset, elapsed, self.payload)
            if estimate:
                with suppress(InputError):  # No arm can be that much lighter.
                    self._carry(self._estimator, estimate)

    def _carry(self, estimator: PayloadEstimator, estimate: Estimate) -> None:
        body = estimator.body
        parameters = estimate.payload.parameters
        self._arm.carry(body.joint, body.to_link @ parameters)
        balance = self._observer.balance
        needed = body.regressor(balance.position, balance.velocity, balance.acceleration)
        self._observer.explain(needed @ (self.payload.parameters - parameters))
        self._error.set_payload_uncertainty(body.columns, body.to_link @ estimate.uncertainty)
        self._alarm.lower(estimate.offset)
        self.payload = estimate.payload
        estimator.forget()
