import json

import pytest

from benchmarks.samples import drpp
from drpp_ros.cli.main import main
from drpp_ros.experiments.cases import Case, run_case

# Mean score and coverage of the paper's LTI system, by an independent simulation of 200,000 runs.
LTI = {
    "zero": {
        "nominal": (-6.69, 0.44),
        "noise": (-4.63, 0.79),
        "eig": (-4.70, 0.98),
        "oracle": (-4.02, 0.9),
    },
    "lqr": {
        "nominal": (-5.08, 0.52),
        "noise": (-4.09, 0.89),
        "eig": (-4.16, 0.95),
        "oracle": (-4.02, 0.9),
    },
}


def experiment(name, folder, *options):
    drpp("experiment", name, "--out", folder, *options)
    for figure in ("scores.png", "regions.png"):
        assert (folder / figure).read_bytes().startswith(b"\x89PNG")
    rows = json.loads((folder / "results.json").read_text())
    return {Case(row["mode"], row["control"], row["method"]): row for row in rows}


def assert_adversary_attains_the_worst_case(rows):
    for case, row in rows.items():
        if case.mode == "adversarial":
            tolerance = 4 * row["standard_error"]
            assert row["mean_score"] == pytest.approx(row["worst_case_score"], abs=tolerance)


def test_the_linear_experiment(tmp_path):
    rows = experiment("linear", tmp_path)
    assert len(rows) == 28
    for control, methods in LTI.items():
        for method, (score, coverage) in methods.items():
            row = rows["random_fixed", control, method]
            assert row["mean_score"] == pytest.approx(score, abs=4 * row["standard_error"] + 0.005)
            assert row["coverage"] == pytest.approx(coverage, abs=0.02)
    assert 0.02 < rows["random_fixed", "zero", "eig"]["outside_set"] < 0.06
    assert_adversary_attains_the_worst_case(rows)


def test_the_manipulator_experiment_counts_what_diverges(tmp_path):
    rows = experiment("manipulator", tmp_path, "--runs", 400)
    assert_adversary_attains_the_worst_case(rows)
    assert all(0 < row["diverged"] < 20 for row in rows.values())


def test_the_seed_decides_the_result():
    case = Case("adversarial", "lqr", "eig")
    first, again, other = (run_case("linear", case, 5, seed, True) for seed in (1, 1, 2))
    assert first.record == again.record
    assert first.record["mean_score"] != other.record["mean_score"]


def test_bounds_over_files_that_follow_one_another(tmp_path, capsys, root):
    late = tmp_path / "late.yaml"
    late.write_text((root / "config/linear.yaml").read_text().replace("25.0", "4.0"))
    assert main(["bounds", "--config", "linear", str(late), "--steps", "2", "3", "--json"]) == 0
    bounds = json.loads(capsys.readouterr().out)
    assert bounds["upper"] == pytest.approx(5 * -4.048061)
    assert bounds["lower"] == pytest.approx(2 * -5.835999 + 3 * -4.802090)
    assert bounds["paper_lower"] == pytest.approx(2 * -5.832826 + 3 * -4.800363)
