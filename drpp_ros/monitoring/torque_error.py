"""How much torque the model is known to miss in a state, with nothing touching the arm."""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.drives import BASIC_TERMS, drive_regressor
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.monitoring.momentum_observer import TorqueBalance
from drpp_ros.settings.calibration import TorqueErrorTerms

_NOISE_GAIN = 3.6  # Over `alarm_window`: from a velocity's noise to the error in its derivative.
_INERTIAL_SHARE = 0.2  # A jolt or a glitch is over between two samples, and bends the links.


class TorqueError:
    """The error that calibration saw in such states, and the one that it had no chance to see.

    Args:
        terms: What calibration saw.
        arm: The model.
        velocity_noise: That of each joint's readings.
        window: The observer's `alarm_window`.
    """

    def __init__(
        self, terms: TorqueErrorTerms, arm: GearedArm, velocity_noise: Array, window: float
    ) -> None:
        self._arm = arm
        self._terms = terms
        self._shares = tuple(terms.shares.T)
        self._noise = _NOISE_GAIN * velocity_noise / window
        self._uncertainty = terms.uncertainty.T

    def usual(self, balance: TorqueBalance) -> Array:
        """Return the size of each joint's error, in states like those of the calibration."""
        constant, of_load, of_friction, of_stiction = self._shares
        of_drives = of_friction * balance.friction + of_stiction * balance.stiction
        return constant + of_load * balance.load + of_drives

    def in_full(self, balance: TorqueBalance) -> Array:
        """Return it with what grows away from those states.

        That is the effect of the parameters' uncertainty, that of the velocities' noise, which a
        stretched arm's inertia magnifies, and that of a brisker acceleration than it had.
        """
        of_parameters = self._effect(self._uncertainty, balance)
        inertia = self._arm.inertia(balance.position)
        of_noise = np.linalg.norm(inertia * self._noise, axis=1)
        unfamiliar = np.maximum(np.abs(balance.acceleration) - self._terms.acceleration, 0)
        of_jolts = _INERTIAL_SHARE * np.abs(inertia).dot(unfamiliar)
        usual = np.maximum(self.usual(balance), of_noise)
        return np.sqrt(usual**2 + of_parameters**2 + of_jolts**2)

    def of_payload(self, balance: TorqueBalance) -> Array:
        """Return the part that the payload's uncertainty makes."""
        return self._effect(self._uncertainty[:, len(self._terms.uncertainty) :], balance)

    def carry(self, arm: GearedArm, columns: slice, directions: Array) -> None:
        """Take an arm with a payload, uncertain in `[10, k]` directions of these parameters."""
        added = np.zeros((len(self._uncertainty), directions.shape[1]))
        added[columns] = directions
        self._uncertainty = np.hstack([self._terms.uncertainty.T, added])
        self._arm = arm

    def _effect(self, directions: Array, balance: TorqueBalance) -> Array:
        return np.linalg.norm(arm_regressor(self._arm, *balance.motion).dot(directions), axis=1)


def arm_regressor(arm: GearedArm, position: Array, velocity: Array, acceleration: Array) -> Array:
    """Return `[n, 14 n]`: the torques for each parameter of the links, then of the drives."""
    drives = drive_regressor(position, velocity, acceleration, 0.0, arm.drives.friction_velocity)
    by_term = [np.diag(drives[:, term]) for term in BASIC_TERMS]
    return np.hstack([arm.links.regressor(position, velocity, acceleration), *by_term])
