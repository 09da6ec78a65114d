"""From a mean to a prediction, and from its error to the next one's uncertainty."""

from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, get_args
from weakref import WeakKeyDictionary

import numpy as np

from drpp_ros.core.arrays import Array, outer
from drpp_ros.core.tube import Tube
from drpp_ros.errors import SampleError
from drpp_ros.forecast.forecaster import Forecast
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.settings.calibration import Calibration, Regime
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.adaptive_sets import AdaptiveSets
from drpp_ros.uncertainty.error_scale import PredictedPath
from drpp_ros.uncertainty.feedback import under_feedback
from drpp_ros.uncertainty.novelty import Novelty
from drpp_ros.uncertainty.prediction import Outcome, Prediction
from drpp_ros.uncertainty.quantiles import QuantileTracker
from drpp_ros.uncertainty.radii import RegionRadii
from drpp_ros.uncertainty.reach import Reach
from drpp_ros.uncertainty.record import Record
from drpp_ros.uncertainty.rest import Rest, staying
from drpp_ros.uncertainty.robust_gaussians import RobustGaussians
from drpp_ros.uncertainty.scaled_gaussians import Gaussians, ScaledGaussians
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
    sets: AdaptiveSets
    gaussians: Gaussians
    record: Record


class ErrorModel:
    """Puts the uncertainty around forecasts, and adapts it to their errors.

    Args:
        settings: The predictor's.
        calibration: Read from them.
        speed_limits: An arm's, `[n]`. They bound a calibrated arm's regions.

    Attributes:
        sets: The ambiguity sets of each regime.
        gaussians: Those of the last prediction that was adopted.
    """

    gaussians: Gaussians

    def __init__(
        self,
        settings: PredictorSettings,
        calibration: Calibration,
        speed_limits: Array | None = None,
    ) -> None:
        self._settings = settings
        self._reach: Reach | None = None
        if speed_limits is not None and settings.format_version > 1:  # Format 1 is frozen.
            self._reach = Reach(settings, calibration.sets["usual"], speed_limits)
        self._span = settings.horizon * nanoseconds(settings.dt)
        self._drift_bound = settings.drift_bound
        self._radii = RegionRadii(settings, calibration)
        self._trackers = _trackers(calibration, settings.horizon)
        self._unscaled: Array = np.ones(calibration.sets["usual"].mean.shape)
        self._novelty: Novelty | None = None
        if settings.calibrated_velocity_change:
            self._novelty = Novelty(settings, len(self._unscaled[0]) // 2)
        self._records: WeakKeyDictionary[Prediction, Record] = WeakKeyDictionary()
        self._open: deque[Record] = deque()
        self._closed_at = 0
        self._latest: PredictedPath | None = None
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
        rest: Rest,
        deflection: Callable[[], Array] | None = None,
    ) -> Candidate:
        """Complete a forecast from the newest state. The gears' `deflection` widens its margins."""
        mean = forecast.mean
        start = log.state.copy()
        places = rest.places()
        still = staying(places, mean)
        quantiles = self._trackers[forecast.regime, alarmed].quantiles(still)
        novelty = self._novelty(start, mean) if self._novelty else None
        path = PredictedPath(start, mean, quantiles.stretch, novelty)
        try:
            if not np.vdot(mean, mean) < _OVERFLOW:
                raise OverflowError
            sets = self._solved_sets(path, forecast)
            outlook = sets.scale.outlook if sets.scale else None
            foretold, scale = outlook(path) if outlook else (self._unscaled, self._unscaled)
            scale = np.maximum(scale, sets.least_scale)
            gaussians = self._gaussians(sets, start, forecast, scale)
            radius = self._radii.of(gaussians, forecast.regime, alarmed)
        except (OverflowError, np.linalg.LinAlgError):
            remedy = "the prediction or its sets overflowed; calibrate the model, or shorten `dt`"
            raise SampleError("diverged", remedy) from None
        covariance = gaussians.covariance
        shrinkage = None
        if self._reach and self._settings.region != "guaranteed":
            shrinkage = self._reach.shrinkage(start, covariance, radius)
        if shrinkage is not None:
            covariance = covariance * outer(shrinkage)
        mean.flags.writeable = False  # It is scored later.
        record = Record(
            log.states.newest,
            forecast,
            alarmed,
            path,
            places,
            still,
            quantiles,
            outlook,
            foretold,
            scale,
            sets.least_scale,
            gaussians.deviations,
            shrinkage,
        )
        prediction = Prediction(
            log.states.newest,
            self._settings.dt,
            self._settings.confidence,
            mean,
            covariance,
            radius,
            gaussians,
            quantiles,
            forecast.linearize,
            deflection,
            shrinkage,
        )
        return Candidate(prediction, sets, gaussians, record)

    def adopt(self, candidate: Candidate) -> Prediction:
        """Make it the last prediction. Its sets are kept solved from now on."""
        regime = candidate.record.forecast.regime
        self.sets[regime if regime in self.sets else "usual"] = self._in_use = candidate.sets
        self._awaits_feedback &= regime != "planned"
        self._latest = candidate.record.path
        self.gaussians = candidate.gaussians
        self._records[candidate.prediction] = candidate.record
        return candidate.prediction

    def learn(
        self,
        rounds: list[list[Outcome]],
        log: RobotLog,
        alarmed: bool,
        disturbance: Disturbance | None,
        rest: Rest,
    ) -> None:
        """Adapt to outcomes, in rounds of distinct steps.

        Under an alarm the sets learn nothing that lasts, so that a contact leaves no trace. They
        widen by its `disturbance` instead.
        """
        for outcomes in rounds:
            alike: dict[tuple[Regime, bool], list[Outcome]] = defaultdict(list)
            for outcome in outcomes:
                alike[outcome.regime, outcome.alarmed].append(outcome)
            for group in alike.values():
                self._learn_alike(group, alarmed, rest)
        dt = nanoseconds(self._settings.dt)
        while self._open and abs(log.states.newest - self._open[0].stamp) >= self._span:
            self._close(self._open.popleft(), log.state)
        # Solving is the main cost, and once a step is enough.
        period = log.states.newest // dt
        self._disturbance = disturbance
        is_due = period != self._solved_in and (disturbance or self._in_use.is_stale)
        if is_due or self._in_use.is_widened != (disturbance is not None):
            self._solved_in = period
            self._in_use.refresh(self._latest, disturbance)

    def _learn_alike(self, outcomes: list[Outcome], alarmed: bool, rest: Rest) -> None:
        """Take outcomes of distinct steps, whose predictions had one regime and state of alarm."""
        _, regime, was_alarmed, _ = outcomes[0]
        errors = np.zeros(self._unscaled.shape)
        foretold = self._unscaled.copy()
        with_a_set = []
        for outcome in outcomes:
            score = outcome.score
            step = score.step - 1
            record = self._records[score.prediction]
            if not record.is_scored:
                record.is_scored = True
                self._open.append(record)
            record.errors[step] = score.error
            record.weights[step, 0] = outcome.weight
            record.is_touched |= alarmed
            is_cut = record.shrinkage is not None and record.shrinkage[step].min() < 1
            if score.inside or not is_cut:  # Or the radius would wind up.
                self._radii.learn(outcome, score.inside, rest.of_all)
            if step < len(errors):
                errors[step] = score.error
                foretold[step] = record.foretold[step]
                with_a_set.append(score)
        self._sets_for(regime).learn(with_a_set, errors, foretold, not (alarmed or was_alarmed))

    def _close(self, record: Record, state: Array) -> None:
        """Learn the slower things from a prediction whose horizon has ended, at `state`."""
        regime = record.forecast.regime
        tracker = self._trackers[regime, record.alarmed]
        hindsight = record.forecast.hindsight
        if hindsight and (applied := hindsight.path()) is not None:
            if not np.vdot(applied, applied) < _OVERFLOW:
                return
            record.revise(applied, tracker, self._novelty)
        sizes = record.errors / record.deviations
        tracker.learn(sizes, record.quantiles, record.still, record.weights)

        elapsed = min(abs(record.stamp - self._closed_at) / (1e9 * self._settings.dt), 1)
        self._closed_at = record.stamp
        known = len(self._unscaled)
        if record.outlook and not (record.alarmed or record.is_touched):
            weights = (record.weights[:known] > 0) * (elapsed * ~record.still)
            errors, mean = record.errors[:known], record.path.mean[:known]
            self._sets_for(regime).learn_level(errors, mean, record.foretold, weights)
        if self._novelty and record.path.novelty is not None and record.weights[-1, 0]:
            self._novelty.learn(record.path.start, state, elapsed)

    def _solved_sets(self, path: PredictedPath, forecast: Forecast) -> AdaptiveSets:
        """Return the sets of a forecast's regime. Only those in use are solved already."""
        sets = self._sets_for(forecast.regime)
        if self._awaits_feedback and forecast.regime == "planned":
            sets = self._under_feedback(forecast)
        if sets is self._in_use:
            return sets
        return sets.refreshed(path, self._disturbance)

    def _gaussians(
        self, sets: AdaptiveSets, state: Array, forecast: Forecast, scale: Array
    ) -> Gaussians:
        """Return those of the whole horizon, given the `scale` of the steps that have a set."""
        if sets.scale is None:
            return self._unscaled_gaussians(sets, state, forecast, scale[-1])
        unit = self._unscaled_gaussians(sets, state, forecast, scale[-1])
        if later := len(forecast.mean) - len(scale):
            # The later steps grow from the last set, which has been stretched already.
            scale = np.vstack([scale, np.ones((later, scale.shape[1]))])
        return ScaledGaussians(unit, scale, sets.given.sensor_noise)

    def _unscaled_gaussians(
        self, wanted: AdaptiveSets, state: Array, forecast: Forecast, last_scale: Array
    ) -> RobustGaussians:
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
            tube = Tube(sets.last(radii, last_scale), forecast.transitions[last:])
        reused = solved if constant else None
        noise = wanted.given.noise_within_sets
        return RobustGaussians(sets, self._settings.method, noise, tube, reused)

    def _under_feedback(self, forecast: Forecast) -> AdaptiveSets:
        """Narrow the sets under a plan by the feedback gain. That takes a first linearisation."""
        settings = self._settings
        path = forecast.linearize()
        gain = settings.gain(forecast.commands.shape[1], forecast.mean.shape[1])
        planned = self.sets["planned"]
        closed = under_feedback(planned.given.stack, path.by_state, path.transitions(gain))
        learnt = planned if planned.has_learnt else None
        return AdaptiveSets(settings, planned.given.with_stack(closed), learnt)

    def _sets_for(self, regime: Regime) -> AdaptiveSets:
        return self.sets.get(regime) or self.sets["usual"]


def _trackers(calibration: Calibration, horizon: int) -> dict[tuple[Regime, bool], QuantileTracker]:
    """Return one for each regime, without an alarm and under one. No calibration saw a contact."""
    trackers = {}
    for regime in get_args(Regime):
        sets = calibration.sets.get(regime, calibration.sets["usual"])
        trackers[regime, False] = QuantileTracker(sets, horizon)
        trackers[regime, True] = QuantileTracker(replace(sets, quantiles=None), horizon)
    return trackers
