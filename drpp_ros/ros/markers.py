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
_CAPTION: Colour = (0.8, 0.4, 0.0, 1.0)
_WALL: Colour = (0.5, 0.5, 0.55, 0.25)
_SMALLEST = 1e-4  # m
_LARGEST = 1e3  # m
_TRAIL_LENGTH = 150
_MAX_TUBE_STEPS = 10


def tool_radius(radius: Array, region: str, size: int, confidence: float) -> Array:
    """Return the radius for the tool's position, given that for the whole state.

    A Gaussian's 90% region in 12 dimensions casts a shadow that holds 99.97% in three, so the
    radius shrinks by the ratio of the two quantiles. A guarantee is not Gaussian, and keeps the
    whole shadow.
    """
    if region == "guaranteed":
        return radius
    return radius * gaussian_radius(min(3, size), confidence) / gaussian_radius(size, confidence)


def principal_axes(shape: Array) -> tuple[Array, Array]:
    """Return the right-handed axes and the drawable diameters of `p' shape^-1 p <= 1`."""
    finite_shape = np.clip(np.nan_to_num(shape), -1e100, 1e100)
    squares, axes = np.linalg.eigh(finite_shape)
    axes[:, 0] *= np.sign(np.linalg.det(axes))
    diameters = 2 * np.sqrt(np.maximum(squares, 0))
    return axes, np.clip(diameters, _SMALLEST, _LARGEST)


