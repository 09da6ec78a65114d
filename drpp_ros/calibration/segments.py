"""Recordings as the node would have seen them: cleaned, and cut at every gap."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.forecast.baselines import Baseline
from drpp_ros.inputs.history import CommandLog, History, nanoseconds
from drpp_ros.inputs.segment import Segment, Source, add_anchor
from drpp_ros.inputs.spikes import spike_problem
from drpp_ros.models.robot import Robot
from drpp_ros.prediction.scheduler import Scheduler
from drpp_ros.recordings.recording import Recording, elapsed_seconds
from drpp_ros.settings.predictor import MAX_SCORED_SPACING, PredictorSettings
from drpp_ros.uncertainty.prediction import Prediction, Score

_NOT_LOST = ("diverged", "velocity_spike")
_LOST_SHARE = 0.1
_TIMESTAMP_ERROR = 0.01  # Steps.


@dataclass(frozen=True)
class Rows:
    """Stamps to predict from, each with enough past, over all segments.

    Attributes:
        truth: `[N, H, d]`, the states that followed. NaN where none was observed.
    """

    groups: list[tuple[Segment, Array]]
    truth: Array

    @classmethod
    def of(
        cls, segments: Sequence[Segment], dt: float, horizon: int, memory: float, most: int = 0
    ) -> "Rows":
        """Choose the rows, thinned evenly to about `most` if that is given."""
        step = nanoseconds(dt)
        stride = 1 + sum(len(each.anchors) for each in segments) // most if most else 1
        groups = []
        truths = [np.zeros((0, horizon, len(segments[0].states.last)))]
        for segment in segments:
            states = segment.states
            stamps = np.array(segment.anchors[::stride], np.int64)
            has_past = stamps - nanoseconds(memory) >= states.oldest
            has_future = stamps + step <= states.newest
            stamps = stamps[has_past & has_future]
            if len(stamps):
                targets = stamps[:, None] + step * np.arange(1, horizon + 1)
                known = states.observes(targets, MAX_SCORED_SPACING * step)
                known &= targets <= states.newest
                groups.append((segment, stamps))
                truths.append(np.where(known[..., None], states.at(targets), np.nan))
        return cls(groups, np.concatenate(truths))

    @property
    def stamps(self) -> Array:
        """Each row's stamp."""
        return self.each(lambda _, stamps: stamps)

    @property
    def states(self) -> Array:
        """The state at each row."""
        return self.each(lambda segment, stamps: segment.states.at(stamps))

    @property
    def complete(self) -> int:
        """How many rows have a truth, at the step that has the fewest."""
        return int(np.isfinite(self.truth[..., 0]).sum(0).min())

    def each(self, compute: Callable[[Segment, Array], Array]) -> Array:
        """Compute something for the stamps of each segment, and join the results."""
        return np.concatenate([compute(segment, stamps) for segment, stamps in self.groups])

    def forecast(self, baseline: Baseline) -> Array:
        """Return a baseline's means `[N, H, d]`."""
        return self.each(
            lambda segment, stamps: baseline(segment.states, stamps, segment.commands.held(stamps))
        )


class _Collector:
    """Listens to a scheduler, and notes each state that it could predict from."""

    def __init__(self, settings: PredictorSettings, robot: Robot) -> None:
        self.scheduler = Scheduler(settings, robot, self, keep_all=True)
        self.segments: list[Segment] = []

    def predicted(self, prediction: Prediction) -> None:
        """Only the samples matter here."""

    def warn(self, cause: str, text: str) -> None:
        """Drops are summed up at the end."""

    def settled(self, scores: list[Score]) -> None:
        log = self.scheduler.pipeline.log
        if log.has_command():
            add_anchor(self.segments, log.states, log.commands)


def gather(
    recordings: Sequence[Recording], settings: PredictorSettings, note: Callable[[str], None]
) -> list[Segment]:
    """Play each recording through the node's own input code."""
    robot = Robot.of(settings)
    segments: list[Segment] = []
    for number, recording in enumerate(recordings):
        collector = _Collector(settings.replace(horizon=1), robot)
        scheduler = collector.scheduler
        scheduler.replay(recording.events)
        if not collector.segments:
            reason = scheduler.reader.explain() or "it is too short"
            raise InputError(f"{recording.name} has no state with a command: {reason}")
        if scheduler.pipeline.log.velocity_estimated and not settings.estimate_velocity:
            note(f"{recording.name} has no velocity, so it is estimated from positions")
        for index, count in sorted(scheduler.pipeline.log.spikes.items()):
            note(spike_problem(f"{robot.joints[index]} in {recording.name}", count))
        drops = (+scheduler.reader.drops).items()
        if counts := [f"{count} x {cause}" for cause, count in drops if cause not in _NOT_LOST]:
            note(f"{recording.name}: dropped {', '.join(counts)}")
        segments += _placed(collector.segments, recording, number)
    return segments


def _placed(segments: Sequence[Segment], recording: Recording, number: int) -> Iterator[Segment]:
    """Tell each segment where in its recording it lies."""
    states = recording.states
    elapsed = dict(zip((each.time for each in states), elapsed_seconds(states), strict=True))
    for segment in segments:
        stamp = segment.anchors[len(segment.anchors) // 2]
        origin = stamp - nanoseconds(recording.start + elapsed.get(stamp, 0.0))
        yield replace(segment, source=Source(recording.name, number), origin=origin)


def seconds_of(segments: Sequence[Segment]) -> float:
    """Return how long the motion lasts, without its gaps."""
    return sum(each.anchors[-1] - each.anchors[0] for each in segments) / 1e9


def sample_period(segments: Sequence[Segment], percentile: float = 50) -> float:
    """Return the usual time between states in seconds, or another percentile of it."""
    intervals = np.concatenate([np.diff(each.states.stamps) for each in segments])
    return float(np.percentile(intervals, percentile)) / 1e9 if len(intervals) else np.inf


def roughened(rows: Rows, dt: float) -> Rows:
    """Return the rows as a bad link would deliver them: a tenth lost, and stamps a little off."""
    rng = np.random.default_rng(0)
    groups = []
    kept = []
    for segment, anchors in rows.groups:
        later = segment.states.stamps[1:]
        lost = later[rng.random(len(later)) < _LOST_SHARE]
        states = _mistimed(segment.states, lost, _TIMESTAMP_ERROR * nanoseconds(dt), rng)
        arrived = ~np.isin(anchors, lost)
        kept.append(arrived)
        if arrived.any():
            groups.append((Segment(states, _thinned(segment.commands, lost)), anchors[arrived]))
    return Rows(groups, rows.truth[np.concatenate(kept)])


def _mistimed(states: History, lost: Array, deviation: float, rng: np.random.Generator) -> History:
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
