"""Quick regressions of one recorded effort on one joint's motion, with the links held fixed.

They are too coarse to identify an arm, but they need no starting point. So they can tell which
sign, unit, gravity or order of the joints is worth a full fit.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from drpp_ros.calibration.identification.equations import Equations
from drpp_ros.core.arrays import Array

_GRADUAL = 0.02  # rad/s, the speed over which friction is taken to build up.
_CLEARLY_BETTER = 0.5  # The share of the other sign's squared error.


class EffortMatch(NamedTuple):
    """How an effort follows a joint's motion.

    Attributes:
        unexplained: The share of the effort's variance that is left.
        sign: 1 or -1, or 0 if neither fits clearly better.
        gain: The effort for each N m that the links need. Never negative.
        link_share: The share of the effort's spread that is due to the links.
    """

    unexplained: float
    sign: int
    gain: float
    link_share: float

    @property
    def links_show(self) -> bool:
        """Whether the links take enough of the effort for `gain` to mean something."""
        return self.link_share**2 > max(self.unexplained, 0.01)


class Screening:
    """The regressions on one recording, for links `[n, 10]`."""

    def __init__(self, equations: Equations, links: Array) -> None:
        self._equations = equations
        motion = equations.motion
        self._effort = equations.effort(0.0)
        self._direction = motion.smooth(np.tanh(motion.velocity / _GRADUAL))
        self._inertial = equations.links.inertial_torque(links)
        self._weight = equations.links.weight(links)

    def match(self, joint: int, effort: int, gravity: Array) -> EffortMatch:
        """Regress the effort recorded for one joint on the motion of the same or another."""
        equations = self._equations
        columns = [
            self._inertial[:, joint] + self._weight[:, joint] @ gravity,
            equations.acceleration[:, joint],
            equations.velocity[:, joint],
            self._direction[:, joint],
            self._effort[:, effort],
        ]
        table = np.column_stack(columns)[equations.sliding[:, joint]]
        table -= table.mean(0)
        spreads = np.linalg.norm(table, axis=0)
        if not spreads[-1] >= 1e-9:
            return EffortMatch(1.0, 0, 0.0, 0.0)
        spreads[spreads < 1e-9] = np.inf
        reduced = np.asarray(np.linalg.qr(table / spreads, "r"))

        fits = {sign: nnls(reduced[:, :-1], sign * reduced[:, -1]) for sign in (1, -1)}
        sign = min(fits, key=lambda sign: fits[sign][1])
        sizes, misfit = fits[sign]
        is_clear = misfit**2 < _CLEARLY_BETTER * fits[-sign][1] ** 2
        gain = sizes[0] * spreads[-1] / spreads[0]
        return EffortMatch(misfit**2, sign * is_clear, gain, sizes[0])

    def matches(self, gravity: Array) -> dict[int, EffortMatch]:
        """Match each joint that moves with its own effort."""
        joints = np.flatnonzero(self._equations.moves).tolist()
        return {joint: self.match(joint, joint, gravity) for joint in joints}
