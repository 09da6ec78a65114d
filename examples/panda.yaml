# Franka's Panda in MuJoCo, drawn with its own meshes:
#   pip install example-robot-data
#   drpp demo --mujoco --view --config examples/panda.yaml
/**:
  ros__parameters:
    urdf: package://example-robot-data/robots/panda_description/urdf/panda.urdf
    dt: 0.02

    plant: mujoco
    control: tracking
    bandwidth: 12.0
    dither: 1.0
    reference_centre: [0.0, -0.2, 0.0, -1.9, 0.0, 1.9, 0.8]
    reference_amplitude: [0.9, 0.5, 0.6, 0.6, 0.8, 0.6, 0.8]
    reference_frequency: [0.17, 0.29, 0.23, 0.37, 0.31, 0.43, 0.19]

    command_wait: 10.0  # An MPC needs time to answer a state.
    marker_magnification: 0.0

# The task of the example MPC: another motion, which takes the tool through a wall.
drpp_mpc:
  ros__parameters:
    reference_amplitude: [0.9, 0.3, 0.2, 0.4, 0.3, 0.3, 0.3]
    reference_frequency: [0.25, 0.11, 0.21, 0.29, 0.27, 0.19, 0.13]
    wall_normal: [0.0, 1.0, 0.0]
    wall_offset: 0.35
