"""Markers for RViz, all in the frame of the URDF's root link, so that no TF is needed."""

from collections import deque

import numpy as np
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from drpp_ros.core.arrays import Array
from drpp_ros.core.regions import gaussian_radius
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.ros import codecs
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.prediction import Prediction, Score

Colour = tuple[float, float, float, float]

_LINK: Colour = (0.62, 0.66, 0.72, 1.0)
_JOINT: Colour = (0.25, 0.28, 0.34, 1.0)
_ROBUST: Colour = (0.0, 0.45, 0.85, 0.3)
_NOMINAL: Colour = (0.95, 0.6, 0.0, 0.7)
_HIT: Colour = (0.0, 0.62, 0.45, 1.0)
_MISS: Colour = (0.85, 0.1, 0.1, 1.0)
_WALL: Colour = (0.5, 0.5, 0.55, 0.25)
_SMALLEST, _LARGEST = 1e-4, 1e3
_MAX_TUBE_STEPS = 10


def tool_radius(radius: Array, region: str, size: int, confidence: float) -> Array:
    """Return the radius for the tool's position, given that for the whole state.

    A Gaussian's 90% region in 12 dimensions casts a shadow that holds 99.97% in three, so the radius
    shrinks by the ratio of the two quantiles. A guarantee is not Gaussian, and keeps the whole shadow.
    """
    if region == "guaranteed":
        return radius
    return radius * gaussian_radius(min(3, size), confidence) / gaussian_radius(size, confidence)


def principal_axes(shape: Array) -> tuple[Array, Array]:
    """Return the right-handed axes and the drawable diameters of `p' shape^-1 p <= 1`."""
    squares, axes = np.linalg.eigh(np.clip(np.nan_to_num(shape), -1e100, 1e100))
    axes[:, 0] *= np.sign(np.linalg.det(axes))
    return axes, np.clip(2 * np.sqrt(np.maximum(squares, 0)), _SMALLEST, _LARGEST)


