"""What the predictor hands out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drpp_ros.core.arrays import Array, apply, finite, outer, spread
from drpp_ros.core.regions import directions
from drpp_ros.core.stack import with_box
from drpp_ros.errors import InputError, unknown
from drpp_ros.models.model import Linearization
from drpp_ros.settings.calibration import Regime
from drpp_ros.settings.predictor import MARGIN_KINDS, MarginKind
from drpp_ros.uncertainty.quantiles import Quantiles
from drpp_ros.uncertainty.scaled_gaussians import Gaussians


@dataclass(frozen=True, eq=False)
class Prediction:
    """Gaussians and regions for the states at `stamp + h dt`, for h from 1 to `H`.

    Both are about the readings. Margins are about the true state where the encoders sit, or, with
    `joint_stiffness` or `joint_backlash`, about that of the links.

    Attributes:
        stamp: The source state's stamp in nanoseconds.
        mean: `[H, d]`. Angles continue from the source state's, without wrapping.
        covariance: `[H, d, d]`.
        radius: `[H]`, the Mahalanobis radius of each region, not squared.
    """

    stamp: int
    dt: float
    confidence: float
    mean: Array
    covariance: Array
    radius: Array
    _gaussians: Gaussians = field(repr=False)
    _quantiles: Quantiles = field(repr=False)
    _linearize: Callable[[], Linearization] = field(repr=False)
    _deflect: Callable[[], Array] | None = field(default=None, repr=False)
    _shrinkage: Array | None = field(default=None, repr=False)

    @property
    def state_jacobians(self) -> Array:
        """`[H, d, d]`, the derivative of each of the model's steps by the state before it."""
        return self._linearization.by_state

    @property
    def command_jacobians(self) -> Array:
        """`[H, d, m]`, the derivative of each step by the command that acts during it."""
        return self._linearization.by_command

    @property
    def ellipsoid(self) -> Array:
        """The shapes `E` of the regions `(x - mean)' E^-1 (x - mean) <= 1`."""
        return self.covariance * (self.radius**2)[:, None, None]

    @property
    def nominal_covariance(self) -> Array:
        """The covariance if the nominal model were right."""
        return self._gaussians.nominal_covariance

    @property
    def score_bounds(self) -> tuple[float, float]:
        """For step 1: the method's worst-case score, and the upper bound on any guarantee."""
        return self._gaussians.score_bounds

    def margin(
        self,
        direction: ArrayLike,
        risk: float = 0.05,
        about: ArrayLike | None = None,
        kind: MarginKind = "robust",
    ) -> Array:
        """Return how far to tighten `direction @ x <= limit` at each step, as `horizon_margin`.

        Args:
            direction: One normal `[d]`, several `[c, d]`, or several for each step `[H, c, d]`.
            risk: The probability of violation allowed for each constraint at each step.
            about: `[H, d]`, the path that a model of your own gives under the same plan. The
                constraint is then on that path, and the margin grows by
                `direction @ (mean - about)`. So it differs by side, and can be negative.
            kind: `robust` keeps to the risk for every error in the ambiguity set. `calibrated` is
                narrower, and is broken about as often as `risk` in the long run. Where too few
                errors are known for so small a risk, it is the robust one.
        """
        normals = directions(direction, self.mean.shape[1], len(self.mean))
        stacked = normals[None] if normals.ndim == 1 else normals
        margins = self._gaussians.margin(stacked, risk)
        if _is_calibrated(kind):
            tracked = spread(self._tracked_shape(risk), stacked)
            margins = np.where(self._quantiles.know(risk)[:, None], tracked, margins)
        if self._deflection is not None:
            margins = margins + apply(np.abs(stacked), self._deflection)
        if about is not None:
            margins = margins + apply(stacked, self.mean - finite("about", about, self.mean.shape))
        return margins[:, 0] if normals.ndim == 1 else margins

    def margin_shape(self, risk: float = 0.05, kind: MarginKind = "robust") -> Array:
        """Return `M` as `[H, d, d]`, where `sqrt(h' M h)` is at least the margin of any `h`."""
        shape = self._gaussians.margin_shape(risk)
        if _is_calibrated(kind):
            tracked = self._tracked_shape(risk)
            shape = np.where(self._quantiles.know(risk)[:, None, None], tracked, shape)
        return shape if self._deflection is None else with_box(shape, self._deflection)

    def score(self, step: int, error: Array) -> "Score":
        """Judge the error that came at a step, from 1."""
        if not 1 <= step <= len(self.mean):
            raise InputError(f"step must be from 1 to {len(self.mean)}, not {step}")
        if self._shrinkage is None:
            log_score, distance = self._gaussians.score(step - 1, error)
        else:  # The Gaussian was cut to the arm's reach, and the margins were not.
            factors = self._shrinkage[step - 1]
            log_score, distance = self._gaussians.score(step - 1, error / factors)
            log_score -= float(np.log(factors).sum())
        inside = distance <= self.radius.item(step - 1)
        return Score(self, step, error, log_score, distance, inside)

    def _tracked_shape(self, risk: float) -> Array:
        """Stretch the errors' second moment to each entry's quantile."""
        return self._gaussians.second_moment * outer(self._quantiles.at(risk))

    @cached_property
    def _linearization(self) -> Linearization:
        return self._linearize()

    @cached_property
    def _deflection(self) -> Array | None:
        return self._deflect() if self._deflect else None


def _is_calibrated(kind: str) -> bool:
    if kind not in MARGIN_KINDS:
        raise unknown("kind of margin", kind, MARGIN_KINDS)
    return kind == "calibrated"


class Score(NamedTuple):
    """How one step of a prediction turned out.

    Attributes:
        step: Which step, from 1.
        error: The state at the target time, less the mean. Under a plan, that is the mean for the
            commands that were really applied.
        distance: The Mahalanobis distance of the error, not squared.
        inside: Whether the region held the state.
    """

    prediction: Prediction
    step: int
    error: Array
    log_score: float
    distance: float
    inside: bool


class Outcome(NamedTuple):
    """A score, with what the uncertainty needs in order to learn from it.

    Attributes:
        regime: That of the forecast.
        alarmed: Whether the alarm was up when the prediction was made.
        weight: What it counts for when a quantile is tracked.
    """

    score: Score
    regime: Regime
    alarmed: bool
    weight: float
