"""What real drivers send, over real DDS. Each case ends on an unspoilt prediction."""

import time

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rclpy.qos import ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64, Float64MultiArray, String
from wire import (
    BEST_EFFORT,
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
)

from benchmarks.probe import Probe
from drpp_ros import decode
from drpp_ros.ros.codecs import time_of
from drpp_ros.ros.robot_node import LATCHED

Q, V = np.split(STATE, 2)
NAN = float("nan")


@pytest.fixture(scope="module")
def shared():
    with Probe() as probe:
        wire = Wire(probe, qos=BEST_EFFORT, command_wait=10)
        wire.scores = probe.collect(Float64, "drpp_predictor/score", lambda score: score.data)
        yield wire.connect(wire.scores)


@pytest.fixture
def wire(shared):
    """One predictor for many cases, heard through best-effort publishers."""
    shared.tick(2)  # After a gap there is no score, which might come too late to be cleared.
    shared.send()
    shared.answer()
    shared.probe.spin(0.05)
    shared.gaussians.clear()
    shared.scores.clear()
    yield shared
    shared.send()
    assert_allclose(shared.answer().vector, expected_mean())
    assert "Traceback" not in shared.child.output()


def command_then(wire, *states):
    wire.commands.publish(message(wire.tick(), effort=TORQUE))
    for state in states:
        wire.states.publish(message(wire.stamp, *state))


@pytest.mark.parametrize(
    "states",
    [
        [(JOINTS[::-1], Q[::-1], V[::-1])],
        [(["finger", *JOINTS], [NAN, *Q], [NAN, *V])],
        [(["finger"], [0], [0]), (JOINTS, Q, V)],
        [(JOINTS[1:], Q[1:], V[1:]), (JOINTS[:1], Q[:1], V[:1])],
        [(JOINTS, Q, V, [NAN, NAN])],
        [(JOINTS, Q, V, [40, 40])],
    ],
    ids=[
        "order",
        "extra joint",
        "gripper publisher",
        "two publishers",
        "NaN effort",
        "motor current",
    ],
)
def test_states_that_are_usable(wire, states):
    command_then(wire, *states)
    assert_allclose(wire.answer().vector, expected_mean())


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        ((JOINTS, [NAN, 0], V), "not_finite_state"),
        ((JOINTS, Q, [0, float("inf")]), "not_finite_state"),
        ((JOINTS, Q, [0]), "malformed_state"),
        ((JOINTS, Q, V, [0]), "malformed_state"),
        (([*JOINTS, "joint1"], [*Q, 0], [*V, 0]), "malformed_state"),
    ],
)
def test_states_that_are_dropped_counted_and_logged(wire, state, cause):
    command_then(wire, state)
    wire.diagnostics.until(lambda _, values: f"dropped_{cause}" in values)
    assert not wire.gaussians
    assert "[WARN]" in wire.child.output()


def test_parts_too_far_apart_are_not_merged(wire):
    command_then(wire, (JOINTS[:1], Q[:1], V[:1]))
    command_then(wire, (JOINTS[1:], Q[1:], V[1:]))
    wire.diagnostics.until(lambda _, values: "dropped_skewed_state" in values)
    assert not wire.gaussians


def test_repeats_and_gaps_are_not_scored(wire):
    wire.states.publish(message(wire.stamp, JOINTS, Q + 1, V))
    wire.tick(2)
    wire.send()
    wire.answer()
    wire.diagnostics.until(lambda _, values: "dropped_repeated_stamp" in values)
    assert (len(wire.gaussians), wire.scores) == (1, [])


def test_a_jittered_state_is_scored_at_the_target_time(wire):
    late = 1_000_000
    target = expected_mean()[0]
    there = STATE + (target - STATE) * (DT + late) / DT
    wire.stamp += late
    command_then(wire, (JOINTS, there[:2], there[2:]))
    peak = -np.linalg.slogdet(2 * np.pi * wire.answer().matrix[0])[1] / 2
    assert wire.probe.until(lambda: wire.scores) == [pytest.approx(peak)]


def test_one_late_message_is_dropped_without_a_reset(wire):
    wire.states.publish(message(wire.stamp - 30 * DT, JOINTS, Q + 1, V))
    wire.send()
    wire.probe.until(lambda: wire.scores)
    assert [each.stamp for each in [wire.answer(), *wire.gaussians]] == [wire.stamp] * 2


def test_time_jumps_back(wire):
    wire.tick(-40)
    for _ in range(4):
        wire.send()
        wire.probe.spin(0.05)
    assert_allclose(wire.answer().vector, expected_mean())


def test_the_command_that_arrives_just_after_its_state(wire):
    wire.states.publish(message(wire.tick(), JOINTS, Q, V))
    wire.probe.spin(0.005)
    wire.commands.publish(message(wire.stamp, effort=-TORQUE))
    assert_allclose(wire.answer().vector, expected_mean(torque=-TORQUE))


