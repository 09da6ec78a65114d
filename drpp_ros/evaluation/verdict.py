"""The verdict that every result starts with.

It answers three questions from measured figures: can an MPC use this, can I trust the alarm, and
what should I do next? Each of the first two has a figure and a list of doubts. The worst doubt
gives the answer, and the doubts' remedies give the next step.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Literal, NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.monitoring.explained_torque import POOR
from drpp_ros.monitoring.rollout_outcome import RolloutOutcome
from drpp_ros.recordings.listing import counted, listing
from drpp_ros.settings.predictor import PredictorSettings

QUESTIONS = {
    "mpc": "Can an MPC use this?",
    "alarm": "Can I trust the alarm?",
    "next": "What should I do next?",
}

Grade = Literal["wrong", "absent", "unproven"]
"""From the worst: the figures speak against it, it does not exist, or they leave it open."""

_ANSWERS: dict[Grade, str] = {"wrong": "no", "absent": "no", "unproven": "with care"}
_GAIN = 0.5  # Of constant velocity's error. Past motion alone can do about as well.
_SAMPLING = 2.0  # Times the risk. A few hundred correlated samples cannot tell less apart.
_MOSTLY = 0.5
_SHORT = 8.0  # s
_MOST_STEPS = 2
_CALIBRATE = "Run `drpp calibrate` on a recording of free motion."
_UNFORCED = "Remove the cause of the refusal, and calibrate without --force."
_LIVELIER = "Record half a minute in which every joint speeds up, slows down and reverses."


class AlarmRecord(NamedTuple):
    """How often the alarm rose in a replay, and the shares of time that it was up, and watched."""

    rises: int
    up: float
    watched: float


@dataclass(frozen=True)
class Evidence:
    """What was measured. Each array has an entry for each joint.

    Attributes:
        duration: The seconds that were judged.
        moved: Which joints moved.
        rollouts: The errors under the recorded commands, if there are any.
        explained: The explained share of each torque, NaN where it could not be judged.
        broken_margins: The share of broken position margins, on the worst side of the worst joint.
        alarms: What the alarm did, if the recording was replayed.
        refused: Whether the calibration was refused, and then forced.
        odd_units: Whether the motion is far outside the URDF's limits.
        unused_setpoints: The kind of the setpoints that were set aside for the measured effort.
    """

    settings: PredictorSettings
    joints: Sequence[str]
    duration: float
    moved: Array
    rollouts: RolloutOutcome | None
    explained: Array | None
    broken_margins: float | None = None
    alarms: AlarmRecord | None = None
    refused: bool = False
    odd_units: bool = False
    unused_setpoints: str = ""

    def names(self, which: Array) -> str:
        """Return these joints in words."""
        return "every joint" if which.all() else listing(list(compress(self.joints, which)))

    @property
    def poorly_explained(self) -> Array:
        """The joints that moved, with a torque that is explained poorly or cannot be judged."""
        if self.explained is None:
            return np.zeros_like(self.moved)
        return self.moved & ~(self.explained >= POOR)


class Doubt(NamedTuple):
    """One reason against a plain yes."""

    grade: Grade
    statement: str
    remedy: str


def verdict(
    evidence: Evidence, purpose: str, command: str, warnings: int
) -> dict[str, dict[str, str]]:
    """Answer the `QUESTIONS`, as `summary.json` holds them.

    Args:
        evidence: The figures.
        purpose: What comes next if nothing is wrong, as in "To run it".
        command: The command that does it.
        warnings: How many follow the verdict.
    """
    of_mpc = list(_mpc_doubts(evidence))
    of_alarm = list(_alarm_doubts(evidence))
    # What does not exist may not be wanted, so its remedy comes last.
    doubts = sorted([*of_mpc, *of_alarm], key=lambda doubt: doubt.grade == "absent")
    wrong = [doubt for doubt in doubts if doubt.grade == "wrong"]
    steps = list(dict.fromkeys(doubt.remedy for doubt in wrong[:1] or doubts))[:_MOST_STEPS]
    if warnings:
        steps.insert(0, f"Read the {counted(warnings, 'warning').removeprefix('1 ')} below.")
    if not wrong:
        steps.append(f"{purpose} meanwhile:" if doubts else f"{purpose}:")
    return {
        "mpc": _answer(of_mpc, _mpc_figures(evidence)),
        "alarm": _answer(of_alarm, _alarm_figures(evidence)),
        "next": {"text": " ".join(steps), "command": "" if wrong else command},
    }


def _answer(doubts: Sequence[Doubt], figures: Iterator[str]) -> dict[str, str]:
    """Give the worst doubts, and then the figures. A lesser doubt would only distract."""
    if not doubts:
        return {"answer": "yes", "text": " ".join(["Yes.", *figures])}
    grade = min((doubt.grade for doubt in doubts), key=list(_ANSWERS).index)
    sentences = [doubt.statement for doubt in doubts if doubt.grade == grade]
    if grade != "absent":
        sentences += figures
    answer = _ANSWERS[grade]
    return {"answer": answer, "text": " ".join([f"{answer.capitalize()}.", *sentences])}


def _mpc_figures(evidence: Evidence) -> Iterator[str]:
    if not evidence.rollouts:
        return
    step, errors, coasting, quantity = evidence.rollouts
    scale, unit = (1e3, "mrad") if quantity == "position" else (1.0, "rad/s")
    own, other = (_two_digits(scale * np.sqrt(np.mean(each**2))) for each in (errors, coasting))
    yield (
        f"Under the recorded commands, the {quantity} {step * evidence.settings.dt:.3g} s ahead is "
        f"off by {own} {unit}, against {other} for constant velocity."
    )
    if evidence.broken_margins is not None:
        yield (
            f"The worst joint broke its {100 * evidence.settings.risk:g}% position margin "
            f"{evidence.broken_margins:.1%} of the time."
        )


def _mpc_doubts(evidence: Evidence) -> Iterator[Doubt]:
    settings = evidence.settings
    if settings.command_source == "measured":
        remedy = "For an MPC, record the commands too, and calibrate on them."
        if kind := evidence.unused_setpoints:
            remedy = f"For an MPC, calibrate with --command-interface {kind}."
        yield Doubt("absent", "The model rests on a measured effort, which is no command.", remedy)
        return
    if not evidence.rollouts:
        yield Doubt("absent", "The recording is too short to try a plan on.", _LIVELIER)
        return

    check = _remedy(evidence, "check the unit, sign, order and timing of the commands")
    if (beaten := evidence.rollouts.is_beaten).any():
        yield Doubt("wrong", f"Constant velocity predicts {evidence.names(beaten)} better.", check)
    if (poor := evidence.poorly_explained).any() and not settings.takes_setpoints:
        yield _unexplained(evidence, poor, check)
    _, errors, coasting, _ = evidence.rollouts
    if (weak := evidence.moved & (errors > _GAIN * coasting)).any():
        statement = f"The commands do not halve the error of {evidence.names(weak)}."
        yield Doubt("unproven", statement, _LIVELIER)
    if (evidence.broken_margins or 0) > _SAMPLING * settings.risk:
        statement = "The margins are too narrow for this motion."
        yield Doubt("unproven", statement, _remedy(evidence, "calibrate on motion like this"))
    if settings.horizon == 1:
        remedy = "For an MPC, calibrate with its horizon, as in --horizon 10."
        yield Doubt("unproven", "Only one step is predicted.", remedy)
    yield from _common_doubts(evidence)


def _alarm_figures(evidence: Evidence) -> Iterator[str]:
    if evidence.alarms and not evidence.alarms.rises:
        yield f"It stayed down for all {_two_digits(evidence.duration)} s."
    shares = evidence.explained
    if shares is not None and evidence.moved.any() and not evidence.poorly_explained.any():
        least = np.floor(1e3 * shares[evidence.moved].min()) / 1e3
        yield f"The model explains at least {least:.1%} of each moving joint's torque."
    if not evidence.alarms:
        yield "Only other motion can show false alarms."


def _alarm_doubts(evidence: Evidence) -> Iterator[Doubt]:
    settings = evidence.settings
    alarms = evidence.alarms
    if not settings.has_alarm and settings.takes_setpoints:
        statement = "There is none, since the calibration had no usable effort."
        yield Doubt("absent", statement, "For an alarm, calibrate with a measured effort.")
        return
    if not settings.has_alarm:
        yield Doubt("absent", "There is none without a calibration.", _CALIBRATE)
        return
    if alarms and alarms.watched < _MOSTLY:
        statement = f"It could watch for only {alarms.watched:.0%} of the time."
        remedy = "For the alarm, record the torques, and as often as in calibration."
        yield Doubt("absent", statement, remedy)
        return

    check = _remedy(evidence, "check the torques and the URDF, and calibrate on motion like this")
    if alarms and alarms.rises:
        statement = (
            f"It rose {counted(alarms.rises, 'time')} in {_two_digits(evidence.duration)} s, and "
            f"was up for {alarms.up:.1%} of that. If nothing touched the arm, that was false."
        )
        yield Doubt("wrong" if alarms.up > _MOSTLY else "unproven", statement, check)
    if (poor := evidence.poorly_explained).any():
        yield _unexplained(evidence, poor, check)
    yield from _common_doubts(evidence)


def _common_doubts(evidence: Evidence) -> Iterator[Doubt]:
    """Yield what speaks against both uses."""
    if evidence.refused:
        yield Doubt("wrong", "The calibration was refused, and then forced.", _UNFORCED)
    if evidence.odd_units:
        remedy = "Check that the recording is in SI units."
        yield Doubt("unproven", "The motion is far outside the URDF's limits.", remedy)
    if not evidence.moved.all():
        statement = f"Nothing is shown for {evidence.names(~evidence.moved)}, which stood still."
        if not evidence.moved.any():
            statement = "The arm stood still, which shows little."
        yield Doubt("unproven", statement, _LIVELIER)
    if evidence.duration < _SHORT:
        statement = f"Only {_two_digits(evidence.duration)} s were judged."
        yield Doubt("unproven", statement, _LIVELIER)


def _unexplained(evidence: Evidence, poor: Array, remedy: str) -> Doubt:
    """One light wrist may be all noise. If most joints fail, the model or the torques are wrong."""
    statement = f"The model explains under {POOR:.0%} of the torque of {evidence.names(poor)}."
    is_general = poor.sum() > _MOSTLY * evidence.moved.sum()
    return Doubt("wrong" if is_general else "unproven", statement, remedy)


def _remedy(evidence: Evidence, action: str) -> str:
    """Return the remedy for a bad figure: this action, unless another cause is likelier.

    A real push spoils the figures as a wrong model does, and only the user can tell which it was.
    """
    if evidence.refused:
        return _UNFORCED
    if not evidence.settings.format_version:
        return _CALIBRATE
    if evidence.alarms and evidence.alarms.rises:
        return f"If something touched the arm, leave that out with --window. If not, {action}."
    return f"{action[0].upper()}{action[1:]}."


def _two_digits(value: float) -> str:
    return np.format_float_positional(value, 2, unique=False, fractional=False, trim="-")
