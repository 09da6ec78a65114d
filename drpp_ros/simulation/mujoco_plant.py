"""A geared arm in MuJoCo, which shares no dynamics with the predictor's model."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from xml.etree import ElementTree

import mujoco
import numpy as np
from numpy.typing import ArrayLike

from drpp_ros.core.arrays import Array, finite, non_negative
from drpp_ros.errors import InputError
from drpp_ros.models.elements import align_inertias
from drpp_ros.models.robot import Robot
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.servo_loop import ServoLoop, resting_setpoint
from drpp_ros.simulation.true_arm import Roughness, TrueArm, with_load

_COMPILER = {
    "fusestatic": "false",  # Keeps the tool's link as a body that can be pushed.
    "balanceinertia": "true",  # These three let it load links that have no physical inertia.
    "boundmass": "1e-9",
    "boundinertia": "1e-12",
}
_STICKING = 0.9999  # MuJoCo's largest impedance. With less, friction lets a joint creep.
_LONGEST_TICK = 1e-3  # s
_ENCODER_COUNT = 2 * math.pi / 2**17  # rad or m
_VELOCITY_NOISE = 2e-3  # rad/s or m/s
_EFFORT_NOISE = 2e-3  # Of the rated torque.
_HANDLE = "drpp_handle"  # A link without mass at the tool frame, on which pushes act.


class MujocoArm:
    """Rigid links on joints with rotors, damping and friction. No joint stops at its limit.

    Args:
        urdf: A URDF without geometry, in which only `joints` move.
        joints: The order of every array.
        tick: The step of the physics, in s.
    """

    def __init__(self, urdf: str, joints: Sequence[str], tick: float) -> None:
        robot = ElementTree.fromstring(urdf)
        align_inertias(robot)
        ElementTree.SubElement(ElementTree.SubElement(robot, "mujoco"), "compiler", _COMPILER)
        try:
            model = mujoco.MjModel.from_xml_string(ElementTree.tostring(robot, encoding="unicode"))
        except ValueError as error:
            reason = " ".join(str(error).split())
            raise InputError(f"MuJoCo cannot load the URDF: {reason}") from error
        self._model = model
        model.opt.timestep = tick
        model.opt.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
        model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_LIMIT)
        model.dof_solref[:] = [2 * tick, 1]
        model.dof_solimp[:, :2] = _STICKING
        self._data = mujoco.MjData(model)
        self._order = np.array([model.joint(name).dofadr[0] for name in joints])

    @property
    def position(self) -> Array:
        """The joints' positions."""
        return self._data.qpos[self._order]

    @property
    def velocity(self) -> Array:
        """The joints' velocities."""
        return self._data.qvel[self._order]

    def place(self, state: Array) -> None:
        """Put the arm in this state, with nothing pushing on it."""
        mujoco.mj_resetData(self._model, self._data)
        self._data.qpos[self._order], self._data.qvel[self._order] = state.reshape(2, -1)

    def set_drives(self, rotor_inertia: Array, damping: Array, friction: Array) -> None:
        """Give the joints these in place of the URDF's."""
        self._model.dof_armature[self._order] = rotor_inertia
        self._model.dof_damping[self._order] = damping
        self.set_friction(friction)
        mujoco.mj_setConst(self._model, mujoco.MjData(self._model))

    def set_friction(self, friction: Array) -> None:
        """Change the torque up to which friction holds each joint."""
        self._model.dof_frictionloss[self._order] = friction

    def push(self, link: str, force: Array) -> None:
        """Push on a link's centre of mass with a force in the root's axes, until the next call."""
        self._data.body(link).xfrc_applied[:3] = force

    def tick(self, torque: Array, count: int = 1) -> None:
        """Advance the physics by some steps."""
        self._data.qfrc_applied[self._order] = torque
        mujoco.mj_step(self._model, self._data, count)

    def inverse_dynamics(self, state: Array, acceleration: Array) -> Array:
        """Return the torque that the links alone need. This leaves the arm in that state."""
        self.place(state)
        mujoco.mj_forward(self._model, self._data)
        self._data.qacc[self._order] = acceleration
        torque = np.empty(len(acceleration))
        mujoco.mj_rne(self._model, self._data, 1, torque)
        return torque[self._order]


