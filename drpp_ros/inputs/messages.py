"""From messages that name their joints to vectors in the model's order, and how names match."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError, SampleError

Values = Sequence[float] | Array

MAX_MAGNITUDE = 1e9  # A sample with a larger value is dropped.
NO_EFFORT = 1e-30  # Anything smaller is memory that a driver never set.
_NUMBERED = re.compile(r"(.*?)(\d{1,3})(\D*)")


class JointSample(NamedTuple):
    """The content of a `JointState`. A field that the publisher left out is empty.

    A bare array has no names, and its values are in `effort` until it is known what they are.
    """

    stamp: int
    names: Sequence[str]
    position: Values = ()
    velocity: Values = ()
    effort: Values = ()

    @property
    def width(self) -> int:
        """How many values its longest field has."""
        return max(len(self.position), len(self.velocity), len(self.effort))


class PlanPoint(NamedTuple):
    """The content of a `JointTrajectoryPoint`. `time` is in nanoseconds from the plan's start."""

    time: int
    effort: Values = ()
    positions: Values = ()
    velocities: Values = ()
    accelerations: Values = ()


class Event(NamedTuple):
    """A recorded message, and when it arrived."""

    arrival: int
    is_command: bool
    sample: JointSample

    @property
    def time(self) -> int:
        """The stamp, or the arrival if the publisher does not stamp."""
        return self.sample.stamp or self.arrival


def controller_commands(state: Any) -> tuple[Values, Values, Values]:
    """Return the positions, velocities and efforts that a trajectory controller commands.

    Its `output` has those that it gives to the hardware. Without that, its reference stands in.
    """
    if output := getattr(state, "output", None):
        fields = output.positions, output.velocities, output.effort
        if any(math.isfinite(value) for field in fields for value in field):
            return fields
    reference = state.reference if hasattr(state, "reference") else state.desired
    return reference.positions, (), ()


def parse_aliases(aliases: Sequence[str], joints: Sequence[str]) -> dict[str, str]:
    """Read entries of the form `incoming=urdf`."""
    pairs = {}
    for alias in aliases:
        incoming, _, joint = (part.strip() for part in alias.partition("="))
        pairs[incoming] = joint
    for incoming, joint in pairs.items():
        if joint not in joints:
            form = f"'{incoming}=JOINT', with JOINT among {', '.join(joints)}"
            raise InputError(f"joint_aliases must read {form}")
    return pairs


class Assembler:
    """Picks the wanted joints out of each message, and merges messages that each hold some.

    Args:
        joints: The wanted names, in order.
        aliases: Other names for them.
        max_skew: The largest spread of stamps within one merged sample, in nanoseconds.
        what: `state`, `command` or `plan`, for the causes of errors.

    Attributes:
        missing: The joints that keep a partial sample from being complete.
    """

    def __init__(
        self, joints: Sequence[str], aliases: dict[str, str], max_skew: int, what: str
    ) -> None:
        self._joints = list(joints)
        self._max_skew = max_skew
        self._what = what
        self._slots = {name: index for index, name in enumerate(joints)}
        self._slots |= {
            alias: self._slots[name] for alias, name in aliases.items() if name in self._slots
        }
        self._names: Sequence[str] | None = None
        self._sources = self._targets = np.zeros(0, int)
        self._in_order = False
        self._partial: dict[int, tuple[int, Array]] = {}
        self._last_stamps: dict[int, int] = {}
        self._periods: dict[int, float] = {}
        self.missing: list[str] = []

    def add(
        self, stamp: int, names: Sequence[str], fields: Sequence[Values]
    ) -> tuple[int, Array] | None:
        """Return a stamp and `[fields, joints]` once every joint is there.

        A message with none of the joints is an error, until one with some has come. From then on,
        it is taken to be about a gripper or another arm.
        """
        if names != self._names and not self._match(names):
            return None
        for field in fields:
            if len(field) != len(names):
                raise self.malformed(f"{len(names)} names but {len(field)} values")
        values = np.array(fields, float).reshape(len(fields), len(names))
        if self._in_order:
            return stamp, values
        if len(self._targets) == len(self._joints):
            return stamp, values[:, self._sources]
        return self._merge(stamp, values[:, self._sources])

    def locate(self, names: Sequence[str]) -> tuple[Array, Array] | None:
        """Return where the wanted joints are among these names, and where in the result."""
        if names != self._names and not self._match(names):
            return None
        return self._sources, self._targets

    def malformed(self, problem: str) -> SampleError:
        """Build the error for a message that contradicts itself."""
        return SampleError(f"malformed_{self._what}", f"a {self._what} has {problem}")

    def _match(self, names: Sequence[str]) -> bool:
        pairs = sorted(
            (self._slots[name], index) for index, name in enumerate(names) if name in self._slots
        )
        if not pairs and self._names is not None:
            return False
        if len(set(names)) < len(names) or len(dict(pairs)) < len(pairs):
            raise self.malformed("a repeated joint name")
        if not pairs:
            guess = guess_aliases(names[:200], self._joints) or ["incoming=urdf"]
            raise SampleError(
                f"unknown_joints_{self._what}",
                f"expected the joints {self._joints} but a {self._what} has {list(names[:40])}; "
                f"if they are the same, set joint_aliases to {guess}",
            )
        self._targets, self._sources = np.array(pairs).T
        self._names = list(names)
        self._in_order = self._names == self._joints
        if len(pairs) == len(self._joints):
            self.missing = []
        return True

    def _merge(self, stamp: int, values: Array) -> tuple[int, Array] | None:
        for slot, column in zip(self._targets.tolist(), values.T, strict=True):
            self._partial[slot] = stamp, column
            last = self._last_stamps.get(slot)
            self._periods[slot] = np.inf if last is None else abs(stamp - last)
            self._last_stamps[slot] = stamp
        self.missing = [name for slot, name in enumerate(self._joints) if slot not in self._partial]
        if self.missing:
            return None

        parts = [self._partial[slot] for slot in range(len(self._joints))]
        stamps, columns = zip(*parts, strict=True)
        spread = max(stamps) - min(stamps)
        if spread > self._max_skew:
            problem = f"parts of a {self._what} are {spread / 1e9:.3g} s apart; raise max_skew"
            raise SampleError(f"skewed_{self._what}", problem)
        if self._a_nearer_part_is_coming(stamp):
            return None
        if len({len(column) for column in columns}) > 1:
            raise self.malformed("a velocity for some joints only; set estimate_velocity")
        self._partial = {}
        return max(stamps), np.array(columns).T

    def _a_nearer_part_is_coming(self, stamp: int) -> bool:
        """Without this check, one lost message would mispair all that follow."""
        return any(
            2 * (stamp - last) > self._periods[slot] for slot, last in self._last_stamps.items()
        )


