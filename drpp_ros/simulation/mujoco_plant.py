"""A geared arm in MuJoCo, which shares no dynamics with the predictor's model."""

import math
from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from drpp_ros.core.arrays import Array, finite, non_negative
from drpp_ros.models.arm import Arm
from drpp_ros.models.robot import Robot
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.mujoco_arm import MujocoArm
from drpp_ros.simulation.true_arm import Roughness, TrueArm, with_load

_LONGEST_TICK = 1e-3  # s
_ENCODER_COUNT = 2 * math.pi / 2**17  # rad or m
_VELOCITY_NOISE = 2e-3  # rad/s or m/s
_HANDLE = "drpp_handle"  # A link without mass at the tool frame, on which pushes act.


class MujocoPlant:
    """The arm of a URDF as it might really be, with delayed drives and noisy encoders.

    Of the settings that describe the nominal model, it takes the URDF, the joints, the tool frame
    and `gravity_compensated`. All else comes from `plant_seed`.

    Attributes:
        truth: The links and the drives.
        roughness: What the `mujoco_rough` plant adds to them.
        state: What the encoders read now.
    """

    state: Array

    def __init__(self, settings: SimulatorSettings, robot: Robot) -> None:
        # The settings allow this plant only with the urdf model.
        assert isinstance(robot.model, Arm)
        assert robot.kinematics
        description = robot.model.description
        self._joints = robot.joints
        self._tool_frame = robot.kinematics.tool_frame
        self._ticks = math.ceil(settings.dt / _LONGEST_TICK - 1e-9)
        self._tick = settings.dt / self._ticks

        rng = np.random.default_rng(settings.plant_seed)
        self.truth = TrueArm.draw(rng, description, self._tool_frame)
        self.roughness: Roughness | None = None
        if settings.plant == "mujoco_rough":
            self.roughness = Roughness.draw(rng, len(self._joints))

        self._controllers_arm = MujocoArm(self.truth.urdf, self._joints, self._tick)
        self._compensated_arm: MujocoArm | None = None
        if settings.gravity_compensated:
            self._compensated_arm = MujocoArm(description.urdf, self._joints, self._tick)
        self._lag_gain = 1 - math.exp(-self._tick / self.truth.lag)

    @property
    def true_state(self) -> Array:
        """The state without the encoders' errors."""
        return np.concatenate([self._arm.position, self._arm.velocity])

    def restart(self, state: Array, rng: np.random.Generator) -> None:
        """Begin an episode in this state, held by the drives, with no push and no payload."""
        self._rng = rng
        self._force = np.zeros(3)
        self._build(self.truth.urdf, state)
        holding = self.command_for(state, np.zeros(len(self._joints)))
        self._torque = holding
        self._under_way = deque([holding] * round(self.truth.delay / self._tick))
        self.state = self._measure()

    def step(self, command: Array, covariance: Array | None = None) -> None:
        """Hold a command for `dt`. The covariance is ignored."""
        command = self._saturated(command)
        for _ in range(self._ticks):
            self._under_way.append(command)
            arrived = self._under_way.popleft()
            self._torque = self._torque + self._lag_gain * (arrived - self._torque)
            self._drive(self._torque + self._compensation(self._arm.position))
        self.state = self._measure()

    def command_for(self, state: Array, acceleration: Array) -> Array:
        """Return the command of a controller that knows the arm, but not friction or a payload."""
        position, velocity = np.split(state, 2)
        links = self._controllers_arm.inverse_dynamics(state, acceleration)
        drives = self.truth.rotor_inertia * acceleration + self.truth.damping * velocity
        return self._saturated(links + drives - self._compensation(position))

    def push(self, force: ArrayLike) -> None:
        """Push at the tool frame with a force in N, in the root's axes, until the next call."""
        self._force = finite("force", force, (3,))
        self._arm.push(_HANDLE, self._force)

    def carry(self, mass: float, centre: ArrayLike = (0.0, 0.0, 0.0)) -> None:
        """Hold a payload in kg, with its centre in the tool frame. A mass of 0 puts it down."""
        mass = float(non_negative("mass", mass, ()))
        centre = finite("centre", centre, (3,))
        urdf = with_load(self.truth.urdf, self._tool_frame, "drpp_payload", mass, centre)
        self._build(urdf, self.true_state)

    def _build(self, urdf: str, state: Array) -> None:
        urdf = with_load(urdf, self._tool_frame, _HANDLE, 0.0, np.zeros(3))
        self._arm = MujocoArm(urdf, self._joints, self._tick)
        self._arm.set_drives(self.truth.rotor_inertia, self.truth.damping, self.truth.friction)
        self._arm.place(state)
        self._arm.push(_HANDLE, self._force)

    def _drive(self, torque: Array) -> None:
        arm = self._arm
        if self.roughness:
            arm.set_friction(self.roughness.friction(self.truth.friction, arm.velocity, torque))
            torque = torque * self.roughness.gain(arm.position)
        arm.tick(torque)

    def _compensation(self, position: Array) -> Array | float:
        """Return the torque that the robot adds by itself, against the gravity of its URDF."""
        if self._compensated_arm is None:
            return 0.0
        still = np.zeros_like(position)
        return self._compensated_arm.inverse_dynamics(np.concatenate([position, still]), still)

    def _saturated(self, command: Array) -> Array:
        return np.clip(command, -self.truth.max_torque, self.truth.max_torque)

    def _measure(self) -> Array:
        counts = np.round(self._arm.position / _ENCODER_COUNT)
        noise = self._rng.normal(0, _VELOCITY_NOISE, len(counts))
        return np.concatenate([counts * _ENCODER_COUNT, self._arm.velocity + noise])
