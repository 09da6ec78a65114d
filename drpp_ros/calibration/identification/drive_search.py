"""Chooses the shape of each drive, and the delay.

These enter the torque nonlinearly, so they are searched for, one joint at a time. The links must
not take the blame for a wrong shape, nor the credit for a right one. So whatever they could
explain, within their prior, is first taken out of the joint's equations.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from drpp_ros.calibration.identification.equations import LONGEST_DELAY, Equations, EquationSides
from drpp_ros.calibration.identification.estimate import SIGNED_TERMS, ArmEstimate, DriveShape
from drpp_ros.calibration.regression import blocks
from drpp_ros.core.arrays import Array
from drpp_ros.models.drives import Term

_FRICTION_VELOCITIES = np.geomspace(0.005, 0.4, 6)  # rad/s
_BREAKAWAY_VELOCITIES = np.geomspace(0.015, 0.3, 5)  # rad/s
_FEWEST_RIPPLES = 4  # Periods within the joint's travel. Fewer could be the links' weight.
_HIGHEST_RIPPLE = 500  # rad/rad
_WORTHWHILE = 0.85  # A further term must leave at most this share of the held-out squared error.
# The same for a pose torque, which can stand in for any slow error. It holds only in the last
# round, since a large one that is still missing makes every row look unreliable.
_CONVINCING = 0.5
# In less, the blocks are so alike that a curve over speed or pose can validate and still not hold.
_SECONDS_FOR_CURVES = 10.0
_STUCK_ROW_COST = 4  # Sticking explains any row at rest, so each counts as this many usual ones.
_SMOOTHER = 0.95  # Smooth friction must leave at most this share of sticking's squared error.
_SHORTEST_DELAY = -0.04  # s. A measured torque is not held, and may be filtered.
_DELAY_STEP = 0.01  # s
_BELIEVABLE = 0.02  # A delay must cut the error by this share.


class _JointRows:
    """Some rows of one joint's equations, weighted, with the links' share taken out."""

    def __init__(
        self, search: "DriveSearch", joint: int, weights: Array, link_columns: Array
    ) -> None:
        self._search = search
        self._joint = joint
        self.rows = np.flatnonzero(weights)
        self._roots = np.sqrt(weights[self.rows])[:, None]
        columns = self._roots * link_columns[self.rows]
        variances, axes = np.linalg.eigh(columns.T @ columns)
        seen = variances > 1e-3
        self._link_effects = columns @ axes[:, seen] / np.sqrt(variances[seen])
        self._link_shares = 1 - 1 / np.sqrt(1 + variances[seen, None])
        self._blocks = blocks(len(self.rows))

    def without_links(self, columns: Array) -> Array:
        """Weigh columns `[N, k]`, and whiten them against the links' uncertainty."""
        weighted = self._roots * columns[self.rows]
        return weighted - self._link_effects @ (
            self._link_shares * (self._link_effects.T @ weighted)
        )

    def problem(self, shape: DriveShape) -> tuple[Array, Array]:
        """Return a shape's columns, in units of their expected size, and the target."""
        columns, target = self._search.sides(self._joint, shape)
        both = self.without_links(np.column_stack([columns, target]))
        return both[:, :-1], both[:, -1]

    def residual(self, shape: DriveShape) -> Array:
        """Return the weighted residual of the best fit with this shape."""
        columns, target = self.problem(shape)
        return target - columns @ _ridge(columns.T @ columns, columns.T @ target, shape)

    def error(self, shape: DriveShape) -> float:
        """Return the sum of squares of `residual`."""
        return float(np.sum(self.residual(shape) ** 2))

    def held_out_error(self, shape: DriveShape) -> float:
        """Return the same for each block of time under the fit to the others."""
        columns, target = self.problem(shape)
        gram = columns.T @ columns
        moment = columns.T @ target
        error = 0.0
        for rows in self._blocks:
            block = columns[rows]
            sizes = _ridge(gram - block.T @ block, moment - block.T @ target[rows], shape)
            error += np.sum((target[rows] - block @ sizes) ** 2)
        return error


