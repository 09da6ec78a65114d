"""The fit's remedies name flags of `drpp calibrate`. A node's user sets parameters instead."""

import re

_IN_PLACE_OF = {
    "--alias": "`joint_aliases`",
    "--command-topic none": "`command_source: measured`",
    "--dt": "`dt`",
    "--effort-scale": "`effort_scale`",
    "--gravity compensated": "`gravity_compensated: true`",
    "--hold-commands": "`hold_commands: true`",
    "--horizon": "`horizon`",
    "--joints": "`joints`",
    "--max-skew": "`max_skew`",
}
_FLAG = re.compile(rf"(?<!\S)({'|'.join(_IN_PLACE_OF)}|--[a-z][a-z-]*)(?![\w-])")


def for_a_node(text: str) -> str:
    """Put a parameter in place of each flag. Where there is none, say whose flag it is."""
    return _FLAG.sub(lambda flag: _IN_PLACE_OF.get(flag[0], f"`drpp calibrate {flag[0]}`"), text)
