"""Decides when the arm's payload has changed, and refines its estimate afterwards."""

from collections import deque
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.models.links import BODY_SIZE, Links
from drpp_ros.models.payload import Payload
from drpp_ros.monitoring.alarm import ContactAlarm
from drpp_ros.monitoring.momentum_observer import TorqueBalance
from drpp_ros.monitoring.payload_fit import LoadFit, ToolLoads, TorqueWindow
from drpp_ros.monitoring.torque_error import TorqueError

_SAMPLE_PERIOD = 0.05  # s
_SAMPLES = 30
_SAMPLES_BETWEEN_FITS = 5
_REFINEMENTS = 4  # Windows.
_WORTH_A_FIT = 0.7  # The RMS of the torque over its error, at the worst joint.
_FURTHEST = 0.4  # Of the arm's reach, from the tool to the payload's centre.
_LASTING_UNCERTAINTY = 0.01  # Of the payload.


class PayloadEstimate(NamedTuple):
    """A payload, `[10, k]` directions in which it is uncertain, and the alarm's drift before."""

    payload: Payload
    uncertainty: Array
    drift: Array


class _Observation(NamedTuple):
    balance: TorqueBalance
    drift: Array
    normalised: Array


class _Refinement(NamedTuple):
    """What the windows since a change have shown, and how many are still to come."""

    information: Array
    drift: Array
    left: int


class PayloadEstimator:
    """Keeps the last second and a half of external torque, and looks at it four times a second."""

    def __init__(self, links: Links, kinematics: Kinematics, error: TorqueError) -> None:
        self._loads = ToolLoads(links, kinematics)
        self.body = self._loads.body
        self._mass = links.mass
        self._furthest = _FURTHEST * kinematics.reach
        self._error = error
        self._samples: deque[_Observation] = deque(maxlen=_SAMPLES)
        self._refinement: _Refinement | None = None
        self._since_sample = 0.0
        self._since_fit = 0

    def forget(self) -> None:
        """Drop the samples, which are of another model or another time."""
        self._samples.clear()

    def update(
        self, balance: TorqueBalance, alarm: ContactAlarm, elapsed: float, carried: Payload
    ) -> PayloadEstimate | None:
        """Take the newest balance. Return a payload if there is a better one than `carried`."""
        self._since_sample += elapsed
        if self._since_sample < _SAMPLE_PERIOD:
            return None
        self._since_sample = min(self._since_sample - _SAMPLE_PERIOD, _SAMPLE_PERIOD / 2)
        self._samples.append(_Observation(balance, alarm.drift, alarm.normalised))
        self._since_fit += 1
        if len(self._samples) < _SAMPLES or self._since_fit < _SAMPLES_BETWEEN_FITS:
            return None
        self._since_fit = 0
        return self._change(carried) or (None if alarm.raised else self._refined(carried))

    def _change(self, carried: Payload) -> PayloadEstimate | None:
        normalised = np.array([each.normalised for each in self._samples])
        if (normalised * normalised).mean(0).max() < _WORTH_A_FIT**2:
            return None
        drift = self._samples[0].drift
        window = self._window(drift)
        fit = window.mass()
        if not window.shows(fit):
            return None
        # What passed for drift may have been a load that built up slowly.
        no_drift = np.zeros_like(drift)
        bare = self._window(no_drift)
        bare_fit = bare.mass()
        if bare_fit.is_as_good_as(fit):
            window, fit, drift = bare, bare_fit, no_drift
        if window.allows(-carried.parameters, fit):
            self._refinement = None
            return PayloadEstimate(Payload.none(), np.zeros((BODY_SIZE, 0)), drift)
        return self._estimate(carried, fit, drift, _REFINEMENTS)

    def _refined(self, carried: Payload) -> PayloadEstimate | None:
        if self._refinement is None:
            return None
        information, drift, left = self._refinement
        window = self._window(drift)
        fit = window.mass(information)
        if not window.agrees_with(fit) or not window.allows(np.zeros(BODY_SIZE), fit):
            return None
        return self._estimate(carried, fit, drift, left - 1)

    def _window(self, drift: Array) -> TorqueWindow:
        balances = [each.balance for each in self._samples]
        errors = np.array([self._error.in_full(each) for each in balances])
        return TorqueWindow(self._loads, balances, errors, drift)

    def _estimate(
        self, carried: Payload, fit: LoadFit, drift: Array, left: int
    ) -> PayloadEstimate | None:
        payload = Payload.nearest(carried.parameters + fit.values)
        if not np.linalg.norm(payload.centre) <= self._furthest:
            return None
        self._refinement = _Refinement(fit.information, drift, left) if left else None
        # What the motion left open is no more than a body of that mass can have.
        plausible = self._loads.sizes[:BODY_SIZE] * abs(payload.mass) / self._mass
        covariance = np.linalg.inv(fit.information + np.diag(plausible**-2.0))
        directions = [np.linalg.cholesky(covariance), _LASTING_UNCERTAINTY * payload.parameters]
        return PayloadEstimate(payload, np.column_stack(directions), drift)
