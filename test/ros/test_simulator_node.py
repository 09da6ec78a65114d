import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray
from std_srvs.srv import Trigger
from wire import Diagnostics, call

from benchmarks import network
from benchmarks.samples import simulated
from drpp_ros import Predictor, decode
from drpp_ros.core.variances import METHODS
from drpp_ros.ros.codecs import sample_of


@pytest.mark.parametrize("method", METHODS)
def test_the_adversary_drives_each_method_to_its_worst_case(probe, method):
    """The node's outputs also equal those of the class without ROS, on the same samples."""
    shared = {"method": method, "gamma0_form": "constant", "gamma0": 4.0}
    states = probe.collect(JointState, "joint_states", sample_of)
    commands = probe.collect(JointState, "joint_commands", sample_of)
    gaussians = probe.collect(Float64MultiArray, "drpp_predictor/gaussian", decode)
    scores = probe.collect(Float64, "drpp_predictor/score", lambda score: score.data)
    probe.start("drpp_predictor", "linear", command_wait=10, **shared)
    probe.start("drpp_simulator", "linear", real_time_factor=50, max_wait=2, **shared)
    topics = states, commands, gaussians, scores
    probe.until(lambda: all(topics), "every topic")
    counts = [len(each) for each in topics]
    probe.until(
        lambda: all(len(each) > n + 1200 for each, n in zip(topics, counts, strict=True)),
        "1,200 steps",
        180,
    )
    last = min(each[-50].stamp for each in (states, commands, gaussians))

    predictor = Predictor("linear")
    predictor.configure(**shared)
    torques = {each.stamp: each.effort for each in commands}
    published = {each.stamp: each for each in gaussians}
    ours = []
    for step, state in enumerate([each for each in states if each.stamp <= last][-1000:]):
        prediction = predictor.step(
            0.1 * step, [*state.position, *state.velocity], torques[state.stamp]
        )
        assert_array_equal(published[state.stamp].vector, prediction.mean)
        assert_array_equal(published[state.stamp].matrix, prediction.covariance)
        ours += [score.log_score for score in predictor.scores]
    start = int(np.abs(np.array(scores) - ours[0]).argmin())
    assert_allclose(scores[start : start + len(ours)], ours)
    standard_error = np.std(ours) / np.sqrt(len(ours))
    assert np.mean(ours) == pytest.approx(prediction.score_bounds[0], abs=4 * standard_error)


def test_a_reset_replays_the_seed(probe):
    states = probe.collect(JointState, "joint_states", sample_of)
    probe.start("drpp_simulator", "default", seed=7)
    probe.until(lambda: states, "a state")
    assert call(probe, Trigger, "drpp_simulator/reset", Trigger.Request()).success
    probe.spin(1.0)

    def since_reset():
        gaps = np.flatnonzero(np.diff([each.stamp for each in states]) > 5e8)
        return states[gaps[-1] + 1 :] if len(gaps) else []

    probe.until(lambda: len(since_reset()) >= 20)
    assert_array_equal(
        [[*each.position, *each.velocity] for each in since_reset()[:20]],
        simulated("default", 20, seed=7)[0],
    )


def test_the_adversary_goes_on_without_a_predictor_and_says_so(probe):
    probe.start("drpp_simulator", "linear", max_wait=0.05)
    report = Diagnostics(probe).until(
        lambda _, values: int(values["late_predictions"]) > 3, "drpp_simulator"
    )
    assert "no prediction in time" in report.message


def test_the_jump_between_episodes_is_not_scored(probe):
    scores = probe.collect(Float64, "drpp_predictor/score", lambda score: score.data)
    probe.start("drpp_predictor", "paper", command_wait=10)
    probe.start("drpp_simulator", "paper", real_time_factor=10, episode_steps=5)
    probe.until(lambda: len(scores) > 40, "scores")
    assert min(scores) > -30


def test_the_closed_loop_recovers_from_the_death_of_each_node(probe):
    nodes = {
        name: probe.start(name, "mpc") for name in ("drpp_predictor", "drpp_mpc", "drpp_simulator")
    }
    diagnostics = Diagnostics(probe)
    states = probe.collect(JointState, "joint_states", sample_of)
    scores = probe.collect(Float64, "drpp_predictor/score", lambda score: score.data)

    def assert_the_loop_runs():
        diagnostics.until(lambda said, _: said == "tracking", "drpp_mpc")
        scores.clear()
        probe.until(lambda: len(scores) > 15, "scores")
        assert np.median(scores) > 50

    assert_the_loop_runs()
    probe.until(lambda: states and states[-1].position[0] > 0.2, "the arm to follow its reference")
    for name, witness, text in (
        ("drpp_predictor", "drpp_mpc", "braking: predictions are missing or stale"),
        ("drpp_mpc", "drpp_simulator", "braking"),
        ("drpp_simulator", "drpp_predictor", "joint_states stopped"),
    ):
        nodes[name].process.kill()
        diagnostics.saying(text, node=witness)
        nodes[name] = probe.start(name, "mpc")
        assert_the_loop_runs()
    assert np.abs([each.velocity for each in states]).max() < 3


@pytest.mark.skipif(not network.available(), reason="network namespaces need root, ip and nft")
def test_two_hosts_through_packet_loss_and_a_cut_link():
    shares, _ = network.run(seconds=2, cut=1.5)
    assert shares.pop("cut") == 0
    assert min(shares.values()) > 0.1
