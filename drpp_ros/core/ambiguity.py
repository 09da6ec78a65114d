"""The ambiguity set: every system that the nominal model may really be."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from drpp_ros.core.arrays import Array, finite, non_negative, outer, transpose
from drpp_ros.errors import InputError, unknown

DriftForm = Literal["constant", "paper_linear", "paper_arm"]

_SYMMETRY_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Spectrum:
    """Coordinates `y` in which the drift set is a ball and the nominal covariance is diagonal.

    Every solver works here, where the problem is a list of numbers. Leading axes stack sets.

    Attributes:
        values: The diagonal of the covariance, ascending.
        to_state: The matrix of `x = to_state @ y`.
        from_state: Its inverse.
        log_volume: `log |det to_state|`.
    """

    values: Array
    to_state: Array
    from_state: Array
    log_volume: Array

    @classmethod
    def of(cls, covariance: Array, drift_factor: Array) -> "Spectrum":
        """Diagonalise a covariance against the drift set `{drift_factor @ y : |y|^2 <= gamma0}`.

        The singular values of a Cholesky factor keep their digits where the eigenvalues of the
        covariance itself, eighteen orders of magnitude apart, would be rounding noise.
        """
        metric = np.linalg.inv(drift_factor)
        axes, deviations, _ = np.linalg.svd(metric @ np.linalg.cholesky(covariance))
        axes = axes[..., ::-1]
        return cls(
            values=deviations[..., ::-1] ** 2,
            to_state=drift_factor @ axes,
            from_state=transpose(axes) @ metric,
            log_volume=np.linalg.slogdet(drift_factor)[1],
        )

    def matrix(self, diagonal: Array) -> Array:
        """Return, in state coordinates, the covariance that has this diagonal here."""
        if self.to_state.ndim == 2 and diagonal.ndim > 1:
            # A batch on one set: one large product beats many small ones.
            size = len(self.values)
            axis_products = outer(self.to_state.T).reshape(size, -1)
            return (diagonal @ axis_products).reshape(*diagonal.shape, size)
        root = self.to_state * np.sqrt(diagonal)[..., None, :]
        return root @ transpose(root)


class AmbiguitySet:
    """The systems `x+ = f(x, u) + b + w` around a nominal model `f`.

    With `S` the covariance and `D` the drift metric, a system is in the set when

        |D b|^2 <= gamma0                                   (model error, or drift)
        (E[w] - mean)' S^-1 (E[w] - mean) <= gamma1         (shift of the noise mean)
        gamma3 S <= E[(w - mean)(w - mean)'] <= gamma2 S    (spread of the noise)

    `gamma0` may depend on the state, so it is given to `solve` and `margin` instead. A set never
    changes: make a new one for a step whose set differs.

    Args:
        covariance: Nominal noise covariance `S`, symmetric and positive definite.
        gamma1: Bound on the squared shift of the mean. Above `gamma2` it acts as `gamma2`.
        gamma2: Upper bound on the second moment, as a multiple of `S`.
        mean: Nominal noise mean. Zero by default.
        gamma3: Lower bound on the second moment. It never changes a prediction.
        drift_metric: The invertible matrix `D`, or its diagonal. The identity by default.
    """

    def __init__(
        self,
        covariance: ArrayLike,
        gamma1: float = 0.0,
        gamma2: float = 1.0,
        mean: ArrayLike | None = None,
        gamma3: float = 0.0,
        drift_metric: ArrayLike | None = None,
    ) -> None:
        self.covariance = positive_definite("covariance", covariance)
        self.dimension = len(self.covariance)
        if mean is None:
            mean = np.zeros(self.dimension)
        self.mean = finite("mean", mean, (self.dimension,))
        self.gamma1 = float(non_negative("gamma1", gamma1, ()))
        self.gamma2 = float(non_negative("gamma2", gamma2, ()))
        self.gamma3 = float(non_negative("gamma3", gamma3, ()))
        if self.gamma3 > self.gamma2:
            raise InputError(f"gamma3 ({gamma3:g}) must not exceed gamma2 ({gamma2:g})")
        self.drift_metric = _metric(drift_metric, self.dimension)
        self._spectrum = Spectrum.of(self.covariance, np.linalg.inv(self.drift_metric))
        for array in (self.covariance, self.mean, self.drift_metric):
            array.flags.writeable = False

    @property
    def spectrum(self) -> Spectrum:
        """The coordinates in which the solvers work."""
        return self._spectrum

    @property
    def shift_bound(self) -> float:
        """The largest squared shift of the mean that the second moment leaves room for."""
        return min(self.gamma1, self.gamma2)

    def __repr__(self) -> str:
        gammas = f"gamma1={self.gamma1:g}, gamma2={self.gamma2:g}"
        return f"AmbiguitySet(dimension={self.dimension}, {gammas})"


def per_step(ambiguity: AmbiguitySet | Sequence[AmbiguitySet], steps: int) -> list[AmbiguitySet]:
    """Return one set for each of `steps` steps, given one for all or one for each."""
    sets = [ambiguity] * steps if isinstance(ambiguity, AmbiguitySet) else list(ambiguity)
    if steps < 1 or len(sets) != steps:
        raise InputError(
            f"need one ambiguity set for each of at least 1 step; got {len(sets)} for {steps}"
        )
    if len({each.dimension for each in sets}) > 1:
        raise InputError("the ambiguity sets of all steps must have the same dimension")
    return sets


def gamma0_per_step(gamma0: ArrayLike, steps: int) -> Array:
    """Return one `gamma0` for each of `steps` steps, given one for all or one for each."""
    values = non_negative("gamma0", gamma0)
    if values.shape not in ((), (steps,)):
        raise InputError(
            f"gamma0 must be one number or one for each of {steps} steps, not {values.shape}"
        )
    return np.broadcast_to(values, (steps,))


@dataclass(frozen=True)
class DriftBound:
    """`gamma0` as a function of `z`, the state and the command stacked.

    | `form` | `gamma0(z)` |
    |---|---|
    | `constant` | `gamma0` |
    | `paper_linear` | `min((gain * norm(z))^2, gamma0)` |
    | `paper_arm` | `min(gain * norm(z) * dt^2, gamma0)` |

    So the attribute `gamma0` is always the largest value, which the paper calls `Gamma0`.
    """

    gamma0: float
    form: DriftForm = "constant"
    gain: float = 0.3
    dt: float = 1.0

    def __post_init__(self) -> None:
        if self.form not in get_args(DriftForm):
            raise unknown("form of gamma0", self.form, get_args(DriftForm))
        non_negative("gamma0 and its gain", [self.gamma0, self.gain])

    def __call__(self, state: Array, command: Array) -> Array:
        """Evaluate at one state and command, or at stacks of them."""
        if self.form == "constant":
            return np.full(state.shape[:-1], self.gamma0)
        size = self.gain * np.sqrt((state * state).sum(-1) + (command * command).sum(-1))
        uncapped = size**2 if self.form == "paper_linear" else size * self.dt**2
        return np.minimum(uncapped, self.gamma0)


def positive_definite(name: str, value: ArrayLike) -> Array:
    """Return `value` as a symmetric positive definite matrix. The check is free of units."""
    matrix = finite(name, value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{name} must be a square matrix, not of shape {matrix.shape}")
    scale = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.T) > _SYMMETRY_TOLERANCE * np.outer(scale, scale)).any():
        raise InputError(f"{name} is not symmetric")
    matrix = (matrix + matrix.T) / 2
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        smallest = np.linalg.eigvalsh(matrix)[0]
        raise InputError(
            f"{name} is not positive definite: it has the eigenvalue {smallest:.3g}"
        ) from None
    return matrix


def _metric(value: ArrayLike | None, dimension: int) -> Array:
    metric = np.eye(dimension) if value is None else finite("drift_metric", value)
    if metric.shape == (dimension,):
        metric = np.diag(metric)
    if metric.shape != (dimension, dimension):
        raise InputError(
            f"drift_metric must have shape ({dimension},) or ({dimension}, {dimension})"
        )
    sizes = np.abs(metric).max(axis=0)
    if not sizes.all() or np.linalg.matrix_rank(metric / sizes) < dimension:
        raise InputError("drift_metric must be invertible")
    return metric
