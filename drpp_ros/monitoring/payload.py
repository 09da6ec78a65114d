"""Tells a mass at the tool from a push, and estimates it.

Both are linear in their parameters, so each is fitted to the last second and a half of external
torque. A mass weighs straight down and resists acceleration. A push does neither.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.models.links import PARAMETERS
from drpp_ros.models.payload import Payload, ToolBody
from drpp_ros.monitoring.momentum_observer import Balance
from drpp_ros.monitoring.torque_error import TorqueError

_SAMPLE_PERIOD = 0.05  # s
_SAMPLES = 30
_SAMPLES_BETWEEN_FITS = 5
_INDEPENDENT_SAMPLES = 4  # The model's errors last, so the window tells no more than this many.
_WORTH_A_FIT = 0.7  # The RMS of the residual over its error, at the worst joint.
_WORST_MISFIT = 2.5  # Errors.
_CLEARLY_BETTER = 9.0  # A difference of chi-squared.
_MOST_LEFT = 0.15  # Of the chi-squared before the fit.
_MOST_SIDEWAYS = 0.3  # Of the weight.
_PAYLOAD_DOUBT = 0.03  # Of its mass.
_LEVER = 0.1  # Of the arm's reach: how far from the tool a mass or a push is expected.
_FURTHEST = 0.4  # Of the arm's reach.

_MASS = slice(0, PARAMETERS)
_SIDEWAYS = slice(PARAMETERS, PARAMETERS + 2)
_PUSH = slice(PARAMETERS, PARAMETERS + 6)
_MASS_AND_SIDEWAYS = slice(0, PARAMETERS + 2)


class Estimate(NamedTuple):
    """A payload, with `[10, k]` directions in which it is uncertain and the offset before it."""

    payload: Payload
    uncertainty: Array
    offset: Array


class _Sample(NamedTuple):
    balance: Balance
    offset: Array
    surprise: Array


class _Fit(NamedTuple):
    """Parameters in units of their prior, their covariance, and chi-squared with the prior."""

    values: Array
    covariance: Array
    cost: float


class PayloadEstimator:
    """Watches the external torque for a change in what the arm carries."""

    def __init__(self, arm: GearedArm, kinematics: Kinematics, error: TorqueError) -> None:
        self.body = ToolBody(arm.links, kinematics)
        self._links = arm.links
        self._kinematics = kinematics
        self._error = error
        self._samples: deque[_Sample] = deque(maxlen=_SAMPLES)
        self._since_sample = 0.0
        self._since_fit = 0
        self._reach = kinematics.reach

        gravity = arm.links.model.gravity.linear
        self._gravity = float(np.linalg.norm(gravity))
        self._push_axes = np.eye(6)  # Forces along two level axes and along gravity, then moments.
        self._push_axes[:3, :3] = np.linalg.svd(gravity[None])[2][::-1].T
        mass = arm.links.mass
        lever = _LEVER * self._reach
        force = mass * 9.81
        self._prior = np.repeat(
            [mass, mass * lever, mass * lever**2 / 10, force, force * lever], [1, 3, 6, 3, 3]
        )

    def forget(self) -> None:
        """Drop the samples, which are of another load."""
        self._samples.clear()

    def update(
        self, balance: Balance, offset: Array, elapsed: float, carried: Payload
    ) -> Estimate | None:
        """Take the newest balance. Return a payload if one fits far better than `carried`."""
        self._since_sample += elapsed
        if self._since_sample < _SAMPLE_PERIOD:
            return None
        self._since_sample = min(self._since_sample - _SAMPLE_PERIOD, _SAMPLE_PERIOD / 2)
        surprise = balance.beyond(offset) / self._error.usual(balance)
        self._samples.append(_Sample(balance, offset, surprise))
        self._since_fit += 1
        if len(self._samples) < _SAMPLES or self._since_fit < _SAMPLES_BETWEEN_FITS:
            return None
        self._since_fit = 0
        surprises = np.array([each.surprise for each in self._samples])
        if (surprises * surprises).mean(0).max() < _WORTH_A_FIT**2:
            return None
        return self._estimate(carried)

    def _estimate(self, carried: Payload) -> Estimate | None:
        balances = [each.balance for each in self._samples]
        window = Balance(*np.array(balances).transpose(1, 0, 2))
        offset = self._samples[0].offset
        errors = np.array([self._error.in_full(each) for each in balances])
        effects = np.array([self._effects(each) for each in balances])
        # Stiction is anywhere within its bounds, and stays there for as long as the joint does.
        scale = np.hypot(errors, window.stiction) * np.sqrt(_SAMPLES / _INDEPENDENT_SAMPLES)
        design = (effects * self._prior / scale[..., None]).reshape(scale.size, -1)
        target = ((window.residual - offset) / scale).ravel()

        fit = _ridge(design[:, _MASS], target)
        before = float(target @ target)
        if fit.cost > min(_MOST_LEFT * before, before - _CLEARLY_BETTER):
            return None
        change = fit.values * self._prior[_MASS]
        if (np.abs(window.beyond(offset + effects[..., _MASS] @ change)) > _WORST_MISFIT * errors).any():
            return None
        if self._may_be_a_push(design, target, fit):
            return None

        put_down = target + design[:, _MASS] @ (carried.parameters / self._prior[_MASS])
        if put_down @ put_down < fit.cost + _CLEARLY_BETTER:
            return Estimate(Payload.none(), np.zeros((PARAMETERS, 0)), offset)
        payload = Payload.nearest(carried.parameters + change)
        if np.linalg.norm(payload.centre) > _FURTHEST * self._reach:
            return None
        return Estimate(payload, self._uncertainty(fit, payload), offset)

    def _effects(self, balance: Balance) -> Array:
        """Return `[n, 16]`: the external torque for each parameter of a mass, then of a push."""
        carrying = self.body.regressor(balance.position, balance.velocity, balance.acceleration)
        _, _, jacobian = self._kinematics.tool(balance.position)
        return np.hstack([-carrying, jacobian.T @ self._push_axes])

    def _may_be_a_push(self, design: Array, target: Array, mass: _Fit) -> bool:
        if _ridge(design[:, _PUSH], target).cost < mass.cost - _CLEARLY_BETTER:
            return True
        # Sideways forces, with a moment wherever they may act, must fit clearly worse.
        level_push = np.delete(design[:, _PUSH], 2, axis=1)
        if _ridge(level_push, target).cost < mass.cost + _CLEARLY_BETTER:
            return True
        both = _ridge(design[:, _MASS_AND_SIDEWAYS], target)
        values = both.values * self._prior[_MASS_AND_SIDEWAYS]
        is_large = np.linalg.norm(values[_SIDEWAYS]) > _MOST_SIDEWAYS * abs(values[0]) * self._gravity
        return bool(is_large and both.cost < mass.cost - _CLEARLY_BETTER / 2)

    def _uncertainty(self, fit: _Fit, payload: Payload) -> Array:
        """What the motion left open, but no more than a body of that mass can have."""
        lever = _LEVER * self._reach
        plausible = abs(payload.mass) * np.repeat([1, lever, lever**2], [1, 3, 6]) / 2
        prior = self._prior[_MASS]
        precision = np.linalg.inv(fit.covariance) + np.diag((prior / plausible) ** 2)
        open_directions = prior[:, None] * np.linalg.cholesky(np.linalg.inv(precision))
        return np.column_stack([open_directions, _PAYLOAD_DOUBT * payload.parameters])


def _ridge(design: Array, target: Array) -> _Fit:
    covariance = np.linalg.inv(design.T @ design + np.eye(design.shape[1]))
    values = covariance @ (design.T @ target)
    left = target - design @ values
    return _Fit(values, covariance, float(left @ left + values @ values))
