# Parameters for drpp_predictor, fitted by `drpp calibrate` to 12.0 s of pendulum.csv.
# Share of a small torque change's effect on the next velocity that is kept, by joint: 100%.
#
# How much of each joint's torque the mechanics explain, on time that was held out:
#   Joint  Explained  Left, N m  Undetermined
#   pivot  100.0%     0.0032     -
# The links weigh 1.06 kg, against 1 kg in the URDF. The motion determined 2 of the 3 combinations of
# their parameters that affect a torque. The others stay near the URDF's.
# Gravity points down the root link's z axis.
/**:
  ros__parameters:
    # Format of the calibration. 0: not calibrated.
    format_version: 2
    # Joints in the state, in order. Empty: all but coupled fingers. Others are locked.
    joints: ["pivot"]
    # Usual time between its states. Slower states are reported. [s]
    calibrated_period: 0.01
    # Where commanded torques come from.
    command_source: "joint_state"
    # A command stays in force until the next one, however long that takes.
    hold_commands: false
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
    calibrated_speed: [2.05319971]
    # Checksum of the calibrated dynamics. A mismatch is reported.
    urdf_checksum: "sha256-f3aca59c1db4aa64"
    # The robot adds gravity torque to the command itself.
    gravity_compensated: false
    # Gravity in the root link's axes. Empty: 9.81 down z. [m/s^2]
    gravity: [0.0, 0.0, -9.81]
    # Torque for each unit of a joint's command. Empty: 1.
    effort_scale: [1.0]
    # Mass of the body that each joint carries. Empty: the URDF's. [kg]
    link_mass: [1.05876081]
    # Added inertia of each joint. [kg m^2]
    rotor_inertia: [0.0345144371]
    # Viscous friction of each joint. Empty: the URDF's. [N m s]
    damping: [0.0992581987]
    # Coulomb friction of each joint. Empty: the URDF's. [N m]
    friction: [0.200055763]
    # Constant torque that each joint loses. [N m]
    torque_offset: [0.309614315]
    # Speed over which friction builds up. Empty: the lowest that RK4 follows. [rad/s]
    friction_velocity: [0.00582251897]
    # Time from a command's stamp to its effect. [s]
    command_delay: 0.0
    # RK4 steps in each `dt`. 0: one, and friction never sticks.
    substeps: 1
    # Ages of the samples that the correction reads. [s]
    correction_lags: [0.0, 0.02, 0.04, 0.06, 0.08, 0.12, 0.16]
    # Time over which the external torque is smoothed. [s]
    alarm_window: 0.05
    # Change in a running variance, as a share, at which the sets are solved again. 0: any.
    refresh_change: 0.4
    # Window of the disturbance observer. 0: off. [s]
    observer_window: 0.0
    # For each joint, the jump in torque past which physics alone counts. [N m]
    correction_clip: [1.84032212]
    # For each joint, the disagreement of the two at which the fallback is used. [rad/s]
    fallback_limit: [0.254400014]
    # Time between states past which the fallback is used. 0: none. [s]
    fallback_gap: 0.014
    # Spread of the times between states past which the fallback is used. 0: none. [s]
    fallback_unevenness: 2.0e-05
    # Memory of the running ambiguity set. 0: off. [s]
    adaptation_time: 0.48
    # Weight of the running set against the given one.
    adaptation_share: 0.7
    # Each step's first adaptive radius, over the Gaussian one.
    radius_scale: [0.726622335, 0.616322394]
    # Squared radius of the drift, or its cap.
    gamma0: 2.52282831
    # Squared shift of the noise mean.
    gamma1: 0.00779866502
    # Upper bound on the noise's second moment.
    gamma2: 1.48106727
    # Nominal mean of the noise. Empty: zero.
    mean: [7.74896443e-08, -2.83418198e-05]
    # `gamma0` for steps 2 and up.
    later_gamma0: [2.86841648]
    # `gamma1` for steps 2 and up.
    later_gamma1: [0.01559733]
    # `gamma2` for steps 2 and up.
    later_gamma2: [1.3890605]
    # Noise of each velocity reading, which margins under a plan leave out. [rad/s]
    velocity_noise: [0.00114968527]
    # `adaptation_time` under a plan, unless that is 0. [s]
    planned_adaptation_time: 0.48
    # `adaptation_share` under a plan.
    planned_adaptation_share: 0.7
    # `radius_scale` under a plan.
    planned_radius_scale: [0.819664322, 0.854523247]
    # What 90% of each joint's accelerations stayed under. [rad/s^2]
    calibrated_acceleration: [6.61149653]
    # External torque that never raises the alarm. [N m]
    contact_floor: 0.0103864436
    # Most torque that a contact may leave in the sensors. [N m]
    contact_leftover: 0.0519322179
    # URDF text, if `urdf` is empty. If both are, the topic is awaited.
    robot_description: |
      <robot name="pendulum">
      <link name="base" />
      <link name="bob"><inertial><origin xyz="0 0 -0.5" /><mass value="1" /><inertia ixx="0.05" iyy="0.05" izz="0.05" ixy="0" ixz="0" iyz="0" /></inertial></link>
      <joint name="pivot" type="continuous"><parent link="base" /><child link="bob" /><axis xyz="0 1 0" /></joint>
      </robot>
    # Each body's centre of mass, in its joint's frame. [m]
    link_centre: [
      0.000970600229, -2.7723807e-23, -0.500620196]
    # Each body's inertia about that centre: xx, xy, xz, yy, yz, zz. [kg m^2]
    link_inertia: [
      0.0499998708, 1.02911189e-16, -6.37334608e-07, 0.0499988966, 8.3059068e-18, 0.0499992806]
    # Weights by step, state entry and feature.
    correction_weights: [
      4.088661e-05, 7.66026756e-05, -4.58229853e-05, 1.45151466e-05, -5.71498185e-05, 1.97409947e-05, 0.0398666655, -0.034576691, 0.0202281875, -0.012625496, 0.00704142385, -0.00202080965, 0.0, 0.0, 0.0, 0.0, 0.0, -0.248598254, 0.0,
      0.00694449657, 0.0063202212, -0.00287721787, -0.000526406211, -0.00501223295, 0.00194637394, 2.3121266, -2.21514177, 1.19568647, -0.924427178, 0.591433972, -0.131462996, 0.0, 0.0, 0.0, 0.0, 0.0, -0.345995192, 0.0,
      0.000358355192, 0.000279144735, -0.000130280393, -5.75711916e-05, -0.000239295761, 0.00010516587, 0.0968284664, -0.0975637901, 0.0502279844, -0.0378258508, 0.0264621844, -0.00623913056, 0.0, 0.0, 0.0, 0.0, 0.0, -0.401467741, 0.0,
      0.0264657167, 0.0147058593, -0.00652873686, -0.00742991284, -0.0143855844, 0.00726202092, 3.62820194, -4.35412468, 1.88706971, -1.78414837, 1.53065618, -0.308527903, 0.0, 0.0, 0.0, 0.0, 0.0, -0.51315536, 0.0]
    # `correction_weights` that bear lost samples and uneven stamps.
    fallback_weights: [
      -5.62414239e-06, -1.5762467e-06, -1.28744488e-07, 4.88170034e-06, 5.16246275e-06, 8.33285555e-06, -0.0155876009, -0.0119534875, -0.00857129643, -0.00603670002, -0.00736769381, -0.00332352755, 0.0, 0.0, 0.0, 0.0, 0.0, -0.0826199391, 0.0,
      0.00191189566, 0.00315534759, 0.00123740661, 0.000916276429, -0.00131914151, -0.00149335005, 0.00992485716, 0.00924864426, 0.00539841605, -0.00202547693, 0.00346485329, 0.00847052602, 0.0, 0.0, 0.0, 0.0, 0.0, -0.237970009, 0.0,
      0.000122504027, 0.000113603033, 4.61380221e-05, 3.01962832e-05, -5.06871673e-05, -4.75776364e-05, -0.0161368537, -0.0130708956, -0.00988788703, -0.00720624386, -0.00885549895, -0.00395420897, 0.0, 0.0, 0.0, 0.0, 0.0, -0.295340755, 0.0,
      0.0161500433, 0.0117981426, 0.00273009131, -0.00260596249, -0.0121228992, 0.00198242649, 0.0164516159, 0.00391873317, -0.0111173471, -0.0119525076, 0.0233307048, 0.0244795974, 0.0, 0.0, 0.0, 0.0, 0.0, -0.475343974, 0.0]
    # For each step, what the fallback adds to the set's covariance.
    fallback_covariance: [
      1.00383147e-08, 9.0483053e-08,
      9.0483053e-08, 7.90518139e-06,
      2.1866541e-08, 6.23111145e-07,
      6.23111145e-07, 3.50666853e-05]
    # Nominal covariance of the state, or its diagonal. Overrides `joint_covariance`.
    covariance: [
      3.27520388e-10, 3.64397836e-08,
      3.64397836e-08, 5.30676114e-06]
    # `D`: a matrix, a diagonal, or one weight for positions and one for velocities.
    drift_metric: [
      351719.919, 0.0,
      -572795.903, 5631.88563]
    # `mean` for steps 2 and up, one after the other.
    later_mean: [
      -6.70555022e-07, -5.62267946e-05]
    # `covariance` for steps 2 and up.
    later_covariance: [
      7.87033307e-09, 4.43044562e-07,
      4.43044562e-07, 2.70700393e-05]
    # `drift_metric` for steps 2 and up.
    later_drift_metric: [
      63311.5767, 0.0,
      -214010.755, 3739.56011]
    # For each joint, the weights from past residuals to its velocity and acceleration.
    filter_weights: [
      45.8825783, -0.721364958, -7.62326887, 0.146465278, 1.56804883, -0.0182381433, -0.329352012, 0.0267393135, 0.658302964, -0.00863480122, -1.6773974, 0.0263642579,
      173.736298, 7.99082221, -131.858589, 9.91674498, -55.3425865, 9.32426993, -50.4587509, 7.80036829, 6.50549003, 6.40322866, -190.801105, 5.30406433]
    # For each step, what a plan multiplies the three gammas by.
    planned_gamma_factors: [
      1.15424894, 1.0, 0.873832234,
      1.03587113, 1.0, 0.95600411]
    # `covariance` of each step under a plan. Empty: the usual sets serve.
    planned_covariance: [
      2.5864955e-10, 1.98033617e-08,
      1.98033617e-08, 3.35769997e-06,
      2.05140106e-09, 8.133313e-08,
      8.133313e-08, 5.57416623e-06]
    # `drift_metric` of each step under a plan.
    planned_drift_metric: [
      240122.856, 0.0,
      -499189.262, 3631.73695,
      71134.3269, 0.0,
      -228638.147, 3613.64615]
    # Each joint's usual error: a constant, and shares of its load, its friction and its stiction. Empty: contacts are not estimated.
    torque_error: [
      0.031337331, 0.0020835002, 0.02, 0.05]
    # Directions in which the parameters of the links and drives are uncertain.
    parameter_uncertainty: [
      0.0, 0.0047278034, -5.87730316e-19, -0.000496828906, 0.0, 0.0, 1.52778212e-08, 0.0, 0.0, -7.24433545e-52, 0.000259768974, 0.000660859017, -0.000479815083, 0.0443054478,
      0.0, -0.000815791219, 8.44862329e-19, -0.00262185232, 0.0, 0.0, 9.44553233e-08, 0.0, 1.5937538e-50, 0.0, 0.00160602497, -0.00096549028, 0.000197018203, -0.00779155668,
      0.0, -0.000444914541, -2.93865158e-19, -0.0002401445, -2.93865158e-20, 0.0, 1.17717035e-08, 0.0, 1.88352722e-50, 2.89773418e-51, 0.000200154413, 0.00938592122, -0.00204676229, -0.00269570058,
      0.0, 0.000158584555, -2.93865158e-19, -7.36048947e-05, 0.0, 1.46932579e-20, 4.83832663e-09, 0.0, 1.34020206e-50, 0.0, 8.22661246e-05, -0.00947423315, 0.0135704337, 0.000883121401]

# The baselines, calibrated in the same way. Only `drpp evaluate` reads this.
drpp_evaluate:
  ros__parameters:
    constant_velocity:
      adaptation_time: 0.4
      adaptation_share: 0.7
      radius_scale: [0.782806089, 0.736087089]
      gamma0: 2.85862517
      gamma1: 0.00779866502
      gamma2: 1.0
      mean: [-6.24915255e-06, -0.00062049643]
      covariance: [
        3.55513254e-07, 3.55183252e-05,
        3.55183252e-05, 0.00355233422]
      drift_metric: [
        1611.75461, 0.0,
        -74887.7808, 749.51246]
      later_gamma0: [3.13664369]
      later_gamma1: [0.01559733]
      later_gamma2: [1.08533167]
      later_mean: [
        -2.27028519e-05, -0.00114349149]
      later_covariance: [
        5.67459906e-06, 0.000283445269,
        0.000283445269, 0.0141798159]
      later_drift_metric: [
        403.530239, 0.0,
        -11659.1656, 233.61281]
      fixed_mean: [
        -6.84190107e-06, -0.000695841007,
        -2.59821541e-05, -0.00125811879]
      fixed_covariance: [
        7.26397105e-07, 7.25662867e-05,
        7.25662867e-05, 0.00725471194,
        1.15865409e-05, 0.000578330004,
        0.000578330004, 0.0289062277]
    constant_acceleration:
      adaptation_time: 0.48
      adaptation_share: 0.7
      radius_scale: [0.82483444, 0.797285672]
      gamma0: 2.96081428
      gamma1: 0.00779866502
      gamma2: 1.10075847
      mean: [1.28954461e-06, 0.000103498906]
      covariance: [
        3.79161978e-09, 3.99972835e-07,
        3.99972835e-07, 4.51775353e-05]
      drift_metric: [
        20311.6001, 0.0,
        -313540.971, 2634.46209]
      later_gamma0: [2.86920906]
      later_gamma1: [0.01559733]
      later_gamma2: [1.03035037]
      later_mean: [
        5.64863208e-06, 0.000315501932]
      later_covariance: [
        9.2447833e-08, 5.71178281e-06,
        5.71178281e-06, 0.000359067843]
      later_drift_metric: [
        3644.7301, 0.0,
        -108635.361, 1694.35368]
      fixed_mean: [
        1.18158167e-06, 0.000106507267,
        5.49307365e-06, 0.000315642597]
      fixed_covariance: [
        6.10873824e-09, 6.78111952e-07,
        6.78111952e-07, 7.85227495e-05,
        1.65691861e-07, 1.04177736e-05,
        1.04177736e-05, 0.000661447593]
    plain_urdf:
      adaptation_time: 0.4
      adaptation_share: 0.7
      radius_scale: [0.845593412, 0.774892351]
      gamma0: 3.43652013
      gamma1: 0.00779866502
      gamma2: 1.1743617
      mean: [-0.00019313801, -0.0193835015]
      covariance: [
        2.49130549e-08, 2.51516702e-06,
        2.51516702e-06, 0.000256261435]
      drift_metric: [
        6257.2785, 0.0,
        -129321.968, 1295.06637]
      later_gamma0: [3.62993617]
      later_gamma1: [0.01559733]
      later_gamma2: [1.12604408]
      later_mean: [
        -0.000775380118, -0.0389070614]
      later_covariance: [
        4.24163507e-07, 2.19718506e-05,
        2.19718506e-05, 0.00114312273]
      later_drift_metric: [
        1558.48668, 0.0,
        -18416.8918, 365.665765]
      fixed_mean: [
        -0.00019323049, -0.0193836037,
        -0.000775692153, -0.0389014645]
      fixed_covariance: [
        4.95935467e-08, 4.97934327e-06,
        4.97934327e-06, 0.00050277381,
        8.21833833e-07, 4.1990426e-05,
        4.1990426e-05, 0.00215809732]
