"""Takes a node from nothing to calibrated: listen, gather motion, fit, switch over."""

import re
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from drpp_ros.calibration.checks import Note
from drpp_ros.calibration.joints import candidate_joints, describe_inputs
from drpp_ros.errors import DrppError
from drpp_ros.inputs.messages import Event, JointSample, parse_aliases
from drpp_ros.models.robot import arm_model, describe
from drpp_ros.models.tree import fingers, movable_joints, parse, travel_unit
from drpp_ros.monitoring.health import Finding
from drpp_ros.recordings.audit import Audit
from drpp_ros.recordings.commands import NOUNS, interfaces_in, labelled
from drpp_ros.recordings.controllers import CommandTopic
from drpp_ros.recordings.following import is_unknown
from drpp_ros.recordings.recording import Recording
from drpp_ros.self_calibration.command_finder import CommandFinder
from drpp_ros.self_calibration.fitting import FitProcess, FitRequest, FitResult
from drpp_ros.self_calibration.gathering import Clip, ClipCutter, Gathering
from drpp_ros.self_calibration.store import save
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.predictor import MAX_SCORED_SPACING, PredictorSettings

# The user's values of these stay in force under any calibration.
_PREFERENCES = (
    *("method", "region", "confidence", "risk", "radius_rate", "false_alarm_rate"),
    *("tool_frame", "timeout", "hold_commands", "command_wait", "feedback_gain"),
    *("max_skew", "min_period", "learn_payload", "joint_stiffness", "joint_backlash"),
    *("friction_drift", "reaction_share", "frame_prefix", "margin_kind"),
    *("marker_rate", "marker_magnification", "self_calibrate", "calibration_duration"),
)
_PATIENCE = 2  # After this many times the duration, joints that have not moved are left out.
_HOW_TO_READ = (
    *("joints", "joint_aliases", "locked_joints", "locked_positions"),
    *("command_source", "command_interface", "command_joints", "calibrated_command_topic"),
    *("estimate_velocity", "min_period"),
)
_IN_PLACE_OF = {
    "--alias": "`joint_aliases`",
    "--command-topic none": "`command_source: measured`",
    "--command-topic": "`command_topic:=`, or by remapping `joint_commands`",
    "--command-interface": "`command_interface`",
    "--dt": "`dt`",
    "--effort-scale": "`effort_scale`",
    "--gravity compensated": "`gravity_compensated: true`",
    "--hold-commands": "`hold_commands: true`",
    "--horizon": "`horizon`",
    "--joints": "`joints`",
    "--max-skew": "`max_skew`",
    "--tool-frame": "`tool_frame`",
}
_FLAG = re.compile(rf"(?<!\S)({'|'.join(_IN_PLACE_OF)}|--[a-z][a-z-]*)(?![\w-])")


class NodeHooks(NamedTuple):
    """What a calibrator needs of its node.

    Attributes:
        run_with: Switches to these settings, or raises and goes on as before.
        other_state_topics: Lists the topics of joint states that the node does not listen to.
        inform: Logs a step on the way.
        warn: Logs a warning.
    """

    run_with: Callable[[PredictorSettings], None]
    other_state_topics: Callable[[], list[str]]
    inform: Note
    warn: Note


