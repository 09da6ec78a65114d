"""Settings for what identification finds beyond the URDF. docs/calibration.md has the model."""

from dataclasses import dataclass

from drpp_ros.settings.declaration import NON_NEGATIVE, POSITIVE, Numbers, Range, setting


@dataclass(frozen=True, kw_only=True)
class IdentifiedArmSettings:
    """Each list is in the order of `joints`. All of them need `substeps`."""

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
    ripple: Numbers = setting(
        (), "Sine and cosine part of each joint's torque ripple, as shares.", "", Range(-0.5, 0.5)
    )
    ripple_frequency: Numbers = setting(
        (), "Phase of the ripple for each radian of its joint.", "", NON_NEGATIVE
    )
