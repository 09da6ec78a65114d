"""The topic `~/markers`: when to draw, and when to take the drawing away."""

import time
from collections.abc import Iterable

from builtin_interfaces.msg import Duration
from rclpy.node import Node
from visualization_msgs.msg import Marker, MarkerArray

from drpp_ros.inputs.history import nanoseconds
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.prediction.pipeline import Pipeline
from drpp_ros.ros import codecs
from drpp_ros.ros.contact_markers import contact_markers
from drpp_ros.ros.markers import Scene, caption
from drpp_ros.uncertainty.prediction import Prediction, Score

_CAPTION_LIFETIME = 2.0  # s
_CAPTION_PAUSE = 1.0  # s. Without a drawing for this long, the caption goes out alone.


class MarkerOutput:
    """A stale tube must not look like a live one.

    So every marker has a lifetime, which serves if the node dies. RViz counts it in ROS time,
    which a paused simulator stops, so the node also deletes its markers when predictions stop.
    """

    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(MarkerArray, "~/markers", 1)
        self._scene: Scene | None = None
        self._captions: list[Marker] = []
        self._last_drawn = 0.0
        self._expires: float | None = None

    def adopt(self, kinematics: Kinematics | None) -> None:
        """Draw this robot from now on."""
        self._scene = Scene(kinematics) if kinematics else None

    def scores(self, scores: Iterable[Score]) -> None:
        """Note where the tool turned out to be."""
        if self._scene:
            self._scene.outcomes.extend(score for score in scores if score.step == 1)

    def draw(self, pipeline: Pipeline, prediction: Prediction) -> None:
        """Publish a prediction, if it is time to."""
        settings = pipeline.settings
        now = time.monotonic()
        period = 1 / settings.marker_rate
        if not self._scene or now - self._last_drawn < period:
            return
        self._last_drawn = now
        if self._publisher.get_subscription_count():
            lifetime = period + settings.patience
            self._expires = now + lifetime
            markers = self._scene.draw(pipeline.log.state, prediction, settings).markers
            if seen := pipeline.contact_estimate():
                markers += contact_markers(seen)
            self._publish(markers + self._captions, lifetime)

    def set_caption(self, text: str, frame: str) -> None:
        """Show a text beside the arm, even without predictions. An empty one shows nothing."""
        self._captions = [caption(frame, text)] if text else []

    def tidy(self) -> None:
        """Delete a drawing that has not been renewed, and keep the caption up."""
        now = time.monotonic()
        if self._expires is not None and now > self._expires:
            self._expires = None
            self._publish([Marker(action=Marker.DELETEALL), *self._captions], _CAPTION_LIFETIME)
        elif self._captions and (self._expires is None or now - self._last_drawn > _CAPTION_PAUSE):
            self._publish(self._captions, _CAPTION_LIFETIME)

    def _publish(self, markers: list[Marker], lifetime: float) -> None:
        duration = codecs.time_of(nanoseconds(lifetime), Duration)
        for marker in markers:
            marker.lifetime = duration
        self._publisher.publish(MarkerArray(markers=markers))
