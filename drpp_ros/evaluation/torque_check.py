"""The test of the physics: how much of the recorded torque the model explains."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.motion import Motion, TooShortError
from drpp_ros.inputs.segment import Segment
from drpp_ros.models.arm import Arm
from drpp_ros.models.model import Model
from drpp_ros.monitoring.explained_torque import POOR, ExplainedTorque

_MOST_CELLS = 60_000


class TorqueCheck(NamedTuple):
    """The explained torque of one recording, with the stamp `[N]` of each row."""

    joints: Sequence[str]
    stamps: Array
    torque: ExplainedTorque

    @classmethod
    def of(cls, model: Model, segments: Sequence[Segment], delay: float) -> "TorqueCheck | None":
        """Check a model, unless it is no arm or the recording is too short."""
        if not isinstance(model, Arm) or not segments:
            return None
        try:
            motion = Motion(segments, _MOST_CELLS)
        except TooShortError:
            return None
        return cls(
            model.description.joints, motion.stamps, ExplainedTorque.of(model, motion, delay)
        )

    def rows(self) -> list[dict[str, Any]]:
        """Return each joint's figures. They are `None` where there is nothing to judge."""
        figures = zip(self.joints, self.torque.share, self.torque.unexplained, strict=True)
        return [
            {"joint": joint, "share": _number(share), "unexplained_rms": _number(unexplained)}
            for joint, share, unexplained in figures
        ]

    def concerns(self) -> Iterator[str]:
        """Yield a warning for the joints whose torque is poorly explained."""
        torque = self.torque
        # An effort that never changes has no share, and is wrong unless the joint is passive.
        stuck = torque.judged.any(0) & np.isnan(torque.share)
        for concerned, text in (
            (
                torque.share < POOR,
                f"the model explains under {POOR:.0%} of the torque, so do not trust the effect of "
                "a torque or the alarm, however small the errors are; unless something pushed the "
                "arm, check the efforts and calibrate on data like these",
            ),
            (stuck, "moves while its effort never changes, so the physics cannot be checked"),
        ):
            if concerned.any():
                yield f"{text}: {', '.join(np.array(self.joints)[concerned])}"


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
