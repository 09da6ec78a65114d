"""Takes a node from nothing to calibrated: listen, gather motion, fit, switch over."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from drpp_ros.calibration.inputs import candidate_joints
from drpp_ros.errors import DrppError
from drpp_ros.inputs.messages import Event, JointSample, parse_aliases
from drpp_ros.monitoring.health import Finding
from drpp_ros.recordings.recording import Recording
from drpp_ros.self_calibration import survey
from drpp_ros.self_calibration.fit_process import FitProcess, Job, Outcome
from drpp_ros.self_calibration.gathering import Clip, ClipCutter, Gathering
from drpp_ros.self_calibration.remedies import for_a_node
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.predictor import PredictorSettings

# The user's values of these stay in force under any calibration.
_PREFERENCES = (
    *("method", "region", "confidence", "risk", "radius_rate", "false_alarm_rate"),
    *("tool_frame", "timeout", "hold_commands", "command_wait", "feedback_gain"),
    *("max_skew", "min_period", "learn_payload"),
    *("marker_rate", "marker_magnification", "self_calibrate", "calibration_duration"),
)
_PATIENCE = 2  # After this many times the duration, joints that have not moved are left out.


class Host(Protocol):
    """The node."""

    def run_with(self, settings: PredictorSettings) -> None:
        """Switch to these settings, or raise and go on as before."""

    def other_state_topics(self) -> list[str]:
        """List the topics of joint states that the node does not listen to."""

    def inform(self, text: str) -> None:
        """Log a step on the way."""

    def complain(self, text: str) -> None:
        """Log a warning."""


class Calibrator:
    """Listens to the robot, and never commands it.

    Args:
        given: The user's settings, with the URDF in `robot_description`.
        choices: The values that the user has set. The node keeps this mapping up to date.
        path: The file of this robot's calibration. If it exists, it is used.
        topics: A recording without events, which names the topics.
        host: The node.

    Attributes:
        calibrated: Whether a calibration is in use.
    """

    def __init__(
        self,
        given: PredictorSettings,
        choices: Mapping[str, Any],
        path: Path,
        topics: Recording,
        host: Host,
    ) -> None:
        # Refuse a URDF, joints or aliases that are of no use, before any message comes.
        parse_aliases(given.joint_aliases, candidate_joints(given.robot_description, given.joints))
        self._given = given
        self._path = path
        self._template = topics
        self._host = host
        self._choices = choices
        self._cutter: ClipCutter | None = None
        self._gathering: Gathering | None = None
        self._fit: FitProcess | None = None
        self._heard_from: set[str] = set()
        self._heard_source = "measured"
        self._step = given.dt
        self._awaits_predictions = False
        self._passed_on: set[str] = set()
        self._problem = ""
        self.calibrated = False
        if path.exists():
            self._use_saved()
        if not self.calibrated:
            self.begin()

    @property
    def is_listening(self) -> bool:
        """Whether motion is being gathered."""
        return self._cutter is not None

    def begin(self) -> None:
        """Gather motion from now on, in place of any gathering or fit that is under way."""
        self.close()
        self._cutter = ClipCutter()
        self._gathering = None
        self._heard_from = set()
        self._heard_source = "measured"
        self._passed_on = set()
        self._problem = ""
        duration = f"{self._given.calibration_duration:g} s"
        self._host.inform(f"listening to {self._template.state_topic}; move the arm for {duration}")

    def hear(
        self, states: Sequence[JointSample], commands: Sequence[JointSample], source: str, now: int
    ) -> None:
        """Take messages. `source` is the kind of the commands."""
        if any(map(survey.holds_a_torque, commands)):
            self._heard_source = source
        in_use = commands if self._heard_source != "measured" else []
        events = [Event(now, True, command) for command in in_use]
        events += [Event(now, False, state) for state in states]
        for event in events:
            if self._cutter and (clip := self._cutter.add(event)):
                self._take(clip)

    def poll(self) -> None:
        """Switch over if the fit has finished."""
        outcome = self._fit.outcome() if self._fit else None
        if outcome is None:
            return
        self.close()
        self._conclude(outcome)

    def close(self) -> None:
        """End the fit, if one runs."""
        if self._fit:
            self._fit.close()
            self._fit = None

    def progress(self) -> str:
        """Say in a few words what is under way, if anything is."""
        if self._fit:
            return f"calibrating: {self._fit.last_words().lower() or 'starting the fit'}"
        if not self._cutter:
            return ""
        if not self._gathering:
            return "calibrating: waiting for joint_states"
        seconds = f"{self._gathering.seconds:.0f} of {self._given.calibration_duration:g} s"
        joints = ", ".join(self._gathering.still_to_move())
        return f"calibrating: {seconds} of motion" + (
            f", still to move: {joints}" if joints else ""
        )

    def caption(self) -> str:
        """Return the progress for a display, in short lines."""
        failure = "calibration failed, see /diagnostics" if self._problem else ""
        return (self.progress() or failure).replace(", still", "\nstill")

    def findings(self) -> list[Finding]:
        """Return the progress and the last problem, for the diagnostics."""
        findings: list[Finding] = []
        if progress := self.progress():
            findings.append(("ok" if self.calibrated else "warn", progress))
        if self._problem:
            findings.append(("warn" if self.calibrated else "error", self._problem))
        return findings

    def figures(self) -> dict[str, object]:
        """Return the same as values."""
        values: dict[str, object] = {"calibration_stage": self._stage()}
        if self._gathering:
            values["calibration_seconds"] = self._gathering.seconds
            values["joints_to_move"] = " ".join(self._gathering.still_to_move())
        if self.calibrated:
            values["calibration_file"] = self._path
        return values

    def _stage(self) -> str:
        if self._fit:
            return "fitting"
        if self._cutter:
            return "gathering"
        return "failed" if self._problem else "done"

    def _take(self, clip: Clip) -> None:
        names = {name for each in clip.events if not each.is_command for name in each.sample.names}
        if not names:
            return
        sample = replace(self._template, events=clip.events, command_source=self._heard_source)
        if self._heard_source != self._template.command_source or not names <= self._heard_from:
            self._heard_from |= names
            self._start_over(sample)
        if self._awaits_predictions:
            self._begin_to_predict(sample)
        if self._gathering:
            self._gathering.add(clip)
            if self._has_enough(self._gathering):
                self._start_fit(self._gathering)

    def _start_over(self, sample: Recording) -> None:
        """Gather anew, because other joints or the first commands have appeared."""
        self._template = replace(sample, events=[])
        self._awaits_predictions = not self.calibrated
        self._host.inform(f"the torque is {_torque_source(sample)}")
        self._step = survey.fitting_step(self._given.dt, sample)
        if self._step != self._given.dt:
            faster = " or ".join(self._host.other_state_topics()) or "the driver's own topic"
            self._host.complain(
                f"states are {self._step:g} s apart, so that is the step; "
                f"if they come through a relay, set state_topic to {faster}"
            )
        self._gathering = survey.new_gathering(self._given, sample)

    def _begin_to_predict(self, sample: Recording) -> None:
        """Try the URDF's model. A driver that is still starting may allow that only later."""
        notes: list[str] = []
        try:
            first = survey.first_settings(self._wanted(), sample, notes.append)
            self._host.run_with(self._with_choices(first))
        except DrppError as error:
            self._fail(f"no predictions yet: {error}")
            return
        self._awaits_predictions = False
        self._problem = ""
        self._pass_on(notes)

    def _wanted(self) -> PredictorSettings:
        return self._with_choices(self._given.replace(dt=self._step))

    def _with_choices(self, settings: PredictorSettings) -> PredictorSettings:
        kept = {name: value for name, value in self._choices.items() if name in _PREFERENCES}
        return settings.replace(**kept)

    def _has_enough(self, gathering: Gathering) -> bool:
        wanted = self._given.calibration_duration
        if gathering.is_full or gathering.seconds >= _PATIENCE * wanted:
            return True
        return gathering.seconds >= wanted and not gathering.still_to_move()

    def _start_fit(self, gathering: Gathering) -> None:
        self._cutter = None
        self._gathering = None
        try:
            self._fit = FitProcess(Job(self._wanted(), self._template, gathering.takes, self._path))
        except OSError as error:
            self._conclude(Outcome(None, f"the fit could not start: {error}"))
        else:
            self._host.inform(f"fitting a calibration to {gathering.seconds:.0f} s of motion")

    def _conclude(self, outcome: Outcome) -> None:
        self._pass_on(outcome.notes)
        if outcome.settings is None:
            self._fail(f"{outcome.problem}; call the service ~/calibrate to try again")
            return
        self._use(outcome.settings)
        if outcome.problem:
            self._fail(outcome.problem)
        elif not self._problem:
            self._host.inform(f"calibrated, and saved as {self._path}")

    def _use_saved(self) -> None:
        try:
            saved = load_settings(PredictorSettings, self._path, self._host.complain)
        except DrppError as error:
            self._fail(f"the saved calibration cannot be used: {error}")
            return
        self._use(saved)
        if self.calibrated:
            self._host.inform(f"using the calibration in {self._path}")

    def _use(self, calibration: PredictorSettings) -> None:
        try:
            self._host.run_with(self._with_choices(calibration))
        except DrppError as error:
            self._fail(f"the calibration cannot be used: {error}")
        else:
            self._problem = ""
            self.calibrated = True

    def _pass_on(self, notes: Sequence[str]) -> None:
        """Log warnings. The fit repeats those about the first second, which are logged already."""
        for note in notes:
            if note not in self._passed_on:
                self._passed_on.add(note)
                self._host.complain(for_a_node(note))

    def _fail(self, problem: str) -> None:
        problem = for_a_node(problem)
        if problem != self._problem:
            self._host.complain(problem)
        self._problem = problem


def _torque_source(topics: Recording) -> str:
    if topics.command_source == "measured":
        return f"the measured effort on {topics.state_topic}"
    return f"the command on {topics.command_topic} (command_source {topics.command_source})"
