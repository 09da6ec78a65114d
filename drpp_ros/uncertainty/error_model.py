"""From a mean to a prediction, and from its error to the next one's uncertainty."""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.core.regions import gaussian_radius
from drpp_ros.core.tube import Tube
from drpp_ros.errors import SampleError
from drpp_ros.forecast.forecaster import Forecast
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.monitoring.scorer import Scorer, Waiting
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.adaptive_sets import AdaptiveSets
from drpp_ros.uncertainty.conformal_radius import ConformalRadius
from drpp_ros.uncertainty.prediction import Prediction, Score
from drpp_ros.uncertainty.robust_gaussians import RobustGaussians


class ErrorModel:
    """Puts the uncertainty around forecasts, scores them, and adapts. The sets do not learn under an alarm."""

    def __init__(self, settings: PredictorSettings, size: int) -> None:
        self._size = size
        self._pending = Scorer(
            settings.horizon, nanoseconds(settings.dt), nanoseconds(settings.fallback_gap)
        )
        self._restarts = 0
        self._radius = ConformalRadius(settings.horizon, settings.radius_scale)
        self._latest_mean: Array | None = None
        self._solved_in: int | None = None
        self.configure(settings, AdaptiveSets(settings, size))

    def configure(self, settings: PredictorSettings, sets: AdaptiveSets) -> None:
        """Take new settings, with the sets that were built from them."""
        self._settings, self.sets, self._drift_bound = settings, sets, settings.drift_bound
        self._gaussian = np.full(settings.horizon, gaussian_radius(self._size, settings.confidence))
        self._gaussian.flags.writeable = False
        self._in_use = sets
        if self._latest_mean is not None:
            sets.refresh(self._latest_mean)

    def predict(self, seen: RobotLog, forecast: Forecast, alarmed: bool) -> Prediction:
        """Complete a forecast from the newest state."""
        settings, mean = self._settings, forecast.mean
        try:
            if not np.vdot(mean, mean) < 1e100:
                raise OverflowError
            envelope = self._envelope(seen.state, forecast)
            if settings.region == "guaranteed":
                radius = envelope.guaranteed_radius(settings.confidence)
            else:
                radius = (
                    self._gaussian
                    if settings.region == "gaussian"
                    else self._gaussian * self._radius.scale(alarmed)
                )
        except (OverflowError, np.linalg.LinAlgError):
            raise SampleError(
                "diverged", "the model's prediction overflowed; calibrate it, or shorten `dt`"
            ) from None
        mean.flags.writeable = False  # It is scored later.
        prediction = Prediction(
            seen.states.newest,
            settings.dt,
            settings.confidence,
            mean,
            envelope.covariance,
            radius,
            envelope,
        )
        self._forget_after_restart(seen)
        self._pending.add(Waiting(prediction, seen.turns, alarmed, forecast.fell_back))
        self._latest_mean = mean
        return prediction

    def settle(self, seen: RobotLog, alarmed: bool) -> list[Score]:
        """Score every step whose target time has come, and learn from it."""
        self._forget_after_restart(seen)
        settled: list[Score] = []
        for outcomes in self._pending.due(seen.states):
            settled += [score for score, _ in outcomes]
            if self._settings.region == "adaptive":
                for score, entry in outcomes:
                    self._radius.update(
                        score,
                        entry.alarmed,
                        self._settings.radius_rate,
                        self._pending.count(score.step),
                    )
            if self.sets.adapts and not alarmed:
                self._learn(outcomes)
        period = seen.states.newest // nanoseconds(self._settings.dt)
        if (
            self.sets.adapts and period != self._solved_in
        ):  # Once a step is enough, and solving is the main cost.
            self._solved_in = period
            self._in_use.refresh(self._latest_mean)
        return settled

    def _envelope(self, state: Array, forecast: Forecast) -> RobustGaussians:
        if (wanted := self._sets_for(forecast.fell_back)) is not self._in_use:
            self._in_use = wanted
            wanted.refresh(forecast.mean)  # Only the sets in use are kept solved.
        solved, varies = wanted.solved, self._drift_bound.form != "constant"
        sets, tube = solved.sets, None
        if len(forecast.mean) == len(sets.gamma0) and not varies:
            return solved
        gamma0 = self._drift_bound(
            np.concatenate([state[None], forecast.mean[:-1]]), forecast.commands
        )
        if varies:
            sets = sets.with_gamma0(np.concatenate([gamma0[:1], sets.gamma0[1:]]))
        if forecast.transitions is not None and len(gamma0) > len(sets.gamma0):
            last = len(sets.gamma0) - 1
            radii = np.full(len(gamma0) - last, sets.gamma0[-1]) if last else gamma0
            tube = Tube(sets.last(radii), forecast.transitions[last:])
        return RobustGaussians(sets, self._settings.method, tube, None if varies else solved)

    def _sets_for(self, fell_back: bool) -> AdaptiveSets:
        return self.sets.fallback if fell_back and self.sets.fallback else self.sets

    def _learn(self, outcomes: list[tuple[Score, Waiting]]) -> None:
        for fell_back in (False, True):
            rows = [
                (
                    score.prediction.stamp,
                    score.step - 1,
                    score.error,
                    score.prediction.mean[score.step - 1],
                )
                for score, entry in outcomes
                if entry.fell_back == fell_back
                and not entry.alarmed
                and score.step <= len(self.sets.means)
            ]
            if rows:
                self._sets_for(fell_back).learn(*map(np.array, zip(*rows, strict=True)))

    def _forget_after_restart(self, seen: RobotLog) -> None:
        if seen.restarts != self._restarts:
            self._restarts = seen.restarts
            self._pending.clear()
