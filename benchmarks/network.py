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
        self.name = f"drpp-{name}-{os.getpid()}"
        self._stack = stack
        self._prefix = ["ip", "netns", "exec", self.name]
        subprocess.run(["ip", "netns", "add", self.name], check=True)
        stack.callback(subprocess.run, ["ip", "netns", "delete", self.name])

    def run(self, command, text=None):
        subprocess.run([*self._prefix, *command.split()], input=text, text=True, check=True)

    def connect(self, address):
        self.run("ip link set lo up")
        self.run(f"ip address add {address}/24 dev cable")
        self.run("ip link set cable up")

    def start_node(self, name):
        arguments = "--ros-args", "--params-file", config_path("default")
        self.start("drpp_ros.cli.nodes", name, *arguments, stderr=subprocess.DEVNULL)

    def start(self, *arguments, **streams):
        # The hosts share /dev/shm, so DDS must be told to use the cable.
        environment = os.environ | {
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
            "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
        }
        command = [*self._prefix, sys.executable, "-m", *map(str, arguments)]
        root = Path(__file__).parents[1]
        process = subprocess.Popen(command, env=environment, cwd=root, **streams)
        self._stack.callback(process.wait)
        self._stack.callback(process.terminate)


def run(seconds, cut):
    """Return the share of states that gave a prediction in each phase, and the time to resume."""
    with ExitStack() as stack:
        log = stack.enter_context(tempfile.TemporaryFile())
        robot = _Host(stack, "robot")
        computer = _Host(stack, "computer")
        robot.run(f"ip link add cable type veth peer name cable netns {computer.name}")
        robot.connect("192.0.2.1")
        robot.start_node("simulator")
        computer.connect("192.0.2.2")
        computer.start_node("predictor")
        computer.start("benchmarks.network", stdout=log)

        def count():
            return os.fstat(log.fileno()).st_size

        def share(duration):
            before = count()
            time.sleep(duration)
            return (count() - before) / (RATE * duration)

        def resume():
            start = time.monotonic()
            before = count()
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
    rows = []
    for cut in (3, 30):
        shares, delay = run(10, cut)
        cells = [f"{share:.0%}" for share in shares.values()]
        rows.append([f"{cut} s", *cells, f"{delay:.2f} s"])
    header = ["Cut", "Clean", "10% loss", "Cut", "10% loss again", "Resumed after"]
    yield "States that gave a prediction", header, rows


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
