"""How a real arm differs from its URDF, drawn from a seed and sized to the arm."""

from dataclasses import dataclass
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.description import Description

_LINK_ERROR = 0.15  # Of each link's mass and inertia, and of the distance to its centre of mass.
_TOOL_SHARE = (0.05, 0.1)  # Of the mass that the joints move.
_TOOL_OFFSET = 0.03  # Of the arm's length, along each axis.
_LOAD_RADIUS = 0.05  # m. A tool or a payload has the inertia of a ball of this size.
_GRAVITY = 9.81
_RESERVE = 3  # A drive needs at most this many times what holds the arm's weight at full length.
_SHORTEST_ARM = 0.1  # m

# Each is a range, as a share of the drive's rated torque.
_ROTOR_INERTIA = (0.007, 0.011)  # s^2
_DAMPING = (0.015, 0.03)  # s
_FRICTION = (0.015, 0.03)

_DELAY = (0.003, 0.006)  # s
_LAG = (0.002, 0.004)  # s
_BREAKAWAY_VELOCITY = 0.04  # rad/s


@dataclass(frozen=True)
class Roughness:
    """What gears and motors do beyond a rigid-body model. Each array has an entry for each joint.

    Attributes:
        breakaway: The extra friction near rest, as a share of the Coulomb friction.
        load: The extra friction, as a share of the torque.
        gain_error: The share by which the torque exceeds the command.
        ripple: The share by which the torque swings with the position, `ripple_rate` times a turn.
    """

    breakaway: Array
    load: Array
    gain_error: Array
    ripple: Array
    ripple_rate: Array

    @classmethod
    def draw(cls, rng: np.random.Generator, count: int) -> "Roughness":
        """Draw the effects of this many joints."""
        return cls(
            breakaway=rng.uniform(0.25, 0.5, count),
            load=rng.uniform(0.02, 0.05, count),
            gain_error=rng.uniform(-0.05, 0.05, count),
            ripple=rng.uniform(0.01, 0.02, count),
            ripple_rate=rng.integers(30, 60, count),
        )

    def friction(self, coulomb: Array, velocity: Array, torque: Array) -> Array:
        """Return the friction that each joint has at this velocity and torque."""
        near_rest = np.exp(-((velocity / _BREAKAWAY_VELOCITY) ** 2))
        return coulomb * (1 + self.breakaway * near_rest) + self.load * np.abs(torque)

    def gain(self, position: Array) -> Array:
        """Return the torque that each joint gets for a unit of command."""
        return 1 + self.gain_error + self.ripple * np.sin(self.ripple_rate * position)


@dataclass(frozen=True)
class TrueArm:
    """What a calibration has to find. Arrays are in the order of the joints.

    Attributes:
        urdf: The links as they really are, with the tool, and without geometry.
        max_torque: The drives' rated torque, at which they saturate.
        friction: Coulomb friction, which holds a joint at rest.
        delay: The time before a command reaches the drives, in s.
        lag: The time constant with which their torque then follows it, in s.
    """

    urdf: str
    tool_mass: float
    max_torque: Array
    rotor_inertia: Array
    damping: Array
    friction: Array
    delay: float
    lag: float

    @classmethod
    def draw(cls, rng: np.random.Generator, description: Description, tool_frame: str) -> "TrueArm":
        """Draw an arm that this description could stand for."""
        model = description.model
        mass = sum(inertia.mass for inertia in list(model.inertias)[1:])
        length = _length(description)
        lever = np.where(description.angular, length, 1.0)
        rated = np.minimum(description.max_effort, _RESERVE * mass * _GRAVITY * lever)

        robot = ElementTree.fromstring(description.urdf)
        for inertial in robot.findall("link/inertial"):
            _disturb(inertial, rng)
        tool_mass = mass * rng.uniform(*_TOOL_SHARE)
        tool_centre = length * rng.uniform(-_TOOL_OFFSET, _TOOL_OFFSET, 3)
        urdf = ElementTree.tostring(robot, encoding="unicode")
        return cls(
            urdf=with_load(urdf, tool_frame, "drpp_tool", tool_mass, tool_centre),
            tool_mass=tool_mass,
            max_torque=rated,
            rotor_inertia=rated * rng.uniform(*_ROTOR_INERTIA, len(rated)),
            damping=rated * rng.uniform(*_DAMPING, len(rated)),
            friction=rated * rng.uniform(*_FRICTION, len(rated)),
            delay=rng.uniform(*_DELAY),
            lag=rng.uniform(*_LAG),
        )


def with_load(urdf: str, link: str, name: str, mass: float, centre: Array) -> str:
    """Return the URDF with one more link: a ball of this mass, fixed to `link`."""
    robot = ElementTree.fromstring(urdf)
    joint = ElementTree.SubElement(robot, "joint", name=f"{name}_joint", type="fixed")
    ElementTree.SubElement(joint, "parent", link=link)
    ElementTree.SubElement(joint, "child", link=name)

    load = ElementTree.SubElement(robot, "link", name=name)
    inertial = ElementTree.SubElement(load, "inertial")
    moment = str(0.4 * mass * _LOAD_RADIUS**2)
    moments = dict.fromkeys(["ixx", "iyy", "izz"], moment)
    products = dict.fromkeys(["ixy", "ixz", "iyz"], "0")
    ElementTree.SubElement(inertial, "origin", xyz=_text(centre))
    ElementTree.SubElement(inertial, "mass", value=str(mass))
    ElementTree.SubElement(inertial, "inertia", moments | products)
    return ElementTree.tostring(robot, encoding="unicode")


def _length(description: Description) -> float:
    """Return the distance along the arm from its first joint to its last centre of mass."""
    model = description.model
    offsets = [placement.translation for placement in list(model.jointPlacements)[2:]]
    offsets.append(model.inertias[model.njoints - 1].lever)
    return max(float(np.linalg.norm(offsets, axis=1).sum()), _SHORTEST_ARM)


def _disturb(inertial: Element, rng: np.random.Generator) -> None:
    """Scale a link's mass and inertia alike, which keeps it physical, and move its centre."""
    scale = 1 + rng.uniform(-_LINK_ERROR, _LINK_ERROR)
    for tag in inertial.findall("mass") + inertial.findall("inertia"):
        tag.attrib = {name: str(scale * float(value)) for name, value in tag.items()}
    for origin in inertial.findall("origin"):
        centre = np.array(origin.get("xyz", "0 0 0").split(), float)
        shift = np.linalg.norm(centre) * rng.uniform(-_LINK_ERROR, _LINK_ERROR, 3)
        origin.set("xyz", _text(centre + shift))


def _text(vector: Array) -> str:
    return " ".join(str(float(entry)) for entry in vector)
