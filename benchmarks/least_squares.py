"""The simplest way to identify an arm and predict under a plan: the yardstick of `plans.py`."""

import numpy as np
import pinocchio
from scipy.signal import oaconvolve

from drpp_ros.models.description import Description
from drpp_ros.models.urdf import read_urdf

SMOOTHING = 0.16  # s
STUCK = 0.02  # rad/s
PULL = 0.1  # Toward the URDF, in N m for each unit of a parameter.
SUBSTEPS = 4


class PlainLeastSquares:
    """One ridge regression of the torque on Pinocchio's regressor and three columns a joint."""

    def __init__(self, urdf, log):
        self._model = Description(read_urdf(str(urdf))).model
        self._data = self._model.createData()
        self._dt = log.time[1] - log.time[0]
        self._joints = self._model.nv
        columns, moving = self._columns(log.measured)
        links = [each.toDynamicParameters() for each in self._model.inertias[1:]]
        prior = np.concatenate([*links, np.zeros(3 * self._joints)])
        rows = self._smooth(columns)[moving]
        solver = np.linalg.solve(rows.T @ rows + PULL**2 * np.eye(len(prior)), rows.T)

        def fit(delay):
            earlier = np.vstack([log.command[:1], log.command[:-2]])
            acting = self._acting(earlier, log.command[:-1], delay)
            unexplained = self._smooth(acting)[moving] - rows @ prior
            change = solver @ unexplained
            return np.linalg.norm(unexplained - rows @ change), delay, prior + change

        _, self._delay, found = min(
            (fit(delay) for delay in np.arange(0, self._dt, 1e-3)), key=lambda each: each[0]
        )
        links, drives = np.split(found, [10 * self._joints])
        for index, link in enumerate(links.reshape(-1, 10), 1):
            self._model.inertias[index] = pinocchio.Inertia.FromDynamicParameters(link)
        self._model.armature, self._damping, self._friction = drives.reshape(3, -1)

    def predict(self, state, previous, plan):
        """Return the state at the end of a plan. Friction is an impulse that cannot reverse."""
        position, velocity = np.split(state, 2)
        length = self._dt / SUBSTEPS
        for earlier, command in zip([previous, *plan[:-1]], plan, strict=True):
            for substep in range(SUBSTEPS):
                wait = np.clip(SUBSTEPS * self._delay - substep * self._dt, 0, self._dt)
                torque = self._acting(earlier, command, wait) - self._damping * velocity
                free = pinocchio.aba(self._model, self._data, position, velocity, torque)
                after = self._with_friction(position, velocity + length * free, length)
                position = position + length * (velocity + after) / 2
                velocity = after
        return np.concatenate([position, velocity])

    def _with_friction(self, position, velocity, length):
        mobility = pinocchio.computeMinverse(self._model, self._data, position)
        limit = length * self._friction
        impulse = limit * np.sign(velocity)
        for _ in range(4):
            left = velocity - mobility @ impulse
            impulse = np.clip(impulse + 0.8 * left / mobility.diagonal(), -limit, limit)
        return velocity - mobility @ impulse

    def _acting(self, earlier, later, delay):
        return later + (earlier - later) * delay / self._dt

    def _columns(self, states):
        """Return the regressor between neighbouring samples, and where no joint's row is stuck."""
        positions, velocities = np.hsplit((states[1:] + states[:-1]) / 2, 2)
        accelerations = np.diff(states[:, self._joints :], axis=0) / self._dt
        columns = []
        for q, v, a in zip(positions, velocities, accelerations, strict=True):
            links = pinocchio.computeJointTorqueRegressor(self._model, self._data, q, v, a)
            columns.append(np.hstack([links, np.diag(a), np.diag(v), np.diag(np.sign(v))]))
        return np.array(columns), self._smooth(np.abs(velocities) < STUCK) < 1e-9

    def _smooth(self, values):
        window = np.hanning(round(SMOOTHING / self._dt) + 2)[1:-1]
        kernel = (window / window.sum()).reshape(-1, *[1] * (values.ndim - 1))
        return oaconvolve(values.astype(float), kernel, "valid", axes=0)
