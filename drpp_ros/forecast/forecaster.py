"""The mean of a prediction."""

from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError, SampleError
from drpp_ros.forecast.baselines import extrapolate
from drpp_ros.forecast.correction import FALLBACK_CLIP, Correction, Observer, disagreement
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.arm import Arm
from drpp_ros.models.model import Model, linearize, rollout
from drpp_ros.settings.predictor import PredictorSettings


class Forecast(NamedTuple):
    """The expected states `[H, d]` under the commands `[H, m]`.

    Attributes:
        transitions: `A + B K` for each step, where some step has no ambiguity set of its own.
        fell_back: Whether the correction used its fallback weights.
    """

    mean: Array
    commands: Array
    transitions: Array | None = None
    fell_back: bool = False


class Forecaster:
    """Rolls the model out, with the observer and the correction of a calibration if there is one.

    Args:
        settings: The predictor's.
        model: The nominal dynamics.
        noise_means: `[K, d]`, for the leading steps that have an ambiguity set of their own.

    Attributes:
        memory: How many seconds of past states a forecast reads.
    """

    def __init__(self, settings: PredictorSettings, model: Model, noise_means: Array) -> None:
        self._settings, self._model, self._noise_means = settings, model, noise_means
        size, inputs, lags = (
            model.state_size,
            model.command_size,
            np.array(settings.correction_lags),
        )
        self._gain = (
            settings.array("feedback_gain", inputs, size) if settings.feedback_gain else None
        )
        self.memory = max(settings.observer_window, *lags, 0.0)
        self._observer: Observer | None = None
        self._corrections: dict[int, Correction] = {}
        if not self.memory:
            return
        if not isinstance(model, Arm):
            raise InputError("the observer and the correction work only with the urdf model")
        self._arm = model
        if settings.observer_window:
            self._observer = Observer(model, settings.observer_window, settings.command_delay)
        if lags.size:
            if lags.size < 2 or lags[0] or (np.diff(lags) < 1e-6).any():
                raise InputError("correction_lags must start at 0 and rise")
            shape = len(settings.later_gamma0) + 1, size, Correction.feature_count(len(lags))
            self._weights = settings.array("correction_weights", *shape)
            if settings.fallback_weights:
                self._fallback = settings.array("fallback_weights", *shape)
                self._limit = settings.array("fallback_limit", inputs)
            self._clip = settings.array("correction_clip", inputs)
            for steps in (1, len(noise_means)):
                self._corrections[steps] = Correction(model, lags, steps, settings.command_delay)

    def __call__(self, seen: RobotLog) -> Forecast:
        """Forecast from the newest state."""
        horizon, known = self._settings.horizon, len(self._noise_means)
        commands = seen.acting_commands(horizon)
        if (
            not self.memory and horizon == known
        ):  # What the rest would come to, in fewer operations.
            return Forecast(
                rollout(self._model, seen.state, commands) + self._noise_means, commands
            )

        lost = self._lost_torque(seen)
        # Later steps' corrections anticipate what the controller will do. A plan says that outright.
        direct = 1 if seen.planned else known
        if direct == horizon:
            physics = rollout(self._model, seen.state, commands - lost)
            offsets, fell_back = self._offsets(seen, physics, lost)
            return Forecast(physics + offsets, commands, None, fell_back)

        physics, by_state, by_command = linearize(self._model, seen.state, commands - lost)
        transitions = by_state if self._gain is None else by_state + by_command @ self._gain
        offsets = np.zeros_like(physics)
        offsets[:direct], fell_back = self._offsets(seen, physics[:direct], lost)
        if (
            self._corrections and not seen.planned
        ):  # Bare physics would bring back the error that was corrected.
            path = np.vstack([seen.state, physics[:direct] + offsets[:direct]])
            later = extrapolate(path[-1], path[-2], horizon - direct, self._settings.dt)
            return Forecast(np.vstack([path[1:], later]), commands, transitions, fell_back)
        if self._corrections or self._noise_means.any():
            for step in range(direct, horizon):
                offsets[step] = by_state[step] @ offsets[step - 1] + self._noise_means[0]
        return Forecast(physics + offsets, commands, transitions, fell_back)

    def _lost_torque(self, seen: RobotLog) -> Array | float:
        now = seen.states.newest
        if now - nanoseconds(self.memory) < seen.states.oldest:
            raise SampleError(
                "warming_up", f"the calibrated model needs {self.memory:.3g} s of states first"
            )
        return self._observer(seen.states, seen.commands, np.array(now)) if self._observer else 0.0

    def _offsets(self, seen: RobotLog, physics: Array, lost: Array | float) -> tuple[Array, bool]:
        steps = len(physics)
        if not self._corrections:
            return self._noise_means[:steps], False
        arm, state, now = self._arm, seen.state, seen.states.newest
        if (
            seen.planned
        ):  # Correct as if the command were held, so that the plan acts by physics alone.
            edges = (
                now - nanoseconds(self._settings.command_delay) + np.array([0, nanoseconds(arm.dt)])
            )
            physics = rollout(arm, state, seen.commands.means(edges, now) - lost)
        correction, mobility = (
            self._corrections[steps],
            arm.inverse_inertia(state[: arm.command_size]),
        )
        recent = correction.recent(seen.states, seen.commands, np.array(now), mobility)
        fell_back = self._needs_fallback(seen, recent.features)
        weights, clip = (
            (self._fallback, FALLBACK_CLIP * self._clip)
            if fell_back
            else (self._weights, self._clip)
        )
        # A command that comes with a plan was chosen, not measured, so none of its change is taken for noise.
        added = correction.evaluate(
            weights[:steps], 0 * clip if seen.planned else clip, recent, state, physics
        )
        return added + self._noise_means[:steps], fell_back

    def _needs_fallback(self, seen: RobotLog, features: Array) -> bool:
        if not self._settings.fallback_weights:
            return False
        if (
            0
            < nanoseconds(self._settings.fallback_gap)
            < seen.states.longest_gap(nanoseconds(self.memory))
        ):
            return True
        return bool((disagreement(self._weights, self._fallback, features) > self._limit).any())
