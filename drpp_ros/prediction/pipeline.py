"""The path of a state: `inputs`, `forecast`, `uncertainty`, out to the user, then `monitoring`."""

from typing import Any

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.forecast.forecaster import Forecast, Forecaster
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.legacy import FixedAlarm, LegacyForecaster, is_legacy
from drpp_ros.models.geared_arm import as_geared_arm
from drpp_ros.models.model import Model
from drpp_ros.models.robot import arm_model
from drpp_ros.models.servo_arm import AnyArm, ServoArm
from drpp_ros.monitoring.contacts import ContactEstimate, ContactMonitor
from drpp_ros.monitoring.scorer import Scorer
from drpp_ros.settings.calibration import Calibration
from drpp_ros.settings.declaration import declarations
from drpp_ros.settings.parameter_file import not_a_parameter
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.error_model import Candidate, ErrorModel
from drpp_ros.uncertainty.gears import Gears
from drpp_ros.uncertainty.prediction import Outcome, Prediction, Score
from drpp_ros.uncertainty.rest import Rest
from drpp_ros.uncertainty.scaled_gaussians import Gaussians
from drpp_ros.uncertainty.widening import Disturbance


class Pipeline:
    """The stages, in their order. Add a state to `log`, ask `is_due`, `predict`, then `settle`.

    Settling comes last so that a prediction never waits for scoring or adaptation. What a state
    teaches therefore shows only in later predictions.

    To try several plans, take the parts of `predict` one by one: `observe` once, `consider` each
    plan, and `adopt` one of them.

    Attributes:
        model: The one in use. A payload replaces it, unless it takes setpoints.
        mechanics: The model that takes torques. Beside setpoints it serves contacts and gears.
        forecast: The mean of the last prediction, with what it came from.
        rounds: The outcomes that the last state settled, in rounds of distinct steps.
        rest: Which joints stand still. None does in a model that is no arm.
        disturbance: A contact's torque. The forecast takes it to last, and the sets widen by its
            whole effect, since it may end at any time.
    """

    forecast: Forecast

    def __init__(self, settings: PredictorSettings, model: Model, keep_all: bool = False) -> None:
        self.settings = settings
        self.model = model
        calibration = Calibration.of(settings, model.state_size)
        speed_limits = model.description.max_velocity if isinstance(model, AnyArm) else None
        self._errors = ErrorModel(settings, calibration, speed_limits)
        forecaster = LegacyForecaster if is_legacy(settings, calibration) else Forecaster
        self._forecaster = forecaster(settings, calibration, model)
        has_gears = settings.joint_stiffness or settings.joint_backlash
        needs_mechanics = has_gears or calibration.torque_error
        self.mechanics = model
        if isinstance(model, ServoArm) and needs_mechanics:
            self.mechanics = arm_model(settings.for_efforts(), model.description)
        self._gears = Gears(settings, self.mechanics) if has_gears else None
        self._scorer = Scorer(settings)
        self.contacts = _contact_monitor(settings.for_efforts(), calibration, self.mechanics)
        memory = max(settings.memory, settings.alarm_window, settings.horizon * settings.dt)
        self.log = RobotLog(settings, model, None if keep_all else memory)
        self.rounds: list[list[Outcome]] = []
        self.rest = Rest(model.state_size)
        self.disturbance: Disturbance | None = None
        self._period = nanoseconds(settings.min_period)
        self._last_period: tuple[int, int] | None = None

    def predict(self) -> Prediction:
        """Predict from the newest state, or raise a `SampleError` that says why not."""
        self.log.require_command()
        if self.log.planned:
            self.observe()
        return self.adopt(self.consider(self.log))

    def observe(self) -> None:
        """Filter the newest state, for predictions under a plan."""
        with np.errstate(all="ignore"):
            self._forecaster.observe(self.log, self.model, self._added_command)

    def consider(self, log: RobotLog) -> Candidate:
        """Predict under the commands of `log`, or of a branch of it. A plan changes nothing."""
        with np.errstate(all="ignore"):  # An overflow is reported as a divergence.
            forecast = self._forecaster(log, self.model, self._added_command)
            deflection = None
            if gears := self._gears:
                deflection = gears.along(log, self.mechanics, forecast.mean, self._added_command)
            return self._errors.predict(log, forecast, self.is_disturbed, self.rest, deflection)

    def adopt(self, candidate: Candidate) -> Prediction:
        """Make it the newest state's prediction, which is scored when its time comes."""
        self.forecast = candidate.record.forecast
        self._scorer.add(self.log, self.forecast, candidate.prediction, self.is_disturbed)
        return self._errors.adopt(candidate)

    def settle(self) -> list[Score]:
        """Look for a contact, score what the newest state settles, and learn from that."""
        with np.errstate(all="ignore"):
            if self.contacts:
                self.contacts.update(self.log, self.settings)
                self.mechanics = self.contacts.arm
            if self.contacts and not self.settings.takes_setpoints:
                self.model = self.mechanics
                self.disturbance = self.contacts.disturbance(self.log.planned)
            self.rounds = self._scorer.settle(self.log)
            if isinstance(self.model, AnyArm):
                self.rest.update(self.log)
            self._errors.learn(
                self.rounds, self.log, self.is_disturbed, self.disturbance, self.rest
            )
        return [outcome.score for outcomes in self.rounds for outcome in outcomes]

    @property
    def start(self) -> Array:
        """The state that predictions under a plan start from."""
        return self._forecaster.start(self.log)

    @property
    def gaussians(self) -> Gaussians:
        """Those of the last prediction."""
        return self._errors.gaussians

    @property
    def alarmed(self) -> bool:
        """Whether the alarm is up."""
        return self.contacts is not None and self.contacts.raised

    @property
    def is_disturbed(self) -> bool:
        """Whether the sets allow for a contact, in place of learning.

        A servo holds out against a contact, so its sets just learn the little that is left.
        """
        return self.alarmed and not self.settings.takes_setpoints

    def contact_estimate(self) -> ContactEstimate | None:
        """Return what acts on the arm from outside, where a calibration can tell."""
        return self.contacts.estimate() if self.contacts else None

    def is_due(self) -> bool:
        """Tell whether the newest state is the first of its `min_period`, counted from stamp 0."""
        if not self._period:
            return True
        period = self.log.restarts, self.log.states.newest // self._period
        due = period != self._last_period
        self._last_period = period
        return due

    def configure(self, **changes: Any) -> None:
        """Change settings that may change while running. If one is refused, none changes."""
        _require_live(changes)
        settings = self.settings.replace(**changes)
        calibration = Calibration.of(settings, self.model.state_size)
        gain = settings.gain(self.model.command_size, self.model.state_size)
        self._errors.configure(settings, calibration)
        self._forecaster.configure(calibration, gain)
        self.settings = settings

    @property
    def _added_command(self) -> Array | float:
        return self.disturbance.command if self.disturbance else 0.0


def _contact_monitor(
    settings: PredictorSettings, calibration: Calibration, model: Model
) -> ContactMonitor | FixedAlarm | None:
    if terms := calibration.torque_error:
        arm = as_geared_arm(model, "torque_error")
        return ContactMonitor(settings, terms, calibration.velocity_noise, arm)
    return FixedAlarm(settings, model) if settings.alarm_covariance else None


def _require_live(changes: dict[str, Any]) -> None:
    declared = declarations(PredictorSettings)
    for name in changes:
        if name not in declared:
            raise InputError(not_a_parameter(name, PredictorSettings))
        if not declared[name].live:
            raise InputError(f"{name} cannot change while the predictor runs")
