"""Talks to a running predictor as a robot's driver and a user would."""

import time
from array import array
from functools import partial
from pathlib import Path

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from benchmarks.samples import chain_urdf
from drpp_ros import Predictor, PredictorSettings, decode

URDF = chain_urdf(2)
JOINTS = ["joint1", "joint2"]
DT = 20_000_000  # ns
STATE = np.array([0.1, -0.2, 0.3, 0.4])
TORQUE = np.array([0.5, -0.1])
BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)


def message(stamp, names=JOINTS, position=(), velocity=(), effort=()):
    result = JointState(name=list(names))
    result.position = array("d", position)
    result.velocity = array("d", velocity)
    result.effort = array("d", effort)
    result.header.stamp.sec, result.header.stamp.nanosec = divmod(int(stamp), 10**9)
    return result


def expected_mean(state=STATE, torque=TORQUE, **settings):
    predictor = Predictor(PredictorSettings(robot_description=URDF, **settings))
    return predictor.step(0, state, torque).mean


def values_of(report):
    return {pair.key: pair.value for pair in report.values}


def children_of(pid):
    return [int(each) for each in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def is_alive(pid):
    try:
        return "zombie" not in Path(f"/proc/{pid}/status").read_text()
    except (FileNotFoundError, ProcessLookupError):
        return False


def call(probe, kind, service, request):
    client = probe.node.create_client(kind, service)
    probe.until(client.service_is_ready, service)
    # Fast DDS can lose the reply to a client that the server has not yet discovered.
    for _ in range(10):
        future = client.call_async(request)
        deadline = time.monotonic() + 5
        probe.until(lambda: future.done() or time.monotonic() > deadline)  # noqa: B023
        if future.done():
            return future.result()
    raise TimeoutError(service)


def set_parameter(probe, name, value, node="drpp_predictor"):
    request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
    return call(probe, SetParameters, f"{node}/set_parameters", request).results[0]


class Diagnostics:
    def __init__(self, probe):
        self._probe = probe
        self._reports = probe.collect(
            DiagnosticArray, "/diagnostics", lambda report: report.status[0]
        )

    def until(self, condition, node="drpp_predictor", meanwhile=None):
        """Wait for a new report whose message and values meet the condition, and return it."""
        self._reports.clear()

        def match():
            for report in self._reports:
                if report.name == node and condition(report.message, values_of(report)):
                    return report
            return None

        try:
            return self._probe.until(match, "a report", 40, meanwhile)
        except TimeoutError as error:
            raise AssertionError(f"{error}\n{self._reports[-3:]}") from None

    def saying(self, *texts, **options):
        return self.until(lambda said, _: all(text in said for text in texts), **options)


class Wire:
    """A predictor for the two-joint chain, unless the parameters say otherwise."""

    def __init__(
        self, probe, config=None, namespace="", command_type=JointState, qos=100, **parameters
    ):
        self.probe = probe
        self.stamp = 10**9
        if not (config or parameters.keys() & {"urdf", "robot_description"}):
            parameters["robot_description"] = URDF
        self.child = probe.start(
            "drpp_predictor", config, "-r", f"__ns:=/{namespace}", **parameters
        )
        prefix = f"/{namespace}/" if namespace else "/"
        self.gaussians = probe.collect(
            Float64MultiArray, f"{prefix}drpp_predictor/gaussian", decode
        )
        self.diagnostics = Diagnostics(probe)
        self.commands = None
        self.states = probe.publisher(JointState, f"{prefix}joint_states", qos)
        if command_type:
            self.commands = probe.publisher(command_type, f"{prefix}joint_commands", qos)

    def tick(self, steps=1):
        self.stamp += steps * DT
        return self.stamp

    def send(self):
        """Send a sound command and state, one step on."""
        self.commands.publish(message(self.tick(), effort=TORQUE))
        self.states.publish(message(self.stamp, JOINTS, STATE[:2], STATE[2:]))

    def connect(self, *others, send=None):
        """Send until predictions come back on every given list. Discovery is one-way at first."""
        self.probe.until(
            lambda: self.gaussians and all(others),
            "a first prediction",
            meanwhile=send or self.send,
        )
        return self

    def connect_without_a_trace(self):
        """Show that the node hears each input, by samples that it must drop.

        It learns of subscriptions in the order of their making, so its report also shows that it
        knows of `gaussians`.
        """
        malformed = message(self.stamp, ["twice", "twice"])
        for what, publisher in (("state", self.states), ("command", self.commands)):
            if publisher:
                key = f"dropped_malformed_{what}"
                send = partial(publisher.publish, malformed)
                self.diagnostics.until(lambda _, values, key=key: key in values, meanwhile=send)

    def play(self, events):
        """Publish a recording, and yield each state's stamp, so that the caller can keep step."""
        self.connect_without_a_trace()
        for _, is_command, sample in events:
            (self.commands if is_command else self.states).publish(message(*sample))
            if not is_command:
                yield sample.stamp

    def answer(self, stamp=None, meanwhile=None):
        """Wait for the prediction from the state with this stamp."""
        stamp = self.stamp if stamp is None else stamp

        def found():
            return next((each for each in self.gaussians[::-1] if each.stamp == stamp), None)

        return self.probe.until(found, "an answer", 60, meanwhile)
