"""Every layout, word, unit and form of time gives the same messages."""

import csv
import io
import math
import os
import random
import threading
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from drpp_ros import DrppError
from drpp_ros.recordings.reader import read_recording
from drpp_ros.recordings.topics import MissingTopicError

START = 1_766_217_600_123_456_000
FIELDS = ("position", "velocity", "effort")
WORDS = [FIELDS, ("pos", "vel", "eff"), ("q", "dq", "tau"), ("Angle", "QD", "actual_torque")]
UNITS = [
    [("", 1)] * 3,
    [("rad", 1), ("rad/s", 1), ("N m", 1)],
    [("deg", math.pi / 180), ("°/s", math.pi / 180), ("mNm", 1e-3)],
    [("rev", 2 * math.pi), ("rpm", math.pi / 30), ("N·cm", 1e-2)],
    [("mm", 1e-3), ("mm/s", 1e-3), ("kN", 1e3)],
]


def iso(stamp):
    since_1970 = timedelta(microseconds=stamp // 1000)
    moment = datetime(1970, 1, 1, tzinfo=timezone.utc) + since_1970
    return moment.astimezone(timezone(timedelta(hours=-3.5))).isoformat()


TIMES = [iso, *(lambda stamp, power=power: Decimal(stamp) / 10**power for power in (0, 3, 6, 9))]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "r.csv"

    def from_text(text, *columns, **topics):
        path.write_text(text, "utf-8")
        return read_recording(path, columns=columns, **topics)

    return from_text


def as_text(rows, separator=","):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(rows)
    return text.getvalue()


def lists(recording, commands=False):
    samples = [event.sample for event in recording.events if event.is_command == commands]
    return [[list(part) for part in sample[1:]] for sample in samples]


def told(recording):
    return {meaning: source for source, meaning in recording.reading}


@st.composite
def motions(draw):
    """Stamps, names, and values by `[row, field, joint]`."""
    names = ["joint1", "épaule", "wrist_3_joint", "arm_ref", "tilt_angle", "A"]
    joints = draw(st.permutations(names))[: draw(st.integers(1, 4))]
    values = np.random.default_rng(draw(st.integers(0, 99))).normal(size=(4, 3, len(joints)))
    return [START + row * 4_000_000 for row in range(4)], joints, values


def assert_reads_back(recording, stamps, joints, values):
    states = [event.sample for event in recording.in_order_of(joints).states]
    assert [sample.stamp for sample in states] == stamps
    assert recording.command_source == "measured"
    for sample, expected in zip(states, values, strict=True):
        assert sorted(sample.names) == sorted(joints)
        order = [sample.names.index(joint) for joint in joints]
        np.testing.assert_allclose(np.array(sample[2:])[:, order], expected, rtol=1e-14)


@settings(max_examples=150)
@given(
    motion=motions(),
    form=st.sampled_from(
        [
            "{joint}/{word}",
            "{joint}_{word}",
            "/robot/joint_states/{joint}/{word}",
            "{word}.{joint}",
            "{word}{from_1}",
            "{word}_{from_0}",
            "{word}[{from_0}]",
            "by time",
            "by joint",
        ]
    ),
    words=st.sampled_from(WORDS),
    units=st.sampled_from(UNITS),
    unit_form=st.sampled_from(["{} [{}]", "{}({})", "row"]),
    time=st.sampled_from(TIMES),
    separator=st.sampled_from(",;\t|"),
    seed=st.integers(0, 99),
)
def test_a_table_as_people_write_it_reads_back(
    read, motion, form, words, units, unit_form, time, separator, seed
):
    stamps, joints, values = motion
    scaled = values / np.array([scale for _, scale in units])[:, None]
    if form.startswith("by"):
        places = [(row, joint) for row in range(len(stamps)) for joint in range(len(joints))]
        places.sort(key=lambda place: place[form == "by joint"])
        columns = [
            ("time", "", [time(stamps[row]) for row, _ in places]),
            ("joint", "", [joints[joint] for _, joint in places]),
        ]
        for field, word in enumerate(words):
            cells = [scaled[row, field, joint] for row, joint in places]
            columns.append((word, units[field][0], cells))
    else:
        columns = [("time", "", [time(stamp) for stamp in stamps])]
        for field, word in enumerate(words):
            for index, joint in enumerate(joints):
                name = form.format(joint=joint, word=word, from_0=index, from_1=index + 1)
                columns.append((name, units[field][0], list(scaled[:, field, index])))
    columns.append(("remark", "", ["fine"] * len(columns[0][2])))
    random.Random(seed).shuffle(columns)

    if unit_form == "row":
        table = [[name, unit, *cells] for name, unit, cells in columns]
    else:
        table = [
            [unit_form.format(name, unit) if unit else name, *cells]
            for name, unit, cells in columns
        ]
    recording = read(as_text(zip(*table, strict=True), separator))
    assert_reads_back(recording, stamps, joints, values)
    assert told(recording)["ignored"] == "remark"


def topic_echo(stamp, joints, arrays, frame=""):
    cells = [cell for array in arrays for cell in (list(array) or [""])]
    return [*divmod(stamp, 10**9), frame, *joints, *cells]


def rostopic(stamp, joints, arrays):
    return [stamp + 77, 5, stamp, "base", *joints, *np.concatenate(arrays)]


def bagpy(stamp, joints, arrays):
    return [stamp / 1e9 + 1e-3, 5, *divmod(stamp, 10**9), "", joints, *np.concatenate(arrays)]


def header_of(tool, count):
    def items(form, fields):
        return [form.format(field, index) for field in fields for index in range(count)]

    if tool is rostopic:
        start = ["%time", "field.header.seq", "field.header.stamp", "field.header.frame_id"]
        return [start + items("field.{}{}", ("name", *FIELDS))]
    if tool is bagpy:
        start = ["Time", "header.seq", "header.stamp.secs", "header.stamp.nsecs", "header.frame_id"]
        return [[*start, "name", *items("{}_{}", FIELDS)]]
    return []


@settings(max_examples=40)
@given(motion=motions(), tool=st.sampled_from([topic_echo, rostopic, bagpy]), early=st.booleans())
def test_a_tools_export_reads_back(read, motion, tool, early):
    stamps, joints, values = motion
    if early:  # Simulated time.
        stamps = [stamp - START + 10**7 for stamp in stamps]
    rows = [tool(stamp, joints, arrays) for stamp, arrays in zip(stamps, values, strict=True)]
    assert_reads_back(read(as_text(header_of(tool, len(joints)) + rows)), stamps, joints, values)


@pytest.mark.parametrize("tool", [topic_echo, rostopic, bagpy])
@pytest.mark.parametrize("first", [0, 1])
def test_a_second_publisher_does_not_fit_the_header(read, tool, first):
    arm = [["a", "b"], [0.5, 1.5], [2.5, 3.5], [4.5, 5.5]]
    swapped = [part[::-1] for part in arm]
    fingers = [["left", "right"], [0.25, 0.75], [], []]
    grip = [["grip"], [0.125], [6.5], [7.5]]
    messages = [grip] * first + [arm, fingers, grip, swapped]
    rows = [tool(START + 10**6 * k, each[0], each[1:]) for k, each in enumerate(messages)]
    assert lists(read(as_text(header_of(tool, len(messages[0][0])) + rows))) == messages


def test_two_arrays_that_could_be_either_are_not_guessed(read):
    rows = [
        rostopic(START, ["a"], [[0.5], [1.5], [2.5]]),
        rostopic(START + 1, ["grip"], [[0.25], [], [9.5]]),
    ]
    recording = read(as_text(header_of(rostopic, 1) + rows))
    assert lists(recording)[1] == [["grip"], [0.25], [], []]
    assert "only the positions of grip" in recording.notes[0]


def test_topic_echo_with_its_warnings_its_message_info_and_joints_that_are_numbers(read):
    message = [["1", "2"], [0.5, 1.0], [], [4.5, math.inf]]
    rows = [
        as_text([[START, START, k, None, *topic_echo(START + k, message[0], message[1:], "base")]])
        for k in range(2)
    ]
    lost = "A message was lost!!!\n\ttotal count change:1\n\ttotal count: 1---\n"
    text = "WARNING: topic [/joint_states] does not appear to be published yet\n" + lost.join(rows)
    recording = read(text.replace(",,base", ",None,base").replace(",,17", ",None,17"))
    assert lists(recording) == [message] * 2
    assert not recording.numbered
    assert "lost messages" in recording.notes[0]


@given(data=st.binary(min_size=16, max_size=24), known=st.booleans())
@example(data=b""",",'},\\""", known=True)
@example(data=b"\t;'},|", known=True)
def test_topic_echo_with_the_publishers_identifier(read, data, known):
    gid = {"implementation_identifier": "rmw_fastrtps_cpp", "data": data} if known else None
    message = [["a", "b"], [0.5, 1.0], [2.5, 3.5], [4.5, 5.5]]
    rows = (
        [START, START, k, None, gid, *topic_echo(START + k, message[0], message[1:])]
        for k in range(2)
    )
    text = "".join(",".join(map(str, row)) + "\n" for row in rows)
    assert lists(read(text)) == [message] * 2


@pytest.mark.parametrize("separator", [",", ", ", ";", "\t"])
@pytest.mark.parametrize("joints", [["j1", "j2", "j3"], ["Joint 1", "Joint 2"], ["left elbow"]])
def test_a_space_may_part_the_joint_from_the_quantity(read, separator, joints):
    quantities = ("angle (rad)", "speed (rad/s)", "torque (Nm)")
    header = ["time (s)", *(f"{joint} {each}" for each in quantities for joint in joints)]
    values = np.arange(3.0 * len(joints))
    text = "".join(separator.join(map(str, row)) + "\n" for row in (header, [0.5, *values]))
    assert lists(read(text)) == [[joints, *values.reshape(3, -1).tolist()]]


def rtde(*variables):
    header = ["timestamp", *(f"{name}_{joint}" for name in variables for joint in range(2))]
    return as_text([header, [81.2, *range(2 * len(variables))]], " ")


def test_rtde_takes_the_best_torque_and_no_setpoint(read):
    usual = [f"target_{name}" for name in ("q", "qd", "qdd", "moment")]
    usual += [f"actual_{name}" for name in ("q", "qd", "current")]
    recording = read(rtde(*usual, "actual_TCP_force")).in_order_of(["a", "b"])
    assert lists(recording) == [[["a", "b"], [8, 9], [10, 11], [6, 7]]]
    assert "target_moment" in recording.notes[0]
    assert lists(read(rtde(*usual, "actual_current_as_torque")))[0][3] == [14, 15]
    currents = read(rtde(*usual), "actual_current_*=tau* [A]")
    assert lists(currents)[0][3] == [12, 13]
    assert "in A" in currents.notes[0]


@pytest.mark.parametrize(
    ("extra", "cell"),
    [
        ("a_position_command", "7"),
        ("a/target_velocity", "7"),
        ("a/command [rad]", "7"),
        ("a/torque", "7"),
        ("a/position_deg", "7"),
        ("a_ext_torque", "7"),
        ("a/speed [%]", "7"),
        ("tcp_pos", "(1; 2; 3)"),
        ("gripper_cmd", "open"),
        ("q1", "7"),
        ("timestamp", "7"),
    ],
)
def test_a_column_that_only_resembles_a_joints_is_ignored_by_name(read, extra, cell):
    recording = read(f"time,a/position,a/effort,{extra}\n1,2,3,{cell}\n")
    assert [event.sample.stamp for event in recording.events] == [10**9]
    assert lists(recording) == [[["a"], [2], [], [3]]]
    assert [source for source, meaning in recording.reading if "ignored" in meaning] == [extra]


@pytest.mark.parametrize(
    "header",
    ["a/position,a/torque_cmd", "a_pos,a_cmd", "q1,u1", "q_0,tau_des_0", "pos_a,commanded_tau_a"],
)
def test_words_for_a_commanded_torque(read, header):
    recording = read(f"t,{header}\n1,2,3\n").in_order_of(["a"])
    assert lists(recording, commands=True) == [[["a"], [], [], [3]]]
    assert read(f"t,{header}\n1,2,3\n", command_topic="none").command_source == "measured"


def test_bare_words_do_not_displace_named_joints(read):
    assert lists(read("time,a/position,angle,torque\n1,2,3,4\n")) == [[["a"], [2], [], []]]


def test_a_grippers_command_does_not_displace_the_arms_effort(read):
    text = "time,a/position,b/position,grip/position,a/effort,b/effort,grip/cmd\n1,2,3,4,5,6,7\n"
    assert read(text).command_source == "measured"


@pytest.mark.parametrize(
    ("command", "verdict"),
    [
        (lambda q, v, tau: q + 0.02 * v, "--command-interface position"),
        (lambda q, v, tau: v + 0.01, "--command-interface velocity"),
        (lambda q, v, tau: tau + 0.1, None),
        (lambda q, v, tau: tau - 5 * np.cos(q), None),
    ],
)
def test_a_command_that_is_a_setpoint_gives_way_to_the_effort(read, command, verdict):
    time = np.arange(100) / 20
    motion = (np.sin(2 * time), 2 * np.cos(2 * time), 5 * np.cos(np.sin(2 * time)))
    rows = np.array([time, *motion, command(*motion)]).T
    recording = read("time,a/position,a/velocity,a/effort,a/command\n" + as_text(rows))
    assert recording.command_source == ("measured" if verdict else "joint_state")
    assert [verdict in note for note in recording.notes] == [True] * bool(verdict)


def test_a_torque_that_happens_to_equal_the_position_is_kept(read):
    angles = 0.3 * np.sin(np.arange(100) / 10)
    rows = np.array([np.arange(100) / 20, angles, np.sin(angles) + 1e-3, np.sin(angles)]).T
    recording = read("time,a/position,a/effort,a/command\n" + as_text(rows))
    assert recording.command_source == "joint_state"


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("time,a_pos_deg,a_vel_deg_s,a_torque_Nm\n1,180,360,3\n", []),
        (
            "Zeit,enc_a,w_a,M_a\n1000,180,60,3\n",
            "Zeit=t [ms]|enc_*=*/q [deg]|w_*=*/dq [rpm]|M_*=*/tau",
        ),
        ("t,a/pos,a/vel,a/tau\n1,180,360,3\n", "*/pos=*/pos [deg]|*/vel=*/vel [deg/s]"),
        ("t,a/pos [rev],a/vel [rpm],a/effort,sensor\n1,0.5,60,9,3\n", "sensor=a/effort"),
        ("t,a/pos [rev],a/vel [rpm],a/torque,a/tau\n1,0.5,60,9,3\n", "4="),
        ("1,0.5,60,3\n", "1=time|2-2=q* [rev]|3=dq1 [rpm]|4=tau1"),
        ("Run 7,,,\nA,B,C,D\n1,0.5,60,3\n", "1=time|2=q1 [rev]|3=dq1 [rpm]|4=tau1"),
        ("# t [s]  q1 [rev]  q1_dot [rpm]  tau1\n 1  0.5  60  3\n", []),
        ("Joint angle over time\nsec,nanosec,q1,dq1,tau1\n,,rev,rpm,-\n1,0,0.5,60,3\n", []),
        ("time,joint_id,position [rev],velocity [rpm],effort\n00:00:01.000,0,0.5,60,3\n", []),
        ("time,q1,dq1,tau1\r\r\ns,deg,rpm,Nm\r\r\n1,180,60,3\r\r\n", []),
        ('"time","a/pos [deg]","a/vel [rpm]","a/tau [N m]"\n"1","180","60","3"\n', []),
        ("Time,Name,Position 0 [deg],Velocity 0 [rpm],Effort 0\n1,['a'],180,60,3\n", []),
        ("ms,deg,rpm,Nm\ntime,q1,dq1,tau1\n1000,180,60,3\n", []),
        ("Shown in,deg\ntime,q1,dq1 [rad/s],tau1\n1,3.141592653589793,6.283185307179586,3\n", []),
        ("TimeMs,pos_deg_1,vel_deg_s_1,torque_nm_1\n1000,180,360,3\n", []),
        ("Time Elapsed (s),q1/deg,dq1/(deg/s),tau1/Nm\n1,180,360,3\n", []),
        ("rel_time,qpos0_deg,qvel0_degps,tau0\n1,180,360,3\n", []),
        ("time,angle [deg],speed [rpm],torque\n19700101T000001.0Z,180,60,3\nNaT,1,2,3\n", []),
    ],
)
def test_other_spellings_and_the_column_option(read, text, columns):
    recording = read(text, *(columns and columns.split("|")))
    assert_reads_back(recording, [10**9], ["a"], [[[math.pi], [2 * math.pi], [3]]])


