"""`drpp_predictor`: topics in, a `Scheduler` in the middle, topics out."""

import math
from collections.abc import Sequence
from time import perf_counter
from typing import Any

from rclpy.executors import Executor
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from drpp_ros.models.robot import Robot
from drpp_ros.monitoring.health import Health
from drpp_ros.monitoring.model_warnings import model_warnings
from drpp_ros.monitoring.scoreboard import Scoreboard
from drpp_ros.prediction.diagnostics import assess
from drpp_ros.prediction.scheduler import Scheduler
from drpp_ros.ros import codecs
from drpp_ros.ros.inbox import Inbox
from drpp_ros.ros.outputs import Outputs
from drpp_ros.ros.robot_node import RobotNode
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.prediction import Prediction, Score

_IDLE = 0.1  # s
_CHORE_PERIOD = 0.05
_LEAVE_SCORES_VALID = {"marker_rate", "marker_magnification", "risk", "false_alarm_rate"}


class PredictorNode(RobotNode[PredictorSettings]):
    """Reads its inputs through an `Inbox`, and leaves parameters and diagnostics to the executor.

    The executor and the markers get their turn just after a prediction is out, when the next
    state is furthest away, or when no state has come for a while.
    """

    def __init__(self, **options: Any) -> None:
        self._inbox: Inbox | None = None
        self._latest: Prediction | None = None
        self._chores_done = 0.0
        super().__init__(PredictorSettings, self._change, **options)

    def start(self) -> None:
        """Build the scheduler, then the topics."""
        settings = self.settings
        robot = Robot.of(settings)
        self._scheduler = Scheduler(settings, robot, self)
        self._scoreboard = Scoreboard(settings.horizon)
        inputs = [(JointState, "joint_states"), (JointTrajectory, "planned_commands")]
        if settings.command_source != "measured":
            kind, self._read_command = codecs.command_reader(settings.command_source)
            inputs.append((kind, "joint_commands"))
        self._outputs = Outputs(self, robot, settings.horizon)
        self._inbox = Inbox(self, inputs)
        steps = f"{settings.horizon} x {settings.dt:g} s"
        self.get_logger().info(f"predicting {steps} for {', '.join(robot.joints)}")
        for text in model_warnings(settings, robot.model):
            self.get_logger().warning(text)

    def serve(self, executor: Executor) -> None:
        """Wait for inputs and handle them, then do the chores if they are due."""
        if self._inbox is None:
            executor.spin_once()
            return
        scheduler = self._scheduler
        self._handle(*self._inbox.wait(min(self._wait_left(), _IDLE)))
        if self._wait_left() <= 0:
            scheduler.flush()
        if self._latest:
            self._outputs.draw(scheduler.pipeline.log.state, self._latest, self.settings)
            self._latest = None
        chore_period = _IDLE if scheduler.waiting else _CHORE_PERIOD
        if perf_counter() - self._chores_done >= chore_period:
            self._chores_done = perf_counter()
            executor.spin_once(0)

    def predicted(self, prediction: Prediction) -> None:
        """Publish a prediction."""
        self._outputs.prediction(prediction, self.settings.risk)
        self._latest = prediction

    def settled(self, scores: list[Score]) -> None:
        """Publish scores and the alarm."""
        pipeline = self._scheduler.pipeline
        can_tell = pipeline.alarm and pipeline.log.has_command()
        self._outputs.scores(scores, pipeline.alarmed if can_tell else None)
        self._scoreboard.add(scores)

    def health(self) -> Health:
        """Sum up coverage, scores and inputs."""
        return assess(self._scheduler, self._scoreboard)

    def _wait_left(self) -> float:
        """Return the seconds that the scheduler may still wait for a command."""
        scheduler = self._scheduler
        if not (scheduler.waiting and scheduler.heard_at):
            return math.inf
        return scheduler.heard_at + scheduler.wait.limit / 1e9 - perf_counter()

    def _handle(
        self, states: Sequence[Any], plans: Sequence[Any], commands: Sequence[Any] = ()
    ) -> None:
        now = self.now()
        scheduler = self._scheduler
        for plan in plans:
            scheduler.plan(*codecs.plan_of(plan), now)
        for command in commands:
            scheduler.command(self._read_command(command), now)
        if states:
            scheduler.states([codecs.sample_of(state) for state in states], now)

    def _change(self, **values: Any) -> None:
        if self._inbox is None:
            self.settings = self.settings.replace(**values)
            return
        self._scheduler.pipeline.configure(**values)
        self.settings = self._scheduler.pipeline.settings
        if values.keys() - _LEAVE_SCORES_VALID:
            self._scoreboard = Scoreboard(self.settings.horizon)
