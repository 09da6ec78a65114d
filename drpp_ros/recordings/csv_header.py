"""What the columns of a CSV file mean."""

import re
from dataclasses import dataclass, field

from drpp_ros.errors import InputError

_UNIT = re.compile(r"(.*?)\s*[\[(]\s*([^\d\])][^\])]*)[\])]")
_TIME = re.compile(r"_*%?(?:time|t|time_?stamp|stamp)(?:_(s|ms|us|ns))?", re.IGNORECASE)
_STAMP = re.compile(r"(.*)/header/stamp(?:/(sec|nanosec))?", re.IGNORECASE)
_JOINT = re.compile(r"(.+?)\s*[/._ ]\s*(position|velocity|effort|command)", re.IGNORECASE)
_LENGTH = re.compile(r"(?:[cmuμ]m|in|inch)(?:/s)?")
_TOPIC = re.compile(r"(.*?joint_(?:state|command)s)/(.+)|(/.+)/([^/]+)", re.IGNORECASE)
_NUMBERED = re.compile(r".*position[\[./]?\d+\]?", re.IGNORECASE)
_NANOSECONDS = {
    "s": 10**9,
    "sec": 10**9,
    "seconds": 10**9,
    "ms": 10**6,
    "us": 10**3,
    "μs": 10**3,
    "ns": 1,
}
_SI = {"rad", "m", "rad/s", "m/s", "nm", "n"}


@dataclass
class Topic:
    """Column numbers: `fields[field][joint]`, and the header stamp's with their nanoseconds."""

    fields: dict[str, dict[str, int]] = field(default_factory=dict)
    stamp: list[tuple[int, int]] = field(default_factory=list)


@dataclass
class Header:
    """The time column, its unit in nanoseconds, and the topics. Plain columns have no topic."""

    time: int
    time_unit: int
    topics: dict[str, Topic]


def header_rank(cells: list[str]) -> int:
    """Tell the header from a title: 1 for a time column or several joints, and 2 for both."""
    names = [_split_unit(cell)[0] for cell in cells]
    timed = any(map(_TIME.fullmatch, names))
    joints = sum(bool(_JOINT.fullmatch(name)) for name in names)
    return 2 if timed and joints else int(len(cells) > 1 and (timed or joints > 1))


def parse_header(cells: list[str]) -> Header:
    """Find the time and the joints' columns. Any other column is ignored."""
    time = None
    topics: dict[str, Topic] = {}
    spellings: dict[str, str] = {}
    for index, cell in enumerate(cells):
        name, unit = _split_unit(cell)
        if (match := _TIME.fullmatch(name)) and time is None:
            unit = unit or (match[1] or "s").lower()
            if unit not in _NANOSECONDS:
                raise InputError(f"the column {cell!r} must be in s, ms, us or ns")
            time = index, _NANOSECONDS[unit]
        elif match := _STAMP.fullmatch(name):
            scale = 1 if (match[2] or "").lower() == "nanosec" else 10**9
            topics.setdefault(match[1].lower(), Topic()).stamp.append((index, scale))
        elif match := _JOINT.fullmatch(name):
            topic, joint = _split_topic(match[1])
            if unit and re.sub(r"[ .*·]", "", unit) not in _SI:
                if _LENGTH.fullmatch(unit) and not _has_torque(
                    joint, cells
                ):  # Such as the tool's position.
                    continue
                raise InputError(
                    f"the column {cell!r} is not in SI units; convert it to rad, rad/s or N m"
                )
            columns = topics.setdefault(topic.lower(), Topic()).fields.setdefault(
                match[2].lower(), {}
            )
            if columns.setdefault(spellings.setdefault(joint.casefold(), joint), index) != index:
                raise InputError(f"the column {cell!r} appears twice")
    if time is None:
        raise InputError(f"no column is called `time`; the header begins {cells[:4]}")
    if not any("position" in topic.fields for topic in topics.values()):
        numbered = any(_NUMBERED.fullmatch(cell.strip()) for cell in cells)
        hint = (
            "the columns are numbered, not named" if numbered else f"the header begins {cells[:4]}"
        )
        raise InputError(f"no column is called `<joint>/position`; {hint}")
    return Header(*time, topics)


def _split_topic(name: str) -> tuple[str, str]:
    parts = _TOPIC.fullmatch(name)
    return (parts[1] or parts[3], parts[2] or parts[4]) if parts else ("", name)


def _has_torque(joint: str, cells: list[str]) -> bool:
    matches = filter(None, (_JOINT.fullmatch(_split_unit(cell)[0].casefold()) for cell in cells))
    return any(
        each[2] in ("effort", "command") and _split_topic(each[1])[1] == joint.casefold()
        for each in matches
    )


def _split_unit(cell: str) -> tuple[str, str]:
    cell = cell.strip("\ufeff\u200b#\"' \t\xa0")
    match = _UNIT.fullmatch(cell)
    return (match[1], match[2].strip().casefold()) if match else (cell, "")