@pytest.mark.parametrize(
    ("text", "columns", "cause"),
    [
        ("time,q1,dq1,qd1\n1,2,3,4\n", [], "'dq1' and 'qd1'.*--column"),
        ("time,q1,q3\n1,2,3\n", [], "without a gap.*--column"),
        ("time,q1,q2,tau0,tau1\n1,2,3,4,5\n", [], "all alike"),
        ("time,q1 [deg],dq1\n1,2,3\n", [], "'dq1' has no unit.*--column"),
        ("time,q1 [deg]\ns,rad\n1,2\n", [], "row of units"),
        ("time [min],q1\n1,2\n", [], "s, ms, us or ns"),
        ("time,q1\n01/02/2025 08:00:00,2\n", [], "line 2.*not a date"),
        ("time,q1\n2025-02-30T08:00:00,2\n", [], "calendar"),
        ("time,q1\n1.76622E+18,2\n1.76622E+18,3\n", [], "same time"),
        ("time,joint,position\n1,,2\n", [], "not a joint's name"),
        ("1.5,2.5,3.5\n", [], "--column 1=time"),
        ("time,q1\n1,2\n", ["q2=q1"], "no column is called so"),
        ("time,q1\n1,2\n", ["q1"], "COLUMN=NAME"),
        ("7,0,,a,0.5,1.5,2.5\n7,1,,a,0.5,1.5,2.5,3.5\n", [], "line 2 is not a JointState"),
        ("7,0,,a,oops,1.5,2.5\n7,1,,a,0.5,1.5,2.5\n", [], "line 1 is not a JointState"),
        ('time,q1,note\n1,2,"oops\n1.1,3,\n1.2,4,\n', [], "line 2 opens a quote"),
        ('time,q1,note\n1,2,"\n1.1,3,"\n1.2,4,\n', [], "line 2 opens a quote"),
        ('time,name,position\n2,a,"[1.5, 2.5]"\n', [], "is a list"),
        ("time;q1\n1;2.5\n1.1;2.5\n1.2;2,5\n", [], "line 4.*earlier decimals"),
        ("time;q1\n1;2,5\n1,1;2,5\n1,2;2.500\n", [], "line 4.*earlier decimals"),
        ("PK\x03\x04", [], "zip archive"),
    ],
)
def test_a_file_with_two_readings_or_none_is_refused(read, text, columns, cause):
    with pytest.raises(DrppError, match=cause):
        read(text, *columns)


