import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from drpp_ros import DrppError
from drpp_ros.inputs.messages import Event, JointSample
from drpp_ros.recordings import bag
from drpp_ros.recordings.audit import Audit
from drpp_ros.recordings.reader import read_recording
from drpp_ros.recordings.recording import Recording, TimeWindow
from drpp_ros.recordings.tables.cells import MAX_CSV_BYTES

CSV = """time,épaule/position,b/position,épaule/velocity,b/velocity,épaule/effort,b/effort
1700000000.000000001,0.5,-1.25,1e-05,2,3.5,4
1700000000.010000001,0.75,-1.5,0.25,2,3.5,-4.5
"""
START = 1_700_000_000_000_000_001
EXPECTED = [
    (START, ["épaule", "b"], [0.5, -1.25], [1e-5, 2], [3.5, 4]),
    (START + 10**7, ["épaule", "b"], [0.75, -1.5], [0.25, 2], [3.5, -4.5]),
]


def plain(recording, commands=False):
    return [
        (each.sample.stamp, *map(list, each.sample[1:]))
        for each in recording.events
        if each.is_command == commands
    ]


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8", **topics):
        (tmp_path / "r.csv").write_bytes(text.encode(encoding))
        return read_recording(tmp_path / "r.csv", **topics)

    return from_text


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    assert plain(read(CSV, encoding)) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", "\t"),
        CSV.replace(",", "  "),
        CSV.replace(",", ", "),
        CSV.replace("\n", "\r\n"),
        CSV.replace("\n", "\r"),
        CSV.replace("\n", ",\n,,,\n\n"),
        "Run 7, left arm\n\n" + CSV,
        "Date,2026-01-01,Time,12:00\n" + CSV,
        CSV.replace("b/effort\n", "b/effort,tcp position [mm]\n").replace("4\n", "4,700\n"),
        "sep=;\n" + CSV.replace(",", ";"),
        "# " + CSV,
        CSV.replace("time", "Time (s)")
        .replace("position", "POSITION [rad]")
        .replace("b/effort", "B/Effort"),
        CSV.replace("-1", "\u22121"),
        "\n".join(
            '"' + line.replace(",", '","').replace(".", ",") + '"' for line in CSV.splitlines()
        ),
        CSV.replace("time", "time [ns]").replace("1700000000.", "1700000000"),
    ],
)
def test_ways_of_saving_give_the_same_result(read, text):
    assert plain(read(text)) == EXPECTED


def test_plotjuggler_export_with_a_command_topic(read):
    recording = read(
        "__time,/arm/joint_commands/a/effort,/arm/joint_commands/a/position,/arm/joint_states/header/stamp,"
        "/arm/joint_states/a/effort,/arm/joint_states/a/position,/arm/joint_states/grip/position,/tf/x,\n"
        "5.002,,,5.0,1,2,,,\n5.003,7,0,,,,,,\n5.004,,,,,,,9,\n5.005,,,5.004,,,0.5,,\n"
    )
    assert plain(recording) == [
        (5 * 10**9, ["a"], [2], [], [1]),
        (5_004_000_000, ["grip"], [0.5], [], []),
    ]
    assert plain(recording, commands=True) == [(5_003_000_000, ["a"], [], [], [7])]
    assert recording.command_source == "joint_state"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "header"),
        (CSV.splitlines()[0], "no joint state"),
        (CSV.replace("time", "when"), "`time`"),
        (CSV.replace("0.75", "oops"), "line 3, column 'épaule/position'"),
        (CSV.replace("1700000000.000000001", "#VALUE!"), "line 2"),
        (CSV.replace(".", ","), "decimal commas"),
        (CSV.replace(",", ";").replace("0.75", "1,075"), "earlier decimals"),
        (CSV.replace("b/position", "b/position (deg)"), "SI units"),
        (CSV.replace("b/position", "b/position [ticks]"), "SI units"),
        (CSV.replace("b/position", "b/position [rad/s]"), "not a known unit of position"),
        (CSV.replace("b/velocity", "b/position"), "twice"),
        (CSV.replace("00.01", "10.01"), "time \\[ms\\]"),
        (CSV.replace("00.00", "00.02"), "order of time"),
        ("__time,/joint_states/position[0]\n1,2\n", "numbered"),
        ("__time,/l/joint_states/a/position,/r/joint_states/a/position\n1,2,3\n", "--state-topic"),
    ],
)
def test_a_file_that_cannot_be_read_names_the_cause(read, text, cause):
    with pytest.raises(DrppError, match=cause):
        read(text)


