"""The example of a user's own controller, on the MuJoCo arm."""

import runpy

import numpy as np
from numpy.testing import assert_allclose

from drpp_ros import Predictor


def test_it_reaches_the_goal_and_keeps_a_limit_that_its_law_alone_would_break(geared, root):
    example = runpy.run_path(root / "examples/own_controller.py")
    joint, limit = example["JOINT"], example["LIMIT"]
    goal = np.where(np.arange(6) == joint, limit, example["GOAL"])
    robot = example["simulated_robot"]()
    true_states = []

    class Watched:
        state = property(lambda _: robot.state)

        def step(self, command):
            robot.step(command)
            true_states.append(robot.plant.true_state)

    example["main"](geared[1], Watched())
    assert limit - 5e-3 < np.max(true_states, axis=0)[joint] < limit
    assert_allclose(true_states[-1][:6], goal, atol=0.02)

    robot.reset()
    true_states.clear()
    model = Predictor(geared[1]).model
    for _ in range(60):
        Watched().step(example["steer"](model, robot.state, goal, 1)[0])
    assert np.max(true_states, axis=0)[joint] > limit + 5e-3


def test_the_manual_shows_the_code_that_is_tested(root):
    shown = (root / "docs/mpc.md").read_text().split("```python\n")[1].split("```")[0]
    source = (root / "examples/own_controller.py").read_text()
    assert "def main(" in shown
    assert [part for part in shown.split("\n\n\n") if part not in source] == []
