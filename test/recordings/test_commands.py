"""Recordings through `drpp inspect`, `drpp calibrate` and `drpp evaluate`."""

import json
import re
import shlex
import shutil

import numpy as np
import pytest

from benchmarks.samples import chain_urdf
from drpp_ros import DrppError
from drpp_ros.cli.main import main
from drpp_ros.recordings.recording import numbered_joints

TIME = np.arange(30) / 50
PHASE = TIME[:, None] * [1.3, 2.1]
STATES = np.hstack([np.sin(PHASE), np.cos(PHASE) * [1.3, 2.1], 3 * np.cos(PHASE)])
FIELDS = ("position", "velocity", "effort")


@pytest.fixture(scope="module", autouse=True)
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("commands")
    (path / "arm.urdf").write_text(chain_urdf(2))
    (path / "arm.yaml").write_text(
        "drpp_predictor:\n  ros__parameters:\n"
        f"    urdf: {path / 'arm.urdf'}\n    command_source: measured\n    horizon: 1\n"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(path)
        yield path


@pytest.fixture(scope="module")
def clean(folder):
    """The predictions for a file in the plainest form."""
    write("clean.csv", ["time", *named("joint{2}/{0}")], TIME, STATES)
    assert evaluate("clean.csv") == 0
    return predicted()


def write(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), "%.17g", ",", header=",".join(header), comments="")


def named(form, fields=FIELDS):
    return [form.format(field, joint, joint + 1) for field in fields for joint in range(2)]


def evaluate(recording, *options):
    shutil.rmtree("out", ignore_errors=True)
    return main(["evaluate", recording, "--config", "arm.yaml", "--out", "out", *options])


def predicted():
    return np.load("out/predictions.npz")["mean"]


def test_inspect_shows_the_reading_the_rate_the_gaps_and_the_motion(capsys):
    time = np.delete(np.arange(300) * 10, range(100, 130))
    angle = np.linspace(-45, 45, len(time))
    header = ["t [ms]", "[b]q[/b]", "q1 [deg]", "q2", "tau1", "tau2"]
    write("r.csv", header, time, time, angle, angle, 0 * time - 2.5, 0 * time)
    assert main(["inspect", "r.csv"]) == 0
    printed = capsys.readouterr()
    assert "q1 [deg] -> position, converted from deg" in printed.out
    assert "[b]q[/b] -> ignored" in printed.out
    assert re.search(r"States of 2 joints +270 +2.99 +100 +1 +0", printed.out)
    assert "0.31 s at 0.99 s" in printed.out
    assert re.search(r"1 +-0.785 +0.785 +1.57 +- +2.5 +-", printed.out)
    assert "may be in degrees: 2" in printed.err

    assert main(["inspect", "r.csv", "--window", "1.3:"]) == 0
    assert re.search(r"States of 2 joints +170 +1.69 +100 +0 +0", capsys.readouterr().out)


def test_another_form_gives_the_clean_files_predictions(folder, clean, capsys):
    header = [
        "Zeit",
        *named("{0}{1} [deg]", ["q"]),
        *named("{0}{1} [deg/s]", ["w"]),
        "tau0",
        "tau1",
    ]
    write("other.csv", header, 1000 * TIME, np.degrees(STATES[:, :4]), STATES[:, 4:])
    with (folder / "other.csv").open("a") as file:
        file.write(",1,2,3,4,5,6\n")
    assert evaluate("other.csv", "--column", "Zeit=time [ms]", "--column", "w*=dq*") == 0
    np.testing.assert_allclose(predicted(), clean, atol=1e-9)
    printed = capsys.readouterr()
    assert "0 = joint1, 1 = joint2" in printed.out
    assert printed.err.count("Dropped 1 row with no time") == 1
    assert (
        "dropped 1 row with no time"
        in json.loads((folder / "out/summary.json").read_text())["notes"]
    )


@pytest.mark.parametrize("prefix", ["lbr_joint_", "joint"])
def test_joints_counted_from_zero_are_refused_with_the_options_that_work(clean, capsys, prefix):
    write("zero.csv", ["time", *named(prefix + "{1}/{0}")], TIME, STATES)
    assert main(["calibrate", "zero.csv", "--urdf", "arm.urdf", "--out", "x.yaml"]) == 1
    options = re.search(r"add (--alias .*); if not", capsys.readouterr().err)[1]
    assert evaluate("zero.csv", *shlex.split(options)) == 0
    np.testing.assert_array_equal(predicted(), clean)


def test_numbers_are_not_matched_with_a_urdf_that_lists_its_tip_first():
    urdf = chain_urdf(2)
    assert numbered_joints(2, (), urdf) == ["joint1", "joint2"]
    first = re.search(r'<joint name="joint1".*?</joint>', urdf)[0]
    with pytest.raises(DrppError, match="give their order with --joints"):
        numbered_joints(2, (), urdf.replace(first, "").replace("</robot>", first + "</robot>"))


def test_numbers_may_cover_joints_that_the_model_leaves_out_but_no_fingers():
    urdf = chain_urdf(4).replace('"joint4"', '"finger"')
    arm = ["joint1", "joint2", "joint3"]
    assert numbered_joints(3, (), urdf) == arm
    assert numbered_joints(4, (), urdf) == [*arm, "finger"]
    assert numbered_joints(3, ["joint1", "joint3"], urdf) == arm
    for chosen in (arm[::-1], ["joint3", "joint1"]):
        assert numbered_joints(3, chosen, urdf) == chosen


def test_names_reach_the_terminal_as_text(folder, capsys):
    name = "run \udce9.csv"  # A byte that is no UTF-8.
    (folder / name).write_bytes("time,\x1b[2Jé/position\n1,2\n".encode("cp1252"))
    assert main(["inspect", name]) == 0
    printed = capsys.readouterr().out
    assert "\x1b" not in printed
    assert "\\x1b[2Jé" in printed
    assert "Windows-1252" in printed
