"""Faults of a random size, on a random joint or at a random time: each is mended, or named."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from swinging_arm import DAMPING, JOINTS, ROTOR, arm_urdf, calibrate, swing

from benchmarks.samples import drpp, on_a_base
from drpp_ros.calibration.checks import RefusalError, Reporter
from drpp_ros.calibration.identification.arm_fit import GivenConventions
from drpp_ros.calibration.identification.findings import Findings, fit_warnings
from drpp_ros.calibration.identification.inquiry import identify
from drpp_ros.models.description import Description

# No joint is parallel to its neighbour or to gravity, so each one's direction shows.
SKEWED = arm_urdf().replace('xyz="0 0 0.35"', 'xyz="0.1 0 0.35" rpy="0 0 0.9"')


def inquire(recording, urdf=None):
    """Return the fit, the times that it left out, and all that was said."""
    said = []
    description = Description(urdf or arm_urdf(), JOINTS)
    reporter = Reporter(said.append, refuse=said.append)
    fit, _, spans = identify([recording.segment()], description, GivenConventions(), reporter)
    said += fit_warnings(fit, Findings.of(fit))
    return fit, [(span.start, span.end) for span in spans], "\n".join(said)


def during(recording, start, end):
    return ((start < recording.time) & (recording.time < end))[:, None]


def carrying(mass, start, end, seed=0):
    bare, loaded = (swing(12, seed, tool=tool) for tool in (0, mass))
    return bare._replace(torque=np.where(during(bare, start, end), loaded.torque, bare.torque))


def counted(recording, joint, sign, zero):
    """Return it from a driver that counts a joint in this direction, from this zero."""
    concerned = np.array(JOINTS) == joint
    signs = np.where(concerned, sign, 1)
    return recording._replace(
        position=signs * (recording.position - concerned * zero),
        velocity=signs * recording.velocity,
        torque=signs * recording.torque,
    )


def advised(urdf, joint, advice):
    """Edit the URDF's text as a user would."""
    (old,) = re.findall(f'<joint name="{joint}".*', urdf)
    new = old
    for pattern in ('<axis xyz="[^"]*"/>', 'rpy="[^"]*"'):
        if change := re.search(pattern, advice):
            new = re.sub(pattern, change[0], new)
    return urdf.replace(old, new)


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_arm_draws_no_word(seed):
    _, spans, said = inquire(swing(12, seed, tool=seed, rest=(4, 7) if seed else None))
    assert (spans, said) == ([], "")


