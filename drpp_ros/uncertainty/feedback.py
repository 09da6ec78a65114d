"""Calibrated sets under a controller's feedback.

Calibration measures each step's error without feedback. Here the growth from one step to the next
is taken for fresh error, and carried along the dynamics twice: without the feedback and with it.
The linear map between the two results is applied to the sets. That is a first estimate, which the
sets then adapt from, since online they are scored on the closed loop's own errors.
"""

from dataclasses import replace

import numpy as np

from drpp_ros.core.arrays import Array, transpose
from drpp_ros.core.stack import SetStack


def under_feedback(sets: SetStack, open_loop: Array, closed_loop: Array) -> SetStack:
    """Return the sets for the transitions `A + B K`, given those for `A`. Both are `[H, d, d]`."""
    fresh = _fresh_errors(sets, open_loop)
    without, within = (
        np.linalg.cholesky(_carried(fresh, each)) for each in (open_loop, closed_loop)
    )
    change = within @ np.linalg.inv(without)
    covariance = change @ sets.covariance @ transpose(change)
    return replace(sets, covariance=covariance, drift_factor=change @ sets.drift_factor)


def _fresh_errors(sets: SetStack, transitions: Array) -> Array:
    """Return what each step adds to the second moment. It is at least the error of step 1."""
    moments = sets.covariance + sets.drift_moment
    later = transitions[1 : len(moments)]
    growth = moments[1:] - later @ moments[:-1] @ transpose(later)
    root = np.linalg.cholesky(moments[1:])
    whitener = np.linalg.inv(root)
    sizes, axes = np.linalg.eigh(whitener @ growth @ transpose(whitener))
    grown = root @ axes * np.sqrt(np.maximum(sizes, 0))[:, None]
    return np.concatenate([moments[:1], moments[0] + grown @ transpose(grown)])


def _carried(fresh: Array, transitions: Array) -> Array:
    total = fresh.copy()
    for step in range(1, len(total)):
        total[step] += transitions[step] @ total[step - 1] @ transitions[step].T
    return total
