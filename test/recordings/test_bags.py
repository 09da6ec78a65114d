"""Bags as killed recorders, failed copies and compressors leave them."""

import shutil
import sqlite3
import struct
import tracemalloc
import weakref
from contextlib import closing

import numpy as np
import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from drpp_ros import DrppError
from drpp_ros.recordings import bag
from drpp_ros.recordings.reader import read_recording

START = 1_700_000_000 * 10**9
STATE = "sensor_msgs/msg/JointState"
ROS1 = get_typestore(Stores.ROS1_NOETIC)
ROS2 = get_typestore(Stores.ROS2_JAZZY)
COUNT = 300


def stamp(index):
    return START + index * 10**7


def values(index):
    return np.random.default_rng(index).normal(size=(3, 2))


def state(index, store=ROS2, arrays=None):
    time = store.types["builtin_interfaces/msg/Time"](*divmod(stamp(index), 10**9))
    header = store.types["std_msgs/msg/Header"](*[0] * (store is ROS1), time, "")
    message = store.types[STATE](header, ["a", "b"], *(arrays or values(index)))
    serialize = store.serialize_ros1 if store is ROS1 else store.serialize_cdr
    return bytes(serialize(message, STATE))


def indices(recording):
    """Return which states were read, having checked each one's every value."""
    found = [(event.arrival - START) // 10**7 for event in recording.states]
    for index, (_, _, sample) in zip(found, recording.states, strict=True):
        assert (sample.stamp, sample.names) == (stamp(index), ["a", "b"])
        assert np.array_equal(sample[2:], values(index))
    return found


def write_ros2(folder, plugin="MCAP", rows=range(COUNT), mode=None, others=()):
    """Write a bag, and return its file. `others` are topics, types and their messages' bytes."""
    writer = rosbag2.Writer(folder, version=9, storage_plugin=rosbag2.StoragePlugin[plugin])
    if mode:
        writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
    with writer:
        connection = writer.add_connection("/joint_states", STATE, typestore=ROS2)
        for index in rows:
            writer.write(connection, stamp(index), state(index))
        for topic, kind, messages in others:
            connection = writer.add_connection(
                topic, kind, msgdef="?!", rihs01="RIHS01_" + "0" * 64
            )
            for index, data in enumerate(messages):
                writer.write(connection, stamp(index) + 1, data)
    return next(file for file in folder.iterdir() if file.name != "metadata.yaml")


def write_mcap(path, camera=b"", rows=range(COUNT), **options):
    """Write with the format's own library, which makes checksums and compresses chunks."""
    with path.open("wb") as file:
        writer = McapWriter(file, **{"chunk_size": 4096} | options)
        writer.start("ros2")
        states = writer.register_channel(
            "/joint_states", "cdr", writer.register_schema(STATE, "", b"")
        )
        images = writer.register_channel("/camera", "protobuf", 0)
        for index in rows:
            writer.add_message(states, stamp(index), state(index), stamp(index))
            if camera:
                writer.add_message(images, stamp(index), camera, stamp(index))
        writer.finish()
    return path


def write_ros1(path, compression=None):
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = 4096
    if compression:
        writer.set_compression(writer.CompressionFormat[compression])
    with writer:
        connection = writer.add_connection("/joint_states", STATE, typestore=ROS1)
        for index in range(COUNT):
            writer.write(connection, stamp(index), state(index, ROS1))
    return path


def in_small_blocks(data):
    """Compress as a recorder does that flushes now and then."""
    compressor = zstandard.ZstdCompressor().compressobj()
    blocks = [
        compressor.compress(data[start : start + 4096])
        + compressor.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)
        for start in range(0, len(data), 4096)
    ]
    return b"".join(blocks) + compressor.flush()


