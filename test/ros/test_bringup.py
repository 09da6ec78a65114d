"""`drpp demo`, its browser view, and the launch file."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from std_msgs.msg import Float64MultiArray
from wire import Diagnostics

from benchmarks.probe import isolate
from drpp_ros import DrppError, decode
from drpp_ros.ros.bringup import Bringup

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


def is_alive(pid):
    status = Path(f"/proc/{pid}/status")
    return status.exists() and "zombie" not in status.read_text()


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
        children = Path(f"/proc/{demo.pid}/task/{demo.pid}/children").read_text().split()
        demo.send_signal(number)
        assert "Traceback" not in demo.communicate(timeout=30)[0]
    assert len(children) == 2
    probe.until(lambda: not any(map(is_alive, children)), "the nodes to end", 20)


def test_a_users_own_file_never_starts_the_simulator_unasked(calibration):
    assert Bringup.of(str(calibration), None, False).nodes == ["drpp_predictor"]
    assert Bringup.of("paper", None, False).nodes == ["drpp_predictor", "drpp_simulator"]
    assert Bringup.of("", False, False).config.stem == "uncalibrated"
    assert Bringup.of("", None, True).nodes[-1] == "drpp_mpc"
    with pytest.raises(DrppError, match="simulator"):
        Bringup.of("", False, True)


def test_a_choice_given_as_text_gets_its_parameters_type():
    assert Bringup.of("mpc", True, False, horizon="6").overrides["horizon"] == 6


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
