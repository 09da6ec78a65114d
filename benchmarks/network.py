"""The simulator and the predictor on two hosts, through packet loss and a cut link.

The hosts are network namespaces made here, joined by one virtual cable and to nothing else. That
needs root, `ip` and `nft`. Run as a module, this file is the listener on the predictor's host.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from drpp_ros.settings.parameter_file import config_path

RATE = 50
_LOSS = """table inet drpp { chain input {
    type filter hook input priority 0; iifname "cable" numgen random mod 100 < 10 drop; }; }"""


def available():
    """Tell whether namespaces can be made."""
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        return False
    return subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode == 0


class _Host:
    def __init__(self, stack, name):
        self.name, self._stack = f"drpp-{name}-{os.getpid()}", stack
        subprocess.run(["ip", "netns", "add", self.name], check=True)
        stack.callback(subprocess.run, ["ip", "netns", "delete", self.name])

    def run(self, command, text=None):
        subprocess.run(
            ["ip", "netns", "exec", self.name, *command.split()], input=text, text=True, check=True
        )

    def start(self, *arguments, **streams):
        # The hosts share /dev/shm, so DDS must be told to use the cable.
        environment = os.environ | {
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
            "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
        }
        command = ["ip", "netns", "exec", self.name, sys.executable, "-m", *map(str, arguments)]
        process = subprocess.Popen(
            command, env=environment, cwd=Path(__file__).parents[1], **streams
        )
        self._stack.callback(process.wait)
        self._stack.callback(process.terminate)


def run(seconds, cut):
    """Return the share of states that gave a prediction in each phase, and the seconds to resume."""
    with ExitStack() as stack:
        log = stack.enter_context(tempfile.TemporaryFile())
        robot, computer = _Host(stack, "robot"), _Host(stack, "computer")
        robot.run(f"ip link add cable type veth peer name cable netns {computer.name}")
        for number, (host, node) in enumerate(((robot, "simulator"), (computer, "predictor")), 1):
            for command in (
                "link set lo up",
                f"address add 192.0.2.{number}/24 dev cable",
                "link set cable up",
            ):
                host.run(f"ip {command}")
            arguments = "--ros-args", "--params-file", config_path("default")
            host.start("drpp_ros.cli.nodes", node, *arguments, stderr=subprocess.DEVNULL)
        computer.start("benchmarks.network", stdout=log)

        def count():
            return os.fstat(log.fileno()).st_size

        def share(duration):
            before = count()
            time.sleep(duration)
            return (count() - before) / (RATE * duration)

        def resume():
            start, before = time.monotonic(), count()
            while count() == before:
                if time.monotonic() - start > 90:
                    raise TimeoutError("no prediction came")
                time.sleep(0.01)
            return time.monotonic() - start

        resume()
        shares = {"clean": share(seconds)}
        for host in (robot, computer):
            host.run("nft -f -", _LOSS)
        shares["lossy"] = share(seconds)
        robot.run("ip link set cable down")
        time.sleep(0.5)
        shares["cut"] = share(cut)
        robot.run("ip link set cable up")
        delay = resume()
        return shares | {"lossy again": share(seconds)}, delay


def tables():
    """Yield the shares for a short cut, and for one that outlasts the DDS lease."""
    if not available():
        print("\nnetwork: skipped, because it needs root, ip and nft")
        return
    results = {cut: run(10, cut) for cut in (3, 30)}
    rows = [
        [f"{cut} s", *(f"{v:.0%}" for v in shares.values()), f"{delay:.2f} s"]
        for cut, (shares, delay) in results.items()
    ]
    yield (
        "States that gave a prediction",
        ["Cut", "Clean", "10% loss", "Cut", "10% loss again", "Resumed after"],
        rows,
    )


def _listen():
    from std_msgs.msg import Float64MultiArray

    from benchmarks.probe import Probe

    with Probe(isolated=False) as probe:
        probe.node.create_subscription(
            Float64MultiArray, "drpp_predictor/gaussian", lambda _: os.write(1, b"."), 100
        )
        probe.spin(600)


if __name__ == "__main__":
    _listen()
