"""The settings of small identified arms, which between them have every term and kind of joint."""

from benchmarks.samples import chain_urdf
from drpp_ros import PredictorSettings
from drpp_ros.models.robot import Robot

PLAIN = {
    "robot_description": chain_urdf(4),
    "joints": ["joint4", "joint1", "joint3"],
    "substeps": 1,
    "rotor_inertia": [0.3, 0.5, 0.4],
    "damping": [1.0, 2.0, 0.5],
    "friction": [1.5, 2.0, 1.0],
}
RICH = PLAIN | {
    "substeps": 2,
    "command_delay": 0.007,
    "effort_scale": [2.0, -0.5, 1.0],
    "friction_velocity": [0.0, 0.0, 0.3],
    "torque_offset": [0.2, -0.3, 0.1],
    "breakaway_friction": [0.5, 0.0, 0.0],
    "breakaway_velocity": [0.1, 0.0, 0.0],
    "load_friction": [0.05, 0.02, 0.0],
    "ripple": [0.02, -0.01, 0.0, 0.0, 0.01, 0.02],
    "ripple_frequency": [10.0, 0.0, 5.0],
    "root_damping": [0.0, 0.3, 0.2],
    "pose_torque": [0.5, -0.2, 0.3] + [0.0] * 6,
    "pose_range": [-0.5, 1.0] * 3,
    "gravity": [3.0, 0.0, -9.0],
    "link_mass": [1.2, 2.5, 0.8],
    "link_centre": [0.0, 0.03, -0.1] * 3,
    "link_inertia": [0.05, 0.01, 0.0, 0.06, 0.0, 0.04] * 3,
}
MODELS = {"plain": PLAIN, "rich": RICH, "compensated": RICH | {"gravity_compensated": True}}

# A tree, with a slanted slide, a slanted endless joint and a turned frame.
_BRANCHED = (
    chain_urdf(4)
    .replace('<parent link="link3"/>', '<parent link="link1"/>')
    .replace('"joint3" type="revolute"', '"joint3" type="prismatic"')
    .replace('"joint1" type="revolute"', '"joint1" type="continuous"')
    .replace('<axis xyz="1 0 0"/>', '<axis xyz="0.6 0 -0.8"/>')
    .replace('<axis xyz="0 1 0"/>', '<axis xyz="0.48 0.64 0.6"/>', 1)
    .replace('<origin xyz="0 0 -0.2"/>', '<origin xyz="0.1 0 -0.2" rpy="0.3 -1 2"/>', 2)
)
EVERY_KIND = MODELS | {"branched": RICH | {"robot_description": _BRANCHED}}


def arm(**settings):
    return Robot.of(PredictorSettings(**settings)).model
