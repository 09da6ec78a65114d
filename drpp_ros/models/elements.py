"""The numbers in a URDF's elements, and the plain spelling of them that every parser reads."""

import math
from collections.abc import Iterable
from xml.etree.ElementTree import Element

import numpy as np
import pinocchio

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError

INERTIA_NAMES = ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")
SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])  # Where those are in the tensor.


def numbers(element: Element | None, attribute: str, default: str) -> Array:
    """Read an attribute that holds as many numbers as its default."""
    text = default if element is None else element.get(attribute, default)
    try:
        values = [float(word) for word in text.split()]
    except ValueError:
        values = []
    if len(values) != len(default.split()) or not all(map(math.isfinite, values)):
        raise InputError(f"the URDF does not parse: {attribute}={text!r} is not like {default!r}")
    return np.array(values)


def set_numbers(element: Element, attribute: str, values: Iterable[float]) -> None:
    """Write an attribute, with every digit."""
    element.set(attribute, " ".join(repr(float(value)) for value in values))


def rotation_of(origin: Element | None) -> Array:
    """Return the rotation matrix of an `<origin>` of URDF 1.0."""
    return pinocchio.rpy.rpyToMatrix(numbers(origin, "rpy", "0 0 0"))


def to_version_1_0(robot: Element) -> None:
    """Rewrite URDF 1.1 or 1.2 as the 1.0 that MuJoCo and urdfdom before version 6 read.

    Version 1.1 adds `quat_xyzw` to origins. In 1.2, a `<limit>` need not bound the effort or the
    velocity. Here, zero stands for no bound.
    """
    if robot.get("version", "").strip() not in ("1.1", "1.2"):
        return
    del robot.attrib["version"]
    for origin in robot.findall("joint/origin") + robot.findall("link/*/origin"):
        if "quat_xyzw" in origin.attrib:
            _quaternion_to_rpy(origin)
    for limit in robot.findall("joint/limit"):
        limit.attrib = {"effort": "0", "velocity": "0"} | limit.attrib


def align_inertias(robot: Element) -> None:
    """Give each tensor in its link's axes, since MuJoCo up to 3.12 ignores an inertial's `rpy`."""
    for inertial in robot.findall("link/inertial"):
        origin, tag = inertial.find("origin"), inertial.find("inertia")
        if origin is None or tag is None:
            continue
        rotation = rotation_of(origin)
        tensor = np.concatenate([numbers(tag, name, "0") for name in INERTIA_NAMES])[SYMMETRIC]
        aligned = rotation @ tensor @ rotation.T
        for name, value in zip(INERTIA_NAMES, aligned[np.triu_indices(3)], strict=True):
            set_numbers(tag, name, [value])
        origin.set("rpy", "0 0 0")


def _quaternion_to_rpy(origin: Element) -> None:
    if "rpy" in origin.attrib:
        raise InputError("the URDF has an <origin> with both rpy and quat_xyzw; keep one of them")
    x, y, z, w = numbers(origin, "quat_xyzw", "0 0 0 1")
    quaternion = pinocchio.Quaternion(w if x or y or z else 1.0, x, y, z).normalized()
    set_numbers(origin, "rpy", pinocchio.rpy.matrixToRpy(quaternion.matrix()))
    del origin.attrib["quat_xyzw"]
