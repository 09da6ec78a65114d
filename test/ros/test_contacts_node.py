"""What the node says of a push and a payload."""

import numpy as np
import pytest
from geometry_msgs.msg import InertiaStamped, WrenchStamped
from numpy.testing import assert_allclose, assert_array_equal
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool
from visualization_msgs.msg import Marker, MarkerArray
from wire import Wire

from benchmarks.samples import drpp
from drpp_ros import Predictor
from drpp_ros.models.robot import Robot
from drpp_ros.recordings.reader import read_recording
from drpp_ros.ros.codecs import stamp_of

FORCE = np.array([0, -25.0, 0])


def push_then_pick_up(plant, time):
    plant.push(FORCE * (0.5 <= time < 1.5))
    if abs(time - 2) < 1e-6:
        plant.set_payload(2.0)


def shown(arrays, namespace):
    markers = (marker for each in arrays for marker in each.markers)
    return [each for each in markers if each.ns == namespace and each.action == Marker.ADD]


def test_the_node_finds_what_evaluate_finds_and_shows_it(probe, geared, tmp_path):
    plant, config, _ = geared
    log = plant.record(4.2, seed=3, event=push_then_pick_up)
    plant.write_csv(log._replace(time=log.time + 1), tmp_path / "run.csv")
    drpp("evaluate", tmp_path / "run.csv", "--config", config, "--out", tmp_path)
    arrays = np.load(tmp_path / "predictions.npz")
    assert "<h3>Payloads</h3>" in (tmp_path / "report.html").read_text()

    alarms = probe.collect(Bool, "drpp_predictor/alarm", lambda message: message.data)
    torques = probe.collect(JointState, "drpp_predictor/external_torque")
    wrenches = probe.collect(WrenchStamped, "drpp_predictor/wrench")
    payloads = probe.collect(InertiaStamped, "drpp_predictor/payload")
    markers = probe.collect(MarkerArray, "drpp_predictor/markers")
    wire = Wire(probe, config, command_wait=10, marker_rate=1000.0)
    stamped = torques, wrenches, payloads
    stamps = np.round(arrays["time"] * 1e9)
    for stamp in wire.play(read_recording(tmp_path / "run.csv").events):
        if stamp in stamps:
            wire.answer(stamp)
        else:
            probe.spin(0.01)
    probe.until(
        lambda: all(each and stamp_of(each[-1].header.stamp) == stamps[-1] for each in stamped),
        "the last findings",
    )
    probe.until(lambda: len(alarms) >= len(torques) and shown(markers, "payload"), "the last alarm")

    count = len(stamps) - 10
    assert_array_equal(alarms[-count:], arrays["alarm"][-count:])
    assert_allclose([each.effort for each in torques[-count:]], arrays["external_torque"][-count:])
    assert_allclose([each.inertia.m for each in payloads[-count:]], arrays["payload"][-count:])
    assert_allclose(wire.gaussians[-1].vector, arrays["mean"][-1], rtol=1e-9, atol=1e-12)
    assert payloads[-1].inertia.m == pytest.approx(2, rel=0.05)

    kinematics = Robot.of(Predictor(config).settings).kinematics
    (wrench,) = [each for each in wrenches if stamp_of(each.header.stamp) == 2 * 10**9]
    assert wrench.header.frame_id == payloads[-1].header.frame_id == kinematics.tool_frame
    force = wrench.wrench.force
    rotation = kinematics.tool(log.true[50, :6])[1]
    assert_allclose(rotation @ [force.x, force.y, force.z], FORCE, atol=4)

    assert {each.type for each in shown(markers, "force")} == {
        Marker.ARROW,
        Marker.TEXT_VIEW_FACING,
    }
    assert shown(markers, "payload")[-1].text.startswith("payload: +")
    assert wire.diagnostics.saying("carrying +")
