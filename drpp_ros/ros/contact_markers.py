"""Markers for what acts on the arm from outside: an arrow for a force, a ball for a payload."""

import numpy as np
from visualization_msgs.msg import Marker

from drpp_ros.core.arrays import Array
from drpp_ros.monitoring.contact_estimate import ContactEstimate
from drpp_ros.ros import codecs
from drpp_ros.ros.markers import Colour, along, marker

_FORCE: Colour = (0.8, 0.15, 0.6, 1.0)
_PAYLOAD: Colour = (0.45, 0.3, 0.15, 1.0)
_HALF_LENGTH_AT = 30.0  # N. Arrows grow ever more slowly, up to half of the arm's reach.
_DENSITY = 3000.0  # kg/m^3


def contact_markers(seen: ContactEstimate) -> list[Marker]:
    """Draw the force and the payload, each with a label, or delete them."""
    kinematics = seen.kinematics
    frame = kinematics.base_frame
    reach = kinematics.reach
    tool, rotation, _ = kinematics.tool(seen.position)

    force = seen.wrench[:3] if seen.alarm else np.zeros(3)
    size = float(np.linalg.norm(force))
    length = reach / 2 * size / (size + _HALF_LENGTH_AT)
    arrow = marker(frame, "force", 0, Marker.ARROW, _FORCE, np.array([length, *[reach / 50] * 2]))
    if size:  # An arrow points along its x axis.
        arrow.pose = codecs.pose(tool, np.roll(along(force), 1, axis=1))
    pushed = f"contact at {seen.touched_link}: {size:.0f} N"

    mass = seen.payload.mass
    diameter = (6 / np.pi * max(mass, 0) / _DENSITY) ** (1 / 3)
    ball = marker(frame, "payload", 0, Marker.SPHERE, _PAYLOAD, np.full(3, diameter))
    ball.pose.position = codecs.point(tool + rotation @ seen.payload.centre)

    above = np.array([0, 0, reach / 12])
    shown = [
        (arrow, size > 0),
        (_label(arrow, pushed, tool + 2 * above, reach), seen.alarm),
        (ball, mass > 0),
        (_label(ball, f"payload: {mass:+.2f} kg", tool + above, reach), mass != 0),
    ]
    for each, wanted in shown:
        each.action = Marker.ADD if wanted else Marker.DELETE
    return [each for each, _ in shown]


def _label(shape: Marker, text: str, position: Array, reach: float) -> Marker:
    label = Marker(header=shape.header, ns=shape.ns, id=1, color=shape.color, text=text)
    label.type = Marker.TEXT_VIEW_FACING
    label.scale = codecs.vector(np.full(3, reach / 30))
    label.pose.position = codecs.point(position)
    return label
