"""A recording as a bad link would deliver it, for fitting the fallback."""

import numpy as np

from drpp_ros.calibration.segments import Rows, Segment
from drpp_ros.core.arrays import Array
from drpp_ros.inputs.history import CommandLog, History, nanoseconds

_LOST = 0.1
_SLIP = 0.01  # Steps.


def roughened(rows: Rows, dt: float) -> Rows:
    """Return the rows with a tenth of their past lost, and its stamps a little off."""
    rng = np.random.default_rng(0)
    groups = []
    kept = []
    for segment, anchors in rows.groups:
        later = segment.states.stamps[1:]
        lost = later[rng.random(len(later)) < _LOST]
        states = _slipped(segment.states, lost, _SLIP * nanoseconds(dt), rng)
        arrived = ~np.isin(anchors, lost)
        kept.append(arrived)
        if arrived.any():
            groups.append((Segment(states, _thinned(segment.commands, lost)), anchors[arrived]))
    return Rows(groups, rows.truth[np.concatenate(kept)])


def _slipped(states: History, lost: Array, deviation: float, rng: np.random.Generator) -> History:
    stamps = np.setdiff1d(states.stamps, lost)
    sampled_at = np.maximum(stamps + rng.normal(0, deviation, len(stamps)).astype(int), stamps[0])
    result = History(len(states.last), None)
    for stamp, state in zip(stamps.tolist(), states.at(sampled_at), strict=True):
        result.append(stamp, state)
    return result


def _thinned(commands: CommandLog, lost: Array) -> CommandLog:
    result = CommandLog(len(commands.last), None)
    for stamp in (commands.oldest, *np.setdiff1d(commands.stamps[1:], lost).tolist()):
        result.append(stamp, commands.held(np.array(stamp)))
    return result
