"""Notices that the payload has changed, and tells that from a push.

A mass at the tool, and a push in its place, are fitted to the recent external torque. Both are
linear in their parameters. A mass weighs straight down and resists acceleration, and a push need do
neither.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.models.links import BODY_SIZE, GRAVITY, Links
from drpp_ros.models.payload import Payload, ToolBody
from drpp_ros.monitoring.alarm import ContactAlarm
from drpp_ros.monitoring.momentum_observer import TorqueBalance

_SAMPLE_PERIOD = 0.05  # s
_SAMPLES = 30
_SAMPLES_BETWEEN_FITS = 5
_WORTH_A_FIT = 0.7  # The RMS of the normalised residual, at the worst joint.
_FURTHEST = 0.4  # Of the arm's reach, from the tool to the payload's centre.
_INDEPENDENT_SAMPLES = 4  # The model's errors last, so a window tells no more than this many.
_WORST_MISFIT = 2.5  # Errors.
_MOST_SAMPLES = 0.85
_CLEARLY_BETTER = 9.0  # A difference of chi-squared.
_MOST_LEFT = 0.15  # Of the chi-squared before the fit.
_MOST_SIDEWAYS = 0.3  # Of the weight.
_LEVER = 0.1  # Of the arm's reach: how far from the tool a mass or a push is expected.

# The columns: a body's parameters, two level forces, a vertical one, and three moments.
_MASS = list(range(BODY_SIZE))
_SIDEWAYS = [10, 11]
_VERTICAL = [12]
_MOMENTS = [13, 14, 15]


class PayloadChange(NamedTuple):
    """A new payload, the covariance of its parameters, and the alarm's drift before it came."""

    payload: Payload
    covariance: Array
    drift: Array


class PayloadDetector:
    """Keeps the last second and a half of external torque, and looks at it four times a second.

    Args:
        links: As calibrated.
        kinematics: Gives the tool.
        error: Gives the model's lasting error in a balance.
    """

    def __init__(
        self, links: Links, kinematics: Kinematics, error: Callable[[TorqueBalance], Array]
    ) -> None:
        self._loads = ToolLoads(links, kinematics)
        self._mass = links.mass
        self._furthest = _FURTHEST * kinematics.reach
        self._error = error
        self._samples: deque[tuple[TorqueBalance, Array, Array]] = deque(maxlen=_SAMPLES)
        self._since_sample = 0.0
        self._since_fit = 0

    def forget(self) -> None:
        """Drop the samples, which are of another payload or another time."""
        self._samples.clear()

    def update(
        self, balance: TorqueBalance, alarm: ContactAlarm, elapsed: float, carried: Payload
    ) -> PayloadChange | None:
        """Take the newest balance. Return a payload if it is clearly another than `carried`."""
        self._since_sample += elapsed
        if self._since_sample < _SAMPLE_PERIOD:
            return None
        self._since_sample = min(self._since_sample - _SAMPLE_PERIOD, _SAMPLE_PERIOD / 2)
        self._samples.append((balance, alarm.drift, alarm.normalised))
        self._since_fit += 1
        if len(self._samples) < _SAMPLES or self._since_fit < _SAMPLES_BETWEEN_FITS:
            return None
        self._since_fit = 0
        return self._change(carried)

    def _change(self, carried: Payload) -> PayloadChange | None:
        balances, (drift, *_), normalised = zip(*self._samples, strict=True)
        if np.square(normalised).mean(0).max() < _WORTH_A_FIT**2:
            return None
        errors = np.array([self._error(each) for each in balances])
        window = TorqueWindow(self._loads, balances, errors, drift)
        fit = window.mass()
        if not window.shows(fit):
            return None
        # What passed for drift may have been a load that built up slowly.
        no_drift = np.zeros_like(drift)
        bare = TorqueWindow(self._loads, balances, errors, no_drift)
        bare_fit = bare.mass()
        if bare_fit.is_as_good_as(fit):
            window, fit, drift = bare, bare_fit, no_drift
        if window.allows(-carried.parameters, fit):
            return PayloadChange(Payload.none(), np.zeros((BODY_SIZE, BODY_SIZE)), drift)

        payload = Payload.nearest(carried.parameters + fit.values)
        if not np.linalg.norm(payload.centre) <= self._furthest:
            return None
        # What the motion left open is no more than a body of that mass can have.
        plausible = self._loads.sizes[:BODY_SIZE] * abs(payload.mass) / self._mass
        covariance = np.linalg.inv(fit.information + np.diag(plausible**-2.0))
        return PayloadChange(payload, covariance, drift)


