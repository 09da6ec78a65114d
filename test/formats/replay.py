"""Plays a stored motion to a stored calibration, through names that every release has.

`arm_motion.npz` is 14 s of the bundled arm in MuJoCo, with rough gears. Samples are lost from 2 s
on, and none comes from 3.2 to 3.9 s. The arm is pushed from 5 to 6.5 s, and picks up 1.5 kg at 8 s.
`servo_motion.npz` is the same for that arm behind a position loop, with its measured effort.

`arm_version_N.yaml` and `servo_version_N.yaml` are calibrations of these arms. The `.npz` file of
the same name holds what `replay` gave for each. The release that introduced format N wrote both.
"""

from pathlib import Path

import numpy as np

from drpp_ros import Predictor

FOLDER = Path(__file__).parent
KEPT_EVERY = 8
# For each mode: whether there is a plan, and what is changed in the stored settings.
MODES = {
    "held": (False, {}),
    "observed": (False, {"observer_window": 0.04}),
    "planned": (True, {}),
    "further": (True, {"horizon": 6}),
}


def replay(config, mode, **of_margin):
    """Return the results of every eighth prediction, by name. `margin` gets the options."""
    is_servo = config.name.startswith("servo")
    motion = dict(np.load(FOLDER / ("servo_motion.npz" if is_servo else "arm_motion.npz")))
    is_planned, changes = MODES[mode]
    predictor = Predictor(Predictor(config).settings.replace(**changes))
    horizon = predictor.settings.horizon
    kept = []
    for row in np.flatnonzero(motion["arrived"][:-horizon]):
        sample = (motion[name][row] for name in ("time", "measured", "command"))
        plan = motion["command"][row : row + horizon] if is_planned else None
        measured = {"effort": motion["effort"][row]} if is_servo else {}
        prediction = predictor.step(*sample, plan, **measured)
        if prediction and row % KEPT_EVERY == 0:
            results = {
                "time": motion["time"][row],
                "error": motion["true"][row + 1 : row + horizon + 1] - prediction.mean,
                "margin": prediction.margin(np.eye(12), **of_margin),
                "extent": np.sqrt(np.diagonal(prediction.ellipsoid, axis1=1, axis2=2)),
                "alarm": predictor.alarm,
                "payload": getattr(predictor, "payload", 0.0),
            }
            kept.append(results)
    return {name: np.array([results[name] for results in kept]) for name in kept[0]}