class Calibrator:
    """Listens to the robot, and never commands it.

    Args:
        given: The user's settings, with the URDF in `robot_description`.
        choices: The values that the user has set. The node keeps this mapping up to date.
        path: The file of this robot's calibration. If it exists, it is used.
        topics: A recording without events, which names the topics.
        node: Where settings and messages go.

    Attributes:
        calibrated: Whether a calibration is in use.
    """

    def __init__(
        self,
        given: PredictorSettings,
        choices: Mapping[str, Any],
        path: Path,
        topics: Recording,
        node: NodeHooks,
    ) -> None:
        # Refuse a URDF, joints or aliases that are of no use, before any message comes.
        parse_aliases(given.joint_aliases, candidate_joints(given.robot_description, given.joints))
        self._given = given
        self._path = path
        self._own_topics = topics
        self._topics = topics
        self._node = node
        self._choices = choices
        self._cutter: ClipCutter | None = None
        self._gathering: Gathering | None = None
        self._fit: FitProcess | None = None
        self._saving: Future[None] | None = None
        self._heard_from: set[str] = set()
        self._interface = choices.get("command_interface")
        self._finder = CommandFinder(given, self._interface, topics.command_topic)
        self._commands: CommandTopic | None = None
        self._why_no_commands = ""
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
        self._finder = CommandFinder(self._given, self._interface, self._own_topics.command_topic)
        self._commands = None
        self._why_no_commands = ""
        self._passed_on = set()
        self._problem = ""
        duration = f"{self._given.calibration_duration:g} s"
        self._node.inform(f"listening to {self._topics.state_topic}; move the arm for {duration}")

    def hear(
        self,
        states: Sequence[JointSample],
        commands: Mapping[str, Sequence[JointSample]],
        offers: Mapping[str, CommandTopic],
        now: int,
    ) -> None:
        """Take messages. The commands are by their topic, as is what the graph tells of each."""
        in_use = commands.get(self._commands.topic, []) if self._commands else []
        events = [Event(now, True, command) for command in in_use]
        events += [Event(now, False, state) for state in states]
        is_due = self._finder.hear(states, commands, offers, now)
        for event in events:
            if self._cutter and (clip := self._cutter.add(event)):
                self._take(clip)
                is_due = True
        if is_due and self._cutter:
            self._choose_commands()

    def poll(self) -> None:
        """Switch over if the fit has finished, and report on the saving if that has."""
        if self._fit and (result := self._fit.result()):
            self.close()
            self._conclude(result)
        if self._saving and self._saving.done():
            if error := self._saving.exception():
                self._fail(f"the calibration is not saved: {error}")
            else:
                self._node.inform(f"calibrated, and saved as {self._path}")
            self._saving = None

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
            return "calibrating: saving" if self._saving else ""
        if self._awaits_setpoints():
            return f"calibrating: waiting for {self._interface} commands"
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
        if self._why_no_commands:
            findings.append(("warn", for_a_node(self._why_no_commands)))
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
        if self._cutter:
            return "gathering"
        if self._fit or self._saving:
            return "fitting"
        return "failed" if self._problem else "done"

    def _choose_commands(self) -> None:
        """Begin a clip with other commands at once, so that none holds two kinds."""
        earlier = self._commands
        self._commands, self._why_no_commands = self._finder.choose()
        if _kind(self._commands) != _kind(earlier):
            self._heard_from = set()
            self._cutter = ClipCutter()
            if self._commands:
                self._cutter.add(self._finder.newest(self._commands.topic))

    def _awaits_setpoints(self) -> bool:
        return self._interface in ("position", "velocity") and not self._commands

    def _take(self, clip: Clip) -> None:
        names = {name for each in clip.events if not each.is_command for name in each.sample.names}
        self._pass_on([self._why_no_commands] if self._why_no_commands else [])
        if not names or self._awaits_setpoints():
            return
        topics = _with_commands(self._own_topics, self._commands)
        held = [self._finder.newest(self._commands.topic)] if self._commands else []
        sample = replace(topics, events=clip.events + held)
        is_new = not names <= self._heard_from
        if is_new or topics != self._topics:  # More of an array's order may be known.
            self._topics = topics
            self._awaits_predictions = not self.calibrated
            self._node.inform(_what_is_taken(topics))
        if is_new:
            self._heard_from |= names
            self._start_over(sample)
        if self._awaits_predictions:
            self._begin_to_predict(sample)
        if self._gathering:
            self._gathering.add(clip)
            if self._has_enough(self._gathering):
                self._start_fit(self._gathering)

    def _start_over(self, sample: Recording) -> None:
        """Gather anew, because other joints or other commands have appeared."""
        period = Audit(sample, sample.joints(), {}).state_period()
        is_slow = period > MAX_SCORED_SPACING * self._given.dt
        self._step = round(period, 3) if is_slow else self._given.dt
        if self._step != self._given.dt:
            faster = " or ".join(self._node.other_state_topics()) or "the driver's own topic"
            self._node.warn(
                f"states are {self._step:g} s apart, so that is the step; "
                f"if they come through a relay, set state_topic to {faster}"
            )
        self._gathering = _new_gathering(self._given, sample)

    def _begin_to_predict(self, sample: Recording) -> None:
        """Try the URDF's model. A driver that is still starting may allow that only later."""
        notes: list[str] = []
        try:
            first = _first_settings(self._wanted(), sample, notes.append)
            self._node.run_with(self._with_choices(first))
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
            self._fit = FitProcess(FitRequest(self._wanted(), self._topics, gathering.segments))
        except OSError as error:
            self._conclude(FitResult(None, f"the fit could not start: {error}"))
        else:
            self._node.inform(f"fitting a calibration to {gathering.seconds:.0f} s of motion")

    def _conclude(self, result: FitResult) -> None:
        """Switch over, and only then save: a file that the node refuses must replace none."""
        self._pass_on(result.notes)
        if result.settings is None:
            self._fail(f"{result.problem}; call the service ~/calibrate to try again")
        elif self._use(result.settings):
            # A slow disk must not hold up the predictions.
            self._saving = ThreadPoolExecutor(1).submit(save, self._path, result.file)

    def _use_saved(self) -> None:
        try:
            saved = load_settings(PredictorSettings, self._path, self._node.warn)
        except DrppError as error:
            self._fail(f"the saved calibration cannot be used: {error}")
            return
        if self._use(saved):
            self._node.inform(f"using the calibration in {self._path}")

    def _use(self, calibration: PredictorSettings) -> bool:
        """Return whether the node has accepted it."""
        try:
            self._node.run_with(self._with_choices(calibration))
        except DrppError as error:
            self._fail(f"the calibration cannot be used: {error}")
            return False
        self._problem = ""
        self.calibrated = True
        return True

    def _pass_on(self, notes: Sequence[str]) -> None:
        """Log warnings. The fit repeats those about the first second, which are logged already."""
        for note in notes:
            if note not in self._passed_on:
                self._passed_on.add(note)
                self._node.warn(for_a_node(note))

    def _fail(self, problem: str) -> None:
        problem = for_a_node(problem)
        if problem != self._problem:
            self._node.warn(problem)
        self._problem = problem


