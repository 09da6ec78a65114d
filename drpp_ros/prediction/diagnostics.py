"""How well the predictor is doing, in the terms of `/diagnostics`."""

import math
from collections import deque
from time import perf_counter

import numpy as np

from drpp_ros.models.arm import Arm
from drpp_ros.models.model import Model
from drpp_ros.monitoring.health import Health, Level
from drpp_ros.monitoring.scorer import MAX_SCORED_SPACING
from drpp_ros.prediction.scheduler import Scheduler
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.prediction import Score

_WINDOW = 500
_MIN_SCORES = 20
_STANDARD_ERRORS = 3.0


class Scoreboard:
    """Totals for each step, and the last 500 scores of step 1 beside their bounds."""

    def __init__(self, horizon: int) -> None:
        self._counts, self._hits, self._totals = [0] * horizon, [0] * horizon, [0.0] * horizon
        self._recent: deque[tuple[float, ...]] = deque(maxlen=_WINDOW)

    def add(self, scores: list[Score]) -> None:
        """Count new scores."""
        for score in scores:
            step = score.step - 1
            self._counts[step] += 1
            self._hits[step] += score.inside
            self._totals[step] += score.log_score
            if not step:
                self._recent.append((score.inside, score.log_score, *score.prediction.score_bounds))

    def summary(self, confidence: float) -> tuple[list[tuple[Level, str]], dict[str, object]]:
        """Return the findings and the figures."""
        values: dict[str, object] = {"scored": self._counts[0]}
        if not self._recent:
            return [], values
        inside, scores, lower, upper = np.array(self._recent).T
        counts = np.maximum(self._counts, 1)
        values |= {
            "coverage": inside.mean(),
            "mean_score": scores.mean(),
            "score_lower_bound": lower.mean(),
            "score_upper_bound": upper.mean(),
            "coverage_by_step": self._hits / counts,
            "mean_score_by_step": self._totals / counts,
        }
        if len(scores) < _MIN_SCORES:
            return [], values

        findings: list[tuple[Level, str]] = []
        allowance = max(
            0.03, _STANDARD_ERRORS * math.sqrt(confidence * (1 - confidence) / len(inside))
        )
        if inside.mean() < confidence - allowance:
            findings.append(
                ("warn", f"poor coverage: the {confidence:.0%} region held {inside.mean():.0%}")
            )
        values["ambiguity_set"] = "plausible"
        if _clearly_positive(lower - scores):
            values["ambiguity_set"] = "too small"
            findings.append(
                ("warn", "the ambiguity set looks too small: scores are below the worst case")
            )
        elif _clearly_positive(scores - upper):
            values["ambiguity_set"] = "too large"
            findings.append(
                ("ok", "the ambiguity set looks too large: scores are above the upper bound")
            )
        return findings, values


def _clearly_positive(samples: np.ndarray) -> bool:
    # Huge errors would inflate their own standard error, and so hide themselves.
    samples = np.clip(samples, -1e3, 1e3)
    return bool(samples.mean() > _STANDARD_ERRORS * samples.std() / math.sqrt(len(samples)))


def assess(feed: Scheduler, scoreboard: Scoreboard) -> Health:
    """Sum up a running predictor."""
    settings, intake, alarm = feed.pipeline.settings, feed.intake, feed.pipeline.alarm
    age = math.inf if feed.heard_at is None else perf_counter() - feed.heard_at
    findings, values = scoreboard.summary(settings.confidence)
    findings = _input_findings(feed, age) + findings
    if feed.pipeline.alarmed:
        findings.insert(0, ("warn", "alarm: the arm has left the model"))
    findings += [("warn", text) for text in model_warnings(settings, feed.robot.model)]
    if not settings.format_version and _set_is_given(settings):
        findings.append(("ok", "uncalibrated: the ambiguity set is taken as given"))
    if joints := settings.too_fast(np.array_split(feed.pipeline.seen.state, 2)[1]):
        findings.append(("warn", f"over twice as fast as in calibration: {', '.join(joints)}"))
    if feed.compute_times and feed.pipeline.forecast.fell_back:
        findings.append(
            ("ok", "samples are rougher than in calibration, so the fallback is in use")
        )
    if feed.pipeline.seen.velocity_estimated:
        findings.append(("ok", "velocity is estimated from positions"))

    values |= {
        "calibrated": bool(settings.format_version),
        "method": settings.method,
        "region": settings.region,
        "confidence": settings.confidence,
        "input_age": age,
        "restarts": feed.pipeline.seen.restarts,
        **({"compute_time": np.median(feed.compute_times)} if feed.compute_times else {}),
        **({"alarm_level": alarm.level} if alarm else {}),
        **{f"dropped_{cause}": count for cause, count in sorted(intake.drops.items())},
    }
    levels = {level for level, _ in findings}
    worst: Level = "error" if "error" in levels else "warn" if "warn" in levels else "ok"
    return Health(worst, "; ".join(text for _, text in findings) or "predicting", values)


def _input_findings(feed: Scheduler, age: float) -> list[tuple[Level, str]]:
    settings, reasons = feed.pipeline.settings, feed.intake.explain()
    hint = f"; {reasons}" if reasons else ""
    if feed.heard_at is None:
        return [("error" if reasons else "warn", f"waiting for joint_states{hint}")]
    if age > settings.patience:
        return [("error", f"not predicting: joint_states stopped {age:.1f} s ago{hint}")]
    if feed.blocked:
        return [
            (
                "warn" if feed.blocked.cause == "warming_up" else "error",
                f"not predicting: {reasons}",
            )
        ]
    intervals = np.diff(feed.pipeline.seen.states.stamps[-_MIN_SCORES:]) / 1e9
    if len(intervals) > 2 and (period := np.median(intervals)) > MAX_SCORED_SPACING * settings.dt:
        return [
            (
                "warn",
                f"states are {period:.3g} s apart, so few predictions can be scored; raise `dt` to that",
            )
        ]
    return []


def model_warnings(settings: PredictorSettings, model: Model) -> list[str]:
    """List the reasons to distrust a model that are known before any state has come."""
    texts = []
    if not (settings.format_version or _set_is_given(settings)):
        texts.append("uncalibrated: predictions are poor until you run `drpp calibrate`")
    if settings.calibrated_dt not in (0, settings.dt):
        texts.append(
            f"the calibration is for a `dt` of {settings.calibrated_dt:g} s; calibrate again"
        )
    if settings.format_version and settings.horizon > (steps := len(settings.later_gamma0) + 1):
        texts.append(
            f"steps past {steps} are extrapolated; calibrate with --horizon {settings.horizon}"
        )
    if settings.feedback_gain and settings.later_gamma0:
        texts.append("feedback_gain has no effect on the steps that have calibrated sets")
    if isinstance(model, Arm):
        if stiff := model.stiff_joints():
            texts.append(
                f"the damping of {', '.join(stiff)} makes RK4 unstable; shorten `dt` or calibrate"
            )
        if settings.urdf_checksum not in ("", model.description.checksum):
            texts.append("the URDF or `joints` has changed since the calibration; calibrate again")
    return texts


def _set_is_given(settings: PredictorSettings) -> bool:
    return (
        bool(settings.covariance) or settings.joint_covariance != PredictorSettings.joint_covariance
    )
