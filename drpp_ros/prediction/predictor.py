"""The predictor, without ROS."""

from functools import wraps
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drpp_ros.core.arrays import Array, finite
from drpp_ros.errors import InputError, SampleError
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.robot_log import RobotLog, check_values
from drpp_ros.models.model import Model
from drpp_ros.models.robot import Robot
from drpp_ros.prediction.pipeline import Pipeline
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.error_model import Candidate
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

    Call `step` with each state and its command. Or, as an MPC does, `observe` the state, `predict`
    under any number of plans, and `commit` one. Both give the same numbers, and so does
    `drpp_predictor` for the same samples.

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
        follows_payloads = settings.torque_error and not settings.takes_setpoints
        self.model: Model = CurrentModel(self._pipeline) if follows_payloads else model
        self.scores: list[Score] = []
        self._stamp: int | None = None
        self._is_due = False
        self._awaits_commit = False
        self._last_tried: tuple[bytes, Candidate | None] | None = None

    @property
    def settings(self) -> PredictorSettings:
        """The settings in force."""
        return self._pipeline.settings

    @property
    def state(self) -> Array:
        """The last state as predictions under a plan start from it, with its velocity filtered."""
        self._require_state("state")
        return self._pipeline.start.copy()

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
        self,
        time: float,
        state: ArrayLike,
        command: ArrayLike,
        plan: ArrayLike | None = None,
        *,
        effort: ArrayLike | None = None,
    ) -> Prediction | None:
        """Take one sample and predict from it.

        Args:
            time: In seconds, rising from call to call.
            state: The state at that time. For an arm, `[q, qd]`. Under setpoints, `q` will do.
            command: The command in force from that time on.
            plan: `[k, m]` commands for this step and the next, in place of holding `command`.
            effort: Under setpoints, the measured one. Contacts and payloads need it.

        Returns:
            The prediction. `None` only while a calibrated model gathers its first few states,
            or if `min_period` skips this one.

        Raises:
            InputError: If the sample cannot be used. The predictor stays fit for the next one.
        """
        command = finite("command", command, (self._pipeline.model.command_size,))
        check_values(command, "command")
        planned = np.zeros((0, len(command))) if plan is None else self._checked_plan(plan)
        self._take_state(time, state, effort)
        if self._is_due and len(planned):
            self._pipeline.observe()
        return self._commit(command, planned)

    def observe(self, time: float, state: ArrayLike, *, effort: ArrayLike | None = None) -> None:
        """Take a state in, before its command is known. The arguments are those of `step`.

        If the state before it got no `commit`, the last command is taken to have held.
        """
        self._take_state(time, state, effort)
        if self._is_due:
            self._pipeline.observe()

    def predict(self, plan: ArrayLike) -> Prediction | None:
        """Predict from the last state under `[k, m]` commands, the last of which is then held.

        This changes nothing, so call it for any number of plans. It gives `None` where `step` does.
        """
        self._require_state("predict")
        planned = self._checked_plan(plan, least=1)
        log = self._pipeline.log.branch()
        self._log_commands(log, planned[0], planned)
        candidate = self._consider(log)
        self._last_tried = planned.tobytes(), candidate
        return candidate.prediction if candidate else None

    def commit(self, plan: ArrayLike) -> Prediction | None:
        """Say that the arm got this plan's first command, and return the prediction under the plan.

        That prediction is the one that is scored. `scores`, `alarm`, `payload` and `model` now take
        the last state into account.
        """
        self._require_state("commit")
        if not self._awaits_commit:
            raise InputError("the last state has its command already; call `observe` first")
        planned = self._checked_plan(plan, least=1)
        return self._commit(planned[0], planned)

    def configure(self, **changes: Any) -> None:
        """Change settings that may change while running. If one is refused, none changes."""
        self._pipeline.configure(**changes)
        self._last_tried = None

    def _take_state(self, time: float, state: ArrayLike, effort: ArrayLike | None) -> None:
        seconds = time if isinstance(time, float) else float(finite("time", time, ()))
        if not abs(seconds) < 2**32:
            finite("time", time)
            raise InputError(f"time must be in seconds, and {time:g} is too large for that")
        state = self._checked_state(state)
        inputs = (self._pipeline.model.command_size,)
        measured = None if effort is None else finite("effort", effort, inputs)
        log = self._pipeline.log
        is_whole = log.add_state(nanoseconds(seconds), state)
        if is_whole and measured is not None:
            log.add_effort(measured)
        self.scores = []
        self._stamp = nanoseconds(seconds)
        self._is_due = is_whole and self._pipeline.is_due()
        self._awaits_commit = True
        self._last_tried = None

    def _commit(self, command: Array, plan: Array) -> Prediction | None:
        pipeline = self._pipeline
        self._log_commands(pipeline.log, command, plan)
        self._awaits_commit = False
        if not self._is_due:
            return None
        try:
            tried, candidate = self._last_tried or (None, None)
            if tried != plan.tobytes():
                candidate = self._consider(pipeline.log)
            return pipeline.adopt(candidate) if candidate else None
        finally:
            self.scores = pipeline.settle()

    def _consider(self, log: RobotLog) -> Candidate | None:
        try:
            return self._pipeline.consider(log) if self._is_due else None
        except SampleError as error:
            if error.cause == "warming_up":
                return None
            raise

    def _log_commands(self, log: RobotLog, command: Array, plan: Array) -> None:
        stamp = self._stamp or 0
        dt = nanoseconds(self.settings.dt)
        log.add_command(stamp, command)
        log.set_plan(range(stamp, stamp + len(plan) * dt, dt), plan)

    def _checked_state(self, state: ArrayLike) -> Array:
        """Return the positions alone if the velocities of a servo arm are to be estimated."""
        settings = self.settings
        size = self._pipeline.model.state_size
        values = finite("state", state)
        if settings.takes_setpoints and values.shape == (size // 2,):
            return values
        if values.shape != (size,):
            finite("state", state, (size,))
        is_estimated = settings.takes_setpoints and settings.estimate_velocity
        return values[: size // 2] if is_estimated else values

    def _checked_plan(self, plan: ArrayLike, least: int = 0) -> Array:
        inputs = self._pipeline.model.command_size
        planned = finite("plan", plan)
        if planned.shape[1:] != (inputs,):
            raise InputError(f"plan must have shape (k, {inputs}), not {planned.shape}")
        if len(planned) < least:
            raise InputError("plan must hold at least one command")
        check_values(planned.ravel(), "command")
        return planned

    def _require_state(self, user: str) -> None:
        if self._stamp is None:
            raise InputError(f"`{user}` needs a state; call `observe` first")
