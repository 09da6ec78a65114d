"""Fits what a URDF lacks: rotor inertia, friction, torque offsets and the command delay.

Each joint's torque, less what the URDF's rigid bodies need, is regressed on that joint's
acceleration, velocity and direction. Both sides pass through the same smoothing window, which
removes noise and leaves the equation true.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.signal import oaconvolve

from drpp_ros.calibration.regression import huber_weights
from drpp_ros.calibration.stretches import Stretch, sample_period
from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.models.description import Description
from drpp_ros.models.smooth_arm import SmoothArm

_SMOOTHING = 0.08  # s
_FRICTION_VELOCITIES = (0.01, 0.02, 0.05, 0.1, 0.3)
_MAX_DELAY = 0.1  # s
_MOVING = 0.05  # rad/s
_ACCELERATING = 0.1  # rad/s^2
_LOADED = 0.01  # N m
_MIN_INERTIA = 1e-4  # kg m^2
_MOST_ROWS = 5000


class _JointFit(NamedTuple):
    error: float
    rotor_inertia: float
    damping: float
    friction: float
    friction_velocity: float
    torque_offset: float


class _Signals:
    """The smoothed signals `[N, n]` of all stretches, on an even grid."""

    def __init__(self, stretches: Sequence[Stretch], description: Description, dt: float) -> None:
        self._description, self._dt = description, dt
        self.spacing = max(sample_period(stretches), dt / 4)
        window = np.hanning(max(round(_SMOOTHING / self.spacing), 3) + 2)[1:-1, None]
        self._window, step = window / window.sum(), nanoseconds(self.spacing)
        grids = [
            (each, np.arange(each.anchors[0], each.anchors[-1] + 1, step)) for each in stretches
        ]
        self._grids = [(each, grid) for each, grid in grids if len(grid) > len(window) + 1]
        if not self._grids:
            raise InputError(
                "the recording is too short: no stretch without a gap lasts long enough"
            )
        self._stride = 1 + sum(len(grid) for _, grid in self._grids) // _MOST_ROWS
        count, states = (
            len(description.joints),
            [each.states.at(grid) for each, grid in self._grids],
        )
        self._middles = [(each[1:] + each[:-1]) / 2 for each in states]
        self._accelerations = [np.diff(each[:, count:], axis=0) / self.spacing for each in states]
        self.acceleration = self._smooth(self._accelerations)
        self.velocity = self._smooth([each[:, count:] for each in self._middles])
        self.directions = {
            scale: self._smooth([np.tanh(each[:, count:] / scale) for each in self._middles])
            for scale in _FRICTION_VELOCITIES
        }

    def torque(self, delay: float) -> Array:
        """The torque that acted, if commands take this long."""
        grids = [(each.commands, grid - nanoseconds(delay)) for each, grid in self._grids]
        return self._smooth([commands.means(edges, edges) for commands, edges in grids])

    def rigid_torque(self, gravity_compensated: bool) -> Array:
        """The torque that the URDF's bodies need. Unit rotors get past a singular inertia."""
        zeros = np.zeros(len(self._description.joints))
        arm = SmoothArm(
            self._description,
            self._dt,
            gravity_compensated=gravity_compensated,
            damping=zeros,
            friction=zeros,
            rotor_inertia=zeros + 1,
        )
        pairs = zip(self._middles, self._accelerations, strict=True)
        return self._smooth(
            [arm.torque(states, acceleration) - acceleration for states, acceleration in pairs]
        )

    def _smooth(self, parts: list[Array]) -> Array:
        return np.concatenate([oaconvolve(part, self._window, "valid", axes=0) for part in parts])[
            :: self._stride
        ]


