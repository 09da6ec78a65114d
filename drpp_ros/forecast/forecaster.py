"""The mean of a prediction: the model's rollout, from a filtered start or with a correction."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError, SampleError
from drpp_ros.forecast.baselines import extrapolate
from drpp_ros.forecast.blend import Blend
from drpp_ros.forecast.command_timing import CommandTiming
from drpp_ros.forecast.correction import Corrector
from drpp_ros.forecast.hindsight import Hindsight, Rollout
from drpp_ros.forecast.servo_correction import ServoCorrector
from drpp_ros.forecast.state_filter import StateFilter
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.arm import as_arm
from drpp_ros.models.geared_arm import as_geared_arm
from drpp_ros.models.model import Linearization, Model, lazy_rollout, linearize
from drpp_ros.models.servo_arm import ServoArm
from drpp_ros.settings.calibration import Calibration, Regime
from drpp_ros.settings.predictor import PredictorSettings


class Forecast(NamedTuple):
    """The states that are expected over the horizon.

    Attributes:
        mean: `[H, d]`.
        commands: `[H, m]`, the mean command that acts during each step.
        linearize: Returns the model's Jacobians along the way. Most forecasts are never asked.
        transitions: `[H, d, d]`, each step's `A + B K`, if some step has no set of its own.
        regime: Chooses the ambiguity sets.
        hindsight: Under a plan, gives the mean for the commands that were really applied.
    """

    mean: Array
    commands: Array
    linearize: Callable[[], Linearization]
    transitions: Array | None = None
    regime: Regime = "usual"
    hindsight: Hindsight | None = None


class Forecaster:
    """Gives each state the forecast that the calibration allows.

    - Under a plan, the rollout from the filtered state. Nothing is added afterwards, so each
      planned torque has the effect that the model gives it.
    - Without one, the rollout under the held command, plus the correction from recent motion.
      Where simpler forecasts have lately done better, they are blended in.
    - For an arm that takes setpoints, with a plan or without, the rollout plus what the model's
      recent errors foretell.
    - Without a calibration, the rollout from the newest state, plus the mean of the given noise.
    """

    def __init__(self, settings: PredictorSettings, calibration: Calibration, model: Model) -> None:
        self._horizon = settings.horizon
        self._memory = settings.memory
        timing = CommandTiming(settings.dt, settings.command_delay)
        self._timings: dict[Regime, CommandTiming] = {"usual": timing}
        self._corrector: Corrector | None = None
        self._blend: Blend | None = None
        self._filter: StateFilter | None = None
        self._filtered_at: tuple[int, int] | None = None
        if calibration.correction:
            as_arm(model, "the correction")
            self._corrector = Corrector(calibration.correction, settings)
            if settings.format_version != 1:
                self._blend = Blend(settings, calibration.sets["usual"].stack.covariance)
        self._servo_corrector: ServoCorrector | None = None
        if isinstance(model, ServoArm):
            timing = CommandTiming(settings.dt, settings.command_delay, model.switch)
            self._timings = dict.fromkeys(calibration.sets, timing)
            if calibration.servo_correction:
                self._servo_corrector = ServoCorrector(calibration.servo_correction, model, timing)
        elif calibration.servo_correction:
            raise InputError("the calibration is for setpoints, so `command_interface` must say so")
        elif "planned" in calibration.sets:
            switch = as_geared_arm(model, "planned_covariance").switch
            self._timings["planned"] = CommandTiming(settings.dt, settings.command_delay, switch)
            self._filter = StateFilter(calibration.state_filter.velocity, settings)
        self.configure(calibration, settings.gain(model.command_size, model.state_size))

    def configure(self, calibration: Calibration, gain: Array | None) -> None:
        """Take what may change while running: the means of the noise, and the feedback gain."""
        self._noise_means = {regime: sets.mean for regime, sets in calibration.sets.items()}
        self._gain = gain

    def observe(self, log: RobotLog, model: Model, disturbance: Array | float) -> None:
        """Filter the newest state, for forecasts under a plan. That takes only earlier commands."""
        now = log.states.newest
        was_commanded = bool(log.commands) and log.commands.oldest < now
        if self._filter and was_commanded and self._is_warm(log):
            timing = self._timings["planned"]
            applied = timing.applied(log, now - timing.dt)
            self._filtered = self._filter(log, model, applied + disturbance)
            self._filtered_at = log.restarts, now

    def start(self, log: RobotLog) -> Array:
        """Return the newest state, filtered if `observe` could do that."""
        is_filtered = self._filtered_at == (log.restarts, log.states.newest)
        return self._filtered if is_filtered else log.state

    def __call__(self, log: RobotLog, model: Model, disturbance: Array | float) -> Forecast:
        """Forecast from the newest state. The `disturbance` adds to every command.

        Under a plan this changes nothing. Without one, the blend keeps its forecasts to score them.
        """
        if not self._is_warm(log):
            needed = f"the calibrated model needs {self._memory:.3g} s of states first"
            raise SampleError("warming_up", needed)
        if log.planned and "planned" in self._timings:
            return self._by_physics(log, model, self.start(log), disturbance, "planned")
        if self._corrector:
            return self._corrected(log, model, disturbance, self._corrector)
        return self._by_physics(log, model, log.state, disturbance, "usual")

    def _is_warm(self, log: RobotLog) -> bool:
        return log.states.newest - nanoseconds(self._memory) >= log.states.oldest

    def _by_physics(
        self, log: RobotLog, model: Model, start: Array, disturbance: Array | float, regime: Regime
    ) -> Forecast:
        timing = self._timings[regime]
        commands = timing.coming(log, self._horizon)
        states, jacobians, transitions = self._roll_out(model, start, commands + disturbance)
        offsets = self._noise_means[regime]
        if self._servo_corrector:
            offsets = offsets + self._servo_corrector(log)
        if transitions is not None:
            offsets = carried_offsets(offsets, jacobians().by_state)
        mean = states + offsets
        hindsight = None
        if log.planned:
            planned = Rollout(model, start, commands, disturbance, states)
            hindsight = Hindsight(planned, mean, self._gain, timing, log)
        return Forecast(
            mean, timing.step_means(commands), jacobians, transitions, regime, hindsight
        )

    def _corrected(
        self, log: RobotLog, model: Model, disturbance: Array | float, corrector: Corrector
    ) -> Forecast:
        commands = self._timings["usual"].coming(log, self._horizon)
        states, jacobians, transitions = self._roll_out(model, log.state, commands + disturbance)
        noise_means = self._noise_means["usual"]
        physics = states[: len(noise_means)]
        corrected = corrector(log, as_arm(model, "the correction"), physics)
        mean = physics + (corrected.added + noise_means)
        if self._blend:
            mean = self._blend(log, mean, physics, corrected)
        if later := len(states) - len(mean):
            # Bare physics would bring back the error that was corrected, so keep the acceleration.
            before, last = np.vstack([log.state, mean])[-2:]
            mean = np.vstack([mean, extrapolate(last, before, later, model.dt)])
        return Forecast(mean, commands, jacobians, transitions, corrected.regime)

    def _roll_out(
        self, model: Model, start: Array, commands: Array
    ) -> tuple[Array, Callable[[], Linearization], Array | None]:
        """Return the states, and the `linearize` and the `transitions` of a `Forecast`."""
        if len(commands) == len(self._noise_means["usual"]):
            return *lazy_rollout(model, start, commands), None
        path = linearize(model, start, commands)
        return path.states, lambda: path, path.transitions(self._gain)


def carried_offsets(noise_means: Array, by_state: Array) -> Array:
    """Extend the leading steps' noise means over the horizon, as `m[k] = A[k] m[k - 1] + m[0]`."""
    offsets = np.zeros(by_state.shape[:2])
    if noise_means.any():
        offsets[: len(noise_means)] = noise_means
        for step in range(len(noise_means), len(offsets)):
            offsets[step] = by_state[step] @ offsets[step - 1] + noise_means[0]
    return offsets
