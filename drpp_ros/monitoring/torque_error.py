"""How much torque the model is known to miss in a state, with nothing touching the arm."""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.drives import BASIC_TERMS, drive_regressor
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.monitoring.momentum_observer import TorqueBalance
from drpp_ros.settings.calibration import TorqueErrorTerms
from drpp_ros.settings.predictor import PredictorSettings

_NOISE_GAIN = 3.6  # Over `alarm_window`: from a velocity's noise to the error in its derivative.
_INERTIAL_SHARE = 0.2  # A jolt or a glitch is over between two samples, and bends the links.
_REACTION_IMPULSE = 0.01  # s. A reaction's impulse is about that of its step over this time.


class TorqueError:
    """The error that calibration saw in such states, and the one that it had no chance to see.

    Args:
        terms: What calibration saw.
        arm: The model.
        velocity_noise: That of each joint's readings.
        settings: Gives `alarm_window` and `reaction_share`.
    """

    def __init__(
        self,
        terms: TorqueErrorTerms,
        arm: GearedArm,
        velocity_noise: Array,
        settings: PredictorSettings,
    ) -> None:
        self.arm = arm
        self._terms = terms
        self._shares = tuple(terms.shares.T)
        self._noise = _NOISE_GAIN * velocity_noise / settings.alarm_window
        self._reaction = settings.reaction_share

    def usual(self, balance: TorqueBalance) -> Array:
        """Return the size of each joint's error, in states like those of the calibration."""
        constant, of_load, of_friction, of_stiction = self._shares
        of_drives = of_friction * balance.friction + of_stiction * balance.stiction
        return constant + of_load * balance.load + of_drives

    def lasting(self, balance: TorqueBalance) -> Array:
        """Return it with what grows away from those states.

        That is the effect of the parameters' uncertainty, that of the velocities' noise, which a
        stretched arm's inertia magnifies, and that of a brisker acceleration than it had.
        """
        by_direction = arm_regressor(self.arm, *balance.motion).dot(self._terms.uncertainty.T)
        of_parameters = np.linalg.norm(by_direction, axis=1)
        inertia = self.arm.inertia(balance.position)
        of_noise = np.linalg.norm(inertia * self._noise, axis=1)
        unfamiliar = np.maximum(np.abs(balance.acceleration) - self._terms.acceleration, 0)
        of_jolts = _INERTIAL_SHARE * np.abs(inertia).dot(unfamiliar)
        usual = np.maximum(self.usual(balance), of_noise)
        return np.sqrt(usual**2 + of_parameters**2 + of_jolts**2)

    def with_reaction(self, error: Array, balance: TorqueBalance, duration: float = 0.0) -> Array:
        """Add the brief error that follows a step in torque, as it shows in a mean over `duration`.

        Gears ring, a drive limits its rate, and a command comes late. `usual` holds that for steps
        like the calibration's. Of what goes beyond those, `reaction_share` counts. Its impulse is
        bounded, so it counts for less in a longer mean.
        """
        if not self._reaction:
            return error
        share = _REACTION_IMPULSE / duration if duration else self._reaction
        unfamiliar = np.sqrt(np.maximum(balance.recent_step**2 - self._terms.step**2, 0))
        return np.hypot(error, share * unfamiliar)


def arm_regressor(arm: GearedArm, position: Array, velocity: Array, acceleration: Array) -> Array:
    """Return `[n, 14 n]`: the torques for each parameter of the links, then of the drives."""
    drives = drive_regressor(position, velocity, acceleration, 0.0, arm.drives.friction_velocity)
    by_term = [np.diag(drives[:, term]) for term in BASIC_TERMS]
    return np.hstack([arm.links.regressor(position, velocity, acceleration), *by_term])
