"""Settings for how a calibration of format 2 or later is kept up while it runs."""

from dataclasses import dataclass

from drpp_ros.settings.declaration import Range, setting


@dataclass(frozen=True, kw_only=True)
class UpkeepSettings:
    """Each default is what a calibration of format 1 does."""

    fallback_unevenness: float = setting(
        0.0,
        "Spread of the times between states past which the fallback is used. 0: none.",
        "s",
        Range(0, 3600),
    )
    refresh_change: float = setting(
        0.0,
        "Change in a running variance, as a share, at which the sets are solved again. 0: any.",
        "",
        Range(0, 10),
    )
