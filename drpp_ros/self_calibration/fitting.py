"""A fit in a process of its own, which reads a `FitRequest` and writes a `FitResult`."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from typing import NamedTuple

from drpp_ros.errors import DrppError
from drpp_ros.processes import end_with_parent
from drpp_ros.recordings.commands import interpret
from drpp_ros.recordings.following import find_following, is_unknown
from drpp_ros.recordings.recording import Recording, joined
from drpp_ros.self_calibration.gathering import events_of
from drpp_ros.settings.predictor import PredictorSettings

_TIME_LIMIT = 1800.0  # s
_NICENESS = 5
_TAIL = 1000  # bytes


class FitRequest(NamedTuple):
    """What to fit.

    Attributes:
        settings: As for `calibrate`.
        topics: What all the segments have in common: a recording without events.
        segments: The gathered motion.
    """

    settings: PredictorSettings
    topics: Recording
    segments: list[list[bytes]]


class FitResult(NamedTuple):
    """How a fit ended.

    Attributes:
        settings: The calibration, if there is one.
        problem: Why there is none.
        notes: The fit's warnings.
        file: The calibration as a parameter file, for the node to save if it accepts it.
    """

    settings: PredictorSettings | None
    problem: str = ""
    notes: tuple[str, ...] = ()
    file: bytes = b""


class FitProcess:
    """Starts a fit at once. Files without a name carry all data, so neither side ever blocks."""

    def __init__(self, request: FitRequest) -> None:
        self._output = tempfile.TemporaryFile()  # noqa: SIM115
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._started = time.monotonic()
        command = [sys.executable, "-c", f"from {__name__} import serve; serve({os.getpid()})"]
        with tempfile.TemporaryFile() as file:
            pickle.dump(request, file)
            file.seek(0)
            # It stays in the node's session. Where Linux shares the processor equally between
            # sessions, its niceness would count for nothing in one of its own.
            self._process = subprocess.Popen(
                command, stdin=file, stdout=self._output, stderr=self._log
            )
        niceness = os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS
        os.setpriority(os.PRIO_PROCESS, self._process.pid, niceness)

    def last_words(self) -> str:
        """Return the last line that the fit has printed: its stage, or why it crashed."""
        size = os.fstat(self._log.fileno()).st_size
        tail = os.pread(self._log.fileno(), _TAIL, max(size - _TAIL, 0))
        return tail.decode(errors="replace").strip().rpartition("\n")[2]

    def result(self) -> FitResult | None:
        """Return how the fit ended, or nothing while it runs."""
        status = self._process.poll()
        if status is None and time.monotonic() - self._started > _TIME_LIMIT:
            return FitResult(None, f"the fit did not finish in {_TIME_LIMIT / 60:g} minutes")
        if status is None:
            return None
        if status < 0:
            return FitResult(None, f"the fit was killed ({signal.strsignal(-status)})")
        if status:
            return FitResult(None, f"the fit crashed: {self.last_words()}")
        self._output.seek(0)
        return pickle.load(self._output)

    def close(self) -> None:
        """End the fit if it still runs."""
        self._process.kill()
        self._process.wait()
        self._output.close()
        self._log.close()


def serve(parent: int) -> None:
    """Be the other end of a `FitProcess`, which the process `parent` has made."""
    end_with_parent()
    if os.getppid() != parent:
        return  # The node ended before the line above could take effect.
    with os.fdopen(os.dup(1), "wb") as output:
        os.dup2(2, 1)  # What a library prints must not end up in the result.
        pickle.dump(_fit(*pickle.load(sys.stdin.buffer)), output)


def _fit(settings: PredictorSettings, topics: Recording, segments: list[list[bytes]]) -> FitResult:
    """Calibrate as `drpp calibrate` does."""
    # These load SciPy's optimisers, which the node itself has no use for.
    from drpp_ros.calibration.job import calibrate
    from drpp_ros.calibration.writer import calibration_text

    recordings = [replace(topics, events=list(events_of(segment))) for segment in segments]
    gravity = "compensated" if settings.gravity_compensated else "auto"
    recordings = _with_commands_read(recordings)
    notes = list(dict.fromkeys(note for each in recordings for note in each.notes))
    try:
        result = calibrate(recordings, settings, gravity, notes.append, _print_stage)
    except DrppError as error:
        return FitResult(None, f"the fit was refused: {error}", tuple(notes))

    origin = f"Parameters that drpp_predictor fitted to {result.duration:.1f} s of its own input."
    text = calibration_text(result, [origin, *(f"Warning: {note}." for note in notes)])
    return FitResult(result.settings, notes=tuple(notes), file=text.encode())


def _with_commands_read(recordings: list[Recording]) -> list[Recording]:
    """Label the commands. The whole motion may show more of an array's order than its parts did."""
    whole = joined(recordings)
    if whole.command_source == "measured":
        return recordings
    order = whole.command_joints
    if whole.command_source == "array" and (not order or any(map(is_unknown, order))):
        order = find_following(whole.events).order or order
    ordered = [replace(each, command_joints=order) for each in recordings]
    return [interpret(each, whole.command_interface) or each for each in ordered]


def _print_stage(stage: str) -> None:
    print(stage, file=sys.stderr, flush=True)
