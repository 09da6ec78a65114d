"""A nonlinear MPC in CasADi, on the exported model and within the predictor's margins.

Run it as docs/mpc.md says.
"""

import casadi as ca
import numpy as np
import practice

POSITION, VELOCITY, ACCELERATION, CHANGE = 1e4, 10.0, 1e-2, 10.0  # The weights of the squares.
PENALTY = 1e4  # For each rad beyond a limit.
IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-4, "mu_init": 1e-3}


def build_solver(model, steps, max_command):
    """Return a function that plans. Its last two arguments are the first guess."""
    exported, n, dt = model.to_casadi(), model.command_size, model.dt
    opti = ca.Opti()
    start, reference = opti.parameter(2 * n), opti.parameter(2 * n, steps)
    sent, highest = opti.parameter(n, exported.delay_steps + 1), opti.parameter(n, steps)
    path, commands = opti.variable(2 * n, steps), opti.variable(n, steps)
    excess = opti.variable(n, steps)

    # A delayed command takes over within a step, so each step feels a mix of two.
    issued = ca.horzcat(sent, commands)
    share = exported.switch / dt
    acting = share * issued[:, :steps] + (1 - share) * issued[:, 1 : steps + 1]
    before = ca.horzcat(start, path[:, :-1])
    middle, rates = (before + path) / 2, (path - before) / dt
    opti.subject_to(rates[:n, :] == middle[n:, :])
    opti.subject_to(exported.residual(middle, rates[n:, :], acting) == 0)
    opti.subject_to(ca.vec(path[:n, :] - excess) <= ca.vec(highest))
    opti.subject_to(ca.vec(excess) >= 0)
    to_share = ca.diag(1 / max_command)
    opti.subject_to(opti.bounded(-1, to_share @ commands, 1))

    error = path - reference
    cost = POSITION * ca.sumsqr(error[:n, :]) + VELOCITY * ca.sumsqr(error[n:, :])
    cost += ACCELERATION * ca.sumsqr(rates[n:, :])
    cost += CHANGE * ca.sumsqr(to_share @ ca.diff(issued, 1, 1))
    opti.minimize(cost + PENALTY * ca.sum1(ca.vec(excess)))
    opti.solver("ipopt", {"expand": True, "print_time": False, "error_on_fail": True}, IPOPT)
    inputs = [start, sent, reference, highest, path, commands]
    return opti.to_function("plan", inputs, [path, commands])


def control(predictor, task, read_state):
    """Yield the command for each step."""
    model, steps = predictor.model, predictor.settings.horizon
    n, dt = model.command_size, model.dt
    solve = build_solver(model, steps, task.max_command)
    path = np.tile(read_state(), (steps, 1))
    plan = model.torque(path, np.zeros((steps, n)))
    sent = plan[[0] * solve.size2_in(1)]
    margins = np.zeros((steps, n))
    for time in np.arange(0, task.duration, dt):
        predictor.observe(time, read_state())
        reference = task.reference(time + dt * np.arange(1, steps + 1))
        arguments = predictor.state, sent, reference, task.highest - margins, path, plan
        path, plan = (each.full().T for each in solve(*(each.T for each in arguments)))
        yield plan[0]

        sent = np.vstack([sent[1:], plan[0]])
        if prediction := predictor.commit(plan):
            margins = prediction.margin(np.eye(n, 2 * n), risk=0.05, about=path)


if __name__ == "__main__":
    practice.main(control)