WRITERS = {
    "mcap": lambda path: write_ros2(path),
    "mcap, messages compressed": lambda path: write_ros2(path, mode="MESSAGE"),
    "mcap, checksums": lambda path: write_mcap(path, compression=CompressionType.NONE),
    "mcap, zstd chunks": lambda path: write_mcap(path, b"image", compression=CompressionType.ZSTD),
    "mcap, lz4 chunks": lambda path: write_mcap(path, compression=CompressionType.LZ4),
    "mcap, no chunks": lambda path: write_mcap(path, b"image", use_chunking=False),
    "mcap, thin summary": lambda path: write_mcap(path, repeat_schemas=False),
    "db3": lambda path: write_ros2(path, "SQLITE3"),
    "db3, messages compressed": lambda path: write_ros2(path, "SQLITE3", mode="MESSAGE"),
    "ros1": write_ros1,
    "ros1, bz2": lambda path: write_ros1(path, "BZ2"),
    "ros1, lz4": lambda path: write_ros1(path, "LZ4"),
}
FORMS = [*WRITERS, "mcap.zstd", "db3.zstd", "ros1.zstd"]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The bytes of one file in each form."""
    folder = tmp_path_factory.mktemp("whole")
    files = {form: write(folder / form).read_bytes() for form, write in WRITERS.items()}
    return files | {
        f"{form}.zstd": in_small_blocks(files[form]) for form in ("mcap", "db3", "ros1")
    }


@pytest.fixture(scope="module")
def read_bytes(tmp_path_factory):
    path = tmp_path_factory.mktemp("bytes") / "50% #1?.bag"

    def read(data):
        path.write_bytes(data)
        return read_recording(path)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_a_whole_file_is_known_by_its_content(whole, tmp_path, form):
    path = tmp_path / "speed 50%25 #2?.csv"
    path.write_bytes(whole[form])
    recording = read_recording(path)
    assert indices(recording) == list(range(COUNT))
    assert recording.notes == ()


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=12)
@given(seed=st.integers(0, 2**32))
def test_a_file_cut_at_any_byte_gives_the_messages_before_the_cut(whole, read_bytes, form, seed):
    cut = whole[form][: np.random.default_rng(seed).integers(len(whole[form]))]
    try:
        recording = read_bytes(cut)
        found, told = indices(recording), " ".join(recording.notes)
    except DrppError as error:
        found, told = [], str(error)
    assert found == list(range(len(found)))
    assert (
        len(found) == COUNT or "cannot read the bag" in told or f"recovered {len(found)} " in told
    )

    if form == "db3":
        cut = cut[: len(cut) - len(cut) % 4096]
    if form in ("mcap", "mcap, checksums", "mcap, no chunks", "db3", "ros1"):
        store = ROS1 if form == "ros1" else ROS2
        assert found == [index for index in range(COUNT) if state(index, store) in cut]


@pytest.mark.parametrize("form", FORMS)
def test_most_of_a_file_gives_most_of_its_messages(whole, read_bytes, form):
    assert len(indices(read_bytes(whole[form][: len(whole[form]) * 3 // 4]))) > COUNT / 2


@pytest.mark.parametrize("form", ["mcap", "mcap, no chunks", "ros1"])
def test_zeros_from_a_power_cut_give_no_wrong_value(whole, read_bytes, form):
    data = whole[form]
    cut = data.index(values(200)[2].tobytes()) + 3
    recording = read_bytes(data[:cut].ljust(len(data), b"\0"))
    assert indices(recording) == list(range(200))
    assert "damaged" in recording.notes[0]


def test_a_page_that_runs_into_zeros_is_not_trusted(whole, read_bytes):
    data = whole["db3"]
    cut = data.index(values(200)[2].tobytes()) + 3
    found = indices(read_bytes(data[:cut].ljust(len(data), b"\0")))
    assert 170 < len(found) <= 200


def test_a_message_that_the_index_lists_is_missed(whole, read_bytes):
    data = bytearray(whole["mcap, no chunks"])
    data[data.index(state(7)) - 31] = 0x80  # The record's opcode.
    assert "lacks messages that its index lists; recovered 299" in read_bytes(data).notes[0]


@pytest.mark.parametrize("form", ["mcap, checksums", "mcap, zstd chunks", "mcap, lz4 chunks"])
def test_a_chunk_with_a_wrong_checksum_is_left_out(whole, read_bytes, form):
    data = bytearray(whole[form])
    starts = [data.find(values(index)[0, :1].tobytes()[:6]) for index in range(150, 160)]
    data[max(starts) if max(starts) > 0 else len(data) // 2] ^= 0x10
    recording = read_bytes(data)
    found = indices(recording)
    assert COUNT - 40 < len(found) < COUNT
    assert found[-1] == COUNT - 1
    assert "damaged chunks" in recording.notes[0]


def test_a_database_whose_tree_lies_beyond_the_cut(tmp_path):
    file = write_ros2(tmp_path / "run", "SQLITE3", range(1500))
    with closing(sqlite3.connect(file)) as database:
        database.executescript("PRAGMA page_size = 512; VACUUM")
    cut = file.read_bytes()[: 512 * 300]
    file.write_bytes(cut)
    recording = read_recording(file.parent)
    assert indices(recording) == [index for index in range(1500) if state(index) in cut]
    assert "metadata.yaml lists 1,500 messages" in recording.notes[1]


@pytest.mark.parametrize("compression", ["none", "lz4"])
def test_the_chunk_that_a_ros1_recorder_left_open(whole, read_bytes, compression):
    data = whole["ros1" if compression == "none" else "ros1, lz4"]
    size_at = data.index(b"size=") + len(b"size=")
    header_end = max(size_at + 4, data.index(b"compression=") + len(f"compression={compression}"))
    (length,) = struct.unpack_from("<I", data, header_end)
    killed = bytearray(data[: header_end + 4 + length])
    killed[size_at : size_at + 4] = killed[header_end : header_end + 4] = bytes(4)
    assert len(indices(read_bytes(killed))) > 10


def test_a_write_ahead_log_is_read_and_nothing_is_changed(tmp_path):
    file = write_ros2(tmp_path / "live", "SQLITE3", range(10))
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        rows = [(stamp(index), state(index)) for index in range(10, COUNT)]
        database.executemany("INSERT INTO messages VALUES (NULL, 1, ?, ?)", rows)
        database.commit()
        folder = shutil.copytree(file.parent, tmp_path / "killed")
    (folder / "live.db3-shm").unlink()
    before = {each: each.read_bytes() for each in folder.iterdir()}
    folder.chmod(0o555)
    recording = read_recording(folder)
    folder.chmod(0o755)
    assert indices(recording) == list(range(COUNT))
    assert "never closed" in recording.notes[0]
    assert {each: each.read_bytes() for each in folder.iterdir()} == before


def test_what_a_killed_recorder_wrote_after_its_last_commit_is_read(tmp_path, read_bytes):
    file = write_ros2(tmp_path / "live", "SQLITE3", range(10))
    with closing(sqlite3.connect(file)) as database:
        database.executescript("PRAGMA journal_mode = MEMORY; PRAGMA cache_size = 1")
        rows = [(stamp(index), state(index)) for index in range(10, COUNT)]
        database.executemany("INSERT INTO messages VALUES (NULL, 1, ?, ?)", rows)
        killed = file.read_bytes()
    recording = read_bytes(killed)
    assert indices(recording) == [index for index in range(COUNT) if state(index) in killed]
    assert len(recording.states) > COUNT / 2
    assert "cut off" in recording.notes[0]


def test_messages_of_no_topic_are_counted(tmp_path):
    file = write_ros2(tmp_path / "run", "SQLITE3", range(10))
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("UPDATE messages SET topic_id = 9 WHERE id > 7")
    assert "3 messages of no known topic; recovered 7" in read_recording(file).notes[0]


def test_a_renamed_file_is_not_missing_and_a_copy_is_noticed(tmp_path):
    file = write_ros2(tmp_path / "run", rows=range(3)).rename(tmp_path / "run/monday")
    assert read_recording(file.parent).notes == ()
    shutil.copy(file, tmp_path / "run/monday copy")
    assert "monday copy starts at the same time as monday" in read_recording(file.parent).notes[0]


@pytest.fixture
def splits(tmp_path):
    """Twelve splits of ten states. All but the last are compressed, and there is no metadata."""
    folder = tmp_path / "run"
    folder.mkdir()
    for number in range(12):
        file = write_mcap(folder / f"run_{number}.mcap", rows=range(10 * number, 10 * number + 10))
        if number < 11:
            file.with_suffix(".mcap.zstd").write_bytes(zstandard.compress(file.read_bytes()))
            file.unlink()
    return folder


def test_splits_are_read_in_order_and_each_once(splits):
    (splits / "run_11.mcap.zstd").write_bytes((splits / "run_10.mcap.zstd").read_bytes()[:40])
    (splits / "run_12.mcap").touch()
    (splits / "notes.txt").write_text("Tuesday")
    recording = read_recording(splits)
    assert indices(recording) == list(range(120))
    assert recording.notes == (
        "run_12.mcap ends before its first message; recovered 0 states from it",
    )
    assert "one of several splits" in read_recording(splits / "run_11.mcap").notes[0]


def test_a_missing_split_is_named(splits):
    (splits / "run_3.mcap.zstd").unlink()
    recording = read_recording(splits)
    assert len(indices(recording)) == 110
    assert recording.notes == ("files of the bag are missing: run_3",)


def test_splits_that_are_named_as_lyrical_names_them(tmp_path):
    for number in range(11):
        name = f"{number}_run_2_2026_12_21-09_{number + 40}_37.mcap"
        last = write_mcap(tmp_path / name, rows=range(10 * number, 10 * number + 10))
    recording = read_recording(tmp_path)
    assert (indices(recording), recording.notes) == (list(range(110)), ())
    assert "one of several splits" in read_recording(last).notes[0]
    (tmp_path / "1_run_2_2026_12_21-09_41_37.mcap").unlink()
    assert read_recording(tmp_path).notes == ("files of the bag are missing: 1_run_2_*",)


def test_metadata_that_is_stale_or_cut_hides_no_split(splits):
    metadata = (
        "rosbag2_bagfile_information:\n  topics_with_message_count: []\n"
        "  relative_file_paths: [run/run_0.mcap.zstd, run_20.mcap]\n"
    )
    (splits / "metadata.yaml").write_text(metadata)
    write_mcap(splits / "other.mcap")
    recording = read_recording(splits)
    assert indices(recording) == list(range(120))
    assert [note.split(": ")[1] for note in recording.notes] == ["run_20.mcap", "other.mcap"]
    (splits / "other.mcap").unlink()
    (splits / "metadata.yaml").write_text(metadata[:-9])
    assert "metadata.yaml cannot be read" in read_recording(splits).notes[0]


@pytest.mark.parametrize("plugin", ["MCAP", "SQLITE3"])
def test_other_topics_are_named_and_never_parsed(tmp_path, plugin):
    others = [("/reset/_service_event", "std_srvs/srv/Trigger_Event", [b"junk"])]
    others.append(("/joint_commands", "std_msgs/msg/Float64MultiArray", []))
    recording = read_recording(write_ros2(tmp_path / "run", plugin, others=others))
    assert (len(indices(recording)), recording.command_source) == (COUNT, "measured")
    assert ("/reset/_service_event", "ignored") in recording.reading
    assert ("/joint_commands", "no messages") in recording.reading


@pytest.mark.parametrize("form", ["one chunk", "one zstd chunk", "cut", "db3"])
def test_a_camera_costs_no_memory(tmp_path, whole, read_bytes, form):
    image = bytes(10**7)
    if form == "db3":
        camera = [("/camera", "sensor_msgs/msg/Image", [image] * 2)]
        file = write_ros2(tmp_path / "run", "SQLITE3", range(2), others=camera)
    else:
        compression = CompressionType.ZSTD if "zstd" in form else CompressionType.NONE
        file = write_mcap(
            tmp_path / "r", image, range(2), chunk_size=10**9, compression=compression
        )
    if form == "cut":
        file.write_bytes(file.read_bytes()[: -(10**6)])
    read_bytes(whole["mcap"])  # Loads the standard types.
    tracemalloc.start()
    recording = read_recording(file)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert indices(recording) == [0, 1]
    assert peak < len(image) / 2


def test_the_reader_holds_on_to_no_message(whole, read_bytes):
    position = weakref.ref(read_bytes(whole["mcap"]).events[0].sample.position)
    assert position() is None


def test_a_message_that_cannot_be_decoded_is_counted(tmp_path):
    file = write_ros2(tmp_path / "run", "SQLITE3")
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("UPDATE messages SET data = substr(data, 1, id) WHERE id <= 90")
    recording = read_recording(file)
    assert indices(recording) == list(range(90, COUNT))
    assert recording.notes == ("90 messages on /joint_states could not be decoded",)


def test_messages_as_ros_itself_serializes_them(tmp_path):
    """With an empty array, they are longer than their content."""
    serialize = pytest.importorskip("rclpy.serialization").serialize_message
    message = pytest.importorskip("sensor_msgs.msg").JointState
    contents = [([0.5, 1.5], [], []), ([0.5, 1.5], [], [4.5, 5.5]), ([0.5, 1.5], [2.5, 3.5], [])]
    data = [
        serialize(message(name=["a", "bcd"], position=position, velocity=velocity, effort=effort))
        for position, velocity, effort in contents
    ]
    file = write_ros2(tmp_path / "run", rows=[], others=[("/arm/joint_states", STATE, data)])
    states = read_recording(file).states
    assert [tuple(map(list, event.sample[2:])) for event in states] == contents


def test_big_endian_messages(tmp_path):
    data = ROS2.serialize_cdr(ROS2.deserialize_cdr(state(0), STATE), STATE, little_endian=False)
    file = write_ros2(tmp_path / "run", rows=[], others=[("/arm/joint_states", STATE, [data])])
    assert indices(read_recording(file)) == [0]


def test_the_urdf_and_the_topics_are_kept(tmp_path):
    def urdf(text):
        message = ROS2.types["std_msgs/msg/String"](text)
        return bytes(ROS2.serialize_cdr(message, message.__msgtype__))

    others = [
        ("/robot_description", "std_msgs/msg/String", [urdf("old"), urdf("<robot/>")]),
        ("/left/robot_description", "std_msgs/msg/String", [urdf("left")]),
        ("/left/driver/joint_states", STATE, [state(0)]),
        ("/joint_commands", STATE, [state(0)]),
    ]
    file = write_ros2(tmp_path / "run", rows=range(3), others=others)
    recording = read_recording(file, "joint_states")
    assert recording.robot_description == "<robot/>"
    assert (recording.state_topic, recording.command_topic) == ("/joint_states", "/joint_commands")
    left = read_recording(file, "left/driver/joint_states")
    assert left.robot_description == "left"
    assert left.notes == (
        "if one of /joint_commands holds the torques, name it with --command-topic",
    )
    arm = f'<robot><joint name="{recording.joints()[0]}" type="revolute"/></robot>'
    hand = '<robot><joint name="finger" type="prismatic"/></robot>'
    both = [("/robot_description", "std_msgs/msg/String", [*map(urdf, (arm, hand, "<robot/>"))])]
    with_a_camera = read_recording(write_ros2(tmp_path / "both", rows=range(3), others=both))
    assert with_a_camera.robot_description == arm
    assert "2 different URDFs" in with_a_camera.notes[0]
    measured = read_recording(file, "joint_states", "none")
    assert (measured.command_source, measured.command_topic, measured.notes) == ("measured", "", ())


@pytest.mark.parametrize("effort", [[], [0.0, 0.0], [np.nan, np.nan]])
def test_commands_that_hold_only_positions_give_way_to_the_effort(tmp_path, effort):
    command = state(0, arrays=[np.ones(2), np.zeros(0), np.array(effort)])
    file = write_ros2(
        tmp_path / "run", rows=range(3), others=[("/joint_commands", STATE, [command])]
    )
    recording = read_recording(file)
    assert (recording.command_source, len(recording.events)) == ("measured", 3)
    assert "/joint_commands are positions" in recording.notes[0]
    assert recording.with_setpoints.command_interface == "position"


def test_compressed_files_past_the_limits_are_refused_by_what_they_claim(whole, read_bytes):
    header = whole["db3"][:28] + struct.pack(">I", 10**7) + whole["db3"][32:]
    attachment = whole["mcap"][:8] + struct.pack("<BQ", 9, 10**11)
    for data in (header, attachment):
        with pytest.raises(DrppError, match="limit of 10 GB"):
            read_bytes(zstandard.compress(data))
    frame = zstandard.ZstdCompressor().compressobj(size=10**11)
    start = frame.compress(whole["mcap"]) + frame.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)
    with pytest.raises(DrppError, match="limit of 10 GB"):
        read_bytes(start)
    with pytest.raises(DrppError, match="not in the MCAP, SQLite or ROS 1 format"):
        read_bytes(zstandard.compress(bytes(10**6)))


def test_counting_stops_at_the_limit(whole, read_bytes, monkeypatch):
    monkeypatch.setattr(bag, "MAX_SAMPLES", 10)
    monkeypatch.setattr("drpp_ros.recordings.bags.scan.MAX_SAMPLES", 10)
    with pytest.raises(DrppError, match="/joint_states has too many samples: the limit is 10"):
        read_bytes(whole["mcap.zstd"])
