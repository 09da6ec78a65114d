"""Files that users stored must open, whole, in every release. Never rewrite those in formats/."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from drpp_ros import Predictor, PredictorSettings
from drpp_ros.monitoring.model_warnings import model_warnings
from drpp_ros.settings.parameter_file import load_settings


def test_a_calibration_of_version_1_predicts_as_it_did(root, monkeypatch):
    monkeypatch.chdir(root / "test/formats")
    predictor = Predictor(load_settings(PredictorSettings, "version_1.yaml", warn=pytest.fail))
    assert not model_warnings(predictor.settings, predictor.model)
    made = {}
    for step in [*range(60), 61, 62, 63]:  # The gap calls for the fallback.
        time = step / 100
        state = [0.3 * np.sin(2 * time), 0.6 * np.cos(2 * time)]
        made[step] = predictor.step(time, state, [1.1 * np.sin(2 * time) + 0.3])
    assert_allclose(made[59].mean[1], [0.28589343, 0.19548358], rtol=1e-6)
    assert_allclose(made[59].ellipsoid[1].diagonal(), [6.05914e-08, 0.000149806], rtol=1e-4)
    assert_allclose(made[63].mean[1], [0.29234252, 0.15187628], rtol=1e-6)
    assert_allclose(made[63].ellipsoid[1].diagonal(), [2.91714e-07, 0.000709753], rtol=1e-4)


def test_a_calibration_of_version_2_predicts_as_it_did(root):
    path = root / "test/formats/version_2.yaml"
    predictor = Predictor(load_settings(PredictorSettings, path, warn=pytest.fail))
    assert not model_warnings(predictor.settings, predictor.model)
    made = {}
    for step in range(60):
        time = step / 100
        state = [0.3 * np.sin(2 * time), 0.6 * np.cos(2 * time)]
        command = [1.1 * np.sin(2 * time) + 0.6]
        made[step] = predictor.step(time, state, command, [command] * 2 if step >= 50 else None)
    assert_allclose(made[49].mean[1], [0.26177199, 0.29614171], rtol=1e-6)
    assert_allclose(made[49].ellipsoid[1].diagonal(), [8.88253e-09, 2.81588e-05], rtol=1e-4)
    assert_allclose(made[59].mean[1], [0.2856708, 0.18469025], rtol=1e-6)
    assert_allclose(made[59].margin([1, 0]), [8.90307e-05, 2.58461e-04], rtol=1e-4)
    assert_allclose(predictor.external_torque, [-0.05164599], rtol=1e-5)
