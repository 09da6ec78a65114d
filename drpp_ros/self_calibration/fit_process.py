"""The node's end of a fit that runs in a process of its own. `worker.py` is the other end."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from drpp_ros.recordings.recording import Recording
from drpp_ros.settings.predictor import PredictorSettings

_TIME_LIMIT = 1800.0  # s
_NICENESS = 5
_TAIL = 1000  # bytes


class Job(NamedTuple):
    """What to fit.

    Attributes:
        settings: As for `calibrate`.
        template: What all the takes have in common: a recording without events.
        takes: The gathered motion.
        path: Where to save the result.
    """

    settings: PredictorSettings
    template: Recording
    takes: list[list[bytes]]
    path: Path


class Outcome(NamedTuple):
    """How a fit ended.

    Attributes:
        settings: The calibration, if there is one.
        problem: Why there is none, or why it could not be saved.
        notes: The fit's warnings.
    """

    settings: PredictorSettings | None
    problem: str = ""
    notes: tuple[str, ...] = ()


class FitProcess:
    """Starts a fit at once. Files without a name carry all data, so neither side ever blocks."""

    def __init__(self, job: Job) -> None:
        self._result = tempfile.TemporaryFile()  # noqa: SIM115
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._started = time.monotonic()
        command = [sys.executable, "-m", "drpp_ros.self_calibration.worker", str(os.getpid())]
        with tempfile.TemporaryFile() as request:
            pickle.dump(job, request)
            request.seek(0)
            # It stays in the node's session. Where Linux shares the processor equally between
            # sessions, its niceness would count for nothing in one of its own.
            self._process = subprocess.Popen(
                command, stdin=request, stdout=self._result, stderr=self._log
            )
        niceness = os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS
        os.setpriority(os.PRIO_PROCESS, self._process.pid, niceness)

    def last_words(self) -> str:
        """Return the last line that the fit has printed: its stage, or why it crashed."""
        size = os.fstat(self._log.fileno()).st_size
        tail = os.pread(self._log.fileno(), _TAIL, max(size - _TAIL, 0))
        return tail.decode(errors="replace").strip().rpartition("\n")[2]

    def outcome(self) -> Outcome | None:
        """Return how the fit ended, or nothing while it runs."""
        status = self._process.poll()
        if status is None and time.monotonic() - self._started > _TIME_LIMIT:
            return Outcome(None, f"the fit did not finish in {_TIME_LIMIT / 60:g} minutes")
        if status is None:
            return None
        if status < 0:
            return Outcome(None, f"the fit was killed ({signal.strsignal(-status)})")
        if status:
            return Outcome(None, f"the fit crashed: {self.last_words()}")
        self._result.seek(0)
        return pickle.load(self._result)

    def close(self) -> None:
        """End the fit if it still runs. A file that it was replacing stays whole."""
        self._process.kill()
        self._process.wait()
        self._result.close()
        self._log.close()
