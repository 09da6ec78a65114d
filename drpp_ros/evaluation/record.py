"""How one predictor did over a recording."""

from collections.abc import Mapping

import numpy as np

from drpp_ros.core.arrays import Array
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
