import json

import numpy as np
import pytest
from scipy.stats import norm

from benchmarks.samples import drpp
from drpp_ros.evaluation.margin_check import SETTLING, MarginFigures, rivals

ERRORS = np.random.default_rng(0).normal(size=(6000, 2)) * [1, 5]


def test_the_quantile_loss_is_least_for_the_true_quantile():
    true = norm.isf(0.05) * np.tile([1, 5], (len(ERRORS), 1))
    narrow, right, wide = (MarginFigures.of(ERRORS, by * true, 0.05) for by in (0.85, 1, 1.15))
    assert right.quantile_loss < min(narrow.quantile_loss, wide.quantile_loss)
    assert right.quantile_loss == pytest.approx(3 * norm.pdf(norm.isf(0.05)), rel=0.03)
    assert right.broken_margins == pytest.approx(0.05, abs=0.01)


def test_the_rivals_are_fair_and_see_no_error_before_it_has_come():
    margins = rivals(ERRORS, 10, 0.05)
    assert margins["3 x running RMS"][SETTLING:].mean(0) == pytest.approx([3, 15], rel=0.03)
    conformal = MarginFigures.of(ERRORS[SETTLING:], margins["adaptive conformal"][SETTLING:], 0.05)
    assert conformal.broken_margins == pytest.approx(0.045, abs=0.01)
    changed = rivals(np.vstack([ERRORS[:500], 100 * ERRORS[500:]]), 10, 0.05)
    for name, each in margins.items():
        assert np.array_equal(changed[name][:510], each[:510])
        assert not np.array_equal(changed[name][:520], each[:520])


@pytest.mark.parametrize("seconds", [4, 12])
def test_an_evaluation_compares_the_margins_if_it_is_long_enough(geared, tmp_path, seconds):
    plant, config, _ = geared
    plant.write_csv(plant.record(seconds, seed=3), tmp_path / "other.csv")
    drpp("evaluate", tmp_path / "other.csv", "--config", config, "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    rows = {row["name"]: row for row in summary["margins"]}
    assert (
        ("Quantile loss" in (tmp_path / "report.html").read_text()) == bool(rows) == (seconds > 6)
    )
    if rows:
        assert list(rows) == ["robust", "calibrated", "3 x running RMS", "adaptive conformal"]
        assert rows["robust"]["broken_margins"] < rows["calibrated"]["broken_margins"] < 0.1
        assert min(rows, key=lambda name: rows[name]["quantile_loss"]) == "calibrated"
