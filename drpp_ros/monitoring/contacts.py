"""Watches an identified arm for what acts on it from outside: a contact or a payload."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.history import History, nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.models.payload import Payload
from drpp_ros.monitoring.alarm import LASTING_TIME, ContactAlarm
from drpp_ros.monitoring.arm_estimator import PERIOD, ArmEstimator
from drpp_ros.monitoring.momentum_observer import MomentumObserver, TorqueBalance
from drpp_ros.monitoring.payload_change import PayloadChange, PayloadDetector
from drpp_ros.monitoring.torque_error import TorqueError
from drpp_ros.settings.calibration import TorqueErrorTerms
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.widening import Disturbance

_LONGEST_GAP = 1.8  # Of the calibration's time between states.
_HARMLESS_GAP = 0.025  # s
_MOST_LOADS = 2  # Times the arm's weight at full reach.
_PAYLOAD_SETTLES = 4.0  # s. By then the sets have learnt what error is left.
_LEVER = 0.2  # Of the arm's reach: how far from the tool a force is expected to act.
_LARGEST = 100  # The force that is expected, over the one that the dullest joint can feel.
_SHAKEN = 10.0  # The reaction to a step in torque, over the usual error.
_SHAKEN_IF_STORED = 100.0  # Formats 2 and 3 keep their results, short of a wild command.
_FELT = 1.0  # Of its threshold.


@dataclass(frozen=True, eq=False)
class ContactEstimate:
    """The findings at one state.

    Attributes:
        alarm: Whether something pushes on the arm.
        level: The largest external torque, as a multiple of its threshold.
        torque: `[n]` in N m: the least torque from outside that explains the motion.
        uncertainty: `[n]`, how far that may be off.
        touched_joint: Under the alarm, the furthest joint that feels the contact.
    """

    kinematics: Kinematics
    position: Array
    alarm: bool
    level: float
    torque: Array
    uncertainty: Array
    touched_joint: str
    payload: Payload

    @property
    def touched_link(self) -> str:
        """The link that this joint moves. The contact is on it, or further out."""
        return self.kinematics.link_of(self.touched_joint) if self.touched_joint else ""

    @cached_property
    def wrench(self) -> Array:
        """The force and the moment at the tool that explain the torque best, in the root's axes.

        This solves `J' w = torque` by damped least squares. A part that no joint feels comes out
        as zero, so it is finite at a singularity, and with fewer than six joints.
        """
        _, _, jacobian = self.kinematics.tool(self.position)
        reach = self.kinematics.reach
        prior = _LARGEST * self.uncertainty.max() * np.repeat([1 / reach, _LEVER], 3)
        design = jacobian.T * prior / self.uncertainty[:, None]
        target = self.torque / self.uncertainty
        return prior * np.linalg.solve(design.T @ design + np.eye(6), design.T @ target)


def furthest_joint(kinematics: Kinematics, joints: Sequence[str], levels: Array) -> str:
    """Name the furthest joint that feels a contact. None beyond the touched link can."""
    felt = np.flatnonzero(levels >= min(_FELT, levels.max())).tolist()
    return max((joints[index] for index in felt), key=kinematics.depth)


class ContactMonitor:
    """Runs the momentum observer, the alarm and the arm's estimator on each state.

    It also reads the states that were too late for a prediction. So a node that falls behind finds
    what `drpp evaluate` finds. Without torques it cannot tell, and the alarm is down. The same
    goes for states that come far slower than in calibration, since torques are missed between them.
    """

    def __init__(
        self,
        settings: PredictorSettings,
        terms: TorqueErrorTerms,
        velocity_noise: Array,
        arm: GearedArm,
    ) -> None:
        self._kinematics = Kinematics(arm.description, settings.tool_frame)
        self._observer = MomentumObserver(arm, settings, velocity_noise)
        self._error = TorqueError(terms, arm, velocity_noise, settings)
        self._alarm = ContactAlarm(self._full_error, arm.command_size)
        self._estimator = ArmEstimator(arm, self._kinematics, terms, settings.friction_drift)
        self._period_balances: list[TorqueBalance] = []
        self._period_time = 0.0
        self._payload_age = math.inf
        self._detector = None
        if settings.learn_payload and self._kinematics.tool_moves:
            self._detector = PayloadDetector(arm.links, self._kinematics, self._lasting_error)
        full_load = arm.links.weight_at(self._kinematics.reach)
        self._most = np.minimum(arm.description.max_effort, _MOST_LOADS * full_load)
        self._shaken = _SHAKEN if settings.format_version > 3 else _SHAKEN_IF_STORED
        self._period = nanoseconds(settings.min_period) or 1
        self._delay = nanoseconds(settings.command_delay)
        usual_gap = settings.calibrated_period or settings.dt
        self._longest_gap = nanoseconds(max(_LONGEST_GAP * usual_gap, _HARMLESS_GAP))
        self._seen_at = 0
        self._states: History | None = None
        self._unknown: Array | None = None

    @property
    def arm(self) -> GearedArm:
        """The model, with all that has been learnt."""
        return self._observer.arm

    @property
    def payload(self) -> Payload:
        """What the arm carries now, beyond the calibration."""
        return self._estimator.payload

    @property
    def raised(self) -> bool:
        """Whether the alarm is up."""
        return self._alarm.raised

    def estimate(self) -> ContactEstimate | None:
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

    def disturbance(self, planned: bool) -> Disturbance | None:
        """Return the torque that predictions must allow for, if there is one.

        That is so under the alarm, just after a new payload, and while a joint moves whose drive is
        still unknown. Under a plan it is also so while a smaller torque lasts. Without one, the
        correction from past motion takes care of that.
        """
        is_pushed = self._alarm.is_disturbed if planned else self.raised
        unknown = self._unknown
        if not is_pushed and self._payload_age > _PAYLOAD_SETTLES and unknown is None:
            return None
        balance = self._observer.balance
        uncertainty = np.hypot(self._error.usual(balance), balance.stiction) * is_pushed
        if unknown is not None:
            uncertainty = np.hypot(uncertainty, unknown)
        if (freshness := 1 - self._payload_age / _PAYLOAD_SETTLES) > 0:
            of_payload = self._estimator.payload_uncertainty(balance)
            uncertainty = np.hypot(uncertainty, freshness * of_payload)
        # One wild sample must not make the next predictions overflow.
        torque = np.clip(self._alarm.disturbance * is_pushed, -self._most, self._most)
        uncertainty = np.minimum(uncertainty, self._most)
        return Disturbance.of(self.arm, self._observer.position, torque, uncertainty)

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
                observer.update(stamp, state, log.torques)
                self._seen_at = stamp
                if observer.is_settled:
                    self._judge(settings)
            previous = stamp

    def _touched_joint(self) -> str:
        joints = self.arm.description.joints
        return furthest_joint(self._kinematics, joints, self._alarm.felt)

    def _has_lost_track(self, log: RobotLog, settings: PredictorSettings) -> bool:
        stamp = self._observer.stamp
        return (
            log.states is not self._states
            or not log.has_torque()
            or stamp < max(log.states.oldest, log.torques.oldest + self._delay)
            or stamp - self._seen_at > settings.patience * 1e9
        )

    def _start_over(self, log: RobotLog) -> None:
        self._states = log.states if log.has_torque() else None
        self._seen_at = log.states.newest
        self._observer.start(log.states.newest, log.states.last)
        self._alarm.reset(self._alarm.drift)
        self._payload_age = math.inf
        self._unknown = None
        self._forget_period()
        if self._detector:
            self._detector.forget()

    def _judge(self, settings: PredictorSettings) -> None:
        balance = self._observer.balance
        elapsed = self._observer.elapsed
        calm = self._error.usual(balance)
        usual = self._error.with_reaction(calm, balance, LASTING_TIME)
        self._alarm.update(balance, usual, elapsed, settings)
        # A wild command passes for the arm's reaction to it, and would stay in the drift.
        if self.raised or not np.count_nonzero(usual > self._shaken * calm):
            self._alarm.follow_drift(elapsed, settings)
        self._payload_age += elapsed
        unknown = self._estimator.unknown_torque(balance)
        self._unknown = unknown if unknown is not None and (unknown > usual).any() else None

        change = self._detector and self._detector.update(
            balance, self._alarm, elapsed, self.payload
        )
        if change and self._estimator.carry(change):
            self._begin_with(change)
        elif not self._estimator.is_idle:
            self._learn(balance, elapsed)
        if self._estimator.arm is not self.arm:
            self._observer.change_arm(self._estimator.arm)
            self._error.arm = self.arm

    def _begin_with(self, change: PayloadChange) -> None:
        self._alarm.reset(change.drift)
        self._payload_age = 0.0 if change.payload.mass else math.inf
        self._forget_period()
        if self._detector:
            self._detector.forget()

    def _learn(self, balance: TorqueBalance, elapsed: float) -> None:
        self._period_balances.append(balance)
        self._period_time += elapsed
        if self._period_time >= PERIOD:
            mean = TorqueBalance(*np.mean(self._period_balances, axis=0))
            error = self._error.with_reaction(self._error.usual(mean), mean, PERIOD)
            self._estimator.update(mean, error, self._alarm)
            self._forget_period()

    def _forget_period(self) -> None:
        self._period_balances = []
        self._period_time = 0.0

    def _lasting_error(self, balance: TorqueBalance) -> Array:
        error = np.hypot(self._error.lasting(balance), self._estimator.payload_uncertainty(balance))
        return self._error.with_reaction(error, balance, PERIOD)

    def _full_error(self, balance: TorqueBalance) -> Array:
        error = np.hypot(self._error.lasting(balance), self._estimator.uncertainty(balance))
        return self._error.with_reaction(error, balance)
