"""The parameters that `drpp calibrate` fits, as flat lists under the names that files use.

The predictor reads them through `Calibration`, `Links` and `Drives`, which give them their shapes.
"""

from dataclasses import dataclass

from drpp_ros.settings.declaration import NON_NEGATIVE, POSITIVE, Numbers, Range, setting

SERVO_STEPS = 12
"""How many steps of a servo model's errors its correction reads."""

SERVO_FEATURES = 3 * SERVO_STEPS
"""For each of them, it reads the errors in position and in velocity, and any reversal."""

TREND_STEPS = (1, 2, 4, 8)
"""Without a plan, it also reads how the setpoint changed over each of these many steps."""

SCALE_TERMS = 8
"""The error's scale weighs a constant, two running means of the errors, and five path terms."""

TRACKED_RISKS = (0.2, 0.05, 0.01, 0.001)
"""The risks whose quantiles are learnt."""


@dataclass(frozen=True, kw_only=True)
class FittedArmParameters:
    """What identification finds beyond the URDF, in the order of `joints`. All need `substeps`."""

    substeps: int = setting(
        0, "RK4 steps in each `dt`. 0: one, and friction never sticks.", "", Range(0, 64)
    )
    link_mass: Numbers = setting(
        (), "Mass of the body that each joint carries. Empty: the URDF's.", "kg", POSITIVE
    )
    link_centre: Numbers = setting((), "Each body's centre of mass, in its joint's frame.", "m")
    link_inertia: Numbers = setting(
        (), "Each body's inertia about that centre: xx, xy, xz, yy, yz, zz.", "kg m^2"
    )
    gravity: Numbers = setting((), "Gravity in the root link's axes. Empty: 9.81 down z.", "m/s^2")
    effort_scale: Numbers = setting((), "Torque for each unit of a joint's command. Empty: 1.")
    breakaway_friction: Numbers = setting(
        (), "Extra friction of each joint at rest.", "N m", NON_NEGATIVE
    )
    breakaway_velocity: Numbers = setting(
        (), "Speed over which that extra friction fades.", "rad/s", NON_NEGATIVE
    )
    load_friction: Numbers = setting(
        (), "Extra friction of each joint, as a share of its torque.", "", Range(0, 0.9)
    )
    root_damping: Numbers = setting(
        (),
        "Extra friction of each joint at 1 rad/s. It goes with the speed's root.",
        "N m",
        NON_NEGATIVE,
    )
    ripple: Numbers = setting(
        (), "Sine and cosine part of each joint's torque ripple, as shares.", "", Range(-0.5, 0.5)
    )
    ripple_frequency: Numbers = setting(
        (), "Phase of the ripple for each radian of its joint.", "", NON_NEGATIVE
    )
    pose_torque: Numbers = setting(
        (), "Linear, square and cubic part of the torque that each joint's pose takes.", "N m"
    )
    pose_range: Numbers = setting((), "The two positions between which those parts hold.", "rad")


@dataclass(frozen=True, kw_only=True)
class FittedServoParameters:
    """How each joint follows a position or a velocity. `Servos` has the equations."""

    servo_lag: Numbers = setting(
        (), "Time constant of each joint's position loop. Empty: 0.05.", "s", POSITIVE
    )
    servo_rise_time: Numbers = setting(
        (), "Time constant of its velocity. Empty: 0.0125.", "s", POSITIVE
    )
    servo_speed_limit: Numbers = setting((), "Its top speed. 0: none.", "rad/s", NON_NEGATIVE)
    servo_dead_band: Numbers = setting(
        (), "Error that does not move it, in the setpoint's unit.", "", NON_NEGATIVE
    )
    servo_gain: Numbers = setting((), "Factor on its setpoint. Empty: 1.", "", POSITIVE)
    servo_offset: Numbers = setting((), "What is added to its setpoint, such as a sag.")
    servo_trail: Numbers = setting((), "How far friction keeps it behind.", "rad", NON_NEGATIVE)
    effort_delay: float = setting(
        0.0, "Beside setpoints, the `command_delay` of the measured effort.", "s", Range(0, 10)
    )


