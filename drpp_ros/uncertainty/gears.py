"""How far the links may be from encoders that sit on the motors, before elastic gears with play."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.arm import Arm, as_arm
from drpp_ros.models.description import Description
from drpp_ros.models.links import Links
from drpp_ros.models.model import Model
from drpp_ros.models.tree import independent_joints
from drpp_ros.settings.predictor import GEAR_PARAMETERS, PredictorSettings

_RINGING_TIME = 0.08  # s. A gear at 20 Hz with 10% of damping loses two thirds of its swing in it.


class Gears:
    """Bounds the deflection, which is the links' state less the motors', along a prediction.

    Each gear is a spring with a dead band. It passes on the torque `tau`. The acceleration has
    just changed by `da` from its recent mean, and that has changed the torque by `dtau`. The link
    then swings about its new place of rest. Without damping, the balance of energy gives:

        travel   = |dtau| / stiffness + 2 backlash [|dtau| > |tau|]
        position = |tau| / stiffness + backlash / 2 + sqrt(travel |dtau| / stiffness)
        velocity = sqrt(travel |da|)

    The bracket is 1 where the torque may reverse, so that the link falls through the play. Each
    joint is taken to ring alone.
    """

    def __init__(self, settings: PredictorSettings, model: Model) -> None:
        description = as_arm(model, "a gear's stiffness or backlash").description
        given = gear_parameters(settings, description)
        self._stiffness = given.get("joint_stiffness", math.inf)
        self._backlash = given.get("joint_backlash", 0.0)
        self._dt = settings.dt
        self._window = max(round(_RINGING_TIME / settings.dt), 1)
        self._past = nanoseconds(settings.dt) * np.arange(-self._window, 1)
        # The gears carry the weight even where the model leaves it out.
        is_weightless = settings.gravity_compensated and not settings.substeps
        self._weight = Links.stock(description).weight if is_weightless else np.zeros_like

    def along(
        self, log: RobotLog, model: Model, mean: Array, disturbance: Array | float
    ) -> Callable[[], Array]:
        """Return a function that gives the bounds as `[H, d]`. Many predictions are never asked.

        The `disturbance` acts on the links from outside, and is in the commands' units.
        """
        past = log.states.at(np.maximum(log.states.newest + self._past, log.states.oldest))
        return partial(self._deflection, as_arm(model, "the gears"), past, mean, disturbance)

    def _deflection(self, arm: Arm, past: Array, mean: Array, disturbance: Array | float) -> Array:
        window = self._window
        velocity = np.vstack([past, mean])[:, arm.command_size :]
        start = velocity[window:-1]
        acceleration = (velocity[window + 1 :] - start) / self._dt
        recent = (start - velocity[: len(mean)]) / (window * self._dt)

        torque = self._torque(arm, mean, acceleration)
        change = np.abs(torque - self._torque(arm, mean, recent))
        load = np.abs(torque - disturbance * arm.effort_scale)
        swing = change / self._stiffness
        travel = swing + 2 * self._backlash * (change > load)
        in_position = load / self._stiffness + self._backlash / 2 + np.sqrt(travel * swing)
        in_velocity = np.sqrt(travel * np.abs(acceleration - recent))
        return np.hstack([in_position, in_velocity])

    def _torque(self, arm: Arm, states: Array, acceleration: Array) -> Array:
        """Return what the links need for this motion. The rotors lie before the gears."""
        motions = zip(*np.hsplit(states, 2), acceleration, strict=True)
        torque = [arm.links.torque(q, qd, qdd) + self._weight(q) for q, qd, qdd in motions]
        return np.array(torque) - arm.drives.rotor_inertia * acceleration


def gear_parameters(settings: PredictorSettings, description: Description) -> dict[str, Array]:
    """Return those that the user gave, each with one number for each modelled joint.

    A list may also be for all of the URDF's joints, since a calibration locks those that are idle.
    """
    joints = description.joints
    given = {}
    for name in GEAR_PARAMETERS:
        values = np.array(getattr(settings, name))
        if len(values) in (1, len(joints)):
            given[name] = np.resize(values, len(joints))
        elif len(values):
            in_urdf = independent_joints(description.source)
            if len(values) != len(in_urdf):
                raise InputError(
                    f"{name} needs one number for all joints, or one for each of "
                    f"{', '.join(joints)}, not {len(values)}"
                )
            given[name] = values[[in_urdf.index(joint) for joint in joints]]
    return given
