import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.samples import ARM, drpp, simulated
from drpp_ros.recordings.csv_file import write_csv

JOINTS = [f"joint_{index}" for index in range(1, 7)]
STATES, COMMANDS = simulated("worn", 600, seed=3)
TIMES = 100 + 0.01 * np.arange(600)


def evaluate(folder, config, states=STATES, commands=COMMANDS, name="r.csv"):
    write_csv(folder / name, JOINTS, zip(TIMES, states, commands, strict=False))
    drpp("evaluate", folder / name, "--config", config, "--out", folder)
    return dict(np.load(folder / "predictions.npz")), json.loads(
        (folder / "summary.json").read_text()
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("evaluation")


@pytest.fixture(scope="module")
def results(folder, calibration):
    return evaluate(folder, calibration, name="<script>$x$.csv")


def test_the_summary_follows_from_the_arrays(results):
    arrays, summary = results
    count = len(arrays["time"])
    assert arrays["joints"].tolist() == JOINTS
    shapes = [arrays[name].shape for name in ("mean", "covariance", "radius", "alarm")]
    assert shapes == [(count, 3, 12), (count, 3, 12, 12), (count, 3), (count,)]
    rows = {row["name"]: row for row in summary["results"] if row["step"] == 3}
    source = np.searchsorted(TIMES, arrays["time"][:-6] - 1e-6)
    errors = STATES[source + 6] - arrays["mean"][:-6, 2]
    squares = np.einsum("ni,nij,nj->n", errors, np.linalg.inv(arrays["covariance"][:-6, 2]), errors)
    assert rows["exact"]["velocity_rms"] == pytest.approx(np.sqrt(np.mean(errors[:, 6:] ** 2)))
    assert rows["exact"]["coverage"] == pytest.approx(
        np.mean(squares <= arrays["radius"][:-6, 2] ** 2)
    )
    coasting = np.sqrt(np.mean((STATES[source + 6] - STATES[source])[:, 6:] ** 2))
    assert rows["constant_velocity"]["velocity_rms"] == pytest.approx(coasting, rel=0.05)


def test_the_model_beats_baselines_that_are_as_well_calibrated(results):
    rows = {row["name"]: row for row in results[1]["results"] if row["step"] == 1}
    assert {"nominal", "noise", "eig"} < rows.keys()
    for name in ("constant_velocity", "constant_acceleration", "plain_urdf"):
        assert rows["exact"]["velocity_rms"] < 0.3 * rows[name]["velocity_rms"]
        assert rows["exact"]["mean_score"] > max(
            rows[name]["mean_score"], rows[f"{name}_fixed"]["mean_score"]
        )
        assert_allclose([rows["exact"]["coverage"], rows[name]["coverage"]], 0.9, atol=0.03)


def test_nothing_later_reaches_a_prediction(results, calibration, tmp_path):
    states, commands = STATES[:150].copy(), COMMANDS[:150].copy()
    states[101:] += 0.1
    commands[101:] += 5
    changed, _ = evaluate(tmp_path, calibration, states, commands)
    count = (changed["time"] <= TIMES[100] + 1e-6).sum()
    for name in ("mean", "covariance", "radius", "alarm"):
        assert_array_equal(changed[name][:count], results[0][name][:count])
    assert not np.allclose(changed["mean"][count], results[0]["mean"][count])


def test_the_report_stands_alone_and_keeps_names_as_text(results, folder):
    page = (folder / "report.html").read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;$x$.csv" in page
    assert re.findall(r'(?:src|href)="(.{14})', page) == ["data:image/png"] * 5


def test_it_warns_only_when_the_model_does_not_suit_the_data(results, calibration, tmp_path):
    assert results[1]["notes"] == []
    notes = " ".join(
        evaluate(tmp_path, calibration, 4 * STATES[200:400], COMMANDS[:200])[1]["notes"]
    )
    assert "smaller error than the model" in notes
    assert "as fast as in calibration" in notes


def test_an_uncalibrated_file_is_evaluated_and_called_so(tmp_path):
    (tmp_path / "p.yaml").write_text(f"/**:\n  ros__parameters: {{urdf: '{ARM}', horizon: 2}}")
    _, summary = evaluate(tmp_path, tmp_path / "p.yaml", STATES[:50])
    assert "uncalibrated" in summary["notes"][0]
    assert "Run `drpp calibrate`" in summary["verdict"]["next"]["text"]
    rms = {row["name"]: row["velocity_rms"] for row in summary["results"]}
    assert rms["exact"] == pytest.approx(rms["plain_urdf"])


def test_effort_is_not_taken_for_the_command_unasked(calibration, tmp_path):
    (tmp_path / "r.csv").write_text(
        calibration.with_suffix(".csv").read_text().replace("/command", "/effort")
    )
    with pytest.raises(RuntimeError, match="command_source: measured"):
        drpp("evaluate", tmp_path / "r.csv", "--config", calibration, "--out", tmp_path)
