"""Guesses which of the model's joints the names in a message stand for."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence

_NUMBERED = re.compile(r"(.*?)(\d{1,3})(\D*)")


def guess_aliases(incoming: Sequence[str], joints: Sequence[str]) -> list[str]:
    """Match names that differ from the joints only by letter case, or by their prefix.

    Where a second reading is possible, nothing is matched.
    """
    names = {name.casefold(): name for name in incoming}
    if same := [joint for joint in joints if joint.casefold() in names]:
        return [f"{names[joint.casefold()]}={joint}" for joint in same if joint not in incoming]
    first = joints[0].casefold()
    for cut in range(len(first)):
        matches = _matches_by_prefix(names, joints, first[:cut])
        good = [match for match in matches if 2 * len(match) > len(joints)]
        if len(good) == 1 and not _may_count_differently(good[0], incoming, joints):
            return [f"{name}={joint}" for name, joint in good[0].items()]
        if good:  # Two prefixes that both fit are two arms.
            break
    return []


def renumbering(incoming: Sequence[str], joints: Sequence[str]) -> dict[str, str]:
    """Pair the names in order, if both sides number as many joints but start at different numbers.

    This is a suggestion for the user to confirm. The result is empty if there is none.
    """
    if set(joints) <= set(incoming):
        return {}
    recorded = max(_series(incoming), key=len, default={})
    modelled = max(_series(joints), key=len, default={})
    is_the_arm = 2 * len(modelled) > len(joints)
    if not is_the_arm or len(recorded) != len(modelled) or min(recorded) == min(modelled):
        return {}
    numbers = zip(sorted(recorded), sorted(modelled), strict=True)
    return {recorded[theirs]: modelled[ours] for theirs, ours in numbers}


def _matches_by_prefix(
    names: dict[str, str], joints: Sequence[str], stem: str
) -> list[dict[str, str]]:
    """Return the pairs that each prefix in the incoming names gives, in place of `stem`."""
    tails = {
        joint.casefold().removeprefix(stem): joint
        for joint in joints
        if joint.casefold().startswith(stem)
    }
    prefixes = {name.removesuffix(tail) for name in names for tail in tails if name.endswith(tail)}
    return [
        {names[prefix + tail]: tails[tail] for tail in tails if prefix + tail in names}
        for prefix in prefixes
    ]


def _may_count_differently(
    match: dict[str, str], incoming: Sequence[str], joints: Sequence[str]
) -> bool:
    """Tell whether a match leaves a joint 0 over, or leaves numbered joints over on both sides."""
    theirs = _left_over(incoming, match.keys())
    ours = _left_over(joints, match.values())
    return 0 in theirs + ours or bool(theirs and ours)


def _left_over(names: Sequence[str], matched: Collection[str]) -> list[int]:
    """Return the numbers of the names that are not matched, although others of their series are."""
    touched = [series for series in _series(names) if set(series.values()) & set(matched)]
    return [number for series in touched for number, name in series.items() if name not in matched]


def _series(names: Sequence[str]) -> list[dict[int, str]]:
    """Group the names that differ only in their last number, as `joint1` and `joint2` do."""
    series: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    for name in names:
        if parts := _NUMBERED.fullmatch(name):
            series[parts[1], parts[3]][int(parts[2])] = name
    return list(series.values())