def fit_mechanics(
    stretches: Sequence[Stretch],
    description: Description,
    dt: float,
    gravity: str,
    note: Callable[[str], None],
) -> dict[str, Any]:
    """Return the model's settings. `gravity` is `included`, `compensated` or `auto`."""
    signals, joints = _Signals(stretches, description, dt), np.array(description.joints)
    shares = [(sign * signals.velocity > _MOVING).mean(0) > 0.05 for sign in (1, -1)]
    reverses, accelerates = shares[0] & shares[1], signals.acceleration.std(0) > _ACCELERATING
    accelerates &= shares[0] | shares[1]
    if not reverses.all():
        note(
            "too still to identify friction, or one-way, so the URDF's is kept: "
            f"{', '.join(joints[~reverses])}"
        )
    if not accelerates.all():
        note(f"too still to identify rotor inertia: {', '.join(joints[~accelerates])}")

    def fit(missing: Array) -> list[_JointFit]:
        return [
            _fit_joint(
                signals, description, joint, missing[:, joint], reverses[joint], accelerates[joint]
            )
            for joint in range(len(joints))
        ]

    def misfit(fits: list[_JointFit]) -> float:
        return float(np.mean([np.log(each.error + 1e-12) for each in fits]))

    compensated, undelayed = gravity == "compensated", signals.torque(0.0)
    heavy, weightless = signals.rigid_torque(False), signals.rigid_torque(True)
    scale = _gravity_scale(signals, undelayed, heavy - weightless, weightless)
    if scale is not None and not 0.5 < scale < 2 and not compensated:
        note(
            f"the torques are {scale:.2g} times what the weight needs; "
            "unless it is compensated, check unit and sign"
        )
    if gravity == "auto":
        # Offsets could absorb gravity on a still arm, so they count against a hypothesis.
        sizes = [
            sum(each.error + abs(each.torque_offset) for each in fit(undelayed - x))
            for x in (heavy, weightless)
        ]
        if compensated := sizes[1] < 0.5 * sizes[0]:
            note("the torques leave gravity out, so gravity_compensated is set")
    rigid = weightless if compensated else heavy

    delay, fits = 0.0, fit(undelayed - rigid)
    if accelerates.any():
        delay = _best_delay(
            lambda delay: misfit(fit(signals.torque(delay) - rigid)), signals.spacing
        )
        fits = fit(signals.torque(delay) - rigid)
    else:
        note("too still to identify the command delay, so it is 0")
    return {
        "gravity_compensated": bool(compensated),
        "command_delay": delay,
        **_steppable(description, dt, fits),
    }


def _gravity_scale(
    signals: _Signals, torque: Array, weight: Array, weightless: Array
) -> float | None:
    """Return the factor on the weight that fits the most loaded joint, if the weight shows."""
    joint = weight.std(0).argmax()
    columns = (
        weightless,
        signals.acceleration,
        signals.velocity,
        signals.directions[_FRICTION_VELOCITIES[0]],
    )
    others = np.column_stack([*(each[:, joint] for each in columns), np.ones(len(torque))])
    both = np.column_stack([weight[:, joint], torque[:, joint]])
    load, rest = (both - others @ np.linalg.lstsq(others, both, rcond=None)[0]).T
    if load.std() < _LOADED or rest.std() == 0 or abs(np.corrcoef(load, rest)[0, 1]) < 0.95:
        return None
    return float(load @ rest / (load @ load))


def _best_delay(misfit: Callable[[float], float], spacing: float) -> float:
    """Search coarsely, then finely. A delay must cut the error by 2% to be believed."""
    errors = {delay: misfit(delay) for delay in np.linspace(0, _MAX_DELAY, 11).tolist()}
    for step in (0.005, 0.0025, 0.00125):
        best = min(errors, key=errors.__getitem__)
        if step >= spacing / 8:
            errors |= {delay: misfit(delay) for delay in (best - step, best + step) if delay > 0}
    best = min(errors, key=errors.__getitem__)
    return round(best, 6) if errors[best] < errors[0.0] - 0.02 else 0.0


def _fit_joint(
    signals: _Signals,
    description: Description,
    joint: int,
    torque: Array,
    reverses: bool,
    accelerates: bool,
) -> _JointFit:
    fixed = np.array([0.0, description.damping[joint], description.friction[joint]]) * (
        not reverses
    )
    free, fits = np.array([accelerates, reverses, reverses]), []
    for scale in _FRICTION_VELOCITIES if reverses else _FRICTION_VELOCITIES[:1]:
        columns = [signals.acceleration, signals.velocity, signals.directions[scale]]
        features = np.column_stack([column[:, joint] for column in columns])
        values, weights = fixed.copy(), np.ones(len(torque))
        for _ in range(3):
            if free.any():
                data = np.column_stack([features[:, free], torque - features @ fixed])
                data = (data - np.average(data, 0, weights)) * np.sqrt(weights)[:, None]
                values[free] = nnls(data[:, :-1], data[:, -1])[0]
            residuals = torque - features @ values
            offset = np.average(residuals, weights=weights)
            weights = huber_weights(residuals - offset)
        inertia, damping, friction = values
        fits.append(
            _JointFit(np.abs(residuals - offset).mean(), inertia, damping, friction, scale, offset)
        )
    return min(fits)


def _steppable(description: Description, dt: float, fits: list[_JointFit]) -> dict[str, Array]:
    """Raise inertia and soften friction as far as RK4 needs to stay stable at this step."""
    _, inertia, damping, friction, friction_velocity, offset = np.array(fits).T
    inertia = np.maximum(inertia, _MIN_INERTIA)
    own = 1 / SmoothArm(description, dt, rotor_inertia=inertia).mobility
    added = np.maximum(damping * dt - own, 0)
    return {
        "rotor_inertia": inertia + added,
        "damping": damping,
        "friction": friction,
        "friction_velocity": np.maximum(friction_velocity, friction * dt / (own + added)),
        "torque_offset": offset,
    }