def for_a_node(text: str) -> str:
    """Put a parameter in place of each flag in a remedy. Without one, say whose flag it is."""
    return _FLAG.sub(lambda flag: _IN_PLACE_OF.get(flag[0], f"`drpp calibrate {flag[0]}`"), text)


def _first_settings(given: PredictorSettings, sample: Recording, note: Note) -> PredictorSettings:
    """Return the settings to predict with until there is a calibration."""
    sample = _snapshot(sample)
    commands = [event.sample for event in sample.events if event.is_command]
    if interfaces_in(commands) == ["effort"]:
        sample = labelled(sample)
    described = describe_inputs([sample], given, given.robot_description, note)
    first = given.replace(**{name: described[name] for name in described.keys() & _HOW_TO_READ})
    if first.takes_setpoints:
        return first
    # Only the model that steps in substeps can scale its commands, or bear a strong damping.
    if given.effort_scale or arm_model(first, describe(first)).stiff_joints():
        return first.replace(substeps=given.substeps or 1)
    return first


def _new_gathering(given: PredictorSettings, sample: Recording) -> Gathering:
    """Watch the joints that the user chose, or else those of the arm that are published."""
    robot = parse(given.robot_description)
    candidates = candidate_joints(given.robot_description, given.joints)
    sample = _snapshot(sample)
    renamed = parse_aliases(sample.aliases(candidates, given.joint_aliases), candidates)
    published = {renamed.get(name, name) for name in sample.joints()}
    of_the_arm = published - set(fingers(robot))
    watched = given.joints or [joint for joint in candidates if joint in of_the_arm]
    movable = movable_joints(robot)
    return Gathering(
        {joint: travel_unit(movable[joint]) for joint in watched}, renamed, sample.command_interface
    )


def _snapshot(recording: Recording) -> Recording:
    """Keep one message of each kind. No joint then looks idle for moving later than the others."""
    kinds = {(event.is_command, tuple(event.sample.names)): event for event in recording.events}
    return replace(recording, events=list(kinds.values()))


def _kind(commands: CommandTopic | None) -> CommandTopic | None:
    return commands and commands._replace(joints=())


def _with_commands(topics: Recording, commands: CommandTopic | None) -> Recording:
    if not commands:
        return topics.without_commands()
    has_order = commands.source == "array" and not all(map(is_unknown, commands.joints))
    return replace(
        topics,
        command_topic=commands.topic,
        command_source=commands.source,
        command_interface=commands.interface,
        command_joints=commands.joints if has_order else (),
    )


def _what_is_taken(topics: Recording) -> str:
    if topics.command_source == "measured":
        return f"the torque is the measured effort on {topics.state_topic}"
    taken = f"the commands are the {NOUNS[topics.command_interface]} on {topics.command_topic}"
    order = f", in the order {' '.join(topics.command_joints)}" if topics.command_joints else ""
    return f"{taken} (command_source {topics.command_source}){order}"
