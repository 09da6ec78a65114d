"""A settings class as the ROS parameters of a node."""

from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from drpp_ros.errors import DrppError, InputError
from drpp_ros.settings.declaration import declarations
from drpp_ros.settings.parameter_file import belongs_to_ros, not_a_parameter, settings_from
from drpp_ros.settings.system import S

NODE_OPTIONS = {
    "allow_undeclared_parameters": True,
    "automatically_declare_parameters_from_overrides": True,
}
"""Let misspelt names reach this module, which can then name the nearest valid one."""


def declare_settings(node: Node, kind: type[S], change: Callable[..., None] | None) -> S:
    """Declare every setting on a node made with `NODE_OPTIONS`, and return their checked values.

    Args:
        node: The node.
        kind: Its settings class.
        change: Called with new values of live settings, and may refuse by raising. Without it,
            every parameter is read-only.
    """
    overrides = node.get_parameters_by_prefix("")
    given = {name: _value(parameter) for name, parameter in overrides.items()}
    settings = settings_from(kind, given, node.get_logger().warning)
    for name in given:
        if not belongs_to_ros(name):
            node.undeclare_parameter(name)
    for name, declared in declarations(kind).items():
        unit = f" [{declared.unit}]" if declared.unit else ""
        descriptor = ParameterDescriptor(
            description=declared.description + unit,
            additional_constraints=declared.constraint,
            read_only=not (declared.live and change),
            dynamic_typing=True,  # So that 50 passes for 50.0. The settings class checks the type.
        )
        value = _as_parameter(getattr(settings, name))
        node.declare_parameter(name, value, descriptor, ignore_override=True)

    def on_set(parameters: list[Parameter]) -> SetParametersResult:
        values = {each.name: _value(each) for each in parameters if not belongs_to_ros(each.name)}
        try:
            for name in values.keys() - declarations(kind).keys():
                raise InputError(not_a_parameter(name, kind))
            if values and change:
                change(**values)
        except DrppError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_set)
    return settings


def _value(parameter: Parameter) -> Any:
    """Return a parameter's value. ROS reads `[]` in a file as no value."""
    return [] if parameter.value is None else parameter.value


def _as_parameter(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value
