"""Settings for predictions under a plan. `drpp calibrate` fits them from format 2 on."""

from dataclasses import dataclass

from drpp_ros.settings.declaration import NON_NEGATIVE, POSITIVE, Numbers, Range, setting


@dataclass(frozen=True, kw_only=True)
class PlannedSettings:
    """The state filter, and one ambiguity set for each calibrated step."""

    filter_weights: Numbers = setting(
        (), "For each joint, the weights from past residuals to its velocity and acceleration."
    )
    velocity_noise: Numbers = setting(
        (),
        "Noise of each velocity reading, which margins under a plan leave out.",
        "rad/s",
        NON_NEGATIVE,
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
    planned_adaptation_time: float = setting(
        0.0, "`adaptation_time` under a plan, unless that is 0.", "s", NON_NEGATIVE
    )
    planned_adaptation_share: float = setting(
        1.0, "`adaptation_share` under a plan.", "", Range(0, 1)
    )
