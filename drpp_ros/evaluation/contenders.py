"""The predictors that an evaluation compares, each with a record of how it did."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.core.regions import gaussian_radius
from drpp_ros.core.solution import score_and_distance
from drpp_ros.core.variances import METHODS
from drpp_ros.errors import InputError, SampleError
from drpp_ros.forecast.baselines import Baseline, baselines
from drpp_ros.forecast.forecaster import Forecast
from drpp_ros.prediction.pipeline import Pipeline
from drpp_ros.settings.declaration import declarations
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.error_model import ErrorModel
from drpp_ros.uncertainty.prediction import Score


class Record:
    """Outcomes by row and step, NaN where nothing was scored.

    Attributes:
        error: `[N, H, d]`.
        score: `[N, H]`, the log score.
        reach: `[N, H]`, the error's distance as a multiple of the region's radius.
    """

    def __init__(self, error: Array) -> None:
        self.error = error
        self.score, self.reach = np.full((2, *error.shape[:2]), np.nan)

    def add(self, scores: list[Score], rows: Mapping[int, int]) -> None:
        """Enter scores. `rows` maps a prediction's stamp to its row."""
        for score in scores:
            where = rows[score.prediction.stamp], score.step - 1
            self.error[where], self.score[where] = score.error, score.log_score
            self.reach[where] = score.distance / score.prediction.radius[score.step - 1]


class Contender:
    """Another method on the model's own mean, or a baseline's mean with an ambiguity set of its own."""

    def __init__(
        self, settings: PredictorSettings, size: int, record: Record, baseline: Baseline | None
    ) -> None:
        self._estimator, self._baseline, self.record = ErrorModel(settings, size), baseline, record
        coasting = np.eye(size) + settings.dt * np.eye(size, k=size // 2)
        self._transitions = np.broadcast_to(coasting, (settings.horizon, size, size))

    def predict(self, pipeline: Pipeline) -> None:
        """Predict from the state that the pipeline just predicted from."""
        seen, forecast = pipeline.seen, pipeline.forecast
        if self._baseline:
            mean = self._baseline(
                seen.states, np.array([seen.states.newest]), seen.held_command()[None]
            )[0]
            mean[: len(self._estimator.sets.means)] += self._estimator.sets.means
            forecast = Forecast(
                mean - seen.turns, forecast.commands, self._transitions, forecast.fell_back
            )
        try:
            self._estimator.predict(seen, forecast, pipeline.alarmed)
        except SampleError:
            return  # Its row stays unscored, which the count in the summary shows.

    def settle(self, pipeline: Pipeline, rows: Mapping[int, int]) -> None:
        """Score and adapt."""
        self.record.add(self._estimator.settle(pipeline.seen, pipeline.alarmed), rows)


def contenders(
    settings: PredictorSettings, stored: Mapping[str, Any], main: Record
) -> dict[str, Contender]:
    """Build the other methods, then the baselines with what the calibration stored for them."""
    size = main.error.shape[-1]
    chosen: dict[str, Contender] = {
        method: Contender(settings.replace(method=method), size, Record(main.error), None)
        for method in METHODS
        if method != settings.method
    }
    for name, baseline in baselines(settings).items():
        own = {
            key: value
            for key, value in _stored(stored, name).items()
            if key in declarations(PredictorSettings)
        }
        own = {
            "stamp_jitter": (),
            "fallback_covariance": (),
        } | own  # The model's own must not carry over.
        chosen[name] = Contender(
            settings.replace(**own), size, Record(np.full_like(main.error, np.nan)), baseline
        )
    return chosen


def with_fixed_gaussian(
    name: str, record: Record, stored: Mapping[str, Any], confidence: float
) -> Record | None:
    """Score a baseline's errors again, under the one Gaussian that was fitted to its calibration errors."""
    own, (_, horizon, size) = _stored(stored, name), record.error.shape
    if "fixed_covariance" not in own:
        return None
    try:
        covariance = np.array(own["fixed_covariance"], float).reshape(-1, size, size)[:horizon]
        used, fixed = (
            np.array(each, float).reshape(-1, size)[:horizon]
            for each in (own["mean"] + own.get("later_mean", []), own["fixed_mean"])
        )
        steps, result = len(covariance), Record(record.error)
        result.score[:, :steps], distance = score_and_distance(
            record.error[:, :steps] + used - fixed, covariance
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"the calibration's entry for {name} is damaged: {error}") from error
    result.reach[:, :steps] = distance / gaussian_radius(size, confidence)
    return result


def _stored(stored: Mapping[str, Any], name: str) -> dict[str, Any]:
    return entry if isinstance(entry := stored.get(name), dict) else {}
