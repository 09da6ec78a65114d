"""`drpp_predictor`: topics in, a `Feed` in the middle, topics out."""

from typing import Any

from rclpy.subscription import Subscription
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from drpp_ros.models.robot import Robot
from drpp_ros.prediction.feed import Feed
from drpp_ros.prediction.health import Health, Scoreboard, assess, model_warnings
from drpp_ros.prediction.results import Prediction, Score
from drpp_ros.ros import codecs
from drpp_ros.ros.outputs import Outputs
from drpp_ros.ros.robot_node import RobotNode, queued
from drpp_ros.settings.predictor import PredictorSettings


class PredictorNode(RobotNode[PredictorSettings]):
    """Markers and diagnostics are made just after a prediction is out, when the next state is furthest away."""

    def __init__(self, **options: Any) -> None:
        self._started = self._report_wanted = self._busy = False
        self._latest: Prediction | None = None
        self._commands: Subscription | None = None
        super().__init__(PredictorSettings, self._change, **options)

    def start(self) -> None:
        """Build the feed, then the topics."""
        settings = self.settings
        robot = Robot.of(settings)
        self._feed = Feed(settings, robot, self)
        self._scoreboard = Scoreboard(settings.horizon)
        if settings.command_source != "measured":
            kind, self._read_command = codecs.command_reader(settings.command_source)
            self._commands = self.listen(kind, "joint_commands", self._on_command)
        self._outputs = Outputs(self, robot, settings.horizon)
        self._plans = self.listen(JointTrajectory, "planned_commands", self._on_plan, depth=1)
        self._states = self.listen(JointState, "joint_states", self._on_state)
        self._wait = self.steady_timer(max(settings.command_wait * settings.dt, 1e-6), self._on_wait_over)
        self._wait.cancel()
        self._started = True
        self.get_logger().info(f"predicting {settings.horizon} x {settings.dt:g} s for {', '.join(robot.joints)}")
        for text in model_warnings(settings, robot.model):
            self.get_logger().warning(text)

    def predicted(self, prediction: Prediction) -> None:
        """Publish a prediction."""
        self._outputs.prediction(prediction, self.settings.risk)
        self._latest = prediction

    def settled(self, scores: list[Score]) -> None:
        """Publish scores and the alarm, then do the chores that are due."""
        pipeline = self._feed.pipeline
        self._outputs.scores(scores, pipeline.alarmed if pipeline.alarm else None)
        self._scoreboard.add(scores)
        if self._latest:
            self._outputs.draw(pipeline.seen.state, self._latest, self.settings)
        self._busy = True
        if self._report_wanted:
            self._report_wanted = False
            self.report()

    def report_is_due(self) -> None:
        """Leave the report to the next state, unless states have stopped."""
        if self._report_wanted or not self._busy:
            self.report()
        self._report_wanted, self._busy = self._busy and not self._report_wanted, False

    def health(self) -> Health:
        """Sum up coverage, scores and inputs."""
        return assess(self._feed, self._scoreboard, self.now())

    def _on_state(self, message: JointState) -> None:
        now, feed = self.now(), self._feed
        samples = [codecs.sample_of(each) for each in (message, *queued(self._states))]
        self._take_commands([], now)
        feed.states(samples, now)
        if feed.waiting:
            self._wait.reset()

    def _on_command(self, message: Any) -> None:
        self._take_commands([message], self.now())
        if not self._feed.waiting:
            self._wait.cancel()

    def _on_plan(self, message: JointTrajectory) -> None:
        self._feed.intake.plan(*codecs.plan_of(message), self.now())

    def _on_wait_over(self) -> None:
        self._wait.cancel()
        self._take_commands([], self.now())
        self._feed.flush()

    def _take_commands(self, taken: list[Any], now: int) -> None:
        """Read what has already arrived, whichever topic the executor would serve first."""
        for plan in queued(self._plans):
            self._on_plan(plan)
        for message in taken + queued(self._commands):
            self._feed.command(self._read_command(message), now)

    def _change(self, **values: Any) -> None:
        settings = self.settings.replace(**values)
        if self._started:
            self._feed.pipeline.configure(**values)
            if any(not name.startswith(("marker_", "risk", "false_alarm")) for name in values):
                self._scoreboard = Scoreboard(settings.horizon)
        self.settings = settings
