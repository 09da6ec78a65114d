"""The numbers of an evaluation, as `summary.json` holds them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.core.variances import METHODS
from drpp_ros.evaluation.contenders import ContenderScores
from drpp_ros.evaluation.margin_check import compare_margins
from drpp_ros.evaluation.model_checks import last_outcome, plan_concerns, rms, under_plans
from drpp_ros.evaluation.replay import Evaluation
from drpp_ros.evaluation.verdict import AlarmRecord, Evidence, verdict
from drpp_ros.monitoring.rollout_outcome import RolloutOutcome

_SETTINGS = ("dt", "horizon", "method", "region", "confidence", "risk", "command_interface")
_NOTABLE_SHARE = 0.02
_REFINEMENT = 0.1  # A mass that changes by a smaller share is the same payload.


def summarise(
    evaluation: Evaluation, recording: str, notes: list[str], launch: str
) -> dict[str, Any]:
    """Give the verdict, and sum up every contender at every step. `launch` runs the node."""
    settings = evaluation.settings
    time = evaluation.arrays["time"]
    results = [
        {"name": name, "step": step + 1, **_figures(record, step)}
        for name, record in evaluation.records.items()
        for step in range(settings.horizon)
        if np.isfinite(record.score[:, step]).any()
    ]
    kept = settings.torque_effect_kept().round(3).tolist() if settings.correction_lags else None
    planned = under_plans(settings, evaluation.segments, evaluation.robot.joints)
    rollouts = last_outcome(planned, settings) if planned else None
    concerns = [*_concerns(evaluation, results), *plan_concerns(rollouts, evaluation.robot.joints)]
    notes = list(dict.fromkeys([*notes, *concerns]))
    evidence = _evidence(evaluation, rollouts, planned[-1]["broken_margins"] if planned else None)
    return {
        "verdict": verdict(evidence, "To run it", launch, len(notes)),
        "recording": recording,
        "joints": list(evaluation.robot.joints),
        **{name: getattr(settings, name) for name in _SETTINGS},
        "calibrated": bool(settings.format_version),
        "predictions": len(time),
        "dropped": dict(evaluation.drops),
        "notes": notes,
        "explained_torque": evaluation.torque_check.rows() if evaluation.torque_check else None,
        "under_plans": planned,
        "margins": compare_margins(settings, evaluation.segments),
        "torque_effect_kept": kept,
        "false_alarm_rate": settings.false_alarm_rate if settings.has_alarm else None,
        "alarms": [[time[first], time[last]] for first, last in runs(evaluation.arrays["alarm"])],
        "contacts": list(_contacts(evaluation)),
        "payloads": list(_payloads(evaluation)),
        "results": results,
    }


def _evidence(
    evaluation: Evaluation, rollouts: RolloutOutcome | None, broken_margins: float | None
) -> Evidence:
    alarm = evaluation.arrays["alarm"]
    intervals = np.diff(evaluation.arrays["time"])
    check = evaluation.torque_check
    return Evidence(
        evaluation.settings,
        evaluation.robot.joints,
        duration=intervals[(intervals > 0) & (intervals < evaluation.settings.patience)].sum(),
        moved=evaluation.moved,
        rollouts=rollouts,
        explained=check.torque.share if check else None,
        broken_margins=broken_margins,
        alarms=AlarmRecord(len(runs(alarm)), alarm.mean(), evaluation.watched / len(alarm)),
        odd_units=bool(evaluation.unit_warnings),
    )


def _contacts(evaluation: Evaluation) -> Iterator[dict[str, Any]]:
    """Describe each alarm at its peak."""
    time = evaluation.arrays["time"]
    sizes = np.linalg.norm(evaluation.arrays["external_torque"], axis=1)
    for first, last in runs(evaluation.arrays["alarm"]):
        peak = evaluation.contacts[first + int(sizes[first : last + 1].argmax())]
        yield {
            "start": time[first],
            "end": time[last],
            "joint": peak.touched_joint,
            "link": peak.touched_link,
            "torque": float(np.abs(peak.torque).max()),
            "force": float(np.linalg.norm(peak.wrench[:3])),
        }


def _payloads(evaluation: Evaluation) -> Iterator[dict[str, float]]:
    """Yield each change in what the arm was found to carry."""
    mass = evaluation.arrays["payload"]
    for row in np.flatnonzero(np.abs(np.diff(mass, prepend=0)) > _REFINEMENT * np.abs(mass)):
        yield {"time": evaluation.arrays["time"][row], "mass": mass[row]}


def _concerns(evaluation: Evaluation, results: list[dict[str, Any]]) -> Iterator[str]:
    """Say what the coverage would hide: an adaptive region covers even with a useless model."""
    settings = evaluation.settings
    loaded = evaluation.arrays["alarm"] | (evaluation.arrays["payload"] != 0)
    if loaded.mean() > _NOTABLE_SHARE:
        yield (
            f"the arm was pushed or carried a payload for {loaded.mean():.0%} of the time, or the "
            "model is wrong; to judge the model, choose free motion with --window"
        )
    yield from evaluation.unit_warnings
    if evaluation.torque_check:
        yield from evaluation.torque_check.concerns()
    if "plain_urdf" not in evaluation.records and not settings.takes_setpoints:
        yield "the plain URDF model is left out, because its mass matrix is singular"
    if np.isfinite(evaluation.records[settings.method].score[:, 0]).mean() < 0.5:
        yield (
            "step 1 was seldom scored, because states are further apart than dt, "
            f"{settings.dt:g} s; record faster, or calibrate with a longer --dt"
        )
    for step in sorted({1, settings.horizon}):
        rows = {row["name"]: row for row in results if row["step"] == step}
        if defeat := _defeat(rows, settings.method):
            statement = f"without a plan, at step {step}, {defeat} than the model"
            yield f"{statement}; calibrate on data like these"
    _, velocity = np.hsplit(evaluation.arrays["mean"][:, 0], 2)
    if joints := settings.too_fast(np.percentile(np.abs(velocity), 98, axis=0)):
        yield (
            "the motion is over twice as fast as in calibration; calibrate at such speeds, or "
            f"expect large errors and false alarms: {', '.join(joints)}"
        )


def _defeat(rows: dict[str, dict[str, Any]], method: str) -> str:
    """Say which baseline beats the model at one step, and how, if one does."""
    rivals = {name: row for name, row in rows.items() if name not in METHODS}
    if method not in rows or not rivals:
        return ""
    closest = min(rivals, key=lambda name: rivals[name]["velocity_rms"])
    if rivals[closest]["velocity_rms"] < 0.95 * rows[method]["velocity_rms"]:
        return f"{label(closest)} has a smaller error"
    best = max(rivals, key=lambda name: rivals[name]["mean_score"])
    if rivals[best]["mean_score"] > rows[method]["mean_score"] + 1:
        return f"{label(best)} has a better log score"
    return ""


def runs(flags: Array) -> list[tuple[int, int]]:
    """Return the first and the last index of each run of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return [(start, end - 1) for start, end in zip(edges[::2], edges[1::2], strict=True)]


def label(name: str) -> str:
    """Return a contender's name in words."""
    return name.replace("_fixed", ", fixed Gaussian").replace("_", " ").replace("urdf", "URDF")


def _figures(record: ContenderScores, step: int) -> dict[str, float]:
    scored = np.isfinite(record.score[:, step])
    position, velocity = np.hsplit(record.error[scored, step], 2)
    return {
        "scored": int(scored.sum()),
        "position_rms": rms(position),
        "velocity_rms": rms(velocity),
        "mean_score": float(record.score[scored, step].mean()),
        "coverage": float(np.mean(record.reach[scored, step] <= 1)),
    }
