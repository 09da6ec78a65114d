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


def at_rest(mpc, **changes):
    state = np.concatenate([mpc.reference.centre, np.zeros(6)])
    for name, value in changes.items():
        state[{"q": 0, "v": 6}[name[0]] + int(name[1]) - 1] = value
    return state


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
    robust, nominal = (
        closed_loop.run(constraint, margins, 400) for margins in ("robust", "nominal")
    )
    assert robust.pressed_steps > 80
    assert robust.violation_rate <= 0.05 < 0.2 < nominal.violation_rate
    assert robust.braking_steps == 0


def test_it_rests_one_margin_short_of_the_limit(mpc):
    state, statuses = drive(
        mpc, at_rest(mpc), lambda normals: np.full(normals.shape[:2], 0.03), 150
    )
    assert mpc.reference(7.5)[0][2] > 2.5
    assert state[2] == pytest.approx(2.4 - 0.03, abs=1e-3)
    assert set(statuses) == {"tracking"}


@pytest.mark.parametrize(
    ("tightening", "status"),
    [(None, "stale"), (lambda normals: np.full(normals.shape[:2], 50.0), "infeasible")],
)
def test_it_brakes_and_says_why(mpc, tightening, status):
    state, statuses = drive(mpc, at_rest(mpc, v1=-2.0, v4=1.0), tightening, 6)
    assert statuses[0] == status
    assert np.abs(state[6:]).max() < 0.1


def test_it_creeps_back_from_beyond_a_limit(mpc):
    state, statuses = drive(mpc, at_rest(mpc, q3=2.6), no_margin, 40)
    assert (statuses[0], statuses[-1]) == ("recovering", "tracking")
    assert state[2] < 2.4


def test_it_needs_an_arm_and_a_horizon():
    for config, cause in (("linear", "urdf"), ("default", "horizon")):
        with pytest.raises(DrppError, match=cause):
            Mpc(load_settings(MpcSettings, config))
