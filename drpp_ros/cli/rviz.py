"""`python -m drpp_ros.cli.rviz RVIZ ARGS...`: run RViz with the URDF's root as its fixed frame.

The launch file puts this before RViz when the URDF is on a topic, and so not known to it.
"""

import os
import sys

from drpp_ros.cli.process import run, stop_requested


def _run_rviz(program: str, arguments: list[str]) -> None:
    stopped = stop_requested()

    from drpp_ros.ros.root_frame import wait_for_root_frame

    if frame := wait_for_root_frame(arguments, stopped):
        os.execvp(program, [program, "-f", frame, *arguments])


if __name__ == "__main__":
    sys.exit(run("rviz2", lambda: _run_rviz(sys.argv[1], sys.argv[2:])))
