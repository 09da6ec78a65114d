"""The compiled rollout against the plain one, and how it is compiled and cached."""

import os
import pickle
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from geared_arms import EVERY_KIND, PLAIN, RICH, arm
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.samples import chain_urdf
from drpp_ros import DrppError, PredictorSettings
from drpp_ros.models.kernel import Kernel
from drpp_ros.models.payload import Payload
from drpp_ros.models.robot import Robot
from drpp_ros.monitoring.scoreboard import Scoreboard
from drpp_ros.prediction.diagnostics import assess
from drpp_ros.prediction.scheduler import Scheduler

pytest.importorskip("casadi")

WHEEL = {"robot_description": chain_urdf(1), "substeps": 1, "friction": [0.1]}
CASES = EVERY_KIND | {
    "heavy damping": PLAIN | {"damping": [500.0, 0.0, 30.0], "command_delay": 0.033},
    "no friction": PLAIN | {"friction": [0.0] * 3, "substeps": 3, "command_delay": 0.01},
    "sharp breakaway": RICH | {"breakaway_friction": [2.0] * 3, "breakaway_velocity": [0.01] * 3},
    "one joint": WHEEL,
}


@pytest.fixture
def both(monkeypatch):
    """Return a function from settings to the plain arm and the compiled one."""

    def make(settings):
        arms = []
        for mode, status in (("off", "plain: DRPP_COMPILE is off"), ("wait", "compiled")):
            monkeypatch.setenv("DRPP_COMPILE", mode)
            arms.append(arm(**settings))
            if "no C compiler" in arms[-1].kernel.status:
                pytest.skip("needs a C compiler")
            assert arms[-1].kernel.status == status
        return arms

    return make


@pytest.mark.parametrize("name", CASES)
def test_it_gives_what_the_plain_path_gives(name, both):
    plain, compiled = both(CASES[name])
    n = plain.command_size
    rng = np.random.default_rng(0)
    resting = reversing = 0
    for trial in range(60):
        speed = rng.choice([0, 0.01, 0.1, 2], n) * rng.normal(size=n)
        state = np.append(rng.normal(size=n), speed)
        shape = (5, 2, n) if trial % 2 else (5, n)
        pushes = rng.choice([0.3, 3]) * rng.normal(size=shape) * plain.drives.friction.max()
        commands = plain.torque(state * np.repeat([1, 0], n), np.zeros(n)) + pushes
        expected, found = plain.linearize(state, commands), compiled.linearize(state, commands)
        assert_allclose(found.states, expected.states, atol=1e-9)
        # The plain path takes the slope of the ripple by a finite difference.
        assert_allclose(found.by_state, expected.by_state, atol=2e-5)
        assert_allclose(found.by_command, expected.by_command, atol=1e-6)
        assert_array_equal(compiled.rollout(state, commands), found.states)
        assert_array_equal(compiled.step(state, commands[0]), found.states[0])
        velocity = found.states[:, n:]
        resting += (velocity == 0).sum()
        reversing += (velocity[1:] * velocity[:-1] < 0).sum()
    assert name == "no friction" or min(resting, reversing) > 5


def test_a_payload_and_other_drives_take_the_same_library(both):
    plain, compiled = both(PLAIN)
    assert arm(**RICH).kernel is compiled.kernel
    body = Payload(2.0, np.array([0.1, 0, 0]), np.eye(3) / 100).parameters
    state, commands = np.array([0.3, -0.2, 0.5, 1.0, -0.8, 0.6]), np.ones((4, 3))
    before = compiled.linearize(state, commands)
    kept = [each.copy() for each in before]
    drives = compiled.drives.replace(friction=2 * compiled.drives.friction)
    loaded = compiled.changed(compiled.links.with_body(3, body), drives)
    reference = plain.changed(loaded.links, drives)
    reference._compiled.kernel = plain.kernel
    assert loaded.kernel is compiled.kernel
    assert_allclose(loaded.rollout(state, commands), reference.rollout(state, commands), atol=1e-9)
    assert np.abs(loaded.rollout(state, commands) - before.states).max() > 0.01
    compiled.linearize(-state, commands)
    for result, copy in zip(before, kept, strict=True):
        assert_array_equal(result, copy)


