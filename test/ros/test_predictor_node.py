import signal
from array import array

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from numpy.testing import assert_allclose, assert_array_equal
from std_msgs.msg import Bool, Float64, Float64MultiArray
from trajectory_msgs.msg import JointTrajectory
from wire import (
    DT,
    JOINTS,
    STATE,
    TORQUE,
    URDF,
    Diagnostics,
    Wire,
    expected_mean,
    message,
    set_parameter,
    values_of,
)

from benchmarks.samples import drpp
from drpp_ros import Predictor, PredictorSettings, decode, gaussian_radius
from drpp_ros.models.description import Description
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.recordings.reader import read_recording
from drpp_ros.ros import codecs


def test_the_jacobians_arrive_side_by_side(probe):
    wire = Wire(probe, horizon=3)
    raw = probe.collect(Float64MultiArray, "drpp_predictor/jacobians")
    wire.connect(raw)
    predictor = Predictor(PredictorSettings(robot_description=URDF, horizon=3))
    expected = predictor.step(0, STATE, TORQUE)
    by_state, by_command = np.split(np.reshape(raw[-1].data[4:], (3, 4, 6)), [4], axis=-1)
    assert_allclose(by_state, expected.state_jacobians)
    assert_allclose(by_command, expected.command_jacobians)
    assert_array_equal(decode(raw[-1]).matrix[..., 4:], by_command)


def test_the_margins_topic_covers_the_gears(probe):
    gears = {"joint_stiffness": [500.0, 200.0], "joint_backlash": 0.01}
    wire = Wire(probe, **gears)
    margins = probe.collect(Float64MultiArray, "drpp_predictor/margins", decode)
    wire.connect(margins)
    rigid = PredictorSettings(robot_description=URDF)
    narrow, wide = (Predictor(s).step(0, STATE, TORQUE) for s in (rigid, rigid.replace(**gears)))
    assert (margins[-1].vector > narrow.margin(np.eye(4)) + np.repeat([0.005, 0], 2)).all()
    assert_allclose(margins[-1].vector, wide.margin(np.eye(4)))
    assert_allclose(margins[-1].matrix, wide.margin_shape())


def test_every_topic_carries_the_whole_horizon_under_the_plan(probe):
    wire = Wire(probe, horizon=3, risk=0.1, command_wait=10)
    raw = probe.collect(Float64MultiArray, "drpp_predictor/ellipsoid")
    margins = probe.collect(Float64MultiArray, "drpp_predictor/margins", decode)
    means = probe.collect(JointTrajectory, "drpp_predictor/mean")
    poses = probe.collect(PoseWithCovarianceStamped, "drpp_predictor/tool_pose")
    plans = probe.publisher(JointTrajectory, "planned_commands")
    plan = np.array([TORQUE, [1, 0], [0, -1]])
    wire.connect(raw, margins, means, poses)

    def send_under_the_plan():
        plans.publish(
            codecs.trajectory(wire.stamp + DT, JOINTS[::-1], 0.02, 0, effort=plan[:, ::-1])
        )
        probe.spin(0.1)
        wire.send()

    held = expected_mean(horizon=3)
    probe.until(
        lambda: not np.allclose(wire.answer().vector, held),
        "the plan to act",
        meanwhile=send_under_the_plan,
    )
    gaussian = wire.answer()
    probe.until(lambda: decode(raw[-1]).stamp == margins[-1].stamp == wire.stamp, "the last arrays")
    probe.until(lambda: codecs.stamp_of(means[-1].header.stamp) == wire.stamp, "the last mean")
    probe.until(lambda: codecs.stamp_of(poses[-1].header.stamp) == wire.stamp + DT, "the last pose")

    predictor = Predictor(PredictorSettings(robot_description=URDF, horizon=3))
    expected = predictor.step(0, STATE, TORQUE, plan)
    assert_allclose(gaussian.vector, expected.mean)
    assert_allclose(gaussian.matrix, expected.covariance)
    assert raw[-1].layout.data_offset == 4
    assert [(each.size, each.stride) for each in raw[-1].layout.dim] == [(3, 60), (5, 20), (4, 4)]
    assert list(raw[-1].data[:4]) == [*divmod(wire.stamp, 10**9), 0.02, 0.9]
    block = np.reshape(raw[-1].data[4:], (3, 5, 4))
    assert_allclose(block[:, 0], expected.mean)
    assert_allclose(block[:, 1:], expected.covariance * gaussian_radius(4, 0.9) ** 2)
    assert_allclose(margins[-1].vector, expected.margin(np.eye(4), 0.1))
    assert means[-1].joint_names == JOINTS
    points = means[-1].points
    assert_allclose([[*point.positions, *point.velocities] for point in points], expected.mean)
    assert [codecs.stamp_of(point.time_from_start) for point in points] == [DT, 2 * DT, 3 * DT]
    position, _, jacobian = Kinematics(Description(URDF)).tool(expected.mean[0, :2])
    assert poses[-1].header.frame_id == "link0"
    assert poses[-1].pose.pose.position.y == pytest.approx(position[1])
    assert_allclose(
        poses[-1].pose.covariance.reshape(6, 6),
        jacobian @ expected.covariance[0, :2, :2] @ jacobian.T,
        atol=1e-18,
    )