def guess_aliases(incoming: Sequence[str], joints: Sequence[str]) -> list[str]:
    """Match names that differ from the joints only by letter case, or by their prefix.

    Where a second reading is possible, nothing is matched.
    """
    names = {name.casefold(): name for name in incoming}
    if same := [joint for joint in joints if joint.casefold() in names]:
        return [f"{names[joint.casefold()]}={joint}" for joint in same if joint not in incoming]
    first = joints[0].casefold()
    for cut in range(len(first)):
        matches = _matches_by_prefix(names, joints, first[:cut])
        good = [match for match in matches if 2 * len(match) > len(joints)]
        if len(good) == 1 and not _may_count_differently(good[0], incoming, joints):
            return [f"{name}={joint}" for name, joint in good[0].items()]
        if good:  # Two prefixes that both fit are two arms.
            break
    return []


def renumbering(incoming: Sequence[str], joints: Sequence[str]) -> dict[str, str]:
    """Pair the names in order, if both sides number as many joints but start at different numbers.

    This is a suggestion for the user to confirm. The result is empty if there is none.
    """
    if set(joints) <= set(incoming):
        return {}
    recorded = max(_series(incoming), key=len, default={})
    modelled = max(_series(joints), key=len, default={})
    is_the_arm = 2 * len(modelled) > len(joints)
    if not is_the_arm or len(recorded) != len(modelled) or min(recorded) == min(modelled):
        return {}
    numbers = zip(sorted(recorded), sorted(modelled), strict=True)
    return {recorded[theirs]: modelled[ours] for theirs, ours in numbers}


def _matches_by_prefix(
    names: dict[str, str], joints: Sequence[str], stem: str
) -> list[dict[str, str]]:
    """Return the pairs that each prefix in the incoming names gives, in place of `stem`."""
    tails = {
        joint.casefold().removeprefix(stem): joint
        for joint in joints
        if joint.casefold().startswith(stem)
    }
    prefixes = {name.removesuffix(tail) for name in names for tail in tails if name.endswith(tail)}
    return [
        {names[prefix + tail]: tails[tail] for tail in tails if prefix + tail in names}
        for prefix in prefixes
    ]


def _may_count_differently(
    match: dict[str, str], incoming: Sequence[str], joints: Sequence[str]
) -> bool:
    """Tell whether a match leaves a joint 0 over, or leaves numbered joints over on both sides."""
    theirs = _left_over(incoming, match.keys())
    ours = _left_over(joints, match.values())
    return 0 in theirs + ours or bool(theirs and ours)


def _left_over(names: Sequence[str], matched: Collection[str]) -> list[int]:
    """Return the numbers of the names that are not matched, although others of their series are."""
    touched = [series for series in _series(names) if set(series.values()) & set(matched)]
    return [number for series in touched for number, name in series.items() if name not in matched]


def _series(names: Sequence[str]) -> list[dict[int, str]]:
    """Group the names that differ only in their last number, as `joint1` and `joint2` do."""
    series: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    for name in names:
        if parts := _NUMBERED.fullmatch(name):
            series[parts[1], parts[3]][int(parts[2])] = name
    return list(series.values())
