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

    @classmethod
    def of(cls, servos: Servos, duration: float) -> "_ServoPhase":
        kept = np.exp(-duration / servos.rise_time)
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

    def __init__(
        self, servos: Servos, takes_positions: bool, durations: Sequence[float], endless: Any
    ) -> None:
        self.servos = servos
        self._takes_positions = takes_positions
        self._phases = [_ServoPhase.of(servos, duration) for duration in durations]
        self._full_turn = 2 * np.pi * endless if np.any(endless) else None
        self._band = -servos.dead_band, servos.dead_band
        self._limits = -servos.speed_limit, servos.speed_limit
        self._trails = np.any(servos.trail)

    def goals(self, setpoints: Array) -> Array:
        """Return where the servos really head for."""
        return self.servos.gain * setpoints + self.servos.offset

    def advance(
        self, position: Array, velocity: Array, goals: Sequence[Array] | Array
    ) -> tuple[Array, Array, list[Array]]:
        """Return the next position and velocity, and the `w` of each phase, which has one goal."""
        start = velocity
        wanted = []
        for phase, goal in zip(self._phases, goals, strict=True):
            speed = _clip(self._unlimited(phase, position, velocity, goal), *self._limits)
            excess = velocity - speed
            position = position + phase.duration * speed + phase.coasted * excess
            velocity = speed + phase.kept * excess
            wanted.append(speed)
        if self._trails:
            turned = np.tanh(velocity / TRAIL_SPEED) - np.tanh(start / TRAIL_SPEED)
            position = position - self.servos.trail * turned
        return position, velocity, wanted

    def jacobians(self, wanted: Array) -> Array:
        """Return `[H, 2, 3, n]`: each step's `q, qd` by `q, qd, u`, from its `w`, `[H, phases, n]`.

        The dead band and the trail are left out. They shift a path by no more than their width, and
        with them, a joint at rest would seem deaf to its setpoint.
        """
        position, velocity, setpoint = np.eye(3)[..., None]
        is_free = np.abs(wanted[:, :, None]) < self.servos.speed_limit
        for phase, free in zip(self._phases, is_free.swapaxes(0, 1), strict=True):
            speed = self.servos.gain * setpoint
            if self._takes_positions:
                speed = phase.stiffness * (speed - position - phase.mean_coasted * velocity)
            speed = free * speed
            excess = velocity - speed
            position = position + phase.duration * speed + phase.coasted * excess
            velocity = speed + phase.kept * excess
        return np.stack([position, velocity], axis=1)

    def _unlimited(
        self, phase: _ServoPhase, position: Array, velocity: Array, goal: Array
    ) -> Array:
        if not self._takes_positions:
            return goal - _clip(goal, *self._band)
        error = goal - position - phase.mean_coasted * velocity
        if self._full_turn is not None:
            error = error - self._full_turn * np.floor(error / (2 * np.pi) + 0.5)
        return phase.stiffness * (error - _clip(error, *self._band))


def _clip(values: Array, low: Array, high: Array) -> Array:
    """This is `np.clip`, several times quicker on a few numbers."""
    return np.fmin(np.fmax(values, low), high)