@pytest.mark.parametrize("source", ["array", "measured", "controller_state"])
def test_the_other_command_sources(probe, source):
    kind = None
    command = None
    if source == "array":
        kind = Float64MultiArray
        command = kind(data=array("d", TORQUE))
    elif source == "controller_state":
        kind = pytest.importorskip("control_msgs.msg").JointTrajectoryControllerState
        command = kind(joint_names=JOINTS[::-1])
        command.output.effort = array("d", TORQUE[::-1])
    wire = Wire(probe, command_type=kind, command_source=source)

    def send():
        effort = [9, 9] if command else TORQUE
        wire.states.publish(message(wire.tick(), JOINTS, STATE[:2], STATE[2:], effort))
        if command:
            wire.commands.publish(command)

    assert_allclose(wire.connect(send=send).gaussians[-1].vector, expected_mean())


def test_the_kind_of_margin_changes_while_it_runs(probe):
    """The same state comes every time, so the errors are all alike, and far outside the set."""
    wire = Wire(probe, risk=0.2)
    margins = probe.collect(Float64MultiArray, "drpp_predictor/margins", decode)
    wire.connect(margins)
    robust = Predictor(PredictorSettings(robot_description=URDF)).step(0, STATE, TORQUE)
    assert_allclose(margins[-1].vector, robust.margin(np.eye(4), 0.2))
    assert "robust, calibrated" in set_parameter(probe, "margin_kind", "tight").reason

    assert set_parameter(probe, "margin_kind", "calibrated").successful
    error = np.abs(STATE - robust.mean)
    probe.until(
        lambda: np.allclose(margins[-1].vector, error, rtol=0.2), "a quantile", 60, wire.send
    )
    assert_allclose(np.sqrt(np.diagonal(margins[-1].matrix, 0, 1, 2)), margins[-1].vector)

    assert set_parameter(probe, "margin_kind", "robust").successful
    again = robust.margin(np.eye(4), 0.2)
    probe.until(lambda: np.allclose(margins[-1].vector, again), "a robust margin", 60, wire.send)


def test_parameters_change_while_it_runs_or_are_refused_whole(probe):
    wire = Wire(probe).connect()
    changes = {
        "method": "noise",
        "gamma2": 50,
        "gamma0": "5e-06",
        "confidence": 0.5,
        "region": "guaranteed",
    }
    assert all(set_parameter(probe, *change).successful for change in changes.items())
    for name, value, cause in (
        ("gamma3", 60.0, "gamma2"),
        ("joint_covariance", [1.0, 0.5, 0.0, 1.0], "symmetric"),
        ("covariance", [1.0, 1.0, -1.0, 1.0], "positive definite"),
        ("method", "best", "nominal, noise, eig, exact"),
        ("confidance", 0.8, "did you mean 'confidence'"),
        ("dt", 0.1, "read-only"),
    ):
        result = set_parameter(probe, name, value)
        assert not result.successful
        assert cause in result.reason
    wire.send()
    assert wire.answer().confidence == 0.5
    assert_allclose(wire.answer().matrix[0], 50 * np.diag([1e-6, 1e-6, 1e-4, 1e-4]), atol=1e-18)


