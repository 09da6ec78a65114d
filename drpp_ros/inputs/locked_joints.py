"""Keeps an eye on joints that are not modelled but move the arm, such as a lift."""

from collections.abc import Sequence
from time import monotonic

from drpp_ros.inputs.messages import JointSample
from drpp_ros.models.description import Description
from drpp_ros.models.tree import carriers, fingers, movable_joints, parse, travel_unit
from drpp_ros.settings.predictor import PredictorSettings

_TOLERANCE = 0.01  # rad
_SETTLING_TIME = 0.5  # s
_FARTHEST = 1e6


class LockedJoints:
    """Compares where the locked joints are reported with where the model has them.

    Only those count that carry a modelled joint or are carried by one, and no fingers. The model
    can follow any of them until it is calibrated. After that, it can follow only one that slides
    the whole arm, since no other leaves the dynamics as they were fitted.
    """

    def __init__(self, description: Description, settings: PredictorSettings) -> None:
        robot = parse(description.source)
        movable = movable_joints(robot)
        modelled = set(description.joints)
        carrying = carriers(robot, description.joints)
        of_grippers = fingers(robot)
        self._locked = description.locked
        self._tolerances: dict[str, float] = {}
        self._followed: set[str] = set()
        for name in description.locked:
            carried = bool(carriers(robot, [name]) & modelled)
            if name in of_grippers or not (carried or name in carrying):
                continue
            self._tolerances[name] = _TOLERANCE * travel_unit(movable[name])
            slides_the_arm = movable[name].get("type") == "prismatic" and not carried
            if slides_the_arm or not settings.format_version:
                self._followed.add(name)
        self._reported: dict[str, float] = {}
        self._moved_at: dict[str, float] = {}

    def observe(self, states: Sequence[JointSample]) -> dict[str, object]:
        """Take joint states. Return new settings if a joint has come to rest somewhere else."""
        if not self._tolerances:
            return {}
        for state in states:
            for name, position in zip(state.names, state.position, strict=False):
                if name in self._tolerances and abs(position) < _FARTHEST:
                    self._note(name, float(position))
        settled = {
            name: self._reported[name]
            for name in self._displaced()
            if name in self._followed and not self._is_moving(name)
        }
        if not settled:
            return {}
        self._locked = self._locked | settled
        return {"locked_joints": list(self._locked), "locked_positions": [*self._locked.values()]}

    def warnings(self) -> list[str]:
        """Name the joints that are not where the model has them."""
        texts = []
        for name in self._displaced():
            problem = f"{name} is at {self._reported[name]:.3g}"
            problem += f", but the model has it locked at {self._locked[name]:.3g}"
            remedy = "" if name in self._followed else "; move it back, or calibrate again"
            texts.append(problem + remedy)
        return texts

    def _note(self, name: str, position: float) -> None:
        if name not in self._reported:
            self._reported[name] = position
        elif abs(position - self._reported[name]) > self._tolerances[name] / 4:
            self._reported[name] = position
            self._moved_at[name] = monotonic()

    def _displaced(self) -> list[str]:
        return [
            name
            for name, position in self._reported.items()
            if abs(position - self._locked[name]) > self._tolerances[name]
        ]

    def _is_moving(self, name: str) -> bool:
        return name in self._moved_at and monotonic() - self._moved_at[name] < _SETTLING_TIME
