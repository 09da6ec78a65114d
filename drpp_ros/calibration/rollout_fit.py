"""Chooses and refines the arm's model by what it is for: rollouts under the recorded commands.

The torque equation says nothing of a joint at rest, and confuses the delay with friction and
masses. So candidates are judged by the velocity errors of rollouts. Each block of time is rolled
out by the model that was fitted to the other blocks.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from drpp_ros.calibration.identification.arm_fit import ArmFit
from drpp_ros.calibration.identification.equations import LONGEST_DELAY
from drpp_ros.calibration.segments import Rows
from drpp_ros.core.arrays import Array
from drpp_ros.forecast.command_timing import CommandTiming
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.segment import Segment
from drpp_ros.models.drives import Drives
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.monitoring.rollout_outcome import RolloutOutcome
from drpp_ros.settings.predictor import PredictorSettings

Values = dict[str, Any]
Change = Callable[[Drives, Array], Values]
"""Gives the parameters after a step `[n]`, which is the logarithm of a factor for each joint."""

_ROWS_A_BLOCK = 35
_FEWEST_STEPS = 5
_RUNAWAY = 1e3
_WORST = 10  # Times constant velocity's RMS error. No single error counts for more.

_SUBSTEPS = (1, 2, 4)
_PRICE_OF_SPEED = 1.15
# Each of these takes one kind of term out of the drives.
_PLAINER: list[Values] = [
    {"friction_velocity": 0.0},
    {"pose_range": None},
    {"concave": False},
    {"ripple_frequency": 0.0},
    {"load_dependent": False},
]
_DELAY_STEP = 0.0025  # s
_NOTICEABLE = 0.01  # A change in the squared error, as a share.

_WORTHWHILE = 0.9  # A drive's new value must leave at most this share of its squared error.
_NOISE_FLOOR = 2.0  # An error within this many times that of step 1 is mostly sensor noise.
_ROUNDS = 2
_STEPS = (0.5, 0.15, 0.05)
_FINE_STEPS = (0.2, 0.06, 0.02, 0.007)

_AT_REST = 0.005  # rad/s, on average over three steps.
_FEWEST_AT_REST = 10
_CLEARLY_MORE = 1.1
_BREAKAWAY_VELOCITY = 0.03  # rad/s, until the search finds a better one.


class _JudgedArm(NamedTuple):
    """A fit, its settings without each block, what is changed in those, and how that rolls out.

    Attributes:
        errors: `[N, H, n]`, of the velocities.
        costs: `[blocks, n]`, the sums of their squares.
    """

    fit: ArmFit
    held_out: list[PredictorSettings]
    changes: Values
    errors: Array
    costs: Array

    def gain_over(self, other: "_JudgedArm") -> float:
        """Return the share by which it cuts the squared error of a typical joint."""
        return float(np.log(other.costs.sum(0) / self.costs.sum(0)).mean())


def rollout_errors(
    rows: Rows, arm: GearedArm, delay: float, starts: Array, some: slice = slice(None)
) -> Array:
    """Return `[N, H, d]`: the errors under the recorded commands, from a start for each row."""
    timing = CommandTiming(arm.dt, delay, arm.switch)
    steps = rows.truth.shape[1]
    commands = rows.each(lambda segment, stamps: timing.recorded(segment.commands, stamps, steps))
    pairs = zip(starts[some], commands[some], strict=True)
    with np.errstate(all="ignore"):
        paths = [arm.rollout(*pair) for pair in pairs]
    return np.clip(rows.truth[some] - np.nan_to_num(paths, nan=_RUNAWAY), -_RUNAWAY, _RUNAWAY)


class RolloutSearch:
    """Keeps the best model so far.

    Args:
        fit: What the torque equation gave.
        segments: The motion, without its outliers.
        settings: Those of the calibration, without the arm's.
    """

    def __init__(
        self, fit: ArmFit, segments: Sequence[Segment], settings: PredictorSettings
    ) -> None:
        self._segments = segments
        self._settings = settings
        self._description = fit.equations.description
        self._joints = n = len(self._description.joints)
        steps = max(settings.horizon, _FEWEST_STEPS)
        self._rows = {}
        for index, block in enumerate(fit.equations.blocks):
            parts = [fit.equations.motion.within(segment, block) for segment in segments]
            rows = Rows.of(parts, settings.dt, steps, 0.0, _ROWS_A_BLOCK)
            if rows.groups:
                self._rows[index] = rows
        changes = [rows.truth - rows.states[:, None] for rows in self._rows.values()]
        self._coasting = np.concatenate(changes)[..., n:]
        self._worst = _WORST**2 * np.nanmean(self._coasting**2)
        self._best = self._of_fit(fit, {})

    @property
    def fit(self) -> ArmFit:
        """That of the best model."""
        return self._best.fit

    def parameters(self) -> Values:
        """Return those of the best model, fitted to all of the time."""
        return self._best.fit.parameters() | self._best.changes

    def outcome(self) -> RolloutOutcome:
        """Return how it does at the last step of the horizon."""
        step = self._settings.horizon
        errors = np.array([self._best.errors, self._coasting])[:, :, step - 1]
        known = np.isfinite(errors[1]).all(1)
        error, coasting = np.sqrt((errors[:, known] ** 2).sum(1) / max(known.sum(), 1))
        return RolloutOutcome(step, error, coasting)

    def choose_substeps(self) -> None:
        """Take the fewest whose error is within 15% of the best."""
        candidates = [self._changed({"substeps": each}) for each in _SUBSTEPS]
        sizes = np.sqrt([each.costs.sum() for each in candidates])
        self._best = candidates[np.argmax(sizes <= _PRICE_OF_SPEED * sizes.min())]

    def refine(self) -> None:
        """Choose the drives' terms, then their rotors and friction near rest, then the delay."""
        self._drop_useless_terms()
        self._take_static_friction()
        searches = _SEARCHES
        for _ in range(_ROUNDS):  # What has paid is searched for once more.
            searches = [search for search in searches if self._search(*search)]
        if self.fit.equations.moves.any():
            self._walk_delay()

    def _drop_useless_terms(self) -> None:
        for plainer in _PLAINER:
            shapes = tuple(replace(shape, **plainer) for shape in self.fit.estimate.shapes)
            if shapes != self.fit.estimate.shapes:
                self._try(self._of_fit(self.fit.refitted(shapes=shapes), {}), -_NOTICEABLE)

    def _walk_delay(self) -> None:
        """Move it while that pays. The rest is fitted again for each, since it makes up for it."""
        start = self._best
        for step in (-_DELAY_STEP, _DELAY_STEP):
            while 0 <= (delay := max(self.fit.estimate.delay, 0) + step) <= LONGEST_DELAY:
                moved = self._of_fit(self.fit.refitted(delay=delay), start.changes)
                if not self._try(moved, _NOTICEABLE / 2):
                    break
            if self._best is not start:
                return

    def _take_static_friction(self) -> None:
        """Give each joint the static friction that it showed at rest, where that is another.

        It has at least that much, so more is taken unless rollouts get worse. It has no more if it
        then broke away, so less is taken if they get better.
        """
        settings = self._settings.replace(**self.parameters())
        arm = GearedArm(self._description, settings)
        shown = _torque_held_at_rest(self._segments, arm, settings.command_delay)
        static = arm.drives.friction + arm.drives.breakaway_friction
        is_more = shown > _CLEARLY_MORE * static
        is_less = (arm.drives.friction < shown) & (_CLEARLY_MORE * shown < static)
        if (is_more | is_less).any():
            tried = np.where(is_more | is_less, shown, static)
            costs = self._changed(_with_static(arm.drives, tried)).costs.sum(0)
            allowed = np.where(is_more, 1 / _WORTHWHILE, _WORTHWHILE) * self._best.costs.sum(0)
            taken = np.where(costs <= allowed, tried, static)
            if (taken != static).any():
                self._best = self._changed(_with_static(arm.drives, taken))

    def _search(self, change: Change, steps: Sequence[float]) -> bool:
        """Search for a value of every drive at once. A joint's error is mostly its own drive's."""
        drives = Drives.of(self._settings.replace(**self.parameters()), self._description)
        squares = np.nansum(self._best.errors**2, axis=0)
        above_noise = squares[-1] > _NOISE_FLOOR**2 * squares[0]
        unchanged, changed = (change(drives, size * above_noise) for size in (0.0, 1.0))
        if all(np.array_equal(unchanged[name], changed[name]) for name in changed):
            return False

        def candidate(step: Array) -> _JudgedArm:
            return self._changed(change(drives, step * above_noise))

        step = _line_search(lambda each: candidate(each).costs, self._best.costs, steps)
        return bool((step * above_noise).any()) and self._try(candidate(step), 0.0)

    def _try(self, candidate: _JudgedArm, least_gain: float) -> bool:
        is_better = candidate.gain_over(self._best) > least_gain
        if is_better:
            self._best = candidate
        return is_better

    def _of_fit(self, fit: ArmFit, changes: Values) -> _JudgedArm:
        held_out = [self._settings.replace(**each) for each in fit.held_out_parameters()]
        return self._judged(fit, held_out, changes)

    def _changed(self, changes: Values) -> _JudgedArm:
        return self._judged(self.fit, self._best.held_out, self._best.changes | changes)

    def _judged(
        self, fit: ArmFit, held_out: list[PredictorSettings], changes: Values
    ) -> _JudgedArm:
        errors = []
        for block, rows in self._rows.items():
            settings = held_out[block].replace(**changes)
            arm = GearedArm(self._description, settings)
            of_states = rollout_errors(rows, arm, settings.command_delay, rows.states)
            errors.append(of_states[..., self._joints :])
        costs = [np.nansum(np.minimum(each**2, self._worst), axis=(0, 1)) for each in errors]
        return _JudgedArm(fit, held_out, changes, np.concatenate(errors), np.array(costs) + 1e-30)


