"""An MPC in Crocoddyl, on the exported links and rotors and within the predictor's margins.

Crocoddyl plans the motion. It knows no friction, so `model.torque` turns that into commands. The
arm must be a chain, with its joints in the calibration's order. Run it as docs/mpc.md says.
"""

import crocoddyl
import numpy as np
import practice
from scipy.interpolate import interp1d

POSITION, VELOCITY, ACCELERATION, PENALTY = 1e4, 10.0, 1e-2, 1e7  # The weights of the squares.


def action(state, dt, reference, highest):
    """Return a step of the arm. `reference` and `highest` hold for all of it."""
    n = state.nv
    far = np.full(2 * n, 1e3)  # No bound.
    bounds = crocoddyl.ActivationBounds(-far, np.concatenate([highest, far[n:]]))
    barrier = crocoddyl.ActivationModelQuadraticBarrier(bounds)
    weights = crocoddyl.ActivationModelWeightedQuad(np.repeat([POSITION, VELOCITY], n))
    costs = crocoddyl.CostModelSum(state)
    for name, weight, *terms in (
        ("tracking", 1.0, weights, crocoddyl.ResidualModelState(state, reference, n)),
        ("acceleration", ACCELERATION, crocoddyl.ResidualModelJointAcceleration(state, n)),
        ("limit", PENALTY, barrier, crocoddyl.ResidualModelState(state, np.zeros(2 * n), n)),
    ):
        costs.addCost(name, crocoddyl.CostModelResidual(state, *terms), weight)
    actuation = crocoddyl.ActuationModelFull(state)
    dynamics = crocoddyl.DifferentialActionModelFreeFwdDynamics(state, actuation, costs)
    return crocoddyl.IntegratedActionModelRK(dynamics, crocoddyl.RKType.four, dt)


def control(predictor, task, read_state):
    """Yield the command for each step."""
    model, steps = predictor.model, predictor.settings.horizon
    n, dt, delay = model.command_size, model.dt, predictor.settings.command_delay
    state = crocoddyl.StateMultibody(model.to_pinocchio())
    ahead = dt * np.arange(steps + 1)
    plan = np.tile(model.torque(read_state(), np.zeros(n)), (steps, 1))
    guess = [], []
    for time in np.arange(0, task.duration, dt):
        predictor.observe(time, read_state())
        start, margins = predictor.state, np.zeros((steps, n))
        if prediction := predictor.predict([*plan[1:], plan[-1]]):
            # Plan from where the arm will be when the new command takes effect.
            start = interp1d(ahead, [start, *prediction.mean], axis=0)(delay)
            margins = prediction.margin(np.eye(n, 2 * n), risk=0.05)

        highest = task.highest - [*margins, margins[-1]]
        reference = task.reference(time + delay + ahead + dt / 2)
        # The limit is only a penalty, so the reference must not pull against it.
        reference[:, n:] *= reference[:, :n] < highest
        reference[:, :n] = np.minimum(reference[:, :n], highest)
        *running, last = (action(state, dt, *each) for each in zip(reference, highest, strict=True))
        problem = crocoddyl.ShootingProblem(start, running, last)
        problem.nthreads = 1
        solver = crocoddyl.SolverFDDP(problem)
        solver.solve(*guess)
        guess = list(solver.xs), list(solver.us)

        path = np.array(solver.xs)
        plan = model.torque((path[:-1] + path[1:]) / 2, np.diff(path[:, n:], axis=0) / dt)
        plan = plan.clip(-task.max_command, task.max_command)
        yield plan[0]
        predictor.commit(plan)


if __name__ == "__main__":
    practice.main(control)