class DriveSearch:
    """The search around one estimate, with this regularisation toward the URDF's links."""

    def __init__(
        self,
        equations: Equations,
        estimate: ArmEstimate,
        regularisation: float,
        is_last: bool = False,
    ) -> None:
        self._pose_share = _CONVINCING if is_last else _WORTHWHILE
        self._equations = equations
        self._estimate = estimate
        self._balance: EquationSides = equations.balance(estimate)
        self._cells = estimate.scale * equations.commands(estimate.delay)
        self._driving = equations.driving(self._cells)
        self._widths = equations.drive_widths(self._balance)
        self._moving = np.flatnonzero(equations.moves).tolist()

        roots = np.linalg.cholesky(equations.prior.covariance / regularisation)
        columns = equations.links.columns(estimate.gravity)
        by_link = columns.reshape(-1, *roots.shape[:2]).swapaxes(0, 1) @ roots
        self._link_columns = by_link.swapaxes(0, 1).reshape(columns.shape)

    def sides(self, joint: int, shape: DriveShape) -> tuple[Array, Array]:
        """Return a joint's columns, in units of their expected size, and what they must explain."""
        balance = self._balance
        columns = self._equations.drive_columns(joint, shape, self._cells[:, joint])
        columns[:, Term.LOAD_FRICTION] -= self._driving[:, joint] * balance.residual[:, joint]
        target = balance.torque[:, joint] - balance.rigid[:, joint]
        return (columns * self._widths[joint])[:, shape.terms], target

    def shapes(self) -> tuple[DriveShape, ...]:
        """Return the best shape for each drive."""
        equations = self._equations
        weights = equations.weights(self._balance, equations.usable(self._estimate))
        shapes = list(self._estimate.shapes)
        for joint in self._moving:
            # Rows that had no weight are about to be judged, so they get a usual one.
            known = weights[:, joint]
            everywhere = np.where(known > 0, known, np.median(known[known > 0])) * equations.tame
            columns = self._link_columns[:, joint]
            masks = equations.sliding[:, joint], equations.moving[:, joint], True
            rows = [_JointRows(self, joint, everywhere * mask, columns) for mask in masks]
            shapes[joint] = self._shape(joint, *rows)
        return tuple(shapes)

    def delay(self) -> float:
        """Return the delay that fits all joints best, or 0 if none is clearly better."""
        equations = self._equations
        estimate = self._estimate
        weights = equations.weights(self._balance, equations.usable(estimate))
        problems = []
        for joint in self._moving:
            rows = _JointRows(self, joint, weights[:, joint], self._link_columns[:, joint])
            problems.append((joint, rows, *rows.problem(estimate.shapes[joint])))

        def misfit(delay: float) -> float:
            change = estimate.scale * equations.effort(delay) - self._balance.torque
            errors = []
            for joint, rows, columns, target in problems:
                shifted = target + rows.without_links(change[:, [joint]])[:, 0]
                sizes = _ridge(columns.T @ columns, columns.T @ shifted, estimate.shapes[joint])
                errors.append(np.sum((shifted - columns @ sizes) ** 2))
            return float(np.mean(np.log(np.add(errors, 1e-300)))) / 2

        delays = np.arange(_SHORTEST_DELAY, LONGEST_DELAY + _DELAY_STEP / 2, _DELAY_STEP)
        best = _minimise(misfit, delays, 2e-5)
        return best if misfit(best) < misfit(0.0) - _BELIEVABLE else 0.0

    def _shape(
        self, joint: int, sliding: _JointRows, moving: _JointRows, whole: _JointRows
    ) -> DriveShape:
        """Choose between friction that sticks and friction that builds up smoothly."""
        previous = self._estimate.shapes[joint]
        sticking = replace(previous, friction_velocity=0.0)
        broken_away = _best_speed(sliding, sticking, "breakaway_velocity", _BREAKAWAY_VELOCITIES)
        sticking = _simplest(sliding, replace(sticking, breakaway_velocity=0.0), broken_away)
        smooth = replace(previous, breakaway_velocity=0.0)
        smooth = _best_speed(whole, smooth, "friction_velocity", _FRICTION_VELOCITIES)

        at_rest = len(whole.rows) / len(moving.rows) - 1
        sticking_error = moving.error(sticking) * (1 + _STUCK_ROW_COST * at_rest)
        if _SMOOTHER * sticking_error < whole.error(smooth):
            return self._enrich(joint, sliding, sticking)
        return self._enrich(joint, whole, smooth)

    def _enrich(self, joint: int, rows: _JointRows, shape: DriveShape) -> DriveShape:
        """Add each further kind of term, where held-out time shows that it pays."""
        if not self._equations.driven[joint]:
            return shape
        motion = self._equations.motion
        is_long = motion.duration >= _SECONDS_FOR_CURVES
        if is_long:
            shape = _simplest(rows, replace(shape, concave=False), replace(shape, concave=True))
        if is_long and not self._turns_freely(joint):
            position = motion.position[:, joint]
            posed = replace(shape, pose_range=(float(position.min()), float(position.max())))
            shape = _simplest(rows, replace(shape, pose_range=None), posed, self._pose_share)
        plain = replace(shape, ripple_frequency=0.0)
        shape = _simplest(rows, plain, self._rippled(joint, rows, plain))
        unloaded = replace(shape, load_dependent=False)
        return _simplest(rows, unloaded, replace(shape, load_dependent=True))

    def _rippled(self, joint: int, rows: _JointRows, plain: DriveShape) -> DriveShape:
        """Find the strongest ripple, from the spectrum of the residual over the joint's angle."""
        motion = self._equations.motion
        position = motion.position[:, joint]
        travel = np.ptp(position)
        residual = np.zeros(len(motion.stamps))
        residual[rows.rows] = rows.residual(plain)
        evidence = motion.spread(residual) * self._cells[:, joint]

        bins = int(np.clip(travel * _HIGHEST_RIPPLE / np.pi, 4 * _FEWEST_RIPPLES, 1e5))
        by_angle, _ = np.histogram(position, bins, weights=evidence)
        padding = 4
        spectrum = np.abs(np.fft.rfft(by_angle, padding * bins))
        spectrum[: padding * _FEWEST_RIPPLES] = 0
        resolution = 2 * np.pi / (padding * travel)
        near_peak = resolution * (max(spectrum.argmax(), padding) + np.array([-1, 0, 1]))

        def error(frequency: float) -> float:
            return rows.error(replace(plain, ripple_frequency=frequency))

        frequency = _minimise(error, near_peak, resolution / 100)
        if self._turns_freely(joint):
            frequency = max(round(frequency), 1)
        return replace(plain, ripple_frequency=float(frequency))

    def _turns_freely(self, joint: int) -> bool:
        """Such a joint may report any number of whole turns, which must not change its torque."""
        return bool(np.isinf(self._equations.description.upper[joint]))