@pytest.mark.parametrize("seed", range(4))
def test_a_carried_load_is_left_out(seed):
    mass, start, length = np.random.default_rng(seed).uniform([0.3, 0.5, 1], [3, 6.5, 4.5])
    fit, spans, said = inquire(carrying(mass, start, start + length, seed))
    assert_allclose(spans, [(start, start + length)], atol=0.3)
    assert "do not fit the rest" in said
    found = fit.parameters()
    assert_allclose(found["damping"], DAMPING, rtol=0.1)
    assert found["rotor_inertia"][2] == pytest.approx(ROTOR, rel=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_time_under_brakes_is_left_out(seed):
    start, length = np.random.default_rng(seed).uniform([2, 0.8], [4, 9])
    recording = swing(11 + length, seed, rest=(start, start + length))
    released = ~during(recording, start, start + length)
    _, spans, said = inquire(recording._replace(torque=recording.torque * released))
    assert_allclose(spans, [(start, start + length)], atol=0.3)
    assert "does not hold the arm at rest" in said


def test_after_brakes_the_alarm_still_sees_a_small_push(tmp_path, capsys):
    recording = swing(18, rest=(6, 8.5))
    torque = recording.torque * ~during(recording, 6, 8.5) - during(recording, 16, 17) * [0, 3, 0]
    assert calibrate(tmp_path, recording._replace(torque=torque), "--window", "2:14")
    times = re.search(r"at rest from (\S+) to (\S+) s of motion.csv", capsys.readouterr().err)
    assert_allclose(np.array(times.groups(), float), (6, 8.5), atol=0.3)

    options = ["--config", tmp_path / "arm.yaml", "--window", "14:", "--out", tmp_path]
    drpp("evaluate", tmp_path / "motion.csv", *options)
    arrays = np.load(tmp_path / "predictions.npz")
    assert_allclose(arrays["time"][arrays["alarm"]][[0, -1]], (16, 17), atol=0.3)


def test_only_the_recording_with_the_load_is_cut(tmp_path, capsys):
    paths = [swing(7, 5).write(tmp_path / "bare.csv"), carrying(1, 3, 6).write(tmp_path / "b.csv")]
    (tmp_path / "arm.urdf").write_text(arm_urdf())
    drpp("calibrate", *paths, "--urdf", tmp_path / "arm.urdf", "--out", tmp_path / "arm.yaml")
    text = " ".join((tmp_path / "arm.yaml").read_text().replace("#", "").split())
    assert re.search(r"torques from 2\.\d to 6\.\d s of b.csv do not fit", text)
    assert 15 < float(re.search(r"to (\S+) s of bare.csv, b.csv", text)[1]) < 16


@pytest.mark.parametrize("seed", range(6))
def test_a_wrong_axis_or_zero_is_named_with_the_change_that_mends_it(seed):
    rng = np.random.default_rng(seed)
    sign = -1 if seed % 2 else 1
    # The first joint's zero only turns the arm about gravity, and the last one's only its link.
    joint = rng.choice(JOINTS) if seed in (1, 3) else "shoulder"
    zero = 0.0 if seed in (1, 3) else rng.choice([-1, 1]) * rng.uniform(0.2, 3)
    recording = counted(swing(9, seed, urdf=SKEWED), joint, sign, zero)
    _, _, said = inquire(recording, SKEWED)
    assert f"better with {joint}'s {'axis reversed' if sign < 0 else 'zero moved'}" in said
    if zero:
        degrees = float(re.search(r"moved by (\S+) degrees", said)[1])
        assert degrees == pytest.approx(np.degrees(zero), abs=5)
    assert inquire(recording, advised(SKEWED, joint, said))[2] == ""


def test_a_mistake_that_misleads_is_refused():
    segment = counted(swing(urdf=SKEWED), "shoulder", -1, 0).segment()
    with pytest.raises(RefusalError, match='give shoulder <axis xyz="-1 0 0"/>'):
        identify([segment], Description(SKEWED), GivenConventions(), Reporter(print))


@pytest.mark.parametrize("seed", range(3))
def test_placeholder_tensors_do_not_set_the_effort_scale(seed):
    size = 10 ** np.random.default_rng(seed).uniform(0, 1.5)
    urdf = re.sub(r'(ixx|iyy|izz)="[^"]+"', rf'\1="{size}"', arm_urdf())
    fit, _, said = inquire(swing(seed=seed), urdf)
    assert re.fullmatch("The URDF's inertia tensors are impossible .*shoulder, elbow.*", said)
    assert_allclose(fit.estimate.scale, 1, atol=0.03)
    assert_allclose(fit.parameters()["damping"], DAMPING, rtol=0.1)


def test_a_rail_in_millimetres_is_told_of_metres(tmp_path, capsys):
    urdf = on_a_base(arm_urdf().replace('"foot"', '"link0"'))
    recording = swing(4, urdf=urdf)
    unit = [1000, 1, 1, 1]
    scaled = recording._replace(
        position=recording.position * unit, velocity=recording.velocity * unit
    )
    path = scaled.write(tmp_path / "rail.csv", ("lift", *JOINTS))
    assert calibrate(tmp_path, path, urdf=urdf) is None
    assert re.search(r"m and not mm.*`lift/position \[mm\]`", capsys.readouterr().err)
