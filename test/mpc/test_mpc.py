import numpy as np
import pytest

from benchmarks import closed_loop
from drpp_ros import DrppError
from drpp_ros.mpc.controller import Mpc
from drpp_ros.mpc.tightening import no_margin
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.simulator import MpcSettings


@pytest.fixture
def mpc():
    return Mpc(load_settings(MpcSettings, "mpc"))


def at_rest(mpc):
    return np.concatenate([mpc.reference.centre, np.zeros(6)])


def constant_margin(size):
    return lambda normals: np.full(normals.shape[:2], size)


def drive(mpc, state, tightening, steps):
    statuses = []
    for step in range(steps):
        plan = mpc.plan(0.05 * step, state, tightening)
        assert (np.abs(plan.commands) <= mpc.robot.model.description.max_effort).all()
        state = mpc.robot.model.step(state, plan.commands[0])
        statuses.append(plan.status)
    return state, statuses


@pytest.mark.parametrize("constraint", ["joint limit", "wall"])
def test_only_robust_margins_keep_the_risk(constraint):
    robust = closed_loop.run(constraint, "robust", 400)
    nominal = closed_loop.run(constraint, "nominal", 400)
    assert robust.pressed_steps > 80
    assert robust.violation_rate <= 0.05 < 0.2 < nominal.violation_rate
    assert robust.braking_steps == 0


def test_it_rests_one_margin_short_of_the_limit(mpc):
    state, statuses = drive(mpc, at_rest(mpc), constant_margin(0.03), 150)
    assert mpc.reference(7.5)[0][2] > 2.5
    assert state[2] == pytest.approx(2.4 - 0.03, abs=1e-3)
    assert set(statuses) == {"tracking"}


@pytest.mark.parametrize(
    ("tightening", "status"),
    [(None, "stale"), (constant_margin(50.0), "infeasible")],
)
def test_it_brakes_and_says_why(mpc, tightening, status):
    moving = at_rest(mpc)
    moving[6:] = [-2, 0, 0, 1, 0, 0]
    state, statuses = drive(mpc, moving, tightening, 6)
    assert statuses[0] == status
    assert np.abs(state[6:]).max() < 0.1


def test_it_creeps_back_from_beyond_a_limit(mpc):
    beyond = at_rest(mpc)
    beyond[2] = 2.6
    state, statuses = drive(mpc, beyond, no_margin, 40)
    assert statuses[0] == "recovering"
    assert statuses[-1] == "tracking"
    assert state[2] < 2.4


def test_it_needs_an_arm_and_a_horizon():
    for config, cause in (("linear", "urdf"), ("default", "horizon")):
        with pytest.raises(DrppError, match=cause):
            Mpc(load_settings(MpcSettings, config))
