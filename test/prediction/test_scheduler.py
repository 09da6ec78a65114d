"""The timing rules, with a clock that the test holds. test/ros repeats the field cases over DDS."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.samples import chain_urdf, simulated
from drpp_ros import PredictorSettings
from drpp_ros.inputs.messages import JointSample
from drpp_ros.models.robot import Robot
from drpp_ros.monitoring.scoreboard import Scoreboard
from drpp_ros.prediction.diagnostics import assess
from drpp_ros.prediction.scheduler import Scheduler
from drpp_ros.settings.parameter_file import load_settings

MS = 1_000_000
# The next velocity is the command, which shows which one was used.
ECHO = PredictorSettings(
    model="linear", linear_a=[1, 0, 0, 0], linear_b=[0, 1], joints=["a"], dt=0.02
)


class Rig:
    def __init__(self, settings=ECHO):
        self.predictions, self.scores, self.board = [], [], Scoreboard(settings.horizon)
        self.scheduler = Scheduler(settings, Robot.of(settings), self)

    def predicted(self, prediction):
        self.predictions.append(prediction)

    def settled(self, scores):
        self.scores += scores
        self.board.add(scores)

    def warn(self, cause, text):
        assert cause
        assert text

    def state(self, ms, position=0.0, velocity=(0.0,), now=None):
        self.scheduler.states([JointSample(ms * MS, ["a"], [position], velocity)], (now or ms) * MS)

    def command(self, ms, value, now=None):
        self.scheduler.command(JointSample(ms * MS, ["a"], effort=[value]), (now or ms) * MS)

    @property
    def used(self):
        return [(each.stamp // MS, each.mean[0, 1]) for each in self.predictions]


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("trails", [True, False])
def test_each_state_gets_its_own_command_in_either_order(stamped, trails):
    rig = Rig()
    for ms in range(100, 700, 20):
        if not trails:
            rig.command(ms * stamped, ms, now=ms - 1)
        rig.state(ms)
        if trails:
            rig.command(ms * stamped, ms, now=ms + 3)
        rig.scheduler.flush()
    assert rig.used == [(ms, ms) for ms in range(100, 700, 20)]


@pytest.mark.parametrize("order", [("plan", "command"), ("command", "plan"), ("plan",)])
def test_each_state_gets_its_own_plan_in_any_order(order):
    rig = Rig(ECHO.replace(horizon=2))
    for ms in range(100, 700, 20):
        rig.state(ms)
        for kind in order:
            if kind == "plan":
                rig.scheduler.plan(ms * MS, ["a"], [(0, [ms]), (20 * MS, [-ms])], ms * MS)
            else:
                rig.command(ms, ms)
        assert not rig.scheduler.waiting
    assert [each.mean[:, 1].tolist() for each in rig.predictions[2:]] == [
        [ms, -ms] for ms in range(140, 700, 20)
    ]

    for ms in (700, 720):  # One wait in vain shows that plans have stopped.
        rig.state(ms)
        rig.command(ms, ms)
        assert rig.scheduler.waiting == (ms == 700)


def test_plans_for_only_some_states_cause_no_wait():
    rig = Rig()
    for ms in range(100, 700, 20):
        rig.state(ms)
        rig.command(ms, ms)
        assert not rig.scheduler.waiting
        if ms % 40:
            rig.scheduler.plan(ms * MS, ["a"], [(0, [ms])], ms * MS)


def test_a_command_stamped_after_the_state_is_not_yet_in_force():
    rig = Rig()
    rig.command(90, 1)
    rig.state(100)
    rig.command(101, 2)
    assert rig.used == [(100, 1)]


def test_waiting_ends_when_it_never_pays_and_resumes_when_it_would():
    rig, waited = Rig(), []
    rig.command(90, 1)
    for ms in range(100, 400, 20):
        rig.state(ms)
        waited.append(rig.scheduler.waiting)
    assert waited == [True] * 10 + [False] * 5
    rig.command(380, 2, now=382)
    rig.state(400)
    assert rig.scheduler.waiting


def test_a_backlog_is_skipped_to_the_newest_but_remembered(monkeypatch):
    monkeypatch.setattr("drpp_ros.prediction.scheduler.perf_counter", lambda: 0.0)
    rig = Rig(ECHO.replace(command_source="measured"))
    rig.scheduler.states([JointSample(ms * MS, ["a"], [ms], [0], [0]) for ms in range(100, 126)], 0)
    assert [ms for ms, _ in rig.used] == [100, 110, 120, 125]
    assert rig.scheduler.reader.drops == {"superseded": 22}
    assert rig.scores[0].error[0] == 20


def test_a_backlog_that_ends_on_a_bad_state_still_gives_the_newest_good_one():
    rig = Rig(ECHO.replace(command_source="measured"))
    rig.scheduler.states(
        [JointSample(ms * MS, ["a"], [0], [0], [0]) for ms in (100, 101, 102, 102)], 0
    )
    assert rig.used[-1] == (102, 0)
    assert rig.scheduler.reader.drops["repeated_stamp"] == 1


def test_min_period_picks_the_same_states_wherever_the_stream_begins():
    picks = []
    for start in (100, 107):
        rig = Rig(ECHO.replace(min_period=0.01, command_wait=0))
        rig.command(1, 0)
        for ms in range(start, 200):
            rig.state(ms)
        picks.append(rig.used[1:])
    assert picks[0] == picks[1] == [(ms, 0) for ms in range(110, 200, 10)]


def test_velocity_is_estimated_exactly_for_a_parabola_under_jitter():
    rig = Rig(ECHO.replace(command_wait=0))
    for ms in np.cumsum(np.random.default_rng(0).integers(1, 3, 200)).tolist():
        rig.state(ms, 1.5 * (ms / 1e3) ** 2, velocity=())
    assert rig.scheduler.pipeline.log.state[1] == pytest.approx(3 * ms / 1e3, abs=1e-3)


def test_an_occasional_state_without_a_velocity_gets_it_from_its_neighbours():
    rig = Rig(ECHO.replace(command_wait=0))
    for ms in range(20, 6001, 20):
        rig.state(ms, np.sin(ms / 500), () if ms % 2000 == 0 else [2 * np.cos(ms / 500)])
        assert rig.scheduler.pipeline.log.state[1] == pytest.approx(2 * np.cos(ms / 500), abs=0.01)


def test_a_stamp_from_the_future_costs_one_more_state():
    rig = Rig(ECHO.replace(command_source="measured"))
    for ms in (100, 120, 10**6, 140, 160, 180):
        rig.scheduler.states([JointSample(ms * MS, ["a"], [0], [0], [ms])], ms * MS)
    assert rig.used == [(ms, ms) for ms in (100, 120, 10**6, 160, 180)]
    assert [score.prediction.stamp // MS for score in rig.scores] == [100, 160]


def test_a_grippers_message_neither_ends_the_wait_nor_counts_as_a_fault():
    rig = Rig()
    for ms in range(100, 500, 20):
        rig.state(ms)
        rig.scheduler.states([JointSample(ms * MS, ["finger"], [0], [0])], ms * MS)
        rig.command(ms, ms)
    assert rig.used == [(ms, ms) for ms in range(100, 500, 20)]
    assert not rig.scheduler.reader.drops


@pytest.mark.parametrize("fault", ["lost", "NaN"])
def test_two_publishers_fall_back_into_step_after_a_fault(fault):
    rig = Rig(PredictorSettings(robot_description=chain_urdf(2), command_source="measured"))
    for ms in range(100, 200, 2):
        for name in ("joint1", "joint2"):
            faulty = (ms, name) == (120, "joint1")
            if not (faulty and fault == "lost"):
                rig.scheduler.states(
                    [JointSample(ms * MS, [name], [ms / 1e3], [0], [np.nan if faulty else ms])], 0
                )
    log = rig.scheduler.pipeline.log
    assert (log.state[:2].tolist(), log.held_command().tolist()) == ([0.198] * 2, [198] * 2)
    assert len(rig.predictions) >= 49


def test_of_queued_states_without_stamps_the_newest_counts():
    rig = Rig(ECHO.replace(command_source="measured"))
    for ms in (100, 120):
        rig.scheduler.states([JointSample(0, ["a"], [k], [0], [0]) for k in range(5)], ms * MS)
    assert [each.mean[0, 0] for each in rig.predictions] == [4, 4]


def test_a_command_newer_than_the_plan_governs_the_first_step():
    rig = Rig(ECHO.replace(horizon=2))
    rig.scheduler.plan(100 * MS, ["a"], [(0, [1]), (1000 * MS, [1])], 0)
    rig.command(200, 7)
    rig.state(200)
    assert rig.predictions[0].mean[:, 1].tolist() == [7, 1]


def test_without_commands_the_plan_is_logged_as_it_goes():
    rig = Rig(ECHO.replace(command_wait=0, command_delay=0.02))
    rig.scheduler.plan(100 * MS, ["a"], [(k * 20 * MS, [k]) for k in range(10)], 0)
    for ms in range(100, 200, 20):
        rig.state(ms)
    assert [command for _, command in rig.used] == [0, 0, 1, 2, 3]


def test_an_outage_of_commands_leaves_no_alarm_behind(calibration):
    rig, alarms = Rig(load_settings(PredictorSettings, calibration, command_wait=0)), []
    joints = list(rig.scheduler.robot.joints)
    for step, (state, command) in enumerate(zip(*simulated("worn", 300), strict=True)):
        stamp = (step + 1) * 10 * MS
        if not 100 <= step < 200:
            rig.scheduler.command(JointSample(stamp, joints, effort=command), stamp)
        rig.scheduler.states([JointSample(stamp, joints, state[:6], state[6:])], stamp)
        alarms.append(rig.scheduler.pipeline.alarmed)
    assert not any(alarms[:100] + alarms[152:])


def test_states_slower_than_the_step_are_reported():
    rig = Rig(ECHO.replace(timeout=600))
    for ms in range(100, 1000, 50):
        rig.command(ms, 0)
        rig.state(ms)
    assert "0.05 s apart" in assess(rig.scheduler, rig.board).message


def test_a_plan_alone_is_enough_and_expires():
    rig = Rig(ECHO.replace(horizon=3, command_wait=0))
    rig.scheduler.plan(100 * MS, ["a"], [(0, [1]), (30 * MS, [3])], 0)
    rig.state(100)
    assert rig.predictions[0].mean[:, 1].tolist() == [1, 2, 3]
    rig.command(150, 7)
    rig.state(160)
    assert rig.predictions[1].mean[:, 1].tolist() == [7, 7, 7]


@pytest.mark.parametrize(
    ("spread", "verdict", "level"),
    [(0.1, "too large", "ok"), (1.05, "plausible", "ok"), (3, "too small", "warn")],
)
def test_diagnostics_judge_the_set_by_the_bounds(spread, verdict, level):
    settings = ECHO.replace(
        timeout=600,
        linear_a=[0] * 4,
        covariance=[1, 1],
        gamma0=0.5,
        gamma1=0.1,
        gamma2=1,
        command_wait=0,
    )
    rig, rng = Rig(settings), np.random.default_rng(0)
    for ms in range(20, 8000, 20):
        rig.command(ms, 0)
        rig.state(ms, rng.normal(0, spread), [rng.normal(0, spread)])
    health = assess(rig.scheduler, rig.board)
    assert (health.values["ambiguity_set"], health.level) == (verdict, level)


@st.composite
def messages(draw, joints):
    """Mostly sound messages, so that the rare broken one meets a predictor in mid-run."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))

    def rarely(usual, *odd):
        return odd[rng.integers(len(odd))] if rng.random() < 0.04 else usual

    def values(count):
        numbers = rng.normal(size=rarely(count, 0, count + 1)) * rarely(
            0.1, 0, 1e-300, 1e3, 1e8, 1e300
        )
        numbers[:1] += rarely(0, np.nan, np.inf)
        return numbers

    stamp, sequence = draw(st.sampled_from([0, 10**9, 1_800_000_000 * 10**9])), []
    for kind in draw(
        st.lists(
            st.sampled_from(["state"] * 5 + ["command"] * 2 + ["plan"]), min_size=30, max_size=120
        )
    ):
        stamp += rarely(10 * MS, 0, 1, -5 * MS, -(10**9), 10**10)
        names = rarely(
            joints, joints[::-1], joints[:1], joints[1:], [*joints, "x"], joints * 2, ["x"], []
        )
        sample = JointSample(
            rarely(stamp, 0, -(2**31) * 10**9, (2**31 - 1) * 10**9),
            names,
            *(values(len(names)) for _ in range(3)),
        )
        points = [
            (rarely(k * 20 * MS, 0, -MS, 2**31 * 10**9), values(len(names)))
            for k in range(rng.integers(4))
        ]
        sequence.append((kind, stamp, sample, points))
    return sequence


