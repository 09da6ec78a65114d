"""Sums up every stage of a running predictor, for `/diagnostics`."""

import math
from collections.abc import Iterator
from time import perf_counter

import numpy as np

from drpp_ros.inputs.agreement import Agreement, Disagreement
from drpp_ros.inputs.history import History
from drpp_ros.inputs.stamps import stale_values
from drpp_ros.models.arm import Arm
from drpp_ros.monitoring.contacts import ContactEstimate
from drpp_ros.monitoring.health import Finding, Health, Level, model_warnings, set_is_given
from drpp_ros.monitoring.scoreboard import Scoreboard
from drpp_ros.prediction.pipeline import Pipeline
from drpp_ros.prediction.scheduler import Scheduler
from drpp_ros.settings.predictor import MAX_SCORED_SPACING, PredictorSettings

_RECENT_STATES = 20
_RECENT_STATES_FOR_COPIES = 1000
_MUCH_SLOWER = 2
_HARMLESS_LAG = 0.015  # s


def assess(scheduler: Scheduler, scoreboard: Scoreboard) -> Health:
    """Sum up a running predictor."""
    pipeline = scheduler.pipeline
    heard_at = scheduler.heard_at
    age = math.inf if heard_at is None else perf_counter() - heard_at
    score_findings, values = scoreboard.summary(pipeline.settings.confidence)
    findings = [*_input_findings(scheduler, age), *score_findings, *_model_findings(scheduler)]
    if seen := pipeline.contact_estimate():
        findings = [*_contact_findings(seen), *findings]
        values |= _contact_figures(seen) | _learnt_figures(pipeline)
    elif scheduler.compute_times and not scheduler.blocked:
        findings += _why_no_contacts(pipeline)

    health = Health("ok", "" if findings else "predicting", values)
    return health.extended(findings, _figures(scheduler, age))


def _contact_findings(seen: ContactEstimate) -> Iterator[Finding]:
    if seen.alarm:
        yield "warn", f"alarm: the arm has left the model, at or beyond {seen.touched_link}"
    if seen.payload.mass:
        yield "ok", f"carrying {seen.payload.mass:+.2f} kg against the calibration"


def _why_no_contacts(pipeline: Pipeline) -> Iterator[Finding]:
    settings = pipeline.settings
    if pipeline.contacts and settings.takes_setpoints and not pipeline.log.has_torque():
        yield "warn", "contacts cannot be noticed: the joint states have no effort"
    elif pipeline.contacts:
        yield "warn", "contacts cannot be noticed: states are too far apart"
    elif settings.takes_setpoints and settings.format_version:
        yield "ok", "contacts and payloads are not watched: the calibration had no usable effort"


def _contact_figures(seen: ContactEstimate) -> dict[str, object]:
    return {
        "alarm_level": seen.level,
        "touched_joint": seen.touched_joint,
        "touched_link": seen.touched_link,
        "external_force": float(np.linalg.norm(seen.wrench[:3])),
        "payload": seen.payload.mass,
    }


def _learnt_figures(pipeline: Pipeline) -> dict[str, object]:
    if not (pipeline.settings.friction_drift and isinstance(pipeline.mechanics, Arm)):
        return {}
    return {"friction": pipeline.mechanics.drives.friction}


def _input_findings(scheduler: Scheduler, age: float) -> list[Finding]:
    settings = scheduler.pipeline.settings
    reasons = scheduler.reader.explain()
    hint = f"; {reasons}" if reasons else ""
    if scheduler.heard_at is None:
        return [("error" if reasons else "warn", f"waiting for joint_states{hint}")]
    if age > settings.patience:
        return [("error", f"not predicting: joint_states stopped {age:.1f} s ago{hint}")]
    if problem := scheduler.reader.clocks.problem:
        return [("error", problem)]
    if scheduler.blocked:
        level: Level = "warn" if scheduler.blocked.cause == "warming_up" else "error"
        return [(level, f"not predicting: {reasons}")]
    states = scheduler.pipeline.log.states
    texts = _slow_states(states, settings), _copies(states), _wrong_velocities(scheduler)
    return [("warn", text) for text in texts if text]


def _slow_states(states: History, settings: PredictorSettings) -> str:
    intervals = np.diff(states.stamps[-_RECENT_STATES:]) / 1e9
    period = np.median(intervals) if len(intervals) > 2 else 0.0
    if 0 < _MUCH_SLOWER * settings.calibrated_period < period:
        return (
            f"states are {period:.3g} s apart, against {settings.calibrated_period:.3g} s in the "
            f"calibration on {settings.calibrated_state_topic or 'joint_states'}; "
            "if they come through a relay, listen to the driver's own topic"
        )
    if period > MAX_SCORED_SPACING * settings.dt:
        problem = f"states are {period:.3g} s apart, so few predictions can be scored"
        return f"{problem}; raise `dt` to that"
    return ""


def _copies(states: History) -> str:
    stamps = states.stamps[-_RECENT_STATES_FOR_COPIES:]
    positions, _ = np.array_split(states.at(stamps), 2, axis=1)
    return stale_values(stamps, positions)


def _wrong_velocities(scheduler: Scheduler) -> str:
    pipeline = scheduler.pipeline
    if not pipeline.log.trace:
        return ""
    stamps, states = map(np.array, zip(*pipeline.log.trace, strict=True))
    motions = zip(scheduler.robot.joints, *np.split(states.T, 2), strict=True)
    seconds = (stamps - stamps[0]) / 1e9
    agreements = {joint: Agreement.of(seconds, *motion) for joint, *motion in motions}
    if found := Disagreement.among(agreements):
        return str(found)
    lag = np.median([each.lag for each in agreements.values() if np.isfinite(each.scale)] or 0)
    if lag > max(_HARMLESS_LAG, pipeline.settings.dt / 2):
        return f"The velocities lag by {1e3 * lag:.0f} ms. Calibrate on this driver to undo that."
    return ""


def _model_findings(scheduler: Scheduler) -> Iterator[Finding]:
    pipeline = scheduler.pipeline
    settings = pipeline.settings
    for text in model_warnings(settings, pipeline.model):
        yield "warn", text
    if not settings.format_version and set_is_given(settings):
        yield "ok", "uncalibrated: the ambiguity set is taken as given"
    _, velocity = np.array_split(pipeline.log.state, 2)
    if joints := settings.too_fast(velocity):
        yield "warn", f"over twice as fast as in calibration: {', '.join(joints)}"
    if scheduler.compute_times and pipeline.forecast.regime == "fallback":
        yield "ok", "samples are rougher than in calibration, so the fallback is in use"
    if pipeline.log.velocity_estimated:
        yield "ok", "velocity is estimated from positions"


def _figures(scheduler: Scheduler, age: float) -> dict[str, object]:
    pipeline = scheduler.pipeline
    settings = pipeline.settings
    model = pipeline.model
    values: dict[str, object] = {
        "calibrated": bool(settings.format_version),
        "command_source": settings.command_source,
        "command_interface": settings.command_interface,
        "method": settings.method,
        "region": settings.region,
        "confidence": settings.confidence,
        "input_age": age,
        "rollout": model.kernel.status if hasattr(model, "kernel") else "plain",
        "restarts": pipeline.log.restarts,
    }
    if scheduler.compute_times:
        values["compute_time"] = np.median(scheduler.compute_times)
    for cause, count in sorted(scheduler.reader.drops.items()):
        values[f"dropped_{cause}"] = count
    return values
