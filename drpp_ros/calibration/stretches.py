"""Recordings as the node would have seen them: cleaned, and cut at every gap."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.forecast.baselines import Baseline
from drpp_ros.inputs.history import CommandLog, History, nanoseconds
from drpp_ros.models.robot import Robot
from drpp_ros.monitoring.scorer import MAX_SCORED_SPACING, observed
from drpp_ros.prediction.scheduler import Scheduler
from drpp_ros.recordings.recording import Recording
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.prediction import Prediction, Score


@dataclass
class Stretch:
    """States without a gap, the commands beside them, and the stamps that the node predicts from."""

    states: History
    commands: CommandLog
    anchors: list[int] = field(default_factory=list)

    def without(self, stamps: Array, seconds: float) -> "Stretch":
        """Return it without the anchors that lie within this time of one of these sorted stamps."""
        anchors, reach = np.array(self.anchors), nanoseconds(seconds)
        far = stamps.searchsorted(anchors - reach) == stamps.searchsorted(anchors + reach, "right")
        return Stretch(self.states, self.commands, anchors[far].tolist())


@dataclass(frozen=True)
class Rows:
    """Stamps to predict from, each with enough past, over all stretches.

    Attributes:
        truth: `[N, H, d]`, the states that followed. NaN where none was observed.
    """

    groups: list[tuple[Stretch, Array]]
    truth: Array

    @classmethod
    def of(
        cls, stretches: Sequence[Stretch], dt: float, horizon: int, memory: float, most: int = 0
    ) -> "Rows":
        """Choose the rows, thinned evenly to about `most` if that is given."""
        step = nanoseconds(dt)
        stride = 1 + sum(len(each.anchors) for each in stretches) // most if most else 1
        groups, truths = [], [np.zeros((0, horizon, len(stretches[0].states.last)))]
        for stretch in stretches:
            states, stamps = stretch.states, np.array(stretch.anchors[::stride], np.int64)
            stamps = stamps[
                (stamps - nanoseconds(memory) >= states.oldest) & (stamps + step <= states.newest)
            ]
            if len(stamps):
                targets = stamps[:, None] + step * np.arange(1, horizon + 1)
                known = observed(states, targets, MAX_SCORED_SPACING * step) & (
                    targets <= states.newest
                )
                groups.append((stretch, stamps))
                truths.append(np.where(known[..., None], states.at(targets), np.nan))
        return cls(groups, np.concatenate(truths))

    @property
    def stamps(self) -> Array:
        """Each row's stamp."""
        return self.each(lambda _, stamps: stamps)

    @property
    def complete(self) -> int:
        """How many rows have a truth, at the step that has the fewest."""
        return int(np.isfinite(self.truth[..., 0]).sum(0).min())

    def roughened(self, dt: float) -> "Rows":
        """Return these rows as a bad link would deliver their past: a tenth of it lost, and stamps a little off."""
        rng, groups, kept = np.random.default_rng(0), [], []
        for stretch, anchors in self.groups:
            stamps, orders = stretch.states.stamps, stretch.commands.stamps
            lost = stamps[1:][rng.random(len(stamps) - 1) < 0.1]
            stamps, orders = np.setdiff1d(stamps, lost), np.setdiff1d(orders[1:], lost).tolist()
            slipped = np.maximum(
                stamps + rng.normal(0, 0.01 * nanoseconds(dt), len(stamps)).astype(int), stamps[0]
            )
            rough = Stretch(
                History(len(stretch.states.last), None),
                CommandLog(len(stretch.commands.last), None),
            )
            for stamp, state in zip(stamps.tolist(), stretch.states.at(slipped), strict=True):
                rough.states.append(stamp, state)
            for stamp in (stretch.commands.oldest, *orders):
                rough.commands.append(stamp, stretch.commands.held(np.array(stamp)))
            kept.append(~np.isin(anchors, lost))
            groups += [(rough, anchors[kept[-1]])] * bool(kept[-1].any())
        return Rows(groups, self.truth[np.concatenate(kept)])

    def each(self, compute: Callable[[Stretch, Array], Array]) -> Array:
        """Compute something for the stamps of each stretch, and join the results."""
        return np.concatenate([compute(stretch, stamps) for stretch, stamps in self.groups])

    def forecast(self, baseline: Baseline) -> Array:
        """Return a baseline's means `[N, H, d]`."""
        return self.each(
            lambda stretch, stamps: baseline(stretch.states, stamps, stretch.commands.held(stamps))
        )


class _Collector:
    def __init__(self, settings: PredictorSettings, robot: Robot) -> None:
        self.feed = Scheduler(settings, robot, self, keep_all=True)
        self.stretches: list[Stretch] = []

    def predicted(self, prediction: Prediction) -> None:
        """Only the samples matter here."""

    def warn(self, cause: str, text: str) -> None:
        """Drops are summed up at the end."""

    def settled(self, scores: list[Score]) -> None:
        seen = self.feed.pipeline.seen
        if seen.has_command():
            last = self.stretches[-1] if self.stretches else None
            if last is None or last.states is not seen.states or last.commands is not seen.commands:
                self.stretches.append(Stretch(seen.states, seen.commands))
            self.stretches[-1].anchors.append(seen.states.newest)


def gather(
    recordings: Sequence[Recording], settings: PredictorSettings, note: Callable[[str], None]
) -> list[Stretch]:
    """Play each recording through the node's own intake."""
    robot, stretches = Robot.of(settings), []
    for recording in recordings:
        collector = _Collector(settings.replace(horizon=1), robot)
        collector.feed.replay(recording.events)
        intake = collector.feed.intake
        if not collector.stretches:
            raise InputError(
                f"{recording.name} has no state with a command: {intake.explain() or 'it is too short'}"
            )
        if collector.feed.pipeline.seen.velocity_estimated and not settings.estimate_velocity:
            note(f"{recording.name} has no velocity, so it is estimated from positions")
        if drops := intake.drops - Counter(diverged=intake.drops["diverged"]):
            note(
                f"{recording.name}: dropped {', '.join(f'{count} x {cause}' for cause, count in drops.items())}"
            )
        stretches += collector.stretches
    return stretches


def sample_period(stretches: Sequence[Stretch], percentile: float = 50) -> float:
    """Return the usual time between states in seconds, or another percentile of it."""
    intervals = np.concatenate([np.diff(each.states.stamps) for each in stretches])
    return float(np.percentile(intervals, percentile)) / 1e9 if len(intervals) else np.inf
