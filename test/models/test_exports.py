"""`to_casadi` and `to_pinocchio`, against the models that they come from."""

import subprocess
import sys
from pathlib import Path

import casadi
import numpy as np
import pinocchio
import pytest
from geared_arms import EVERY_KIND, PLAIN, RICH, arm
from numpy.testing import assert_allclose

from drpp_ros import Predictor

FORMATS = Path(__file__).parents[1] / "formats"
STATE = np.array([0.3, -0.2, 0.5, 1.0, -0.8, 0.6])


@pytest.fixture(autouse=True)
def _plain_path(monkeypatch):
    monkeypatch.setenv("DRPP_COMPILE", "off")


def value(function, *arguments):
    return function(*arguments).full().ravel()


@pytest.mark.parametrize("name", EVERY_KIND)
def test_while_every_joint_slides_the_export_is_the_model(name):
    model = arm(**EVERY_KIND[name])
    exported = model.to_casadi()
    acceleration = np.array([3.0, -2.0, 1.0])
    command = model.torque(STATE, acceleration)
    assert_allclose(value(exported.residual, STATE, acceleration, command), 0, atol=1e-4)
    assert_allclose(value(exported.derivative, STATE, command), [*STATE[3:], 3, -2, 1], atol=1e-3)
    previous = command + 2
    expected = model.step(STATE, np.array([previous, command]))
    assert_allclose(value(exported.step, STATE, previous, command), expected, atol=2e-4)


@pytest.mark.parametrize("damping", [0.0, 300.0])
def test_at_rest_the_export_is_smooth_and_stable(damping):
    model = arm(**RICH | {"damping": [damping] * 3, "substeps": 1})
    exported = model.to_casadi()
    state = STATE * [1, 1, 1, 0, 0, 0]
    point = casadi.SX.sym("point", 12)
    total = casadi.sum1(exported.residual(point[:6], point[6:9], point[9:]))
    curvature, slope = casadi.Function("at", [point], casadi.hessian(total, point))(
        [*state, *[0] * 6]
    )
    assert np.isfinite(curvature.full()).all()
    assert (slope.full()[3:6] > damping + 1).all()  # Friction resists a first, slow motion.

    holding = model.torque(state, np.zeros(3))
    moved = state + np.repeat([0, 0.05], 3)
    for _ in range(25):
        moved = value(exported.step, moved, holding, holding)
    assert_allclose(moved, state, atol=0.01)


@pytest.mark.parametrize(
    ("delay", "steps", "switch"), [(0, 0, 0), (0.007, 0, 0.007), (0.04, 2, 0), (0.05, 2, 0.01)]
)
def test_the_delay_is_split_into_whole_steps_and_the_rest(delay, steps, switch):
    exported = arm(**PLAIN, command_delay=delay).to_casadi()
    assert (exported.delay_steps, exported.switch) == (steps, pytest.approx(switch))
    assert exported.step.name_in() == ["state", "previous_command", "command"]


@pytest.mark.parametrize("config", ["mpc", FORMATS / "arm_version_1.yaml"])
def test_an_arm_that_is_not_identified_is_exported_exactly(config):
    model = Predictor(config).model
    exported = model.to_casadi()
    rng = np.random.default_rng(0)
    state, (previous, command) = 0.1 * rng.normal(size=12), rng.normal(size=(2, 6))
    mean = command + exported.switch / model.dt * (previous - command)
    assert_allclose(value(exported.step, state, previous, command), model.step(state, mean))
    assert model.to_pinocchio().nv == 6


@pytest.mark.parametrize("name", ["rich", "branched"])
def test_pinocchio_gets_the_identified_links_and_the_rotors(name):
    model = arm(**EVERY_KIND[name])
    exported = model.to_pinocchio()
    order = [RICH["joints"].index(joint) for joint in list(exported.names)[1:]]
    motion = np.append(STATE, [3, -2, 1]).reshape(3, 3)
    torque = pinocchio.rnea(exported, exported.createData(), *np.array(motion[:, order], order="C"))
    assert_allclose(torque, model.link_torque(*motion)[order])
    assert_allclose(exported.armature, np.take(RICH["rotor_inertia"], order))
    assert_allclose(
        [each.mass for each in exported.inertias][1:], np.take(RICH["link_mass"], order)
    )
    exported.armature = np.zeros(3)
    assert model.to_pinocchio().armature.all()
    assert not arm(**EVERY_KIND["compensated"]).to_pinocchio().gravity.linear.any()


def test_the_exports_of_a_predictor_follow_its_payload(monkeypatch):
    monkeypatch.setenv("DRPP_COMPILE", "wait")
    motion = np.load(FORMATS / "arm_motion.npz")
    predictor = Predictor(FORMATS / "arm_version_2.yaml")
    model = predictor.model
    empty = pinocchio.computeTotalMass(model.to_pinocchio())
    for sample in zip(
        *(motion[name][340:] for name in ("time", "measured", "command")), strict=True
    ):
        predictor.step(*sample)
    assert predictor.payload > 1
    assert pinocchio.computeTotalMass(model.to_pinocchio()) == pytest.approx(
        empty + predictor.payload
    )
    state = np.repeat([0.3, 1.0], 6)
    command = model.torque(state, np.ones(6))
    assert_allclose(value(model.to_casadi().residual, state, np.ones(6), command), 0, atol=1e-3)


def test_without_casadi_the_error_says_how_to_get_it():
    program = (
        "import sys; sys.modules['casadi'] = None; from drpp_ros import Predictor; "
        "model = Predictor('mpc').model; model.to_pinocchio(); model.to_casadi()"
    )
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert printed.endswith("DrppError: casadi is not installed; run `pip install casadi`\n")
