"""The identified model, against an ODE solver, CVXPY, MuJoCo and finite differences."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from geared_arms import MODELS, PLAIN, RICH, arm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from benchmarks.plants import BundledPlant
from benchmarks.samples import ARM, chain_urdf
from drpp_ros import DrppError
from drpp_ros.models.drives import drive_regressor
from drpp_ros.models.dry_friction import slide
from drpp_ros.models.model import linearize, rollout
from drpp_ros.models.payload import Payload


@pytest.fixture(autouse=True)
def _plain_path(monkeypatch):
    """`test_compiled.py` checks the compiled one against it."""
    monkeypatch.setenv("DRPP_COMPILE", "off")


def wheel(**settings):
    """One joint with an inertia of one, a friction of two, and no gravity."""
    body = {"link_mass": [1], "link_centre": [0] * 3, "link_inertia": [1, 0, 0, 1, 0, 1]}
    return arm(robot_description=chain_urdf(1), substeps=1, dt=1, friction=[2], **body, **settings)


@pytest.mark.parametrize(
    ("velocity", "torque", "expected"),
    [(0, 1.9, [0, 0]), (0, 3, [0.5, 1]), (1, 0, [0.25, 0]), (3, -4, [0.5, -1])],
    ids=["sticks", "breaks away", "stops", "reverses"],
)
def test_dry_friction_is_exact_within_one_step(velocity, torque, expected):
    assert_allclose(
        wheel().step(np.array([0.0, velocity]), np.array([torque])), expected, atol=1e-9
    )


def test_the_command_changes_after_its_delay():
    late = wheel(command_delay=0.25).step(np.zeros(2), np.array([[0.0], [6.0]]))
    assert_allclose(late, [4 * 0.75**2 / 2, 4 * 0.75])


def test_heavy_damping_is_stable_and_exact():
    state = wheel(damping=[500]).step(np.array([0.0, 5.0]), np.array([502.0]))
    assert state[1] == pytest.approx(1.0, abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_friction_holds_the_joints_that_least_constraint_says(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(6, 6))
    inverse_inertia = root @ root.T + 0.1 * np.eye(6)
    level = rng.uniform(0, 2, 6)
    torque = 1.5 * rng.normal(size=6)
    acceleration = cp.Variable(6)
    energy = cp.quad_form(acceleration, np.linalg.inv(inverse_inertia)) / 2 - torque @ acceleration
    cp.Problem(cp.Minimize(energy + level @ cp.abs(acceleration))).solve(cp.CLARABEL)
    _, velocity = slide(np.zeros(6), inverse_inertia @ torque, inverse_inertia, level, 1.0)
    assert_allclose(velocity, acceleration.value, atol=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_a_step_follows_the_inverse_dynamics_while_every_joint_moves(name):
    model = arm(**MODELS[name])
    state = np.array([0.3, -0.2, 0.5, 1.0, -0.8, 0.6])
    command = model.torque(state, [3.0, -2.0, 1.0])

    def slope(_, x):
        bias = model.torque(x, np.zeros(3))
        response = np.array([model.torque(x, 1e-3 * unit) - bias for unit in np.eye(3)]).T / 1e-3
        return np.concatenate([x[3:], np.linalg.solve(response, command - bias)])

    expected = solve_ivp(slope, (0, model.dt), state, rtol=1e-9, atol=1e-11).y[:, -1]
    assert_allclose(model.step(state, command), expected, atol=1e-4)
    assert_allclose((expected - state)[3:] / model.dt, [3, -2, 1], atol=0.3)


def relative_errors(found, expected):
    """Return that of each step's matrix."""
    return np.linalg.norm(found - expected, axis=(1, 2)) / np.linalg.norm(expected, axis=(1, 2))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("seed", range(6))
def test_jacobians_agree_with_finite_differences_while_every_joint_slides(name, seed):
    model = arm(**MODELS[name])
    rng = np.random.default_rng(seed)
    state = np.append(rng.normal(size=3), rng.choice([-1, 1], 3) * rng.uniform(0.8, 1.5, 3))
    commands = model.torque(state, np.zeros(3)) + rng.normal(size=(4, 3))
    midpoint = linearize(model, state, commands)
    numerical = linearize(SimpleNamespace(step=model.step), state, commands)
    assert_array_equal(midpoint.states, numerical.states)
    assert relative_errors(midpoint.by_command, numerical.by_command).max() < 0.01
    changes = (each.by_state - np.eye(6) for each in (midpoint, numerical))
    assert relative_errors(*changes).max() < 0.03


@pytest.mark.parametrize("name", MODELS)
def test_jacobians_predict_a_change_in_torque_through_stops_and_reversals(name):
    """They must do far better than Jacobians that take no account of dry friction."""
    model = arm(**MODELS[name])
    no_friction = {"friction": [0] * 3, "breakaway_friction": (), "root_damping": ()}
    frictionless = arm(**MODELS[name] | no_friction)
    rng = np.random.default_rng(0)
    errors = []
    for _ in range(60):
        state = rng.normal(size=6) * [1, 1, 1, 0.05, 0.05, 0.05]
        commands = model.torque(state, np.zeros(3)) + 2 * rng.normal(size=(4, 3))
        change = 0.1 * rng.normal(size=commands.shape)
        true = (model.rollout(state, commands + change) - model.rollout(state, commands))[-1]
        for each in (model, frictionless):
            _, by_state, by_command = each.linearize(state, commands)
            effect = np.zeros(6)
            for a, b, du in zip(by_state, by_command, change, strict=True):
                effect = a @ effect + b @ du
            errors.append(np.linalg.norm(effect - true))
    ours, without_friction = np.reshape(errors, (-1, 2)).mean(0)
    assert ours < 0.4 * without_friction


