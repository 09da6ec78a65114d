"""Settings of the simulator and of the example MPC."""

from dataclasses import dataclass
from numbers import Real
from typing import ClassVar, Literal

from drpp_ros.errors import InputError
from drpp_ros.settings.declaration import NON_NEGATIVE, POSITIVE, Numbers, Range, setting
from drpp_ros.settings.system import SystemSettings

Noise = Literal["gaussian", "heavy_tailed", "two_point"]

_SEEDS = Range(0, 2**53)


@dataclass(frozen=True)
class ReferenceSettings(SystemSettings):
    """The motion to follow: each joint swings as `centre + amplitude sin(2 pi frequency t)`."""

    reference_centre: Numbers = setting(
        (), "Centre of each swing. Empty: near the middle of the limits.", "rad"
    )
    reference_amplitude: Numbers = setting(
        (), "Amplitude of each swing. Empty: up to 0.5, within limits.", "rad"
    )
    reference_frequency: Numbers = setting(
        (), "Frequency of each swing. Empty: from 0.1 up.", "Hz", NON_NEGATIVE
    )
    bandwidth: float = setting(
        8.0, "Natural frequency of tracking, at most 0.5 / dt.", "rad/s", POSITIVE
    )


@dataclass(frozen=True)
class SimulatorSettings(ReferenceSettings):
    """The parameters of `drpp_simulator`."""

    node: ClassVar[str] = "drpp_simulator"

    plant: Literal["model", "mujoco", "mujoco_rough"] = setting(
        "model", "The nominal model with errors from its set, or a geared arm in MuJoCo."
    )
    plant_seed: int = setting(0, "Seed of how the MuJoCo arm differs from its URDF.", "", _SEEDS)
    mode: Literal["random_fixed", "random_varying", "adversarial"] = setting(
        "random_varying",
        "One random system for each episode, a new one each step, or the worst one.",
    )
    noise: Noise = setting("gaussian", "The shape of the noise.")
    adversary: Literal["exact", "paper"] = setting(
        "exact", "The true worst case, or the paper's one axis."
    )
    control: Literal["zero", "lqr", "tracking", "topic"] = setting(
        "tracking", "Where commands come from."
    )
    dither: float = setting(0.0, "Random acceleration that tracking adds.", "rad/s^2", NON_NEGATIVE)
    seed: int = setting(0, "Seed of the noise, the dither and the random systems.", "", _SEEDS)
    initial_state: Numbers = setting(
        (), "State at the start of an episode. Empty: at rest on the reference."
    )
    episode_steps: int = setting(0, "Steps in an episode. 0: until it diverges.", "", NON_NEGATIVE)
    divergence_limit: float = setting(
        1e3, "Size of a state entry that ends an episode.", "", POSITIVE
    )
    max_wait: float = setting(
        0.2, "Longest wait for a step's prediction or command.", "s", Range(0, 3600)
    )
    real_time_factor: float = setting(1.0, "Speed of simulated time.", "", Range(1e-3, 1e3))
    publish_clock: bool = setting(False, "Publish simulated time on `/clock`, for `use_sim_time`.")
    publish_description: bool = setting(
        False, "Publish the URDF on `robot_description`, in place of `robot_state_publisher`."
    )
    push: Numbers = setting(
        (), "A push at the MuJoCo arm's tool: from, until, and the force's x, y and z.", "s, N"
    )
    payload: Numbers = setting((), "A mass at its tool: from, until, and the mass.", "s, kg")
    event_period: float = setting(
        0.0, "Time after which the push and the payload come again. 0: never.", "s", NON_NEGATIVE
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.plant == "model" and (self.push or self.payload):
            raise InputError("a push or a payload needs `plant: mujoco`")
        if self.plant != "model" and self.model != "urdf":
            raise InputError(f"the {self.plant} plant needs the urdf model, not {self.model}")
        if self.plant != "model" and self.mode == "adversarial":
            raise InputError(f"the {self.plant} plant has no adversarial mode; set `plant: model`")
        if self.command_interface != "effort" and self.control in ("zero", "lqr"):
            raise InputError(
                f"control {self.control} gives torques, and the arm takes a "
                f"{self.command_interface}; set `control` to tracking or topic"
            )


@dataclass(frozen=True)
class MpcSettings(ReferenceSettings):
    """The parameters of `drpp_mpc`."""

    node: ClassVar[str] = "drpp_mpc"

    margins: Literal["robust", "gaussian", "none"] = setting(
        "robust",
        "Tighten by `~/margins`, of the predictor's `margin_kind`, by quantiles of `~/gaussian`, "
        "or not at all.",
    )
    wall_normal: Numbers = setting(
        (), "The tool keeps to `wall_normal . p <= wall_offset`. Empty: no wall."
    )
    wall_offset: float = setting(0.0, "See `wall_normal`.", "m")
    joint_stiffness: Numbers = setting(
        (), "As the predictor's. If it is given, the arm nears a limit more gently.", "N m/rad"
    )
    stale_after: float = setting(
        5.0, "Age of the last prediction at which the MPC brakes.", "dt", Range(1, 1000)
    )

    def __post_init__(self) -> None:
        if isinstance(self.joint_stiffness, Real):
            object.__setattr__(self, "joint_stiffness", [self.joint_stiffness])
        super().__post_init__()
