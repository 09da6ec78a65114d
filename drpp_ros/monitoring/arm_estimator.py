"""Keeps the model up with the arm: one Kalman filter follows the drives and the payload together.

Its state `z` is what has changed since the calibration: the ten parameters of a body at the tool,
and each joint's rotor inertia, friction and two kinds of damping. The torque is linear in all of
them. So with their regressor `Y`, the momentum observer's mean over a quarter of a second obeys

    residual - drift = Y (z in the model - z) + noise

Damping and friction take a random walk, mostly all in the same proportion, as when gears warm up.
A push does not turn with each joint's direction of travel, so it does not fit, and is left to the
alarm. The payload takes no walk. It jumps when the `PayloadDetector` finds a change.
"""

import numpy as np
from scipy.linalg import block_diag

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.models.links import BODY_SIZE
from drpp_ros.models.payload import Payload, ToolBody
from drpp_ros.monitoring.alarm import ContactAlarm
from drpp_ros.monitoring.momentum_observer import TorqueBalance
from drpp_ros.monitoring.payload_change import PayloadChange
from drpp_ros.settings.calibration import TorqueErrorTerms

PERIOD = 0.25  # s, between updates.

_BODY = slice(0, BODY_SIZE)
_DRIVES = slice(BODY_SIZE, None)
_TERMS = ("rotor_inertia", "damping", "friction", "root_damping")
_WALK_TIME = 25.0  # s, in which the walk goes as far as `friction_drift`.
_OWN_SHARE = 0.25  # Of that walk, for each joint and term alone.
_AVERAGED = 0.4  # The share of the usual error that is left in a period's mean.
_MISFIT = 3.0  # Of the innovation's chi-squared, for each joint.
_CHANGED = 4.0  # The chi-squared at which the drives differ from the calibration's.
_OPEN = 0.3  # A value is unknown while its standard deviation is over this share of it.
_LEAST_SHARE = 0.1  # Of a calibrated value.
_PAYLOAD_ERROR = 0.01  # The share of a payload that stays uncertain.