def test_a_missing_topic_can_be_told_from_other_errors(read):
    """`drpp evaluate` then gives up the topic of the calibration, which a plain table lacks."""
    with pytest.raises(MissingTopicError, match=r"r\.csv.*no state topic /arm/states"):
        read("time,q1\n1,2\n", state_topic="/arm/states")


def test_numbers_need_as_many_joints_as_the_model_has(read):
    with pytest.raises(DrppError, match=r"numbers 2 joints, but the model has 3.*--joints"):
        read("time,q1,q2\n1,2,3\n").in_order_of(["lift", "a", "b"])


def test_rows_without_a_time_and_a_cut_last_row_are_dropped_and_counted(read):
    recording = read("time,q1,tau1\n1,2,3\n,4,5\nNaN,4,5\n1.5,6,7\n1.6,8.12")
    assert [sample[1] for sample in lists(recording)] == [[2], [6]]
    assert recording.notes == (
        "dropped 2 rows with no time",
        "dropped 1 row that the end of the file cuts short",
    )
    assert len(read("time,q1,tau1\n1,2,3\n1.5,6,7").events) == 2
    assert len(read("time,q1,tau1\n1,2,3\n1.5,6,7e\0\0\0").events) == 1


def test_lines_that_are_passed_over_or_may_be_cut_are_named(read):
    recording = read('# In degrees\ntime,q1,note\n1,2,"a\nb"\n#1.1,3,\n1.2,4,')
    assert [sample[1] for sample in lists(recording)] == [[2], [4]]
    assert [source for source, _ in recording.reading[-3:]] == [
        "1 line above the header, from '# In degrees'",
        "1 comment line",
        "the last row",
    ]


