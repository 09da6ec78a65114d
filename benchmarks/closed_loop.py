"""The example MPC against a system that pushes toward a constraint, inside the ambiguity set."""

from typing import NamedTuple

import numpy as np

from benchmarks.pusher import Pusher
from drpp_ros import Predictor, PredictorSettings
from drpp_ros.mpc.constraints import gaussian, no_margin, robust
from drpp_ros.mpc.controller import Mpc
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.predictor import MARGIN_KINDS
from drpp_ros.settings.simulator import MpcSettings, SimulatorSettings
from drpp_ros.simulation.simulator import Simulator

LIMITED_JOINT = 2


class Outcome(NamedTuple):
    """Rates count only the steps in which the reference lies beyond the constraint."""

    pressed_steps: int
    violation_rate: float
    mean_clearance: float
    tracking_rms: float
    braking_steps: int


def tightening_of(prediction, margins, risk):
    """Return the tightening that the MPC node makes of a prediction's published arrays."""
    if margins in MARGIN_KINDS:
        vector = prediction.margin(np.eye(prediction.mean.shape[1]), risk, kind=margins)
        return robust(vector, prediction.margin_shape(risk, margins))
    if margins == "nominal":
        return gaussian(prediction.covariance, risk)
    return no_margin


def _linearized(mpc, constraint):
    """Return a function from a state to the constraint's normal and the room that is left."""
    if constraint == "wall":
        return mpc.wall.linearize
    normal = np.eye(12)[LIMITED_JOINT]
    limit = mpc.robot.model.description.upper[LIMITED_JOINT]
    return lambda state: (normal, limit - state[LIMITED_JOINT])


def run(constraint, margins, steps, seed=0):
    """Close the loop as the nodes do: the MPC sees only the last prediction's published arrays."""
    settings = load_settings(MpcSettings, "mpc")
    mpc = Mpc(settings)
    predictor = Predictor(load_settings(PredictorSettings, "mpc", method="nominal"))
    linearized = _linearized(mpc, constraint)
    rng = np.random.default_rng(seed)
    pusher = Pusher(settings.ambiguity(12), rng, np.eye(12)[0], settings.risk)
    simulator = Simulator(load_settings(SimulatorSettings, "mpc"))
    simulator.plant.system = pusher

    tightening = None
    rooms = []
    errors = []
    braking_steps = 0
    for step in range(steps):
        time = step * settings.dt
        state = simulator.state
        plan = mpc.plan(time, state, tightening)
        braking_steps += step > 0 and plan.status != "tracking"
        prediction = predictor.step(time, state, plan.commands[0], plan.commands)
        mpc.observe(time, prediction.mean)
        tightening = tightening_of(prediction, margins, settings.risk)
        pusher.direction = linearized(state)[0]
        if not simulator.step(plan.commands[0]):
            raise RuntimeError("the closed loop diverged")
        wanted = np.concatenate(mpc.reference(time + settings.dt)[:2])
        errors.append((simulator.state - wanted)[:6])
        if linearized(wanted)[1] < 0:
            rooms.append(linearized(simulator.state)[1])
    return Outcome(
        pressed_steps=len(rooms),
        violation_rate=np.mean(np.array(rooms) < 0),
        mean_clearance=np.mean(rooms),
        tracking_rms=np.sqrt(np.mean(np.square(errors))),
        braking_steps=braking_steps,
    )


def tables():
    """Yield the table of violation rates and tracking errors."""
    rows = []
    for constraint, unit in (("joint limit", "mrad"), ("wall", "mm")):
        for margins in ("none", "nominal", "robust"):
            result = run(constraint, margins, 4000)
            figures = (
                result.pressed_steps,
                f"{result.violation_rate:.1%}",
                f"{1e3 * result.mean_clearance:.1f} {unit}",
                f"{1e3 * result.tracking_rms:.1f}",
            )
            rows.append([constraint, margins, *figures, result.braking_steps])
    header = [
        "Pushed toward",
        "Margins",
        "Pressed steps",
        "Violated",
        "Mean clearance",
        "Tracking RMS, mrad",
        "Braked",
    ]
    yield "Closed loop at 5% risk, 4,000 steps", header, rows
