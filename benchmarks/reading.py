"""Time and memory of `drpp inspect` on long recordings, beside a camera, and past the limits.

It needs Linux, and 3 GB of temporary space.
"""

import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import zstandard
from rosbags import rosbag2
from rosbags.typesys import Stores, get_typestore

from benchmarks.samples import cost_of
from drpp_ros.recordings.csv_file import write_csv
from drpp_ros.recordings.recording import MAX_SAMPLES

JOINTS = [f"joint{number}" for number in range(1, 8)]
USUAL = 30_000  # Half a minute at 1 kHz.
FRAMES = 1000  # Of 1 MB each.
STATE = "sensor_msgs/msg/JointState"
STORE = get_typestore(Stores.ROS2_JAZZY)


def _measure(path, expected_status=0):
    return cost_of("inspect", path, expected_status=expected_status)


def _state(stamp):
    time = STORE.types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
    header = STORE.types["std_msgs/msg/Header"](time, "")
    values = np.sin(stamp / 1e9 + np.arange(21)).reshape(3, 7)
    return STORE.serialize_cdr(STORE.types[STATE](header, JOINTS, *values), STATE)


def _write_bag(folder, plugin, states, frames=0):
    """Write states with camera frames among them, and return the bag's one file."""
    image = os.urandom(10**6)
    with rosbag2.Writer(folder, version=9, storage_plugin=rosbag2.StoragePlugin[plugin]) as writer:
        joints = writer.add_connection("/joint_states", STATE, typestore=STORE)
        camera = writer.add_connection("/camera", "sensor_msgs/msg/Image", typestore=STORE)
        for index in range(states):
            stamp = (index + 1) * 10**6
            writer.write(joints, stamp, _state(stamp))
            if frames and index % (states // frames) == 0:
                writer.write(camera, stamp, image)
    (folder / "metadata.yaml").unlink()
    return next(folder.iterdir())


def _bag_figures(folder, plugin, states, frames=0, expected_status=0):
    """Measure a bag whole, compressed, and cut just before its end."""
    file = _write_bag(folder, plugin, states, frames)
    packed = folder / "packed.zstd"
    with file.open("rb") as source, packed.open("wb") as target:
        zstandard.ZstdCompressor(level=1).copy_stream(source, target)
    figures = [_measure(file, expected_status), _measure(packed, expected_status)]
    packed.unlink()
    os.truncate(file, int(0.99 * file.stat().st_size))
    figures.append(_measure(file, expected_status))
    shutil.rmtree(folder)
    return figures


def _csv_figure(path, rows, expected_status=0):
    values = np.sin(np.arange(21)).round(6)
    write_csv(path, JOINTS, ((row / 1000, values[:14], values[14:]) for row in range(rows)))
    return _measure(path, expected_status)


def tables():
    """Yield processor time and peak memory, with the start of Python."""
    too_many = int(1.1 * MAX_SAMPLES)
    rows = []
    with tempfile.TemporaryDirectory() as name:
        bag = Path(name, "bag")
        for plugin, label in (("MCAP", "MCAP"), ("SQLITE3", "SQLite")):
            columns = [
                _bag_figures(bag, plugin, USUAL),
                _bag_figures(bag, plugin, 10 * USUAL),
                _bag_figures(bag, plugin, USUAL, FRAMES),
                _bag_figures(bag, plugin, too_many, expected_status=1),
            ]
            labels = [label, f"{label}, zstd", f"{label}, cut off"]
            rows += zip(labels, *columns, strict=True)
        table = Path(name, "table.csv")
        figures = [_csv_figure(table, USUAL), _csv_figure(table, 10 * USUAL)]
        rows.append(["CSV, with commands", *figures, "", _csv_figure(table, too_many, 1)])
    header = ["Recording", "30 s", "300 s", "30 s and a 1 GB camera", "1,100 s, refused"]
    yield "Reading seven joints at 1 kHz", header, rows
