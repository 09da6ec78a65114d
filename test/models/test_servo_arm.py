import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from benchmarks.samples import chain_urdf
from drpp_ros import PredictorSettings
from drpp_ros.models.model import rollout
from drpp_ros.models.robot import Robot

INTERFACES = ("position", "velocity")


def servo_arm(interface="position", urdf=None, **parameters):
    urdf = urdf or chain_urdf(2)
    given = PredictorSettings(robot_description=urdf, command_interface=interface, **parameters)
    return Robot.of(given).model


@pytest.mark.parametrize("interface", INTERFACES)
def test_small_steps_follow_the_differential_equation(interface):
    lag, rise, limit, band, gain, offset = 0.08, 0.03, 1.5, 0.02, 0.97, 0.01
    names = "lag", "rise_time", "speed_limit", "dead_band", "gain", "offset"
    values = lag, rise, limit, band, gain, offset
    parameters = {f"servo_{name}": [value] * 2 for name, value in zip(names, values, strict=True)}
    arm = servo_arm(interface, dt=0.002, **parameters)
    setpoint = np.array([0.4, -2.0])

    def derivative(_, state):
        error = gain * setpoint + offset - (state[:2] if interface == "position" else 0)
        wanted = np.sign(error) * np.maximum(np.abs(error) - band, 0)
        wanted = np.clip(wanted / lag if interface == "position" else wanted, -limit, limit)
        return np.concatenate([state[2:], (wanted - state[2:]) / rise])

    start = np.array([0.1, 0.2, -0.5, 0.3])
    times = 0.002 * np.arange(1, 201)
    exact = solve_ivp(derivative, (0, 0.4), start, t_eval=times, rtol=1e-9, atol=1e-11).y.T
    assert arm.rollout(start, np.tile(setpoint, (200, 1))) == pytest.approx(exact, abs=2e-3)


@hypothesis_settings(max_examples=30)
@given(st.integers(0, 1000), st.sampled_from(INTERFACES), st.sampled_from([0.0, 0.007]))
def test_jacobians_are_those_of_finite_differences(seed, interface, delay):
    rng = np.random.default_rng(seed)
    arm = servo_arm(
        interface,
        command_delay=delay,
        servo_lag=rng.uniform(0.005, 0.2, 2),
        servo_rise_time=rng.uniform(0.002, 0.1, 2),
        servo_speed_limit=[1.0, 0.0],
        servo_gain=rng.uniform(0.9, 1.1, 2),
    )
    state = rng.normal(size=4)
    commands = rng.normal(size=(3, 2))
    path = arm.linearize(state, commands)
    assert path.states == pytest.approx(rollout(arm, state, commands))
    for step, start in enumerate([state, *path.states[:-1]]):
        point = np.concatenate([start, commands[step]])
        nudged = [arm.step(*np.split(point + nudge, [4])) for nudge in 1e-7 * np.eye(6)]
        differences = (np.array(nudged) - path.states[step]).T / 1e-7
        jacobian = np.hstack([path.by_state[step], path.by_command[step]])
        assert jacobian == pytest.approx(differences, abs=1e-4)


def test_a_joint_in_its_dead_band_stays_but_its_jacobian_still_sees_the_setpoint():
    arm = servo_arm(servo_dead_band=[0.03, 0.03])
    path = arm.linearize(np.zeros(4), np.full((5, 2), 0.02))
    assert not path.states.any()
    assert (np.diagonal(path.by_command[:, :2], axis1=1, axis2=2) > 0).all()


@hypothesis_settings(max_examples=30)
@given(st.floats(1e-4, 1), st.floats(1e-4, 0.1), st.floats(1e-3, 0.5))
def test_no_lag_is_too_short_for_a_step(lag, rise, dt):
    arm = servo_arm(dt=dt, servo_lag=[lag] * 2, servo_rise_time=[rise] * 2)
    (by_state,) = arm.linearize(np.zeros(4), np.zeros((1, 2))).by_state
    assert np.abs(np.linalg.eigvals(by_state)).max() < 1


def test_a_reversal_loses_twice_the_trail():
    commands = np.full((40, 2), -0.5)
    start = np.array([0, 0, 0.5, 0.5])
    ends = servo_arm("velocity", servo_trail=[0.0, 0.003]).rollout(start, commands)[-1]
    assert ends[1] - ends[0] == pytest.approx(0.006)


def test_a_joint_without_limits_takes_the_short_way():
    arm = servo_arm(urdf=chain_urdf(2).replace("revolute", "continuous", 1))
    end = arm.rollout(np.array([3.0, 3.0, 0, 0]), np.full((100, 2), -3.0))[-1]
    assert end[:2] == pytest.approx([2 * np.pi - 3, -3])


def test_it_needs_no_mass():
    massless = chain_urdf(2).replace('<mass value="1"/>', '<mass value="0"/>').replace("0.05", "0")
    assert servo_arm(urdf=massless).step(np.zeros(4), np.ones(2))[0] > 0
