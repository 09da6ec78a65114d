"""What only stored calibrations need. It is frozen: they must go on predicting as they did.

Nothing that `drpp calibrate` writes today leads here. test/formats/ pins the results.

| A file with | Gets |
|---|---|
| `observer_window` | The disturbance observer that its correction was fitted behind |
| Acceleration rows in `filter_weights` | A disturbance from the state filter, under a plan |
| No `planned_covariance` (format 1) | A corrected first step under a plan |
| `alarm_covariance` (format 1) | An alarm with a fixed threshold |
"""

import math
from dataclasses import replace

import numpy as np

from drpp_ros.core.ambiguity import positive_definite
from drpp_ros.core.arrays import Array
from drpp_ros.forecast.correction import Corrector
from drpp_ros.forecast.forecaster import Forecast, Forecaster
from drpp_ros.forecast.state_filter import weighted_errors
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.arm import Arm, as_arm
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.models.model import Model, linearize, rollout
from drpp_ros.models.payload import Payload
from drpp_ros.monitoring.contacts import ContactEstimate, furthest_joint
from drpp_ros.settings.calibration import Calibration, Regime
from drpp_ros.settings.predictor import PredictorSettings

_CLEARLY_FELT = 10  # Standard deviations.


def is_legacy(settings: PredictorSettings, calibration: Calibration) -> bool:
    """Tell whether a calibration needs the `LegacyForecaster`."""
    lacks_planned_sets = calibration.correction and "planned" not in calibration.sets
    return bool(
        settings.observer_window
        or calibration.state_filter.acceleration.any()
        or lacks_planned_sets
    )


def observed_disturbance(log: RobotLog, arm: Arm, window: float, delay: float) -> Array:
    """Return the command that the last `window` seconds of motion needed, less the one given."""
    n = arm.command_size
    now = log.states.newest
    width = nanoseconds(window)
    last, middle, first = log.states.at(now - np.array([0, width // 2, width]))
    end, start = log.commands.integral(now - nanoseconds(delay) - np.array([0, width]), now)
    return arm.torque(middle, (last[n:] - first[n:]) / window) - (end - start) / width


class LegacyForecaster(Forecaster):
    """The first three rows of the table above."""

    def __init__(self, settings: PredictorSettings, calibration: Calibration, model: Model) -> None:
        super().__init__(settings, calibration, model)
        as_arm(model, "the disturbance observer")
        self._window = settings.observer_window
        self._delay = settings.command_delay
        self._acceleration_weights = calibration.state_filter.acceleration
        if fitted := calibration.correction:
            # A planned command was chosen, not measured, so none of its change is taken for noise.
            fallback = fitted.fallback and replace(
                fitted.fallback, weights=fitted.fallback.weights[:1]
            )
            first = replace(
                fitted, weights=fitted.weights[:1], clip=0 * fitted.clip, fallback=fallback
            )
            self._first_step_corrector = Corrector(first, settings)

    def _by_physics(
        self, log: RobotLog, model: Model, start: Array, disturbance: Array | float, regime: Regime
    ) -> Forecast:
        if self._filter and regime == "planned":
            arm = as_arm(model, "the state filter")
            acceleration = weighted_errors(self._acceleration_weights, self._filter.errors)
            torque = arm.inertia(start[: arm.command_size]).dot(acceleration)
            disturbance = disturbance + torque / arm.effort_scale
        else:
            disturbance = self._observed(log, model, disturbance)
        return super()._by_physics(log, model, start, disturbance, regime)

    def _corrected(
        self, log: RobotLog, model: Model, disturbance: Array | float, corrector: Corrector
    ) -> Forecast:
        disturbance = self._observed(log, model, disturbance)
        if log.planned:
            return self._with_first_step_corrected(log, as_arm(model, "format 1"), disturbance)
        return super()._corrected(log, model, disturbance, corrector)

    def _observed(self, log: RobotLog, model: Model, contact: Array | float) -> Array | float:
        """The observer sees a contact's torque too, so it takes that one's place."""
        if not self._window:
            return contact
        return observed_disturbance(log, as_arm(model, "the observer"), self._window, self._delay)

    def _with_first_step_corrected(
        self, log: RobotLog, arm: Arm, disturbance: Array | float
    ) -> Forecast:
        """Correct step 1 as if the command were held, and let the Jacobians carry that on."""
        timing = self._timings["usual"]
        (held,) = timing.held(log.commands, np.array([log.states.newest]), 1)
        physics = rollout(arm, log.state, held + disturbance)
        (correction,), regime, *_ = self._first_step_corrector(log, arm, physics)

        commands = timing.coming(log, self._horizon)
        path = linearize(arm, log.state, commands + disturbance)
        noise_mean = self._noise_means["usual"][0]
        offsets = [correction + noise_mean]
        for by_state in path.by_state[1:]:
            offsets.append(by_state @ offsets[-1] + noise_mean)
        transitions = path.transitions(self._gain)
        return Forecast(path.states + offsets, commands, lambda: path, transitions, regime)


class FixedAlarm:
    """Compares the unexplained torque `r` with its calibrated second moment `C`.

    The alarm rises when `r' C^-1 r > n / false_alarm_rate`. By Markov's inequality, at most that
    share of samples passes the threshold, whatever their distribution, while `C` holds. It falls
    when the statistic has stayed under the threshold for one window. Nothing here adapts, so a
    lasting contact keeps it up. Without commands it cannot tell, and is down. It learns no payload,
    and widens no set.
    """

    def __init__(self, settings: PredictorSettings, model: Model) -> None:
        self.arm = as_arm(model, "the alarm")
        count = model.command_size
        moment = settings.array("alarm_covariance", count, count)
        self._precision = np.linalg.inv(positive_definite("alarm_covariance", moment)) / count
        self._last_exceeded = 0
        self._last_uncommanded = -math.inf
        self._kinematics = Kinematics(self.arm.description, settings.tool_frame)
        self._deviation = np.sqrt(np.diag(moment))
        self._position = self._torque = np.zeros(count)
        self._level = 0.0
        self._has_command = False
        self.raised = False
        self.payload = Payload.none()

    def estimate(self) -> ContactEstimate | None:
        """Return the findings at the newest state, unless it cannot tell."""
        if not self._has_command:
            return None
        levels = np.abs(self._torque) / self._deviation / _CLEARLY_FELT
        touched = furthest_joint(self._kinematics, self.arm.description.joints, levels)
        return ContactEstimate(
            self._kinematics,
            self._position,
            self.raised,
            self._level,
            self._torque,
            self._deviation,
            touched if self.raised else "",
            self.payload,
        )

    def disturbance(self, planned: bool) -> None:
        """Predictions of format 1 take no account of a contact."""

    def update(self, log: RobotLog, settings: PredictorSettings) -> None:
        """Look at the newest state."""
        now = log.states.newest
        window = nanoseconds(settings.alarm_window)
        self._position = log.state[: self.arm.command_size]
        self._has_command = log.has_command()
        if not self._has_command:
            self.raised = False
            self._level = 0.0
            self._last_uncommanded = now
        if now - window < log.states.oldest:
            return
        commands_needed = window + nanoseconds(settings.command_delay + settings.dt)
        if abs(now - self._last_uncommanded) < commands_needed:
            return

        torque = observed_disturbance(log, self.arm, settings.alarm_window, settings.command_delay)
        self._torque = torque
        self._level = float(np.sqrt(torque @ self._precision @ torque * settings.false_alarm_rate))
        if self._level > 1:
            self.raised = True
            self._last_exceeded = now
        elif abs(now - self._last_exceeded) > window:
            self.raised = False
