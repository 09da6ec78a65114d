# The six-link arm with all that its URDF leaves out. `drpp simulate` records it to practise calibration.
/**:
  ros__parameters:
    urdf: package://drpp_ros/config/arm.urdf
    dt: 0.01

    damping: [1.2, 2.0, 1.5, 0.6, 0.4, 0.2]
    friction: [1.5, 2.5, 1.8, 0.8, 0.5, 0.3]
    friction_velocity: [0.05, 0.05, 0.05, 0.05, 0.05, 0.05]
    rotor_inertia: [0.8, 1.0, 0.6, 0.3, 0.2, 0.1]
    torque_offset: [0.3, -0.8, 0.5, 0.2, -0.1, 0.05]
    command_delay: 0.01

    joint_covariance: [1.0e-10, 5.0e-9, 5.0e-9, 1.0e-6]
    drift_metric: [100000.0, 1000.0]
    gamma0: 1.0
    gamma1: 0.1
    gamma2: 1.5
    gamma3: 0.5

    mode: random_varying
    control: tracking
    dither: 0.5
    reference_centre: [0.0, 0.3, 0.9, 0.3, 0.8, -0.3]
    reference_amplitude: [0.9, 0.4, 0.5, 0.6, 0.6, 0.7]
    reference_frequency: [0.17, 0.29, 0.23, 0.37, 0.31, 0.43]
