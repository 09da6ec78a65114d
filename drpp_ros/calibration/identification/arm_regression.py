"""One weighted least-squares problem for all joints, linearised at an estimate.

The unknowns are the links' parameters, the drives' terms, a relative change of each effort scale,
and two angles by which gravity tilts. The rows are summed into one Gram matrix for each block of
time, so that fitting again without a block costs little.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space
from scipy.spatial.transform import Rotation

from drpp_ros.calibration.identification.equations import FINEST_ERROR, Equations, EquationSides
from drpp_ros.calibration.identification.estimate import RELATIVE_TERMS, SIGNED_TERMS, ArmEstimate
from drpp_ros.calibration.identification.link_prior import PSEUDO_INERTIA
from drpp_ros.calibration.identification.solver import MatrixBlocks, solve
from drpp_ros.core.arrays import Array
from drpp_ros.models.drives import Term
from drpp_ros.models.links import BODY_SIZE

_TOLERANCE = 1e-3  # Of the cost, which is half a chi-square.
_HELD = 1e-3  # The width of something that is held in place.
_LARGEST_SCALE_STEP = 1.0  # As a logarithm.
_LARGEST_SHARE = 0.5  # Of a term that is a share of the torque.


class Freedom(NamedTuple):
    """How far the unknowns may stray. A width is a standard deviation, and 0 holds one fixed.

    Attributes:
        regularisation: Its weight toward the URDF's links. At 1, as `LinkPrior` expects.
        scale: The effort scales that are expected.
        scale_width: For the logarithm of each.
        tilt_width: For the direction of gravity, in radians.
        right_on_average: The joints whose scales may change only relative to one another.
    """

    regularisation: float
    scale: Array
    scale_width: Array
    tilt_width: float = 0.0
    right_on_average: tuple[int, ...] = ()

    @classmethod
    def fixed(cls, estimate: ArmEstimate, regularisation: float = 1.0) -> "Freedom":
        """Hold the estimate's scales and gravity, which leaves a problem that is linear."""
        return cls(regularisation, estimate.scale, np.zeros_like(estimate.scale))


class Unknowns(NamedTuple):
    """Where each kind of unknown lies in their vector."""

    links: Array
    drives: Array
    scales: Array
    tilts: Array

    @classmethod
    def of(cls, joints: int) -> "Unknowns":
        """Lay them out for this many joints. The links come first."""
        ends = np.cumsum([joints * BODY_SIZE, joints * len(Term), joints, 2])
        links, drives, scales, tilts = np.split(np.arange(ends[-1]), ends[:-1])
        return cls(links.reshape(joints, -1), drives.reshape(joints, -1), scales, tilts)

    @property
    def size(self) -> int:
        """How many there are."""
        return int(self.tilts[-1]) + 1

    def seen_by(self, joint: int) -> Array:
        """Return those that enter one joint's equations."""
        parts = [self.links, self.drives[joint], self.scales[joint], self.tilts]
        return np.concatenate(parts, axis=None)


class _UnknownsPrior(NamedTuple):
    """A Gaussian on the unknowns. Those that are not `free` stay at the `centre`."""

    centre: Array
    free: Array
    precision: Array


