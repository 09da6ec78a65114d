"""A URDF in MuJoCo, with its joints in our order."""

from collections.abc import Sequence
from xml.etree import ElementTree

import mujoco
import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError

_COMPILER = {
    "fusestatic": "false",  # Keeps the tool's link as a body that can be pushed.
    "balanceinertia": "true",  # These three let it load links that have no physical inertia.
    "boundmass": "1e-9",
    "boundinertia": "1e-12",
}
_STICKING = 0.9999  # MuJoCo's largest impedance. With less, friction lets a joint creep.


class MujocoArm:
    """Rigid links on joints with rotors, damping and friction. No joint stops at its limit.

    Args:
        urdf: A URDF without geometry, in which only `joints` move.
        joints: The order of every array.
        tick: The step of the physics, in s.
    """

    def __init__(self, urdf: str, joints: Sequence[str], tick: float) -> None:
        self._model = model = _compile(urdf)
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
        self._data.qpos[self._order], self._data.qvel[self._order] = np.split(state, 2)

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


def _compile(urdf: str) -> mujoco.MjModel:
    robot = ElementTree.fromstring(urdf)
    options = ElementTree.SubElement(robot, "mujoco")
    ElementTree.SubElement(options, "compiler", _COMPILER)
    try:
        return mujoco.MjModel.from_xml_string(ElementTree.tostring(robot, encoding="unicode"))
    except ValueError as error:
        reason = " ".join(str(error).split())
        raise InputError(f"MuJoCo cannot load the URDF: {reason}") from error
