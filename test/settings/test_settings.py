import os
import re
import signal
import subprocess
import sys

import pytest

from drpp_ros import DrppError, Predictor, PredictorSettings
from drpp_ros.files import atomic_write, write_text
from drpp_ros.settings.parameter_file import load_settings, shipped_configs
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.simulator import Simulator


@pytest.fixture
def load(tmp_path):
    def from_text(body, section="/**", warn=pytest.fail):
        (tmp_path / "p.yaml").write_text(f"{section}:\n  ros__parameters: {{{body}}}\n")
        return load_settings(PredictorSettings, tmp_path / "p.yaml", warn)

    return from_text


@pytest.mark.parametrize("section", ["/**", "drpp_predictor", "/left/drpp_predictor"])
def test_numbers_are_taken_however_yaml_reads_them(load, section):
    settings = load(
        "gamma2: 50, gamma0: 5e-06, horizon: 3.0, mean: [1., 2.5], mode: adversarial", section
    )
    assert settings.gamma2 == 50.0
    assert settings.gamma0 == 5e-6
    assert settings.horizon == 3
    assert settings.mean == (1.0, 2.5)
    assert (type(settings.gamma2), type(settings.horizon)) == (float, int)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("confidance: 0.9", "did you mean 'confidence'"),
        ("DT: 0.1", "did you mean 'dt'"),
        ("confidence: 90", "below 1"),
        ("horizon: 101", "from 1 to 100"),
        ("horizon: 1.5", "whole number"),
        ("dt: .nan", "finite"),
        ("dt: true", "number"),
        ("method: best", "nominal, noise, eig, exact"),
        ("joints: elbow", "list"),
        ("gravity_compensated: 1", "true or false"),
        ("gamma3: 4", "gamma3"),
        ("joint_covariance: [1, 2, 2, 1]", "positive definite"),
        ("covariance: [1, 2, 2, -1]", "positive definite"),
        ("format_version: 5, horizons: 1", "upgrade"),
        ("dt: [", "YAML"),
    ],
)
def test_a_bad_value_is_refused_by_cause(load, body, cause):
    with pytest.raises(DrppError, match=cause):
        load(body)


def test_another_nodes_parameter_is_only_a_warning(load):
    warnings = []
    body = "robot_description_semantic: 3, use_sim_time: true, dt: 0.5"
    assert load(body, warn=warnings.append).dt == 0.5
    assert warnings[0].startswith("ignoring unknown parameter 'robot_description_semantic'")


@pytest.mark.parametrize("node", ["drpp_predictor", "**"])
def test_sections_for_two_arms_are_not_merged(load, node):
    with pytest.raises(DrppError, match=re.escape(f"/left/{node}, /right/{node}")):
        load(f"dt: 0.1}}\nright/{node}:\n  ros__parameters: {{dt: 0.2", f"/left/{node}")


def test_a_file_for_another_node_is_refused(load):
    with pytest.raises(DrppError, match="drpp_predictor"):
        load("dt: 0.1", "controller_manager")


@pytest.mark.parametrize(
    ("body", "remedy"),
    [
        ("mean: [1, 2.5]", "decimal point"),
        ("mean: [[1.0], [2.5]]", "flat, row by row"),
        ("damping: &both [1.0, 2.5], mean: *both", "write the value out"),
    ],
)
def test_what_ros_refuses_still_serves_without_ros_but_with_a_warning(load, body, remedy):
    warnings = []
    assert load(body, warn=warnings.append).mean == (1.0, 2.5)
    (warning,) = warnings
    assert re.search(f"no node will start.*line 2.*{remedy}", warning)


def test_a_repeated_name_is_reported_with_the_value_that_counts(load):
    warnings = []
    assert load("gamma2: 3.0, gamma2: 1.0", warn=warnings.append).gamma2 == 1
    assert "gamma2 is given twice, and ROS takes 1.0" in warnings[0]


@pytest.mark.parametrize(
    "body",
    [
        "a0: &a0 [1], " + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}], " for n in range(12)),
        "mean: " + "[" * 50_000,
        f"dt: [{'1,' * 20_000}]",
        f"method: {'x' * 100_000}",
    ],
    ids=["aliases", "nesting", "list", "text"],
)
def test_the_error_about_a_huge_value_is_short(load, body):
    with pytest.raises(DrppError) as error:
        load(body)
    assert len(str(error.value)) < 400


@pytest.mark.parametrize("name", sorted(shipped_configs().keys() - {"uncalibrated", "auto"}))
def test_each_shipped_configuration_runs(name):
    simulator = Simulator(load_settings(SimulatorSettings, name, pytest.fail))
    assert Predictor(name).step(0, simulator.state, simulator.command()).radius.min() > 0


def test_a_write_keeps_permissions_and_replaces_only_regular_files(tmp_path):
    (tmp_path / "private").touch(0o600)
    write_text(tmp_path / "private", "new")
    assert (tmp_path / "private").stat().st_mode & 0o777 == 0o600
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(DrppError, match="not a regular file"):
        write_text(tmp_path / "pipe", "new")


def test_a_write_that_fails_or_is_killed_leaves_the_old_file(tmp_path):
    path = tmp_path / "arm.yaml"
    path.write_text("old")

    def interrupted():
        with atomic_write(path) as file:
            file.write(b"half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert list(tmp_path.iterdir()) == [path]
    script = (
        "import os, sys, pathlib, drpp_ros.files as f\n"
        "os.fsync = lambda _: os.kill(os.getpid(), 9)\n"
        "f.write_text(pathlib.Path(sys.argv[1]), 'new')"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -signal.SIGKILL
    assert path.read_text() == "old"