@dataclass(frozen=True, kw_only=True)
class FittedPredictorParameters:
    """What is fitted on top of the arm, and where the motion came from."""

    format_version: int = setting(
        0, "Format of the calibration. 0: not calibrated.", "", NON_NEGATIVE
    )
    urdf_checksum: str = setting("", "Checksum of the calibrated dynamics. A mismatch is reported.")
    calibrated_dt: float = setting(
        0.0, "The `dt` of the calibration. A mismatch is reported.", "s", NON_NEGATIVE
    )
    calibrated_state_topic: str = setting(
        "", "The calibration's topic of states. It is used unless `joint_states` is remapped."
    )
    calibrated_command_topic: str = setting("", "The same for `joint_commands`.")
    calibrated_period: float = setting(
        0.0, "Usual time between its states. Slower states are reported.", "s", NON_NEGATIVE
    )
    calibrated_speed: Numbers = setting(
        (), "Each joint's top speed in calibration.", "rad/s", NON_NEGATIVE
    )
    calibrated_velocity_change: Numbers = setting(
        (), "Its largest change of velocity within a horizon.", "rad/s", NON_NEGATIVE
    )

    correction_lags: Numbers = setting(
        (), "Ages of the samples that the correction reads.", "s", Range(0, 1000)
    )
    correction_weights: Numbers = setting((), "Weights by step, state entry and feature.")
    correction_clip: Numbers = setting(
        (),
        "For each joint, the jump in torque past which physics alone counts.",
        "N m",
        NON_NEGATIVE,
    )
    fallback_weights: Numbers = setting(
        (), "`correction_weights` that bear lost samples and uneven stamps."
    )
    fallback_limit: Numbers = setting(
        (),
        "For each joint, the disagreement of the two at which the fallback is used.",
        "rad/s",
        NON_NEGATIVE,
    )
    fallback_gap: float = setting(
        0.0, "Time between states past which the fallback is used. 0: none.", "s", Range(0, 3600)
    )
    fallback_unevenness: float = setting(
        0.0,
        "Spread of the times between states past which the fallback is used. 0: none.",
        "s",
        Range(0, 3600),
    )

    servo_weights: Numbers = setting(
        (), "Weights of a servo model's correction, by step, state entry and feature."
    )
    planned_servo_weights: Numbers = setting((), "`servo_weights` under a plan.")
    servo_clip: Numbers = setting(
        (), "For each feature and joint, the size past which it is cut off.", "", NON_NEGATIVE
    )

    filter_weights: Numbers = setting(
        (), "For each joint, the weights from the model's past errors to its filtered velocity."
    )
    position_resolution: Numbers = setting(
        (), "Step of each encoder. No set under a plan is finer than that.", "rad", NON_NEGATIVE
    )
    velocity_noise: Numbers = setting(
        (),
        "Noise of each velocity reading, which margins under a plan leave out.",
        "rad/s",
        NON_NEGATIVE,
    )

    later_mean: Numbers = setting((), "`mean` for steps 2 and up, one after the other.")
    later_covariance: Numbers = setting((), "`covariance` for steps 2 and up.")
    later_drift_metric: Numbers = setting((), "`drift_metric` for steps 2 and up.")
    later_gamma0: Numbers = setting((), "`gamma0` for steps 2 and up.", "", NON_NEGATIVE, live=True)
    later_gamma1: Numbers = setting((), "`gamma1` for steps 2 and up.", "", NON_NEGATIVE, live=True)
    later_gamma2: Numbers = setting((), "`gamma2` for steps 2 and up.", "", POSITIVE, live=True)
    stamp_jitter: Numbers = setting(
        (), "Each step's noise from stamps that are off. Empty: none.", "s", NON_NEGATIVE
    )
    radius_scale: Numbers = setting(
        (), "Each step's first adaptive radius, over the Gaussian one.", "", POSITIVE
    )
    scale_weights: Numbers = setting(
        (),
        "Weights of the error's scale, by step, state entry and term. Empty: the scale is 1.",
        "",
        NON_NEGATIVE,
    )
    typical_error: Numbers = setting(
        (), "RMS error by step and state entry, which that scale is relative to.", "", POSITIVE
    )
    moment_shares: Numbers = setting(
        (),
        "For each step, the shares of the noise's and the drift's bound in the second moment. "
        "Empty: margins do not take errors to be unimodal.",
        "",
        POSITIVE,
    )
    error_quantiles: Numbers = setting(
        (), "For each step, the first `calibrated` margins, in deviations.", "", POSITIVE
    )
    fallback_covariance: Numbers = setting(
        (), "For each step, what the fallback adds to the set's covariance."
    )
    planned_covariance: Numbers = setting(
        (), "`covariance` of each step under a plan. Empty: the usual sets serve."
    )
    planned_drift_metric: Numbers = setting((), "`drift_metric` of each step under a plan.")
    planned_gamma_factors: Numbers = setting(
        (), "For each step, what a plan multiplies the three gammas by.", "", NON_NEGATIVE
    )
    planned_stamp_jitter: Numbers = setting((), "`stamp_jitter` under a plan.", "s", NON_NEGATIVE)
    planned_radius_scale: Numbers = setting((), "`radius_scale` under a plan.", "", POSITIVE)
    planned_scale_weights: Numbers = setting((), "`scale_weights` under a plan.", "", NON_NEGATIVE)
    planned_typical_error: Numbers = setting((), "`typical_error` under a plan.", "", POSITIVE)
    planned_moment_shares: Numbers = setting((), "`moment_shares` under a plan.", "", POSITIVE)
    planned_error_quantiles: Numbers = setting((), "`error_quantiles` under a plan.", "", POSITIVE)
    planned_adaptation_time: float = setting(
        0.0, "`adaptation_time` under a plan, unless that is 0.", "s", NON_NEGATIVE
    )
    planned_adaptation_share: float = setting(
        1.0, "`adaptation_share` under a plan.", "", Range(0, 1)
    )

    torque_error: Numbers = setting(
        (),
        "Each joint's usual error: a constant, and shares of its load, its friction and its "
        "stiction. Empty: contacts are not estimated.",
        "",
        NON_NEGATIVE,
    )
    parameter_uncertainty: Numbers = setting(
        (), "Directions in which the parameters of the links and drives are uncertain."
    )
    calibrated_torque_step: Numbers = setting(
        (), "What 95% of each joint's recent steps in torque stayed under.", "N m", NON_NEGATIVE
    )
    calibrated_acceleration: Numbers = setting(
        (), "What 90% of each joint's accelerations stayed under.", "rad/s^2", NON_NEGATIVE
    )

    observer_window: float = setting(
        0.0, "Window of the disturbance observer of older files. 0: off.", "s", Range(0, 1000)
    )
    alarm_covariance: Numbers = setting(
        (), "Second moment of the unexplained torque, for the alarm of format 1.", "N^2 m^2"
    )
