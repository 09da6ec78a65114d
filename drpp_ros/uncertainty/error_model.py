"""From a mean to a prediction, and from its error to the next one's uncertainty."""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.core.regions import gaussian_radius
from drpp_ros.core.tube import Tube
from drpp_ros.errors import SampleError
from drpp_ros.forecast.forecast import Forecast, Regime
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.adaptive_sets import AdaptiveSets, sets_by_regime
from drpp_ros.uncertainty.conformal_radius import ConformalRadius
from drpp_ros.uncertainty.feedback import under_feedback
from drpp_ros.uncertainty.prediction import Outcome, Prediction
from drpp_ros.uncertainty.robust_gaussians import RobustGaussians
from drpp_ros.uncertainty.widening import Disturbance

_OVERFLOW = 1e100


class ErrorModel:
    """Puts the uncertainty around forecasts, and adapts it to their errors.

    Attributes:
        sets: The ambiguity sets of each regime.
    """

    def __init__(self, settings: PredictorSettings, size: int) -> None:
        self._size = size
        usual = ConformalRadius(settings.horizon, settings.radius_scale)
        planned = ConformalRadius(settings.horizon, settings.planned_radius_scale)
        self._radii: dict[Regime, ConformalRadius] = {
            "usual": usual,
            "fallback": usual,
            "planned": planned,
        }
        self._latest_mean: Array | None = None
        self._disturbance: Disturbance | None = None
        self._solved_in: int | None = None
        self.configure(settings, sets_by_regime(settings, size, {}))

    def configure(self, settings: PredictorSettings, sets: dict[Regime, AdaptiveSets]) -> None:
        """Take new settings, with the sets that were built from them."""
        self.sets = sets
        self._settings = settings
        self._drift_bound = settings.drift_bound
        radius = gaussian_radius(self._size, settings.confidence)
        self._gaussian_radius = np.full(settings.horizon, radius)
        self._gaussian_radius.flags.writeable = False
        self._in_use = sets["usual"]
        self._awaits_feedback = bool(settings.feedback_gain) and "planned" in sets
        if self._latest_mean is not None:
            self._in_use.refresh(self._latest_mean, self._disturbance)

    def predict(self, log: RobotLog, forecast: Forecast, alarmed: bool) -> Prediction:
        """Complete a forecast from the newest state."""
        mean = forecast.mean
        try:
            if not np.vdot(mean, mean) < _OVERFLOW:
                raise OverflowError
            gaussians = self._gaussians(log.state, forecast)
            radius = self._region_radius(gaussians, forecast.regime, alarmed)
        except (OverflowError, np.linalg.LinAlgError):
            remedy = "the model's prediction overflowed; calibrate it, or shorten `dt`"
            raise SampleError("diverged", remedy) from None
        mean.flags.writeable = False  # It is scored later.
        self._latest_mean = mean
        return Prediction(
            log.states.newest,
            self._settings.dt,
            self._settings.confidence,
            mean,
            gaussians.covariance,
            radius,
            gaussians,
            forecast.linearize,
        )

    def learn(
        self, rounds: list[list[Outcome]], now: int, alarmed: bool, disturbance: Disturbance | None
    ) -> None:
        """Adapt to outcomes, in rounds of distinct steps.

        Under an alarm the sets do not learn, so that a contact leaves no trace. They widen by its
        `disturbance` instead.
        """
        for outcomes in rounds:
            if self._settings.region == "adaptive":
                for outcome in outcomes:
                    self._radii[outcome.regime].update(outcome, self._settings.radius_rate)
            if self._in_use.adapts and not alarmed:
                self._teach_sets(outcomes)
        # Solving is the main cost, and once a step is enough.
        period = now // nanoseconds(self._settings.dt)
        self._disturbance = disturbance
        is_due = period != self._solved_in and (disturbance or self._in_use.is_stale)
        if is_due or self._in_use.is_widened != (disturbance is not None):
            self._solved_in = period
            self._in_use.refresh(self._latest_mean, disturbance)

    def _region_radius(self, gaussians: RobustGaussians, regime: Regime, alarmed: bool) -> Array:
        if self._settings.region == "guaranteed":
            return gaussians.guaranteed_radius(self._settings.confidence)
        if self._settings.region == "adaptive":
            return self._gaussian_radius * self._radii[regime].scale(alarmed)
        return self._gaussian_radius

    def _gaussians(self, state: Array, forecast: Forecast) -> RobustGaussians:
        if self._awaits_feedback and forecast.regime == "planned":
            self._close_the_loop(forecast)
        wanted = self._sets_for(forecast.regime)
        if wanted is not self._in_use:  # Only the sets in use are kept solved.
            self._in_use = wanted
            wanted.refresh(forecast.mean, self._disturbance)
        solved = wanted.solved
        sets = solved.sets
        known = len(sets.gamma0)
        constant = self._drift_bound.form == "constant"
        if constant and len(forecast.mean) == known:
            return solved

        starts = np.concatenate([state[None], forecast.mean[:-1]])
        gamma0 = self._drift_bound(starts, forecast.commands)
        if not constant:
            sets = sets.with_gamma0(np.concatenate([gamma0[:1], sets.gamma0[1:]]))
        tube = None
        if forecast.transitions is not None and len(gamma0) > known:
            last = known - 1
            radii = np.full(len(gamma0) - last, sets.gamma0[-1]) if last else gamma0
            tube = Tube(sets.last(radii), forecast.transitions[last:])
        reused = solved if constant else None
        return RobustGaussians(sets, self._settings.method, wanted.given.sensor_noise, tube, reused)

    def _close_the_loop(self, forecast: Forecast) -> None:
        """Narrow the sets under a plan by the feedback gain. That takes a first linearisation."""
        settings = self._settings
        _, by_state, by_command = forecast.linearize()
        gain = settings.array("feedback_gain", by_command.shape[-1], self._size)
        planned = self.sets["planned"]
        closed = under_feedback(planned.given.sets, by_state, by_state + by_command @ gain)
        learnt = planned if planned.has_learnt else None
        self.sets["planned"] = AdaptiveSets(settings, planned.given._replace(sets=closed), learnt)
        self._awaits_feedback = False

    def _sets_for(self, regime: Regime) -> AdaptiveSets:
        return self.sets.get(regime) or self.sets["usual"]

    def _teach_sets(self, outcomes: list[Outcome]) -> None:
        calm = [each for each in outcomes if not each.alarmed]
        for regime in dict.fromkeys(each.regime for each in calm):
            self._sets_for(regime).learn([each.score for each in calm if each.regime == regime])
