"""How much torque the model is known to miss in a state, with nothing touching the arm."""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.models.links import PARAMETERS
from drpp_ros.monitoring.momentum_observer import Balance, velocity_noise
from drpp_ros.settings.predictor import PredictorSettings

_CAUSES = 4  # A constant, the load, sliding friction and stiction.
_DRIVE_PARAMETERS = 4  # Rotor inertia, damping, friction and offset.
_NOISE_GAIN = 3.6  # Over `alarm_window`: from a velocity's noise to the error in its derivative.
_INERTIAL_SHARE = 0.2  # A jolt or a glitch is over between two samples, and bends the links.


class TorqueError:
    """The error that calibration saw in such states, and the one that it had no chance to see."""

    def __init__(self, settings: PredictorSettings, arm: GearedArm) -> None:
        count = arm.command_size
        self._arm = arm
        self._shares = tuple(settings.array("torque_error", count, _CAUSES).T)
        if not self._shares[0].all():
            raise InputError("torque_error needs a constant above zero for every joint")
        self._noise = _NOISE_GAIN * velocity_noise(settings, count) / settings.alarm_window
        self._usual_acceleration = settings.array("calibrated_acceleration", count)
        parameters = (PARAMETERS + _DRIVE_PARAMETERS) * count
        directions = len(settings.parameter_uncertainty) // parameters
        self._calibrated = settings.array("parameter_uncertainty", directions, parameters).T
        self._uncertainty = self._calibrated

    def usual(self, balance: Balance) -> Array:
        """Return the size of each joint's error, in states like those of the calibration."""
        constant, of_load, of_friction, of_stiction = self._shares
        of_drives = of_friction * balance.friction + of_stiction * balance.stiction
        return constant + of_load * balance.load + of_drives

    def in_full(self, balance: Balance) -> Array:
        """Return it with what grows away from those states.

        That is the effect of the parameters' uncertainty, that of the velocities' noise, which a
        stretched arm's inertia magnifies, and that of a brisker acceleration than it had.
        """
        motion = balance.position, balance.velocity, balance.acceleration
        of_parameters = np.linalg.norm(regressor(self._arm, *motion).dot(self._uncertainty), axis=1)
        inertia = self._arm.inertia(balance.position)
        of_noise = np.linalg.norm(inertia * self._noise, axis=1)
        unfamiliar = np.maximum(np.abs(balance.acceleration) - self._usual_acceleration, 0)
        of_jolts = _INERTIAL_SHARE * np.abs(inertia).dot(unfamiliar)
        usual = np.maximum(self.usual(balance), of_noise)
        return np.sqrt(usual**2 + of_parameters**2 + of_jolts**2)

    def of_payload(self, balance: Balance) -> Array:
        """Return the part that the payload's uncertainty makes."""
        motion = balance.position, balance.velocity, balance.acceleration
        directions = self._uncertainty[:, self._calibrated.shape[1] :]
        return np.linalg.norm(regressor(self._arm, *motion).dot(directions), axis=1)

    def set_payload_uncertainty(self, columns: slice, directions: Array) -> None:
        """Add `[10, k]` directions to those of the link whose parameters are `columns`."""
        added = np.zeros((len(self._calibrated), directions.shape[1]))
        added[columns] = directions
        self._uncertainty = np.hstack([self._calibrated, added])


def regressor(arm: GearedArm, position: Array, velocity: Array, acceleration: Array) -> Array:
    """Return `[n, 14 n]`: the torques for each parameter of the links, then of the drives."""
    direction = np.tanh(velocity * arm.drives.sharpness)
    drives = np.concatenate([acceleration, velocity, direction, np.ones(len(position))])
    own_joint = np.tile(np.eye(len(position)), _DRIVE_PARAMETERS)
    return np.hstack([arm.links.regressor(position, velocity, acceleration), own_joint * drives])
