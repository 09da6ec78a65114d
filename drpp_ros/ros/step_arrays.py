"""The layout of the predictor's array topics. This module imports no ROS."""

import math
from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError

HEADER_SIZE = 4


class StepArrays(NamedTuple):
    """A vector and a matrix for each step. Row `h - 1` is about the time `stamp + h dt`.

    | Topic | `vector` | `matrix` |
    |---|---|---|
    | `~/gaussian` | mean | covariance |
    | `~/ellipsoid` | centre `c` | `E` of the region `(x - c)' E^-1 (x - c) <= 1` |
    | `~/margins` | margin of each state entry | `M`, where `sqrt(h' M h)` is a margin for any `h` |
    | `~/jacobians` | empty | `[A B]`, which is `[H, d, d + m]` |

    Attributes:
        stamp: The source state's stamp in nanoseconds.
        dt: The step in seconds.
        confidence: The region's confidence. For `~/margins`, one less the risk.
        vector: `[H, d]`.
        matrix: `[H, d, d]`.
    """

    stamp: int
    dt: float
    confidence: float
    vector: Array
    matrix: Array


def decode(message: Any) -> StepArrays:
    """Read a `Float64MultiArray` from one of the predictor's topics.

    Raises:
        InputError: If the message does not have their layout.
    """
    data = np.array(message.data, float)
    shape = [dimension.size for dimension in message.layout.dim]
    if message.layout.data_offset != HEADER_SIZE or not _fits(shape, len(data) - HEADER_SIZE):
        raise InputError(f"not a prediction: {len(data)} values in the layout {shape}")
    if not np.isfinite(data).all():
        raise InputError("not a prediction: some values are not finite")
    seconds, nanoseconds, dt, confidence = data[:HEADER_SIZE].tolist()
    block = data[HEADER_SIZE:].reshape(shape)
    stamp = int(seconds) * 10**9 + int(nanoseconds)
    if _has_vector(shape):
        return StepArrays(stamp, dt, confidence, block[:, 0], block[:, 1:])
    return StepArrays(stamp, dt, confidence, block[:, 0, :0], block)


def _has_vector(shape: Sequence[int]) -> bool:
    return shape[1] == shape[2] + 1


def _fits(shape: list[int], count: int) -> bool:
    """Tell whether `count` values fill this shape, and it is that of one of the topics."""
    if len(shape) != 3:
        return False
    steps, rows, columns = shape
    return (_has_vector(shape) or rows < columns) and 0 < count == steps * rows * columns


class Packer:
    """Fills one reusable buffer, which a message takes without copying it value by value."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self._data = array("d", bytes(8 * (HEADER_SIZE + math.prod(shape))))
        block = np.frombuffer(self._data, offset=8 * HEADER_SIZE).reshape(shape)
        self._vector = block[:, 0] if _has_vector(shape) else block[:, 0, :0]
        self._matrix = block[:, 1:] if _has_vector(shape) else block

    def pack(self, arrays: StepArrays) -> "array[float]":
        """Return the message's `data`, which is valid until the next call."""
        data = self._data
        data[0], data[1] = divmod(arrays.stamp, 10**9)
        data[2] = arrays.dt
        data[3] = arrays.confidence
        self._vector[:] = arrays.vector
        self._matrix[:] = arrays.matrix
        return data