class Scene:
    """Draws the arm, the tool's ellipsoids, and where the tool then was.

    Attributes:
        outcomes: Scores of step 1 that are not drawn yet.
    """

    def __init__(self, kinematics: Kinematics) -> None:
        self._kinematics = kinematics
        self._frame = kinematics.base_frame
        self._trail: deque[tuple[bool, object]] = deque(maxlen=_TRAIL_LENGTH)
        self._factor = 1.0
        self.outcomes: deque[Score] = deque(maxlen=3)

    def draw(
        self, state: Array, prediction: Prediction, settings: PredictorSettings
    ) -> MarkerArray:
        """Build every marker."""
        segments = self._kinematics.skeleton(state[: len(state) // 2])
        lengths = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
        reach = max(float(lengths.sum()), 0.1)
        chosen = settings.marker_magnification
        self._magnify(chosen or self._fitting_factor(prediction, settings.region, reach))
        self._extend_trail(settings.region)

        markers = self._arm(segments, reach / 50)
        markers += self._tube(prediction, settings.region)
        markers.append(self._nominal(prediction, settings.region))
        markers += self._dots(reach / 130)
        markers.append(self._legend(settings, reach))
        return MarkerArray(markers=markers)

    def _fitting_factor(self, prediction: Prediction, region: str, reach: float) -> float:
        """Return a round, steady factor that makes the last ellipsoid a third of the arm."""
        _, _, shape = self._project(prediction, -1, region)
        diameter = max(np.sqrt(4 * np.trace(shape)), 1e-9)
        ideal = max(reach / 3 / diameter, 1.0)
        if 1 / 3 < self._factor / ideal < 3:
            return self._factor
        return float(f"{ideal:.0e}")

    def _magnify(self, factor: float) -> None:
        if factor != self._factor:
            self._factor = factor
            self._trail.clear()

    def _arm(self, segments: Array, width: float) -> list[Marker]:
        markers = []
        for index, (_, end) in enumerate(segments[:-1]):
            joint = self._marker("joints", index, Marker.SPHERE, _JOINT, np.full(3, 1.6 * width))
            joint.pose.position = codecs.point(end)
            markers.append(joint)
        for index, (start, end) in enumerate(segments):
            length = float(np.linalg.norm(end - start))
            if length > _SMALLEST:
                size = np.array([width, width, length])
                link = self._marker("links", index, Marker.CYLINDER, _LINK, size)
                link.pose = codecs.pose((start + end) / 2, along(end - start))
                markers.append(link)
        return markers

    def _tube(self, prediction: Prediction, region: str) -> list[Marker]:
        """Draw the robust region at up to ten steps, the later ones fainter."""
        last = len(prediction.mean) - 1
        steps = np.unique(np.linspace(0, last, _MAX_TUBE_STEPS).round().astype(int))
        red, green, blue, opacity = _ROBUST
        markers = []
        for rank, step in enumerate(steps.tolist()):
            centre, _, shape = self._project(prediction, step, region)
            fading = 1 + 0.25 * (rank + 1) if rank else 1
            colour = (red, green, blue, opacity / fading)
            markers.append(self._ellipsoid("robust", step, colour, centre, shape))
        return markers

    def _nominal(self, prediction: Prediction, region: str) -> Marker:
        size = prediction.mean.shape[1]
        centre, jacobian, _ = self._project(prediction, 0, region)
        radius = gaussian_radius(min(3, size), prediction.confidence)
        covariance = prediction.nominal_covariance[0, : size // 2, : size // 2]
        shape = radius**2 * jacobian @ covariance @ jacobian.T
        return self._ellipsoid("nominal", 0, _NOMINAL, centre, shape)

    def _ellipsoid(
        self, name: str, step: int, colour: Colour, centre: Array, shape: Array
    ) -> Marker:
        axes, diameters = principal_axes(shape * self._factor**2)
        ellipsoid = self._marker(name, step, Marker.SPHERE, colour, diameters)
        ellipsoid.pose = codecs.pose(centre, axes)
        return ellipsoid

    def _extend_trail(self, region: str) -> None:
        """Add the outcomes. A hit is a tool position inside the ellipsoid that was drawn for it."""
        while self.outcomes:
            score = self.outcomes.popleft()
            centre, jacobian, shape = self._project(score.prediction, 0, region)
            error = jacobian @ score.error[: jacobian.shape[1]]
            hit = bool(error @ np.linalg.pinv(shape, 1e-12) @ error <= 1)
            offset = np.clip(self._factor * error, -_LARGEST, _LARGEST)
            self._trail.append((hit, codecs.point(centre + offset)))

    def _dots(self, width: float) -> list[Marker]:
        markers = []
        for name, colour, wanted in (("hits", _HIT, True), ("misses", _MISS, False)):
            dots = self._marker(name, 0, Marker.SPHERE_LIST, colour, np.full(3, width))
            dots.points = [point for hit, point in self._trail if hit == wanted]
            if not dots.points:
                dots.action = Marker.DELETE  # RViz objects to an empty list.
            markers.append(dots)
        return markers

    def _legend(self, settings: PredictorSettings, reach: float) -> Marker:
        label = self._marker("legend", 0, Marker.TEXT_VIEW_FACING, _JOINT, np.full(3, reach / 36))
        label.pose.position.z = -reach / 20
        label.text = f"{settings.method}, {settings.confidence:.0%} {settings.region}"
        if self._factor != 1:
            label.text += f", errors x{self._factor:g}"
        return label

    def _project(
        self, prediction: Prediction, step: int, region: str
    ) -> tuple[Array, Array, Array]:
        """Return the tool's position at a step, its Jacobian, and the shape of its region."""
        size = prediction.mean.shape[1]
        centre, _, jacobian = self._kinematics.tool(prediction.mean[step, : size // 2])
        linear = jacobian[:3]
        radius = tool_radius(prediction.radius[step], region, size, prediction.confidence)
        covariance = prediction.covariance[step, : size // 2, : size // 2]
        return centre, linear, radius**2 * linear @ covariance @ linear.T

    def _marker(self, name: str, index: int, kind: int, colour: Colour, scale: Array) -> Marker:
        return marker(self._frame, name, index, kind, colour, scale)


def wall(frame: str, normal: Array, offset: float, near: Array) -> MarkerArray:
    """Draw the part of the plane `normal . p = offset` that is nearest to a point."""
    sheet = marker(frame, "wall", 0, Marker.CUBE, _WALL, np.array([2.0, 2.0, 0.005]))
    centre = near + normal * (offset - normal @ near) / (normal @ normal)
    sheet.pose = codecs.pose(centre, along(normal))
    return MarkerArray(markers=[sheet])


def caption(frame: str, text: str) -> Marker:
    """Draw a text below the arm's base."""
    label = marker(frame, "caption", 0, Marker.TEXT_VIEW_FACING, _CAPTION, np.full(3, 0.07))
    label.pose.position.z = -0.3
    label.text = text
    return label


def marker(
    frame: str, namespace: str, index: int, kind: int, colour: Colour, scale: Array
) -> Marker:
    """Build a marker at the origin."""
    red, green, blue, opacity = colour
    result = Marker(ns=namespace, id=index, type=kind)
    result.color = ColorRGBA(r=red, g=green, b=blue, a=opacity)
    result.header.frame_id = frame
    result.scale.x, result.scale.y, result.scale.z = map(float, scale)
    return result


def along(direction: Array) -> Array:
    """Return a rotation whose z axis points along `direction`."""
    z = direction / np.linalg.norm(direction)
    least_aligned = np.eye(3)[np.abs(z).argmin()]
    across = least_aligned - z * (least_aligned @ z)
    x = across / np.linalg.norm(across)
    return np.column_stack([x, np.cross(z, x), z])