def _torque_held_at_rest(segments: Sequence[Segment], arm: GearedArm, delay: float) -> Array:
    """Return the static friction that each joint must have had, a few samples apart."""
    n = arm.command_size
    drives = arm.drives
    rows = Rows.of(segments, arm.dt, 2, arm.dt)
    timing = CommandTiming(arm.dt, delay)
    step = nanoseconds(arm.dt)
    before = rows.each(lambda segment, stamps: segment.states.at(stamps - step))
    commands = rows.each(lambda segment, stamps: timing.recorded(segment.commands, stamps, 1))
    motor = commands[:, 0] * drives.effort_scale
    start, end, after = rows.states, rows.truth[:, 0], rows.truth[:, 1]
    at_rest = np.ptp([before, start, end, after], axis=0)[:, :n] < _AT_REST * 3 * arm.dt

    position, velocity = np.hsplit((start + end) / 2, 2)
    acceleration = (end - start)[:, n:] / arm.dt * ~at_rest
    motions = zip(position, velocity, acceleration, strict=True)
    needed = np.array([arm.link_torque(*each) for each in motions])
    held = np.abs(drives.output(position, 0 * velocity, motor) - needed)
    held -= drives.load_friction * np.abs(motor)
    return np.array(
        [
            np.percentile(torques[rests], 99) if rests.sum() >= _FEWEST_AT_REST else 0.0
            for torques, rests in zip(held.T, at_rest.T, strict=True)
        ]
    )


