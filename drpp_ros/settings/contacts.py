"""Settings for contacts and payloads. `drpp calibrate` fits them from format 2 on."""

from dataclasses import dataclass

from drpp_ros.settings.declaration import NON_NEGATIVE, Numbers, setting


@dataclass(frozen=True, kw_only=True)
class ContactSettings:
    """What the model misses on an untouched arm. docs/contacts.md says how it is used."""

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
    calibrated_acceleration: Numbers = setting(
        (), "What 90% of each joint's accelerations stayed under.", "rad/s^2", NON_NEGATIVE
    )
    contact_floor: float = setting(
        0.0, "External torque that never raises the alarm.", "N m", NON_NEGATIVE, live=True
    )
    contact_leftover: float = setting(
        0.0, "Most torque that a contact may leave in the sensors.", "N m", NON_NEGATIVE, live=True
    )
    learn_payload: bool = setting(True, "Put a mass that is found at the tool into the model.")
