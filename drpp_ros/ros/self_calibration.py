"""Connects a `Calibrator` to the predictor's topics, its log, and the service `~/calibrate`."""

from collections.abc import Callable

from std_srvs.srv import Trigger

from drpp_ros.errors import InputError
from drpp_ros.models.robot import urdf_text
from drpp_ros.models.tree import parse, root_link
from drpp_ros.prediction.handover import MessageBatch
from drpp_ros.recordings.controllers import CommandTopic
from drpp_ros.recordings.recording import Recording
from drpp_ros.ros.command_search import CommandSearch
from drpp_ros.ros.input_topics import InputTopics
from drpp_ros.ros.output_topics import MarkerOutput
from drpp_ros.ros.robot_node import RobotNode
from drpp_ros.self_calibration.calibrator import Calibrator, NodeHooks
from drpp_ros.self_calibration.store import calibration_path
from drpp_ros.settings.predictor import PredictorSettings

# These tell calibrations apart only if the user sets them, so a file from before them is found.
_ABOUT_COMMANDS = ("command_interface", "command_joints")


class SelfCalibration:
    """What a predictor gains with `self_calibrate`. It publishes nothing that a robot acts on."""

    def __init__(
        self,
        node: RobotNode[PredictorSettings],
        inputs: InputTopics,
        markers: MarkerOutput,
        run_with: Callable[[PredictorSettings], None],
    ) -> None:
        if node.settings.model != "urdf":
            raise InputError(f"self_calibrate needs the urdf model, not {node.settings.model}")
        self._node = node
        self._inputs = inputs
        self._markers = markers
        urdf = urdf_text(node.settings)
        given = node.settings.replace(urdf="", xacro_args="", robot_description=urdf)
        self._frame = root_link(parse(urdf))
        self._wants_commands = given.command_source != "measured"
        self._search = CommandSearch(node, inputs)
        self._offers: dict[str, CommandTopic] = {}

        topics = {"state_topic": inputs.state_topic, "command_topic": inputs.own_command_topic}
        simulated = node.get_parameter("use_sim_time").value
        stated = [(name, node.choices[name]) for name in _ABOUT_COMMANDS if name in node.choices]
        path = calibration_path(given, node.get_namespace(), topics, simulated, *stated)
        template = Recording(inputs.state_topic, [], "measured", **topics)
        log = node.get_logger()
        hooks = NodeHooks(run_with, inputs.other_state_topics, log.info, log.warning)
        self.calibrator = Calibrator(given, node.choices, path, template, hooks)
        node.create_service(Trigger, "~/calibrate", self._on_request)

    def hear(self, batch: MessageBatch, now: int) -> None:
        """Take what the node has received."""
        if self.calibrator.is_listening:
            self.calibrator.hear(batch.states, batch.commands, self._offers, now)

    def poll(self) -> None:
        """Look after the fit, the topics that may hold commands, and the caption."""
        self.calibrator.poll()
        if self._wants_commands and self.calibrator.is_listening:
            self._offers = self._search.offers()
        elif not self.calibrator.progress():
            self._offers = {}
            self._search.forget()
        self._inputs.try_commands({topic: each.source for topic, each in self._offers.items()})
        self._markers.set_caption(self.calibrator.caption(), self._frame)

    def _on_request(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.calibrator.begin()
        response.success = True
        response.message = "move the arm; predictions go on until the new calibration is ready"
        return response
