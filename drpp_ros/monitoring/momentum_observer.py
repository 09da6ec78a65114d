"""The torque on an arm that its motors do not account for. Calibration and the live path share it.

Between two states, the change in momentum says what torque acted on the links. What the drives
did not supply came from outside:

    residual = M(q) (qd1 - qd0) / dt + C(q, qd) qd + g(q) - the drives' output

`q` and `qd` are those halfway between the states. A first-order filter smooths the result. It is
the one estimate of the torque that the model misses: the alarm, the payload's fit, the forecast and
the sets all read it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.history import CommandLog, nanoseconds
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.settings.predictor import PredictorSettings

_TIME_CONSTANTS = 2.5  # In `alarm_window`.
_SURE_DEVIATIONS = 3  # A velocity this far above its noise shows which way the joint slides.
_REACTION_TIME = 0.15  # s, in which the arm's reaction to a step in torque fades.
_LEAST_ROTOR = 0.2  # Of a joint's inertia.
_SURE_SPEED = 2e-3  # rad/s, at least.


class TorqueBalance(NamedTuple):
    """The smoothed terms of the equation of motion, each `[n]` and in SI units.

    Attributes:
        residual: The external torque, if friction is nil in every joint that may be stuck.
        load: The size of the torque that the links need.
        friction: The size of the torque that sliding and damping take.
        stiction: The friction that may act either way, in a joint that sticks or reverses.
        direction: The signed share of its friction that surely acts in each joint.
        recent_step: The size of the latest steps in motor torque, as each joint feels them.
    """

    residual: Array
    load: Array
    friction: Array
    stiction: Array
    position: Array
    velocity: Array
    acceleration: Array
    direction: Array
    recent_step: Array

    @property
    def motion(self) -> tuple[Array, Array, Array]:
        """The position, the velocity and the acceleration."""
        return self.position, self.velocity, self.acceleration

    @classmethod
    def stack(cls, balances: Sequence["TorqueBalance"]) -> "TorqueBalance":
        """Join several into one whose terms are `[N, n]`."""
        return cls(*np.array(balances).transpose(1, 0, 2))

    def beyond(self, expected: Array | float) -> Array:
        """Return the least torque, besides `expected`, that explains the residual."""
        unexpected = self.residual - expected
        return unexpected - np.minimum(np.maximum(unexpected, -self.stiction), self.stiction)


class MomentumObserver:
    """Follows the states of one arm. A step in torque shows to 90% within `alarm_window`.

    Attributes:
        arm: The model in use.
        stamp: That of the last state taken.
        elapsed: The seconds from the state before it.
    """

    def __init__(self, arm: GearedArm, settings: PredictorSettings, velocity_noise: Array) -> None:
        n = arm.command_size
        self.arm = arm
        self._delay = nanoseconds(settings.command_delay)
        self._time_constant = settings.alarm_window / _TIME_CONSTANTS
        self._sure_speed = np.maximum(_SURE_DEVIATIONS * velocity_noise, _SURE_SPEED)
        self._terms = np.zeros((len(TorqueBalance._fields), n))
        self._state = np.zeros((2, n))
        self._follows_steps = bool(settings.reaction_share)
        self._motor = self._ramp = self._no_step = np.zeros(n)
        self._weight = 0.0
        self._age = 0.0
        self.stamp = 0
        self.elapsed = 0.0

    @property
    def balance(self) -> TorqueBalance:
        """The terms as they stand."""
        return TorqueBalance(*self._terms)

    @property
    def position(self) -> Array:
        """That of the last state taken."""
        return self._state[0]

    @property
    def is_settled(self) -> bool:
        """Whether enough time has been seen to smooth the noise."""
        return self._age >= _TIME_CONSTANTS * self._time_constant

    def start(self, stamp: int, state: Array) -> None:
        """Begin anew from a state."""
        self.skip(stamp, state)
        self._weight = 0.0
        self._age = 0.0

    def skip(self, stamp: int, state: Array) -> None:
        """Go on from a later state, and learn nothing from the time before it."""
        self.elapsed = (stamp - self.stamp) / 1e9
        self.stamp = stamp
        self._state = state.reshape(2, -1).copy()  # The log may yet correct its row.

    def update(self, stamp: int, state: Array, commands: CommandLog) -> None:
        """Take a later state."""
        command = commands.mean(self.stamp - self._delay, stamp - self._delay)
        before = self._state
        self.skip(stamp, state)
        motor = command * self.arm.effort_scale
        terms = self._terms_between(before, self._state, motor)

        share = -math.expm1(-self.elapsed / self._time_constant)
        self._weight += share * (1 - self._weight)
        share /= self._weight
        recent_step = self._terms[-1]
        self._terms = self._terms + share * (terms - self._terms)
        if self._follows_steps:
            self._terms[-1] = self._with_step(recent_step, motor, share)
        self._age += self.elapsed

    def change_arm(self, arm: GearedArm) -> None:
        """Go on with another arm, and take what its links explain off the residual."""
        motion = self.balance.motion
        self._terms = self._terms.copy()
        self._terms[0] += arm.link_torque(*motion) - self.arm.link_torque(*motion)
        self.arm = arm

    def _with_step(self, recent: Array, motor: Array, share: float) -> Array:
        """Hold the peaks of the motor torque's steps, and let them fade.

        The torque is high-passed twice, since a steady ramp shakes nothing.

        Behind an elastic gear, a step at first accelerates its rotor alone. The rigid model takes
        that for the acceleration of the links, which would need `M step / rotor_inertia`.
        """
        change = motor - self._motor if self._age else self._no_step
        step = change - self._ramp if self._age else self._no_step
        self._motor = motor - (1 - share) * change
        self._ramp = change - (1 - share) * step
        inertia = self.arm.inertia(self.position)
        rotors = np.maximum(self.arm.drives.rotor_inertia, _LEAST_ROTOR * inertia.diagonal())
        felt = np.abs(inertia).dot(np.abs(step) / rotors)
        return np.maximum(felt, recent * math.exp(-self.elapsed / _REACTION_TIME))

    def _terms_between(self, before: Array, after: Array, motor: Array) -> Array:
        drives = self.arm.drives
        position, velocity = (before + after) / 2
        travelled, gained = after - before
        acceleration = gained / self.elapsed
        needed = self.arm.link_torque(position, velocity, acceleration)

        # Noise can feign a velocity but not a distance, and a joint can dip through rest unseen.
        speed = np.minimum(np.abs(velocity), np.abs(travelled) * (2 / self.elapsed))
        slides = speed > np.abs(gained) + self._sure_speed
        direction = drives.direction(velocity) * slides
        limit = drives.friction_limit(motor, velocity)
        friction = limit * direction + drives.damping * velocity
        residual = needed + drives.bias(position) + friction - drives.gain(position) * motor
        stiction = limit - limit * np.abs(direction)
        motion = position, velocity, acceleration
        terms = np.array([residual, needed, friction, stiction, *motion, direction, self._no_step])
        np.abs(terms[1:3], out=terms[1:3])
        return terms
