"""Identification of arms whose truth is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from swinging_arm import DAMPING, FRICTION, JOINTS, ROTOR, Swing, arm_urdf, swing

from benchmarks.plants import BundledPlant
from benchmarks.samples import chain_urdf
from drpp_ros.calibration.checks import Reporter
from drpp_ros.calibration.identification.arm_fit import GivenConventions
from drpp_ros.calibration.identification.findings import Findings, fit_warnings
from drpp_ros.calibration.identification.inquiry import identify
from drpp_ros.inputs.motion import SmoothedMotion
from drpp_ros.models.description import Description
from drpp_ros.models.robot import Robot
from drpp_ros.monitoring.explained_torque import ExplainedTorque
from drpp_ros.settings.predictor import PredictorSettings

ARM = arm_urdf()


def identified(recording, urdf=ARM, joints=JOINTS):
    """Return the settings, the findings and the warnings."""
    notes = []
    description = Description(urdf, joints)
    fit, *_ = identify(
        [recording.segment()], description, GivenConventions(), Reporter(notes.append)
    )
    findings = Findings.of(fit)
    notes += fit_warnings(fit, findings)
    settings = PredictorSettings(robot_description=urdf, joints=joints, **fit.parameters())
    return settings, findings, "\n".join(notes)


def unexplained(settings, recording):
    motion = SmoothedMotion([recording.segment()], 10_000)
    return ExplainedTorque.of(Robot.of(settings).model, motion, settings.command_delay).unexplained


def last_moment(settings):
    """Return the last link's mass times its reach. Its mass alone could be the parent's."""
    return settings.link_mass[-1] * settings.link_centre[-1]


def test_it_finds_a_tool_the_drives_and_the_delay():
    settings, findings, notes = identified(swing(tool=1.2, delay=0.0133))
    assert settings.command_delay == pytest.approx(0.0133, abs=5e-4)
    assert_allclose(settings.damping, DAMPING, rtol=0.05)
    assert_allclose(settings.friction, FRICTION, rtol=0.05)
    assert_allclose(settings.friction_velocity, 0.04, rtol=0.4)
    assert settings.rotor_inertia[2] == pytest.approx(ROTOR, rel=0.1)
    assert unexplained(settings, swing(seed=1, tool=1.2, delay=0.0133)).max() < 0.03
    assert unexplained(settings, swing(seed=1, delay=0.0133)).max() > 1
    assert findings.explained.min() > 0.999
    assert not notes
    assert not any(findings.undetermined)


def test_a_heavy_tool_is_not_taken_for_another_unit():
    settings, *_ = identified(swing(tool=2.5))
    assert settings.effort_scale == (1, 1, 1)
    assert last_moment(settings) == pytest.approx(1.5 * 0.17 + 2.5 * 0.4, rel=0.02)


def test_it_adds_nothing_that_the_arm_lacks():
    settings, *_ = identified(swing())
    assert settings.effort_scale == (1, 1, 1)
    assert settings.gravity == (0, 0, -9.81)
    assert not settings.ripple + settings.load_friction + settings.breakaway_friction
    assert_allclose(settings.link_mass, [4.0, 2.5, 1.5], rtol=0.05)


def test_the_order_of_the_joints_does_not_matter():
    recording = swing(tool=1.0)
    backwards = Swing(recording.time, *(each[:, ::-1] for each in recording[1:]))
    forward, *_ = identified(recording)
    backward, *_ = identified(backwards, joints=JOINTS[::-1])
    assert_allclose(backward.link_mass[::-1], forward.link_mass, rtol=1e-3)
    assert unexplained(backward, backwards).max() < 0.02


@pytest.mark.parametrize(
    "gravity", [(0, 9.81, 0), (0, 0, 9.81), (3.0, -4.0, -8.44), (0.5, 0, -9.797)]
)
def test_it_finds_gravity_on_a_wall_a_ceiling_and_a_slope(gravity):
    settings, _, notes = identified(swing(gravity=gravity, tool=0.5))
    assert_allclose(settings.gravity, gravity, atol=0.05)
    assert ("not mounted upright" in notes) == (gravity[2] > -9.7)


@pytest.mark.parametrize("scale", [(11, 11, 8), (1, 1, 1 / 60), (-1, -1, -1), (1, -1, 1)])
def test_it_finds_the_unit_and_sign_of_each_effort(scale):
    recording = swing()
    recording = recording._replace(torque=recording.torque / scale)
    settings, _, notes = identified(recording)
    assert_allclose(settings.effort_scale, scale, rtol=0.05)
    assert not settings.gravity_compensated
    assert "effort_scale is set" in notes
    needed = Robot.of(settings).model.torque(recording.states, recording.acceleration)
    assert (np.std(needed - recording.torque, axis=0) < 0.1 * recording.torque.std(0)).all()


def test_a_tool_still_weighs_where_the_robot_carries_the_links():
    def compensated(seed):
        loaded = swing(seed=seed, tool=0.6)
        weight = swing(seed=seed).torque - swing(seed=seed, gravity=(0, 0, 0)).torque
        return loaded._replace(torque=loaded.torque - weight)

    settings, *_ = identified(compensated(0))
    assert settings.gravity_compensated
    assert unexplained(settings, compensated(1)).max() < 0.03


def test_a_urdf_without_inertias_is_filled_in():
    bare = ARM.replace("<inertial>", "<!--").replace("</inertial>", "-->")
    settings, *_ = identified(swing(), bare)
    assert settings.effort_scale == (1, 1, 1)
    assert unexplained(settings, swing(seed=1)).max() < 0.1


def test_inertias_that_no_body_has_are_mended():
    impossible = ARM.replace('ixx="0.03" iyy="0.03" izz="0.01"', 'ixx="0.1" iyy="0" izz="0"')
    settings, *_ = identified(swing(), impossible)
    assert last_moment(settings) == pytest.approx(1.5 * 0.17, rel=0.02)
    assert sum(settings.link_mass) == pytest.approx(8.0, rel=0.05)
    assert unexplained(settings, swing(seed=1)).max() < 0.03


def test_a_joint_that_reports_no_torque_does_not_spoil_the_others():
    recording = swing()
    settings, *_ = identified(recording._replace(torque=recording.torque * [1, 1, 0]))
    assert unexplained(settings, swing(seed=1))[:2].max() < 0.03


def test_a_single_joint():
    urdf = chain_urdf(1)
    settings, findings, _ = identified(swing(urdf=urdf), urdf, ("joint1",))
    assert_allclose(settings.damping, DAMPING, rtol=0.05)
    assert findings.explained > 0.99


def test_it_says_what_a_poor_motion_leaves_open():
    recording = swing()
    for signal, value in zip(recording[1:4], (0.3, 0, 0), strict=True):
        signal[:, 2] = value
    recording.torque[:] = Robot.of(identified(swing())[0]).model.torque(
        recording.states, recording.acceleration
    )
    _, findings, notes = identified(recording)
    assert findings.undetermined[2] == ["everything: it stood still"]
    assert np.isnan(findings.explained).tolist() == [False, False, True]
    assert "so those are guesses; move it: elbow" in notes

    brief = Swing(*(each[:45] for each in swing()))
    _, findings, notes = identified(brief)
    one_way = np.ptp(np.sign(brief.velocity), axis=0) == 0
    assert one_way.any()
    assert all("friction" in findings.undetermined[joint] for joint in np.flatnonzero(one_way))
    assert "one way only" in notes


@pytest.mark.parametrize("kind", ["mujoco", "mujoco_rough"])
def test_an_arm_in_mujoco(kind):
    pytest.importorskip("mujoco")
    plant = BundledPlant(1, plant=kind)

    def record(duration, seed):
        log = plant.record(duration, seed, speed=0.5)
        return Swing(log.time, *np.hsplit(log.measured, 2), None, log.command)

    settings, *_ = identified(record(16, 1), plant.urdf.read_text(), plant.joints)
    truth = plant.truth
    assert settings.friction_velocity == (0,) * 6
    assert settings.command_delay == pytest.approx(truth.delay + truth.lag, abs=8e-4)
    assert_allclose(settings.rotor_inertia[2:], truth.rotor_inertia[2:], rtol=0.1)
    assert_allclose(settings.damping, truth.damping, rtol=0.1)
    assert_allclose(settings.friction, truth.friction, rtol=0.1)
    rough = kind == "mujoco_rough"
    for term in (settings.ripple, settings.load_friction, settings.breakaway_friction):
        assert bool(term) == rough
    other = record(6, 2)
    assert (unexplained(settings, other) < 0.02 * other.torque.std(0)).all()
