"""Whether the velocity readings agree with the positions: in scale and in time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array

_WINDOW = 0.1  # s. Over a shorter time, a change in position is mostly noise.
_FEWEST_WINDOWS = 5
_LEAST_TRAVEL = 0.1  # rad
_LEAP = 10  # Times the travel that 95% of the samples stay under.
_SURE = 5  # Standard errors.
_SCALE_TOLERANCE = 0.05


class Agreement(NamedTuple):
    """One joint's fit of `reading + lag d(reading)/dt = scale d(position)/dt`.

    Attributes:
        scale: NaN if the joint moved too little to tell.
        scale_error: What it may be off by.
        lag: In seconds. Zero unless it stands out from the noise.
    """

    scale: float = np.nan
    scale_error: float = np.nan
    lag: float = 0.0

    @classmethod
    def of(cls, time: Array, position: Array, reading: Array) -> "Agreement":
        """Fit the equation's integral over short windows, without gaps, leaps and spikes."""
        if len(time) <= _FEWEST_WINDOWS:
            return cls()
        reading = np.median([reading[:-2], reading[1:-1], reading[2:]], axis=0)
        intervals = np.diff(time[1:-1])
        travel = np.diff(position[1:-1])
        implied = (reading[1:] + reading[:-1]) / 2 * intervals
        sound = (intervals > 0) & (intervals < 2 * np.median(intervals))
        sound &= np.abs(travel) <= _LEAP * np.percentile(np.abs(travel), 95)
        window = (intervals[sound].cumsum() / _WINDOW).astype(int)
        terms = travel, -np.diff(reading), implied
        sums = np.transpose([np.bincount(window, each[sound]) for each in terms])
        if len(sums) < _FEWEST_WINDOWS or np.ptp(sums[:, 0].cumsum()) < _LEAST_TRAVEL:
            return cls()
        inverse = np.linalg.pinv(sums[:, :2])
        scale, lag = inverse @ sums[:, 2]
        noise = np.std(sums @ [scale, lag, -1])
        scale_error, lag_error = _SURE * noise * np.linalg.norm(inverse, axis=1)
        return cls(scale, scale_error, lag if lag > lag_error else 0.0)

    def differs_from(self, scale: float) -> bool:
        """Tell whether the scale is clearly another."""
        return abs(self.scale - scale) > _SCALE_TOLERANCE * abs(scale) + self.scale_error


class Disagreement(NamedTuple):
    """Velocities of another scale than their positions. As text, a statement and its remedy.

    Attributes:
        is_common: Whether all that move have the same one, as a wrong clock gives them.
    """

    is_common: bool
    statement: str

    @classmethod
    def among(cls, agreements: Mapping[str, Agreement]) -> "Disagreement | None":
        """Compare the joints, and return nothing if all is well."""
        wrong = {joint: each.scale for joint, each in agreements.items() if each.differs_from(1)}
        if not wrong:
            return None
        scales = [each.scale for each in agreements.values() if np.isfinite(each.scale)]
        usual = float(np.median(scales))
        is_shared = len(scales) > 1 and usual > 0 and abs(usual - 1) > _SCALE_TOLERANCE
        if is_shared and not any(each.differs_from(usual) for each in agreements.values()):
            statement = f"Every velocity is {usual:.3g} times the rate of its position"
            return cls(True, f"{statement}, so the stamps' clock is probably wrong.")
        sizes = ", ".join(f"{scale:.3g} times it on {joint}" for joint, scale in wrong.items())
        return cls(False, f"The velocity is not the position's rate, but {sizes}.")

    def __str__(self) -> str:
        if self.is_common:
            return f"{self.statement} Stamp a simulator's states by its own clock (use_sim_time)."
        return f"{self.statement} Correct its unit and sign in the driver."
