"""Single velocity readings that the positions contradict."""

from collections import Counter

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.history import History

_MEMORY = 50  # Samples, over which the usual errors are averaged.
_WARM_UP = 10  # Samples.
_UNUSUAL = 10  # Times the mean size of an error.
_LEAST_JUMP = 0.02  # rad/s
_LEAST_SPIKE = 0.04  # rad/s. A smaller jump may be a joint that sticks, so it is put back.
_LEAST_STEPS = 4  # Of the resolution of a reading that repeats. It may flicker by a few.
_COARSEST = 0.1  # rad/s, the resolution until a finer one shows.
_CONFIRMING = 0.25  # The share of a jump in velocity that the positions must show.


def spike_problem(joint: str, count: int) -> str:
    """Return the warning for a joint whose readings had spikes."""
    return (
        f"The velocity of {joint} has spikes that its positions contradict, and {count} "
        f"{'was' if count == 1 else 'were'} replaced. Check the driver and the encoder's cable."
    )


class SpikeFilter:
    """Replaces a velocity reading that jumps while the position does not.

    Two estimates do without the reading. One carries the last acceleration on, and the other is
    `2 (q1 - q0) / dt - qd0`, from the positions. A jump far beyond the usual is believed at once if
    the positions show it. Otherwise the better estimate stands in. But an impact just before a
    sample has not moved the joint yet, so a jump that lasts is put back at the next sample.

    Args:
        states: Where the caller keeps what this returns.
        spikes: Counts them, by the joint's index.
    """

    def __init__(self, states: History, spikes: Counter[int]) -> None:
        self._states = states
        self._spikes = spikes
        self._joints: list[_JointFilter] = []
        self._stamp = 0

    def __call__(self, stamp: int, state: Array, turns: Array) -> Array:
        """Return a state with any spike replaced. Adding `turns` unwraps its angles."""
        count = len(state) // 2
        values = (state + turns).tolist()
        elapsed = (stamp - self._stamp) / 1e9
        self._stamp = stamp
        if not self._joints:
            self._joints = list(map(_JointFilter, values[:count], values[count:]))
            return state
        for index, joint in enumerate(self._joints):
            reading = values[count + index]
            if joint.withheld and joint.had_spike(reading):
                self._spikes[index] += 1
            elif joint.withheld:
                self._states.add_to_last(count + index, joint.withheld)
            velocity = joint.update(elapsed, values[index], reading)
            if joint.withheld:
                state = state.copy()
                state[count + index] = velocity
        return state


class _JointFilter:
    """One joint's part, in plain floats, which are quicker than arrays this short.

    Attributes:
        withheld: The last reading, less what stood in for it.
    """

    def __init__(self, position: float, velocity: float) -> None:
        self._position = position
        self._velocity = velocity
        self._acceleration = 0.0
        self._usual_jump = 0.0
        self._usual_mismatch = 0.0
        self._resolution = _COARSEST
        self._repeats = False
        self._samples = 0
        self.withheld = 0.0

    def had_spike(self, reading: float) -> bool:
        """Tell whether the next reading is far nearer to the stand-in than to the last reading."""
        change = reading - self._velocity
        has_come_back = abs(change) < abs(change - self.withheld) / 2
        return has_come_back and abs(self.withheld) > _LEAST_SPIKE

    def update(self, elapsed: float, position: float, reading: float) -> float:
        """Return the velocity to use."""
        by_past = self._velocity + self._acceleration * elapsed
        by_positions = 2 * (position - self._position) / elapsed - self._velocity
        jump = reading - by_past
        mismatch = reading - by_positions
        velocity = reading
        if abs(jump) > _LEAST_JUMP and self._is_contradicted(jump, mismatch):
            velocity = by_past if self._usual_jump < self._usual_mismatch else by_positions
        else:
            self._samples += self._samples < _MEMORY
            self._usual_jump += (abs(jump) - self._usual_jump) / self._samples
            self._usual_mismatch += (abs(mismatch) - self._usual_mismatch) / self._samples
            if reading == self._velocity:
                self._repeats = True
            elif abs(reading - self._velocity) < self._resolution:
                self._resolution = abs(reading - self._velocity)
        self.withheld = reading - velocity
        self._acceleration = (velocity - self._velocity) / elapsed
        self._position = position
        self._velocity = velocity
        return velocity

    def _is_contradicted(self, jump: float, mismatch: float) -> bool:
        if self._samples < _WARM_UP or self.withheld:
            return False
        usual, error = min((self._usual_jump, abs(jump)), (self._usual_mismatch, abs(mismatch)))
        flicker = _LEAST_STEPS * self._resolution if self._repeats else 0.0
        is_unusual = min(abs(jump), error) > max(_UNUSUAL * usual, flicker)
        shown = 1 - mismatch / jump
        return is_unusual and shown < _CONFIRMING + 2 * self._usual_mismatch / abs(jump)