@pytest.mark.parametrize("wild", [np.nan, np.inf, 1e200])
def test_a_wild_command_ends_in_a_wild_state(wild, both):
    _, compiled = both(RICH)
    states = compiled.rollout(np.zeros(6), np.full((3, 3), wild))
    assert not np.abs(states[-1]).max() < 1e100


@pytest.fixture
def structure(both):
    return both(WHEEL)[0]._compiled.structure


def test_it_compiles_in_the_background_once_for_all_processes_and_again_if_damaged(
    structure, tmp_path, monkeypatch
):
    calls = tmp_path / "calls"
    monkeypatch.setenv("CC", f"""sh -c 'echo >> {calls}; exec cc "$@"' cc""")
    folder = tmp_path / "cache"
    kernels = [Kernel(structure, "background", folder) for _ in range(2)]
    assert [each.status for each in kernels] == ["plain, while it compiles"] * 2
    deadline = time.monotonic() + 300
    while any("while" in each.status for each in kernels) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert [each.status for each in kernels] == ["compiled"] * 2
    assert Kernel(structure, "background", folder).status == "compiled"
    assert len(calls.read_text()) == 1

    (library,) = folder.glob("*.so")
    whole = library.read_bytes()
    monkeypatch.setenv("CC", "no-such-compiler")
    for damaged in (b"", whole[: len(whole) // 2], whole[:9000] + b"\xff" * 99 + whole[9099:]):
        library.write_bytes(damaged)
        kernel = Kernel(structure, "wait", folder)
        assert kernel.status == "plain: there is no C compiler named no-such-compiler"
    monkeypatch.delenv("CC")
    assert Kernel(structure, "wait", folder).status == "compiled"
    assert sorted(each.suffix for each in folder.iterdir()) == [".lock", ".so"]


def test_each_obstacle_is_named(structure, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    assert "Not a directory" in Kernel(structure, "wait", tmp_path / "file" / "cache").status
    monkeypatch.setenv("CC", "sh -c 'echo out of memory >&2; exit 1'")
    assert Kernel(structure, "wait", tmp_path).status.endswith("failed: out of memory")
    monkeypatch.setenv("DRPP_COMPILE", "maybe")
    with pytest.raises(DrppError, match="choose from background, wait, off"):
        arm(**WHEEL).step(np.zeros(2), np.zeros(1))


def test_without_casadi_the_plain_path_runs_and_the_diagnostics_say_so(both, monkeypatch, tmp_path):
    def rollout_in_use():
        settings = PredictorSettings(**WHEEL)
        scheduler = Scheduler(settings, Robot.of(settings), None)
        return assess(scheduler, Scoreboard(settings.horizon)).values["rollout"]

    expected = both(WHEEL)[1].step(np.ones(2), np.ones(1))
    assert rollout_in_use() == "compiled"
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setitem(sys.modules, "casadi", None)
    assert rollout_in_use() == "plain: CasADi is not installed"
    assert_allclose(arm(**WHEEL).step(np.ones(2), np.ones(1)), expected)


def test_the_compiler_ends_with_the_process_that_wanted_it(structure, tmp_path):
    noted = tmp_path / "pid"
    script = (
        "import pathlib, pickle, sys; from drpp_ros.models.kernel import Kernel; "
        f"Kernel(pickle.load(sys.stdin.buffer), 'wait', pathlib.Path({str(tmp_path)!r}))"
    )
    environment = os.environ | {"CC": f"sh -c 'echo $$ > {noted}; exec sleep 300'"}
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment) as parent:
        parent.stdin.write(pickle.dumps(structure))
        parent.stdin.close()
        while parent.poll() is None and not (noted.exists() and noted.read_text()):
            time.sleep(0.05)
        parent.kill()
    program = Path(f"/proc/{int(noted.read_text())}/exe")  # A zombie has none.
    deadline = time.monotonic() + 60
    while program.exists() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not program.exists()
