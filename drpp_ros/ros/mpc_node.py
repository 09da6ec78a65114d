"""`drpp_mpc`: an example controller that takes its uncertainty from the predictor's topics."""

import math
import time
from collections import Counter, deque
from functools import partial
from typing import Any

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64MultiArray
from trajectory_msgs.msg import JointTrajectory
from visualization_msgs.msg import MarkerArray

from drpp_ros.core.arrays import Array, finite
from drpp_ros.errors import InputError
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.messages import Assembler
from drpp_ros.monitoring.health import Health
from drpp_ros.mpc.constraints import Tightening, gaussian, no_margin, robust
from drpp_ros.mpc.controller import Mpc, MpcPlan
from drpp_ros.ros import codecs, markers
from drpp_ros.ros.robot_node import RobotNode
from drpp_ros.ros.step_arrays import StepArrays, decode
from drpp_ros.settings.simulator import MpcSettings

_POINT_FIELDS = {"effort": "effort", "position": "positions", "velocity": "velocities"}
_CATCHING_UP = 1.0  # s


class MpcNode(RobotNode[MpcSettings]):
    """Answers each state with a plan and a command, both under that state's stamp.

    The prediction from a state needs the command for it, so the margins in use are those of the
    state before, made under the plan before. So is the mean that the MPC's model follows.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(MpcSettings, **options)

    def start(self) -> None:
        """Set up the controller, then the topics."""
        settings = self.settings
        self._mpc = Mpc(settings)
        self._joints = self._mpc.robot.joints
        self._assembler = Assembler(self._joints, {}, nanoseconds(settings.dt / 2), "state")
        self._latest: dict[str, StepArrays] = {}
        self._is_touched = False
        self._disturbed_at = -math.inf
        self._wall_totals = {"wall": np.zeros(3), "disturbed_wall": np.zeros(3)}
        self._plan: MpcPlan | None = None
        self._last_arrival = 0.0
        self._counts: Counter[str] = Counter()
        self._solve_times: deque[float] = deque(maxlen=200)

        self._commands = self.create_publisher(JointState, "joint_commands", 10)
        self._plans = self.create_publisher(JointTrajectory, "planned_commands", 10)
        self._markers = self.create_publisher(MarkerArray, "~/markers", 1)
        self._margin_topic = "margins" if settings.margins == "robust" else "gaussian"
        for topic in {"gaussian", self._margin_topic}:
            on_arrays = partial(self._on_arrays, topic)
            self.listen(Float64MultiArray, f"drpp_predictor/{topic}", on_arrays, depth=1)
        self.listen(Bool, "drpp_predictor/alarm", self._on_alarm, depth=1)
        self.listen(JointState, "joint_states", self._on_state, depth=1)
        self.steady_timer(1.0, self._draw_wall)

    def health(self) -> Health:
        """Say whether the MPC tracks or brakes, and why."""
        if self._plan is None or time.monotonic() - self._last_arrival > self.settings.patience:
            return Health("warn", "waiting for joint_states", {})
        values: dict[str, object] = {"solve_time": np.median(self._solve_times), **self._counts}
        for prefix, (pressed, broken, clearance) in self._wall_totals.items():
            if pressed:
                values[f"{prefix}_pressed_steps"] = int(pressed)
                values[f"{prefix}_broken_steps"] = int(broken)
                values[f"{prefix}_mean_clearance"] = clearance / pressed
        return Health(
            "ok" if self._plan.status == "tracking" else "warn", self._plan.explanation, values
        )

    def _draw_wall(self) -> None:
        wall = self._mpc.wall
        if wall and self._markers.get_subscription_count():
            frame = self.settings.frame_prefix + wall.frame
            self._markers.publish(markers.wall(frame, wall.normal, wall.offset, wall.near))

    def _on_arrays(self, topic: str, message: Float64MultiArray) -> None:
        try:
            self._latest[topic] = arrays = self._checked(decode(message))
        except InputError as error:
            self.warn("prediction", str(error))
            return
        if topic == "gaussian":
            self._mpc.observe(arrays.stamp / 1e9, arrays.vector)

    def _on_alarm(self, message: Bool) -> None:
        self._is_touched = message.data

    def _checked(self, arrays: StepArrays) -> StepArrays:
        steps, size = arrays.vector.shape
        is_same_arm = size == 2 * len(self._joints) and arrays.dt == self.settings.dt
        if not is_same_arm or steps < self.settings.horizon:
            raise InputError(
                "the predictor must have the MPC's joints and dt, and at least its horizon"
            )
        return arrays

    def _on_state(self, message: JointState) -> None:
        arrival = time.monotonic()
        sample = codecs.sample_of(message)
        try:
            columns = [sample.position, sample.velocity]
            merged = self._assembler.add(sample.stamp, sample.names, columns)
            if merged is None:
                return
            stamp, values = merged
            state = finite("a state", values.ravel())
            plan = self._mpc.plan(stamp / 1e9, state, self._tightening(stamp), self._is_touched)
        except InputError as error:
            self.warn("state", str(error))
            return
        self._publish(stamp, plan)
        self._plan = plan
        self._last_arrival = arrival
        self._solve_times.append(time.monotonic() - arrival)
        self._counts[f"steps_{plan.status}"] += 1
        self._count_wall(stamp / 1e9, state, plan)
        if plan.status != "tracking":
            self.warn(plan.status, plan.explanation)

    def _count_wall(self, now: float, state: Array, plan: MpcPlan) -> None:
        """Count free motion apart from a contact or a stop, and the return from those."""
        if plan.status != "tracking":
            self._disturbed_at = now
        if self._mpc.wall and self._mpc.is_pressing(now):
            clearance = self._mpc.wall.clearance(state)
            is_free = abs(now - self._disturbed_at) > _CATCHING_UP
            self._wall_totals["wall" if is_free else "disturbed_wall"] += (
                1,
                clearance < 0,
                clearance,
            )

    def _publish(self, stamp: int, plan: MpcPlan) -> None:
        joints = self._joints
        kind: str = self.settings.command_interface
        points = {_POINT_FIELDS[kind]: plan.commands}
        self._plans.publish(codecs.trajectory(stamp, joints, self.settings.dt, 0, **points))
        self._commands.publish(codecs.joint_state(stamp, joints, **{kind: plan.commands[0]}))

    def _tightening(self, stamp: int) -> Tightening | None:
        settings = self.settings
        arrays = self._latest.get(self._margin_topic)
        oldest = nanoseconds(settings.stale_after * settings.dt)
        if arrays is None or abs(stamp - arrays.stamp) > oldest:
            return None
        vector = arrays.vector[: settings.horizon]
        matrix = arrays.matrix[: settings.horizon]
        if settings.margins == "robust":
            return robust(vector, matrix)
        if settings.margins == "gaussian":
            return gaussian(matrix, settings.risk)
        return no_margin
