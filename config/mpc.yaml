# The example MPC drives the six-link arm. Its reference passes the limit of joint 3, and goes through a wall.
/**:
  ros__parameters:
    urdf: package://drpp_ros/config/arm.urdf
    dt: 0.05
    horizon: 8
    rotor_inertia: [1.5, 1.5, 1.5, 1.0, 1.0, 0.5]  # Without geared motors, the arm topples within a horizon.

    joint_covariance: [1.0e-7, 2.5e-6, 2.5e-6, 1.0e-4]
    drift_metric: [3000.0, 100.0]
    gamma0: 4.0
    gamma1: 0.1
    gamma2: 2.0
    risk: 0.05

    mode: random_varying
    control: topic
    command_wait: 4.0  # The MPC needs time to answer a state.

    reference_centre: [0.0, -0.4, 1.8, 0.0, 0.3, 0.0]
    reference_amplitude: [0.5, 0.2, -0.8, 0.3, 0.3, 0.3]
    reference_frequency: [0.07, 0.05, 0.1, 0.13, 0.11, 0.17]
    wall_normal: [0.0, 1.0, 0.0]
    wall_offset: 0.4

    marker_magnification: 0.0
