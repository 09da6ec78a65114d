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
from drpp_ros.prediction.diagnostics import Scoreboard, assess, model_warnings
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

    The executor and the markers get their turn just after a prediction is out, when the next state is
    furthest away, or when no state has come for a while.
    """

    def __init__(self, **options: Any) -> None:
        self._inbox: Inbox | None = None
        self._latest: Prediction | None = None
        self._chores_done = 0.0
        super().__init__(PredictorSettings, self._change, **options)

    def start(self) -> None:
        """Build the feed, then the topics."""
        settings = self.settings
        robot = Robot.of(settings)
        self._feed = Scheduler(settings, robot, self)
        self._scoreboard = Scoreboard(settings.horizon)
        inputs = [(JointState, "joint_states"), (JointTrajectory, "planned_commands")]
        if settings.command_source != "measured":
            kind, self._read_command = codecs.command_reader(settings.command_source)
            inputs.append((kind, "joint_commands"))
        self._outputs = Outputs(self, robot, settings.horizon)
        self._inbox = Inbox(self, inputs)
        self.get_logger().info(
            f"predicting {settings.horizon} x {settings.dt:g} s for {', '.join(robot.joints)}"
        )
        for text in model_warnings(settings, robot.model):
            self.get_logger().warning(text)

    def serve(self, executor: Executor) -> None:
        """Wait for inputs and handle them, then do the chores if they are due."""
        if self._inbox is None:
            executor.spin_once()
            return
        feed = self._feed
        self._handle(*self._inbox.wait(min(self._wait_left(), _IDLE)))
        if self._wait_left() <= 0:
            feed.flush()
        if self._latest:
            self._outputs.draw(feed.pipeline.seen.state, self._latest, self.settings)
            self._latest = None
        if perf_counter() - self._chores_done >= (_IDLE if feed.waiting else _CHORE_PERIOD):
            self._chores_done = perf_counter()
            executor.spin_once(0)

    def predicted(self, prediction: Prediction) -> None:
        """Publish a prediction."""
        self._outputs.prediction(prediction, self.settings.risk)
        self._latest = prediction

    def settled(self, scores: list[Score]) -> None:
        """Publish scores and the alarm."""
        pipeline = self._feed.pipeline
        self._outputs.scores(
            scores, pipeline.alarmed if pipeline.alarm and pipeline.seen.has_command() else None
        )
        self._scoreboard.add(scores)

    def health(self) -> Health:
        """Sum up coverage, scores and inputs."""
        return assess(self._feed, self._scoreboard)

    def _wait_left(self) -> float:
        """Return the seconds that the feed may still wait for a command."""
        feed = self._feed
        return (
            feed.heard_at + feed.wait / 1e9 - perf_counter()
            if feed.waiting and feed.heard_at
            else math.inf
        )

    def _handle(
        self, states: Sequence[Any], plans: Sequence[Any], commands: Sequence[Any] = ()
    ) -> None:
        now, feed = self.now(), self._feed
        for plan in plans:
            feed.plan(*codecs.plan_of(plan), now)
        for command in commands:
            feed.command(self._read_command(command), now)
        if states:
            feed.states([codecs.sample_of(state) for state in states], now)

    def _change(self, **values: Any) -> None:
        if self._inbox is None:
            self.settings = self.settings.replace(**values)
            return
        self._feed.pipeline.configure(**values)
        self.settings = self._feed.pipeline.settings
        if values.keys() - _LEAVE_SCORES_VALID:
            self._scoreboard = Scoreboard(self.settings.horizon)
