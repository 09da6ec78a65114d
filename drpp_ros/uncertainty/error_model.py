"""From a mean to a prediction, and from its error to the next one's uncertainty."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.core.tube import Tube
from drpp_ros.errors import SampleError
from drpp_ros.forecast.forecaster import Forecast
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.settings.calibration import Calibration, Regime
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.adaptive_sets import AdaptiveSets
from drpp_ros.uncertainty.feedback import under_feedback
from drpp_ros.uncertainty.prediction import Outcome, Prediction, Score
from drpp_ros.uncertainty.radii import RegionRadii
from drpp_ros.uncertainty.robust_gaussians import RobustGaussians
from drpp_ros.uncertainty.widening import Disturbance

_OVERFLOW = 1e100

# The live parameters that the sets depend on. A new shape also voids what was learnt of the old.
_SHAPES: dict[Regime, set[str]] = {
    "usual": {"covariance", "joint_covariance", "drift_metric"},
    "fallback": {"covariance", "joint_covariance", "drift_metric"},
    "planned": {"feedback_gain"},
}
_SIZES = {"method", "mean", "gamma0", "gamma1", "gamma2"}
_SIZES |= {"later_gamma0", "later_gamma1", "later_gamma2"}


class Candidate(NamedTuple):
    """A prediction that has changed nothing yet, and what it was made from."""

    prediction: Prediction
    forecast: Forecast
    sets: AdaptiveSets
    gaussians: RobustGaussians


class ErrorModel:
    """Puts the uncertainty around forecasts, and adapts it to their errors.

    Attributes:
        sets: The ambiguity sets of each regime.
        gaussians: Those of the last prediction that was adopted.
    """

    gaussians: RobustGaussians

    def __init__(self, settings: PredictorSettings, calibration: Calibration) -> None:
        self._settings = settings
        self._drift_bound = settings.drift_bound
        self._radii = RegionRadii(settings, calibration)
        self._latest_mean: Array | None = None
        self._disturbance: Disturbance | None = None
        self._solved_in: int | None = None
        self.sets = {
            name: AdaptiveSets(settings, given) for name, given in calibration.sets.items()
        }
        self._in_use = self.sets["usual"]
        self._awaits_feedback = bool(settings.feedback_gain)

    def configure(self, settings: PredictorSettings, calibration: Calibration) -> None:
        """Take new settings, and build again the sets that they change. If that fails, none is."""
        changed = {
            name for name, old in vars(self._settings).items() if vars(settings)[name] != old
        }
        rebuilt = {}
        for regime, given in calibration.sets.items():
            if changed & _SHAPES[regime]:
                rebuilt[regime] = AdaptiveSets(settings, given)
            elif changed & _SIZES:
                rebuilt[regime] = AdaptiveSets(settings, given, self.sets[regime])
        self.sets |= rebuilt
        if "planned" in rebuilt:
            self._awaits_feedback = bool(settings.feedback_gain)
        self._settings = settings
        self._drift_bound = settings.drift_bound
        self._radii.configure(settings)

    def predict(
        self,
        log: RobotLog,
        forecast: Forecast,
        alarmed: bool,
        deflection: Callable[[], Array] | None = None,
    ) -> Candidate:
        """Complete a forecast from the newest state. The gears' `deflection` widens its margins."""
        mean = forecast.mean
        try:
            if not np.vdot(mean, mean) < _OVERFLOW:
                raise OverflowError
            sets = self._solved_sets(forecast)
            gaussians = self._gaussians(sets, log.state, forecast)
            radius = self._radii.of(gaussians, forecast.regime, alarmed)
        except (OverflowError, np.linalg.LinAlgError):
            remedy = "the prediction or its sets overflowed; calibrate the model, or shorten `dt`"
            raise SampleError("diverged", remedy) from None
        mean.flags.writeable = False  # It is scored later.
        prediction = Prediction(
            log.states.newest,
            self._settings.dt,
            self._settings.confidence,
            mean,
            gaussians.covariance,
            radius,
            gaussians,
            forecast.linearize,
            deflection,
        )
        return Candidate(prediction, forecast, sets, gaussians)

    def adopt(self, candidate: Candidate) -> Prediction:
        """Make it the last prediction. Its sets are kept solved from now on."""
        regime = candidate.forecast.regime
        self.sets[regime if regime in self.sets else "usual"] = self._in_use = candidate.sets
        self._awaits_feedback &= regime != "planned"
        self._latest_mean = candidate.forecast.mean
        self.gaussians = candidate.gaussians
        return candidate.prediction

    def learn(
        self, rounds: list[list[Outcome]], now: int, alarmed: bool, disturbance: Disturbance | None
    ) -> None:
        """Adapt to outcomes, in rounds of distinct steps.

        Under an alarm the sets do not learn, so that a contact leaves no trace. They widen by its
        `disturbance` instead.
        """
        for outcomes in rounds:
            for outcome in outcomes:
                self._radii.learn(outcome, outcome.score.inside)
            if self._in_use.adapts and not alarmed:
                self._teach_sets(outcomes)
        # Solving is the main cost, and once a step is enough.
        period = now // nanoseconds(self._settings.dt)
        self._disturbance = disturbance
        is_due = period != self._solved_in and (disturbance or self._in_use.is_stale)
        if is_due or self._in_use.is_widened != (disturbance is not None):
            self._solved_in = period
            self._in_use.refresh(self._latest_mean, disturbance)

    def _solved_sets(self, forecast: Forecast) -> AdaptiveSets:
        """Return the sets of a forecast's regime. Only those in use are solved already."""
        sets = self._sets_for(forecast.regime)
        if self._awaits_feedback and forecast.regime == "planned":
            sets = self._under_feedback(forecast)
        return sets if sets is self._in_use else sets.refreshed(forecast.mean, self._disturbance)

    def _gaussians(self, wanted: AdaptiveSets, state: Array, forecast: Forecast) -> RobustGaussians:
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

    def _under_feedback(self, forecast: Forecast) -> AdaptiveSets:
        """Narrow the sets under a plan by the feedback gain. That takes a first linearisation."""
        settings = self._settings
        path = forecast.linearize()
        gain = settings.gain(forecast.commands.shape[1], forecast.mean.shape[1])
        planned = self.sets["planned"]
        closed = under_feedback(planned.given.stack, path.by_state, path.transitions(gain))
        learnt = planned if planned.has_learnt else None
        return AdaptiveSets(settings, replace(planned.given, stack=closed), learnt)

    def _sets_for(self, regime: Regime) -> AdaptiveSets:
        return self.sets.get(regime) or self.sets["usual"]

    def _teach_sets(self, outcomes: list[Outcome]) -> None:
        by_regime: dict[Regime, list[Score]] = defaultdict(list)
        for score, regime, alarmed, _ in outcomes:
            if not alarmed:
                by_regime[regime].append(score)
        for regime, scores in by_regime.items():
            self._sets_for(regime).learn(scores)
