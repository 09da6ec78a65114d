"""DRPP without ROS, on a model of your own: a pendulum whose damping is wrong."""

from dataclasses import dataclass

import numpy as np

from drpp_ros import Predictor, PredictorSettings, rk4_step


@dataclass
class Pendulum:
    """A model needs only `dt`, the two sizes and `step`."""

    damping: float
    dt: float = 0.05
    state_size: int = 2
    command_size: int = 1

    def step(self, state, command):
        """Return the next angle and rate."""

        def derivative(x, torque):
            return np.array([x[1], torque[0] - 9.81 * np.sin(x[0]) - self.damping * x[1]])

        return rk4_step(derivative, state, command, self.dt)


def evaluate(method):
    """Predict the real pendulum with the wrong model. Return the mean score and the coverage."""
    noise = np.array([0.002, 0.01])
    # The model may be off by one unit of the drift metric: 0.002 rad, or 0.06 rad/s.
    settings = PredictorSettings(
        covariance=noise**2,
        drift_metric=[1 / 0.002, 1 / 0.06],
        gamma0=1,
        gamma1=0,
        gamma2=1.2,
        method=method,
    )
    predictor = Predictor(settings, Pendulum(damping=0.1))
    real = Pendulum(damping=0.7)
    rng = np.random.default_rng(0)
    state = np.zeros(2)
    scores = []
    for step in range(500):
        torque = [1.2 * np.sin(0.15 * step)]
        predictor.step(step * real.dt, state, torque)
        scores += predictor.scores
        state = real.step(state, torque) + rng.normal(0, noise)
    return np.mean([(each.log_score, each.inside) for each in scores], axis=0)


def main():
    """Compare the methods."""
    for method in ("nominal", "noise", "eig", "exact"):
        score, coverage = evaluate(method)
        print(f"{method:8} mean log score {score:6.2f}, the 90% region held {coverage:.0%}")


if __name__ == "__main__":
    main()
