"""`drpp evaluate` tells whether the physics explain the torques."""

import json

import numpy as np
import pytest
from swinging_arm import JOINTS, calibrate, swing

from benchmarks.samples import drpp

OTHER = swing(3, seed=1)


@pytest.fixture(scope="module")
def evaluate(tmp_path_factory):
    folder = tmp_path_factory.mktemp("check")
    calibrate(folder, swing())

    def run(recording):
        path = recording.write(folder / "other.csv")
        drpp("evaluate", path, "--config", folder / "arm.yaml", "--out", folder)
        summary = json.loads((folder / "summary.json").read_text())
        return summary, (folder / "report.html").read_text()

    return run


def test_it_names_the_one_joint_whose_torque_is_random(evaluate):
    noise = np.random.default_rng(0).normal(size=OTHER.torque.shape)
    summary, page = evaluate(OTHER._replace(torque=np.where([0, 1, 0], noise, OTHER.torque)))
    shares = {row["joint"]: row["share"] for row in summary["explained_torque"]}
    assert shares == pytest.approx({"waist": 1, "shoulder": 0, "elbow": 1}, abs=0.01)
    assert summary["explained_torque"][0]["unexplained_rms"] < 0.05
    (warning,) = [note for note in summary["notes"] if "of the torque" in note]
    assert warning.endswith(": shoulder")
    assert "Recorded and explained torque" in page
    assert "<td>shoulder<td>0.0%" in page


def test_it_warns_of_degrees_and_of_an_effort_that_is_stuck(evaluate):
    position, velocity = np.hsplit(np.degrees(OTHER.states), 2)
    torque = np.where([1, 0, 0], 2.0, OTHER.torque)
    summary, _ = evaluate(OTHER._replace(position=position, velocity=velocity, torque=torque))
    notes = "\n".join(summary["notes"])
    assert f"not degrees: {', '.join(JOINTS)}" in notes
    assert "the physics cannot be checked: waist" in notes
