"""Watches an identified arm for what acts on it from outside: a contact or a payload."""

import math
from contextlib import suppress

import numpy as np

from drpp_ros.errors import InputError
from drpp_ros.inputs.history import History, nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.models.model import Model
from drpp_ros.models.payload import Payload
from drpp_ros.monitoring.alarm import ContactAlarm, LastingTorque
from drpp_ros.monitoring.contact_estimate import ContactEstimate, Push, furthest_joint
from drpp_ros.monitoring.momentum_observer import MomentumObserver
from drpp_ros.monitoring.payload import Estimate, PayloadEstimator
from drpp_ros.monitoring.torque_error import TorqueError
from drpp_ros.settings.predictor import PredictorSettings

_LONGEST_GAP = 1.8  # Of the calibration's time between states.
_HARMLESS_GAP = 0.025  # s
_MOST_LOADS = 2  # Times the arm's weight at full reach.
_PAYLOAD_SETTLES = 4.0  # s. By then the sets have learnt what error is left.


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
        self._lasting = LastingTorque(model.command_size)
        self._push = self._no_push = np.zeros(model.command_size)
        self._payload_age = math.inf
        self._estimator = None
        if settings.learn_payload and self._kinematics.tool_moves:
            model.put_down()
            self._estimator = PayloadEstimator(model.links, self._kinematics, self._error)
        full_load = model.links.weight_at(self._kinematics.reach)
        self._most = np.minimum(model.description.max_effort, _MOST_LOADS * full_load)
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

    def contact_estimate(self) -> ContactEstimate | None:
        """Return the findings at the newest state, unless it cannot tell."""
        if not self._observer.is_settled:
            return None
        balance = self._observer.balance
        return ContactEstimate(
            self._kinematics,
            self._observer.position,
            self.raised,
            self._alarm.level,
            balance.beyond(0.0),
            np.hypot(self._error.usual(balance), balance.stiction),
            self._touched_joint() if self.raised else "",
            self.payload,
        )

    def push(self, planned: bool) -> Push | None:
        """Return a torque that predictions must reckon with, if there is one.

        That is so under the alarm, and just after a new payload. Under a plan it is also so while
        a smaller torque lasts. Without one, the correction from past motion takes care of that.
        """
        is_pushed = self._is_pushed if planned else self.raised
        if not is_pushed and self._payload_age > _PAYLOAD_SETTLES:
            return None
        balance = self._observer.balance
        doubt = self._error.of_payload(balance) * (1 - min(self._payload_age / _PAYLOAD_SETTLES, 1))
        hidden = np.hypot(self._error.usual(balance), balance.stiction) * is_pushed
        # One wild sample must not make the next predictions overflow.
        torque = np.clip(self._push * is_pushed, -self._most, self._most)
        uncertainty = np.minimum(np.hypot(hidden, doubt), self._most)
        return Push(self._observer.position, torque, uncertainty)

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

    @property
    def _is_pushed(self) -> bool:
        return self.raised or self._lasting.is_present

    def _touched_joint(self) -> str:
        joints = self._arm.description.joints
        return furthest_joint(self._kinematics, joints, self._alarm.felt)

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
        self._lasting.clear()
        self._payload_age = math.inf
        if self._estimator:
            self._estimator.forget()

    def _judge(self, settings: PredictorSettings) -> None:
        balance = self._observer.balance
        elapsed = self._observer.elapsed
        self._alarm.update(balance, elapsed, settings)
        self._lasting.update(self._alarm.surprise, elapsed)
        self._payload_age += elapsed
        # A joint that sticks hides its part of a push, which is then taken to be as it was.
        self._push = self._push + balance.beyond(self._push) if self._is_pushed else self._no_push
        if self._estimator:
            estimate = self._estimator.update(balance, self._alarm, elapsed, self.payload)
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
        self._lasting.clear()
        self.payload = estimate.payload
        self._payload_age = 0.0 if estimate.payload.mass else math.inf
        estimator.forget()