@settings(max_examples=150)
@given(
    st.data(),
    st.booleans(),
    st.sampled_from(["measured", "joint_state"]),
    st.sampled_from(["gaussian", "guaranteed", "adaptive"]),
)
def test_no_sequence_of_messages_raises_or_yields_a_bad_prediction(
    calibration, data, calibrated, source, region
):
    plain = PredictorSettings(
        robot_description=chain_urdf(2), horizon=6, gamma0_form="paper_arm", adaptation_time=0.1
    )
    base = load_settings(PredictorSettings, calibration, horizon=4) if calibrated else plain
    rig = Rig(base.replace(command_source=source, region=region))
    joints = list(rig.scheduler.robot.joints)
    for kind, now, sample, points in data.draw(messages(joints)):
        if kind == "state":
            rig.scheduler.states([sample], now)
        elif kind == "command":
            rig.scheduler.command(sample, now)
        else:
            rig.scheduler.plan(sample.stamp, sample.names, points, now)
    assert assess(rig.scheduler, rig.board).message

    zeros, before = np.zeros(len(joints)), len(rig.predictions)
    for stamp in range(10**18, 10**18 + 300 * MS, 20 * MS):
        rig.scheduler.plan(stamp, joints, [], stamp)
        rig.scheduler.command(JointSample(stamp, joints, effort=zeros), stamp)
        rig.scheduler.states([JointSample(stamp, joints, zeros, zeros, zeros)], stamp)
    assert len(rig.predictions) > before
    assert rig.predictions[-1].stamp == stamp

    for each in rig.predictions:
        for array in (
            each.mean,
            each.ellipsoid,
            each.margin(np.eye(2 * len(joints))),
            each.margin_shape(),
        ):
            assert np.isfinite(array).all()
        assert np.linalg.cholesky(each.covariance).diagonal(0, 1, 2).min() > 0
        assert each.radius.min() > 0
    assert np.isfinite([score.log_score for score in rig.scores]).all()