def test_windows(read):
    recording = read(
        "time,a/position,a/command\n" + "".join(f"{7 + k / 10},{k},{k}\n" for k in range(10))
    )
    windows = [TimeWindow.parse(text, 2) for text in ("0.8:", ":0.2", "2=0.4:0.5")]
    parts = recording.parts(windows, 1)
    assert [[sample[2][0] for sample in plain(part)] for part in parts] == [[0, 1], [8, 9]]
    assert plain(parts[1], commands=True)[0][2] == [8]
    for texts, cause in (
        (["5:"], "holds no state"),
        (["0:0.5", "0.4:1"], "overlap"),
        (["2:1"], "end after"),
        (["1-2"], "START:END"),
    ):
        with pytest.raises(DrppError, match=cause):
            recording.parts([TimeWindow.parse(text, 1) for text in texts])


@pytest.mark.parametrize(
    "fault", ["unstamped gripper", "no stamps", "clock reset", "recorder stalls"]
)
def test_windows_split_a_recording_in_two_whatever_its_stamps(fault):
    events = []
    for index in range(100):
        arrival = START + index * 10**8
        stamp = {"no stamps": 0, "clock reset": (index % 70 + 1) * 10**8}.get(fault, arrival)
        if fault == "recorder stalls" and 5 < index < 25:
            arrival = START + 25 * 10**8
        events += [Event(arrival, False, JointSample(0, ["finger"], [0]))] * (
            fault == "unstamped gripper"
        )
        events.append(Event(arrival, False, JointSample(stamp, ["a"], [index])))
    parts = Recording("r", events, "measured").parts([TimeWindow(0, 3), TimeWindow(3, np.inf)])
    found = [[sample[2][0] for sample in plain(part) if sample[1] == ["a"]] for part in parts]
    assert found == [list(range(30)), list(range(30, 100))]


def test_joints_without_a_usable_velocity_are_found():
    events = []
    for k in range(20):
        sample = JointSample(k, ["good", "zero", "parked"], [k, k, 0.3 * (k > 0)], [1, 0, 0])
        events += [Event(k, False, sample), Event(k, False, JointSample(k, ["bare"], [k]))]
    recording = Recording("r", events, "measured")
    (fault,) = Audit(recording, ["good", "zero", "parked", "bare"], {}, inputs=()).message_faults()
    assert (fault.cause, fault.joints) == ("missing_velocity", ["zero", "bare"])
    assert not list(Audit(recording, ["bare"], {}, inputs=()).message_faults())


def test_another_arms_commands_are_not_taken(read):
    text = (
        "__time,/l/joint_states/a/position,/r/joint_states/a/position,/r/joint_commands/a/effort\n"
        "1,2,3,4\n"
    )
    assert read(text, state_topic="l/joint_states").command_source == "measured"
    assert read(text, state_topic="/r/joint_states").command_source == "joint_state"
    assert (
        read(text.replace("r/joint_c", "mpc/joint_c"), state_topic="/l/joint_states").command_source
        == "joint_state"
    )