def _line_search(costs: Callable[[Array], Array], at_zero: Array, steps: Sequence[float]) -> Array:
    """Minimise each column of `costs(x)` by its own entry of `x`, in steps that shrink.

    Each block of time is then judged at the point that is best for the other blocks. An entry stays
    at zero unless that is clearly better.
    """
    columns = np.arange(at_zero.shape[1])
    points = [np.zeros(len(columns))]
    results = [at_zero]
    best = points[0]
    for step in steps:
        points += [best - step, best + step]
        results += [costs(points[-2]), costs(points[-1])]
        best = np.array(points)[np.sum(results, axis=1).argmin(0), columns]
    by_point = np.array(results)
    chosen = (by_point.sum(1, keepdims=True) - by_point).argmin(0)
    held_out = np.take_along_axis(by_point, chosen[None], axis=0)[0].sum(0)
    return best * (held_out < _WORTHWHILE * at_zero.sum(0))


def _with_static(drives: Drives, static: Array) -> Values:
    """Return the parameters for this friction at rest, and at most that much while sliding."""
    friction = np.minimum(drives.friction, static)
    extra = static - friction
    speed = np.where(drives.breakaway_velocity > 0, drives.breakaway_velocity, _BREAKAWAY_VELOCITY)
    return {
        "friction": friction,
        "breakaway_friction": extra,
        "breakaway_velocity": speed * (extra > 0),
    }


def _scale_static(drives: Drives, step: Array) -> Values:
    return _with_static(drives, (drives.friction + drives.breakaway_friction) * np.exp(step))


def _scale_fading(drives: Drives, step: Array) -> Values:
    return {"breakaway_velocity": drives.breakaway_velocity * np.exp(step)}


def _scale_rotor(drives: Drives, step: Array) -> Values:
    return {"rotor_inertia": drives.rotor_inertia * np.exp(step)}


_SEARCHES: list[tuple[Change, Sequence[float]]] = [
    (_scale_static, _FINE_STEPS),
    (_scale_fading, _STEPS),
    (_scale_rotor, _STEPS),
]