class MujocoPlant:
    """The arm of a URDF as it might really be, with delayed drives and noisy encoders.

    Of the settings that describe the nominal model, it takes the URDF, the joints, the tool frame,
    `gravity_compensated` and `command_interface`. All else comes from `plant_seed`.

    Attributes:
        truth: The links and the drives.
        roughness: What the `mujoco_rough` plant adds to them.
        state: What the encoders read now.
        effort: The torque that the drives measure now, where they take setpoints.
    """

    state: Array
    effort: Array | None = None

    def __init__(self, settings: SimulatorSettings, robot: Robot) -> None:
        # The settings allow this plant only with the urdf model.
        assert robot.description
        assert robot.kinematics
        description = robot.description
        self._settings = settings
        self._joints = robot.joints
        self._max_velocity = description.max_velocity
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

        self._push = settings.array("push", 5) if settings.push else np.zeros(5)
        self._payload = settings.array("payload", 3) if settings.payload else np.zeros(3)
        if self._payload[2] < 0:
            raise InputError("the payload's mass must not be negative")

    @property
    def true_state(self) -> Array:
        """The state without the encoders' errors."""
        return np.concatenate([self._arm.position, self._arm.velocity])

    def restart(self, state: Array, rng: np.random.Generator) -> None:
        """Begin an episode in this state, held by the drives, with no push and no payload."""
        self._rng = rng
        self._steps = 0
        self._mass: float | None = None
        self._force = np.zeros(3)
        self._build(self.truth.urdf, state)
        self._torque = holding = self.command_for(state, np.zeros(len(self._joints)))
        self._servo: ServoLoop | None = None
        if (interface := self._settings.command_interface) != "effort":
            limits = self._max_velocity, self.truth.max_torque
            self._servo = ServoLoop(interface, self.command_for, *limits, self._tick)
            self._setpoint = holding = resting_setpoint(interface, state)
        self._under_way = deque([holding] * round(self.truth.delay / self._tick))
        self._measure()

    def step(self, command: Array, covariance: Array | None = None) -> None:
        """Apply a command for `dt`. The covariance is ignored."""
        if self._settings.push or self._settings.payload:
            self._play_events(self._steps * self._settings.dt)
        self._steps += 1
        for issued in self._at_each_tick(command):
            self._under_way.append(issued)
            arrived = self._under_way.popleft()
            wanted = self._servo.torque(arrived, self.true_state) if self._servo else arrived
            self._torque = self._torque + self._lag_gain * (wanted - self._torque)
            self._drive(self._torque + self._compensation(self._arm.position))
        self._measure()

    def command_for(self, state: Array, acceleration: Array) -> Array:
        """Return the torque of a controller that knows the arm, but not friction or a payload."""
        position, velocity = state.reshape(2, -1)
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

    def _at_each_tick(self, command: Array) -> Iterable[Array]:
        """Hold a torque over a step. Go to a setpoint in a straight line, as drives do."""
        if not self._servo:
            return [self._saturated(command)] * self._ticks
        ramp = np.linspace(self._setpoint, command, self._ticks + 1)[1:]
        self._setpoint = ramp[-1]
        return ramp

    def _play_events(self, time: float) -> None:
        """Set the settings' `push` and `payload` for this time of the episode."""
        phase = time % (self._settings.event_period or np.inf)
        start, end, *force = self._push
        self.push(np.multiply(force, start <= phase < end))
        start, end, mass = self._payload
        mass *= start <= phase < end
        if mass != self._mass:
            self._mass = mass
            self.carry(mass)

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
        """Return the gravity compensation that the robot computes from its own URDF."""
        if self._compensated_arm is None:
            return 0.0
        still = np.zeros_like(position)
        return self._compensated_arm.inverse_dynamics(np.concatenate([position, still]), still)

    def _saturated(self, command: Array) -> Array:
        return np.clip(command, -self.truth.max_torque, self.truth.max_torque)

    def _measure(self) -> None:
        counts = np.round(self._arm.position / _ENCODER_COUNT)
        noise = self._rng.normal(0, _VELOCITY_NOISE, len(counts))
        self.state = np.concatenate([counts * _ENCODER_COUNT, self._arm.velocity + noise])
        if self._servo:
            self.effort = self._rng.normal(self._torque, _EFFORT_NOISE * self.truth.max_torque)
