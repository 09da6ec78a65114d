"""Shows the nodes' markers and the URDF's meshes in a browser, through viser."""

import contextlib
import io
import time
from typing import Any

import numpy as np
import pinocchio
import viser
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from visualization_msgs.msg import Marker, MarkerArray

from drpp_ros.core.arrays import Array
from drpp_ros.models.meshes import LinkMeshes
from drpp_ros.models.robot import Robot
from drpp_ros.ros.codecs import stamp_of
from drpp_ros.settings.system import SystemSettings

_EXPIRY_CHECK_PERIOD = 0.25  # s
_TOPICS = ("drpp_predictor/markers", "drpp_mpc/markers")
_STICKS = ("links", "joints")  # The markers that meshes replace.
# In lengths of the arm:
_CAMERA = np.array([0.47, -0.97, 0.67])
_TARGET = np.array([0.23, 0.0, 0.37])


class View:
    """A web page on the loopback address. If the port is taken, the next free one is used.

    Attributes:
        warnings: Why links are drawn as sticks, though the URDF names meshes.
    """

    def __init__(self, port: int, settings: SystemSettings) -> None:
        self._robot = robot = Robot.of(settings)
        meshes = LinkMeshes({}, [])
        if robot.description:
            meshes = LinkMeshes.of(robot.description.source, settings.urdf)
        self.warnings = [
            f"the arm is drawn with sticks, for want of a mesh for {problem}; source the "
            "workspace that holds the meshes, or give the URDF by its path beside them"
            for problem in meshes.problems[:1]
        ]
        self._replaced = _STICKS if meshes.by_link and not meshes.problems else ()
        self._position: Array | None = None

        with contextlib.redirect_stdout(io.StringIO()):  # viser prints a banner.
            self._server = viser.ViserServer(
                host="127.0.0.1", port=port, label="drpp_ros", verbose=False
            )
        self.address = f"http://127.0.0.1:{self._server.get_port()}"
        self._server.gui.configure_theme(show_share_button=False, show_logo=False)
        self._server.scene.add_grid("/grid", width=4, height=4, cell_size=0.25)
        reach = robot.kinematics.reach if robot.kinematics else 1.0
        self._server.initial_camera.position = reach * _CAMERA
        self._server.initial_camera.look_at = reach * _TARGET
        self._links = {
            link: self._add_link(f"/link {index}", shapes)
            for index, (link, shapes) in enumerate(meshes.by_link.items())
        }
        self._legend = self._server.gui.add_text(
            "Showing", "waiting", multiline=True, disabled=True
        )
        self._server.gui.add_markdown(
            "Blue: robust region. Orange: nominal. Green: hit. Red: miss. "
            "Pink: a contact's force. Brown: a payload."
        )
        self._handles: dict[str, Any] = {}
        self._expiries: dict[str, float] = {}

    def subscribe(self, node: Node) -> None:
        """Follow the marker topics through this node."""
        for topic in _TOPICS:
            node.create_subscription(MarkerArray, topic, self._on_markers, 1)
        if self._links:
            newest = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
            node.create_subscription(JointState, "joint_states", self._on_state, newest)
        node.create_timer(_EXPIRY_CHECK_PERIOD, self._hide_expired)

    def close(self) -> None:
        """Stop serving."""
        with contextlib.redirect_stdout(io.StringIO()):
            self._server.stop()

    def _add_link(self, name: str, meshes: list[Any]) -> Any:
        frame = self._server.scene.add_frame(name, show_axes=False, visible=False)
        for index, mesh in enumerate(meshes):
            self._server.scene.add_mesh_trimesh(f"{name}/{index}", mesh, cast_shadow=False)
        return frame

    def _on_state(self, message: JointState) -> None:
        positions = dict(zip(message.name, message.position, strict=False))
        if positions.keys() >= set(self._robot.joints):
            self._position = np.array([positions[joint] for joint in self._robot.joints])

    def _move_links(self) -> None:
        if self._position is None or not self._robot.kinematics:
            return
        poses = self._robot.kinematics.link_poses(self._position)
        for link, frame in self._links.items():
            *position, x, y, z, w = pinocchio.SE3ToXYZQUAT(poses[link]).tolist()
            frame.position = tuple(position)
            frame.wxyz = (w, x, y, z)
            frame.visible = True

    def _on_markers(self, message: MarkerArray) -> None:
        texts = []
        with self._server.atomic():
            self._move_links()
            for marker in message.markers:
                if marker.action == Marker.DELETEALL:
                    texts.append("no predictions")
                elif marker.action == Marker.DELETE:
                    self._hide(marker)
                elif marker.type == Marker.TEXT_VIEW_FACING:
                    texts.append(marker.text)
                elif marker.ns not in self._replaced:
                    self._draw(marker)
            if texts:
                self._legend.value = "\n".join(texts)

    def _hide_expired(self) -> None:
        for name, expiry in self._expiries.items():
            if time.monotonic() > expiry:
                self._handles[name].visible = False

    def _hide(self, marker: Marker) -> None:
        if handle := self._handles.get(_name(marker)):
            handle.visible = False

    def _draw(self, marker: Marker) -> None:
        name = _name(marker)
        if name not in self._handles:
            self._handles[name] = self._create(name, marker)
        handle = self._handles[name]
        handle.visible = True
        if lifetime := stamp_of(marker.lifetime):
            self._expiries[name] = time.monotonic() + lifetime / 1e9
        if marker.type == Marker.SPHERE_LIST:
            points = [_xyz(point) for point in marker.points]
            handle.points = np.array(points, np.float32).reshape(-1, 3)
        else:
            turn = marker.pose.orientation
            handle.position = _xyz(marker.pose.position)
            handle.wxyz = (turn.w, turn.x, turn.y, turn.z)
            handle.scale = _xyz(marker.scale)

    def _create(self, name: str, marker: Marker) -> Any:
        """Make a shape of unit size. Later markers move and scale it."""
        scene = self._server.scene
        tint = marker.color
        colour = tuple(round(255 * channel) for channel in (tint.r, tint.g, tint.b))
        if marker.type == Marker.SPHERE_LIST:
            return scene.add_point_cloud(
                name,
                np.zeros((0, 3)),
                colour,
                point_size=marker.scale.x,
                point_shape="circle",
                precision="float32",
            )
        # One see-through shape hides another inside it, so the denser one is drawn solid.
        look = {"color": colour, "opacity": tint.a if tint.a < 0.5 else None, "cast_shadow": False}
        if marker.type == Marker.SPHERE:
            return scene.add_icosphere(name, radius=0.5, **look)
        if marker.type == Marker.CYLINDER:
            return scene.add_cylinder(name, radius=0.5, height=1.0, **look)
        if marker.type == Marker.ARROW:
            return scene.add_mesh_simple(name, *_arrow(), side="double", **look)
        return scene.add_box(name, dimensions=(1.0, 1.0, 1.0), **look)


def _name(marker: Marker) -> str:
    return f"/{marker.ns}/{marker.id}"


def _arrow(sides: int = 12) -> tuple[Array, Array]:
    """Return the vertices and the faces of RViz's arrow: along x, of unit length and width."""
    outline = [(0, 0), (0, 0.5), (0.77, 0.5), (0.77, 1), (1, 0)]
    turn = np.linspace(0, 2 * np.pi, sides + 1)
    rings = [[(x, r * np.cos(angle), r * np.sin(angle)) for angle in turn] for x, r in outline]
    index = np.arange(len(outline) * len(turn)).reshape(len(outline), -1)
    corners = np.stack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], -1)
    return np.reshape(rings, (-1, 3)), corners[..., [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)


def _xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z
