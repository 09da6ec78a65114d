"""A predictive controller of your own: move to a goal, but keep one joint below a limit.

It drives the MuJoCo arm on a calibration. docs/mpc.md explains it, and says how to run it.
"""

import sys

import cvxpy as cp
import numpy as np

from drpp_ros import Predictor

GOAL = np.array([0.1, -0.1, 1.7, 0.1, 0.4, -0.1])  # rad
JOINT = 2
LIMIT = 1.6  # rad
STIFFNESS = 25.0  # 1/s^2
DAMPING = 6.0  # 1/s. So little that this law alone would overshoot the limit.
PENALTY = 1e6  # For each rad beyond the limit.


def steer(model, state, goal, steps):
    """Return the commands of a PD law. The inverse dynamics also move a joint that is stuck."""
    commands = []
    for _ in range(steps):
        position, velocity = np.split(state, 2)
        acceleration = STIFFNESS * (goal - position) - DAMPING * velocity
        commands.append(model.torque(state, acceleration))
        state = model.step(state, commands[-1])
    return np.array(commands)


def sensitivity(prediction):
    """Return how the limited joint at each step depends on each command of the plan."""
    steps, size, joints = prediction.command_jacobians.shape
    effect = np.zeros((size, steps * joints))
    rows = []
    for step in range(steps):
        effect = prediction.state_jacobians[step] @ effect
        effect[:, step * joints : (step + 1) * joints] = prediction.command_jacobians[step]
        rows.append(effect[JOINT])
    return np.array(rows)


def next_plan(model, plan, prediction):
    """Plan from the next state on. The first command of `plan` is already on its way."""
    highest = LIMIT - prediction.margin(np.eye(model.state_size)[JOINT], risk=0.05)
    goal = GOAL.copy()
    goal[JOINT] = min(goal[JOINT], highest[-1])
    wanted = np.vstack([plan[0], steer(model, prediction.mean[0], goal, len(plan) - 1)])

    # Keep as close to those commands as the tightened limit allows.
    commands = cp.Variable(plan.shape)
    change = cp.vec(commands - plan, order="C")
    position = prediction.mean[:, JOINT] + sensitivity(prediction) @ change
    cost = cp.sum_squares(commands - wanted) + PENALTY * cp.sum(cp.pos(position - highest))
    cp.Problem(cp.Minimize(cost), [commands[0] == plan[0]]).solve(cp.CLARABEL)
    return np.vstack([commands.value[1:], commands.value[-1]])


def simulated_robot():
    """Stand in for your driver: `state` is `[q, qd]`, and `step(command)` holds it for `dt`."""
    from drpp_ros.settings.parameter_file import load_settings
    from drpp_ros.settings.simulator import SimulatorSettings
    from drpp_ros.simulation.simulator import Simulator

    return Simulator(load_settings(SimulatorSettings, "mujoco"))


def main(calibration, robot):
    """Run for two seconds."""
    predictor = Predictor(calibration)
    model = predictor.model
    plan = steer(model, robot.state, GOAL, predictor.settings.horizon)
    peak = -np.inf
    for time in np.arange(0, 2, model.dt):
        prediction = predictor.step(time, robot.state, plan[0], plan)
        robot.step(plan[0])
        plan = next_plan(model, plan, prediction) if prediction else plan
        peak = max(peak, robot.state[JOINT])
    print(f"The joint came within {1e3 * (LIMIT - peak):.2f} mrad of its limit.")
    print(f"The arm ended at {robot.state[:6].round(3)}.")


if __name__ == "__main__":
    main(sys.argv[1], simulated_robot())
