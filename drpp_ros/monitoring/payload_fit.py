"""Fits a mass at the tool, and a push in its place, to a window of external torque.

Both are linear in their parameters. A mass weighs straight down and resists acceleration, and a
push need do neither.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.models.links import BODY_SIZE, GRAVITY, Links
from drpp_ros.models.payload import ToolBody
from drpp_ros.monitoring.momentum_observer import TorqueBalance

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

    def mass(self, known: Array | None = None) -> LoadFit:
        """Fit a change in the payload. `known` is the information of earlier windows."""
        return self._fit(_MASS, known)

    def shows(self, mass: LoadFit) -> bool:
        """Tell whether this change explains far more than none, and than a push."""
        before = self.cost(np.zeros(BODY_SIZE))
        is_needed = mass.cost < min(_MOST_LEFT * before, before - _CLEARLY_BETTER)
        return is_needed and self.agrees_with(mass) and not self._may_be_a_push(mass)

    def agrees_with(self, mass: LoadFit) -> bool:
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

    def _fit(self, columns: list[int], known: Array | None = None) -> LoadFit:
        design = self._design[:, columns]
        prior = np.diag(self._loads.sizes[columns] ** -2.0) if known is None else known
        information = design.T @ design + prior
        values = np.linalg.solve(information, design.T @ self._target)
        left = self._target - design @ values
        return LoadFit(values, information, float(left @ left + values @ prior @ values))
