"""The error model on the bundled MuJoCo arm, under torques and under positions."""

from contextlib import suppress

import numpy as np
import pytest

from benchmarks import margins, servos
from benchmarks.plants import BundledPlant
from benchmarks.servos import Motion
from drpp_ros import DrppError, Predictor

H = 10
DT = 0.02
JOINTS = 6
POSITIONS = np.eye(JOINTS, 2 * JOINTS)
KINDS = ("robust", "calibrated")


@pytest.fixture(scope="module")
def servo():
    pytest.importorskip("mujoco")
    plant = BundledPlant(command_interface="position")
    settings, _ = servos.calibrated_plant(plant, "position", seed=1, duration=16)
    return settings, Motion(*plant.record(20, seed=2)[:4])


@pytest.fixture(scope="module")
def torques(geared):
    plant, config, _ = geared
    return Predictor(config).settings, Motion(*plant.record(20, seed=2)[:4])


@pytest.fixture(params=["torques", "servo"])
def arm(request):
    return request.getfixturevalue(request.param)


def rows_of(motion, rows):
    """Return these rows, one step apart."""
    return Motion(DT * np.arange(len(rows)), *(each[rows] for each in motion[1:]))


def after_a_rest(motion, seconds):
    """Return 4 s of motion, then its first reading for so long, and then 3 s more from there."""
    resting = np.zeros(round(seconds / DT), int)
    joined = rows_of(motion, np.r_[:200, resting, :150])
    joined.measured[200 : 200 + len(resting), JOINTS:] = 0
    joined.time[200:] += 5  # It went back to its start unseen.
    return joined


def play(predictor, motion, planned=True, first=0):
    """Yield each row from `first` on, with its prediction."""
    for row in range(len(motion.time) - H):
        plan = motion.command[row : row + H] if planned else None
        made = predictor.step(motion.time[row], motion.measured[row], motion.command[row], plan)
        if row >= first:
            yield row, made


def mean_margins(made):
    return np.array([[each.margin(POSITIONS, kind=k)[-1].mean() for k in KINDS] for each in made])


def test_both_kinds_keep_their_risk_and_calibrated_ones_beat_a_running_rms(arm):
    figures = margins.figures(margins.settled(arm[0], [arm[1]]))
    assert figures["robust"].broken_margins < 0.05
    assert 0.02 < figures["calibrated"].broken_margins < 0.07
    assert figures["calibrated at 1%"].broken_margins < 0.025
    assert figures["calibrated"].quantile_loss < 0.8 * figures[margins.YARDSTICK].quantile_loss
    assert figures["calibrated"].quantile_loss < 1.1 * figures["adaptive conformal"].quantile_loss


def test_without_a_plan_they_keep_their_risk_too(arm):
    settings, motion = arm
    made = list(play(Predictor(settings), motion, planned=False, first=150))
    errors = np.array([(motion.measured[row + H] - each.mean[-1])[:JOINTS] for row, each in made])
    for kind, most in zip(KINDS, (0.05, 0.07), strict=True):
        widths = np.array([each.margin(POSITIONS, kind=kind)[-1] for _, each in made])
        assert max((errors > widths).mean(0).max(), (-errors > widths).mean(0).max()) < most


def test_a_brisk_plan_widens_the_gaussian_the_region_and_both_margins(servo):
    settings, motion = servo
    resting = rows_of(motion, np.zeros(60, int))
    predictor = Predictor(settings)
    list(play(predictor, resting))
    predictor.observe(resting.time[-H], resting.measured[0])
    ramp = DT * np.arange(H)[:, None]
    still, slow, brisk = (predictor.predict(motion.command[0] + v * ramp) for v in (0, 0.2, 1.0))
    sizes = [
        [*mean_margins([each])[0], *np.sqrt([each.covariance[-1, 0, 0], each.ellipsoid[-1, 0, 0]])]
        for each in (still, slow, brisk)
    ]
    assert np.diff(sizes, axis=0).min() > 0
    assert np.divide(sizes[2], sizes[0]).min() > 1.5


def test_the_tube_widens_before_a_jump_and_narrows_soon_after(servo):
    settings, _ = servo
    plant = BundledPlant(command_interface="position")
    commands = plant.home + 0.1 * (np.arange(220) >= 100)[:, None]
    states = []
    for command in commands:
        states.append(plant.measure())
        plant.apply(command)
    motion = Motion(DT * np.arange(220), np.array(states), np.array(states), commands)
    widths = {
        row: mean_margins([each]) for row, each in play(Predictor(settings), motion, first=80)
    }
    assert (widths[97] > 3 * widths[85]).all()
    assert (widths[200] < 0.3 * widths[97]).all()


