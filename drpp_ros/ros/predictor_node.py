"""`drpp_predictor`: topics in, a `Scheduler` in the middle, topics out."""

from functools import cached_property
from time import perf_counter
from typing import Any

from rclpy.executors import Executor

from drpp_ros.inputs.locked_joints import LockedJoints
from drpp_ros.models.kinematics import tool_warnings
from drpp_ros.monitoring.health import Finding, Health, description_warnings, model_warnings
from drpp_ros.monitoring.scoreboard import Scoreboard
from drpp_ros.prediction.diagnostics import assess
from drpp_ros.prediction.handover import Handover, MessageBatch
from drpp_ros.prediction.scheduler import Scheduler
from drpp_ros.ros.input_topics import InputTopics
from drpp_ros.ros.output_topics import MarkerOutput, OutputTopics
from drpp_ros.ros.robot_node import RobotNode
from drpp_ros.ros.self_calibration import SelfCalibration
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.prediction import Prediction, Score

_IDLE = 0.1  # s
_CHORE_PERIOD = 0.05  # s
_LEAVE_SCORES_VALID = {
    *("marker_rate", "marker_magnification", "risk"),
    *("false_alarm_rate", "contact_floor", "contact_leftover"),
}


class PredictorNode(RobotNode[PredictorSettings]):
    """Waits on its inputs directly, and leaves parameters and diagnostics to the executor.

    The executor and the markers get their turn just after a prediction is out, when the next
    state is furthest away, or when no state has come for a while.
    """

    takes_changes = True
    _scheduler: Scheduler

    def __init__(self, **options: Any) -> None:
        self._handover = Handover(self, self._switched)
        self._self_calibration: SelfCalibration | None = None
        self._locked: LockedJoints | None = None
        self._latest: Prediction | None = None
        self._description_warnings: list[str] = []
        self._chores_done = 0.0
        super().__init__(PredictorSettings, **options)

    @cached_property
    def _outputs(self) -> OutputTopics:
        return OutputTopics(self, self.settings.frame_prefix)

    @cached_property
    def _markers(self) -> MarkerOutput:
        return MarkerOutput(self, self.settings.frame_prefix)

    @cached_property
    def _inputs(self) -> InputTopics:
        return InputTopics(self)

    def start(self) -> None:
        """Begin to predict, or to find out how to."""
        if self.settings.self_calibrate:
            link = SelfCalibration(self, self._inputs, self._markers, self._run_with)
            self._self_calibration = link
        else:
            self._run_with(self.settings)

    def serve(self, executor: Executor) -> None:
        """Wait for inputs and handle them, then do the chores if they are due."""
        if not self.started:
            executor.spin_once()
            return
        handover = self._handover
        self._handle(self._inputs.wait(min(handover.wait_left(), _IDLE)))
        handover.flush_overdue()
        if self._latest:
            self._markers.draw(self._scheduler.pipeline, self._latest)
            self._latest = None
        waiting = handover.current and handover.current.waiting
        if perf_counter() - self._chores_done >= (_IDLE if waiting else _CHORE_PERIOD):
            self._chores_done = perf_counter()
            executor.spin_once(0)

    def predicted(self, prediction: Prediction) -> None:
        """Publish a prediction."""
        self._outputs.prediction(prediction, self.settings.risk, self.settings.margin_kind)
        self._latest = prediction

    def settled(self, scores: list[Score]) -> None:
        """Publish the scores, and what acts on the arm from outside."""
        pipeline = self._scheduler.pipeline
        if pipeline.contacts:
            self._outputs.contact_estimate(pipeline)
        self._outputs.scores(scores)
        self._markers.scores(scores)
        self._scoreboard.add(scores, self._scheduler.pipeline.alarmed)

    def described(self, urdf: str) -> None:
        """Compare the URDF on the topic with the one in use."""
        if self._handover.newest:
            scheduler = self._handover.newest
            self._description_warnings = description_warnings(scheduler.robot.model, urdf)
        for text in self._description_warnings:
            self.get_logger().warning(text)

    def change(self, **values: Any) -> None:
        """Take new values of live settings. Most of them start the scores anew."""
        if self._handover.current:
            self._handover.configure(**values)
            self.settings = self._scheduler.pipeline.settings
        else:
            self.settings = self.settings.replace(**values)
        if values.keys() - _LEAVE_SCORES_VALID:
            self._scoreboard = Scoreboard(self.settings.horizon)

    def tidy(self) -> None:
        """Do what cannot wait for a message."""
        if self._self_calibration:
            self._self_calibration.poll()
        self._markers.tidy()

    def health(self) -> Health:
        """Sum up coverage, scores, inputs and the progress of a calibration."""
        health = Health("ok", "", {"calibrated": False})
        if self._handover.current:
            health = assess(self._scheduler, self._scoreboard)
        texts = self._description_warnings + (self._locked.warnings() if self._locked else [])
        findings: list[Finding] = [("warn", text) for text in texts]
        values: dict[str, object] = {"state_topic": self._inputs.state_topic}
        values["command_topic"] = self._inputs.command_topic
        findings += self._inputs.findings()
        if self._self_calibration:
            findings = self._self_calibration.calibrator.findings() + findings
            values |= self._self_calibration.calibrator.figures()
        return health.extended(findings, values)

    def destroy_node(self) -> None:
        """End a fit that is still running."""
        if self._self_calibration:
            self._self_calibration.calibrator.close()
        super().destroy_node()

    def _run_with(self, settings: PredictorSettings) -> None:
        """Prepare to predict with these settings, or raise and go on as before."""
        topic = self._inputs.command_topic_of(settings)
        description = self._handover.prepare(settings, topic).robot.description
        self._locked = LockedJoints(description, settings) if description else None
        self._inputs.use_commands(topic, settings.command_source)

    def _handle(self, batch: MessageBatch) -> None:
        now = self.now()
        newest = self._handover.newest
        if newest and self._locked and (moved := self._locked.observe(batch.states)):
            self._run_with(newest.pipeline.settings.replace(**moved))
        self._handover.take(batch, now)
        if self._self_calibration:
            self._self_calibration.hear(batch, now)

    def _switched(self, scheduler: Scheduler) -> None:
        """Publish for this scheduler's robot from now on."""
        settings = scheduler.pipeline.settings
        self._scheduler = scheduler
        self._scoreboard = Scoreboard(settings.horizon)
        self._outputs.adopt(scheduler.robot, settings.horizon)
        self._markers.adopt(scheduler.robot.kinematics)
        self.adopt(settings)
        steps = f"{settings.horizon} x {settings.dt:g} s"
        self.get_logger().info(f"predicting {steps} for {', '.join(scheduler.robot.joints)}")
        warnings = model_warnings(settings, scheduler.robot.model)
        if scheduler.robot.description and not settings.tool_frame:
            warnings += tool_warnings(scheduler.robot.description, "`tool_frame`")
        for text in warnings:
            self.get_logger().warning(text)
