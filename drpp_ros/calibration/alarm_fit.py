"""Fits how much torque goes unexplained when nothing touches the arm."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import lsq_linear

from drpp_ros.calibration.ringing import reaction_share
from drpp_ros.core.arrays import Array
from drpp_ros.inputs.segment import Segment
from drpp_ros.models.geared_arm import GearedArm
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.monitoring.alarm import MOMENT
from drpp_ros.monitoring.momentum_observer import MomentumObserver, TorqueBalance
from drpp_ros.monitoring.torque_error import arm_regressor
from drpp_ros.settings.calibration import TorqueErrorTerms
from drpp_ros.settings.predictor import PredictorSettings

_WILD = 12  # Times the size that 95% of a joint's samples stay under.

# These are shares of the arm's weight at its full reach.
_FLOOR = 0.002
_LEFTOVER = 0.01
_LEAST_ERROR = 1e-4

# Of a constant, the load, the friction and the stiction.
_LEAST_SHARES = np.array([0.0, 0.001, 0.02, 0.05])
_MOST_SHARES = np.array([np.inf, 0.05, 0.3, 0.3])
_LINK_ERROR = 0.05  # Of each link's mass, before the recording.
_LINK_SIZE = 0.1  # Of the arm's reach.
_FRICTION_DRIFT = 0.15
_ERRORS_LAST = 0.5  # s
_MOST_ROWS = 400
_DIRECTIONS_PER_JOINT = 4


def outliers(segments: Sequence[Segment], arm: GearedArm, settings: PredictorSettings) -> Array:
    """Return the sorted stamps at which the residual torque is wild. One would blind the alarm."""
    stamps, balance, _ = _observe(segments, arm, settings, np.zeros(arm.command_size))
    sizes = np.abs(balance.residual - np.median(balance.residual, axis=0))
    harmless = _FLOOR * arm.links.weight_at(Kinematics(arm.description, settings.tool_frame).reach)
    wild = (sizes > _WILD * np.percentile(sizes, 95, axis=0) + harmless).any(1)
    return np.sort(stamps[wild])


def fit_alarm(
    segments: Sequence[Segment], arm: GearedArm, settings: PredictorSettings, velocity_noise: Array
) -> dict[str, Any]:
    """Return the parameters that contacts and payloads are judged by."""
    reach = Kinematics(arm.description, settings.tool_frame).reach
    full_load = arm.links.weight_at(reach)
    allowances = {}
    if settings.command_source != "measured":  # That holds the reaction, and may lack the friction.
        share = reaction_share(segments, arm, settings.command_delay)
        allowances = {"reaction_share": share, "friction_drift": _FRICTION_DRIFT}
    settings = settings.replace(**allowances)
    _, balance, duration = _observe(segments, arm, settings, velocity_noise)
    shares, errors = _torque_error(balance, duration, _LEAST_ERROR * full_load)
    terms = TorqueErrorTerms(
        shares,
        _uncertainty(arm, _prior(arm, reach), balance, errors, duration),
        np.percentile(np.abs(balance.acceleration), 90, axis=0),
        np.percentile(balance.recent_step, 95, axis=0),
    )
    floors = {"contact_floor": _FLOOR * full_load, "contact_leftover": _LEFTOVER * full_load}
    return terms.parameters() | floors | allowances


def _observe(
    segments: Sequence[Segment], arm: GearedArm, settings: PredictorSettings, velocity_noise: Array
) -> tuple[Array, TorqueBalance, float]:
    """Return every state's stamp, the observer's terms there, and the seconds that they span."""
    observer = MomentumObserver(arm, settings, velocity_noise)
    stamps = []
    balances = []
    duration = 0.0
    for segment in segments:
        states = segment.states.at(np.array(segment.anchors, np.int64))
        last = None
        for stamp, state in zip(segment.anchors, states, strict=True):
            if last is None or (stamp - last) / 1e9 > 2 * settings.dt:  # After an outlier.
                observer.start(stamp, state)
            else:
                observer.update(stamp, state, segment.commands)
            if observer.is_settled:
                stamps.append(stamp)
                balances.append(observer.balance)
                duration += observer.elapsed
            last = stamp
    return np.array(stamps), TorqueBalance.stack(balances), duration


def _torque_error(balance: TorqueBalance, duration: float, least: float) -> tuple[Array, Array]:
    """Regress the size of each joint's residual on its causes. Return the shares and the fit."""
    sizes = np.abs(balance.beyond(0.0))
    causes = np.stack([np.ones_like(sizes), balance.load, balance.friction, balance.stiction], -1)
    by_joint = zip(causes.transpose(1, 0, 2), sizes.T, strict=True)
    shares = np.array([lsq_linear(*each, (0, _MOST_SHARES), "bvls").x for each in by_joint])
    # The load may be nil where the recording never was, and the error is not.
    shares[:, 0] = np.maximum(shares[:, 0], sizes.mean(0) / 2 + 1e-3 * least)

    # Scale each joint's error until its normalised residual has a fourth moment of at most one.
    # Then scale all alike, until the largest over the joints has one too.
    normalised = sizes / (causes * shares).sum(-1)
    own = np.maximum(_moment(normalised), 1)
    shares *= own[:, None] * _moment((normalised / own).max(1))
    # The shares are carried into other motion, and a short recording gives them only roughly.
    shares[:, 1:] *= 1 + np.sqrt(_ERRORS_LAST / duration)
    shares = np.maximum(shares, _LEAST_SHARES)
    shares[:, 0] = np.maximum(shares[:, 0], least)
    return shares, (causes * shares).sum(-1)


def _moment(sizes: Array) -> Array:
    return np.mean(sizes**MOMENT, axis=0) ** (1 / MOMENT)


def _prior(arm: GearedArm, reach: float) -> Array:
    """Return how far each parameter may be off, if the recording says nothing of it."""
    links = arm.links
    masses = np.array([each.mass for each in links.model.inertias][1:])
    masses += links.mass / len(masses)
    size = _LINK_SIZE * reach
    of_links = _LINK_ERROR * np.outer(masses, np.repeat([1, size, size**2], [1, 3, 6]))
    # Motion in one direction cannot tell friction, damping and an offset apart.
    drives = arm.drives
    losses = drives.friction + np.abs(drives.torque_offset) + drives.damping
    return np.concatenate([of_links.ravel(), drives.rotor_inertia, losses, losses, losses])


def _uncertainty(
    arm: GearedArm, prior: Array, balance: TorqueBalance, errors: Array, duration: float
) -> Array:
    """Return the directions that the motion left open, and that matter most in other motion."""
    some = slice(None, None, 1 + len(errors) // _MOST_ROWS)
    motion = np.stack(balance.motion, axis=1)[some]
    seen = _scaled_regressors(arm, motion, errors[some], prior)
    information = seen.T @ seen * (duration / _ERRORS_LAST / len(motion))
    open_directions = np.linalg.cholesky(np.linalg.inv(information + np.eye(len(prior))))

    count = arm.command_size
    elsewhere = np.random.default_rng(0).uniform(-2, 2, (100, 3, count))
    unseen = _scaled_regressors(arm, elsewhere, np.median(errors, axis=0), prior)
    _, _, by_effect = np.linalg.svd(unseen @ open_directions, full_matrices=False)
    return by_effect[: _DIRECTIONS_PER_JOINT * count] @ open_directions.T * prior


def _scaled_regressors(arm: GearedArm, motion: Array, errors: Array, prior: Array) -> Array:
    regressors = np.array([arm_regressor(arm, *each) for each in motion])
    return (regressors * prior / errors[..., None]).reshape(-1, len(prior))
