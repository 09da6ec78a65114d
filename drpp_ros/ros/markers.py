"""Markers for RViz, all in the frame of the URDF's root link, so that no TF is needed."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from drpp_ros.core.arrays import Array
from drpp_ros.core.regions import gaussian_radius
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.monitoring.contacts import ContactEstimate
from drpp_ros.ros import codecs
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.prediction import Prediction, Score

Colour = tuple[float, float, float, float]

_LINK: Colour = (0.62, 0.66, 0.72, 1.0)
_JOINT: Colour = (0.25, 0.28, 0.34, 1.0)
_ROBUST: Colour = (0.0, 0.45, 0.85, 0.45)
_NOMINAL: Colour = (0.95, 0.6, 0.0, 0.7)
_HIT: Colour = (0.0, 0.62, 0.45, 1.0)
_MISS: Colour = (0.85, 0.1, 0.1, 1.0)
_CAPTION: Colour = (0.8, 0.4, 0.0, 1.0)
_WALL: Colour = (0.5, 0.5, 0.55, 0.25)
_FORCE: Colour = (0.8, 0.15, 0.6, 1.0)
_PAYLOAD: Colour = (0.45, 0.3, 0.15, 1.0)
_UP = np.array([0.0, 0.0, 1.0])
_SMALLEST = 1e-4  # m
_LARGEST = 1e3  # m
_TRAIL_LENGTH = 150
_MAX_TUBE_STEPS = 10
_HALF_LENGTH_AT = 30.0  # N. Arrows grow ever more slowly, up to half of the arm's reach.
_DENSITY = 3000.0  # kg/m^3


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
        self._region = ""
        self.outcomes: deque[Score] = deque(maxlen=3)

    def draw(
        self, state: Array, prediction: Prediction, settings: PredictorSettings
    ) -> MarkerArray:
        """Build every marker."""
        segments = self._kinematics.skeleton(state[: len(state) // 2])
        lengths = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
        reach = max(float(lengths.sum()), 0.1)
        self._region = settings.region
        factor = settings.marker_magnification or self._fitting_factor(prediction, reach)
        if factor != self._factor:
            self._factor = factor
            self._trail.clear()
        self._extend_trail()

        legend = f"{settings.method}, {settings.confidence:.0%} {settings.region}"
        if factor != 1:
            legend += f", errors x{factor:g}"
        markers = [
            *self._arm(segments, reach / 50),
            *self._tube(prediction),
            self._nominal(prediction),
            *self._dots(reach / 130),
            _text(self._frame, "legend", _JOINT, reach / 36, -_UP * reach / 20, legend),
        ]
        return MarkerArray(markers=markers)

    def _fitting_factor(self, prediction: Prediction, reach: float) -> float:
        """Return a round, steady factor that makes the last ellipsoid a sixth of the arm."""
        _, _, shape = self._project(prediction, -1)
        diameter = max(np.sqrt(4 * np.trace(shape)), 1e-9)
        ideal = max(reach / 6 / diameter, 1.0)
        if 1 / 3 < self._factor / ideal < 3:
            return self._factor
        return float(f"{ideal:.0e}")

    def _arm(self, segments: Array, width: float) -> Iterator[Marker]:
        for index, (_, end) in enumerate(segments[:-1]):
            joint = _marker(self._frame, "joints", Marker.SPHERE, _JOINT, [1.6 * width] * 3, index)
            joint.pose.position = codecs.point(end)
            yield joint
        for index, (start, end) in enumerate(segments):
            length = float(np.linalg.norm(end - start))
            if length > _SMALLEST:
                size = [width, width, length]
                link = _marker(self._frame, "links", Marker.CYLINDER, _LINK, size, index)
                link.pose = codecs.pose((start + end) / 2, _along(end - start))
                yield link

    def _tube(self, prediction: Prediction) -> Iterator[Marker]:
        """Draw the robust region at up to ten steps, the later ones fainter."""
        last = len(prediction.mean) - 1
        steps = np.unique(np.linspace(0, last, _MAX_TUBE_STEPS).round().astype(int))
        red, green, blue, opacity = _ROBUST
        for rank, step in enumerate(steps.tolist()):
            centre, _, shape = self._project(prediction, step)
            fading = 1 + 0.07 * rank
            colour = (red, green, blue, opacity / fading)
            yield self._ellipsoid("robust", step, colour, centre, shape)

    def _nominal(self, prediction: Prediction) -> Marker:
        size = prediction.mean.shape[1]
        centre, jacobian, _ = self._project(prediction, 0)
        radius = gaussian_radius(min(3, size), prediction.confidence)
        covariance = prediction.nominal_covariance[0, : size // 2, : size // 2]
        shape = radius**2 * jacobian @ covariance @ jacobian.T
        return self._ellipsoid("nominal", 0, _NOMINAL, centre, shape)

    def _ellipsoid(
        self, name: str, step: int, colour: Colour, centre: Array, shape: Array
    ) -> Marker:
        """Draw `p' shape^-1 p <= 1` about a centre, magnified, and of a size that can be drawn."""
        finite_shape = np.clip(np.nan_to_num(shape * self._factor**2), -1e100, 1e100)
        squares, axes = np.linalg.eigh(finite_shape)
        axes[:, 0] *= np.sign(np.linalg.det(axes))  # A rotation is right-handed.
        diameters = np.clip(2 * np.sqrt(np.maximum(squares, 0)), _SMALLEST, _LARGEST)
        ellipsoid = _marker(self._frame, name, Marker.SPHERE, colour, diameters, step)
        ellipsoid.pose = codecs.pose(centre, axes)
        return ellipsoid

    def _extend_trail(self) -> None:
        """Add the outcomes. A hit is a tool position inside the ellipsoid that was drawn for it."""
        while self.outcomes:
            score = self.outcomes.popleft()
            centre, jacobian, shape = self._project(score.prediction, 0)
            error = jacobian @ score.error[: jacobian.shape[1]]
            hit = bool(error @ np.linalg.pinv(shape, 1e-12) @ error <= 1)
            offset = np.clip(self._factor * error, -_LARGEST, _LARGEST)
            self._trail.append((hit, codecs.point(centre + offset)))

    def _dots(self, width: float) -> Iterator[Marker]:
        for name, colour, wanted in (("hits", _HIT, True), ("misses", _MISS, False)):
            dots = _marker(self._frame, name, Marker.SPHERE_LIST, colour, [width] * 3)
            dots.points = [point for hit, point in self._trail if hit == wanted]
            if not dots.points:
                dots.action = Marker.DELETE  # RViz objects to an empty list.
            yield dots

    def _project(self, prediction: Prediction, step: int) -> tuple[Array, Array, Array]:
        """Return the tool's position at a step, its Jacobian `J`, and the shape `r^2 J S J'`.

        A Gaussian's 90% region in 12 dimensions holds 99.97% once projected onto three, so the
        radius shrinks by the ratio of the two quantiles. A guaranteed region is not Gaussian, and
        keeps its whole projection.
        """
        size = prediction.mean.shape[1]
        centre, _, jacobian = self._kinematics.tool(prediction.mean[step, : size // 2])
        linear = jacobian[:3]
        radius = prediction.radius[step]
        if self._region != "guaranteed":
            confidence = prediction.confidence
            radius *= gaussian_radius(min(3, size), confidence) / gaussian_radius(size, confidence)
        covariance = prediction.covariance[step, : size // 2, : size // 2]
        return centre, linear, radius**2 * linear @ covariance @ linear.T


def contact_markers(seen: ContactEstimate) -> list[Marker]:
    """Draw the force as an arrow and the payload as a ball, each with a label, or delete them."""
    frame = seen.kinematics.base_frame
    reach = seen.kinematics.reach
    tool, rotation, _ = seen.kinematics.tool(seen.position)

    force = seen.wrench[:3] if seen.alarm else np.zeros(3)
    size = float(np.linalg.norm(force))
    length = reach / 2 * size / (size + _HALF_LENGTH_AT)
    arrow = _marker(frame, "force", Marker.ARROW, _FORCE, [length, reach / 50, reach / 50])
    if size:  # An arrow points along its x axis.
        arrow.pose = codecs.pose(tool, np.roll(_along(force), 1, axis=1))
    pushed = f"contact at {seen.touched_link}: {size:.0f} N"

    mass = seen.payload.mass
    diameter = (6 / np.pi * max(mass, 0) / _DENSITY) ** (1 / 3)
    ball = _marker(frame, "payload", Marker.SPHERE, _PAYLOAD, [diameter] * 3)
    ball.pose.position = codecs.point(tool + rotation @ seen.payload.centre)
    carried = f"payload: {mass:+.2f} kg"

    above = _UP * reach / 12
    shown = [
        (arrow, size > 0),
        (_text(frame, "force", _FORCE, reach / 30, tool + 2 * above, pushed, 1), seen.alarm),
        (ball, mass > 0),
        (_text(frame, "payload", _PAYLOAD, reach / 30, tool + above, carried, 1), mass != 0),
    ]
    for each, wanted in shown:
        each.action = Marker.ADD if wanted else Marker.DELETE
    return [each for each, _ in shown]


def wall(frame: str, normal: Array, offset: float, near: Array) -> MarkerArray:
    """Draw the part of the plane `normal . p = offset` that is nearest to a point."""
    sheet = _marker(frame, "wall", Marker.CUBE, _WALL, [2.0, 2.0, 0.005])
    centre = near + normal * (offset - normal @ near) / (normal @ normal)
    sheet.pose = codecs.pose(centre, _along(normal))
    return MarkerArray(markers=[sheet])


def caption(frame: str, text: str) -> Marker:
    """Draw a text below the arm's base."""
    return _text(frame, "caption", _CAPTION, 0.07, -0.3 * _UP, text)


def _text(
    frame: str, name: str, colour: Colour, size: float, position: Array, text: str, index: int = 0
) -> Marker:
    label = _marker(frame, name, Marker.TEXT_VIEW_FACING, colour, [size] * 3, index)
    label.pose.position = codecs.point(position)
    label.text = text
    return label


def _marker(
    frame: str, name: str, kind: int, colour: Colour, scale: Iterable[float], index: int = 0
) -> Marker:
    """Build a marker at the origin."""
    red, green, blue, opacity = colour
    result = Marker(ns=name, id=index, type=kind)
    result.color = ColorRGBA(r=red, g=green, b=blue, a=opacity)
    result.header.frame_id = frame
    result.scale.x, result.scale.y, result.scale.z = map(float, scale)
    return result


def _along(direction: Array) -> Array:
    """Return a rotation whose z axis points along `direction`."""
    z = direction / np.linalg.norm(direction)
    least_aligned = np.eye(3)[np.abs(z).argmin()]
    across = least_aligned - z * (least_aligned @ z)
    x = across / np.linalg.norm(across)
    return np.column_stack([x, np.cross(z, x), z])
