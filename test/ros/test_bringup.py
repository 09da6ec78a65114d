"""`drpp demo`, its browser view, and the launch file."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from std_msgs.msg import Float64MultiArray
from wire import Diagnostics, children_of, is_alive

from benchmarks.probe import isolate
from drpp_ros import DrppError, decode
from drpp_ros.ros.bringup import Bringup, Wiring, stay_on_loopback
from drpp_ros.settings.parameter_file import config_path

DEMO = [sys.executable, "-m", "drpp_ros.cli.main", "demo"]


@contextmanager
def running(command, **options):
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    ) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)


def test_the_demo_sums_up_and_stops(tmp_path):
    isolate()
    command = [*DEMO, "--duration", "2", "--mpc"]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=120)
    assert result.returncode == 0, result.stderr
    assert re.search(r"Summary.*Coverage.*\d+ tracking", result.stdout, re.DOTALL)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_the_demo_leaves_no_child_behind(probe, number):
    with running([*DEMO, "--duration", "100"]) as demo:
        Diagnostics(probe).until(lambda _, values: "coverage" in values)
        children = children_of(demo.pid)
        demo.send_signal(number)
        assert "Traceback" not in demo.communicate(timeout=30)[0]
    assert len(children) == 2
    probe.until(lambda: not any(map(is_alive, children)), "the nodes to end", 20)


def test_a_users_own_file_never_starts_the_simulator_unasked(tmp_path):
    own = shutil.copy(config_path("default"), tmp_path)
    assert Bringup.of(own, None, False).nodes == ["drpp_predictor"]
    assert Bringup.of("paper", None, False).nodes == ["drpp_predictor", "drpp_simulator"]
    assert Bringup.of("", False, False).config.stem == "uncalibrated"
    assert Bringup.of("", None, True).nodes[-1] == "drpp_mpc"
    with pytest.raises(DrppError, match="simulator"):
        Bringup.of("", False, True)


def test_a_choice_given_as_text_gets_its_parameters_type():
    assert Bringup.of("mpc", True, False, horizon="6").overrides["horizon"] == 6


def test_auto_starts_the_simulator_only_if_asked_and_then_the_mujoco_arm():
    assert Bringup.of("auto", None, False).nodes == ["drpp_predictor"]
    plan = Bringup.of("auto", True, False, use_sim_time=True)
    assert [path.stem for path in plan.configs.values()] == ["auto", "mujoco"]
    assert plan.overrides["publish_clock"]
    assert plan.base_frame == "base_link"


@pytest.mark.parametrize("wiring", [Wiring("left-arm"), Wiring("2"), Wiring("", "joint states")])
def test_a_name_that_ros_refuses_stops_the_launch(wiring):
    with pytest.raises(DrppError, match="is not a ROS name"):
        Bringup.of("auto", None, False, wiring)


def test_auto_checks_the_joints_of_a_urdf_that_is_given():
    wiring = Wiring("/cell/left/", "~/states", "none")
    with pytest.raises(DrppError, match="unknown joint 'elbow'"):
        Bringup.of("auto", True, False, wiring, joints=["elbow"])


@pytest.mark.parametrize("common", ["", "/**:\n  ros__parameters: {dt: 0.02}\n"])
def test_a_file_for_a_namespace_is_checked_as_it_will_run(tmp_path, common):
    path = tmp_path / "p.yaml"
    path.write_text(f"{common}/left/drpp_predictor:\n  ros__parameters: {{horizon: 0}}")
    with pytest.raises(DrppError, match="does not apply to the node /drpp_predictor"):
        Bringup.of(str(path), None, False)
    with pytest.raises(DrppError, match="horizon must be"):
        Bringup.of(str(path), None, False, Wiring("left"))


def test_a_file_that_ros_refuses_stops_the_launch_and_the_node_with_its_line(probe, tmp_path):
    path = tmp_path / "p.yaml"
    path.write_text("/**:\n  ros__parameters:\n    damping: [1, 0.5]")
    with pytest.raises(DrppError, match=r"line 3.*decimal point"):
        Bringup.of(str(path), None, False)
    child = probe.start("drpp_predictor", path)
    assert child.process.wait(60) == 1
    assert "line 3" in child.output()


def test_the_demo_does_not_use_zenoh(monkeypatch):
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_zenoh_cpp")
    stay_on_loopback()
    assert "RMW_IMPLEMENTATION" not in os.environ


def test_the_view_shows_the_markers_in_a_browser(probe, tmp_path):
    pytest.importorskip("viser")
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH")
    from matplotlib.image import imread

    with (
        running([*DEMO, "--view", "--port", "18731"]) as demo,
        playwright.sync_playwright() as driver,
    ):
        matches = (re.search(r"http://127\.0\.0\.1:\d+", line) for line in demo.stdout)
        address = next(filter(None, matches))[0]
        port = f":{int(address.split(':')[2]):04X}"
        listening_on = re.findall(rf"(\w+){port} 0+:0000 0A", Path("/proc/net/tcp").read_text())
        assert listening_on == ["0100007F"]
        flags = [
            "--enable-unsafe-swiftshader",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ]
        browser = driver.chromium.launch(executable_path=chromium, args=flags)
        page = browser.new_page(viewport={"width": 900, "height": 500})
        page.goto(address)

        def where_the_hits_are():
            page.screenshot(path=tmp_path / "view.png", timeout=120_000)
            red, green, blue = imread(tmp_path / "view.png")[:, :550, :3].transpose(2, 0, 1)
            return set(np.flatnonzero((green > red + 0.3) & (green > blue)))

        first = probe.until(where_the_hits_are, "green dots", 180)
        probe.until(lambda: where_the_hits_are() - first, "the dots to move", 180)


@pytest.mark.parametrize(
    ("arguments", "shape", "witness"),
    [
        ([], (1, 12), "drpp_simulator"),
        (
            ["config:=linear", "method:=noise", "mode:=random_fixed", "horizon:=2"],
            (2, 2),
            "drpp_simulator",
        ),
        (["mpc:=true", "horizon:=6"], (6, 12), "drpp_mpc"),
    ],
)
def test_the_launch_file(probe, workspace, arguments, shape, witness):
    gaussians = probe.collect(Float64MultiArray, "drpp_predictor/gaussian", decode)
    command = ["ros2", "launch", "drpp_ros", "manipulator.launch.py", "rviz:=false", *arguments]
    with running(command, env=os.environ | workspace) as launch:
        probe.until(lambda: gaussians, "a prediction")
        Diagnostics(probe).until(lambda said, _: said in ("simulating", "tracking"), witness)
        launch.send_signal(signal.SIGINT)
        output = launch.communicate(timeout=60)[0]
    assert gaussians[0].vector.shape == shape
    assert not re.search("Traceback|process has died", output), output


def test_the_launch_file_in_a_namespace_with_its_own_topics_and_clock(probe, workspace):
    gaussians = probe.collect(Float64MultiArray, "/left/drpp_predictor/gaussian", decode)
    wiring = ["namespace:=left", "state_topic:=states", "command_topic:=/torques"]
    command = ["ros2", "launch", "drpp_ros", "manipulator.launch.py", "rviz:=false", *wiring]
    with running([*command, "use_sim_time:=true"], env=os.environ | workspace):
        probe.until(lambda: gaussians, "a prediction")
        for topic in ("/left/states", "/torques", "/clock"):
            assert probe.until(partial(probe.node.count_publishers, topic), topic) == 1
    assert gaussians[0].stamp < 1000 * 10**9


@pytest.fixture(scope="module")
def workspace(tmp_path_factory, root):
    """The environment of a colcon build, because launch_ros finds executables nowhere else."""
    pytest.importorskip("launch_ros")
    folder = tmp_path_factory.mktemp("workspace")
    subprocess.run(
        ["colcon", "build", "--paths", root], cwd=folder, check=True, capture_output=True
    )
    listing = subprocess.run(
        ["bash", "-c", "source install/setup.bash && env -0"],
        cwd=folder,
        check=True,
        capture_output=True,
        text=True,
    )
    variables = dict(entry.split("=", 1) for entry in listing.stdout.split("\0") if entry)
    return {name: variables[name] for name in ("AMENT_PREFIX_PATH", "PYTHONPATH")}
