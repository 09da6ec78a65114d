"""`drpp_predictor`: topics in, a `Feed` in the middle, topics out."""

from collections.abc import Sequence
from time import monotonic_ns
from typing import Any

from rclpy.executors import Executor
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from drpp_ros.models.robot import Robot
from drpp_ros.prediction.feed import Feed
from drpp_ros.prediction.health import Health, Scoreboard, assess, model_warnings
from drpp_ros.prediction.results import Prediction, Score
from drpp_ros.ros import codecs
from drpp_ros.ros.inbox import Inbox
from drpp_ros.ros.outputs import Outputs
from drpp_ros.ros.robot_node import RobotNode
from drpp_ros.settings.predictor import PredictorSettings

_IDLE = 100_000_000  # ns
_CHORE_PERIOD = 50_000_000


class PredictorNode(RobotNode[PredictorSettings]):
    """Reads its inputs through an `Inbox`, and leaves parameters and diagnostics to the executor.

    The executor and the markers get their turn just after a prediction is out, when the next state is
    furthest away, or when no state has come for a while.
    """

    def __init__(self, **options: Any) -> None:
        self._inbox: Inbox | None = None
        self._latest: Prediction | None = None
        self._wait_until = self._chores_done = 0
        super().__init__(PredictorSettings, self._change, **options)

    def start(self) -> None:
        """Build the feed, then the topics."""
        settings = self.settings
        robot = Robot.of(settings)
        self._feed = Feed(settings, robot, self)
        self._scoreboard = Scoreboard(settings.horizon)
        inputs = [(JointState, "joint_states"), (JointTrajectory, "planned_commands")]
        if settings.command_source != "measured":
            kind, self._read_command = codecs.command_reader(settings.command_source)
            inputs.append((kind, "joint_commands"))
        self._outputs = Outputs(self, robot, settings.horizon)
        self._inbox = Inbox(self, inputs)
        self.get_logger().info(f"predicting {settings.horizon} x {settings.dt:g} s for {', '.join(robot.joints)}")
        for text in model_warnings(settings, robot.model):
            self.get_logger().warning(text)

    def serve(self, executor: Executor) -> None:
        """Wait for inputs and handle them, then do the chores if they are due."""
        if self._inbox is None:
            executor.spin_once()
            return
        feed = self._feed
        self._handle(*self._inbox.wait(min(self._wait_until - monotonic_ns(), _IDLE) if feed.waiting else _IDLE))
        now = monotonic_ns()
        if feed.waiting and now >= self._wait_until:
            feed.flush()
        if now - self._chores_done >= (_IDLE if feed.waiting else _CHORE_PERIOD):
            self._chores_done = now
            executor.spin_once(0)

    def predicted(self, prediction: Prediction) -> None:
        """Publish a prediction."""
        self._outputs.prediction(prediction, self.settings.risk)
        self._latest = prediction

    def settled(self, scores: list[Score]) -> None:
        """Publish scores, the alarm and markers."""
        pipeline = self._feed.pipeline
        self._outputs.scores(scores, pipeline.alarmed if pipeline.alarm else None)
        self._scoreboard.add(scores)
        if self._latest:
            self._outputs.draw(pipeline.seen.state, self._latest, self.settings)

    def health(self) -> Health:
        """Sum up coverage, scores and inputs."""
        return assess(self._feed, self._scoreboard, self.now())

    def _handle(self, states: Sequence[Any], plans: Sequence[Any], commands: Sequence[Any] = ()) -> None:
        now, feed = self.now(), self._feed
        for plan in plans:
            feed.intake.plan(*codecs.plan_of(plan), now)
        for command in commands:
            feed.command(self._read_command(command), now)
        if states:
            feed.states([codecs.sample_of(state) for state in states], now)
            self._wait_until = monotonic_ns() + feed.wait

    def _change(self, **values: Any) -> None:
        settings = self.settings.replace(**values)
        if self._inbox:
            self._feed.pipeline.configure(**values)
            if any(not name.startswith(("marker_", "risk", "false_alarm")) for name in values):
                self._scoreboard = Scoreboard(settings.horizon)
        self.settings = settings
