"""The predictor, without ROS."""

from functools import wraps
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drpp_ros.core.arrays import Array, finite
from drpp_ros.errors import InputError, SampleError
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.robot_log import check_values
from drpp_ros.models.model import Model
from drpp_ros.models.robot import Robot
from drpp_ros.prediction.pipeline import Pipeline
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.prediction import Prediction, Score


class CurrentModel:
    """Stands for whichever model a pipeline has in use. Its methods do so too, if they are kept."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        member = getattr(self._pipeline.model, name)
        if not callable(member):
            return member

        @wraps(member)
        def on_current_model(*arguments: Any, **options: Any) -> Any:
            return getattr(self._pipeline.model, name)(*arguments, **options)

        return on_current_model

    def __dir__(self) -> list[str]:
        return dir(self._pipeline.model)


class Predictor:
    """Turns states and commands into predictions, scores them when it can, and adapts.

    Call `step` with each state. `drpp_predictor` gives the same numbers for the same samples.

    Args:
        settings: The node's parameters, or the path of a parameter file, such as a calibration.
        model: Dynamics of your own, whose `dt` then counts. By default, those of the settings.

    Attributes:
        model: The dynamics in use. It follows a payload, even where a caller has kept it.
        scores: The steps of earlier predictions that the last state settled.
    """

    def __init__(
        self, settings: PredictorSettings | str | Path, model: Model | None = None
    ) -> None:
        if not isinstance(settings, PredictorSettings):
            settings = load_settings(PredictorSettings, settings)
        if isinstance(model, CurrentModel):
            model = model.as_identified()
        model = model or Robot.of(settings).model
        self._pipeline = Pipeline(settings.replace(dt=model.dt), model)
        self.model: Model = CurrentModel(self._pipeline) if settings.torque_error else model
        self.scores: list[Score] = []

    @property
    def settings(self) -> PredictorSettings:
        """The settings in force."""
        return self._pipeline.settings

    @property
    def alarm(self) -> bool:
        """Whether something pushes on the arm. Always false without a calibration."""
        return self._pipeline.alarmed

    @property
    def external_torque(self) -> Array:
        """The torque from outside on each joint, in N m. Zero where a calibration cannot tell."""
        seen = self._pipeline.contact_estimate()
        return seen.torque if seen else np.zeros(self.model.command_size)

    @property
    def payload(self) -> float:
        """The kilograms that `model` has been found to carry, beyond those of the calibration."""
        return self._pipeline.contacts.payload.mass if self._pipeline.contacts else 0.0

    def step(
        self, time: float, state: ArrayLike, command: ArrayLike, plan: ArrayLike | None = None
    ) -> Prediction | None:
        """Take one sample and predict from it.

        Args:
            time: In seconds, rising from call to call.
            state: The state at that time. For an arm, `[q, qd]`.
            command: The command in force from that time on.
            plan: `[k, m]` commands for this step and the next, in place of holding `command`.

        Returns:
            The prediction. `None` only while a calibrated model gathers its first few states,
            or if `min_period` skips this one.

        Raises:
            InputError: If the sample cannot be used. The predictor stays fit for the next one.
        """
        self._log_sample(time, state, command, plan)
        self.scores = []
        if not self._pipeline.is_due():
            return None
        try:
            return self._pipeline.predict()
        except SampleError as error:
            if error.cause == "warming_up":
                return None
            raise
        finally:
            self.scores = self._pipeline.settle()

    def configure(self, **changes: Any) -> None:
        """Change settings that may change while running. If one is refused, none changes."""
        self._pipeline.configure(**changes)

    def _log_sample(
        self, time: float, state: ArrayLike, command: ArrayLike, plan: ArrayLike | None
    ) -> None:
        """Check all of a sample before any of it is taken."""
        model = self._pipeline.model
        inputs = model.command_size
        seconds = time if isinstance(time, float) else float(finite("time", time, ()))
        if not abs(seconds) < 2**32:
            finite("time", time)
            raise InputError(f"time must be in seconds, and {time:g} is too large for that")
        state = finite("state", state, (model.state_size,))
        command = finite("command", command, (inputs,))
        planned = np.zeros((0, inputs)) if plan is None else finite("plan", plan)
        if planned.shape[1:] != (inputs,):
            raise InputError(f"plan must have shape (k, {inputs}), not {planned.shape}")
        check_values(np.concatenate([command, planned.ravel()]), "command")

        log = self._pipeline.log
        stamp = nanoseconds(seconds)
        dt = nanoseconds(model.dt)
        log.add_state(stamp, state)
        log.add_command(stamp, command)
        log.set_plan(range(stamp, stamp + len(planned) * dt, dt), planned)
