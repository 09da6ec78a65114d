"""Trajectories as plans: the splines against SciPy's, and the rules of the controller."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import BPoly

from benchmarks.samples import chain_urdf
from drpp_ros import PredictorSettings
from drpp_ros.inputs.message_reader import MessageReader
from drpp_ros.inputs.messages import JointSample, PlanPoint
from drpp_ros.inputs.robot_log import RobotLog
from drpp_ros.inputs.trajectory import Trajectory
from drpp_ros.models.robot import Robot

MS = 1_000_000
JOINTS = ["joint1", "joint2"]
EPOCH = 1_700_000_000_000  # ms


def random_points(seed):
    rng = np.random.default_rng(seed)
    stamps = np.cumsum(rng.integers(5, 900, 8)) * MS
    asked = np.sort(rng.integers(stamps[0], stamps[-1], 200))
    return stamps, rng.normal(size=(8, 3, 2)), asked


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("count", [1, 2, 3])
def test_linear_cubic_and_quintic_splines_are_scipys(seed, count):
    stamps, points, asked = random_points(seed)
    spline = BPoly.from_derivatives(stamps / 1e9, points[:, :count])
    points[1:, count:] = np.nan
    trajectory = Trajectory(stamps + EPOCH * MS, points)
    for derivative in (0, 1):
        found = trajectory.at(asked + EPOCH * MS, derivative)
        assert_allclose(found, spline(asked / 1e9, derivative), atol=1e-8)


def test_velocities_alone_are_joined_by_lines_and_integrated():
    stamps, points, asked = random_points(0)
    points[1:, [0, 2]] = np.nan
    trajectory = Trajectory(stamps, points)
    assert_allclose(trajectory.at(asked, 1)[:, 0], np.interp(asked, stamps, points[:, 1, 0]))
    travel = cumulative_trapezoid(points[:, 1], stamps / 1e9, axis=0, initial=0)
    assert_allclose(trajectory.at(stamps, 0), points[0, 0] + travel)


class Rig:
    """An arm that rests at `[0.1, 0.2]`. Times are in ms from `EPOCH`."""

    def __init__(self, interface="position", urdf=None):
        urdf = urdf or chain_urdf(2)
        given = PredictorSettings(robot_description=urdf, horizon=5, command_interface=interface)
        robot = Robot.of(given)
        self.interface = interface
        self.log = RobotLog(given, robot.model, 1.0)
        self.reader = MessageReader(given, robot, self.log, lambda cause, text: None)

    def state(self, ms):
        stamp = (EPOCH + ms) * MS
        sample = JointSample(stamp, JOINTS, [0.1, 0.2], [0.0, 0.0])
        self.reader.state(*self.reader.assemble(sample), stamp)

    def command(self, ms, values):
        stamp = (EPOCH + ms) * MS
        self.reader.command(JointSample(stamp, JOINTS, **{self.interface: values}), stamp)

    def plan(self, start, points, names=JOINTS, field="positions", now=0):
        points = [PlanPoint(ms * MS, **{field: values}) for ms, values in points.items()]
        stamp = 0 if start is None else (EPOCH + start) * MS
        self.reader.plan(stamp, names, points, (EPOCH + now) * MS)

    def coming(self, ms=None):
        """The mean setpoint of each of the five steps."""
        if ms is not None:
            self.state(ms)
        self.reader.update_plan()
        self.log.require_command()
        return self.log.acting_commands(np.arange(6) * 20 * MS)


@pytest.fixture
def rig():
    rig = Rig()
    rig.command(-20, [0.0, 1.0])
    rig.state(0)
    return rig


def test_an_mpcs_points_are_each_steps_setpoint(rig):
    plan = np.random.default_rng(0).normal(size=(5, 2))
    rig.plan(0, dict(zip(range(0, 100, 20), plan[:, ::-1], strict=True)), JOINTS[::-1])
    assert_allclose(rig.coming(), plan)


def test_one_point_is_approached_from_the_setpoint_and_then_held(rig):
    rig.plan(0, {60: [0.3, 1.0]})
    assert_allclose(rig.coming()[:, 0], [0, 0.1, 0.2, 0.3, 0.3], atol=1e-12)


def test_a_trajectory_that_starts_later_is_approached_from_now_on(rig):
    rig.plan(40, {60: [0.5, 1.0]})
    assert_allclose(rig.coming()[:, 0], [0, 0.1, 0.2, 0.3, 0.4], atol=1e-12)


def test_a_stamp_of_zero_means_the_time_of_arrival(rig):
    rig.plan(None, {0: [0.0, 1.0], 1000: [1.0, 1.0]}, now=5)
    assert_allclose(rig.coming(20)[:, 0], [0.015, 0.035, 0.055, 0.075, 0.095])


def test_a_servoing_nodes_single_points_are_never_late(rig):
    for ms in (20, 40, 60):
        rig.plan(None, {10: [ms, 1.0]}, now=ms - 15)
        assert_allclose(rig.coming(ms)[:, 0], ms)
    assert not rig.reader.drops


def test_a_trajectory_may_come_before_the_first_state():
    rig = Rig()
    rig.plan(0, {100: [0.6, 0.2]})
    assert_allclose(rig.coming(0)[:, 0], [0.1, 0.2, 0.3, 0.4, 0.5])


def test_a_new_trajectory_replaces_the_old_and_holds_the_joints_that_it_omits(rig):
    rig.plan(0, {100: [1.0, 2.0]})
    rig.state(40)
    rig.plan(40, {40: [0.0]}, ["joint1"])
    assert_allclose(rig.coming(), [[0.4, 1.4], [0.2, 1.4], *[[0, 1.4]] * 3], atol=1e-12)


def test_the_commands_show_that_the_controller_starts_from_the_measured_state(rig):
    rig.plan(0, {200: [1.1, 0.2]})
    rig.command(20, [0.2, 0.2])
    assert_allclose(rig.coming(20), np.c_[[0.2, 0.3, 0.4, 0.5, 0.6], [0.2] * 5])


def test_setpoints_are_as_close_together_as_the_commands(rig):
    rig.plan(0, {0: [0.0, 1.0], 1000: [1.0, 1.0]})
    for ms in range(0, 103, 2):  # The last is ahead of the state.
        rig.command(ms, [ms / 1000, 1.0])
    assert_allclose(rig.coming(100)[:, 0], 0.109 + 0.02 * np.arange(5))


def test_a_long_trajectory_is_followed_to_its_end_and_then_expires():
    rig = Rig()
    rig.state(0)
    rig.plan(0, {ms: [np.sin(ms / 1000), 0.0] for ms in range(0, 30_001, 10)})
    for ms in (0, 20, 29_000, 29_900):
        assert_allclose(rig.coming(ms)[:, 0], np.sin(ms / 1000 + 0.02 * np.arange(5)), atol=1e-12)
    rig.coming(30_010)
    assert_allclose(rig.coming(30_040)[:, 0], np.sin(30))
    assert not rig.log.planned


def test_an_empty_trajectory_cancels_and_a_setpoint_never_expires(rig):
    rig.plan(0, {60_000: [1.0, 1.0]})
    rig.coming(10_000)
    rig.plan(None, {}, [], now=10_001)
    assert_allclose(rig.coming(10_020), [[0.0, 1.0]] * 5)
    assert not rig.log.planned


@pytest.mark.parametrize(
    ("start", "points", "options", "cause"),
    [
        (-100, {50: [9.0, 9.0]}, {}, "late_plan"),
        (0, {40: [9.0, 9.0], 20: [9.0, 9.0]}, {}, "malformed_plan"),
        (0, {40: [9.0]}, {}, "malformed_plan"),
        (0, {40: [9.0, 9.0]}, {"field": "effort"}, "malformed_plan"),
        (0, {40: [9.0, np.nan]}, {}, "not_finite_plan"),
        (0, {40: [9.0]}, {"names": ["gripper"]}, None),
    ],
)
def test_what_the_controller_refuses_leaves_the_trajectory(rig, start, points, options, cause):
    rig.plan(0, {60: [0.3, 1.0]})
    rig.plan(start, points, **options)
    assert list(rig.reader.drops) == [cause] * bool(cause)
    assert_allclose(rig.coming()[-1], [0.3, 1.0])


def test_velocity_commands_are_the_slopes_or_the_given_velocities():
    rig = Rig("velocity")
    rig.command(-20, [0.0, 0.0])
    rig.state(0)
    rig.plan(0, {40: [0.5, 0.2]})
    assert_allclose(rig.coming()[:, 0], [10, 10, 0, 0, 0])
    rig.plan(0, {0: [1.0], 40: [3.0]}, ["joint2"], "velocities")
    assert_allclose(rig.coming(), np.c_[[0] * 5, [1, 2, 3, 3, 3]], atol=1e-9)


def test_an_endless_joint_takes_the_short_way():
    rig = Rig(urdf=chain_urdf(2).replace('"revolute"', '"continuous"'))
    rig.state(0)
    rig.plan(0, {80: [2 * np.pi - 0.3, 0.2]})
    assert_allclose(np.sin(rig.coming()[:, 0]), np.sin([0.1, 0, -0.1, -0.2, -0.3]), atol=1e-12)


TIMES = st.integers(-200, 200) | st.sampled_from([-EPOCH, 2**31 * 1000])
FIELDS = st.lists(st.floats(-3, 3), min_size=2, max_size=2) | st.lists(st.floats(), max_size=3)
POINTS = st.builds(PlanPoint, TIMES.map(lambda ms: ms * MS), FIELDS, FIELDS, FIELDS, FIELDS)


@settings(max_examples=100)
@given(
    st.sampled_from(["position", "velocity"]),
    st.lists(st.tuples(TIMES, TIMES, st.lists(POINTS, max_size=3)), max_size=5),
)
def test_no_trajectory_raises_or_gives_a_plan_that_is_no_number(interface, rounds):
    rig = Rig(interface)
    for now, start, points in rounds:
        rig.reader.plan((EPOCH + start) * MS, JOINTS, points, (EPOCH + now) * MS)
        rig.state(now)
        rig.reader.update_plan()
        if rig.log.planned:
            rig.log.require_command()
            assert np.isfinite(rig.log.acting_commands(np.arange(6) * 20 * MS)).all()
