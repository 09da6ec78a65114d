"""Start the predictor, the simulator and RViz. `--show-args` lists the choices."""

from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction
from launch_ros.actions import Node

from drpp_ros.files import share_directory
from drpp_ros.ros.bringup import Bringup
from drpp_ros.ros.children import parameter_arguments
from launch import LaunchDescription

CHOICES = {
    "config": "default, paper, linear, mpc, or the path of a parameter file such as a calibration",
    "method": "nominal, noise, eig or exact",
    "mode": "random_fixed, random_varying or adversarial",
    "urdf": "path or package:// address of a URDF or xacro file",
    "joints": "the joints to model, separated by commas",
    "horizon": "steps to predict",
    "command_source": "joint_state, array, controller_state or measured",
}
SWITCHES = {
    "simulator": ("auto", "start the simulator; auto does unless config is a path"),
    "mpc": ("false", "close the loop with the example MPC"),
    "rviz": ("true", "start RViz, where it is installed"),
}


def generate_launch_description() -> LaunchDescription:
    """Declare the arguments. An empty choice keeps the configuration's value."""
    arguments = [
        DeclareLaunchArgument(name, default_value="", description=text)
        for name, text in CHOICES.items()
    ]
    arguments += [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in SWITCHES.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_actions)])


def _actions(context) -> list:
    given = context.launch_configurations
    choices = {name: given[name] for name in CHOICES}
    choices["joints"] = choices["joints"].replace(",", " ").split()
    simulator = None if given["simulator"] == "auto" else _switch(given, "simulator")
    plan = Bringup.of(simulator=simulator, mpc=_switch(given, "mpc"), **choices)

    actions = [
        Node(
            package="drpp_ros",
            executable=name,
            ros_arguments=parameter_arguments(name, plan.config, plan.overrides),
            output="screen",
        )
        for name in plan.nodes
    ]
    # A real robot's driver brings its own TF.
    if plan.urdf and "drpp_simulator" in plan.nodes and _installed("robot_state_publisher"):
        actions.append(_state_publisher(plan))
    if _switch(given, "rviz"):
        actions.append(_rviz(plan))
    return actions


def _state_publisher(plan: Bringup) -> Node:
    name = "robot_state_publisher"
    return Node(package=name, executable=name, parameters=[{"robot_description": plan.urdf}])


def _rviz(plan: Bringup) -> Node | LogInfo:
    if not _installed("rviz2"):
        return LogInfo(msg="rviz2 is not installed, so it is not started")
    layout = share_directory() / "config" / "drpp.rviz"
    arguments = ["-d", str(layout), "-f", plan.base_frame or "base_link"]
    return Node(package="rviz2", executable="rviz2", arguments=arguments)


def _switch(given, name: str) -> bool:
    if given[name].lower() not in ("true", "false"):
        raise ValueError(f"{name} must be true or false, not {given[name]!r}")
    return given[name].lower() == "true"


def _installed(package: str) -> bool:
    try:
        return bool(get_package_prefix(package))
    except PackageNotFoundError:
        return False