def test_a_flood_of_states_ends_on_the_newest(wire):
    wire.commands.publish(message(wire.stamp + 10**6, effort=TORQUE))
    for _ in range(2000):
        wire.stamp += 100_000
        wire.states.publish(message(wire.stamp, JOINTS, Q, V))
    newest = message(wire.stamp, JOINTS, Q, V)
    # Best effort may have lost it in the flood.
    wire.answer(meanwhile=lambda: wire.states.publish(newest))
    assert len(wire.gaussians) < 2000


def test_commands_stop_then_states_stop(wire):
    def state_alone():
        wire.states.publish(message(wire.tick(), JOINTS, Q, V))

    wire.diagnostics.saying("not predicting", "commands stopped", meanwhile=state_alone)
    assert wire.gaussians[-1].stamp < wire.stamp
    wire.diagnostics.saying("joint_states stopped")


def test_other_names_are_explained_and_can_be_mapped(probe):
    def send(wire):
        wire.commands.publish(message(wire.tick(), ["ur_joint1", "ur_joint2"], effort=TORQUE))
        wire.states.publish(message(wire.stamp, ["ur_joint1", "ur_joint2"], Q, V))

    wire = Wire(probe)
    aliases = ["ur_joint1=joint1", "ur_joint2=joint2"]
    wire.diagnostics.saying(
        str(JOINTS), f"joint_aliases to {aliases}", meanwhile=lambda: send(wire)
    )
    mapped = Wire(probe, namespace="mapped", joint_aliases=aliases)
    assert_allclose(mapped.connect(send=lambda: send(mapped)).gaussians[0].vector, expected_mean())


def test_no_velocity(probe):
    wire = Wire(probe)

    def send():
        command_then(wire, (JOINTS, Q + V * (wire.stamp + DT) / 1e9))

    wire.connect(send=send).diagnostics.saying("velocity is estimated", meanwhile=send)
    last = wire.gaussians[-1]
    assert_allclose(last.vector, expected_mean([*(Q + V * last.stamp / 1e9), *V]))


def test_stamps_of_zero(probe):
    def send():
        wire.commands.publish(message(0, effort=TORQUE))
        wire.states.publish(message(0, JOINTS, Q, V))

    wire = Wire(probe)
    probe.until(lambda: len(wire.gaussians) > 20, meanwhile=send)
    assert wire.gaussians[-1].stamp / 1e9 == pytest.approx(time.time(), abs=60)
    assert wire.child.output().count("stamped 0") == 1


def test_stamps_of_zero_under_simulated_time(probe):
    wire = Wire(probe, use_sim_time=True, command_type=None, command_source="measured")
    clock = probe.publisher(Clock, "/clock")

    def send():
        clock.publish(Clock(clock=time_of(wire.tick())))
        probe.spin(0.01)
        wire.states.publish(message(0, JOINTS, Q, V, TORQUE))

    probe.until(lambda: len(wire.gaussians) > 10, meanwhile=send)
    for _ in range(10):
        send()
        wire.answer()
    assert wire.diagnostics.saying("joint_states stopped")


def test_a_description_published_before_the_start_is_received(probe):
    descriptions = probe.node.create_publisher(String, "robot_description", LATCHED)
    descriptions.publish(String(data=URDF))
    wire = Wire(probe, robot_description="").connect()
    assert_allclose(wire.gaussians[0].vector, expected_mean())


def test_of_several_descriptions_the_one_with_the_joints_is_taken(probe):
    camera = '<robot name="camera"><link name="lens"/></robot>'
    other_arm = URDF.replace('"joint', '"axis')
    for urdf in (other_arm, URDF, camera):
        probe.node.create_publisher(String, "robot_description", LATCHED).publish(String(data=urdf))
    wire = Wire(probe, robot_description="", joints=JOINTS).connect()
    assert_allclose(wire.gaussians[0].vector, expected_mean())
    assert "robot_description" not in wire.diagnostics.saying("").message


def test_it_says_what_it_awaits_and_outlives_a_bad_description(probe):
    probe.start("drpp_predictor", mean=[0.0])
    diagnostics = Diagnostics(probe)
    diagnostics.saying("waiting for a URDF")
    descriptions = probe.publisher(String, "robot_description", LATCHED)
    descriptions.publish(String(data="<robot"))
    diagnostics.saying("not well-formed")
    descriptions.publish(String(data=URDF))
    diagnostics.saying("mean must hold 4")
    assert set_parameter(probe, "mean", [0.0] * 4).successful
    assert diagnostics.saying("waiting for joint_states")


def test_qos_can_be_overridden(probe):
    Wire(probe, **{"qos_overrides./joint_states.subscription.reliability": "reliable"})
    (subscription,) = probe.until(
        lambda: probe.node.get_subscriptions_info_by_topic("/joint_states")
    )
    assert subscription.qos_profile.reliability == ReliabilityPolicy.RELIABLE


def test_a_foreign_array_does_not_decode():
    with pytest.raises(ValueError, match="not a prediction"):
        decode(Float64MultiArray(data=[1.0, 2.0]))