class ArmEstimator:
    """Takes the mean balance of each period, and gives a new arm when one is called for.

    Args:
        arm: As calibrated.
        kinematics: Gives the tool.
        terms: What the calibration left uncertain of the drives.
        friction_drift: How far damping and friction may be from the calibration's, as a share.
            At 0, the drives are not learnt.

    Attributes:
        arm: The model to use.
        payload: What that carries.
    """

    def __init__(
        self, arm: GearedArm, kinematics: Kinematics, terms: TorqueErrorTerms, friction_drift: float
    ) -> None:
        n = arm.command_size
        self.arm = self._calibrated = arm
        self.payload = Payload.none()
        self._body = ToolBody(arm.links, kinematics) if kinematics.tool_moves else None
        self._sizes = np.concatenate([getattr(arm.drives, name) for name in _TERMS])
        drifting = friction_drift * self._sizes * np.repeat([0, 1, 1, 1], n)
        self._walk = np.outer(drifting, drifting) + np.diag((_OWN_SHARE * drifting) ** 2)
        # Calibration's terms are the same, except that its last is the offset.
        is_learnt = np.repeat([1, 1, 1, 0], n) * bool(friction_drift)
        left_open = terms.uncertainty[:, BODY_SIZE * n :] * is_learnt
        prior = self._walk + left_open.T @ left_open
        self._covariance = block_diag(np.zeros((BODY_SIZE, BODY_SIZE)), prior)
        self._drift = np.zeros(n)
        self._state = self._in_model = np.zeros(len(self._covariance))
        self._open = self._open_deviations()

    @property
    def is_idle(self) -> bool:
        """Whether there is nothing to learn."""
        return not self._covariance.any()

    def update(self, mean: TorqueBalance, error: Array, alarm: ContactAlarm) -> None:
        """Take a period's mean balance, and the model's usual error in it."""
        self._let_drift()
        design = self._regressor(mean)
        # The alarm's drift would take up what is wrong with the payload, so keep the earlier one.
        drift = self._drift if self.payload.mass else alarm.drift
        innovation = drift - mean.residual - design @ (self._state - self._in_model)
        cross = self._covariance @ design.T
        noise = np.diag((_AVERAGED * error) ** 2 + mean.stiction**2)
        misfit = innovation @ np.linalg.solve(design @ cross + noise, innovation) / len(error)
        if not misfit < _MISFIT and (alarm.is_disturbed or not np.isfinite(misfit)):
            return
        gain = np.linalg.solve(design @ cross + max(misfit, 1) * noise, cross.T).T
        covariance = self._covariance - gain @ cross.T
        self._adopt(self._state + gain @ innovation, (covariance + covariance.T) / 2)

    def carry(self, change: PayloadChange) -> bool:
        """Start again from a new payload. Return false if no arm can have it."""
        self._drift = change.drift
        state = np.concatenate([change.payload.parameters, self._state[_DRIVES]])
        return self._adopt(state, block_diag(change.covariance, self._covariance[_DRIVES, _DRIVES]))

    def uncertainty(self, balance: TorqueBalance) -> Array:
        """Return the standard deviation of each joint's torque that is due to the state's."""
        design = self._regressor(balance)
        variance = (design @ self._covariance * design).sum(1)
        of_payload = _PAYLOAD_ERROR * design[:, _BODY] @ self._state[_BODY]
        return np.sqrt(np.abs(variance) + of_payload**2)

    def payload_uncertainty(self, balance: TorqueBalance) -> Array:
        """Return the part of that which is the payload's."""
        design = self._regressor(balance)[:, _BODY]
        variance = (design @ self._covariance[_BODY, _BODY] * design).sum(1)
        return np.sqrt(np.abs(variance) + (_PAYLOAD_ERROR * design @ self._state[_BODY]) ** 2)

    def unknown_torque(self, balance: TorqueBalance) -> Array | None:
        """Return the part that comes from drives that are still unknown, as an idle joint's are."""
        if self._open is None:
            return None
        rotor, damping, friction, _ = self._open
        of_motion = np.hypot(rotor * balance.acceleration, damping * balance.velocity)
        return np.hypot(of_motion, friction * balance.direction)

    def _let_drift(self) -> None:
        """Add a period's walk, unless the drives are as uncertain as they were at first."""
        variances = self._covariance.diagonal()[_DRIVES]
        if (variances < self._walk.diagonal()).any():
            self._covariance[_DRIVES, _DRIVES] += self._walk * (PERIOD / _WALK_TIME)

    def _regressor(self, balance: TorqueBalance) -> Array:
        n = len(balance.position)
        body = np.zeros((n, BODY_SIZE))
        if self._body and self.payload.mass:
            body = self._body.regressor(*balance.motion)
        root = np.sqrt(np.abs(balance.velocity)) * balance.direction
        by_term = balance.acceleration, balance.velocity, balance.direction, root
        return np.hstack([body, *map(np.diag, by_term)])

    def _adopt(self, state: Array, covariance: Array) -> bool:
        """Take an estimate. The model keeps the calibrated drives until they clearly differ."""
        body = state[_BODY]
        change = np.maximum(state[_DRIVES], (_LEAST_SHARE - 1) * self._sizes)
        spread = covariance[_DRIVES, _DRIVES]
        weighted = np.linalg.solve(spread + 1e-18 * np.eye(len(spread)), change)
        if change @ weighted < _CHANGED:
            body = body - covariance[_BODY, _DRIVES] @ weighted  # Its mean, given those drives.
            change = np.zeros_like(change)
        payload = Payload.nearest(body) if body[0] else Payload.none()
        in_model = np.concatenate([payload.parameters, change])
        if (in_model != self._in_model).any():
            try:
                self.arm = self._changed_arm(payload, change)
            except InputError:  # No arm can be that much lighter.
                return False
        self.payload = payload
        self._state, self._covariance, self._in_model = state, covariance, in_model
        self._open = self._open_deviations()
        return True

    def _changed_arm(self, payload: Payload, change: Array) -> GearedArm:
        links = self._calibrated.links
        if self._body and payload.mass:
            links = links.with_body(self._body.joint, self._body.to_link @ payload.parameters)
        sizes = (self._sizes + change).reshape(len(_TERMS), -1)
        drives = self._calibrated.drives.replace(**dict(zip(_TERMS, sizes, strict=True)))
        return self._calibrated.changed(links, drives)

    def _open_deviations(self) -> Array | None:
        deviations = np.sqrt(np.abs(self._covariance.diagonal()[_DRIVES]))
        is_open = deviations > _OPEN * (self._sizes + self._state[_DRIVES])
        return (deviations * is_open).reshape(len(_TERMS), -1) if is_open.any() else None
