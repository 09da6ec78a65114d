"""The quantiles behind `calibrated` margins, learnt by quantile tracking.

For each step, each entry of the state, each side and each of a few risks, a factor on the set's
deviation moves after every error:

    log(factor) += rate (broken - risk)

The moves balance at the risk, so on any data that is how often the bound is broken in the long run.
This is the integrator of conformal PID control (Angelopoulos, Candes and Tibshirani, arXiv
2307.16895), and the set's own scale plays the part of their scorecaster. A margin takes the wider
side, so that it serves both. A joint that is predicted to stay at rest has factors of its own, so
that rest teaches nothing about motion.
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
_RISKS = np.array(TRACKED_RISKS)[:, None, None]
_PROBITS = [0.0, *(-ndtri(TRACKED_RISKS))]  # A risk of a half takes no margin.
_SIDES = np.array([[1.0], [-1.0]])
_WIDEST = 1e6
# Of the first factors, in motion and at rest. A scale has followed the errors down already.
_NARROWEST_IF_SCALED = np.array([1 / 3, 1 / 10])


class Quantiles(NamedTuple):
    """The quantiles of one prediction.

    Attributes:
        factors: `[H, risks, 2, d]`, for the upper and the lower side.
        known: `[H]`, how many errors they rest on.
    """

    factors: Array
    known: Array

    def at(self, risk: float) -> Array:
        """Return the factors `[H, d]`. Between two tracked risks, they follow a Gaussian's."""
        tracked = np.maximum.accumulate(self.factors.max(2), axis=1)
        place = float(np.interp(-ndtri(risk), _PROBITS, range(len(_PROBITS))))
        nearness = np.maximum(1 - np.abs(np.arange(1, len(_PROBITS)) - place), 0)
        return nearness @ tracked

    def know(self, risk: float) -> Array:
        """Tell for each step whether enough errors are known for this risk."""
        return (risk * self.known >= FEWEST_BREAKS) & (risk >= TRACKED_RISKS[-1])


class QuantileTracker:
    """Learns the quantiles of one regime. It replaces its arrays, so a prediction keeps its own.

    It starts from the calibration's quantiles, and where there are none from a logistic
    distribution's, whose tails are a little heavier than a Gaussian's.
    """

    def __init__(self, sets: RegimeSets, horizon: int) -> None:
        steps, size = sets.mean.shape
        first = np.empty((horizon, len(_RISKS), 2, size))
        first[:] = math.sqrt(3) / math.pi * np.log(2 / _RISKS - 1)
        self._known = np.zeros(horizon)
        if sets.quantiles is not None:
            risks = sets.quantiles.shape[1]
            first[:steps, :risks] = sets.quantiles[..., None, None]
            self._known[:steps] = math.ceil(FEWEST_BREAKS / TRACKED_RISKS[risks - 1])
        self._in_motion = self._at_rest = first
        self._least = np.array([first, first]) / _WIDEST
        if sets.scale:
            self._least[:, :steps] = np.multiply.outer(_NARROWEST_IF_SCALED, first[:steps])

    def quantiles(self, still: Array) -> Quantiles:
        """Return those for a prediction in which the entries `still`, `[d]`, stay at rest."""
        if np.count_nonzero(still):
            return Quantiles(np.where(still, self._at_rest, self._in_motion), self._known)
        return Quantiles(self._in_motion, self._known)

    def learn(self, errors: Array, bounds: Array, still: Array, weights: Array) -> None:
        """Take an error for each step, with what its prediction said.

        Args:
            errors: `[H, d]`.
            bounds: `[H, risks, 2, d]`, each prediction's factors times its deviations.
            still: `[H, d]`, the entries that were to stay at rest.
            weights: `[H]`, what each error counts for. 0: the step has none.
        """
        broken = _SIDES * errors[:, None, None] > bounds
        growth = np.exp((_RATE * weights)[:, None, None, None] * (broken - _RISKS))
        least_in_motion, least_at_rest = self._least
        if np.count_nonzero(still):
            of_rest = np.where(still[:, None, None], growth, 1.0)
            self._at_rest = _bounded(self._at_rest * of_rest, least_at_rest)
            growth /= of_rest
        self._in_motion = _bounded(self._in_motion * growth, least_in_motion)
        self._known = self._known + weights


def _bounded(factors: Array, least: Array) -> Array:
    return np.minimum(np.maximum(factors, least), _WIDEST)
