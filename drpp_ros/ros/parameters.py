"""A settings class as the ROS parameters of a node."""

from collections.abc import Callable
from typing import Any, Generic

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from drpp_ros.errors import DrppError, InputError
from drpp_ros.settings.declaration import declarations
from drpp_ros.settings.parameter_file import belongs_to_ros, not_a_parameter, settings_from
from drpp_ros.settings.system import S

NODE_OPTIONS = {"allow_undeclared_parameters": True}
"""Let misspelt names reach this module, which can then name the nearest valid one."""


class SettingsParameters(Generic[S]):
    """Declares every setting on a node that was made with `NODE_OPTIONS`.

    Args:
        node: The node.
        kind: Its settings class.
        change: Called with new values of live settings, and may refuse by raising. Without it,
            every parameter is read-only.

    Attributes:
        given: The checked values that the node was started with.
        choices: Those that the user has set, at the start or since, even if to the default.
    """

    def __init__(self, node: Node, kind: type[S], change: Callable[..., None] | None) -> None:
        self._node = node
        self._kind = kind
        self._change = change
        self._showing = False
        logger = node.get_logger()
        values = given_parameters(node)
        self.given = settings_from(kind, values, logger.warning)
        self.choices = {name: values[name] for name in declarations(kind) if name in values}
        # ROS lets not even a node change what it declared read-only.
        self._replaceable = getattr(self.given, "self_calibrate", False)
        for name, declared in declarations(kind).items():
            unit = f" [{declared.unit}]" if declared.unit else ""
            descriptor = ParameterDescriptor(
                description=declared.description + unit,
                additional_constraints=declared.constraint,
                read_only=not (change and (declared.live or self._replaceable)),
                dynamic_typing=True,  # So that 50 passes for 50.0. The settings check the type.
            )
            value = _as_parameter(getattr(self.given, name))
            node.declare_parameter(name, value, descriptor, ignore_override=True)
        node.add_on_set_parameters_callback(self._on_set)

    def show(self, settings: S) -> None:
        """Let the parameters of a node that calibrates itself tell what is now in force."""
        if not self._replaceable:
            return
        values = {name: _as_parameter(getattr(settings, name)) for name in declarations(self._kind)}
        changed = [
            Parameter(name, value=value)
            for name, value in values.items()
            if value != _value(self._node.get_parameter(name))
        ]
        self._showing = True
        try:
            self._node.set_parameters_atomically(changed)
        finally:
            self._showing = False

    def _on_set(self, parameters: list[Parameter]) -> SetParametersResult:
        values = {each.name: _value(each) for each in parameters if not belongs_to_ros(each.name)}
        try:
            if values and not self._showing:
                self._apply(values)
        except DrppError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _apply(self, values: dict[str, Any]) -> None:
        declared = declarations(self._kind)
        for name in values:
            if name not in declared:
                raise InputError(not_a_parameter(name, self._kind))
            if not declared[name].live:
                raise InputError(f"{name} is read-only")
        if self._change:
            self._change(**values)
            self.choices.update(values)


def given_parameters(node: Node) -> dict[str, Any]:
    """Return what ROS read for a node from its arguments and files.

    rclpy's public way to these, declaring them all automatically, raises on an empty list.
    """
    return {name: _value(parameter) for name, parameter in node._parameter_overrides.items()}


def _value(parameter: Parameter) -> Any:
    """Return a parameter's value. ROS reads `[]` in a file as no value."""
    return [] if parameter.value is None else parameter.value


def _as_parameter(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value
