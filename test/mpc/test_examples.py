"""The MPCs in CasADi and in Crocoddyl, judged by the true state of the MuJoCo arm."""

from importlib import import_module

import numpy as np
import pytest

from drpp_ros import Predictor


@pytest.mark.parametrize("tool", ["casadi", "crocoddyl"])
def test_it_tracks_and_keeps_a_limit_that_the_reference_breaks(tool, geared, root, monkeypatch):
    pytest.importorskip(tool)
    monkeypatch.syspath_prepend(root / "examples")
    example, practice = import_module(f"mpc_{tool}"), import_module("practice")
    plant, config, _ = geared
    plant = type(plant)()  # Other tests share the fixture's.
    task = practice.Task.of(plant.home, plant.max_torque, duration=2.0)
    positions = []
    for command in example.control(Predictor(config), task, plant.measure):
        plant.apply(command)
        positions.append(plant.state[:6])
    error, clearances = practice.report(task, np.array(positions), 0.02)
    assert error < 5e-3
    assert len(clearances) > 30
    assert np.mean(clearances < 0) <= 0.05
    assert np.median(clearances) < 5e-3


def test_the_manual_shows_the_code_that_is_tested(root):
    manual = (root / "docs/mpc.md").read_text().split("## An MPC in CasADi")[1]
    shown = manual.split("```python\n")[1].split("```")[0]
    assert "def control(" in shown
    assert shown in (root / "examples/mpc_casadi.py").read_text()
