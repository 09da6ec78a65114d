"""Finds the times at which it was not the same arm: under brakes, pushed, or with another load.

Such a time spoils a fit to everything, which then hides it. So this is least trimmed squares with a
forward search: find the half of the motion that one arm explains best, and let it grow by all that
this arm explains too. A smooth error of the model is taken in bit by bit, and a sudden one is not.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_propagation, maximum_filter1d, minimum_filter1d

from drpp_ros.calibration.identification.estimate import ArmEstimate
from drpp_ros.calibration.identification.rough_fit import (
    RoughModel,
    RoughSolution,
    TorqueRows,
    mountings,
)
from drpp_ros.core.arrays import Array
from drpp_ros.inputs.motion import SmoothedMotion
from drpp_ros.inputs.segment import Span
from drpp_ros.models.description import Description

_MOST_ROWS = 300
_FEWEST_SECONDS = 4.0  # Of motion. Half of less does not show an arm.
_CORE = 0.52  # The share of the motion that is taken to be sound.
_STARTS = 10
_TRIMS = 5
_MOST_GROWTHS = 12
_DOUBTFUL = 0.6  # Of the residual that is odd.
_SHORTEST = 0.4  # s. Anything shorter is a knock.
_LONGEST_LULL = 1.0  # s. Spans that are closer become one.
_MARGIN = 0.1  # s

# A residual is odd beyond the sum of these.
_ERRORS = 5.0  # Times the joint's RMS error.
_OF_DRIVE = 0.15  # Of what the drive's friction, damping and rotor take.
_OF_LARGEST = 0.01  # Of the arm's largest RMS torque.
# And for a joint that stops or reverses, these too.
_OF_FRICTION = 1.5
_HELD = 0.9  # The quantile of the torques on a stuck joint that stands for its static friction.
_OF_LARGEST_AT_REST = 0.08


class OddSpan(NamedTuple):
    """A time that does not fit the rest, and whether the arm stood still for most of it."""

    span: Span
    at_rest: bool


def explanations(odd: Sequence[OddSpan]) -> Iterator[str]:
    """Yield a warning for the times at rest, and one for those in motion."""
    if times := _times([each.span for each in odd if each.at_rest]):
        yield (
            f"The effort does not hold the arm at rest {times}, so that time is left out. "
            "If no brake, protective stop or support held it, check the driver's effort."
        )
    if times := _times([each.span for each in odd if not each.at_rest]):
        yield (
            f"The torques {times} do not fit the rest, so that time is left out. "
            "Another load, a push or a stop would do that; to fit that time instead, use --window."
        )


def _times(spans: Sequence[Span]) -> str:
    parts = []
    for source, own in groupby(spans, lambda span: span.source):
        times = ", ".join(f"{span.start:.1f} to {span.end:.1f} s" for span in own)
        parts.append(f"from {times} of {source.name}")
    return " and ".join(parts)


def odd_spans(
    motion: SmoothedMotion, description: Description, estimate: ArmEstimate
) -> list[OddSpan]:
    """Return them in their order. The estimate may be one that they have spoilt."""
    rows = TorqueRows.of(motion, estimate)
    moving = np.flatnonzero(rows.sliding.any(1))
    duration = len(moving) * motion.row_spacing
    if duration < _FEWEST_SECONDS:
        return []
    some = rows.take(moving[:: 1 + len(moving) // _MOST_ROWS])
    models = [RoughModel(description, each, duration) for each in mountings(estimate)]
    search = min((_Search(model, some, description.angular) for model in models), key=_Search.cost)
    search.grow()
    parts = np.array_split(np.arange(len(rows.torque)), 1 + len(rows.torque) // _MOST_ROWS)
    excess = np.concatenate([search.excess(rows.take(part)) for part in parts])
    odd = _lasting(excess, motion.row_spacing)
    resting = rows.sliding.sum(1) == 0
    return [OddSpan(span, resting[run].mean() > 0.5) for span, run in motion.spans(odd)]


class _Search:
    """The arm that explains the core of some rows best, until it is told to `grow`."""

    def __init__(self, model: RoughModel, rows: TorqueRows, angular: Array) -> None:
        self._model = model
        self._rows = rows
        self._columns = model.link_columns(rows.position, rows.velocity, rows.acceleration)
        self._judged = rows.sliding.any(0) & (np.ptp(rows.torque, axis=0) > 0)
        sizes = np.sqrt(np.mean(rows.torque**2, axis=0))
        self._largest = np.max(sizes * (angular == angular[:, None]), axis=1)  # In its own unit.
        place = np.linspace(0, 1, len(rows.torque), endpoint=False)
        starts = [(place + shift / _STARTS) % 1 < _CORE for shift in range(_STARTS)]
        self._adopt(min(map(self._trimmed, starts), key=self._cost))

    def cost(self) -> float:
        """Return the logarithm of the product of the joints' errors."""
        return self._cost(self._solution)

    def grow(self) -> None:
        """Fit again to every row that is beyond doubt, for as long as those get more."""
        count = 0
        for _ in range(_MOST_GROWTHS):
            kept = self._excess(self._rows, self._columns) <= _DOUBTFUL
            if kept.sum() <= count:
                return
            count = kept.sum()
            self._adopt(self._fit(kept))

    def excess(self, rows: TorqueRows) -> Array:
        """Return each row's largest residual, as a multiple of what is tolerated."""
        columns = self._model.link_columns(rows.position, rows.velocity, rows.acceleration)
        return self._excess(rows, columns)

    def _excess(self, rows: TorqueRows, columns: Array) -> Array:
        solution = self._solution
        tolerance = _ERRORS * solution.error + _OF_LARGEST * self._largest
        at_rest = _OF_FRICTION * self._static_friction + _OF_LARGEST_AT_REST * self._largest
        tolerance = tolerance + _OF_DRIVE * np.abs(solution.losses(rows)) + at_rest * ~rows.sliding
        return np.max(np.abs(solution.residual(rows, columns)) / tolerance * self._judged, axis=1)

    def _adopt(self, solution: RoughSolution) -> None:
        """Take a fit, and what each joint held while others moved: at least its friction."""
        held = np.abs(solution.residual(self._rows, self._columns))
        shown = [
            np.quantile(sizes[~sliding], _HELD) if (~sliding).any() else 0.0
            for sizes, sliding in zip(held.T, self._rows.sliding.T, strict=True)
        ]
        self._solution = solution
        self._static_friction = np.maximum(solution.friction, shown)

    def _trimmed(self, kept: Array) -> RoughSolution:
        solution = self._fit(kept)
        sliding = self._rows.sliding
        for _ in range(_TRIMS):
            errors = solution.residual(self._rows, self._columns) / solution.error
            sizes = np.sum(errors**2 * (sliding & self._judged), axis=1) / sliding.sum(1)
            solution = self._fit(sizes <= np.quantile(sizes, _CORE))
        return solution

    def _fit(self, kept: Array) -> RoughSolution:
        return self._model.fit(self._rows, self._columns, self._rows.sliding & kept[:, None])

    def _cost(self, solution: RoughSolution) -> float:
        return float(np.log(solution.error[self._judged]).sum())


def _lasting(excess: Array, spacing: float) -> Array:
    """Flag the rows that are odd for long, with their doubtful neighbours, lulls and a margin."""

    def width(seconds: float) -> int:
        return 2 * round(seconds / spacing / 2) + 1

    cores = minimum_filter1d(excess > 1, width(_SHORTEST), mode="constant")
    odd = binary_propagation(cores, mask=excess > _DOUBTFUL)
    widened = maximum_filter1d(odd, width(2 * _MARGIN + _LONGEST_LULL))
    return minimum_filter1d(widened, width(_LONGEST_LULL))
