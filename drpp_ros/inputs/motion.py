"""A whole recording as smooth signals, in which torques can be set beside accelerations.

Time is cut into short cells, and each signal is averaged over each cell: the motion along a spline
through the samples, and the command as it was held. The equation of motion holds for those
averages, and for any weighted sum of them. So passing both of its sides through the same window
removes the noise and leaves the equation true.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.ndimage import maximum_filter1d

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.messages import NO_EFFORT
from drpp_ros.inputs.segment import Segment, Span, runs

MOVING = 0.05  # rad/s
_CREEPING = 0.01  # rad/s. Below it, friction may hold the joint.
_SHORTEST_CELL = 0.005  # s
_WINDOW = 0.16  # s
_WINDOW_SAMPLES = 8  # The window spans this many, if that is longer.
_SHORTEST_WINDOW = 8  # cells
_DWELL = 0.05  # s. A joint that creeps for this long is at rest, and not just reversing.
_ROWS_PER_WINDOW = 4
_LONGEST_PIECE = 2000  # cells
_LEAST_SHARE = 0.05  # Of the time, for a joint to count as moving in one direction.


class TooShortError(InputError):
    """No part of the recording holds a window."""

    def __init__(self) -> None:
        super().__init__("the recording is too short: no segment without a gap lasts long enough")


class _Piece(NamedTuple):
    """A run of cells without a gap, between the stamps `edges`."""

    segment: Segment
    edges: Array


class SmoothedMotion:
    """The averages over cells `[C, n]`, and the window that turns cells into rows `[N, n]`.

    Args:
        segments: The parts of the recording.
        most_cells: Of a longer recording, only evenly spread pieces are kept.

    Attributes:
        period: The usual time between states, in seconds.
        position: In each cell, as are `velocity` and `acceleration`.
        reading_lag: How long the reported velocity lags behind the positions, in seconds.
        velocity_lag: How long it lags behind `velocity`, which may be the reported one.
        stamps: The middle of each row.
        row_spacing: The time between rows, in seconds.
    """

    def __init__(self, segments: Sequence[Segment], most_cells: int) -> None:
        intervals = np.concatenate([np.diff(segment.states.stamps) for segment in segments])
        if not len(intervals):
            raise TooShortError
        self.period = float(np.median(intervals)) / 1e9
        self._cell = max(self.period / 2, _SHORTEST_CELL)
        pieces = [
            piece for segment in segments for piece in _pieces(segment, nanoseconds(self._cell))
        ]
        longest = max((len(piece.edges) - 1 for piece in pieces), default=0)
        width = round(max(_WINDOW, _WINDOW_SAMPLES * self.period) / self._cell)
        width = min(width, longest // 2)
        if width < 2:
            raise TooShortError
        self._pieces = _spread([each for each in pieces if len(each.edges) > width], most_cells)
        averages = np.concatenate([self._averages(piece) for piece in self._pieces], axis=1)
        self.position, rate, rate_change, reported, reported_change = averages

        # Friction is known only between reversals, so a window must fit between them.
        width = int(min(width, max(_short_stroke(reported) / 2, _SHORTEST_WINDOW)))
        stride = max(width // _ROWS_PER_WINDOW, 1)
        self.row_spacing = stride * self._cell
        windows = [_windows(len(each.edges) - 1, width, stride) for each in self._pieces]
        self._window = sparse.block_diag(windows, format="csr")
        self._first_rows = np.cumsum([0, *(each.shape[0] for each in windows)]).tolist()
        middles = np.concatenate([(each.edges[1:] + each.edges[:-1]) / 2 for each in self._pieces])
        self.stamps = self.smooth(middles)

        # Positions are usually far more precise than velocities, unless their stamps are uneven.
        if np.mean(np.log(self._roughness(reported_change) / self._roughness(rate_change))) < -0.2:
            self.velocity = reported
            self.acceleration = reported_change
        else:
            self.velocity = rate
            self.acceleration = rate_change
        self.reading_lag = self._lag(rate, reported)
        self.velocity_lag = self._lag(self.velocity, reported)

    @property
    def duration(self) -> float:
        """The seconds that the rows cover."""
        return len(self.stamps) * self.row_spacing

    def smooth(self, cells: Array) -> Array:
        """Pass values `[C, ...]` through the window, giving rows `[N, ...]`."""
        rows = self._window @ cells.reshape(len(cells), -1)
        return rows.reshape(-1, *cells.shape[1:])

    def spread(self, rows: Array) -> Array:
        """Hand each row's value back to its cells: the transpose of `smooth`."""
        return self._window.T @ rows

    def by_piece(self) -> Iterator[tuple[slice, sparse.csr_matrix]]:
        """Yield each piece's cells and its window, to smooth what is too large to hold at once."""
        ends = np.cumsum([0, *(len(piece.edges) - 1 for piece in self._pieces)])
        for start, end in pairwise(ends):
            window = self._window[:, start:end]
            yield slice(start, end), window[window.getnnz(1) > 0]

    def within(self, segment: Segment, rows: slice) -> Segment:
        """Return a segment with only the anchors that lie in the time of some rows."""
        anchors = np.array(segment.anchors, np.int64)
        kept = np.zeros(len(anchors), bool)
        for piece, (first, end) in zip(self._pieces, pairwise(self._first_rows), strict=True):
            if piece.segment.states is segment.states:
                row = first + self.stamps[first + 1 : end].searchsorted(anchors)
                in_piece = (piece.edges[0] <= anchors) & (anchors <= piece.edges[-1])
                kept |= in_piece & (rows.start <= row) & (row < rows.stop)
        return Segment(segment.states, segment.commands, anchors[kept].tolist())

    def spans(self, flags: Array) -> Iterator[tuple[Span, slice]]:
        """Yield the time and the rows of each run of flagged rows, in each segment."""
        pieces = zip(self._pieces, pairwise(self._first_rows), strict=True)
        for _, group in groupby(pieces, lambda each: id(each[0].segment)):
            own, rows = zip(*group, strict=True)
            segment, first, end = own[0].segment, rows[0][0], rows[-1][1]
            middles = segment.seconds(self.stamps[first + 1 : end]) - self.row_spacing / 2
            edges = np.insert(segment.seconds(segment.states.stamps[[0, -1]]), 1, middles)
            for run in runs(flags[first:end]):
                span = Span(segment.source, edges[run.start], edges[run.stop])
                yield span, slice(first + run.start, first + run.stop)

    def commands(self, delay: float) -> Array:
        """Return the command that acted in each cell, if commands take this long."""
        shifted = [
            (segment.commands, edges - nanoseconds(delay)) for segment, edges in self._pieces
        ]
        means = np.concatenate([commands.means(edges, edges) for commands, edges in shifted])
        return np.where(np.abs(means) < NO_EFFORT, 0.0, means)

    @cached_property
    def sliding(self) -> Array:
        """The rows `[N, n]` throughout which a joint neither stops nor reverses."""
        forward = maximum_filter1d(self.velocity, 3, axis=0) > 0
        backward = maximum_filter1d(-self.velocity, 3, axis=0) > 0
        slow = (np.abs(self.velocity) < _CREEPING) | (forward & backward)
        return self.smooth(slow.astype(float)) == 0

    @cached_property
    def resting(self) -> Array:
        """The rows `[N, n]` in part of which a joint dwells at rest."""
        cells = max(round(_DWELL / self._cell), 2)
        dwells = maximum_filter1d(np.abs(self.velocity), cells, axis=0) < _CREEPING
        return self.smooth(maximum_filter1d(dwells, cells + 2, axis=0).astype(float)) > 0

    @cached_property
    def directions(self) -> Array:
        """In how many directions each joint moves for a fair share of the time: 0, 1 or 2."""
        velocity = self.smooth(self.velocity) * self.sliding
        shares = [(sign * velocity > MOVING).mean(0) for sign in (1, -1)]
        return np.sum(np.array(shares) > _LEAST_SHARE, axis=0)

    def _averages(self, piece: _Piece) -> Array:
        """Return the position, its two derivatives, the reported velocity and its derivative."""
        curve = CubicSpline(*self._knots(piece))
        edges = (piece.edges - piece.edges[0]) / 1e9
        position, velocity = np.hsplit(np.diff(curve.antiderivative()(edges), axis=0), 2)
        rate, velocity_change = np.hsplit(np.diff(curve(edges), axis=0), 2)
        rate_change, _ = np.hsplit(np.diff(curve(edges, 1), axis=0), 2)
        return np.array([position, rate, rate_change, velocity, velocity_change]) / self._cell

    def _knots(self, piece: _Piece) -> tuple[Array, Array]:
        """Return the times and states for a spline: no stale copies, and about one in a cell."""
        history = piece.segment.states
        first, last = history.stamps.searchsorted(piece.edges[[0, -1]])
        stamps = history.stamps[max(first - 1, 0) : last + 2]
        states = history.at(stamps)
        times = (stamps - piece.edges[0]) / 1e9

        position, velocity = np.hsplit(states, 2)
        stale = ~np.diff(position, axis=0).any(1) & (np.abs(velocity[1:]).max(1) > MOVING)
        crowded = np.diff(times) < self.period / 4
        kept = np.flatnonzero(np.concatenate([[True], ~(stale | crowded)]))
        if len(kept) < 2:
            kept = np.array([0, len(times) - 1])
        group = max(min(int(self._cell / self.period), len(kept) // 2), 1)
        groups = kept[: len(kept) // group * group].reshape(-1, group)
        return times[groups].mean(1), states[groups].mean(1)

    def _roughness(self, acceleration: Array) -> Array:
        """Measure the fast part of each joint's acceleration, where its noise shows most."""
        return np.mean(np.diff(self.smooth(acceleration), axis=0) ** 2, axis=0) + 1e-300

    def _lag(self, velocity: Array, reported: Array) -> float:
        """Fit `velocity - reported = lag acceleration`."""
        acceleration = self.smooth(self.acceleration) * self.sliding
        shortfall = self.smooth(velocity - reported)
        return float(np.sum(shortfall * acceleration) / (np.sum(acceleration**2) + 1e-9))


def _pieces(segment: Segment, cell: int) -> Iterator[_Piece]:
    """Cut a segment into cells, at its gaps and wherever a piece would grow too long."""
    anchors = np.array(segment.anchors)
    intervals = np.diff(anchors)
    if not len(intervals):
        return
    longest_interval = max(3.5 * np.percentile(intervals, 90), 4 * cell)
    for run in np.split(anchors, np.flatnonzero(intervals > longest_interval) + 1):
        edges = np.arange(run[0], run[-1] + 1, cell)
        for part in np.array_split(edges, 1 + len(edges) // _LONGEST_PIECE):
            yield _Piece(segment, part)


def _spread(pieces: list[_Piece], most_cells: int) -> list[_Piece]:
    share = most_cells / sum(len(piece.edges) for piece in pieces)
    if share >= 1:
        return pieces
    chosen = np.linspace(0, len(pieces) - 1, max(round(share * len(pieces)), 2))
    return [pieces[index] for index in np.unique(chosen.round().astype(int))]


def _short_stroke(velocity: Array) -> float:
    """Return a length in cells: a quarter of all motion is in shorter runs in one direction."""
    direction = np.sign(velocity.T.ravel()) * (np.abs(velocity.T.ravel()) > MOVING)
    run = np.cumsum(np.diff(direction, prepend=0) != 0)
    lengths = np.bincount(run)[run[direction != 0]]
    return float(np.percentile(lengths, 25)) if len(lengths) else np.inf


def _windows(cells: int, width: int, stride: int) -> sparse.csr_matrix:
    """Return the matrix whose rows are Hann windows of this width, a stride apart."""
    weights = np.hanning(width + 2)[1:-1]
    starts = np.arange(0, cells - width + 1, stride)
    columns = starts[:, None] + np.arange(width)
    values = np.tile(weights / weights.sum(), len(starts))
    row_starts = width * np.arange(len(starts) + 1)
    return sparse.csr_matrix((values, columns.ravel(), row_starts), (len(starts), cells))
