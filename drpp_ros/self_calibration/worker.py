"""The process that fits and saves: a `Job` on standard input, an `Outcome` on standard output."""

import os
import pickle
import sys
from dataclasses import replace

from drpp_ros.calibration.job import Calibration, calibrate
from drpp_ros.calibration.writer import write_calibration
from drpp_ros.errors import DrppError
from drpp_ros.processes import end_with_parent
from drpp_ros.recordings.setpoints import without_setpoints
from drpp_ros.self_calibration.fit_process import Job, Outcome
from drpp_ros.self_calibration.gathering import events_of
from drpp_ros.self_calibration.store import keep_a_copy


def fit(job: Job) -> Outcome:
    """Calibrate as `drpp calibrate` does, and save the result."""
    recordings = [replace(job.template, events=list(events_of(take))) for take in job.takes]
    gravity = "compensated" if job.settings.gravity_compensated else "auto"
    notes: list[str] = []
    judged = without_setpoints(max(recordings, key=lambda each: len(each.events)))
    if judged.command_source != job.template.command_source:
        notes += judged.notes
        recordings = [replace(judged, events=each.states) for each in recordings]
    try:
        result = calibrate(recordings, job.settings, gravity, notes.append, _report)
    except DrppError as error:
        return Outcome(None, f"the fit was refused: {error}", tuple(notes))
    return Outcome(result.settings, _save(job, result, notes), tuple(notes))


def _report(stage: str) -> None:
    print(stage, file=sys.stderr, flush=True)


def _save(job: Job, result: Calibration, notes: list[str]) -> str:
    """Return why the calibration could not be saved, if it could not."""
    remarks = [
        f"Parameters that drpp_predictor fitted to {result.duration:.1f} s of its own input."
    ]
    remarks += [f"Warning: {note}." for note in notes]
    try:
        keep_a_copy(job.path)
        write_calibration(job.path, result, remarks)
    except DrppError as error:
        return f"the calibration is not saved: {error}"
    return ""


def _main(parent: int) -> None:
    end_with_parent()
    if os.getppid() != parent:
        return  # The node ended before the line above could take effect.
    with os.fdopen(os.dup(1), "wb") as result:
        os.dup2(2, 1)  # What a library prints must not end up in the result.
        pickle.dump(fit(pickle.load(sys.stdin.buffer)), result)


if __name__ == "__main__":
    _main(int(sys.argv[1]))
