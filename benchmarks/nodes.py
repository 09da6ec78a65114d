"""Latency and rate of the predictor over real DDS, beside a bare echo node in the same run."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from benchmarks.probe import Probe
from benchmarks.samples import practice_calibration, simulated
from drpp_ros.ros import codecs

DT = 20_000_000
_MOTION_STEPS = 3000
_NAMES = [f"joint_{index}" for index in range(1, 7)]
_SPINNER = "import os\nparent = os.getppid()\nwhile os.getppid() == parent: os.sched_yield()"


def _start_echo(probe, namespace, horizon):
    length = 4 + horizon * 13 * 12  # That of the predictor's `~/gaussian`.
    command = [sys.executable, "-m", "benchmarks.echo_node", namespace, str(length)]
    process = subprocess.Popen(command)
    probe.callback(process.wait)
    probe.callback(process.terminate)
    return process


def _start_predictor(probe, namespace, config, horizon):
    remap = "-r", f"__ns:={namespace}"
    parameters = {"horizon": horizon, "command_source": "measured"}
    return probe.start("drpp_predictor", config, *remap, **parameters).process


def _messages(states, commands, horizon):
    """Return each state with the plan that follows it."""
    pairs = []
    for row, state in enumerate(states[:-horizon]):
        fields = {"position": state[:6], "velocity": state[6:], "effort": commands[row]}
        plan = codecs.trajectory(0, _NAMES, DT / 1e9, 0, effort=commands[row : row + horizon])
        pairs.append((codecs.joint_state(0, _NAMES, **fields), plan))
    return pairs


class Case(NamedTuple):
    """A predictor to time. With `planned`, a plan goes out just before each state."""

    name: str
    config: object
    horizon: int
    planned: bool = False


class Target:
    """One node under test, fed with a motion in a loop. Without a `config`, it is the echo."""

    def __init__(self, probe, namespace, case, motion=None):
        self._probe = probe
        self._stamp = 10**9
        if case.config is None:
            self.pid = _start_echo(probe, namespace, case.horizon).pid
        else:
            self.pid = _start_predictor(probe, namespace, case.config, case.horizon).pid
        plant = "default" if case.config in (None, "default") else "worn"
        motion = motion or simulated(plant, _MOTION_STEPS, DT / 1e9)
        self._messages = itertools.cycle(_messages(*motion, case.horizon))
        self._forget()
        topic = f"{namespace}/drpp_predictor/gaussian"
        probe.node.create_subscription(Float64MultiArray, topic, self._on_answer, 1000)
        self._publisher = probe.publisher(JointState, f"{namespace}/joint_states", 100)
        self._plans = None
        if case.planned:
            self._plans = probe.publisher(JointTrajectory, f"{namespace}/planned_commands", 100)
        probe.until(lambda: len(self.delays) > 20, "first answers", meanwhile=self._send)

    def stream(self, rate, count, spacing=DT):
        """Send states at a rate, with stamps `spacing` apart. Return the answers' delays in s."""
        self._forget()
        start = time.perf_counter()
        for index in range(count):
            self._send(spacing)
            self._probe.spin(start + (index + 1) / rate - time.perf_counter())
        self.achieved = count / (time.perf_counter() - start)
        self._probe.spin(0.2)
        return np.array(self.delays)

    def lossless_rate(self):
        """Raise the rate by 15% at a time, until three one-second tries in a row lose a state."""
        rate = 200
        best = 0
        while any(self._keeps_up(rate) for _ in range(3)):
            best = rate
            rate = round(rate * 1.15)
        return best

    def flood(self, count):
        """Send states as fast as they are answered, with at most 20 under way."""
        for _ in range(count // 20):
            self._forget()
            for _ in range(20):
                self._send()
            last = divmod(self._stamp, 10**9)
            self._probe.until(lambda last=last: last not in self.sent, "an answer")

    def _keeps_up(self, rate):
        answers = len(self.stream(rate, rate))
        return answers == rate and self.achieved > 0.97 * rate

    def _forget(self):
        self.sent = {}
        self.delays = []

    def _send(self, spacing=DT):
        message, plan = next(self._messages)
        self._stamp += spacing
        key = divmod(self._stamp, 10**9)
        message.header.stamp.sec, message.header.stamp.nanosec = key
        if self._plans:
            plan.header.stamp = message.header.stamp
            self._plans.publish(plan)
        self.sent[key] = time.perf_counter()
        self._publisher.publish(message)

    def _on_answer(self, message):
        now = time.perf_counter()
        key = int(message.data[0]), int(message.data[1])
        if sent := self.sent.pop(key, None):
            self.delays.append(now - sent)


def _keep_cores_awake(stack):
    """Spin on each core at idle priority.

    A virtual machine takes a millisecond or more to wake a sleeping core. That would be added to
    both nodes, and would flatter the ratios.
    """
    for core in os.sched_getaffinity(0):
        spinner = subprocess.Popen([sys.executable, "-c", _SPINNER])
        stack.callback(spinner.wait)
        stack.callback(spinner.kill)
        os.sched_setaffinity(spinner.pid, {core})
        os.sched_setscheduler(spinner.pid, os.SCHED_IDLE, os.sched_param(0))


def _latency(case):
    echo_delays = []
    our_delays = []
    with Probe() as probe:
        echo = Target(probe, "/echo", Case("echo", None, case.horizon))
        ours = Target(probe, "/arm", case)
        for _ in range(8):  # In turns, to share the noise.
            echo_delays.extend(echo.stream(100, 200))
            our_delays.extend(ours.stream(100, 200))
    cells = []
    for percentile in (50, 99):
        our_ms = 1e3 * np.percentile(our_delays, percentile)
        echo_ms = 1e3 * np.percentile(echo_delays, percentile)
        cells.append(f"{our_ms:.2f} / {echo_ms:.2f} = {our_ms / echo_ms:.2f}")
    return cells


def _latency_table(cases):
    rows = [[case.name, case.horizon, *_latency(case)] for case in cases]
    title = "State in to `~/gaussian` out at 100 Hz, in ms: ours / echo"
    return title, ["Set", "Horizon", "Median", "99th"], rows


def _rate_table(configs):
    rows = []
    with Probe() as probe:
        echo = Target(probe, "/echo", Case("echo", None, 1)).lossless_rate()
        for name, config in configs.items():
            rate = Target(probe, f"/{name}", Case(name, config, 1)).lossless_rate()
            rows.append([name, rate, echo, f"{rate / echo:.2f}"])
    return "Predictions a second without loss, horizon 1", ["Set", "Ours", "Echo", "Ratio"], rows


def _fast_stream_table(cases):
    rows = []
    for case in cases:
        with Probe() as probe:
            target = Target(probe, "/arm", case)
            delays = target.stream(1000, 10_000, spacing=1_000_000)
        medians = [f"{1e3 * np.median(second):.2f}" for second in np.array_split(delays, 10)]
        rows.append([case.name, case.horizon, len(delays) // 10, medians[0], medians[-1]])
    header = [
        "Set",
        "Horizon",
        "Predictions a second",
        "Median delay in the first second, ms",
        "In the last",
    ]
    return "Ten seconds of states at 1 kHz", header, rows


def tables():
    """Yield latency, rate, and the delay under a 1 kHz stream."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        configs = {"given": "default", "calibrated": practice_calibration(folder, 10)}
        cases = [Case(*each, horizon) for each in configs.items() for horizon in (1, 10)]
        _keep_cores_awake(stack)
        yield _latency_table([*cases, Case("under a plan", configs["calibrated"], 10, True)])
        yield _rate_table(configs)
        yield _fast_stream_table(cases)
