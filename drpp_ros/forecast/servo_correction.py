"""What a servo model's recent errors say of its coming ones. Calibration and the node share this.

A load, friction or a servo's integrator keeps a joint away from where the model puts it, and
changes slowly. That shows in the one-step errors, `e[k] = x[k] - step(x[k - 1], u[k - 1])`. So each
joint's rollout gets a weighted sum of its own last errors. Friction jolts a joint that reverses,
and the servo takes a while to recover, so its last reversals count too. All of that is past, so a
plan keeps the effect that the model gives it.

Without a plan, the setpoint will not stay as it is either. So its trend is weighed in too.
"""

import numpy as np

from drpp_ros.core.arrays import Array, apply
from drpp_ros.forecast.command_timing import CommandTiming
from drpp_ros.inputs.history import CommandLog, History
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.servo_arm import ServoArm
from drpp_ros.models.servos import TRAIL_SPEED
from drpp_ros.settings.calibration import ServoWeights
from drpp_ros.settings.fitted import SERVO_STEPS, TREND_STEPS


class ServoFeatures:
    """Reads `[N, features, n]` at some stamps, and nothing later than each.

    First come the errors of the last `SERVO_STEPS` steps, in position and in velocity. Then each
    step's change of direction. Last is the trend: the velocity, and the setpoint's change over each
    of `TREND_STEPS`.
    """

    def __init__(self, arm: ServoArm, timing: CommandTiming) -> None:
        self._arm = arm
        self._timing = timing
        self._past = timing.dt * np.arange(-SERVO_STEPS, 1)
        self._trend = -timing.dt * np.array([0, *TREND_STEPS])

    def recent(self, states: History, commands: CommandLog, stamps: Array) -> Array:
        """Return the errors and the reversals."""
        past = states.at(stamps[:, None] + self._past)
        setpoints = self._timing.recorded(commands, stamps + self._past[0], SERVO_STEPS)
        errors = past[:, 1:] - self._arm.step(past[:, :-1], setpoints)
        direction = np.tanh(past[..., self._arm.command_size :] / TRAIL_SPEED)
        reversals = direction[:, 1:] - direction[:, :-1]
        return np.concatenate([errors.reshape(len(stamps), 2 * SERVO_STEPS, -1), reversals], axis=1)

    def with_trend(self, states: History, commands: CommandLog, stamps: Array) -> Array:
        """Return all of them."""
        velocity = states.at(stamps[:, None])[..., self._arm.command_size :]
        setpoints = commands.held(stamps[:, None] + self._trend)
        changes = setpoints[:, :1] - setpoints[:, 1:]
        return np.concatenate([self.recent(states, commands, stamps), velocity, changes], axis=1)


class ServoCorrector:
    """Applies the weights to a running predictor."""

    def __init__(self, fitted: ServoWeights, arm: ServoArm, timing: CommandTiming) -> None:
        # `[n, 2 K, features]`: one matrix for each joint.
        self._usual, self._planned = (
            np.moveaxis(each, 2, 0).reshape(arm.command_size, -1, each.shape[-1]).copy()
            for each in (fitted.usual, fitted.planned)
        )
        self._clip = fitted.clip
        self._features = ServoFeatures(arm, timing)

    def __call__(self, log: RobotLog) -> Array:
        """Return `[K, d]`, what to add to the rollout from the newest state."""
        read = self._features.recent if log.planned else self._features.with_trend
        weights = self._planned if log.planned else self._usual
        (features,) = read(log.states, log.commands, np.array([log.states.newest]))
        # A jump of the setpoint makes errors unlike any that the weights were fitted to.
        clip = self._clip[: len(features)]
        features = np.minimum(np.maximum(features, -clip), clip)
        return apply(weights, features.T).T.reshape(-1, 2 * len(weights))
