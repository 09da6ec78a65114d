# Parameters for drpp_predictor, fitted by `drpp calibrate` to 12.0 s of pendulum.csv.
# Share of a small torque change's effect on the next velocity that is kept, by joint: 100%.
/**:
  ros__parameters:
    # Format of the calibration. 0: not calibrated.
    format_version: 1
    # Path or `package://` address of a URDF or xacro file.
    urdf: "pendulum.urdf"
    # Joints in the state, in order. Empty: the URDF's. Others are locked at 0.
    joints: ["pivot"]
    # Where commanded torques come from.
    command_source: "joint_state"
    # Estimate velocity from positions even if messages have one.
    estimate_velocity: false
    # Largest spread of stamps among merged messages. [s]
    max_skew: 0.0075
    # Length of a step. [s]
    dt: 0.02
    # The `dt` of the calibration. A mismatch is reported. [s]
    calibrated_dt: 0.02
    # Steps to predict, or to plan.
    horizon: 2
    # Predict from one state in each such period. 0: from all. [s]
    min_period: 0.01
    # How the ambiguity set becomes a Gaussian.
    method: "exact"
    # Which radius.
    region: "adaptive"
    # Share of states that a region should hold.
    confidence: 0.9
    # Factor on drawn errors. 0: whatever makes them visible.
    marker_magnification: 0.0
    # Each joint's top speed in calibration. [rad/s]
    calibrated_speed: [1.26573346]
    # Checksum of the calibrated dynamics. A mismatch is reported.
    urdf_checksum: "sha256-f3aca59c1db4aa64"
    # The robot adds gravity torque to the command itself.
    gravity_compensated: false
    # Time from a command's stamp to its effect. [s]
    command_delay: 0.01125
    # Added inertia of each joint. [kg m^2]
    rotor_inertia: [0.0987298635]
    # Viscous friction of each joint. Empty: the URDF's. [N m s]
    damping: [0.295261152]
    # Coulomb friction of each joint. Empty: the URDF's. [N m]
    friction: [0.202783525]
    # Speed over which friction builds up. Empty: the lowest that RK4 follows. [rad/s]
    friction_velocity: [0.0101714742]
    # Constant torque that each joint loses. [N m]
    torque_offset: [-0.000681596964]
    # Ages of the samples that the correction reads. [s]
    correction_lags: [0.0, 0.02, 0.04, 0.06, 0.08, 0.12, 0.16]
    # Window over which the alarm averages the torque. [s]
    alarm_window: 0.05
    # Window of the disturbance observer. 0: off. [s]
    observer_window: 0.0
    # For each joint, the jump in torque past which physics alone counts. [N m]
    correction_clip: [2.36420609]
    # For each joint, the disagreement of the two at which the fallback is used. [rad/s]
    fallback_limit: [9.07053059e-08]
    # Time between states past which the fallback is used. 0: none. [s]
    fallback_gap: 0.014
    # Memory of the running ambiguity set. 0: off. [s]
    adaptation_time: 0.48
    # Weight of the running set against the given one.
    adaptation_share: 0.7
    # Each step's first adaptive radius, over the Gaussian one.
    radius_scale: [0.960994836, 0.886481164]
    # Squared radius of the drift, or its cap.
    gamma0: 3.40818517
    # Squared shift of the noise mean.
    gamma1: 0.00779866502
    # Upper bound on the noise's second moment.
    gamma2: 1.09628394
    # Nominal mean of the noise. Empty: zero.
    mean: [-2.3072596e-07, 1.05129737e-05]
    # `gamma0` for steps 2 and up.
    later_gamma0: [2.8715629]
    # `gamma1` for steps 2 and up.
    later_gamma1: [0.01559733]
    # `gamma2` for steps 2 and up.
    later_gamma2: [1.21079487]
    # Second moment of the unexplained torque. Empty: no alarm. [N^2 m^2]
    alarm_covariance: [
      0.000895796536]
    # Weights by step, state entry and feature.
    correction_weights: [
      4.45921366e-11, 3.02322027e-11, -6.8883241e-13, -1.96272716e-11, -7.56053801e-12, -2.7076271e-11, -1.57055431e-08, -1.10803491e-07, -1.90731037e-07, -5.77077224e-09, 5.62759892e-09, -5.922248e-08, 0.0, 0.0, 0.0, 0.0, 0.0, 3.62315917e-07, 0.0,
      -1.8318563e-09, -2.44574843e-10, -3.34000505e-10, 2.15924425e-10, -6.01728873e-10, -4.7142503e-10, 6.14289646e-06, -5.10718641e-07, 2.44801289e-06, 2.33355506e-06, -3.46416184e-07, 3.78524554e-06, 0.0, 0.0, 0.0, 0.0, 0.0, -7.81075071e-08, 0.0,
      6.66537431e-10, 8.44023507e-10, 8.45193687e-10, 8.78919913e-10, 9.57272036e-10, 9.78183039e-10, 8.0369141e-08, -2.11034922e-07, -1.83528264e-07, 2.98824835e-08, 2.28001534e-07, 1.04352722e-07, 0.0, 0.0, 0.0, 0.0, 0.0, 7.48708482e-07, -0.15,
      -0.000266251013, 0.00190182843, 0.000955141989, 0.000342091306, 0.000888247056, -0.000109600842, 0.033816174, 0.0200671386, -0.0418983644, -0.0658037342, -0.0532564556, -0.00908932915, 0.0, 0.0, 0.0, 0.0, 0.0, -0.081028584, -0.15]
    # `correction_weights` that bear lost samples and uneven stamps.
    fallback_weights: [
      -1.19261938e-06, 2.14309434e-06, -4.11071604e-06, -4.387893e-06, -4.55780235e-06, 8.66224875e-06, -0.0139845021, -0.00968519831, -0.00660178925, -0.0039902641, -0.0045882173, -0.00202765128, 0.0, 0.0, 0.0, 0.0, 0.0, 0.000872048816, 0.0,
      -1.76883828e-09, 1.92126127e-10, 4.17853552e-10, 3.62752399e-10, 9.78594698e-11, 2.3368958e-10, 6.42590225e-07, 1.06711638e-06, -1.00593033e-06, 1.24370222e-06, -1.36350127e-06, 1.97388627e-06, 0.0, 0.0, 0.0, 0.0, 0.0, -7.56205385e-08, 0.0,
      -1.01936094e-05, 2.07868474e-05, 2.78990501e-06, 3.68531622e-06, 1.18353852e-05, 1.74264545e-06, -0.0136247452, -0.00894696794, -0.00626621921, -0.00339495696, -0.00389338328, -0.00143319157, 0.0, 0.0, 0.0, 0.0, 0.0, -0.0350654664, -0.1,
      -0.000283824664, 0.000345715746, 0.000254851039, 0.000180897873, 0.000495613158, 0.000493848417, 0.0435809712, 0.0276509116, 0.00827207889, 0.014799377, 0.0175034252, 0.0278032131, 0.0, 0.0, 0.0, 0.0, 0.0, -0.0233060441, -0.1]
    # For each step, what the fallback adds to the set's covariance.
    fallback_covariance: [
      1.19592208e-08, 3.76026205e-08,
      3.76026205e-08, 5.63766947e-06,
      2.350548e-08, 6.28292688e-07,
      6.28292688e-07, 5.73651065e-05]
    # Nominal covariance of the state, or its diagonal. Overrides `joint_covariance`.
    covariance: [
      3.46904102e-09, 1.09413835e-08,
      1.09413835e-08, 3.37694352e-06]
    # `D`: a matrix, a diagonal, or one weight for positions and one for velocities.
    drift_metric: [
      90949.2587, 0.0,
      -14242.0542, 2687.30157]
    # `mean` for steps 2 and up, one after the other.
    later_mean: [
      -1.58954971e-06, -2.46279761e-05]
    # `covariance` for steps 2 and up.
    later_covariance: [
      1.36465962e-08, 5.34333909e-07,
      5.34333909e-07, 5.07463507e-05]
    # `drift_metric` for steps 2 and up.
    later_drift_metric: [
      31879.2275, 0.0,
      -15448.7533, 859.424406]

# The baselines, calibrated in the same way. Only `drpp evaluate` reads this.
drpp_evaluate:
  ros__parameters:
    constant_velocity:
      adaptation_time: 0.48
      adaptation_share: 0.7
      radius_scale: [0.818374633, 0.816569713]
      gamma0: 2.50048468
      gamma1: 0.00779866502
      gamma2: 1.04951476
      mean: [4.1178759e-06, 0.000421279111]
      covariance: [
        4.90884049e-08, 4.53816613e-06,
        4.53816613e-06, 0.000453205176]
      drift_metric: [
        2561.29279, 0.0,
        -83444.5311, 840.485773]
      later_gamma0: [2.46139889]
      later_gamma1: [0.01559733]
      later_gamma2: [1.10627114]
      later_mean: [
        1.56831297e-05, 0.000889022643]
      later_covariance: [
        7.18376317e-07, 3.51263436e-05,
        3.51263436e-05, 0.00175078826]
      later_drift_metric: [
        642.477623, 0.0,
        -25325.5457, 508.17559]
      fixed_mean: [
        3.6248717e-06, 0.000410318583,
        1.56882131e-05, 0.000886542079]
      fixed_covariance: [
        2.04011936e-07, 1.9934865e-05,
        1.9934865e-05, 0.00198299527,
        3.18249877e-06, 0.000157987933,
        0.000157987933, 0.00787891609]
    constant_acceleration:
      adaptation_time: 0.48
      adaptation_share: 0.7
      radius_scale: [0.940923077, 0.884423366]
      gamma0: 2.8871878
      gamma1: 0.00779866502
      gamma2: 1.14219761
      mean: [2.37642798e-07, 6.67726514e-05]
      covariance: [
        8.63670072e-09, 5.59193984e-07,
        5.59193984e-07, 6.18489449e-05]
      drift_metric: [
        46515.4455, 0.0,
        -81656.4362, 958.62397]
      later_gamma0: [3.03611327]
      later_gamma1: [0.01559733]
      later_gamma2: [1.21384503]
      later_mean: [
        6.46117926e-07, 0.000128846962]
      later_covariance: [
        8.72491102e-08, 3.88834774e-06,
        3.88834774e-06, 0.000204494116]
      later_drift_metric: [
        9790.7582, 0.0,
        -45654.6588, 762.550783]
      fixed_mean: [
        1.69946779e-07, 6.48260909e-05,
        1.47457936e-06, 0.00017586039]
      fixed_covariance: [
        8.67118657e-09, 5.70869562e-07,
        5.70869562e-07, 6.3216361e-05,
        9.33250628e-08, 4.31888967e-06,
        4.31888967e-06, 0.000233409197]
    plain_urdf:
      adaptation_time: 0.48
      adaptation_share: 0.7
      radius_scale: [0.709484455, 0.782642343]
      gamma0: 2.99594732
      gamma1: 0.00779866502
      gamma2: 1.16117459
      mean: [1.06373952e-05, 0.00103528559]
      covariance: [
        3.82679355e-08, 3.30022503e-06,
        3.30022503e-06, 0.000313875455]
      drift_metric: [
        3335.82864, 0.0,
        -81461.8027, 826.792996]
      later_gamma0: [2.89493965]
      later_gamma1: [0.01559733]
      later_gamma2: [1.1948365]
      later_mean: [
        3.98872959e-05, 0.00190488092]
      later_covariance: [
        5.11945575e-07, 2.4673507e-05,
        2.4673507e-05, 0.00122209999]
      later_drift_metric: [
        859.295507, 0.0,
        -28115.2767, 580.36628]
      fixed_mean: [
        1.06808336e-05, 0.00107231356,
        4.05663043e-05, 0.00195432474]
      fixed_covariance: [
        1.2649591e-07, 1.20184308e-05,
        1.20184308e-05, 0.00117507768,
        1.84554367e-06, 8.92935768e-05,
        8.92935768e-05, 0.00435463283]
