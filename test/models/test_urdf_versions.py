"""URDF 1.1 and 1.2 give the arm that 1.0 gives, in every copy that is made of them."""

import re

import numpy as np
import pinocchio
import pytest
from numpy.testing import assert_allclose
from swinging_arm import with_quaternions

from benchmarks.samples import chain_urdf
from drpp_ros import DrppError
from drpp_ros.models.description import Description, dynamics_only
from drpp_ros.models.links import Links


def turned_at_random(seed):
    """Turn every joint and tensor. Odd seeds take right angles, at which `rpy` is singular."""
    rng = np.random.default_rng(seed)

    def origin(_):
        angles = rng.integers(-2, 3, 3) * np.pi / 2 if seed % 2 else rng.uniform(-3, 3, 3)
        return '<origin rpy="{} {} {}" '.format(*angles)

    urdf = re.sub(
        'ixx="[^"]*" iyy="[^"]*" izz="[^"]*"', 'ixx="0.02" iyy="0.03" izz="0.04"', chain_urdf(4)
    )
    assert 'izz="0.04"' in urdf
    return re.sub("<origin ", origin, urdf)


@pytest.mark.parametrize("seed", range(8))
def test_quaternions_survive_storing_and_locking(seed):
    plain = turned_at_random(seed)
    newer = with_quaternions(plain, "1.1" if seed < 4 else "1.2")
    motion = np.random.default_rng(seed).normal(size=(3, 3))

    def torque(urdf):
        description = Description(urdf, ["joint1", "joint3", "joint4"], {"joint2": 0.7})
        return Links.stock(description).torque(*motion)

    assert_allclose(torque(newer), torque(plain), atol=1e-9)
    assert_allclose(torque(dynamics_only(newer)), torque(plain), atol=1e-9)
    assert not re.search("version|quat", dynamics_only(newer) + Description(newer).urdf)


@pytest.mark.parametrize("seed", range(2))
def test_mujoco_gets_the_turned_tensors(seed):
    pytest.importorskip("mujoco")
    from drpp_ros.simulation.mujoco_plant import MujocoArm

    urdf = turned_at_random(seed)
    description = Description(with_quaternions(urdf))
    motion = np.random.default_rng(seed).normal(size=(3, 4))
    model = pinocchio.buildModelFromXML(urdf)
    arm = MujocoArm(description.urdf, description.joints, 1e-3)
    torque = arm.inverse_dynamics(motion[:2].ravel(), motion[2])
    assert_allclose(torque, pinocchio.rnea(model, model.createData(), *motion), atol=1e-5)


@pytest.mark.parametrize(("limit", "effort"), [("", np.inf), ('<limit effort="7" jerk="9"/>', 7)])
def test_a_continuous_joint_of_urdf_1_2_needs_no_limits(limit, effort):
    urdf = re.sub("<limit [^>]*>", limit, chain_urdf(1).replace("revolute", "continuous"))
    urdf = with_quaternions(urdf, "1.2")
    for description in (Description(urdf), Description(dynamics_only(urdf))):
        assert description.upper == description.max_velocity == np.inf
        assert description.max_effort == effort


def test_an_origin_with_two_rotations_is_refused():
    urdf = with_quaternions(turned_at_random(0)).replace("<origin ", '<origin rpy="0 0 0" ', 1)
    with pytest.raises(DrppError, match="both rpy and quat_xyzw"):
        Description(urdf)
