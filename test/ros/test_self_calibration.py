"""`config:=auto` over real DDS, against a MuJoCo arm with a mimic gripper."""

import os
import signal

import numpy as np
import pytest
from rcl_interfaces.srv import GetParameters
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray
from wire import call, children_of, is_alive, set_parameter

from benchmarks.driver import Driver
from benchmarks.plants import BundledPlant
from benchmarks.samples import ARM, with_gripper
from drpp_ros import Predictor, decode
from drpp_ros.models.urdf import read_urdf

URDF = with_gripper(read_urdf(ARM), "tool")
NODE = "/arm/drpp_predictor"


class Robot:
    """A driver and a predictor. Once it predicts, the driver waits for each answer."""

    def __init__(self, probe):
        plant = BundledPlant(1)
        self.probe = probe
        self.driver = Driver(probe, URDF, plant.joints, plant.record(20, seed=1))
        self.gaussians = probe.collect(Float64MultiArray, f"{NODE}/gaussian", decode)
        self.start()

    def start(self, **choices):
        self.driver.report = "", {}
        options = {"use_sim_time": True, "calibration_duration": 8, "horizon": 2, **choices}
        options["timeout"] = 60.0  # A busy machine must not pass for a driver that has stopped.
        self.node = self.probe.start("drpp_predictor", "auto", "-r", "__ns:=/arm", **options)
        self.driver.connect()
        self.gaussians.clear()
        self.probe.until(lambda: self.gaussians, "a first prediction", meanwhile=self.driver.send)

    def step(self, states=1):
        for _ in range(states):
            self.driver.send()
        self.probe.until(lambda: self.gaussians[-1].stamp == self.driver.stamp, "the next one")

    def move_until(self, stage):
        self.driver.report = "", {}
        while self.driver.stage != stage:
            assert self.driver.stage != "failed", self.driver.report[0]
            self.step()
            if self.driver.stage == "fitting":
                self.probe.spin(0.2)  # Leave the processor to the fit.

    def move_until_fitting(self):
        """Return the fit's process as soon as there is one. States come in bursts until then."""
        while not (children := children_of(self.node.process.pid)):
            self.step(10)
        return children[0]

    def calibrate_again(self):
        """Call the service, and return the process of the fit that follows."""
        assert call(self.probe, Trigger, f"{NODE}/calibrate", Trigger.Request()).success
        return self.move_until_fitting()

    def end_during_a_fit(self, number):
        """Signal the node alone, wait for the fit to end too, and return the node's status."""
        fit = self.calibrate_again()
        self.node.process.send_signal(number)
        status = self.node.process.wait(60)
        self.probe.until(lambda: not is_alive(fit), "the fit to end")
        return status


@pytest.fixture
def robot(probe, tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    return Robot(probe)


def test_from_nothing_to_calibrated_and_through_kills_and_a_restart(robot, probe, tmp_path):
    driver = robot.driver
    frames = probe.collect(MarkerArray, f"{NODE}/markers", qos=1)
    probe.until(lambda: "still to move" in driver.report[0], "the joints that must move")
    probe.until(lambda: frames and "still to move" in frames[-1].markers[-1].text, "the caption")
    assert "the commands are the torques on /arm/joint_commands" in robot.node.output()
    assert set_parameter(probe, "confidence", 0.8, NODE).successful
    assert set_parameter(probe, "region", "gaussian", NODE).successful  # The default.
    robot.move_until_fitting()
    first = len(robot.gaussians) - 1
    robot.move_until("done")
    for _ in range(15):
        robot.step()
    probe.until(lambda: driver.report[1]["calibrated"] == "true", "the switch")

    (saved,) = (tmp_path / "drpp_ros/arm").iterdir()
    assert driver.report[1]["calibration_file"] == str(saved)
    assert set(np.diff([each.stamp for each in robot.gaussians[first:]])) == {20_000_000}
    assert robot.gaussians[-1].confidence == 0.8
    assert parameters(probe, "region")[0].string_value == "gaussian"
    assert_the_parameters_are_the_files(probe, saved)
    published = probe.node.get_publisher_names_and_types_by_node("drpp_predictor", "/arm")
    assert not any("command" in topic for topic, _ in published)

    content = saved.read_bytes()
    os.kill(robot.calibrate_again(), signal.SIGKILL)
    robot.move_until("failed")
    assert "the fit was killed" in driver.report[0]
    assert driver.report[1]["calibrated"] == "true"

    assert robot.end_during_a_fit(signal.SIGINT) == 0
    robot.start(region="gaussian", confidence=0.9)  # The defaults, and not the saved file's.
    # A report of the node before, which was fitting, may still be on its way.
    probe.until(lambda: driver.stage == "done", "the saved file")
    assert driver.report[1]["calibrated"] == "true"
    region, confidence = parameters(probe, "region", "confidence")
    assert (region.string_value, confidence.double_value) == ("gaussian", 0.9)

    assert robot.end_during_a_fit(signal.SIGKILL) == -signal.SIGKILL
    assert list(saved.parent.iterdir()) == [saved]  # A fit that had gone on would keep a copy.
    assert saved.read_bytes() == content


def parameters(probe, *names):
    request = GetParameters.Request(names=names)
    return call(probe, GetParameters, f"{NODE}/get_parameters", request).values


def assert_the_parameters_are_the_files(probe, saved):
    friction, joints = parameters(probe, "friction", "joints")
    settings = Predictor(saved).settings
    assert friction.double_array_value == pytest.approx(settings.friction, rel=1e-8)
    assert tuple(joints.string_array_value) == settings.joints
    assert "read-only" in set_parameter(probe, "dt", 0.1, NODE).reason
