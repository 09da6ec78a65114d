"""The predictors that an evaluation sets beside the configured one, and how each of them did."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import chain
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.core.regions import gaussian_radius
from drpp_ros.core.solution import score_and_distance
from drpp_ros.core.variances import METHODS
from drpp_ros.errors import InputError, SampleError
from drpp_ros.forecast.baselines import Baseline, baselines
from drpp_ros.forecast.forecaster import Forecast
from drpp_ros.prediction.pipeline import Pipeline
from drpp_ros.settings.calibration import Calibration
from drpp_ros.settings.declaration import declarations
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.error_model import ErrorModel
from drpp_ros.uncertainty.prediction import Outcome, Prediction, Score
from drpp_ros.uncertainty.radii import RegionRadii
from drpp_ros.uncertainty.scaled_gaussians import Gaussians

_ONLY_THE_MODELS = ("stamp_jitter", "fallback_covariance", "planned_covariance")


class ContenderScores:
    """How one predictor did, by row and step. NaN where nothing was scored.

    Attributes:
        error: `[N, H, d]`.
        score: `[N, H]`, the log score.
        reach: `[N, H]`, the error's distance as a multiple of the region's radius.
    """

    def __init__(self, error: Array) -> None:
        self.error = error
        self.score = np.full(error.shape[:2], np.nan)
        self.reach = np.full(error.shape[:2], np.nan)

    def add(self, scores: list[Score], rows: Mapping[int, int]) -> None:
        """Enter scores. `rows` maps a prediction's stamp to its row."""
        for score in scores:
            step = score.step - 1
            where = rows[score.prediction.stamp], step
            self.error[where] = score.error
            self.score[where] = score.log_score
            self.reach[where] = score.distance / score.prediction.radius.item(step)

    def cut(self, count: int) -> None:
        """Keep the first rows only."""
        self.error = self.error[:count]
        self.score = self.score[:count]
        self.reach = self.reach[:count]


class MethodContender:
    """Another method on the model's own mean. The errors, and so the sets, are the same."""

    def __init__(self, settings: PredictorSettings, method: str, record: ContenderScores) -> None:
        self.record = record
        self._method = method
        self._radii = RegionRadii(settings, Calibration.of(settings, record.error.shape[-1]))
        # Each entry lasts for as long as the prediction that it stands beside.
        self._made: WeakKeyDictionary[Prediction, tuple[Gaussians, list[float]]]
        self._made = WeakKeyDictionary()

    def predict(self, pipeline: Pipeline, prediction: Prediction) -> None:
        """Make a prediction beside the pipeline's newest."""
        with suppress(np.linalg.LinAlgError):  # The count in the summary shows an unscored row.
            gaussians = pipeline.gaussians.by_method(self._method)
            radii = self._radii.of(gaussians, pipeline.forecast.regime, pipeline.is_disturbed)
            self._made[prediction] = gaussians, radii.tolist()

    def settle(self, pipeline: Pipeline, rows: Mapping[int, int]) -> None:
        """Score the errors that the pipeline has just scored."""
        for outcome in chain.from_iterable(pipeline.rounds):
            prediction, step, error, *_ = outcome.score
            if made := self._made.get(prediction):
                gaussians, radii = made
                log_score, distance = gaussians.score(step - 1, error)
                reach = distance / radii[step - 1]
                self._radii.learn(outcome, reach <= 1, pipeline.rest.of_all)
                self.record.score[rows[prediction.stamp], step - 1] = log_score
                self.record.reach[rows[prediction.stamp], step - 1] = reach


