"""`drpp_mpc`: an example of a controller that takes its uncertainty from the predictor's topics."""

import time
from collections import Counter, deque
from typing import Any

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory
from visualization_msgs.msg import MarkerArray

from drpp_ros.core.arrays import finite
from drpp_ros.errors import InputError
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.messages import Assembler
from drpp_ros.monitoring.health import Health
from drpp_ros.mpc.controller import Mpc, Plan
from drpp_ros.mpc.tightening import Tightening, gaussian, no_margin, robust
from drpp_ros.ros import codecs, markers
from drpp_ros.ros.robot_node import RobotNode
from drpp_ros.ros.step_arrays import StepArrays, decode
from drpp_ros.settings.simulator import MpcSettings


class MpcNode(RobotNode[MpcSettings]):
    """Answers each state with a plan and a command, both under that state's stamp.

    The prediction from a state needs the command for it, so the margins in use are those of the
    state before, made under the plan before.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(MpcSettings, **options)

    def start(self) -> None:
        """Compile the problem, then make the topics."""
        settings = self.settings
        self._mpc = Mpc(settings)
        self._joints = self._mpc.robot.joints
        self._assembler = Assembler(self._joints, {}, nanoseconds(settings.dt / 2), "state")
        self._uncertainty: StepArrays | None = None
        self._plan: Plan | None = None
        self._last_arrival = 0.0
        self._counts: Counter[str] = Counter()
        self._solve_times: deque[float] = deque(maxlen=200)

        self._commands = self.create_publisher(JointState, "joint_commands", 10)
        self._plans = self.create_publisher(JointTrajectory, "planned_commands", 10)
        self._markers = self.create_publisher(MarkerArray, "~/markers", 1)
        topic = "margins" if settings.margins == "robust" else "gaussian"
        self.listen(Float64MultiArray, f"drpp_predictor/{topic}", self._on_uncertainty, depth=1)
        self.listen(JointState, "joint_states", self._on_state, depth=1)
        self.steady_timer(1.0, self._draw_wall)

    def health(self) -> Health:
        """Say whether the MPC tracks or brakes, and why."""
        if self._plan is None or time.monotonic() - self._last_arrival > self.settings.patience:
            return Health("warn", "waiting for joint_states", {})
        values: dict[str, object] = {"solve_time": np.median(self._solve_times), **self._counts}
        return Health(
            "ok" if self._plan.status == "tracking" else "warn", self._plan.explanation, values
        )

    def _draw_wall(self) -> None:
        if (wall := self._mpc.wall) and self._markers.get_subscription_count():
            self._markers.publish(markers.wall(wall.frame, wall.normal, wall.offset, wall.near))

    def _on_uncertainty(self, message: Float64MultiArray) -> None:
        settings, size = self.settings, 2 * len(self._joints)
        try:
            arrays = decode(message)
            if (
                arrays.vector.shape[1] != size
                or len(arrays.vector) < settings.horizon
                or arrays.dt != settings.dt
            ):
                raise InputError(
                    "the predictor must have the MPC's joints and dt, and at least its horizon"
                )
            self._uncertainty = arrays
        except InputError as error:
            self.warn("prediction", str(error))

    def _on_state(self, message: JointState) -> None:
        started, sample = time.monotonic(), codecs.sample_of(message)
        try:
            merged = self._assembler.add(
                sample.stamp, sample.names, [sample.position, sample.velocity]
            )
            if merged is None:
                return
            stamp, state = merged[0], finite("a state", merged[1].ravel())
            self._plan = plan = self._mpc.plan(stamp / 1e9, state, self._tightening(stamp))
        except InputError as error:
            self.warn("state", str(error))
            return
        self._plans.publish(
            codecs.trajectory(stamp, self._joints, self.settings.dt, 0, effort=plan.commands)
        )
        self._commands.publish(codecs.joint_state(stamp, self._joints, effort=plan.commands[0]))
        self._last_arrival = started
        self._solve_times.append(time.monotonic() - started)
        self._counts[f"steps_{plan.status}"] += 1
        if plan.status != "tracking":
            self.warn(plan.status, plan.explanation)

    def _tightening(self, stamp: int) -> Tightening | None:
        settings, arrays = self.settings, self._uncertainty
        if arrays is None or abs(stamp - arrays.stamp) > nanoseconds(
            settings.stale_after * settings.dt
        ):
            return None
        vector, matrix = arrays.vector[: settings.horizon], arrays.matrix[: settings.horizon]
        if settings.margins == "robust":
            return robust(vector, matrix)
        return gaussian(matrix, settings.risk) if settings.margins == "gaussian" else no_margin
