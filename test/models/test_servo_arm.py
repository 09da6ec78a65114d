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
EVERY_TERM = {
    "urdf": chain_urdf(2).replace("revolute", "continuous", 1),
    "servo_lag": [0.08, 0.03],
    "servo_rise_time": [0.03, 0.01],
    "servo_speed_limit": [0.0, 1.5],
    "servo_dead_band": [0.002, 0.0],
    "servo_gain": [0.97, 1.02],
    "servo_offset": [0.01, -0.02],
    "servo_trail": [0.003, 0.001],
}


@pytest.fixture(autouse=True)
def _plain_path(monkeypatch):
    monkeypatch.setenv("DRPP_COMPILE", "off")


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


@pytest.mark.parametrize(("interface", "delay"), [("position", 0.027), ("velocity", 0.04)])
def test_the_compiled_step_gives_what_the_plain_one_gives(interface, delay, monkeypatch):
    plain, compiled = (servo_arm(interface, command_delay=delay, **EVERY_TERM) for _ in range(2))
    assert plain.kernel.status == "plain: DRPP_COMPILE is off"
    monkeypatch.setenv("DRPP_COMPILE", "wait")
    if "no C compiler" in compiled.kernel.status:
        pytest.skip("needs a C compiler")
    assert compiled.kernel.status == "compiled"
    rng = np.random.default_rng(0)
    for size in np.tile([0.002, 0.1, 4.0], 10):
        state = size * rng.normal(size=4)
        for commands in (size * rng.normal(size=shape) for shape in ((5, 2), (5, 2, 2))):
            results = (arm.linearize(state, commands) for arm in (plain, compiled))
            for expected, found in zip(*results, strict=True):
                assert found == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("interface", INTERFACES)
@pytest.mark.parametrize("delay", [0.0, 0.027])
def test_the_export_steps_as_the_model_does(interface, delay):
    arm = servo_arm(interface, command_delay=delay, **EVERY_TERM)
    exported = arm.to_casadi()
    assert exported.delay_steps * arm.dt + exported.switch == pytest.approx(delay)
    rng = np.random.default_rng(0)
    errors = []
    for size in np.tile([0.02, 0.3, 4.0], 20):
        state, commands = size * rng.normal(size=4), size * rng.normal(size=(2, 2))
        errors.append(exported.step(state, *commands).full().ravel() - arm.step(state, commands))
    assert np.median(np.abs(errors)) < 2e-5
    assert np.abs(errors).max() < 0.007  # Near the dead band, or at the limit's corner.


@pytest.mark.parametrize("interface", INTERFACES)
def test_the_exported_derivative_and_residual_agree_with_small_steps(interface):
    arm = servo_arm(interface, dt=1e-5, **EVERY_TERM | {"servo_trail": [0.0, 0.0]})
    exported = arm.to_casadi()
    state, command = np.array([3.0, 0.2, -0.5, 0.3]), np.array([-3.0, 2.0])
    rates = (arm.step(state, command) - state) / arm.dt
    assert exported.derivative(state, command).full().ravel() == pytest.approx(rates, rel=5e-3)
    assert exported.residual(state, rates[2:], command).full() == pytest.approx(0, abs=2e-3)


def test_a_solver_finds_a_joint_in_its_dead_band_awake():
    casadi = pytest.importorskip("casadi")
    exported = servo_arm(servo_dead_band=[0.03, 0.0], servo_speed_limit=[1.0, 0.0]).to_casadi()
    command = casadi.SX.sym("command", 2)
    travel = casadi.sum1(exported.step(np.zeros(4), command, command)[:2])
    curvature, slope = casadi.Function("at", [command], casadi.hessian(travel, command))(0)
    assert np.isfinite(curvature.full()).all()
    assert float(slope[0] / slope[1]) == pytest.approx(0.5, abs=1e-3)
