"""The verdict is good on sound input, and turns bad on nonsense."""

import html
import json
import re

import numpy as np
import pytest
from scipy.signal import lfilter
from swinging_arm import DT, JOINTS, arm_urdf, calibrate, swing

from benchmarks.samples import drpp
from drpp_ros.cli.main import main
from drpp_ros.wording import statement_and_remedy

OTHER = swing(seed=1)
NOISE = np.random.default_rng(0).normal(size=OTHER.torque.shape)


def evaluate(config, recording):
    drpp("evaluate", recording, "--config", config, "--out", recording.parent)
    return json.loads((recording.parent / "summary.json").read_text())


def answers(summary):
    return summary["verdict"]["mpc"]["answer"], summary["verdict"]["alarm"]["answer"]


def printed_answers(text):
    assert text.startswith("Can an MPC use this?\n")
    return tuple(re.findall(r"\?\n  (Yes|With care|No)\.", text))


@pytest.fixture(scope="module")
def torque_arm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("torques")
    calibrate(folder, swing(12), "--horizon", 5)
    return folder / "arm.yaml"


def test_the_terminal_the_summary_and_the_report_start_with_one_verdict(
    torque_arm, tmp_path, capsys
):
    path = OTHER.write(tmp_path / "r.csv")
    assert main(["evaluate", str(path), "--config", str(torque_arm), "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert printed_answers(printed) == ("Yes", "Yes")
    verdict = json.loads((tmp_path / "summary.json").read_text())["verdict"]
    top = html.unescape((tmp_path / "report.html").read_text().partition("<h2>")[0])
    for part in verdict.values():
        assert part["text"] in " ".join(printed.split())
        assert part["text"] in top
    assert verdict["next"]["command"].endswith(f"config:={torque_arm}")
    coasting = np.sqrt(np.mean((OTHER.velocity[5:] - OTHER.velocity[:-5]) ** 2))
    quoted = re.search(r"against (\S+) for", verdict["mpc"]["text"])[1]
    assert float(quoted) == pytest.approx(coasting, rel=0.1)


@pytest.mark.parametrize(
    "torque",
    [5 * NOISE, -OTHER.torque, OTHER.torque[:, ::-1], swing(seed=2).torque, 0 * NOISE + 1],
    ids=["noise", "sign", "order", "another run", "constant"],
)
def test_wrong_torques_are_a_no(torque_arm, tmp_path, torque):
    short = OTHER._make(each[:150] for each in OTHER._replace(torque=torque))
    summary = evaluate(torque_arm, short.write(tmp_path / "r.csv"))
    assert answers(summary) == ("no", "no")
    assert not summary["verdict"]["next"]["command"]


def test_a_push_is_counted_and_not_taken_for_a_yes(torque_arm, tmp_path):
    pushed = OTHER.torque - np.outer((OTHER.time > 4) & (OTHER.time < 4.3), [0, 2, 0])
    summary = evaluate(torque_arm, OTHER._replace(torque=pushed).write(tmp_path / "r.csv"))
    assert summary["verdict"]["alarm"]["text"].startswith("With care. It rose 1 time in")
    assert "--window" in summary["verdict"]["next"]["text"]


def test_an_alarm_that_could_not_watch_is_not_praised_for_its_silence(torque_arm, tmp_path):
    slow = OTHER._make(each[::3] for each in OTHER)
    summary = evaluate(torque_arm, slow.write(tmp_path / "r.csv"))
    assert not summary["alarms"]
    assert summary["verdict"]["alarm"]["text"].startswith("No. It could watch for only")


def test_a_forced_calibration_is_a_no(tmp_path, capsys):
    assert calibrate(tmp_path, OTHER._replace(torque=NOISE), "--force")
    printed = capsys.readouterr().out
    assert printed_answers(printed) == ("No", "No")
    assert "drpp evaluate" not in printed


def test_a_measured_effort_serves_the_alarm_alone(tmp_path, capsys):
    path = OTHER.write(tmp_path / "r.csv")
    path.write_text(path.read_text().replace("/command", "/effort"))
    assert calibrate(tmp_path, path)
    assert printed_answers(capsys.readouterr().out) == ("No", "Yes")


LONG_NAMES = [f"the_left_arms_{joint}_joint_with_a_long_name" for joint in JOINTS]


def follow(path, setpoints, recorded=None):
    """Write a first-order servo's positions, beside the setpoints that are to be recorded."""
    positions = lfilter([0, 0.2], [1, -0.8], setpoints - setpoints[0], axis=0) + setpoints[0]
    positions += 1e-5 * NOISE
    names = [f"{joint}/{kind}" for kind in ("position", "command") for joint in LONG_NAMES]
    table = np.column_stack([OTHER.time, positions, setpoints if recorded is None else recorded])
    np.savetxt(path, table, "%.9g", ",", header=",".join(["time", *names]), comments="")
    return path


def calibrate_servos(folder):
    urdf = arm_urdf()
    for joint, name in zip(JOINTS, LONG_NAMES, strict=True):
        urdf = urdf.replace(f'"{joint}"', f'"{name}"')
    first, second = (follow(folder / f"{seed}.csv", swing(seed=seed).position) for seed in (2, 3))
    (folder / "arm.urdf").write_text(urdf)
    options = "--urdf", folder / "arm.urdf", "--horizon", 5, "--out", folder / "arm.yaml"
    assert main(["calibrate", *map(str, [first, second, *options])]) == 0
    return folder / "arm.yaml"


def test_setpoints_are_judged_by_the_position(tmp_path, capsys):
    config = calibrate_servos(tmp_path)
    printed = capsys.readouterr()
    assert printed_answers(printed.out) == ("Yes", "No")
    assert all(printed.out.count(f"  {name} ") == 2 for name in LONG_NAMES)
    assert printed.err.count("has no velocity") == 1
    assert "Each of 2.csv, 3.csv has no velocity" in printed.err

    summary = evaluate(config, follow(tmp_path / "r.csv", OTHER.position))
    assert answers(summary) == ("yes", "no")
    assert "the position 0.1 s ahead" in summary["verdict"]["mpc"]["text"]
    curvature = np.sqrt(np.mean(OTHER.acceleration**2)) * (5 * DT) ** 2 / 2
    last = summary["under_plans"][-1]
    assert last["constant_velocity_position_rms"] == pytest.approx(curvature, rel=0.3)
    assert last["broken_margins"] <= 0.05

    for wrong in (swing(seed=4).position, OTHER.position[:, ::-1], OTHER.position + 0.1 * NOISE):
        summary = evaluate(config, follow(tmp_path / "r.csv", OTHER.position, wrong))
        assert answers(summary) == ("no", "no")
        assert "do not give this model to an MPC" in summary["notes"][-1]

    still = np.where([1, 1, 0], OTHER.position, 0.3)
    summary = evaluate(config, follow(tmp_path / "r.csv", still))
    assert answers(summary)[0] == "with care"
    assert f"{LONG_NAMES[2]}, which stood still" in summary["verdict"]["mpc"]["text"]


@pytest.mark.parametrize(
    ("warning", "parts"),
    [
        ("it is slow; hurry: a, b", ("It is slow: a, b", "Hurry.")),
        ("it is slow; set `x: true`, or wait", ("It is slow.", "Set `x: true`, or wait")),
        ("a.db3 was cut off; recovered 5 states", ("a.db3 was cut off; recovered 5 states.", "")),
        ("It weighs 1.5 kg; too much. Weigh it.", ("It weighs 1.5 kg; too much.", "Weigh it.")),
    ],
)
def test_a_warning_splits_into_a_statement_and_a_remedy(warning, parts):
    assert statement_and_remedy(warning) == parts
