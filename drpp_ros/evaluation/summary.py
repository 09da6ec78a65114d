"""The numbers of an evaluation, as `summary.json` holds them."""

from typing import Any

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.evaluation.contenders import Record
from drpp_ros.evaluation.replay import Evaluation


def summarise(evaluation: Evaluation, recording: str, notes: list[str]) -> dict[str, Any]:
    """Sum up every contender at every step."""
    settings, time = evaluation.settings, evaluation.arrays["time"]
    return {
        "recording": recording,
        "joints": list(evaluation.robot.joints),
        **{name: getattr(settings, name) for name in ("dt", "horizon", "method", "region", "confidence")},
        "calibrated": bool(settings.format_version),
        "predictions": len(time),
        "dropped": dict(evaluation.drops),
        "notes": notes,
        "torque_effect_kept": settings.torque_effect_kept().round(3).tolist() if settings.correction_lags else None,
        "false_alarm_rate": settings.false_alarm_rate if settings.alarm_covariance else None,
        "alarms": [[time[first], time[last]] for first, last in runs(evaluation.arrays["alarm"])],
        "results": [
            {"name": name, "step": step + 1, **_figures(record, step)}
            for name, record in evaluation.records.items()
            for step in range(settings.horizon)
            if np.isfinite(record.score[:, step]).any()
        ],
    }


def runs(flags: Array) -> list[tuple[int, int]]:
    """Return the first and the last index of each run of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return [(start, end - 1) for start, end in zip(edges[::2], edges[1::2], strict=True)]


def label(name: str) -> str:
    """Return a contender's name in words."""
    return name.replace("_fixed", ", fixed Gaussian").replace("_", " ").replace("urdf", "URDF")


def _figures(record: Record, step: int) -> dict[str, float]:
    scored = np.isfinite(record.score[:, step])
    position, velocity = np.hsplit(record.error[scored, step], 2)
    return {
        "scored": int(scored.sum()),
        "position_rms": float(np.sqrt(np.mean(position**2))),
        "velocity_rms": float(np.sqrt(np.mean(velocity**2))),
        "mean_score": float(record.score[scored, step].mean()),
        "coverage": float(np.mean(record.reach[scored, step] <= 1)),
    }
