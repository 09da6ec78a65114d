# The nonlinear experiment of Xu and He: their surrogate arm, unforced, against the adversary.
# That arm gains energy, so it runs in episodes.
/**:
  ros__parameters:
    model: paper_arm
    urdf: package://drpp_ros/config/planar_arm.urdf  # Only for drawing.
    dt: 0.1

    joint_covariance: [0.01, 0.005, 0.005, 0.015]
    gamma0_form: paper_arm  # min(0.3 |z|, 5) dt^2
    gamma0_gain: 0.3
    gamma0: 0.05
    gamma1: 0.005
    gamma2: 3.0
    method: eig

    mode: adversarial
    control: zero
    episode_steps: 32
