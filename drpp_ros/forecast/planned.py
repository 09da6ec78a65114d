"""The mean under a plan, for an identified arm."""

from functools import partial

from drpp_ros.errors import InputError
from drpp_ros.forecast.command_timing import CommandTiming
from drpp_ros.forecast.forecast import Forecast
from drpp_ros.forecast.hindsight import Hindsight, PlannedPath
from drpp_ros.forecast.nominal_loop import NominalLoop
from drpp_ros.forecast.state_filter import StateFilter
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.models.model import Linearization
from drpp_ros.settings.predictor import PredictorSettings


class PlannedPhysics:
    """Rolls the model out from the filtered state.

    The filter reads the past alone, and nothing is added afterwards. So each planned torque has
    the effect that the model gives it.
    """

    def __init__(self, settings: PredictorSettings, loop: NominalLoop, calibrated: int) -> None:
        if not isinstance(loop.model, GearedArm):
            raise InputError(
                "the sets under a plan need the identified urdf model, with `substeps`"
            )
        self._arm = loop.model
        self._loop = loop
        self._timing = CommandTiming(settings.dt, settings.command_delay, self._arm.switch)
        self._edges = self._timing.edges(settings.horizon)
        self._propagates = settings.horizon > calibrated
        self._filter = StateFilter(settings, self._arm, self._timing)

    def __call__(self, log: RobotLog) -> Forecast:
        """Forecast from the newest state."""
        commands = self._timing.by_step(log.acting_commands(self._edges))
        start, lost = self._filter(log)
        torques = commands - lost
        jacobians = partial(self._arm.linearize, start, torques)
        transitions = None
        if self._propagates:
            linearization = jacobians()
            jacobians = partial(Linearization._make, linearization)
            transitions = self._loop.transitions(linearization)
            mean = linearization.states
        else:
            mean = self._arm.rollout(start, torques)
        path = PlannedPath(start, commands, lost, mean, mean)
        hindsight = Hindsight(self._loop, self._timing, log, path)
        means = self._timing.step_means(commands)
        return Forecast(mean, means, jacobians, transitions, "planned", hindsight)