class ToolLoads:
    """What can act at one arm's tool.

    Attributes:
        sizes: How large each parameter can plausibly be.
    """

    def __init__(self, links: Links, kinematics: Kinematics) -> None:
        self.body = ToolBody(links, kinematics)
        self._kinematics = kinematics
        gravity = links.model.gravity.linear
        self.gravity = float(np.linalg.norm(gravity))
        self._push_axes = np.eye(6)
        self._push_axes[:3, :3] = np.linalg.svd(gravity[None])[2][::-1].T
        lever = _LEVER * kinematics.reach
        for_each_kilogram = [1, lever, lever**2 / 10, GRAVITY, GRAVITY * lever]
        self.sizes = links.mass * np.repeat(for_each_kilogram, [1, 3, 6, 3, 3])

    def effects(self, balance: TorqueBalance) -> Array:
        """Return `[n, 16]`: the external torque for each parameter."""
        carrying = self.body.regressor(*balance.motion)
        _, _, jacobian = self._kinematics.tool(balance.position)
        return np.hstack([-carrying, jacobian.T @ self._push_axes])


class LoadFit(NamedTuple):
    """Parameters, the inverse of their covariance, and chi-squared with the prior's part."""

    values: Array
    information: Array
    cost: float

    def is_as_good_as(self, other: "LoadFit") -> bool:
        """Tell whether the other does not fit clearly better."""
        return self.cost < other.cost + _CLEARLY_BETTER


class TorqueWindow:
    """Some balances, each with the model's error, and the drift that they all have."""

    def __init__(
        self, loads: ToolLoads, balances: Sequence[TorqueBalance], errors: Array, drift: Array
    ) -> None:
        self._loads = loads
        self._balance = TorqueBalance.stack(balances)
        self._errors = errors
        self._drift = drift
        self._effects = np.array([loads.effects(each) for each in balances])
        # Stiction is anywhere within its bounds, and stays there for as long as the joint does.
        scale = np.hypot(errors, self._balance.stiction)
        scale *= np.sqrt(len(balances) / _INDEPENDENT_SAMPLES)
        self._scale = scale
        self._design = (self._effects / scale[..., None]).reshape(scale.size, -1)
        self._target = ((self._balance.residual - drift) / scale).ravel()

    def mass(self) -> LoadFit:
        """Fit a change in the payload."""
        return self._fit(_MASS)

    def shows(self, mass: LoadFit) -> bool:
        """Tell whether this change explains far more than none, and than a push."""
        before = self.cost(np.zeros(BODY_SIZE))
        is_needed = mass.cost < min(_MOST_LEFT * before, before - _CLEARLY_BETTER)
        return is_needed and self._agrees_with(mass) and not self._may_be_a_push(mass)

    def _agrees_with(self, mass: LoadFit) -> bool:
        """Tell whether this change explains nearly every sample, from the very first on."""
        left = self._balance.beyond(self._drift + self._effects[..., _MASS] @ mass.values)
        explained = (np.abs(left) / self._errors).max(1) <= _WORST_MISFIT
        return bool(explained[0] and explained.mean() >= _MOST_SAMPLES)

    def allows(self, change: Array, best: LoadFit) -> bool:
        """Tell whether another change fits about as well as the best."""
        return self.cost(change) < best.cost + _CLEARLY_BETTER

    def cost(self, change: Array) -> float:
        """Return chi-squared for a change in the payload."""
        left = self._target - self._design[:, _MASS] @ change
        return float(left @ left)

    def _may_be_a_push(self, mass: LoadFit) -> bool:
        if self._fit(_SIDEWAYS + _MOMENTS).is_as_good_as(mass):
            return True
        if self._cost_of_steady_torques() < mass.cost - _CLEARLY_BETTER:
            return True
        if not mass.is_as_good_as(self._fit(_SIDEWAYS + _VERTICAL + _MOMENTS)):
            return True
        both = self._fit(_MASS + _SIDEWAYS)
        weight = abs(both.values[0]) * self._loads.gravity
        is_slanted = np.linalg.norm(both.values[_SIDEWAYS]) > _MOST_SIDEWAYS * weight
        return bool(is_slanted and both.cost < mass.cost - _CLEARLY_BETTER / 2)

    def _cost_of_steady_torques(self) -> float:
        """Return chi-squared for a constant on each joint, as a failing drive would give."""
        torques = self._balance.residual
        steady = np.average(torques, axis=0, weights=self._scale**-2)
        return float((((torques - steady) / self._scale) ** 2).sum())

    def _fit(self, columns: list[int]) -> LoadFit:
        design = self._design[:, columns]
        prior = np.diag(self._loads.sizes[columns] ** -2.0)
        information = design.T @ design + prior
        values = np.linalg.solve(information, design.T @ self._target)
        left = self._target - design @ values
        return LoadFit(values, information, float(left @ left + values @ prior @ values))