class ArmRegression:
    """The problem at one estimate, with a weight `[N, n]` for each equation."""

    def __init__(
        self,
        equations: Equations,
        estimate: ArmEstimate,
        balance: EquationSides,
        weights: Array,
    ) -> None:
        self._equations = equations
        self._estimate = estimate
        self._weights = weights
        self.duration = equations.motion.duration
        self._tilt_axes = null_space(estimate.gravity[None]).T
        self._drive_widths = equations.drive_widths(balance) * self._active_terms()
        self.unknowns = Unknowns.of(len(estimate.scale))

        compensation = equations.compensation(estimate)
        weight = equations.links.weight(estimate.links) - compensation
        parts = [
            equations.links.columns(estimate.gravity),
            balance.drive_columns,
            balance.rigid[..., None],
            weight @ np.cross(self._tilt_axes, estimate.gravity).T,
        ]
        self._columns = np.concatenate(parts, axis=2)
        self._target = balance.torque + compensation @ estimate.gravity

        self._blocks = equations.blocks
        size = self.unknowns.size
        self._grams = np.zeros((len(self._blocks), size, size))
        self._moments = np.zeros((len(self._blocks), size))
        for joint in np.flatnonzero(weights.any(0)).tolist():
            seen = self.unknowns.seen_by(joint)
            for gram, moment, rows in zip(self._grams, self._moments, self._blocks, strict=True):
                columns = self._columns[rows, joint]
                weighted = columns.T * weights[rows, joint]
                gram[np.ix_(seen, seen)] += weighted @ columns
                moment[seen] += weighted @ self._target[rows, joint]

    @classmethod
    def at(
        cls, equations: Equations, estimate: ArmEstimate, least_error: float = FINEST_ERROR
    ) -> "ArmRegression":
        """Weigh the equations by the estimate's own errors."""
        balance = equations.balance(estimate)
        weights = equations.weights(balance, equations.usable(estimate), least_error)
        return cls(equations, estimate, balance, weights)

    def fit(self, freedom: Freedom, without: int | None = None) -> ArmEstimate:
        """Return the best physically possible estimate, if need be without one block of time."""
        values = self._solve(without, self._prior(freedom))
        growth = np.clip(values[self.unknowns.scales], -_LARGEST_SCALE_STEP, _LARGEST_SCALE_STEP)
        rescale = np.exp(-growth)
        drives = values[self.unknowns.drives] * rescale[:, None]
        shares = values[self.unknowns.drives[:, RELATIVE_TERMS]]
        drives[:, RELATIVE_TERMS] = np.clip(shares, -_LARGEST_SHARE, _LARGEST_SHARE)
        tilt = Rotation.from_rotvec(values[self.unknowns.tilts] @ self._tilt_axes)
        return self._estimate.replace(
            links=values[self.unknowns.links],
            drives=drives,
            scale=self._estimate.scale * rescale,
            gravity=tilt.as_matrix() @ self._estimate.gravity,
        )

    def held_out_residual(self, freedom: Freedom) -> Array:
        """Return the residual `[N, n]` of each block of time under the fit to the others."""
        prior = self._prior(freedom)
        residual = np.empty_like(self._target)
        for block, rows in enumerate(self._blocks):
            values = self._solve(block, prior)
            seen = [values[self.unknowns.seen_by(joint)] for joint in range(residual.shape[1])]
            residual[rows] = self._target[rows] - np.einsum("rjk,jk->rj", self._columns[rows], seen)
        return residual

    def held_out_error(self, freedom: Freedom) -> float:
        """Return the geometric mean, over the joints, of the held-out residual's size.

        Errors in the acceleration shrink with the inertia, but a prediction gains nothing from
        that. So the residual of an arm that is lighter than the URDF's counts for more.
        """
        squares = np.sum(self._weights * self.held_out_residual(freedom) ** 2, axis=0)
        sizes = np.sqrt(squares + 1e-300) / self._equations.lightness(self.fit(freedom))
        return float(np.exp(np.mean(np.log(sizes[self._weights.any(0)]))))

    def covariance(self, freedom: Freedom) -> Array:
        """Return the covariance of the unknowns after the fit, conditions aside."""
        prior = self._prior(freedom)
        free = np.ix_(prior.free, prior.free)
        covariance = np.zeros_like(self._grams[0])
        covariance[free] = np.linalg.inv(self._grams.sum(0)[free] + prior.precision)
        return covariance

    def _active_terms(self) -> Array:
        active = np.zeros(self._estimate.drives.shape, bool)
        for joint in np.flatnonzero(self._equations.moves):
            active[joint, self._estimate.shapes[joint].terms] = True
        active[self._equations.creeps, Term.FRICTION] = True
        active[self._equations.creeps, Term.TORQUE_OFFSET] = True
        return active

    def _prior(self, freedom: Freedom) -> _UnknownsPrior:
        unknowns = self.unknowns
        links = self._equations.prior
        centre = np.zeros(unknowns.size)
        centre[unknowns.links] = links.centre
        centre[unknowns.drives] = self._equations.drives
        surplus = np.log(np.abs(self._estimate.scale / freedom.scale))
        centre[unknowns.scales] = surplus * (freedom.scale_width > 0)

        parts = [self._drive_widths, freedom.scale_width, np.full(2, freedom.tilt_width)]
        widths = np.concatenate(parts, axis=None)
        free = np.flatnonzero(np.concatenate([np.ones(links.centre.size), widths]))
        of_links = freedom.regularisation * np.linalg.inv(links.covariance)
        precision = block_diag(*of_links, np.diag(widths[widths > 0] ** -2.0))
        summed = np.isin(free, unknowns.scales[list(freedom.right_on_average)])
        precision += np.outer(summed, summed) / _HELD**2
        return _UnknownsPrior(centre, free, precision)

    def _solve(self, without: int | None, prior: _UnknownsPrior) -> Array:
        kept = np.arange(len(self._blocks)) != without
        gram = self._grams[kept].sum(0)
        moment = self._moments[kept].sum(0)
        unknowns = self.unknowns
        free = prior.free
        values = prior.centre.copy()
        values[free] = 0
        hessian = gram[np.ix_(free, free)] + prior.precision
        regularised_moment = (moment - gram @ values)[free] + prior.precision @ prior.centre[free]

        start = prior.centre.copy()
        start[unknowns.links] = self._equations.prior.interior
        start[unknowns.drives] = self._drive_widths / 3
        positive = np.isin(free, np.delete(unknowns.drives, SIGNED_TERMS, axis=1))
        conditions = [
            MatrixBlocks(unknowns.links, PSEUDO_INERTIA),
            MatrixBlocks.positive(np.flatnonzero(positive)),
        ]
        values[free] = solve(hessian, regularised_moment, start[free], conditions, _TOLERANCE)
        return values


def refine(
    equations: Equations, estimate: ArmEstimate, freedom: Freedom, least_error: float = FINEST_ERROR
) -> ArmEstimate:
    """Fit twice, so that the second fit has the first one's weights and linearisation."""
    for _ in range(2):
        estimate = ArmRegression.at(equations, estimate, least_error).fit(freedom)
    return estimate
