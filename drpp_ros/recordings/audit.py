"""The audit of a recording: what is wrong with it, as far as that shows without a fit.

`drpp inspect`, `drpp calibrate`, `drpp evaluate` and a node that calibrates itself all ask here.
The audit names each fault's cause and joints. Whether to warn, to refuse or to mend is for the
caller to decide. To add a check, give it a `Cause`, and yield it from one of `Audit`'s lists.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.agreement import Agreement, Disagreement
from drpp_ros.inputs.messages import MAX_MAGNITUDE, NO_EFFORT, JointSample
from drpp_ros.inputs.stamps import TwoClocksDetector, stale_values
from drpp_ros.models.tree import METRES_PER_RADIAN
from drpp_ros.recordings.recording import Recording
from drpp_ros.recordings.tracks import Track, Tracks, finite

if TYPE_CHECKING:  # `drpp inspect` has no use for Pinocchio, which is slow to load.
    from drpp_ros.models.description import Description

MOVED = 0.01
"""The radians after which a joint has moved. For one that slides, see `travel_unit`."""

_FEWEST_MOVES = 5  # One jump may be a driver starting up.
_FASTEST = 10.0  # rad/s. Stands in for a velocity limit that the URDF lacks.
_DIFFERENCE_STEP = 10**7  # ns. Over a shorter time, a change in position is mostly noise.

Cause = Literal[
    "missing_torque",
    "two_clocks",
    "stale_values",
    "missing_velocity",
    "zero_torque",
    "passive_joint",
    "degrees",
    "beyond_limits",
    "velocity_scale",
    "clock_scale",
]


class Fault(NamedTuple):
    """One finding. As text, it is the problem with any remedy, and then the joints."""

    cause: Cause
    problem: str
    joints: Sequence[str] = ()

    def __str__(self) -> str:
        return f"{self.problem}: {', '.join(self.joints)}" if self.joints else self.problem


class Audit:
    """Examines some joints of a recording.

    Args:
        recording: To judge several together, join them first.
        joints: By the URDF's names.
        renamed: The URDF's name for each joint that has another in the recording.
        inputs: What needs a command, in the order of a command without names. By default, `joints`.
        array_order: The order of a command without names, if it is another.
    """

    def __init__(
        self,
        recording: Recording,
        joints: Sequence[str],
        renamed: Mapping[str, str],
        inputs: Sequence[str] | None = None,
        array_order: Sequence[str] = (),
    ) -> None:
        self._recording = recording
        self._joints = joints
        self._inputs = joints if inputs is None else inputs
        self._names = {*joints, *(name for name, joint in renamed.items() if joint in joints)}
        self._measured = recording.command_source == "measured"
        self.tracks = Tracks(recording.events, renamed, array_order or self._inputs)
        self._driving = self.tracks.states if self._measured else self.tracks.commands
        self._interface = recording.command_interface

    def message_faults(self) -> Iterator[Fault]:
        """Yield what the messages lack, and what is wrong with their stamps."""
        name = self._recording.name
        if joints := [each for each in self._inputs if not len(self.commands(each))]:
            kind = "effort" if self._measured else "command"
            yield Fault("missing_torque", f"{name} has no {kind} for {', '.join(joints)}")
        clocks = TwoClocksDetector()
        for state in self._states():
            clocks.see(state.stamp)
            if clocks.problem:
                yield Fault("two_clocks", f"{name}: {clocks.problem}, and record again")
                break
        if problem := stale_values(*self._busiest_positions()):
            yield Fault("stale_values", problem)
        # If no state has a velocity at all, the predictor estimates it unasked.
        has_velocities = any(len(state.velocity) for state in self._states())
        if has_velocities and (joints := list(filter(self._lacks_velocity, self._joints))):
            yield Fault("missing_velocity", "the velocity is missing or always zero", joints)

    def motion_faults(self, description: "Description", estimate_velocity: bool) -> Iterator[Fault]:
        """Yield the readings that disagree with each other, or with the URDF of these joints."""
        if self._interface == "effort":
            yield from self._torque_faults()
        motions = [self._motion(joint, estimate_velocity) for joint in self._joints]
        _, positions, velocities = zip(*motions, strict=True)
        too_far, too_fast = beyond_limits(positions, velocities, description)
        agreements = [Agreement.of(*motion) for motion in motions]
        mismatched = np.array([each.scale < 0.5 or each.scale > 2 for each in agreements])
        # One sign of degrees may be a wrong limit in the URDF. Two are not.
        degrees = np.sum([too_far, too_fast, mismatched], axis=0) >= 2
        yield from unit_faults("degrees", description, degrees)
        yield from unit_faults("beyond_limits", description, (too_far | too_fast) & ~degrees)
        if not degrees.any():
            yield from self._scale_faults(agreements)

    def velocity_faults(self) -> Iterator[Fault]:
        """Yield the one of `motion_faults` that takes no URDF, if it is there."""
        motions = (self._motion(joint, self._lacks_velocity(joint)) for joint in self._joints)
        return self._scale_faults([Agreement.of(*motion) for motion in motions])

    def commands(self, joint: str) -> Array:
        """Return the numbers that drove a joint: its commands, or else its measured efforts."""
        return finite(getattr(self._driving[joint], self._interface))

    def moves(self, joint: str, unit: float = 1.0) -> bool:
        """Tell whether a joint has moved. `unit` is the travel that counts as a radian."""
        return _span(_sound(self.tracks.states[joint].position)[0]) > MOVED * unit

    def is_driven(self, joint: str) -> bool:
        """Tell whether any of a joint's `commands` is other than zero."""
        return bool((np.abs(self.commands(joint)) > NO_EFFORT).any())

    def state_period(self) -> float:
        """Return the usual seconds between states, or zero if there are too few to tell."""
        intervals = np.diff(self._busiest_positions()[0])
        intervals = intervals[intervals > 0]
        return float(np.median(intervals)) / 1e9 if len(intervals) > 1 else 0.0

    def _torque_faults(self) -> Iterator[Fault]:
        moves = np.array([self.moves(joint) for joint in self._joints])
        driven = np.array([self.is_driven(joint) for joint in self._joints])
        if not driven.any():
            yield Fault(
                "zero_torque",
                "every recorded torque is zero, so the driver does not report it; "
                "record the commands",
            )
        passive = "moves with a torque of zero, which only a passive joint does"
        yield from self._fault("passive_joint", passive, moves & ~driven)

    def _scale_faults(self, agreements: Sequence[Agreement]) -> Iterator[Fault]:
        if found := Disagreement.among(dict(zip(self._joints, agreements, strict=True))):
            yield Fault("clock_scale" if found.is_common else "velocity_scale", str(found))

    def _fault(self, cause: Cause, problem: str, concerned: Array) -> Iterator[Fault]:
        if concerned.any():
            yield Fault(cause, problem, list(compress(self._joints, concerned)))

    def _states(self) -> Iterator[JointSample]:
        samples = (event.sample for event in self._recording.states)
        return (sample for sample in samples if not self._names.isdisjoint(sample.names))

    def _busiest_positions(self) -> tuple[Array, Array]:
        """Return the times and positions from whichever publisher of these joints sends most."""
        found = [(np.zeros(0), np.zeros((0, 0)))]
        for names, track in self.tracks.publishers.items():
            if columns := [column for column, name in enumerate(names) if name in self._joints]:
                positions = track.position[:, columns]
                sound = (np.abs(positions) < MAX_MAGNITUDE).all(axis=1)
                found.append((track.time[sound], positions[sound]))
        return max(found, key=lambda each: len(each[0]))

    def _lacks_velocity(self, joint: str) -> bool:
        """Tell whether the velocity is never a number, or always zero although the joint moves."""
        track = self.tracks.states[joint]
        if (np.abs(track.velocity) > 0).any():
            return False
        positions = finite(track.position[track.velocity == 0]).tolist()
        rests = positions[:1]
        for position in positions:
            if abs(position - rests[-1]) > MOVED:
                rests.append(position)
        return not 0 < len(rests) <= _FEWEST_MOVES

    def _motion(self, joint: str, estimate_velocity: bool) -> tuple[Array, Array, Array]:
        """Return seconds, positions and velocities, thinned to where differences mean something.

        Only states with a command in force count. A driver may report anything before that.
        """
        track = self.tracks.states[joint]
        estimated = estimate_velocity or not len(finite(track.velocity))
        given = np.zeros_like(track.velocity) if estimated else track.velocity
        drive = _latest(self._driving[joint], self._interface, track.arrival)
        rows = np.flatnonzero((np.abs([track.position, given, drive]) < MAX_MAGNITUDE).all(axis=0))
        rows = rows[np.diff(track.time[rows] // _DIFFERENCE_STEP, prepend=np.inf) != 0]
        time = track.time[rows] / 1e9
        position = track.position[rows]
        if estimated:
            return time[1:], position[1:], np.diff(position) / np.diff(time)
        return time, position, given[rows]


def unit_faults(cause: Cause, description: "Description", concerned: Array) -> Iterator[Fault]:
    """Yield a fault for those of these joints that turn, and one for those that slide."""
    for turns, units, label in (
        (True, "rad and not degrees", "deg"),
        (False, "m and not mm", "mm"),
    ):
        if joints := list(compress(description.joints, concerned & (description.angular == turns))):
            problem = f"far outside the URDF's limits, so check that the unit is {units}"
            if cause == "degrees":
                header = f"`{joints[0]}/position [{label}]`"
                problem = f"the motion is {problem}; in a CSV file, label it as in {header}"
            yield Fault(cause, problem, joints)


def beyond_limits(
    positions: Iterable[Array], velocities: Iterable[Array], description: "Description"
) -> tuple[Array, Array]:
    """Tell which joints pass a limit by half a turn, and which often treble their top speed.

    Readings in degrees or millimetres do both. A joint that winds on, or a wrong limit, does one.
    """
    overshoots = [
        np.maximum(position - upper, lower - position).max(initial=0)
        for position, lower, upper in zip(
            positions, description.lower, description.upper, strict=True
        )
    ]
    speeds = [np.percentile(np.abs(each), 90) if len(each) else 0.0 for each in velocities]
    limits = np.where(np.isfinite(description.max_velocity), description.max_velocity, _FASTEST)
    half_turns = np.pi * np.where(description.angular, 1.0, METRES_PER_RADIAN)
    return np.array(overshoots) > half_turns, np.array(speeds) > 3 * limits


def _span(positions: Array) -> float:
    """Return the range of the positions, apart from a few wild samples."""
    return float(np.ptp(np.percentile(positions, [0.5, 99.5]))) if len(positions) else 0.0


def _latest(track: Track, field: str, arrivals: Array) -> Array:
    """Return a field's last value at each of these arrivals, or NaN before its first."""
    values = np.append(np.nan, getattr(track, field))
    return values[track.arrival.searchsorted(arrivals, "right")]


def _sound(*signals: Array) -> Array:
    """Return the signals without the rows that the predictor would drop: NaN, or absurdly large."""
    table = np.array(signals)
    return table[:, (np.abs(table) < MAX_MAGNITUDE).all(axis=0)]
