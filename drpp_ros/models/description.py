"""A URDF, checked and reduced to the joints that are modelled."""

import hashlib
import os
import re
import tempfile
from collections.abc import Sequence
from functools import cached_property
from xml.etree import ElementTree

import numpy as np
import pinocchio

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.models.tree import check_selection, movable_joints, parse, simplify


class Description:
    """A fixed-base robot. Every array is in the order of `joints`.

    Joints that are not selected are locked at zero. A continuous joint becomes a revolute one
    without limits, so that positions are plain angles and live in the same space as velocities.

    Args:
        urdf: The text of the URDF.
        joints: The joints to model. By default, all that move, in the URDF's order.

    Attributes:
        model: The Pinocchio model, which has an order of its own.
        to_tree: Indexes an array of ours into Pinocchio's order. `from_tree` goes back.
        angular: Which joints turn, as opposed to slide.
        lower: The position limits, with `upper`. Infinite where there is none.
    """

    def __init__(self, urdf: str, joints: Sequence[str] = ()) -> None:
        robot = parse(urdf)
        movable = movable_joints(robot)
        self.joints = tuple(joints or movable)
        check_selection(self.joints, movable)
        kinds = np.array([movable[name].get("type") for name in self.joints])
        self.angular = kinds != "prismatic"
        simplify(robot, self.joints)
        self.model = _build(ElementTree.tostring(robot, encoding="unicode"))
        if not all(np.isfinite(inertia.matrix()).all() for inertia in self.model.inertias):
            raise InputError("the URDF has a mass or an inertia that is not finite")

        order = np.array(
            [self.model.joints[self.model.getJointId(name)].idx_v for name in self.joints]
        )
        same = (order == np.arange(len(order))).all()
        self.from_tree: Array | slice = slice(None) if same else order
        self.to_tree: Array | slice = slice(None) if same else np.argsort(order)

        lower, upper = self.model.lowerPositionLimit[order], self.model.upperPositionLimit[order]
        limited = (kinds != "continuous") & (lower < upper)
        self.lower, self.upper = np.where(limited, lower, -np.inf), np.where(limited, upper, np.inf)
        self.max_velocity, self.max_effort = (
            np.where(limit[order] > 0, limit[order], np.inf)
            for limit in (self.model.velocityLimit, self.model.effortLimit)
        )
        self.damping, self.friction = self.model.damping[order], self.model.friction[order]

    @cached_property
    def checksum(self) -> str:
        """A digest of the masses, and the joints' placements, axes and order. Comments and meshes do not change it."""
        numbers = [each.matrix() for each in self.model.inertias]
        numbers += [each.homogeneous for each in self.model.jointPlacements]
        jacobian = pinocchio.computeJointJacobians(
            self.model, self.model.createData(), np.zeros(len(self.joints))
        )
        numbers.append(jacobian.reshape(6, -1)[:, self.from_tree])
        rounded = (
            np.round(np.concatenate(numbers, axis=None) + 1e-7 / 3, 6) + 0.0
        )  # Off the ties, and no -0.
        return f"sha256-{hashlib.sha256(rounded.tobytes()).hexdigest()[:16]}"


def _build(urdf: str) -> pinocchio.Model:
    """Build the model. The C++ parser gives its reasons only on standard error, so listen there."""
    with tempfile.TemporaryFile() as log:
        stderr = os.dup(2)
        os.dup2(log.fileno(), 2)
        try:
            model, failure = pinocchio.buildModelFromXML(urdf), ""
        except (ValueError, RuntimeError) as error:
            model, failure = None, str(error)
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)
        log.seek(0)
        reasons = re.findall(r"Error:\s*(.*)", log.read().decode(errors="replace"))
    if reasons or failure:
        raise InputError(f"the URDF does not parse: {'; '.join(reasons) or failure}")
    return model
