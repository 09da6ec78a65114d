import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from wire import Wire, expected_mean

from drpp_ros import StepArrays
from drpp_ros.ros.step_arrays import Packer


def test_the_python_subscriber(probe, root, tmp_path):
    wire = Wire(probe, horizon=2)
    log = tmp_path / "log"
    command = [sys.executable, root / "examples/subscriber.py"]
    with log.open("w") as output, subprocess.Popen(command, stdout=output) as example:
        try:
            probe.until(log.read_text, "a line", meanwhile=wire.send)
        finally:
            example.send_signal(signal.SIGINT)
    assert log.read_text().startswith(f"in 0.04 s: {expected_mean(horizon=2)[1, 0]:.4f} +- ")


def test_the_cpp_decoder_reads_what_the_node_packs(root, tmp_path):
    folders = [
        folder
        for folder in (Path(sys.prefix) / "include").glob("*")
        if folder.name.startswith(("std_msgs", "rosidl", "rcutils"))
    ]
    if not (folders and shutil.which("g++")):
        pytest.skip("needs g++ and the headers in the ROS wheels")
    vector = np.arange(6.0).reshape(2, 3)
    matrix = 10 + np.arange(18.0).reshape(2, 3, 3)
    data = Packer((2, 4, 3)).pack(StepArrays(1_800_000_000_123_456_789, 0.02, 0.9, vector, matrix))
    (tmp_path / "main.cpp").write_text(f"""
        #include <iostream>
        #include "step_arrays.hpp"
        int main() {{
          std_msgs::msg::Float64MultiArray m;
          m.layout.data_offset = 4;
          m.layout.dim.resize(3);
          m.layout.dim[0].size = 2, m.layout.dim[1].size = 4, m.layout.dim[2].size = 3;
          m.data = {{{", ".join(map(repr, data))}}};
          const drpp::StepArrays a(m);
          std::cout << a.stamp_ns() << " " << a.confidence() << " ";
          std::cout << a.vector(1)[2] << " " << a.matrix(1)[2 * 3 + 1];
        }}""")
    includes = [f"-I{folder}" for folder in (*folders, root / "examples")]
    subprocess.run(
        ["g++", "-std=c++17", "-Wall", "-Werror", *includes, "main.cpp"], cwd=tmp_path, check=True
    )
    printed = subprocess.check_output([tmp_path / "a.out"], text=True)
    assert printed == f"1800000000123456789 0.9 {vector[1, 2]:g} {matrix[1, 2, 1]:g}"