@pytest.mark.parametrize("planned", [True, False])
def test_rest_teaches_nothing_about_motion(arm, planned):
    settings, motion = arm

    def then_moving(seconds):
        joined = after_a_rest(motion, seconds)
        predictor = Predictor(settings)
        inside = []
        made = []
        for _, prediction in play(predictor, joined, planned, len(joined.time) - 150):
            made.append(prediction)
            inside += [score.inside for score in predictor.scores if score.step == H]
        return np.mean(inside[H : H + 100]), mean_margins(made[H:100]).mean(0)

    covered, widths = then_moving(30)
    assert covered >= 0.75
    assert widths == pytest.approx(then_moving(1)[1], rel=0.3)


@pytest.mark.parametrize("seed", range(4))
def test_no_bad_sample_leaves_a_trace(arm, seed):
    """One value of a state or a command is wild. Four seconds later, the margins are as without."""
    settings, motion = arm
    clean = rows_of(motion, np.arange(400))
    rng = np.random.default_rng(seed)
    spoilt = rows_of(motion, np.arange(400))
    column = (spoilt.command, spoilt.measured)[seed % 2]
    column[100, rng.integers(column.shape[1])] = rng.choice([-1, 1]) * (3000, 3.0, 1e8, 1e4)[seed]

    predictor = Predictor(settings)
    made = []
    for row in range(300):
        with suppress(DrppError):
            plan = spoilt.command[row : row + H]
            predictor.step(spoilt.time[row], spoilt.measured[row], plan[0], plan)
    for row in range(300, 390):
        plan = clean.command[row : row + H]
        made.append(predictor.step(clean.time[row], clean.measured[row], plan[0], plan))
    unharmed = [each for _, each in play(Predictor(settings), clean, first=300)]
    assert mean_margins(made).mean(0) == pytest.approx(mean_margins(unharmed).mean(0), rel=0.3)


@pytest.mark.parametrize(("joint", "torque"), [(1, 3000), (2, 300), (4, -40)])
def test_a_wild_command_leaves_no_trace_in_the_mean(torques, joint, torque):
    settings, motion = torques

    def late_error(value):
        run = rows_of(motion, np.arange(400))
        run.command[100, joint] += value
        predictor = Predictor(settings)
        errors = []
        for row in range(390):
            with suppress(DrppError):
                plan = run.command[row : row + H]
                made = predictor.step(run.time[row], run.measured[row], plan[0], plan)
                errors += [run.true[row + H] - made.mean[-1]] if row >= 200 else []
        assert len(errors) == 190
        return np.linalg.norm(errors)

    assert late_error(torque) < 1.2 * late_error(0)


@pytest.mark.parametrize("is_resting", [False, True])
def test_brisk_plans_that_are_never_followed_teach_nothing_about_brisk_moves(servo, is_resting):
    settings, motion = servo
    run = rows_of(motion, np.arange(500) * (not is_resting))
    brisk = 0.03 * np.sin(np.arange(H))[:, None]

    def margins_after(tail):
        predictor = Predictor(settings)
        for row in range(490):
            plan = run.command[row : row + H] + tail
            predictor.step(run.time[row], run.measured[row], plan[0], plan)
        predictor.observe(run.time[490], run.measured[490])
        return mean_margins([predictor.predict(run.command[490:] + brisk)])

    assert margins_after(brisk) == pytest.approx(margins_after(0), rel=0.1)


def test_errors_at_rest_do_not_make_a_small_risk_known_in_motion(servo):
    settings, motion = servo
    predictor = Predictor(settings.replace(planned_error_quantiles=()))
    *_, (row, resting) = play(predictor, rows_of(motion, np.zeros(600, int)))
    predictor.observe(DT * (row + 1), motion.measured[0])
    moving = predictor.predict(motion.command[0] + DT * np.arange(H)[:, None])
    for made, is_robust in ((resting, False), (moving, True)):
        both = (made.margin(POSITIONS, 0.01, kind=kind)[-1] for kind in KINDS)
        assert np.array_equal(*both) == is_robust


def test_no_region_exceeds_the_reach_while_the_arm_ignores_its_setpoints(servo):
    settings, motion = servo
    stuck = rows_of(motion, np.arange(400))
    stuck.command[100:] += np.random.default_rng(0).normal(size=(300, JOINTS))
    predictor = Predictor(settings)
    reach = predictor.model.description.max_velocity * DT * np.arange(1, H + 1)[:, None]
    made = [each for _, each in play(predictor, stuck, first=20)]
    extents = np.sqrt([np.diagonal(each.ellipsoid, 0, 1, 2)[:, :JOINTS] for each in made])
    assert (extents / reach).max() == pytest.approx(1)
    assert (mean_margins(made[-1:]) > 10 * mean_margins(made[:1])).all()
