"""Array types and the checks that public functions apply to their arguments."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drpp_ros.errors import InputError

Array: TypeAlias = NDArray[Any]


def finite(name: str, value: ArrayLike, shape: tuple[int, ...] | None = None) -> Array:
    """Return a float copy of `value`, which must be finite and, if one is given, of this shape."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be made of numbers: {error}") from error
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")
    if np.count_nonzero(np.isfinite(array)) < array.size:  # Quicker than `all` on small arrays.
        raise InputError(f"{name} must be finite")
    return array


def non_negative(name: str, value: ArrayLike, shape: tuple[int, ...] | None = None) -> Array:
    """Like `finite`, and no entry may be negative."""
    array = finite(name, value, shape)
    if (array < 0).any():
        raise InputError(f"{name} must not be negative, but is {array.min():g}")
    return array


def probability(name: str, value: float) -> float:
    """Return `value`, which must lie strictly between 0 and 1."""
    if not 0 < value < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value}")
    return float(value)


def transpose(matrices: Array) -> Array:
    """Transpose each matrix of a stack."""
    return matrices.swapaxes(-1, -2)


def apply(matrices: Array, vectors: Array) -> Array:
    """Multiply each vector of a stack by its matrix."""
    return (matrices @ vectors[..., None])[..., 0]


def outer(vectors: Array) -> Array:
    """Return `v v'` for each vector of a stack."""
    return vectors[..., :, None] * vectors[..., None, :]


def diagonal(matrices: Array) -> Array:
    """Return the diagonal of each matrix of a stack."""
    return matrices.diagonal(0, -2, -1)


def spread(shapes: Array, normals: Array) -> Array:
    """Return `sqrt(h' M h)` as `[..., c]`, for matrices `[..., d, d]` and normals `[..., c, d]`."""
    return np.sqrt(np.maximum(np.einsum("...i,...i", normals @ shapes, normals), 0))
