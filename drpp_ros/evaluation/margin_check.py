"""Both kinds of margin beside two simple rivals, by quantile loss.

Arrays have a row for each prediction, at consecutive steps, and a column for each joint's position
at the last step. The rivals put their margins about our mean, and see an error once it has come.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri

from drpp_ros.core.arrays import Array
from drpp_ros.evaluation.step_by_step import in_pieces, step_by_step
from drpp_ros.inputs.segment import Segment
from drpp_ros.settings.predictor import MARGIN_KINDS, PredictorSettings

SETTLING = 150
"""The rivals start from nothing, so this many predictions are not judged."""

_MOST_STEPS = 1500
_RMS_RATE = 0.01
_CONFORMAL_RATE = 0.05
_SIDES = np.array([[1.0], [-1.0]])


class MarginFigures(NamedTuple):
    """How some margins fared.

    Attributes:
        width: Their mean.
        broken_margins: The share that was broken, on the worst side of the worst joint.
        quantile_loss: The mean pinball loss, which is least for the true quantile.
    """

    width: float
    broken_margins: float
    quantile_loss: float

    @classmethod
    def of(cls, errors: Array, margins: Array, risk: float) -> "MarginFigures":
        """Judge margins `[N, n]` on both sides."""
        excess = _SIDES * errors[:, None] - margins[:, None]
        loss = np.maximum((1 - risk) * excess, -risk * excess)
        return cls(float(margins.mean()), float((excess > 0).mean(0).max()), float(loss.mean()))


def rivals(errors: Array, horizon: int, risk: float) -> dict[str, Array]:
    """Return their margins by name."""
    late = horizon + 1
    known = np.vstack([np.zeros((late, errors.shape[1])), errors])[: len(errors)]
    rms = np.sqrt(lfilter([_RMS_RATE], [1, _RMS_RATE - 1], known**2, axis=0))
    return {"3 x running RMS": 3 * rms, "adaptive conformal": _conformal(errors, rms, late, risk)}


def compare_margins(
    settings: PredictorSettings, segments: Sequence[Segment]
) -> list[dict[str, Any]]:
    """Return a row for each margin on the start of a recording, or none if that is too short."""
    made = list(islice(_last_steps(settings, segments), _MOST_STEPS))
    if len(made) < 2 * SETTLING:
        return []
    errors, *ours = np.swapaxes(made, 0, 1)
    margins = dict(zip(MARGIN_KINDS, ours, strict=True))
    margins |= rivals(errors, settings.horizon, settings.risk)
    rows = []
    for name, each in margins.items():
        figures = MarginFigures.of(errors[SETTLING:], each[SETTLING:], settings.risk)
        rows.append({"name": name, "scored": len(errors) - SETTLING, **figures._asdict()})
    return rows


def _last_steps(settings: PredictorSettings, segments: Sequence[Segment]) -> Iterator[list[Array]]:
    """Yield for each prediction the positions' errors, and then their margins of each kind."""
    for prediction, state, truth in step_by_step(
        settings, in_pieces(settings, segments, _MOST_STEPS)
    ):
        positions = np.eye(len(state) // 2, len(state))
        errors = positions @ (truth[-1] - prediction.mean[-1])
        if np.isfinite(errors).all():
            margins = (prediction.margin(positions, settings.risk, None, k) for k in MARGIN_KINDS)
            yield [errors, *(each[-1] for each in margins)]


def _conformal(errors: Array, rms: Array, late: int, risk: float) -> Array:
    """Adaptive conformal prediction, with the error over the running RMS as its score.

    Each error that comes due moves the score's bound on its side, so that this is broken with the
    risk in the long run. The margin takes the wider side.
    """
    bounds = np.empty((len(errors), len(_SIDES), errors.shape[1]))
    factors = np.full(bounds.shape[1:], -ndtri(min(risk, 0.25)))
    for row in range(len(errors)):
        if row >= late + SETTLING // 2:
            broken = _SIDES * errors[row - late] > bounds[row - late]
            factors *= np.exp(_CONFORMAL_RATE * (broken - risk))
        bounds[row] = factors * rms[row]
    return bounds.max(1)
