"""How a servo follows its setpoint, and one step of that. Each joint is on its own."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.settings.system import SystemSettings

TRAIL_SPEED = 0.02
"""The speed in rad/s over which the `trail` changes sides."""


class Servos(NamedTuple):
    """The parameters, each a number or one for each joint. The defaults are a plain lag.

    With the setpoint `u`, the servo wants the velocity `w`, and gets there by a first-order lag:

        goal = gain u + offset
        w    = limit(dead_band(goal - q) / lag)     for a position
        w    = limit(dead_band(goal))               for a velocity
        qdd  = (w - qd) / rise_time

    `gain` and `offset` hold the sag under the arm's weight. Friction also keeps a joint behind by
    the angle `trail`, so it loses twice that at each reversal.
    """

    lag: Any = 0.05
    rise_time: Any = 0.0125
    speed_limit: Any = np.inf
    dead_band: Any = 0.0
    gain: Any = 1.0
    offset: Any = 0.0
    trail: Any = 0.0

    @classmethod
    def of(cls, settings: SystemSettings, count: int) -> "Servos":
        """Read the parameters of this many joints."""
        values = {name: np.full(count, default) for name, default in cls._field_defaults.items()}
        for name in values:
            if getattr(settings, f"servo_{name}"):
                values[name] = settings.array(f"servo_{name}", count)
        values["speed_limit"] = np.where(values["speed_limit"], values["speed_limit"], np.inf)
        return cls(**values)

    def parameters(self) -> dict[str, Array]:
        """Return them under their names in a file."""
        finite = self._replace(speed_limit=np.nan_to_num(self.speed_limit, posinf=0.0))
        return {f"servo_{name}": value for name, value in finite._asdict().items()}


class _ServoPhase(NamedTuple):
    """The exact solution while `w` is constant, for the time `duration`.

    Attributes:
        kept: The share of `qd - w` that is left at its end.
        coasted: How far a unit of `qd - w` moves the joint by then.
        mean_coasted: The mean of that at the phase's two ends.
        stiffness: From `goal - q - mean_coasted qd` to `w`. With it, `w` is the one that the mean
            of the first and the last position calls for. So a step is stable at any lag.
    """

    duration: float
    kept: Array
    coasted: Array
    mean_coasted: Array
    stiffness: Array

    def move(self, position: Array, velocity: Array, wanted: Array) -> tuple[Array, Array]:
        excess = velocity - wanted
        position = position + self.duration * wanted + self.coasted * excess
        return position, wanted + self.kept * excess

    @classmethod
    def of(cls, servos: Servos, duration: float, xp: Any) -> "_ServoPhase":
        kept = xp.exp(-duration / servos.rise_time)
        coasted = servos.rise_time * (1 - kept)
        mean_coasted = coasted / 2
        stiffness = 1 / (servos.lag + duration / 2 - mean_coasted)
        return cls(duration, kept, coasted, mean_coasted, stiffness)


class ServoStepper:
    """Advances positions and velocities, or stacks of them, by one step.

    Args:
        servos: Their parameters.
        takes_positions: Whether a setpoint is a position. If not, it is a velocity.
        durations: Of the phases of a step. Each has a setpoint of its own.
        endless: Which joints turn without limits. They take the short way to a position.
    """

    xp: Any = np  # The elementwise functions. A subclass puts CasADi's in their place.

    def __init__(
        self, servos: Servos, takes_positions: bool, durations: Sequence[float], endless: Any
    ) -> None:
        self.servos = servos
        self.takes_positions = takes_positions
        self.durations = durations
        self.endless = endless
        self._phases = [_ServoPhase.of(servos, duration, self.xp) for duration in durations]
        self._wraps = self._counts(endless)
        self._trails = self._counts(servos.trail)

    def constants(self) -> dict[str, Array]:
        """Return every number of the step, for the compiled one."""
        durations = np.array(self.durations)
        return self.servos._asdict() | {"durations": durations, "endless": self.endless}

    def goals(self, setpoints: Array) -> Array:
        """Return where the servos really head for."""
        return self.servos.gain * setpoints + self.servos.offset

    def wanted(self, goal: Array, position: Array, stiffness: Array) -> Array:
        """Return `w`. At an instant, the `stiffness` is `1 / lag`."""
        if not self.takes_positions:
            return self._limited(self._beyond_band(goal))
        error = goal - position
        if self._wraps:
            error = error - 2 * np.pi * self.endless * self.xp.floor(error / (2 * np.pi) + 0.5)
        return self._limited(stiffness * self._beyond_band(error))

    def advance(
        self, position: Array, velocity: Array, goals: Sequence[Array] | Array
    ) -> tuple[Array, Array, list[Array]]:
        """Return the next position and velocity, and the `w` of each phase, which has one goal."""
        start = velocity
        speeds = []
        for phase, goal in zip(self._phases, goals, strict=True):
            speed = self.wanted(goal, position + phase.mean_coasted * velocity, phase.stiffness)
            position, velocity = phase.move(position, velocity, speed)
            speeds.append(speed)
        if self._trails:
            turned = self.xp.tanh(velocity / TRAIL_SPEED) - self.xp.tanh(start / TRAIL_SPEED)
            position = position - self.servos.trail * turned
        return position, velocity, speeds

    def effect(
        self, position: Array, velocity: Array, setpoint: Array, speeds: Sequence[Array]
    ) -> tuple[Array, Array]:
        """Return how small changes of `q, qd, u` change the end of a step that had these `w`.

        The dead band and the trail are left out. They shift a path by no more than their width, and
        with them, a joint at rest would seem deaf to its setpoint.
        """
        for phase, speed in zip(self._phases, speeds, strict=True):
            change = self.servos.gain * setpoint
            if self.takes_positions:
                change = phase.stiffness * (change - position - phase.mean_coasted * velocity)
            is_free = self.xp.abs(speed) < self.servos.speed_limit
            position, velocity = phase.move(position, velocity, is_free * change)
        return position, velocity

    def _counts(self, term: Array) -> bool:
        return bool(np.any(term))

    def _beyond_band(self, error: Array) -> Array:
        return error - self._within(error, self.servos.dead_band)

    def _limited(self, speed: Array) -> Array:
        return self._within(speed, self.servos.speed_limit)

    def _within(self, values: Array, bound: Array) -> Array:
        """This is `np.clip`, several times quicker on a few numbers."""
        return self.xp.fmin(self.xp.fmax(values, -bound), bound)
