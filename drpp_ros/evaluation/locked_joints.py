"""Locks the joints that are not modelled where a recording has them, as the node would."""

from drpp_ros.inputs.locked_joints import LockedJoints
from drpp_ros.models.robot import describe
from drpp_ros.recordings.recording import Recording
from drpp_ros.settings.predictor import PredictorSettings

_FIRST_STATES = 10  # Enough to hear from each publisher.


def lock_as_recorded(
    settings: PredictorSettings, recording: Recording
) -> tuple[PredictorSettings, list[str]]:
    """Return the settings for the recording's start, and warnings of joints left elsewhere."""
    if settings.model != "urdf":
        return settings, []
    states = [event.sample for event in recording.states]
    locked = LockedJoints(describe(settings), settings)
    moved = locked.observe(states[:_FIRST_STATES])
    locked.observe(states[_FIRST_STATES:])
    return settings.replace(**moved), locked.warnings()
