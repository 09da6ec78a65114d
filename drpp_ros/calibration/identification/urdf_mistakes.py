"""The usual mistakes in a URDF's joint: an axis that points the other way, and another zero.

Each is tried on each joint with a rough fit. The caller confirms the likeliest with a full one.
"""

from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import pinocchio
from scipy.optimize import minimize_scalar

from drpp_ros.calibration.identification.equations import Equations
from drpp_ros.calibration.identification.estimate import ArmEstimate
from drpp_ros.calibration.identification.rough_fit import RoughModel, TorqueRows, mountings
from drpp_ros.models.description import Description, move_origin
from drpp_ros.models.elements import numbers, rotation_of, set_numbers
from drpp_ros.models.tree import movable_joints, parse

_MOST_ROWS = 120
_ZEROS = {  # For each sign.
    1: np.radians([6, -6, 60, -60, 120, -120, 180]).tolist(),
    -1: np.radians([0, 90, -90, 180]).tolist(),
}
_SEARCHED = np.radians([-50, 50])
_PRECISION = np.radians(0.5)
_ROUND = np.radians(2)  # A zero this near to a quarter turn is taken to be one.
_REFINED = 3  # For how many of the best trials the zero is searched for.
# These are in the logarithm of the product of the joints' errors.
_PROMISING = np.log(2)
_AS_GOOD = np.log(1.15)


class Mistake(NamedTuple):
    """The URDF's position of a joint is `sign * reading + zero`, and not the reading."""

    joint: str
    sign: int = 1
    zero: float = 0.0

    def mended(self, description: Description) -> Description:
        """Return the description with the change that `wording` gives."""
        robot = parse(description.urdf)
        self._mend(movable_joints(robot)[self.joint])
        return Description(ElementTree.tostring(robot, encoding="unicode"), description.joints)

    def wording(self, description: Description) -> tuple[str, str]:
        """Say what is wrong, and what to write in the URDF."""
        joint = movable_joints(parse(description.urdf))[self.joint]
        self._mend(joint)
        faults = []
        changes = []
        if self.sign < 0:
            faults.append("axis reversed")
            changes.append(f'<axis xyz="{_text(numbers(joint.find("axis"), "xyz", "1 0 0"))}"/>')
        if self.zero:
            faults.append(f"zero moved by {np.degrees(self.zero):.0f} degrees")
            angles = pinocchio.rpy.matrixToRpy(rotation_of(joint.find("origin")))
            changes.append(f'rpy="{_text(angles)}" in its <origin>')
        return f"{self.joint}'s {' and its '.join(faults)}", f"{self.joint} {' and '.join(changes)}"

    def _mend(self, joint: ElementTree.Element) -> None:
        move_origin(joint, self.zero)
        axis = joint.find("axis")
        if axis is None:
            axis = ElementTree.SubElement(joint, "axis")
        set_numbers(axis, "xyz", self.sign * numbers(axis, "xyz", "1 0 0"))


def likely_mistakes(equations: Equations, estimate: ArmEstimate) -> list[Mistake]:
    """Return the mistake that explains the torques best, if any does well, then its equals."""
    if not equations.driven.any():
        return []
    trials = [_Trials(equations, each) for each in mountings(estimate)]
    plain = min(each.cost(Mistake(equations.description.joints[0])) for each in trials)
    costs: dict[Mistake, float] = {}
    for each in trials:
        for mistake, cost in each.search().items():
            # Of two that fit alike, the simpler is the likelier.
            cost += _AS_GOOD * (bool(mistake.zero) + (mistake.sign < 0))
            costs[mistake] = min(cost, costs.get(mistake, np.inf))
    ranked = sorted(costs, key=costs.__getitem__)
    if not ranked or costs[ranked[0]] > plain - _PROMISING:
        return []
    by_joint: dict[str, Mistake] = {}
    for mistake in ranked:
        if costs[mistake] < costs[ranked[0]] + _AS_GOOD / 2:
            by_joint.setdefault(mistake.joint, mistake)
    return list(by_joint.values())


class _Trials:
    """Rough fits to one motion, with the readings of a joint changed."""

    def __init__(self, equations: Equations, estimate: ArmEstimate) -> None:
        self._equations = equations
        self._joints = equations.description.joints
        moving = np.flatnonzero(equations.sliding.any(1))
        some = moving[:: 1 + len(moving) // _MOST_ROWS]
        self._rows = TorqueRows.of(equations.motion, estimate).take(some)
        duration = len(moving) * equations.motion.row_spacing
        self._model = RoughModel(equations.description, estimate, duration)

    def cost(self, mistake: Mistake) -> float:
        """Return the logarithm of the product of the joints' errors."""
        rows = self._rows
        concerned = np.array(self._joints) == mistake.joint
        signs = np.where(concerned, mistake.sign, 1)
        position = signs * rows.position + concerned * mistake.zero
        columns = self._model.link_columns(
            position, signs * rows.velocity, signs * rows.acceleration
        )
        solution = self._model.fit(rows, signs[:, None] * columns, rows.sliding)
        return float(np.log(solution.error[self._equations.driven]).sum())

    def search(self) -> dict[Mistake, float]:
        """Return mistakes with their costs: a coarse grid, and finer zeros near its best."""
        costs: dict[Mistake, float] = {}
        starts = []
        for joint, turns in zip(self._joints, self._equations.description.angular, strict=True):
            costs[Mistake(joint, -1)] = self.cost(Mistake(joint, -1))
            for sign in (1, -1) if turns else ():
                grid = [Mistake(joint, sign, zero) for zero in _ZEROS[sign]]
                costs |= {each: costs.get(each) or self.cost(each) for each in grid}
                starts.append(min(grid, key=costs.__getitem__))
        starts.sort(key=costs.__getitem__)
        return costs | dict(map(self._refined, starts[:_REFINED]))

    def _refined(self, start: Mistake) -> tuple[Mistake, float]:
        found = minimize_scalar(
            lambda zero: self.cost(start._replace(zero=zero)),
            bounds=start.zero + _SEARCHED,
            method="bounded",
            options={"xatol": _PRECISION},
        )
        quarter_turns = np.pi / 2 * round(found.x / (np.pi / 2))
        zero = quarter_turns if abs(found.x - quarter_turns) < _ROUND else found.x
        return start._replace(zero=float(zero - 2 * np.pi * round(zero / (2 * np.pi)))), found.fun


def _text(values: np.ndarray) -> str:
    return " ".join(f"{value:g}" for value in np.round(values, 4) + 0.0)
