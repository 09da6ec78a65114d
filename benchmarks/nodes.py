"""Latency and rate of the predictor over real DDS, beside a bare echo node in the same run."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from benchmarks.probe import Probe
from benchmarks.samples import practice_calibration, simulated
from drpp_ros.ros import codecs

DT = 20_000_000
_NAMES = [f"joint_{index}" for index in range(1, 7)]


class Target:
    """One node under test, fed with a simulated motion that plays forth and back."""

    def __init__(self, probe, namespace, config, horizon):
        self._probe, self._stamp = probe, 10**9
        if config is None:
            length = 4 + horizon * 13 * 12
            process = subprocess.Popen(
                [sys.executable, "-m", "benchmarks.echo_node", namespace, str(length)]
            )
            probe.callback(process.wait)
            probe.callback(process.terminate)
        else:
            remap = "-r", f"__ns:={namespace}"
            process = probe.start(
                "drpp_predictor", config, *remap, horizon=horizon, command_source="measured"
            ).process
        self.pid = process.pid
        states, commands = simulated(
            "default" if config in (None, "default") else "worn", 1500, DT / 1e9
        )
        messages = [
            codecs.joint_state(0, _NAMES, position=state[:6], velocity=state[6:], effort=command)
            for state, command in zip(states, commands, strict=True)
        ]
        self._messages = itertools.cycle(messages)
        self.sent, self.delays = {}, []
        probe.node.create_subscription(
            Float64MultiArray, f"{namespace}/drpp_predictor/gaussian", self._on_answer, 1000
        )
        self._publisher = probe.publisher(JointState, f"{namespace}/joint_states", 100)
        probe.until(lambda: len(self.delays) > 20, "first answers", meanwhile=self._send)

    def stream(self, rate, count, spacing=DT):
        """Send states at a rate, with stamps `spacing` apart. Return the answers' delays in seconds."""
        self.sent, self.delays = {}, []
        start = time.perf_counter()
        for index in range(count):
            self._send(spacing)
            self._probe.spin(start + (index + 1) / rate - time.perf_counter())
        self.achieved = count / (time.perf_counter() - start)
        self._probe.spin(0.2)
        return np.array(self.delays)

    def lossless_rate(self):
        """Raise the rate by 15% at a time, until three one-second tries in a row lose a state."""
        rate, best = 200, 0
        while any(
            len(self.stream(rate, rate)) == rate and self.achieved > 0.97 * rate for _ in range(3)
        ):
            rate, best = round(rate * 1.15), rate
        return best

    def flood(self, count):
        """Send states as fast as they are answered, with at most 20 under way."""
        for _ in range(count // 20):
            self.sent, self.delays = {}, []
            for _ in range(20):
                self._send()
            last = divmod(self._stamp, 10**9)
            self._probe.until(lambda last=last: last not in self.sent, "an answer")

    def _send(self, spacing=DT):
        message = next(self._messages)
        self._stamp += spacing
        message.header.stamp.sec, message.header.stamp.nanosec = key = divmod(self._stamp, 10**9)
        self.sent[key] = time.perf_counter()
        self._publisher.publish(message)

    def _on_answer(self, message):
        now = time.perf_counter()
        if sent := self.sent.pop((int(message.data[0]), int(message.data[1])), None):
            self.delays.append(now - sent)


def _keep_cores_awake(stack):
    """Spin on each core at idle priority.

    A virtual machine takes a millisecond or more to wake a sleeping core. That would be added to both
    nodes, and would flatter the ratios.
    """
    for core in os.sched_getaffinity(0):
        spinner = subprocess.Popen(
            [
                sys.executable,
                "-c",
                "import os\np = os.getppid()\nwhile os.getppid() == p: os.sched_yield()",
            ]
        )
        stack.callback(spinner.wait)
        stack.callback(spinner.kill)
        os.sched_setaffinity(spinner.pid, {core})
        os.sched_setscheduler(spinner.pid, os.SCHED_IDLE, os.sched_param(0))


def _latency(config, horizon):
    with Probe() as probe:
        targets = Target(probe, "/echo", None, horizon), Target(probe, "/arm", config, horizon)
        rounds = [
            [target.stream(100, 200) for target in targets] for _ in range(8)
        ]  # In turns, to share the noise.
    echo, ours = (
        np.percentile(np.concatenate(delays), [50, 99]) for delays in zip(*rounds, strict=True)
    )
    return [f"{1e3 * a:.2f} / {1e3 * b:.2f} = {a / b:.2f}" for a, b in zip(ours, echo, strict=True)]


def tables():
    """Yield latency, rate, and the delay under a 1 kHz stream."""
    with ExitStack() as stack:
        calibrated = practice_calibration(
            Path(stack.enter_context(tempfile.TemporaryDirectory())), 10
        )
        _keep_cores_awake(stack)
        configs = {"given": "default", "calibrated": calibrated}
        cases = [(name, config, horizon) for name, config in configs.items() for horizon in (1, 10)]
        rows = [[name, horizon, *_latency(config, horizon)] for name, config, horizon in cases]
        yield (
            "State in to `~/gaussian` out at 100 Hz, in ms: ours / echo",
            ["Set", "Horizon", "Median", "99th"],
            rows,
        )

        with Probe() as probe:
            echo = Target(probe, "/echo", None, 1).lossless_rate()
            rates = {
                name: Target(probe, f"/{name}", config, 1).lossless_rate()
                for name, config in configs.items()
            }
        rows = [[name, rate, echo, f"{rate / echo:.2f}"] for name, rate in rates.items()]
        yield "Predictions a second without loss, horizon 1", ["Set", "Ours", "Echo", "Ratio"], rows

        rows = []
        for name, config, horizon in cases:
            with Probe() as probe:
                delays = Target(probe, "/arm", config, horizon).stream(
                    1000, 10_000, spacing=1_000_000
                )
            first, last = (
                f"{1e3 * np.median(part):.2f}" for part in np.array_split(delays, 10)[::9]
            )
            rows.append([name, horizon, len(delays) // 10, first, last])
        header = [
            "Set",
            "Horizon",
            "Predictions a second",
            "Median delay in the first second, ms",
            "In the last",
        ]
        yield "Ten seconds of states at 1 kHz", header, rows
