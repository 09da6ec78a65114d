"""Play pieces of a recording to a predictor once a step, as an MPC would."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import SampleError
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.segment import Segment
from drpp_ros.prediction.predictor import Predictor
from drpp_ros.settings.calibration import FILTER_STEPS
from drpp_ros.settings.predictor import MAX_SCORED_SPACING, PredictorSettings
from drpp_ros.uncertainty.prediction import Prediction


class Excerpt(NamedTuple):
    """Stamps that are `dt` apart within a segment. The first few only warm the predictor up."""

    segment: Segment
    stamps: Array


def in_pieces(
    settings: PredictorSettings, segments: Sequence[Segment], steps: int
) -> list[Excerpt]:
    """Cut a recording into pieces that each give up to this many predictions."""
    overlap = _warm_up(settings) + settings.horizon
    pieces = []
    for segment in segments:
        stamps = np.arange(segment.anchors[0], segment.anchors[-1] + 1, nanoseconds(settings.dt))
        for first in range(0, len(stamps) - overlap, steps):
            pieces.append(Excerpt(segment, stamps[first : first + steps + overlap]))
    return pieces


def step_by_step(
    settings: PredictorSettings, pieces: Iterable[Excerpt]
) -> Iterator[tuple[Prediction, Array, Array]]:
    """Yield each prediction, its state, and the states that followed, or NaN where there are none.

    The recorded commands are the plans, unless they are measured torques.
    """
    # Taking a wrong model's error for a contact would flatter it.
    # The segments' velocities have had their lag undone already.
    unwatched = settings.replace(torque_error=(), velocity_lag=0.0, estimate_velocity=False)
    predictor = Predictor(unwatched.replace(min_period=0.0, feedback_gain=()))
    dt = settings.dt
    horizon = settings.horizon
    warm_up = _warm_up(settings)
    start = 0.0
    for segment, stamps in pieces:
        states = segment.states.at(stamps)
        observed = segment.states.observes(stamps, MAX_SCORED_SPACING * nanoseconds(dt))
        truths = np.where(observed[:, None], states, np.nan)
        commands = segment.commands.means(stamps, stamps)
        for row in range(len(stamps) - horizon):
            plan = None if settings.command_source == "measured" else commands[row : row + horizon]
            try:
                prediction = predictor.step(start + row * dt, states[row], commands[row], plan)
            except SampleError:
                continue  # The replay counts the same divergence.
            if prediction and row >= warm_up and observed[row]:
                yield prediction, states[row], truths[row + 1 : row + horizon + 1]
        # After such a pause, the predictor starts afresh.
        start += len(stamps) * dt + 2 * settings.patience


def _warm_up(settings: PredictorSettings) -> int:
    return int(np.ceil(settings.memory / settings.dt)) + FILTER_STEPS
