# The MuJoCo arm of mujoco.yaml behind its own servo loops, so that it takes positions, as most arms do.
/**:
  ros__parameters:
    urdf: package://drpp_ros/config/arm.urdf
    dt: 0.02
    command_interface: position  # Or velocity.

    plant: mujoco
    control: tracking
    bandwidth: 12.0
    dither: 0.1
    reference_centre: [0.0, -0.1, 1.3, 0.0, 0.5, 0.0]
    reference_amplitude: [0.9, 0.45, 0.7, 0.6, 0.7, 0.8]
    reference_frequency: [0.17, 0.29, 0.23, 0.37, 0.31, 0.43]

    command_wait: 10.0  # An MPC needs time to answer a state.
    marker_magnification: 0.0

# The task of the example MPC: another motion, which takes the tool through a wall.
drpp_mpc:
  ros__parameters:
    reference_amplitude: [0.5, 0.2, -0.4, 0.3, 0.3, 0.3]
    reference_frequency: [0.16, 0.11, 0.21, 0.13, 0.27, 0.19]
    wall_normal: [0.0, 1.0, 0.0]
    wall_offset: 0.3