@pytest.mark.parametrize(
    "sections",
    [
        ("/**", "drpp_predictor"),
        ("drpp_predictor", "/**"),
        ("/**", "/drpp_predictor", "/**/drpp_predictor"),
    ],
)
def test_an_override_wins_over_every_section_of_the_file(probe, tmp_path, sections):
    (tmp_path / "p.yaml").write_text(
        "".join(f"{name}:\n  ros__parameters: {{method: eig, joints: []}}\n" for name in sections)
    )
    probe.start("drpp_predictor", tmp_path / "p.yaml", robot_description=URDF, method="noise")
    report = Diagnostics(probe).saying("waiting for joint_states")
    assert values_of(report)["method"] == "noise"


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"horizont": 3}, "did you mean 'horizon'"),
        ({"horizon": 1000}, "from 1 to 100"),
        ({"robot_description": URDF, "covariance": [1.0, 1.0, 1.0, -1.0]}, "not positive definite"),
        ({"urdf": "missing.urdf"}, "missing.urdf"),
    ],
)
def test_a_bad_start_is_one_line_and_a_failure(probe, parameters, cause):
    child = probe.start("drpp_predictor", **parameters)
    assert child.process.wait(60) == 1
    assert cause in child.output()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_each_node_quietly(probe, number):
    children = [
        probe.start(name, "mpc") for name in ("drpp_predictor", "drpp_simulator", "drpp_mpc")
    ]
    scores = probe.collect(Float64, "drpp_predictor/score")
    probe.until(lambda: scores, "a score")
    for child in children:
        child.process.send_signal(number)
    assert [child.process.wait(20) for child in children] == [0, 0, 0]


def test_two_namespaces_do_not_cross(probe):
    left = Wire(probe, namespace="left").connect()
    right = Wire(probe, namespace="right", gravity_compensated=True).connect()
    right.answer()
    count = len(right.gaussians)
    for _ in range(5):
        left.send()
        assert_allclose(left.answer().vector, expected_mean())
    assert len(right.gaussians) == count
    assert_allclose(right.gaussians[-1].vector, expected_mean(gravity_compensated=True))
    assert right.diagnostics.saying("stopped", node="right/drpp_predictor")


def assert_live_equals_evaluate(wire, events, arrays):
    stamps = np.round(arrays["time"] * 1e9)
    for stamp in wire.play(events):
        if stamp in stamps:
            wire.answer(stamp)
        else:
            wire.probe.spin(0.01)
    assert_array_equal([each.stamp for each in wire.gaussians], stamps)
    assert_allclose([each.vector for each in wire.gaussians], arrays["mean"], rtol=1e-9, atol=1e-12)
    assert_allclose(
        [each.matrix for each in wire.gaussians], arrays["covariance"], rtol=1e-6, atol=1e-22
    )


def test_a_recording_gives_the_same_predictions_live_as_in_evaluate(probe, calibration, tmp_path):
    recording = calibration.with_suffix(".csv")
    drpp("evaluate", recording, "--window", "5:8", "--config", calibration, "--out", tmp_path)
    alarms = probe.collect(Bool, "drpp_predictor/alarm")
    wire = Wire(probe, calibration, command_wait=10)
    events = read_recording(recording).events[1000:1600]
    assert_live_equals_evaluate(wire, events, np.load(tmp_path / "predictions.npz"))
    assert probe.until(lambda: alarms, "the alarm's state")


def test_so_does_the_real_panda_bag(probe, data, tmp_path):
    bag = data / "panda/excitation.db3"
    urdf = data / "panda/panda.urdf"
    config = tmp_path / "panda.yaml"
    drpp("calibrate", bag, "--urdf", urdf, "--dt", 0.033, "--horizon", 2, "--out", config)
    drpp("evaluate", bag, "--config", config, "--out", tmp_path)
    alarms = probe.collect(Bool, "drpp_predictor/alarm")
    wire = Wire(probe, config, command_type=None)
    events = read_recording(bag).events
    assert_live_equals_evaluate(wire, events, np.load(tmp_path / "predictions.npz"))
    assert probe.until(lambda: alarms, "the alarm's state")


def test_the_real_ur10_goes_through_and_is_called_poor(probe, data):
    ellipsoids = probe.collect(Float64MultiArray, "drpp_predictor/ellipsoid", decode)
    wire = Wire(
        probe,
        command_type=None,
        urdf=str(data / "ur10/ur10.urdf"),
        dt=0.024,
        command_source="measured",
    )
    for stamp in wire.play(read_recording(data / "ur10/excitation.db3").events[:400]):
        wire.answer(stamp)
    assert wire.diagnostics.saying("uncalibrated", "poor coverage", "too small")
    assert np.linalg.eigvalsh([each.matrix for each in ellipsoids]).min() > 0
