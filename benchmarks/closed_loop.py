"""The example MPC against a system that pushes toward a constraint from inside the ambiguity set."""

from typing import NamedTuple

import numpy as np

from benchmarks.pusher import Pusher
from drpp_ros import Predictor, PredictorSettings
from drpp_ros.mpc.controller import Mpc
from drpp_ros.mpc.tightening import gaussian, no_margin, robust
from drpp_ros.settings.parameter_file import load_settings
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


def run(constraint: str, margins: str, steps: int, seed: int = 0) -> Outcome:
    """Close the loop as the nodes do: the MPC sees only the last prediction's published arrays."""
    settings = load_settings(MpcSettings, "mpc")
    mpc, simulator = Mpc(settings), Simulator(load_settings(SimulatorSettings, "mpc"))
    predictor = Predictor(load_settings(PredictorSettings, "mpc", method="nominal"))
    axes, limit = np.eye(12), mpc.robot.model.description.upper[LIMITED_JOINT]

    def linearized(state):
        return (
            mpc.wall.linearize(state)
            if constraint == "wall"
            else (axes[LIMITED_JOINT], limit - state[LIMITED_JOINT])
        )

    simulator.system = pusher = Pusher(
        settings.ambiguity(12), np.random.default_rng(seed), axes[0], settings.risk
    )
    tightening, rooms, errors, braking = None, [], [], 0
    for step in range(steps):
        time, state = step * settings.dt, simulator.state
        plan = mpc.plan(time, state, tightening)
        braking += step > 0 and plan.status != "tracking"
        prediction = predictor.step(time, state, plan.commands[0], plan.commands)
        if margins == "robust":
            tightening = robust(
                prediction.margin(axes, settings.risk), prediction.margin_shape(settings.risk)
            )
        else:
            tightening = (
                gaussian(prediction.covariance, settings.risk)
                if margins == "nominal"
                else no_margin
            )
        pusher.direction = linearized(state)[0]
        if not simulator.step(plan.commands[0]):
            raise RuntimeError("the closed loop diverged")
        wanted = np.concatenate(mpc.reference(time + settings.dt)[:2])
        errors.append((simulator.state - wanted)[:6])
        if linearized(wanted)[1] < 0:
            rooms.append(linearized(simulator.state)[1])
    return Outcome(
        len(rooms),
        np.mean(np.array(rooms) < 0),
        np.mean(rooms),
        np.sqrt(np.mean(np.square(errors))),
        braking,
    )


def tables():
    """Yield the table of violation rates and tracking errors."""
    rows = []
    for constraint, unit in (("joint limit", "mrad"), ("wall", "mm")):
        for margins in ("none", "nominal", "robust"):
            result = run(constraint, margins, 4000)
            room = f"{1e3 * result.mean_clearance:.1f} {unit}"
            figures = (
                result.pressed_steps,
                f"{result.violation_rate:.1%}",
                room,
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