def _simplest(
    rows: _JointRows, plain: DriveShape, richer: DriveShape, share: float = _WORTHWHILE
) -> DriveShape:
    pays = rows.held_out_error(richer) < share * rows.held_out_error(plain)
    return richer if pays else plain


def _best_speed(rows: _JointRows, shape: DriveShape, name: str, speeds: Array) -> DriveShape:
    def with_speed(logarithm: float) -> DriveShape:
        return replace(shape, **{name: float(np.exp(logarithm))})  # type: ignore[arg-type]

    return with_speed(_minimise(lambda each: rows.error(with_speed(each)), np.log(speeds), 0.02))


def _minimise(cost: Callable[[float], float], grid: Array, tolerance: float) -> float:
    """Search the grid, and then between the neighbours of its best point."""
    best = int(np.argmin([cost(float(point)) for point in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": tolerance})
    return float(found.x)


def _ridge(gram: Array, moment: Array, shape: DriveShape) -> Array:
    """Solve for terms of about unit size. One that must be positive, and is not, is left out."""
    signed = np.array([term in SIGNED_TERMS for term in shape.terms])
    kept = np.ones(len(moment), bool)
    while True:
        sizes = np.linalg.solve(gram * np.outer(kept, kept) + np.eye(len(kept)), moment * kept)
        negative = (sizes < 0) & ~signed & kept
        if not negative.any():
            return sizes
        kept[np.argmin(sizes * negative)] = False
