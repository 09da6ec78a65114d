"""`drpp_simulator`: plays a `Simulator` in real time."""

import time
from typing import Any

import numpy as np
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from std_srvs.srv import Trigger

from drpp_ros.core.ambiguity import positive_definite
from drpp_ros.core.arrays import Array, finite
from drpp_ros.errors import InputError
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.messages import Assembler
from drpp_ros.models.robot import urdf_text
from drpp_ros.monitoring.health import Health
from drpp_ros.ros import codecs
from drpp_ros.ros.robot_node import LATCHED, RobotNode
from drpp_ros.ros.step_arrays import decode
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.simulator import Simulator

_CLOCK_START = 10**9  # ns. A stamp of zero means that a message has none.


class SimulatorNode(RobotNode[SimulatorSettings]):
    """Stamps within an episode are exactly `dt` apart, however late a tick comes.

    A step waits, up to `max_wait`, for the prediction that the adversary needs, and for the command
    of a controller that answered the last state under its stamp.

    Between episodes the node pauses for longer than `timeout`, so that a predictor sees a gap and
    does not score the jump.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(SimulatorSettings, **options)

    def start(self) -> None:
        """Build the simulator, then the topics."""
        settings = self.settings
        self._simulator = Simulator(settings)
        self._robot = self._simulator.robot
        # The MuJoCo arm also reports the joints that it does not move, such as a gripper's.
        arm = self._robot.description
        self._idle_joints = arm.locked if arm and settings.plant != "model" else {}
        self._kind = settings.mode if settings.plant == "model" else settings.plant
        self._field: str = settings.command_interface  # Of the `JointState` that holds a command.
        self._stamp = _CLOCK_START
        self._paused = True
        self._resume_at = 0.0
        self._covariance: Array | None = None
        self._received: Array | None = None
        self._received_at = 0
        self._answered: int | None = None
        self._late_predictions = 0
        self._predictor_is_late = False

        self._states = self.create_publisher(JointState, "joint_states", 100)
        if settings.publish_description:
            description = self.create_publisher(String, "robot_description", LATCHED)
            description.publish(String(data=urdf_text(settings)))
        if settings.publish_clock:
            self._clock_ticks = self.create_publisher(Clock, "/clock", 10)
        if settings.control == "topic":
            self._assembler = Assembler(self._robot.inputs, {}, nanoseconds(settings.dt), "command")
            self.listen(JointState, "joint_commands", self._on_command, depth=10)
        else:
            self._commands = self.create_publisher(JointState, "joint_commands", 100)
        if settings.mode == "adversarial":
            self.listen(Float64MultiArray, "drpp_predictor/gaussian", self._on_prediction, depth=10)
        self.create_service(Trigger, "~/reset", self._on_reset)
        self._tick = self.steady_timer(settings.dt / settings.real_time_factor, self._on_tick)
        self._wait = self.steady_timer(max(settings.max_wait, 1e-6), self._advance)
        self._wait.cancel()
        self.get_logger().info(f"simulating {self._kind} with control {settings.control}")

    def health(self) -> Health:
        """Count episodes, and say what is missing."""
        simulator = self._simulator
        values: dict[str, object] = {
            "mode": self._kind,
            "episodes": simulator.episodes,
            "diverged": simulator.divergences,
            "steps": simulator.steps,
            "late_predictions": self._late_predictions,
        }
        if simulator.steps and not self._paused:
            elapsed = self._stepped_at - self._resume_at
            values["real_time_factor"] = simulator.steps * self.settings.dt / elapsed
        if self._predictor_is_late:
            problem = "no prediction in time: playing against the nominal covariance"
            return Health("warn", problem, values)
        if self.settings.control == "topic" and self._topic_command() is None:
            return Health("warn", f"no {self._field} on joint_commands: braking", values)
        return Health("ok", "simulating", values)

    def _on_tick(self) -> None:
        if self._paused:
            if time.monotonic() >= self._resume_at:
                self._paused = False
                self._resume_at = time.monotonic()
                if not self.settings.publish_clock:
                    self._stamp = max(self._stamp, self.now())
                self._publish()
        elif self._awaits_answer():
            self._tick.cancel()
            self._wait.reset()
        else:
            self._advance()

    def _lacks_prediction(self) -> bool:
        return self.settings.mode == "adversarial" and self._covariance is None

    def _awaits_answer(self) -> bool:
        previous_stamp = self._stamp - nanoseconds(self.settings.dt)
        return self._lacks_prediction() or self._answered == previous_stamp

    def _resume(self) -> None:
        if self._tick.is_canceled() and not self._awaits_answer():
            self._advance()

    def _advance(self) -> None:
        self._stop_waiting()
        self._predictor_is_late = self._lacks_prediction()
        self._late_predictions += self._predictor_is_late
        if self.settings.control == "topic":
            self._command = self._current_command()
        if self._simulator.step(self._command, self._covariance):
            self._stamp += nanoseconds(self.settings.dt)
            self._publish()
        else:
            self._pause()

    def _publish(self) -> None:
        self._stepped_at = time.monotonic()
        self._covariance = None
        self._command = self._current_command()
        if self.settings.publish_clock:
            self._clock_ticks.publish(Clock(clock=codecs.time_of(self._stamp)))
        if self.settings.control != "topic":
            fields = {self._field: self._command}
            self._commands.publish(codecs.joint_state(self._stamp, self._robot.inputs, **fields))
        self._states.publish(self._state_message())

    def _state_message(self) -> JointState:
        robot = self._robot
        position, velocity = np.split(self._simulator.state, 2)
        fields = {"position": position, "velocity": velocity}
        effort = self._command if self._field == "effort" else self._simulator.plant.effort
        if effort is not None and robot.inputs == robot.joints:
            fields["effort"] = effort
        at_rest = np.zeros(len(self._idle_joints))
        padded = {name: np.concatenate([values, at_rest]) for name, values in fields.items()}
        padded["position"][len(position) :] = list(self._idle_joints.values())
        return codecs.joint_state(self._stamp, [*robot.joints, *self._idle_joints], **padded)

    def _pause(self) -> None:
        gap = self.settings.patience + self.settings.dt
        self._stamp += nanoseconds(gap)
        self._paused = True
        self._resume_at = time.monotonic() + gap / self.settings.real_time_factor
        self._received = None

    def _stop_waiting(self) -> None:
        if self._tick.is_canceled():
            self._wait.cancel()
            self._tick.reset()

    def _topic_command(self) -> Array | None:
        age = self._stamp - self._received_at
        return self._received if age <= nanoseconds(self.settings.patience) else None

    def _current_command(self) -> Array:
        received = self._topic_command()
        return self._simulator.command() if received is None else received

    def _on_command(self, message: JointState) -> None:
        sample = codecs.sample_of(message)
        names = sample.names or self._robot.inputs
        try:
            if merged := self._assembler.add(sample.stamp, names, [getattr(sample, self._field)]):
                stamp, (command,) = merged
                self._received = finite("a command", command)
                self._received_at = self._stamp
                self._answered = stamp
        except InputError as error:
            self.warn("command", str(error))
        self._resume()

    def _on_prediction(self, message: Float64MultiArray) -> None:
        size = self._robot.model.state_size
        try:
            prediction = decode(message)
            if prediction.stamp != self._stamp or self._paused:
                return
            name = "the predicted covariance"
            matrix = finite(name, prediction.matrix[0], (size, size))
            self._covariance = positive_definite(name, matrix)
        except InputError as error:
            self.warn("prediction", str(error))
        self._resume()

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._simulator.reset()
        self._stop_waiting()
        self._pause()
        response.success = True
        response.message = f"starting again from seed {self.settings.seed}"
        return response
