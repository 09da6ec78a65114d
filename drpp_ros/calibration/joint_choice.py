"""Which joints to model if the user names none, and where the others stand."""

from collections.abc import Callable, Mapping, Sequence
from xml.etree.ElementTree import Element

import numpy as np

from drpp_ros.errors import InputError
from drpp_ros.models.description import locked_positions
from drpp_ros.models.tree import carriers, coupled_joints, fingers, movable_joints, travel_unit
from drpp_ros.recordings.columns import columns
from drpp_ros.recordings.recording import Recording

_STILL = 0.01  # rad


class JointChoice:
    """Looks at what each joint of a URDF does in some recordings.

    Args:
        robot: The parsed URDF.
        recordings: They all have the same kind of command.
        renamed: The URDF's name for each joint that has another in the recordings.
    """

    def __init__(
        self, robot: Element, recordings: Sequence[Recording], renamed: Mapping[str, str]
    ) -> None:
        self._robot = robot
        self._movable = movable_joints(robot)
        self._fingers = fingers(robot)
        events = [event for recording in recordings for event in recording.events]
        states = [event.sample for event in events if not event.is_command]
        commands = [event.sample for event in events if event.is_command]
        self._positions = columns(states, "position", renamed)
        self._torques = columns(commands or states, "effort", renamed)
        unnamed = [len(command.effort) for command in commands if not command.names]
        self._array_length = int(np.median(unnamed)) if unnamed else None

    def choose(self, recorded: Sequence[str], note: Callable[[str], None]) -> list[str]:
        """Return those of the recorded joints that move under a torque, and explain the rest."""
        coupled = coupled_joints(self._robot)
        carrying = carriers(self._robot, recorded)
        if needed := [joint for joint in coupled if joint in carrying]:
            raise InputError(
                f"{', '.join(needed)} carries other joints, but is coupled by <mimic>, which is "
                "not modelled; remove the <mimic> from the URDF, or name the joints with --joints"
            )
        idle = self._idle(recorded)
        absent = [joint for joint in self._movable if joint not in recorded]
        reasons = dict.fromkeys(absent, "not in the recording")
        reasons |= dict.fromkeys(coupled, "coupled by <mimic>")
        reasons |= idle
        joints = [joint for joint in recorded if joint not in idle]
        positions = locked_positions(self._robot, joints, self.locked_positions(joints))
        for reason in dict.fromkeys(reasons.values()):
            alike = [joint for joint in reasons if reasons[joint] == reason]
            note(_locked_because(reason, {joint: positions[joint] for joint in alike}))
        return joints

    def explain_choice(self, joints: Sequence[str], note: Callable[[str], None]) -> None:
        """Tell where the joints stand that the user has left out."""
        if positions := self.locked_positions(joints):
            note(_locked_because("not among the chosen joints", positions))
        carrying = carriers(self._robot, joints) - set(joints)
        if moving := sorted(filter(self.moves, carrying)):
            note(f"moves the arm but is not modelled, which spoils the fit: {', '.join(moving)}")

    def locked_positions(self, joints: Sequence[str]) -> dict[str, float]:
        """Return the usual position of each other joint, if that is not zero."""
        others = [name for name in self._movable if name in self._positions and name not in joints]
        usual = {name: round(float(np.median(self._positions[name])), 4) for name in others}
        return {name: position for name, position in usual.items() if position}

    def moves(self, joint: str) -> bool:
        """Tell whether a joint changes its position, apart from a few wild samples."""
        if joint not in self._positions:
            return False
        low, high = np.percentile(self._positions[joint], [0.5, 99.5])
        return bool(high - low > _STILL * travel_unit(self._movable[joint]))

    def _idle(self, recorded: Sequence[str]) -> dict[str, str]:
        """Map each joint that cannot be fitted to the reason. At least one joint remains."""
        if self._array_length == len(recorded):
            return {}  # Without names, the commands fit only this very list of joints.
        idle = {joint: "without a torque" for joint in recorded if self._lacks_torque(joint)}
        driven = [joint for joint in recorded if joint not in idle]
        if any(map(self.moves, driven)):
            idle |= {joint: "standing still" for joint in driven if not self.moves(joint)}
        return idle if driven else {}

    def _lacks_torque(self, joint: str) -> bool:
        """A joint of the arm that moves stays in, because locking it would spoil the others."""
        is_finger = joint in self._fingers
        if joint in self._torques:
            return is_finger and not self._torques[joint].any()
        if self._array_length is not None:
            return is_finger
        carries_others = joint in carriers(self._robot, list(self._movable))
        return not (carries_others and self.moves(joint))


def _locked_because(reason: str, positions: Mapping[str, float]) -> str:
    if not any(positions.values()):
        return f"{reason}, so locked at zero: {', '.join(positions)}"
    places = ", ".join(f"{joint} at {position:.3g}" for joint, position in positions.items())
    return f"{reason}, so locked: {places}"
