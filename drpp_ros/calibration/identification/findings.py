"""What identification found, and what the motion left open, for a person to read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from drpp_ros.calibration.checks import naming
from drpp_ros.calibration.identification.arm_fit import ArmFit
from drpp_ros.calibration.identification.arm_regression import ArmRegression, Unknowns
from drpp_ros.calibration.identification.equations import Equations
from drpp_ros.calibration.identification.estimate import ArmEstimate
from drpp_ros.calibration.identification.link_prior import regressor
from drpp_ros.core.arrays import Array
from drpp_ros.models.drives import Term
from drpp_ros.models.links import GRAVITY
from drpp_ros.monitoring.explained_torque import POOR, ExplainedTorque, masked_mean, masked_spread

_VAGUE = 0.5  # A value whose standard error is over this share of it is undetermined,
_NOTICEABLE = 0.05  # unless that error is worth less than this share of the torque's spread.
_SAME_UNIT = 0.1  # A fitted scale this near to 1 is not worth a word.
_TILTED = np.radians(5)
_EVERYTHING = "everything: it stood still"


@dataclass(frozen=True)
class Findings:
    """The quality of an identification. Each array has an entry for each joint.

    Attributes:
        explained: The share of the held-out torque's variance. NaN if nothing could be judged.
        unexplained: The RMS of the held-out residual, in N m.
        undetermined: What the motion did not settle.
        remarks: Sentences about the arm as a whole.
    """

    explained: Array
    unexplained: Array
    undetermined: list[list[str]]
    remarks: list[str]

    @classmethod
    def of(cls, fit: ArmFit) -> "Findings":
        """Assess a fit."""
        equations = fit.equations
        count = len(equations.moves)
        if not equations.moves.any():
            nothing = np.full(count, np.nan)
            remark = "The arm stood still, so its links are the URDF's."
            return cls(nothing, nothing, [[_EVERYTHING]] * count, [remark])

        regression = ArmRegression.at(equations, fit.estimate)
        residual = regression.held_out_residual(fit.freedom)
        torque = equations.balance(fit.estimate).torque
        held_out = ExplainedTorque(torque, residual, equations.sliding)
        # A strong regularisation makes a value look certain, though the motion said nothing of it.
        covariance = regression.covariance(fit.freedom._replace(regularisation=1.0))
        return cls(
            held_out.share,
            held_out.unexplained,
            _undetermined(equations, fit, covariance),
            [_about_links(equations, fit, covariance), _about_gravity(fit)],
        )

    def table(self, joints: tuple[str, ...]) -> list[list[str]]:
        """Return a row for each joint, under a header."""
        rows = [["Joint", "Explained", "Left, N m", "Undetermined"]]
        for joint, share, left, open_questions in zip(
            joints, self.explained, self.unexplained, self.undetermined, strict=True
        ):
            explained = "-" if np.isnan(share) else f"{share:.1%}"
            size = "-" if np.isnan(left) else f"{left:.2g}"
            rows.append([joint, explained, size, ", ".join(open_questions) or "-"])
        return rows


def fit_warnings(fit: ArmFit, findings: Findings) -> Iterator[str]:
    """Yield what the user should know of a fit."""
    equations = fit.equations
    known = fit.known
    estimate = fit.estimate
    joints = equations.description.joints
    if estimate.compensated and known.gravity == "auto":
        yield (
            "the torques leave gravity out, so gravity_compensated is set; "
            "unless the robot adds gravity itself, pass --gravity included"
        )
    if -estimate.gravity[2] < GRAVITY * np.cos(_TILTED):
        axes = ", ".join(f"{round(each, 1) + 0.0:g}" for each in estimate.gravity)
        yield (
            f"the arm is not mounted upright, so gravity is set to [{axes}] in the root link; "
            "if it is upright, check the URDF's root link"
        )
    if known.effort_scale is None:
        yield from _about_units(joints, estimate, fit.units.foreign)

    if (oversized := equations.prior.oversized).any():
        yield (
            f"The URDF's inertia tensors are impossible for the size of the links after "
            f"{', '.join(np.array(joints)[oversized])}, so they are not believed. "
            "Replace such placeholders, for instance with the tensors that --out-urdf writes."
        )

    concerns = {
        "too still to identify friction or rotor inertia, so those are guesses; move it": (
            ~equations.moves
        ),
        "moves one way only, so friction is not told apart from the offset; move it both ways": (
            equations.moves & (equations.motion.directions < 2)
        ),
    }
    for text, concerned in concerns.items():
        if concerned.any():
            yield naming(text, joints, concerned)
    if (poor := findings.explained < POOR).any():
        yield (
            f"The mechanics explain under {POOR:.0%} of the held-out torque of "
            f"{', '.join(np.array(joints)[poor])}, and the cause is unknown. "
            "Do not trust a torque's effect there: the motion may be too short or too gentle, "
            "the effort noisy, or the URDF wrong in several places."
        )


def _about_units(joints: Sequence[str], estimate: ArmEstimate, foreign: Array) -> Iterator[str]:
    rescaled = foreign & (np.abs(estimate.scale - 1) > _SAME_UNIT)
    for sign in (1, -1):
        unusual = (np.sign(estimate.scale) == sign) & (rescaled | (sign < 0))
        if unusual.any():
            factors = 1 / estimate.scale[unusual]
            factor = f"{np.median(factors):.2g}"
            if np.abs(factors).max() > 1.25 * np.abs(factors).min():
                factor = f"{factors.min():.2g} to {factors.max():.2g}"
            text = (
                f"the torques are {factor} times what the URDF's arm needs, so effort_scale "
                "is set; if you know the scale, give it with --effort-scale"
            )
            yield naming(text, joints, unusual)


def _undetermined(equations: Equations, fit: ArmFit, covariance: Array) -> list[list[str]]:
    estimate = fit.estimate
    unknowns = Unknowns.of(len(estimate.scale))
    balance = equations.balance(estimate)
    spread = masked_spread(balance.torque, equations.sliding)

    def vague(term: Term, size: Array, variance: Array) -> Array:
        error = np.sqrt(np.abs(variance))
        effect = np.sqrt(masked_mean(balance.drive_columns[..., term] ** 2, equations.sliding))
        return (error > _VAGUE * size) & (error * effect > _NOTICEABLE * spread)

    def vague_term(term: Term) -> Array:
        return vague(
            term, estimate.drives[:, term], covariance.diagonal()[unknowns.drives[:, term]]
        )

    # A joint's own inertia sets the effect of its torque, however little torque it takes.
    inertia, variance = _own_inertia(equations, fit, covariance)
    flags = {
        "inertia": np.sqrt(np.abs(variance)) > _VAGUE * inertia,
        "damping": vague_term(Term.DAMPING),
        "friction": vague_term(Term.FRICTION) | (equations.motion.directions < 2),
        "effort scale": fit.units.foreign & ~fit.units.known,
    }
    return [
        [name for name, flag in flags.items() if flag[joint]] if moves else [_EVERYTHING]
        for joint, moves in enumerate(equations.moves)
    ]


def _own_inertia(equations: Equations, fit: ArmFit, covariance: Array) -> tuple[Array, Array]:
    """Return the diagonal of the mass matrix in the usual pose, and its variance."""
    count = len(equations.moves)
    unknowns = Unknowns.of(count)
    joints = np.arange(count)
    pose = np.tile(np.median(equations.motion.position, axis=0), (count, 1))
    of_links = regressor(equations.description, pose, 0 * pose, np.eye(count))[joints, joints]
    slopes = np.zeros((count, unknowns.size))
    slopes[:, unknowns.links] = of_links
    slopes[joints, unknowns.drives[:, Term.ROTOR_INERTIA]] = 1
    rotors = fit.estimate.drives[:, Term.ROTOR_INERTIA]
    inertia = np.tensordot(of_links, fit.estimate.links, 2) + rotors
    return inertia, np.sum(slopes @ covariance * slopes, axis=1)


def _about_links(equations: Equations, fit: ArmFit, covariance: Array) -> str:
    """Count the combinations of link parameters that the motion told more of than the URDF."""
    prior = equations.prior
    roots = np.linalg.cholesky(prior.covariance)
    count, size, _ = roots.shape
    whiten = block_diag(*np.linalg.inv(roots))
    of_links = covariance[: count * size, : count * size]
    determined = np.sum(np.linalg.eigvalsh(whiten @ of_links @ whiten.T) < 0.5)

    position, velocity, acceleration = np.random.default_rng(0).uniform(-2, 2, (3, 4 * size, count))
    gravity = tuple(fit.estimate.gravity)
    columns = regressor(equations.description, position, velocity, acceleration, gravity)
    strengths = np.linalg.svd(columns.reshape(-1, count * size), compute_uv=False)
    possible = np.sum(strengths > 1e-6 * strengths[0])
    return (
        f"The links weigh {fit.estimate.links[:, 0].sum():.3g} kg, against "
        f"{prior.urdf[:, 0].sum():.3g} kg in the URDF. The motion determined {determined} of the "
        f"{possible} combinations of their parameters that affect a torque. The others stay near "
        "the URDF's."
    )


def _about_gravity(fit: ArmFit) -> str:
    if fit.estimate.compensated:
        return "The robot carries the weight of the URDF's links itself."
    if not fit.freedom.tilt_width:
        return "Gravity points down the root link's z axis."
    angle = np.degrees(np.arccos(np.clip(-fit.estimate.gravity[2] / GRAVITY, -1, 1)))
    return f"Gravity is {angle:.1f} degrees from down the root link's z axis."
