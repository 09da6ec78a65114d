"""Everything that identification finds, at one stage of the search."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drpp_ros.calibration.identification.link_prior import link_settings
from drpp_ros.core.arrays import Array
from drpp_ros.models.drives import BASIC_TERMS, Term
from drpp_ros.models.links import GRAVITY

DOWN = np.array([0.0, 0.0, -GRAVITY])

RIPPLE_TERMS = [Term.RIPPLE_SINE, Term.RIPPLE_COSINE]
POSE_TERMS = [Term.POSE_LINEAR, Term.POSE_SQUARE, Term.POSE_CUBE]
SIGNED_TERMS = [Term.TORQUE_OFFSET, *RIPPLE_TERMS, *POSE_TERMS]
RELATIVE_TERMS = [Term.LOAD_FRICTION, *RIPPLE_TERMS]  # Shares of the torque, with no unit.


@dataclass(frozen=True)
class DriveShape:
    """Which terms a drive has, and the numbers in which its torque is not linear.

    Attributes:
        friction_velocity: The speed over which friction builds up. At 0, the joint sticks.
        breakaway_velocity: The speed over which the extra friction at rest fades. At 0, none.
        load_dependent: Whether friction grows with the torque.
        ripple_frequency: The torque ripple's radians for each radian of the joint. At 0, none.
        concave: Whether friction grows more slowly than the speed, as a lubricant's does.
        pose_range: The positions between which a torque depends on the pose, if one does.
    """

    friction_velocity: float = 0.0
    breakaway_velocity: float = 0.0
    load_dependent: bool = False
    ripple_frequency: float = 0.0
    concave: bool = False
    pose_range: tuple[float, float] | None = None

    @property
    def sticks(self) -> bool:
        """Whether friction can hold the joint at rest."""
        return self.friction_velocity == 0

    @property
    def terms(self) -> list[Term]:
        """The terms that the drive has."""
        terms = list(BASIC_TERMS)
        if self.breakaway_velocity:
            terms.append(Term.BREAKAWAY_FRICTION)
        if self.load_dependent:
            terms.append(Term.LOAD_FRICTION)
        if self.ripple_frequency:
            terms += RIPPLE_TERMS
        if self.concave:
            terms.append(Term.ROOT_DAMPING)
        if self.pose_range:
            terms += POSE_TERMS
        return terms


@dataclass(frozen=True)
class ArmEstimate:
    """An arm.

    Attributes:
        links: `[n, 10]`, the inertial parameters.
        drives: `[n, len(Term)]`, the size of each term.
        shapes: The shape of each drive.
        scale: The N m in a unit of each joint's recorded effort, with its sign.
        gravity: In the root link's axes.
        compensated: Whether the robot itself carries the weight of the URDF's links.
        delay: From a command's stamp to its effect. A measured torque can have a negative one.
    """

    links: Array
    drives: Array
    shapes: tuple[DriveShape, ...]
    scale: Array
    gravity: Array
    compensated: bool = False
    delay: float = 0.0

    @property
    def upright(self) -> bool:
        """Whether gravity points exactly down the root link's z axis."""
        return np.array_equal(self.gravity, DOWN)

    @property
    def felt_gravity(self) -> Array:
        """The gravity that the drives must hold the URDF's links against."""
        return self.gravity * (not self.compensated)

    def replace(self, **changes: Any) -> "ArmEstimate":
        """Return a copy with some values changed."""
        return replace(self, **changes)

    def settings(self) -> dict[str, Any]:
        """Return the settings of the model, but for the delay."""

        def of_shapes(name: str) -> Array:
            return np.array([getattr(shape, name) for shape in self.shapes], float)

        values = {
            "gravity_compensated": self.compensated,
            "gravity": self.gravity,
            "effort_scale": self.scale,
            **link_settings(self.links),
            **{term.name.lower(): self.drives[:, term] for term in BASIC_TERMS},
            "friction_velocity": of_shapes("friction_velocity"),
        }
        if self.drives[:, Term.BREAKAWAY_FRICTION].any():
            values["breakaway_friction"] = self.drives[:, Term.BREAKAWAY_FRICTION]
            values["breakaway_velocity"] = of_shapes("breakaway_velocity")
        if self.drives[:, Term.LOAD_FRICTION].any():
            values["load_friction"] = self.drives[:, Term.LOAD_FRICTION]
        if self.drives[:, Term.ROOT_DAMPING].any():
            values["root_damping"] = self.drives[:, Term.ROOT_DAMPING]
        if self.drives[:, RIPPLE_TERMS].any():
            values["ripple"] = self.drives[:, RIPPLE_TERMS]
            values["ripple_frequency"] = of_shapes("ripple_frequency")
        if self.drives[:, POSE_TERMS].any():
            values["pose_torque"] = self.drives[:, POSE_TERMS]
            values["pose_range"] = np.array(
                [each.pose_range or (-1.0, 1.0) for each in self.shapes]
            )
        return values
