"""The values of each joint by itself, whichever messages hold them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.messages import JointSample, Values


def columns(
    samples: Iterable[JointSample], field: str, renamed: Mapping[str, str]
) -> dict[str, Array]:
    """Return the finite values of `position`, `velocity` or `effort`, by joint."""
    tables: dict[tuple[str, ...], list[Values]] = defaultdict(list)
    for sample in samples:
        values = getattr(sample, field)
        if len(values) == len(sample.names):
            tables[tuple(sample.names)].append(values)

    parts: dict[str, list[Array]] = defaultdict(list)
    for names, rows in tables.items():
        for name, column in zip(names, np.array(rows, float).T, strict=True):
            finite = column[np.isfinite(column)]
            if len(finite):
                parts[renamed.get(name, name)].append(finite)
    return {joint: np.concatenate(each) for joint, each in parts.items()}
