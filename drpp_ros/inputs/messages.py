"""From messages that name their joints to vectors in the model's order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError, SampleError
from drpp_ros.inputs.joint_names import guess_aliases

Values = Sequence[float] | Array

NO_EFFORT = 1e-30  # Anything smaller is memory that a driver never set.


class JointSample(NamedTuple):
    """The content of a `JointState`. A field that the publisher left out is empty."""

    stamp: int
    names: Sequence[str]
    position: Values = ()
    velocity: Values = ()
    effort: Values = ()


class Event(NamedTuple):
    """A recorded message, and when it arrived."""

    arrival: int
    is_command: bool
    sample: JointSample

    @property
    def time(self) -> int:
        """The stamp, or the arrival if the publisher does not stamp."""
        return self.sample.stamp or self.arrival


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
