"""The quantiles behind `calibrated` margins, learnt by quantile tracking.

For each step, each entry of the state, each side and each of a few risks, a factor on the set's
deviation moves with every error:

    log(factor) += rate (broken - risk)

The moves balance at the risk, so that is how often the bound is broken in the long run. This is the
integrator of conformal PID control (Angelopoulos, Candes and Tibshirani, arXiv 2307.16895), and the
set's own scale plays the part of their scorecaster. A margin takes the wider side, so that it
serves both. A joint that is predicted to stay at rest has factors of its own, so that rest teaches
nothing about motion.

A 5% quantile beyond the robust margin shows that the errors are not in the set. So where one comes
near that, it stretches the set.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from drpp_ros.core.arrays import Array
from drpp_ros.settings.calibration import RegimeSets
from drpp_ros.settings.fitted import TRACKED_RISKS

FEWEST_BREAKS = 5
"""A quantile counts as known once this many errors should have passed it."""

_RATE = 0.03
_BATCH = 4  # Predictions whose moves are made at once, which costs far less.
_FULL_SET = 2.6  # Deviations. The robust margin at 5% is 2.98.
_RISKS = np.array(TRACKED_RISKS)[:, None, None]
_PROBITS = [0.0, *(-ndtri(TRACKED_RISKS))]  # A risk of a half takes no margin.
_SIDES = np.array([[1.0], [-1.0]])
_WIDEST = 1e6
# Of the first factors, in motion and at rest. A scale has followed the errors down already.
_NARROWEST_IF_SCALED = np.array([1 / 3, 1 / 10])


class Quantiles(NamedTuple):
    """The quantiles of one prediction.

    Attributes:
        factors: `[H, risks, 2, d]`, on the set's deviations, for the upper and the lower side.
        stretch: `[H, d]`, by how much the set must grow to hold them.
        known: `[H, d]`, how many errors they rest on. Those at rest tell nothing of motion.
    """

    factors: Array
    stretch: Array
    known: Array

    def at(self, risk: float) -> Array:
        """Return the factors `[H, d]`. Between two tracked risks, they follow a Gaussian's."""
        tracked = np.maximum.accumulate(self.factors.max(2), axis=1)
        place = float(np.interp(-ndtri(risk), _PROBITS, range(len(_PROBITS))))
        nearness = np.maximum(1 - np.abs(np.arange(1, len(_PROBITS)) - place), 0)
        return nearness @ tracked

    def know(self, risk: float) -> Array:
        """Tell for each step whether enough errors are known for this risk."""
        return (risk * self.known.min(1) >= FEWEST_BREAKS) & (risk >= TRACKED_RISKS[-1])


class QuantileTracker:
    """Learns the quantiles of one regime. It replaces its arrays, so a prediction keeps its own.

    It starts from the calibration's quantiles, and where there are none from a logistic
    distribution's, whose tails are a little heavier than a Gaussian's. Only sets that have a scale
    are stretched.
    """

    def __init__(self, sets: RegimeSets, horizon: int) -> None:
        steps, size = sets.mean.shape
        first = np.empty((horizon, len(_RISKS), 2, size))
        first[:] = math.sqrt(3) / math.pi * np.log(2 / _RISKS - 1)
        self._known = np.zeros((2, horizon, size))
        if sets.quantiles is not None:
            risks = sets.quantiles.shape[1]
            first[:steps, :risks] = sets.quantiles[..., None, None]
            self._known[:, :steps] = math.ceil(FEWEST_BREAKS / TRACKED_RISKS[risks - 1])
        self._scaled_steps = steps if sets.scale else 0
        self._least = np.array([first, first]) / _WIDEST
        if sets.scale:
            self._least[:, :steps] = np.multiply.outer(_NARROWEST_IF_SCALED, first[:steps])
        self._moves = np.zeros(self._least.shape)
        self._counts = np.zeros(self._known.shape)
        self._waiting = 0
        self._take(np.array([first, first]))

    def quantiles(self, still: Array) -> Quantiles:
        """Return those for a prediction in which the entries `still`, `[d]`, stay at rest."""
        if not np.count_nonzero(still):
            return self._in_motion
        factors, stretch, known = (
            np.where(still, *each) for each in zip(self._at_rest, self._in_motion, strict=True)
        )
        return Quantiles(factors, stretch, known)

    def learn(self, sizes: Array, used: Quantiles, still: Array, weights: Array) -> None:
        """Take one prediction's errors.

        Args:
            sizes: `[H, d]`, the errors over its sets' deviations.
            used: Its quantiles.
            still: `[d]`, the entries that were to stay at rest.
            weights: `[H, 1]`, what each error counts for. 0: the step has none.
        """
        broken = _SIDES * sizes[:, None, None] > used.factors
        moves = (broken - _RISKS) * weights[:, None, None]
        self._counts += weights
        if np.count_nonzero(still):
            self._counts[0] -= weights * still
            self._moves[1] += moves * still
            moves *= ~still
        self._moves[0] += moves
        self._waiting += 1
        if self._waiting == _BATCH:
            self._known = self._known + self._counts
            moved = self._factors * np.exp(_RATE * self._moves)
            self._take(np.minimum(np.maximum(moved, self._least), _WIDEST))
            self._moves[:] = self._counts[:] = self._waiting = 0

    def _take(self, factors: Array) -> None:
        """Use these `[2, H, risks, 2, d]`, in motion and at rest, from now on."""
        self._factors = factors
        widest = factors[:, :, : TRACKED_RISKS.index(0.05) + 1].max((2, 3))
        stretch = np.maximum(widest / _FULL_SET, 1)
        stretch[:, self._scaled_steps :] = 1
        self._in_motion, self._at_rest = (
            Quantiles(each / by[:, None, None], by, known)
            for each, by, known in zip(factors, stretch, self._known, strict=True)
        )
