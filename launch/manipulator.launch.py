"""Start the predictor, the simulator and RViz. `--show-args` lists the choices."""

import atexit
import shlex
import sys

from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction
from launch_ros.actions import Node

from drpp_ros.files import share_directory
from drpp_ros.ros.bringup import Bringup, Wiring, overrides_file
from launch import LaunchDescription

CHOICES = {
    "config": "auto, default, paper, linear, mpc, mujoco, servo, uncalibrated, or a parameter file",
    "method": "nominal, noise, eig or exact",
    "margin_kind": "robust or calibrated, for ~/margins and so for the example MPC",
    "mode": "random_fixed, random_varying or adversarial",
    "urdf": "path or package:// address of a URDF or xacro file",
    "xacro_args": "arguments for that xacro file, as in 'name:=ur ur_type:=ur5e'",
    "joints": "the joints to model, separated by commas",
    "tool_frame": "the link that is the tool",
    "frame_prefix": "the driver's prefix of TF frames, as in left/",
    "dt": "length of a step in seconds",
    "horizon": "steps to predict",
    "command_source": "joint_state, array, controller_state or measured",
    "command_interface": "effort, position or velocity; config:=auto finds it by itself",
}
WIRING = {
    "namespace": "the namespace of all nodes, which is the robot's own",
    "state_topic": "where the joint states are, if not on the calibrated topic or joint_states",
    "command_topic": "the same for joint_commands; none takes the measured effort",
}
SWITCHES = {
    "simulator": ("auto", "start the simulator; auto does if config is one of its own"),
    "mpc": ("false", "close the loop with the example MPC"),
    "rviz": ("true", "start RViz, where it is installed"),
    "use_sim_time": ("false", "follow /clock, as with Gazebo or a bag"),
}


def generate_launch_description() -> LaunchDescription:
    """Declare the arguments. An empty choice keeps the configuration's value."""
    arguments = [
        DeclareLaunchArgument(name, default_value="", description=text)
        for name, text in (CHOICES | WIRING).items()
    ]
    arguments += [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in SWITCHES.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_actions)])


def _actions(context) -> list:
    given = context.launch_configurations
    wiring = Wiring(_namespace(given), given["state_topic"], given["command_topic"])
    plan = _plan(given, wiring)
    overrides = overrides_file(plan.overrides)
    atexit.register(overrides.close)
    shared = {"namespace": wiring.namespace or None, "remappings": wiring.remappings}
    clock = [{"use_sim_time": True}] if _switch(given, "use_sim_time") else []
    frames = [{"frame_prefix": plan.frame_prefix}] if plan.frame_prefix else []

    actions = []
    for name, config in plan.configs.items():
        files = ["--params-file", str(config), "--params-file", overrides.name]
        actions.append(
            Node(
                package="drpp_ros", executable=name, ros_arguments=files, output="screen", **shared
            )
        )
    # A real robot's driver brings its own TF.
    if plan.urdf and "drpp_simulator" in plan.nodes and _installed("robot_state_publisher"):
        name = "robot_state_publisher"
        parameters = [{"robot_description": plan.urdf}, *clock, *frames]
        actions.append(Node(package=name, executable=name, parameters=parameters, **shared))
    if _switch(given, "rviz"):
        actions.append(_rviz(plan.base_frame, parameters=clock + frames, **shared))
    return actions


def _plan(given, wiring: Wiring) -> Bringup:
    choices = {name: given[name] for name in CHOICES}
    choices["joints"] = choices["joints"].replace(",", " ").split()
    if _switch(given, "use_sim_time"):
        choices["use_sim_time"] = True
    simulator = None if given["simulator"] == "auto" else _switch(given, "simulator")
    return Bringup.of(simulator=simulator, mpc=_switch(given, "mpc"), wiring=wiring, **choices)


def _namespace(given) -> str:
    """Return the full namespace, with any that an including launch file has pushed."""
    own = given["namespace"]
    pushed = given.get("ros_namespace") or ""
    if own.startswith("/") or not own:
        return own or pushed
    return f"{pushed.rstrip('/')}/{own}"


def _rviz(base_frame: str, **options) -> Node | LogInfo:
    if not _installed("rviz2"):
        return LogInfo(msg="rviz2 is not installed, so it is not started")
    arguments = ["-d", str(share_directory() / "config" / "drpp.rviz")]
    if base_frame:
        arguments += ["-f", base_frame]
    else:
        options["prefix"] = shlex.join([sys.executable, "-m", "drpp_ros.cli.nodes", "rviz"])
    return Node(package="rviz2", executable="rviz2", arguments=arguments, **options)


def _switch(given, name: str) -> bool:
    if given[name].lower() not in ("true", "false", "1", "0"):
        raise ValueError(f"{name} must be true or false, not {given[name]!r}")
    return given[name].lower() in ("true", "1")


def _installed(package: str) -> bool:
    try:
        return bool(get_package_prefix(package))
    except PackageNotFoundError:
        return False