class Scene:
    """Draws the arm, the tool's ellipsoids, and where the tool then was.

    Attributes:
        outcomes: Scores of step 1 that are not drawn yet.
    """

    def __init__(self, kinematics: Kinematics) -> None:
        self._kinematics, self._frame = kinematics, kinematics.base_frame
        self._trail: deque[tuple[bool, object]] = deque(maxlen=150)
        self._factor = 1.0
        self.outcomes: deque[Score] = deque(maxlen=3)

    def draw(
        self, state: Array, prediction: Prediction, settings: PredictorSettings
    ) -> MarkerArray:
        """Build every marker."""
        segments = self._kinematics.skeleton(state[: len(state) // 2])
        reach = max(float(np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).sum()), 0.1)
        self._magnify(
            settings.marker_magnification
            or self._fitting_factor(prediction, settings.region, reach)
        )
        markers = self._arm(segments, reach / 50) + self._ellipsoids(prediction, settings)
        markers += self._outcomes(settings, reach / 130)
        label = marker(
            self._frame, "legend", 0, Marker.TEXT_VIEW_FACING, _JOINT, np.full(3, reach / 36)
        )
        label.pose.position.z = -reach / 20
        label.text = f"{settings.method}, {settings.confidence:.0%} {settings.region}"
        if self._factor != 1:
            label.text += f", errors x{self._factor:g}"
        return MarkerArray(markers=[*markers, label])

    def _fitting_factor(self, prediction: Prediction, region: str, reach: float) -> float:
        """Return a round factor that makes the last ellipsoid about a third of the arm, and keep it steady."""
        ideal = max(
            reach / 3 / max(np.sqrt(4 * np.trace(self._project(prediction, -1, region)[2])), 1e-9),
            1.0,
        )
        return self._factor if 1 / 3 < self._factor / ideal < 3 else float(f"{ideal:.0e}")

    def _magnify(self, factor: float) -> None:
        if factor != self._factor:
            self._factor = factor
            self._trail.clear()

    def _arm(self, segments: Array, width: float) -> list[Marker]:
        markers = []
        for index, (start, end) in enumerate(segments):
            if index < len(segments) - 1:
                markers.append(
                    marker(
                        self._frame, "joints", index, Marker.SPHERE, _JOINT, np.full(3, 1.6 * width)
                    )
                )
                markers[-1].pose.position = codecs.point(end)
            length = float(np.linalg.norm(end - start))
            if length > _SMALLEST:
                link = marker(
                    self._frame,
                    "links",
                    index,
                    Marker.CYLINDER,
                    _LINK,
                    np.array([width, width, length]),
                )
                link.pose = codecs.pose((start + end) / 2, _along(end - start))
                markers.append(link)
        return markers

    def _ellipsoids(self, prediction: Prediction, settings: PredictorSettings) -> list[Marker]:
        horizon, size = prediction.mean.shape
        markers: list[Marker] = []
        nominal_radius = gaussian_radius(min(3, size), prediction.confidence)
        for step in np.unique(
            np.linspace(0, horizon - 1, _MAX_TUBE_STEPS).round().astype(int)
        ).tolist():
            centre, jacobian, shape = self._project(prediction, step, settings.region)
            faded = (*_ROBUST[:3], _ROBUST[3] / (1 + 0.25 * len(markers)))
            shapes = [("robust", faded, shape)]
            if not step:
                nominal = prediction.nominal_covariance[0, : size // 2, : size // 2]
                shapes.append(
                    ("nominal", _NOMINAL, nominal_radius**2 * jacobian @ nominal @ jacobian.T)
                )
            for name, colour, matrix in shapes:
                axes, diameters = principal_axes(matrix * self._factor**2)
                markers.append(marker(self._frame, name, step, Marker.SPHERE, colour, diameters))
                markers[-1].pose = codecs.pose(centre, axes)
        return markers

    def _outcomes(self, settings: PredictorSettings, width: float) -> list[Marker]:
        """A hit is a tool position inside the ellipsoid that was drawn for it."""
        while self.outcomes:
            score = self.outcomes.popleft()
            centre, jacobian, shape = self._project(score.prediction, 0, settings.region)
            error = jacobian @ score.error[: jacobian.shape[1]]
            hit = bool(error @ np.linalg.pinv(shape, 1e-12) @ error <= 1)
            offset = np.clip(self._factor * error, -_LARGEST, _LARGEST)
            self._trail.append((hit, codecs.point(centre + offset)))
        markers = []
        for name, colour, wanted in (("hits", _HIT, True), ("misses", _MISS, False)):
            dots = marker(self._frame, name, 0, Marker.SPHERE_LIST, colour, np.full(3, width))
            dots.points = [point for hit, point in self._trail if hit == wanted]
            dots.action = (
                Marker.ADD if dots.points else Marker.DELETE
            )  # RViz objects to an empty list.
            markers.append(dots)
        return markers

    def _project(
        self, prediction: Prediction, step: int, region: str
    ) -> tuple[Array, Array, Array]:
        size = prediction.mean.shape[1]
        centre, _, jacobian = self._kinematics.tool(prediction.mean[step, : size // 2])
        radius = tool_radius(prediction.radius[step], region, size, prediction.confidence)
        covariance = prediction.covariance[step, : size // 2, : size // 2]
        return centre, jacobian[:3], radius**2 * jacobian[:3] @ covariance @ jacobian[:3].T


def wall(frame: str, normal: Array, offset: float, near: Array) -> MarkerArray:
    """Draw the part of the plane `normal . p = offset` that is nearest to a point."""
    sheet = marker(frame, "wall", 0, Marker.CUBE, _WALL, np.array([2.0, 2.0, 0.005]))
    sheet.pose = codecs.pose(
        near + normal * (offset - normal @ near) / (normal @ normal), _along(normal)
    )
    return MarkerArray(markers=[sheet])


def marker(
    frame: str, namespace: str, index: int, kind: int, colour: Colour, scale: Array
) -> Marker:
    """Build a marker at the origin."""
    result = Marker(
        ns=namespace, id=index, type=kind, color=ColorRGBA(**dict(zip("rgba", colour, strict=True)))
    )
    result.header.frame_id = frame
    result.scale.x, result.scale.y, result.scale.z = map(float, scale)
    return result


def _along(direction: Array) -> Array:
    """Return a rotation whose z axis points along `direction`."""
    z = direction / np.linalg.norm(direction)
    x = np.eye(3)[np.abs(z).argmin()]
    x = (x - z * (x @ z)) / np.linalg.norm(x - z * (x @ z))
    return np.column_stack([x, np.cross(z, x), z])
