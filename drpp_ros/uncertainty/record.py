"""What a prediction said of its errors, kept until they have all come."""

from dataclasses import dataclass, field

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.forecast.forecaster import Forecast
from drpp_ros.uncertainty.error_scale import Outlook, PredictedPath
from drpp_ros.uncertainty.novelty import Novelty
from drpp_ros.uncertainty.quantiles import Quantiles, QuantileTracker
from drpp_ros.uncertainty.rest import staying


@dataclass(eq=False)
class Record:
    """One prediction's side of the comparison, and the errors so far.

    Attributes:
        alarmed: Whether the alarm was up when it was made.
        resting_places: Where the joints rested then, if any did.
        still: `[d]`, the entries that were to stay at rest.
        outlook: What gave its scale, if it has one.
        foretold: `[K, d]`, the square of the scale by the calibration's weights alone.
        scale: `[K, d]`, the whole of it.
        least_scale: `[K, d]`, below which no other path would have taken that.
        deviations: `[H, d]`, of its sets.
        shrinkage: `[H, d]`, if the arm's reach held a region back.
        errors: `[H, d]`, with zeros for those that have not come.
        weights: `[H, 1]`, what each counts for in a quantile.
        is_scored: Whether any has come.
        is_touched: Whether the alarm has been up since.
    """

    stamp: int
    forecast: Forecast
    alarmed: bool
    path: PredictedPath
    resting_places: Array | None
    still: Array
    quantiles: Quantiles
    outlook: Outlook | None
    foretold: Array
    scale: Array
    least_scale: Array
    deviations: Array
    shrinkage: Array | None
    errors: Array = field(init=False)
    weights: Array = field(init=False)
    is_scored: bool = False
    is_touched: bool = False

    def __post_init__(self) -> None:
        self.errors = np.zeros(self.deviations.shape)
        self.weights = np.zeros((len(self.errors), 1))

    def revise(self, applied: Array, tracker: QuantileTracker, novelty: Novelty | None) -> None:
        """Say what would have been said of the path `[H, d]` of the commands really applied.

        The errors are theirs. An MPC that plans brisk moves, and puts them off, must not teach that
        brisk moves err little.
        """
        if self.resting_places is not None:
            still = staying(self.resting_places, applied)
            if np.count_nonzero(still != self.still):
                self.still = still
                self.quantiles = tracker.quantiles(still)
        if not self.outlook:
            return
        start = self.path.start
        factors = novelty(start, applied) if novelty and self.path.novelty is not None else None
        path = PredictedPath(start, applied, self.quantiles.stretch, factors)
        self.foretold, scale = self.outlook(path)
        self.deviations = self.deviations.copy()
        self.deviations[: len(scale)] *= np.maximum(scale, self.least_scale) / self.scale
