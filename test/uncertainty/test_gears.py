"""Margins for links behind elastic gears, against a simulation of two masses and a spring."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from swinging_arm import JOINTS, arm_urdf, calibrate, swing

from drpp_ros import DrppError, Predictor, PredictorSettings
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.uncertainty.gears import Gears

LINK, ROTOR, WEIGHT = 1.0, 1.0, 2 * 9.81 * 0.5  # kg m^2, kg m^2, and N m when level.
STIFFNESS, BACKLASH = 1e4, 6e-4
TICK, TICKS, HORIZON = 1e-4, 200, 3
NOISE = np.array([1e-5, 5e-3])  # What a set would allow for: rad and rad/s.
URDF = """<robot name="lever"><link name="base"/><link name="lever"><inertial>
<origin xyz="0.5 0 0"/><mass value="2"/>
<inertia ixx=".5" iyy=".5" izz=".5" ixy="0" ixz="0" iyz="0"/>
</inertial></link><joint name="hinge" type="continuous"><parent link="base"/><child link="lever"/>
<axis xyz="0 -1 0"/></joint></robot>"""
LEVER = PredictorSettings(
    robot_description=URDF,
    rotor_inertia=[ROTOR],
    horizon=HORIZON,
    covariance=[1e-14, 1e-14],
    gamma0=0.0,
)
ARM = PredictorSettings(robot_description=arm_urdf(), horizon=HORIZON)
STATE = np.array([0.3, 0.8, -0.5, 0.2, -0.1, 0.4])
PLAN = np.array([[1.0, -20, -3], [4, -12, 0], [-2, -25, -1]])


def two_masses(commands, start, stiffness, backlash):
    """Return the motor's states, with the velocity that a rigid arm would have, and the link's."""
    link = start
    motor = start + WEIGHT * np.cos(start) / stiffness
    link_speed = motor_speed = 0.0
    rows = []
    for command in commands:
        rows.append([[motor, (motor_speed + link_speed) / 2], [link, link_speed]])
        for _ in range(TICKS):
            twist = motor - link - np.clip(motor - link, -backlash / 2, backlash / 2)
            torque = stiffness * twist + 15 * (motor_speed - link_speed) * (twist != 0)
            motor_speed += TICK * (command - torque) / ROTOR
            link_speed += TICK * (torque - WEIGHT * np.cos(link)) / LINK
            motor += TICK * motor_speed
            link += TICK * link_speed
    return np.swapaxes(rows, 0, 1)


def first(settings, state=STATE, plan=PLAN):
    return Predictor(settings).step(0.0, state, plan[0], plan)


@pytest.mark.parametrize(
    ("start", "backlash"), [(-1.0, 0.0), (-1.0, BACKLASH), (-np.pi / 2, BACKLASH)]
)
def test_the_widening_holds_the_link_and_is_not_far_wider(start, backlash):
    steps = np.random.default_rng(0).normal(0, 3, 30).repeat(7)
    commands = (WEIGHT * np.cos(start) + steps)[:, None]
    motors, links = two_masses(commands[:, 0], start, STIFFNESS, backlash)
    predictor = Predictor(LEVER.replace(joint_stiffness=STIFFNESS, joint_backlash=backlash))
    shares = []
    for row in range(len(commands) - HORIZON):
        plan = commands[row : row + HORIZON]
        margins = predictor.step(0.02 * row, motors[row], plan[0], plan).margin(np.eye(2))
        coming = slice(row + 1, row + HORIZON + 1)
        shares.append(np.abs(links - motors)[coming] / (margins + NOISE))
    assert ((np.array(shares) > 1).mean(0) < 0.1).all()  # 5% on each side.
    assert (np.percentile(shares, 95, axis=0) > [0.7, 0.3]).all()


@pytest.mark.parametrize("substeps", [0, 1])
@pytest.mark.parametrize("compensated", [False, True])
def test_at_rest_a_link_sags_by_its_weight_whoever_holds_it(substeps, compensated):
    settings = LEVER.replace(substeps=substeps, gravity_compensated=compensated)
    settings = settings.replace(joint_stiffness=STIFFNESS, joint_backlash=BACKLASH)
    plan = np.full((HORIZON, 1), 0.0 if compensated else WEIGHT)
    margins = first(settings, [0.0, 0.0], plan).margin(np.eye(2))
    assert_allclose(margins, [[WEIGHT / STIFFNESS + BACKLASH / 2, 0]] * HORIZON, atol=5e-6)


def test_a_contact_that_carries_the_link_takes_its_weight_off_the_gear():
    settings = LEVER.replace(joint_stiffness=STIFFNESS)
    model = Predictor(settings).model
    log = RobotLog(settings, model, None)
    log.add_state(0, np.zeros(2))
    lifted, pressed = (
        Gears(settings, model).along(log, model, np.zeros((1, 2)), torque)()[0, 0]
        for torque in (WEIGHT, -WEIGHT)
    )
    assert_allclose([lifted, pressed], [0, 2 * WEIGHT / STIFFNESS], atol=1e-12)


def test_every_form_of_margin_holds_the_worst_corner_and_nothing_else_changes():
    rigid = first(ARM)
    geared = first(ARM.replace(joint_stiffness=[900, 700, 200], joint_backlash=0.01))
    widening = geared.margin(np.eye(6)) - rigid.margin(np.eye(6))
    assert (widening[:, :3] > 0.005).all()
    normals = np.random.default_rng(0).normal(size=(HORIZON, 500, 6)) / geared.margin(np.eye(6))[0]
    margins = geared.margin(normals)
    corners = np.sign(normals) * widening[:, None]
    assert_allclose(margins, rigid.margin(normals) + (normals * corners).sum(-1))
    assert_allclose(geared.margin(normals[0, 0])[0], margins[0, 0])
    assert geared.margin(normals[0, 0]).shape == (HORIZON,)
    bounds = np.sqrt(np.einsum("hci,hij,hcj->hc", normals, geared.margin_shape(), normals))
    assert 1 <= (bounds / margins).min() < 1.1
    for name in ("mean", "covariance", "radius"):
        assert_array_equal(getattr(geared, name), getattr(rigid, name))


def test_a_margin_is_the_same_however_late_it_is_asked_for():
    settings = ARM.replace(joint_stiffness=500)
    predictor = Predictor(settings)
    early = predictor.step(0.0, STATE, PLAN[0], PLAN)
    predictor.step(0.02, 2 * STATE, PLAN[1], -PLAN)
    assert_array_equal(early.margin(np.eye(6)), first(settings).margin(np.eye(6)))


def test_a_list_for_the_whole_urdf_serves_the_joints_that_are_modelled():
    two = ARM.replace(joints=[JOINTS[2], JOINTS[0]])
    whole, own = (
        first(two.replace(joint_backlash=play), STATE[:4], PLAN[:, :2]).margin(np.eye(4))
        for play in ([0.01, 0.02, 0.03], [0.03, 0.01])
    )
    assert_array_equal(whole, own)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"joint_stiffness": [1e4, 1e4]}, "one for each of waist, shoulder, elbow, not 2"),
        ({"joint_stiffness": 0.0}, "joint_stiffness must be at least"),
        ({"joint_backlash": [2.0]}, "joint_backlash must be from 0 to 1"),
        ({"joint_backlash": 0.01, "model": "paper_arm", "robot_description": ""}, "the urdf model"),
    ],
)
def test_gears_that_cannot_be_are_refused(changes, message):
    with pytest.raises(DrppError, match=message):
        Predictor(ARM.replace(**changes))


def test_calibrate_stores_them_and_refuses_a_wrong_count(tmp_path, capsys):
    assert calibrate(tmp_path, swing(), "--joint-backlash", 0.001, 0.002) is None
    assert "joint_backlash needs one number" in capsys.readouterr().err
    flags = "--joint-stiffness", 9000, 8000, 3000, "--joint-backlash", 0.001
    settings = calibrate(tmp_path, swing(), *flags)
    assert settings.joint_stiffness == (9000, 8000, 3000)
    assert settings.joint_backlash == (0.001,) * 3