def test_a_time_of_day_runs_on_through_midnight(read):
    first, second = read("time,q1\n23:59:59.99,2\n00:00:00.01,3\n").events
    assert second.arrival - first.arrival == 20_000_000


def test_a_late_row_just_after_midnight_is_not_a_day_ahead(read):
    times = [
        "23:59:59.97",
        "23:59:59.98",
        "00:00:00.00",
        "23:59:59.99",
        "00:00:00.01",
        "00:00:00.02",
    ]
    events = read("time,q1\n" + "".join(f"{time},2\n" for time in times)).events
    assert [(event.arrival - events[0].arrival) // 10**7 for event in events] == [0, 1, 3, 2, 4, 5]


def test_a_date_keeps_its_nanoseconds(read):
    (event,) = read("time,q1\n1970-01-01T01:00:01.000000007+01:00,2\n").events
    assert event.arrival == 10**9 + 7


def test_the_headers_stamp_is_preferred_in_an_export_of_one_topic(read):
    recording = read("time,a/position,header/stamp/nanosec,header/stamp/sec\n5.004,1,7,5\n")
    assert (recording.events[0].arrival, recording.events[0].sample.stamp) == (
        5_004_000_000,
        5_000_000_007,
    )


def test_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    writer = threading.Thread(target=(tmp_path / "pipe").write_text, args=["time,q1\n1,2\n"])
    writer.start()
    assert lists(read_recording(tmp_path / "pipe")) == [[["1"], [2], [], []]]
    writer.join()


CELLS = [
    *("time", "%time", "joint", "name", "name0", "position", "position0", "effort_0", "a/position"),
    *("a/cmd", "q1", "q2", "dq1", "actual_q_0", "target_moment_0", "header.stamp.sec", "deg", "a"),
    *("header.stamp.nanosec", "['a']", '"', "", "0", "1", "0.5", "-1e308", "nan", "12:00:01"),
    *("2025-01-01T00:00:00", "1_0", "²"),
]


@settings(max_examples=200)
@given(st.lists(st.lists(st.sampled_from(CELLS), max_size=7), max_size=4))
def test_any_table_is_read_or_refused_in_words(read, rows):
    try:
        recording = read("\n".join(map(",".join, rows)))
    except DrppError as error:
        cause = str(error)
    else:
        cause = recording.reading[0].source
    assert "r.csv" in cause
