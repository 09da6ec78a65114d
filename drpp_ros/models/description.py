"""A URDF, checked and reduced to the joints that are modelled."""

import hashlib
import os
import re
import tempfile
from collections.abc import Mapping, Sequence
from functools import cached_property
from xml.etree import ElementTree

import numpy as np
import pinocchio

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.models.reduction import locked_positions, reduce
from drpp_ros.models.tree import (
    check_selection,
    default_joints,
    fingers,
    links_beyond,
    movable_joints,
    parse,
)


class Description:
    """A fixed-base robot. Every array is in the order of `joints`.

    Joints that are not selected are locked. A continuous joint becomes a revolute one without
    limits, so that positions are plain angles and live in the same space as velocities.

    Args:
        urdf: The text of the URDF.
        joints: The joints to model. By default, all but coupled fingers, in the URDF's order.
        locked: Where other joints stand. By default, at zero.

    Attributes:
        model: The Pinocchio model, which has an order of its own.
        to_tree: Indexes an array of ours into Pinocchio's order. `from_tree` goes back.
        source: The URDF as it was given.
        urdf: The URDF without geometry, and with the other joints fixed.
        locked: The position of every movable joint that is not modelled.
        finger_links: The links that move with the locked fingers of a gripper.
        angular: Which joints turn, as opposed to slide.
        lower: The position limits, with `upper`. Infinite where there is none.
    """

    def __init__(
        self, urdf: str, joints: Sequence[str] = (), locked: Mapping[str, float] | None = None
    ) -> None:
        self.source = urdf
        robot = parse(urdf)
        movable = movable_joints(robot)
        self.joints = tuple(joints or default_joints(robot))
        check_selection(self.joints, movable)
        kinds = np.array([movable[name].get("type") for name in self.joints])
        self.angular = kinds != "prismatic"

        self.locked = locked_positions(robot, self.joints, locked or {})
        locked_fingers = [name for name in fingers(robot) if name in self.locked]
        self.finger_links = links_beyond(robot, locked_fingers)
        reduce(robot, self.locked)
        self.urdf = ElementTree.tostring(robot, encoding="unicode")
        self.model = model = _build(self.urdf)
        if not all(np.isfinite(inertia.matrix()).all() for inertia in model.inertias):
            raise InputError("the URDF has a mass or an inertia that is not finite")

        order = np.array([model.joints[model.getJointId(name)].idx_v for name in self.joints])
        self.from_tree = _index(order)
        self.to_tree = _index(np.argsort(order))

        lower = model.lowerPositionLimit[order]
        upper = model.upperPositionLimit[order]
        limited = (kinds != "continuous") & (lower < upper)
        self.lower = np.where(limited, lower, -np.inf)
        self.upper = np.where(limited, upper, np.inf)
        self.max_velocity = _unlimited_if_zero(model.velocityLimit[order])
        self.max_effort = _unlimited_if_zero(model.effortLimit[order])
        self.damping = model.damping[order]
        self.friction = model.friction[order]

    @cached_property
    def checksum(self) -> str:
        """A digest of the masses, and the joints' placements, axes and order, and nothing else."""
        if any(self.locked.values()):  # It is the same robot wherever its locked joints stand.
            return Description(self.source, self.joints).checksum
        model = self.model
        home = np.zeros(len(self.joints))
        axes = pinocchio.computeJointJacobians(model, model.createData(), home)
        parts = [each.matrix() for each in model.inertias]
        parts += [each.homogeneous for each in model.jointPlacements]
        parts.append(axes.reshape(6, -1)[:, self.from_tree])
        off_the_ties = np.concatenate(parts, axis=None) + 1e-7 / 3
        rounded = np.round(off_the_ties, 6) + 0.0  # Adding zero turns -0 into 0.
        digest = hashlib.sha256(rounded.tobytes()).hexdigest()
        return f"sha256-{digest[:16]}"


def _index(order: Array) -> Array | slice:
    """Return a permutation as an index. A slice spares the copy where nothing moves."""
    unchanged = (order == np.arange(len(order))).all()
    return slice(None) if unchanged else order


def _unlimited_if_zero(limits: Array) -> Array:
    return np.where(limits > 0, limits, np.inf)


def _build(urdf: str) -> pinocchio.Model:
    """Build the model. The C++ parser gives its reasons only on standard error, so listen there."""
    failure = ""
    with tempfile.TemporaryFile() as log:
        stderr = os.dup(2)
        os.dup2(log.fileno(), 2)
        try:
            model = pinocchio.buildModelFromXML(urdf)
        except (ValueError, RuntimeError) as error:
            failure = str(error)
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)
        log.seek(0)
        printed = log.read().decode(errors="replace")
    reasons = re.findall(r"Error:\s*(.*)", printed)
    if reasons or failure:
        raise InputError(f"the URDF does not parse: {'; '.join(reasons) or failure}")
    return model