class BaselineContender:
    """A baseline's mean, with an ambiguity set of its own."""

    def __init__(
        self, settings: PredictorSettings, record: ContenderScores, baseline: Baseline
    ) -> None:
        self.record = record
        size = record.error.shape[-1]
        self._errors = ErrorModel(settings, Calibration.of(settings, size))
        self._made: WeakKeyDictionary[Prediction, tuple[Prediction, Array]] = WeakKeyDictionary()
        coasting = np.eye(size) + settings.dt * np.eye(size, k=size // 2)
        self._transitions = np.broadcast_to(coasting, (settings.horizon, size, size))
        self._baseline = baseline

    def predict(self, pipeline: Pipeline, prediction: Prediction) -> None:
        """Predict from the state that the pipeline just predicted from."""
        forecast = self._forecast(pipeline)
        with suppress(SampleError):  # The count in the summary shows an unscored row.
            own = self._errors.adopt(
                self._errors.predict(pipeline.log, forecast, pipeline.is_disturbed, pipeline.rest)
            )
            self._made[prediction] = own, prediction.mean - own.mean

    def settle(self, pipeline: Pipeline, rows: Mapping[int, int]) -> None:
        """Score and adapt."""
        rounds = [list(self._own_outcomes(outcomes)) for outcomes in pipeline.rounds]
        disturbed = pipeline.is_disturbed
        self._errors.learn(rounds, pipeline.log, disturbed, pipeline.disturbance, pipeline.rest)
        self.record.add([outcome.score for outcomes in rounds for outcome in outcomes], rows)

    def _own_outcomes(self, outcomes: list[Outcome]) -> Iterator[Outcome]:
        """The same states came true for it, so its errors differ as its mean does."""
        for score, regime, alarmed, weight in outcomes:
            if made := self._made.get(score.prediction):
                own, difference = made
                error = score.error + difference[score.step - 1]
                yield Outcome(own.score(score.step, error), regime, alarmed, weight)

    def _forecast(self, pipeline: Pipeline) -> Forecast:
        log = pipeline.log
        model = pipeline.forecast
        now = np.array([log.states.newest])
        (mean,) = self._baseline(log.states, now, log.held_command()[None])
        noise_means = self._errors.sets["usual"].given.mean
        mean[: len(noise_means)] += noise_means
        mean -= log.turns
        return Forecast(mean, model.commands, model.linearize, self._transitions, model.regime)


Contender = MethodContender | BaselineContender


def contenders(
    settings: PredictorSettings, stored: Mapping[str, Any], main: ContenderScores
) -> dict[str, Contender]:
    """Build the other methods, then the baselines with what the calibration stored for them."""
    chosen: dict[str, Contender] = {
        method: MethodContender(settings, method, ContenderScores(main.error))
        for method in METHODS
        if method != settings.method
    }
    declared = declarations(PredictorSettings)
    for name, baseline in baselines(settings).items():
        own: dict[str, Any] = dict.fromkeys(_ONLY_THE_MODELS, ())
        own |= {key: value for key, value in _stored(stored, name).items() if key in declared}
        record = ContenderScores(np.full_like(main.error, np.nan))
        chosen[name] = BaselineContender(settings.replace(**own), record, baseline)
    return chosen


def with_fixed_gaussian(
    name: str, record: ContenderScores, stored: Mapping[str, Any], confidence: float
) -> ContenderScores | None:
    """Score a baseline again, under the one Gaussian that was fitted to its calibration errors."""
    own = _stored(stored, name)
    if "fixed_covariance" not in own:
        return None
    _, horizon, size = record.error.shape
    try:
        covariance = np.array(own["fixed_covariance"], float).reshape(-1, size, size)[:horizon]
        used_mean = np.array(own["mean"] + own.get("later_mean", []), float).reshape(-1, size)
        fixed_mean = np.array(own["fixed_mean"], float).reshape(-1, size)
        steps = len(covariance)
        errors = record.error[:, :steps] + used_mean[:horizon] - fixed_mean[:horizon]
        score, distance = score_and_distance(errors, covariance)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"the calibration's entry for {name} is damaged: {error}") from error
    result = ContenderScores(record.error)
    result.score[:, :steps] = score
    result.reach[:, :steps] = distance / gaussian_radius(size, confidence)
    return result


def _stored(stored: Mapping[str, Any], name: str) -> dict[str, Any]:
    entry = stored.get(name)
    return entry if isinstance(entry, dict) else {}