def write_bag(path, form, command_type=None):
    ros1 = form == "ros1"
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    controller = "control_msgs/msg/JointTrajectoryControllerState"
    fields = (
        "std_msgs/Header header\nstring[] joint_names\ntrajectory_msgs/JointTrajectoryPoint output"
    )
    store.register(get_types_from_msg(fields, controller))
    new = lambda name, *values: store.types[name.replace("/", "/msg/")](*values)  # noqa: E731
    plugin = rosbag2.StoragePlugin.MCAP if form == "mcap" else rosbag2.StoragePlugin.SQLITE3
    with (
        rosbag1.Writer(path)
        if ros1
        else rosbag2.Writer(path, version=9, storage_plugin=plugin) as writer
    ):
        topics = {}
        for stamp, names, *values in EXPECTED:
            header = new(
                "std_msgs/Header",
                *[0] * ros1,
                new("builtin_interfaces/Time", *divmod(stamp, 10**9)),
                "",
            )
            torque, none = np.array([8.0, 9.0]), np.zeros(0)
            messages = {
                "/joint_states": new(
                    "sensor_msgs/JointState", header, names, *np.array(values, float)
                )
            }
            if command_type == "joint_state":
                messages["/joint_commands"] = new(
                    "sensor_msgs/JointState", header, names, none, none, torque
                )
            elif command_type == "array":
                messages["/torque"] = new(
                    "std_msgs/Float64MultiArray", new("std_msgs/MultiArrayLayout", [], 0), torque
                )
            elif command_type:
                point = new(
                    "trajectory_msgs/JointTrajectoryPoint",
                    *[none] * 3,
                    torque,
                    new("builtin_interfaces/Duration", 0, 0),
                )
                messages["/torque"] = store.types[controller](header, names, point)
            for topic, message in messages.items():
                if topic not in topics:
                    topics[topic] = writer.add_connection(
                        topic, message.__msgtype__, typestore=store
                    )
                serialize = store.serialize_ros1 if ros1 else store.serialize_cdr
                writer.write(topics[topic], stamp + 5, serialize(message, message.__msgtype__))


@pytest.mark.parametrize("form", ["db3", "mcap"])
def test_a_ros2_bag_as_a_folder_a_bare_file_or_without_metadata(tmp_path, form):
    write_bag(tmp_path / "run", form)
    assert plain(read_recording(tmp_path / "run")) == EXPECTED
    (tmp_path / "run/metadata.yaml").unlink()
    assert plain(read_recording(tmp_path / "run")) == EXPECTED
    assert plain(read_recording(next((tmp_path / "run").iterdir()))) == EXPECTED


def test_a_ros1_bag(tmp_path):
    write_bag(tmp_path / "run.bag", "ros1", "joint_state")
    recording = read_recording(tmp_path / "run.bag")
    assert (plain(recording), recording.command_source) == (EXPECTED, "joint_state")


@pytest.mark.parametrize("source", ["array", "controller_state"])
def test_a_separate_command_topic(tmp_path, source):
    write_bag(tmp_path / "run", "mcap", source)
    assert "/torque" in read_recording(tmp_path / "run").notes[0]
    recording = read_recording(tmp_path / "run", command_topic="torque")
    assert recording.command_source == source
    assert [sample[-1] for sample in plain(recording, commands=True)] == [[8, 9]] * 2
    with pytest.raises(DrppError, match="no command topic /other"):
        read_recording(tmp_path / "run", command_topic="/other")


@pytest.mark.parametrize("name", ["x.db3", "x.mcap", "x.bag"])
def test_a_damaged_bag(tmp_path, name):
    (tmp_path / name).write_bytes(b"not a bag" * 99)
    with pytest.raises(DrppError, match="cannot read the bag"):
        read_recording(tmp_path / name)


def test_a_recording_past_the_limit_is_refused_before_it_is_parsed(read, tmp_path, monkeypatch):
    header = CSV.splitlines(keepends=True)[0]
    for rows in ("x\n" * 1_001_000, "x\n" * 1_000_000 + "x"):
        with pytest.raises(DrppError, match="limit is 1,000,000"):
            read(header + rows)
    with pytest.raises(DrppError, match="line 4"):
        read("A title\n\n" + header + "x\n" * 1_000_000 + "\n\n")
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_CSV_BYTES + 1)
    with pytest.raises(DrppError, match="500 MB"):
        read_recording(tmp_path / "huge.csv")
    monkeypatch.setattr(bag, "MAX_SAMPLES", 1)
    write_bag(tmp_path / "run", "db3")
    with pytest.raises(DrppError, match="has 2 samples"):
        read_recording(tmp_path / "run")
