import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import Marker, MarkerArray

from benchmarks.samples import ARM
from drpp_ros import Predictor, PredictorSettings
from drpp_ros.models.robot import Robot
from drpp_ros.ros.markers import Scene

STATE = np.concatenate([np.full(6, 0.6), np.zeros(6)])


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


def quaternion(marker):
    return [*xyz(marker.pose.orientation), marker.pose.orientation.w]


def drawn(**changes):
    settings = PredictorSettings(urdf=ARM, **changes)
    robot = Robot.of(settings)
    prediction = Predictor(settings).step(0, STATE, robot.model.torque(STATE, np.zeros(6)))
    markers = Scene(robot.kinematics).draw(STATE, prediction, settings).markers
    return prediction, robot.kinematics, markers


@pytest.mark.parametrize("name", ["robust", "nominal"])
def test_the_drawn_ellipsoid_holds_the_confidence_in_three_dimensions(name):
    prediction, kinematics, markers = drawn()
    (ellipsoid,) = (each for each in markers if each.ns == name)
    covariance = prediction.covariance if name == "robust" else prediction.nominal_covariance
    samples = np.random.default_rng(0).multivariate_normal(prediction.mean[0], covariance[0], 4000)
    tool_positions = np.array([kinematics.tool(sample[:6])[0] for sample in samples])
    offsets = tool_positions - xyz(ellipsoid.pose.position)
    semi_axes = xyz(ellipsoid.scale) / 2
    local = Rotation.from_quat(quaternion(ellipsoid)).inv().apply(offsets) / semi_axes
    assert np.mean(np.linalg.norm(local, axis=1) <= 1) == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize(
    "changes",
    [
        {"joint_covariance": [1e-30, 0, 0, 1], "gamma0": 0},
        {"gamma0": 1e30},
        {"covariance": [1e6, *[1e-14] * 11]},
    ],
)
def test_flat_or_huge_ellipsoids_stay_drawable(changes):
    for marker in drawn(horizon=3, **changes)[2]:
        assert 0 < xyz(marker.scale).min() <= xyz(marker.scale).max() <= 1e3
        assert np.isfinite(xyz(marker.pose.position)).all()
        assert_allclose(np.linalg.norm(quaternion(marker)), 1)


def test_the_node_draws_the_arm_the_tube_hits_and_misses(probe):
    frames = probe.collect(MarkerArray, "drpp_predictor/markers", qos=1)
    poses = probe.collect(PoseWithCovarianceStamped, "drpp_predictor/tool_pose")
    for name in ("drpp_predictor", "drpp_simulator"):
        probe.start(name, "default", horizon=4, method="noise", frame_prefix="left/")

    def shown():
        return [
            each.ns for frame in frames[-1:] for each in frame.markers if each.action == Marker.ADD
        ]

    probe.until(lambda: {"hits", "misses"} < set(shown()), "hits and misses")
    counts = [shown().count(name) for name in ("links", "joints", "robust", "nominal")]
    assert counts == [6, 6, 4, 1]
    assert {each.header.frame_id for each in frames[-1].markers} == {"left/base_link"}
    probe.until(lambda: poses, "a pose")
    assert poses[-1].header.frame_id == "left/base_link"