@pytest.mark.parametrize("damping", [0, 1, 30, 1000])
def test_jacobians_follow_damping_of_any_strength(damping):
    model = wheel(damping=[damping / 10])
    _, (by_state,), (by_command,) = model.linearize(np.array([0.0, 5.0]), np.array([[50.0]]))
    exact = expm(np.array([[0, 1, 0], [0, -damping / 10, 1], [0, 0, 0]]))
    assert_allclose(np.hstack([by_state, by_command])[1], exact[1], atol=1e-4)


def test_a_held_joint_passes_a_nudge_on_to_the_others():
    model = arm(**PLAIN)
    state = np.array([0.3, -0.2, 0.5, 0.0, 0.8, -0.6])
    commands = model.torque(state, np.zeros(3))[None]
    midpoint = linearize(model, state, commands)
    numerical = linearize(SimpleNamespace(step=model.step), state, commands)
    assert_allclose(midpoint.by_state, numerical.by_state, atol=2e-3)
    assert_allclose(midpoint.by_command[0, 3], 0, atol=1e-12)


@pytest.mark.parametrize("velocity", [0.0, 1.0], ids=["breaks away at the change", "slides"])
def test_jacobians_follow_a_command_that_changes_within_the_step(velocity):
    model = wheel(command_delay=0.25)
    commands = np.array([[1.0], [6.0]])
    state = np.array([0.0, velocity])
    shifted = SimpleNamespace(step=lambda x, change: model.step(x, commands + change))
    numerical = linearize(shifted, state, np.zeros((1, 1)))
    by_command = model.linearize(state, commands[None]).by_command
    assert_allclose(by_command[0, 1], numerical.by_command[0, 1], rtol=0.05)


def test_the_drives_output_is_what_the_regressor_says_and_its_command_undoes_it():
    drives = arm(**RICH).drives
    position, velocity, motor = np.random.default_rng(0).normal(size=(3, 200, 3)) * [
        [[1]],
        [[0.2]],
        [[9]],
    ]
    speeds = drives.friction_velocity, drives.breakaway_velocity, drives.ripple_frequency
    sizes = [drives.rotor_inertia, drives.damping, drives.friction, drives.torque_offset]
    sizes += [drives.breakaway_friction, drives.load_friction, *drives.ripple.T]
    sizes += [*drives.pose_torque.T, drives.root_damping]
    columns = drive_regressor(position, velocity, 0 * velocity, motor, *speeds, drives.pose_range.T)
    output = drives.output(position, velocity, motor)
    assert_allclose(output, motor - (columns * np.transpose(sizes)).sum(-1), atol=1e-9)
    command = drives.command(position, velocity, output, np.sign(velocity))
    assert_allclose(command * drives.effort_scale, motor, atol=1e-9)


def test_a_payload_gives_a_new_arm():
    model = arm(**PLAIN)
    state = np.array([0.3, -0.2, 0.5, 1.0, -0.8, 0.6])
    before = model.step(state, np.ones(3))
    body = Payload(2.0, np.array([0.1, 0, 0]), np.eye(3) / 100).parameters
    loaded = model.changed(model.links.with_body(3, body), model.drives)
    assert loaded.links.mass == pytest.approx(model.links.mass + 2)
    assert np.abs(loaded.step(state, np.ones(3)) - before).max() > 0.01
    assert_array_equal(model.step(state, np.ones(3)), before)
    assert_array_equal(loaded.as_identified().step(state, np.ones(3)), before)


def test_given_the_truth_it_follows_mujoco_better_than_smooth_friction():
    plant = BundledPlant(0)
    log = plant.record(4, seed=1, dither=1.0)
    truth = plant.truth
    drives = {name: getattr(truth, name) for name in ("rotor_inertia", "damping", "friction")}
    late = (truth.delay + truth.lag) / 0.02
    phases = np.stack([log.command[:-1], log.command[1:]], axis=1)
    means = late * phases[:, 0] + (1 - late) * phases[:, 1]

    def error(model, commands):
        ends = [rollout(model, log.true[k + 1], commands[k : k + 10])[-1] for k in range(0, 180, 5)]
        return np.std((ends - log.true[11:191:5])[:, 6:])

    geared = arm(robot_description=truth.urdf, substeps=1, command_delay=0.02 * late, **drives)
    smooth = arm(robot_description=truth.urdf, **drives)
    assert error(geared, phases) < min(0.003, error(smooth, means))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"link_mass": [1] * 6}, "link_mass needs `substeps`"),
        ({"substeps": 1, "link_mass": [1] * 6}, "link_centre must hold 6 by 3"),
        ({"substeps": 1, "effort_scale": [0] * 6}, "must not be zero"),
    ],
)
def test_settings_that_make_no_arm_are_refused(settings, cause):
    with pytest.raises(DrppError, match=cause):
        arm(urdf=ARM, **settings)
