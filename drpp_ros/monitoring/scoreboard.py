"""Coverage and scores over time, and what they say of the ambiguity set."""

import math
from collections import deque

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.monitoring.health import Finding
from drpp_ros.uncertainty.prediction import Score

_WINDOW = 500
_MIN_SCORES = 20
_STANDARD_ERRORS = 3.0
_COVERAGE_ALLOWANCE = 0.03
_SMALL_ERROR = 0.5  # Of the size that the Gaussian expects.
_ONSET = 10  # The scores just before an alarm, which belong to its contact.


class Scoreboard:
    """Totals for each step, and the last 500 scores of step 1 beside their bounds.

    Step 1 also has totals for free motion and for contacts, since no bound covers a contact.
    """

    def __init__(self, horizon: int) -> None:
        self._counts = [0] * horizon
        self._hits = [0] * horizon
        self._totals = [0.0] * horizon
        self._recent: deque[tuple[float, ...]] = deque(maxlen=_WINDOW)
        self._undecided: deque[tuple[float, ...]] = deque()
        self._phases = {"free": np.zeros(4), "contact": np.zeros(4)}

    def add(self, scores: list[Score], alarmed: bool = False) -> None:
        """Count new scores."""
        for score in scores:
            step = score.step - 1
            self._counts[step] += 1
            self._hits[step] += score.inside
            self._totals[step] += score.log_score
            if not step:
                size = score.distance / math.sqrt(len(score.error))
                bounds = score.prediction.score_bounds
                self._recent.append((score.inside, size, score.log_score, *bounds))
                self._undecided.append((1, score.inside, score.log_score, bounds[0]))
        while len(self._undecided) > (0 if alarmed else _ONSET):
            self._phases["contact" if alarmed else "free"] += self._undecided.popleft()

    def summary(self, confidence: float) -> tuple[list[Finding], dict[str, object]]:
        """Return the findings and the figures."""
        values: dict[str, object] = {"scored": self._counts[0]}
        if not self._recent:
            return [], values
        inside, sizes, scores, lower, upper = np.array(self._recent).T
        counts = np.maximum(self._counts, 1)
        values |= {
            "coverage": inside.mean(),
            "mean_score": scores.mean(),
            "score_lower_bound": lower.mean(),
            "score_upper_bound": upper.mean(),
            "coverage_by_step": self._hits / counts,
            "mean_score_by_step": self._totals / counts,
        }
        for phase, (count, hits, total, bound) in self._phases.items():
            if count:
                values[f"{phase}_scored"] = int(count)
                values[f"{phase}_coverage"] = hits / count
                values[f"{phase}_mean_score"] = total / count
                values[f"{phase}_score_lower_bound"] = bound / count
        if len(scores) < _MIN_SCORES:
            return [], values

        findings = _coverage_findings(inside, confidence)
        values["ambiguity_set"] = "plausible"
        if _clearly_positive(lower - scores):
            values["ambiguity_set"] = "too small"
            text = "the ambiguity set looks too small: scores are below the worst case"
            findings.append(("warn", text))
        # A calibrated set allows for its recording's noisier segments, so usual scores lie a
        # little above the upper bound.
        elif _clearly_positive(scores - upper) and sizes.mean() < _SMALL_ERROR:
            values["ambiguity_set"] = "too large"
            text = "the ambiguity set looks too large: scores are above the upper bound"
            findings.append(("ok", text))
        return findings, values


def _coverage_findings(inside: Array, confidence: float) -> list[Finding]:
    standard_error = math.sqrt(confidence * (1 - confidence) / len(inside))
    allowance = max(_COVERAGE_ALLOWANCE, _STANDARD_ERRORS * standard_error)
    if inside.mean() >= confidence - allowance:
        return []
    return [("warn", f"poor coverage: the {confidence:.0%} region held {inside.mean():.0%}")]


def _clearly_positive(samples: Array) -> bool:
    # Huge errors would inflate their own standard error, and so hide themselves.
    samples = np.clip(samples, -1e3, 1e3)
    return bool(samples.mean() > _STANDARD_ERRORS * samples.std() / math.sqrt(len(samples)))
