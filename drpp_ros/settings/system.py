"""Settings that describe the system, and so are common to all nodes."""

import dataclasses
import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np

from drpp_ros.core.ambiguity import AmbiguitySet, DriftBound, DriftForm, positive_definite
from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.settings.declaration import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Names,
    Numbers,
    Range,
    declarations,
    setting,
)
from drpp_ros.settings.fitted import FittedArmParameters, FittedServoParameters

MAX_HORIZON = 100
CommandInterface = Literal["effort", "position", "velocity"]
S = TypeVar("S", bound="SystemSettings")


@dataclass(frozen=True)
class SystemSettings(FittedArmParameters, FittedServoParameters):
    """The nominal model and its ambiguity set. Construction converts and checks each value."""

    node: ClassVar[str]

    model: Literal["urdf", "paper_arm", "linear"] = setting("urdf", "The nominal dynamics.")
    urdf: str = setting("", "Path or `package://` address of a URDF or xacro file.")
    robot_description: str = setting(
        "", "URDF text, if `urdf` is empty. If both are, the topic is awaited."
    )
    joints: Names = setting(
        (),
        "Joints in the state, in order. Empty: all but coupled fingers. Others are locked.",
    )
    tool_frame: str = setting("", "The link that is the tool. Empty: a likely one at the tip.")
    dt: float = setting(0.02, "Length of a step.", "s", Range(1e-5, 100))
    horizon: int = setting(1, "Steps to predict, or to plan.", "", Range(1, MAX_HORIZON))
    timeout: float = setting(
        0.5, "Age at which an input counts as stopped. At least 3 steps.", "s", Range(1e-3, 3600)
    )

    gravity_compensated: bool = setting(
        False, "The robot adds gravity torque to the command itself."
    )
    damping: Numbers = setting(
        (), "Viscous friction of each joint. Empty: the URDF's.", "N m s", NON_NEGATIVE
    )
    friction: Numbers = setting(
        (), "Coulomb friction of each joint. Empty: the URDF's.", "N m", NON_NEGATIVE
    )
    friction_velocity: Numbers = setting(
        (),
        "Speed over which friction builds up. Empty: the lowest that RK4 follows.",
        "rad/s",
        NON_NEGATIVE,
    )
    rotor_inertia: Numbers = setting((), "Added inertia of each joint.", "kg m^2", NON_NEGATIVE)
    torque_offset: Numbers = setting((), "Constant torque that each joint loses.", "N m")
    command_delay: float = setting(
        0.0, "Time from a command's stamp to its effect.", "s", Range(0, 10)
    )
    linear_a: Numbers = setting((), "`A` of the linear model, row by row.")
    linear_b: Numbers = setting((), "`B` of the linear model, row by row.")

    mean: Numbers = setting((), "Nominal mean of the noise. Empty: zero.", live=True)
    joint_covariance: Numbers = setting(
        (1e-6, 0.0, 0.0, 1e-4),
        "Nominal covariance of each joint's position and velocity, 2 by 2.",
        live=True,
    )
    covariance: Numbers = setting(
        (),
        "Nominal covariance of the state, or its diagonal. Overrides `joint_covariance`.",
        live=True,
    )
    drift_metric: Numbers = setting(
        (),
        "`D`: a matrix, a diagonal, or one weight for positions and one for velocities.",
        live=True,
    )
    gamma0: float = setting(
        1e-5, "Squared radius of the drift, or its cap.", "", NON_NEGATIVE, live=True
    )
    gamma0_form: DriftForm = setting(
        "constant", "How `gamma0` depends on the state and command.", live=True
    )
    gamma0_gain: float = setting(
        0.3, "Gain of the two forms from the paper.", "", NON_NEGATIVE, live=True
    )
    gamma1: float = setting(0.5, "Squared shift of the noise mean.", "", NON_NEGATIVE, live=True)
    gamma2: float = setting(
        3.0, "Upper bound on the noise's second moment.", "", POSITIVE, live=True
    )
    gamma3: float = setting(
        0.0, "Lower bound on the noise's second moment.", "", NON_NEGATIVE, live=True
    )
    risk: float = setting(
        0.05, "Chance of violation that a margin allows.", "", PROBABILITY, live=True
    )

    _: KW_ONLY
    command_interface: CommandInterface = setting(
        "effort", "What a command is: a torque, or a setpoint. A calibration stores it."
    )
    command_joints: Names = setting((), "The joints of an array of commands. Empty: `joints`.")
    velocity_lag: float = setting(
        0.0, "Time by which the velocity readings lag. It is undone.", "s", Range(0, 1)
    )
    frame_prefix: str = setting(
        "", "Put before each published frame, as `robot_state_publisher` does: `left/`."
    )
    xacro_args: str = setting("", "Arguments for a xacro file in `urdf`, as `name:=value ...`.")
    locked_joints: Names = setting((), "Joints outside `joints` that do not stand at zero.")
    locked_positions: Numbers = setting((), "Where each of `locked_joints` stands.", "rad")
    hold_commands: bool = setting(
        False, "A command stays in force until the next one, however long that takes."
    )

    def __post_init__(self) -> None:
        for name, declared in declarations(type(self)).items():
            object.__setattr__(self, name, declared.convert(getattr(self, name)))
        self._check_covariances()

    def _check_covariances(self) -> None:
        """Check what does not depend on the size of the state, since the URDF may come later."""
        AmbiguitySet(self.array("joint_covariance", 2, 2), gamma2=self.gamma2, gamma3=self.gamma3)
        could_be_a_diagonal = all(entry > 0 for entry in self.covariance)
        if could_be_a_diagonal:
            return
        side = math.isqrt(len(self.covariance))
        try:
            positive_definite("covariance", self.array("covariance", side, side))
        except InputError as error:
            message = f"{error}; as a diagonal, it is not positive definite either"
            raise InputError(message) from None

    def replace(self: S, **changes: Any) -> S:
        """Return a checked copy with some values changed."""
        return dataclasses.replace(self, **changes)

    @property
    def takes_setpoints(self) -> bool:
        """Whether a command is a position or a velocity."""
        return self.command_interface != "effort"

    def for_efforts(self: S) -> S:
        """Return the settings of the model that takes torques. Beside setpoints, it is a second."""
        if not self.takes_setpoints:
            return self
        return self.replace(command_interface="effort", command_delay=self.effort_delay)

    @property
    def patience(self) -> float:
        """The timeout in force, in seconds."""
        return max(self.timeout, 3 * self.dt)

    @property
    def drift_bound(self) -> DriftBound:
        """`gamma0` as a function of the state and the command."""
        return DriftBound(self.gamma0, self.gamma0_form, self.gamma0_gain, self.dt)

    def array(self, name: str, *shape: int) -> Array:
        """Return a list of numbers in this shape."""
        values = np.array(getattr(self, name))
        if values.size != np.prod(shape):
            wanted = " by ".join(map(str, shape))
            raise InputError(f"{name} must hold {wanted} numbers, not {values.size}")
        return values.reshape(shape)

    def ambiguity(self, size: int) -> AmbiguitySet:
        """Return the ambiguity set of one step, for a state of this size."""
        covariance = self._covariance(size)
        metric = self._drift_metric(size)
        mean = self.array("mean", size) if self.mean else None
        return AmbiguitySet(covariance, self.gamma1, self.gamma2, mean, self.gamma3, metric)

    def _covariance(self, size: int) -> Array:
        if self.covariance:
            return self._matrix("covariance", size)
        if size % 2:
            raise InputError(f"a state of odd size {size} needs `covariance`")
        return np.kron(self.array("joint_covariance", 2, 2), np.eye(size // 2))

    def _drift_metric(self, size: int) -> Array | None:
        if not self.drift_metric:
            return None
        if len(self.drift_metric) == 2 and size % 2 == 0:
            return np.repeat(self.drift_metric, size // 2)
        return self._matrix("drift_metric", size)

    def _matrix(self, name: str, size: int) -> Array:
        values = getattr(self, name)
        return np.diag(values) if len(values) == size else self.array(name, size, size)
