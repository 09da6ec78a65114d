"""Looks through the ROS graph for topics of commands, and asks forward controllers about theirs."""

from functools import partial
from typing import Any

from rcl_interfaces.srv import GetParameters
from rclpy.client import Client

from drpp_ros.errors import DrppError
from drpp_ros.recordings.commands import NOUNS
from drpp_ros.recordings.controllers import CommandTopic, controller_topics
from drpp_ros.recordings.topics import COMMAND_SOURCES, base_name, is_usual
from drpp_ros.ros import codecs
from drpp_ros.ros.input_topics import InputTopics
from drpp_ros.ros.robot_node import RobotNode
from drpp_ros.settings.predictor import PredictorSettings

_MOST_REQUESTS = 10  # A reply is lost if the server has not yet discovered the client.


class CommandSearch:
    """Lists the topics worth listening to, each under the type that it already has."""

    def __init__(self, node: RobotNode[PredictorSettings], inputs: InputTopics) -> None:
        self._node = node
        self._inputs = inputs
        self._source = node.choices.get("command_source")
        self._controllers: dict[str, _ForwardController] = {}

    def offers(self) -> dict[str, CommandTopic]:
        """Return the topic that the user named. Without one, return the stock controllers' too."""
        graph = dict(self._node.get_topic_names_and_types())
        names = {self._inputs.own_command_topic}
        if not self._inputs.is_command_topic_named:
            names.update(self._stock_topics(graph))
        found = {}
        for name in names:
            if source := self._readable_source(name, graph.get(name, [])):
                is_forward = source == "array" and base_name(name) == "commands"
                found[name] = (
                    self._controller(name).ask() if is_forward else CommandTopic(name, source)
                )
        return found

    def forget(self) -> None:
        """Stop asking controllers, and ask afresh in the next search."""
        while self._controllers:
            self._node.destroy_client(self._controllers.popitem()[1].client)

    def _stock_topics(self, graph: dict[str, list[str]]) -> list[str]:
        namespace = self._node.get_namespace().rstrip("/") + "/"
        types = {
            name: kind
            for name, kinds in graph.items()
            for kind in kinds
            if name.startswith(namespace)
            if not is_usual("state", name) or self._node.count_publishers(name)
        }
        topics = controller_topics(types, self._inputs.state_topic)
        return [name for name in topics if self._source in (None, COMMAND_SOURCES[types[name]])]

    def _readable_source(self, name: str, kinds: list[str]) -> str | None:
        """Go by the publishers. A controller's subscription tells the type before there is one."""
        published = {each.topic_type for each in self._node.get_publishers_info_by_topic(name)}
        sources = {COMMAND_SOURCES.get(kind) for kind in published or kinds}
        if len(sources) != 1 or not (source := sources.pop()):
            return None
        try:
            codecs.command_reader(source)
        except DrppError as error:
            self._node.warn("command_source", f"{name} cannot be read: {error}")
            return None
        return source

    def _controller(self, topic: str) -> "_ForwardController":
        if topic not in self._controllers:
            service = topic.removesuffix("commands") + "get_parameters"
            client = self._node.create_client(GetParameters, service)
            self._controllers[topic] = _ForwardController(topic, client)
        return self._controllers[topic]


class _ForwardController:
    """Asks for one parameter at a time, since a request with an unknown name gets no values."""

    def __init__(self, topic: str, client: Client) -> None:
        self.client = client
        self._known = CommandTopic(topic, "array")
        self._unanswered = {"joints", "interface_name"}
        self._requests = 0

    def ask(self) -> CommandTopic:
        """Request what has not been answered, and return what has."""
        if self._requests < _MOST_REQUESTS and self.client.service_is_ready():
            self._requests += 1
            for name in self._unanswered:
                future = self.client.call_async(GetParameters.Request(names=[name]))
                future.add_done_callback(partial(self._on_reply, name))
        return self._known

    def _on_reply(self, name: str, future: Any) -> None:
        self._unanswered = self._unanswered - {name}
        for value in getattr(future.result(), "values", []):
            if name == "joints":
                self._known = self._known._replace(joints=tuple(value.string_array_value))
            elif value.string_value in NOUNS:
                self._known = self._known._replace(interface=value.string_value)
