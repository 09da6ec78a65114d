"""Reads a parameter file as ROS reads it.

ROS has a YAML parser of its own, with other rules for types than PyYAML's, and without aliases,
nested lists or mixed lists. A test compares this module with rclpy.
"""

import math
import re
import reprlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from drpp_ros.errors import InputError
from drpp_ros.files import read_text

MAX_FILE_BYTES = 50_000_000
_MAX_DEPTH = 32
_MAX_ALIASED_VALUES = 100_000
_STRING_TAG = "tag:yaml.org,2002:str"
_TRUE = {"y", "Y", "yes", "Yes", "YES", "true", "True", "TRUE", "on", "On", "ON"}
_FALSE = {"n", "N", "no", "No", "NO", "false", "False", "FALSE", "off", "Off", "OFF"}
_INTEGER = re.compile(r"[-+]?(0[xX][0-9a-fA-F]{1,16}|(?P<octal>0[0-7]{0,22})|[1-9][0-9]{0,18})")
_DECIMAL = re.compile(r"[-+]?(?P<digits>[0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?((?i:inf|infinity|nan)|\.inf|\.Inf|\.INF)|\.nan|\.NaN|\.NAN")
_NAME_PART = r"([A-Za-z_][A-Za-z0-9_]*|\*\*?)"
_SECTION_NAME = re.compile(rf"/?{_NAME_PART}(/{_NAME_PART})*")
# ROS keeps one value of each type under a repeated name, and uses the first of these that it has.
_PRECEDENCE = [bool, int, float, str]


class ParameterFile:
    """The content of a file, and what is wrong with it. Reading goes on where the intent is clear.

    Attributes:
        sections: The values under each `ros__parameters`, by the name of the section.
        refusals: Why ROS would refuse the file, each with its line and the remedy.
        warnings: What ROS would accept, although it is likely a mistake.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.sections: dict[str, dict[str, Any]] = {}
        self.refusals: list[str] = []
        self.warnings: list[str] = []
        text = read_text(path, MAX_FILE_BYTES)
        if path.is_file() and not _ros_can_decode(path.read_bytes()):
            self.refusals.append(f"{path}: ROS cannot read this encoding; save the file as UTF-8")
        loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        self._events = self._expand_aliases(yaml.parse(text, loader))
        try:
            for event in self._events:
                if isinstance(event, yaml.NodeEvent):
                    self._read_namespace(event, "")
        except yaml.YAMLError as error:
            reason = " ".join(str(error).split())
            raise InputError(f"cannot read {path} as YAML: {reason}") from error

    def values_for(self, node: str) -> dict[str, Any]:
        """Return what a node gets, given its full name. The later section wins."""
        values: dict[str, Any] = {}
        for section, content in self.sections.items():
            if applies(section, node):
                values |= content
        return values

    def _read_namespace(self, start: yaml.Event, name: str) -> None:
        if not isinstance(start, yaml.MappingStartEvent):
            self._read_value(start, name)
            self._refuse(start, "ROS allows no value outside `ros__parameters`; move or remove it")
            return
        for key, value in self._entries():
            if key.value != "ros__parameters":
                self._read_namespace(value, _join(name, key.value))
            elif not isinstance(value, yaml.MappingStartEvent):
                self._read_value(value, name)
                self._refuse(key, "`ros__parameters` holds no parameters; remove the section")
            else:
                if not _SECTION_NAME.fullmatch(name):
                    self._refuse(key, f"the section needs a node's name or `/**`, not {name!r}")
                self._read_parameters(self.sections.setdefault(name, {}), "")

    def _read_parameters(self, values: dict[str, Any], prefix: str) -> None:
        for key, event in self._entries():
            name = prefix + key.value
            if isinstance(event, yaml.MappingStartEvent):
                self._read_parameters(values, prefix if key.value == "<<" else f"{name}.")
                continue
            value = self._read_value(event, name)
            if name in values:
                value = min(value, values[name], key=_precedence)
                text = f"{name} is given twice, and ROS takes {reprlib.repr(value)}; remove one"
                self.warnings.append(self._located(key, text))
            values[name] = value

    def _entries(self) -> Iterator[tuple[yaml.ScalarEvent, yaml.Event]]:
        """Yield each key of the mapping that has just begun, with the first event of its value."""
        while not isinstance(key := next(self._events), yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent) or not key.value:
                raise InputError(self._located(key, "a key must be a name"))
            yield key, next(self._events)

    def _read_value(self, event: yaml.Event, name: str) -> Any:
        if isinstance(event, yaml.ScalarEvent):
            if not event.value and not _is_quoted(event):
                self._refuse(event, f"{name} has no value; give one, or remove the line")
            return _typed(event)
        items = list(self._list_items(name))
        values = [_typed(item) for item in items]
        kinds = {type(value) for value in values}
        if len(kinds) <= 1:
            return values
        if kinds == {int, float}:
            remedy = "give every number a decimal point, as in [1.0, 0.5]"
        else:
            remedy = "put every name in quotes, and no number"
        self._refuse(event, f"ROS refuses {name}, a list of mixed types; {remedy}")
        return [item.value for item in items]  # Each setting converts text to its own type.

    def _list_items(self, name: str) -> Iterator[yaml.ScalarEvent]:
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            if isinstance(event, yaml.ScalarEvent):
                yield event
            elif isinstance(event, yaml.SequenceStartEvent):
                self._refuse(event, f"ROS has no nested lists; write {name} flat, row by row")
                yield from self._list_items(name)
            else:
                problem = "a list in a ROS 2 parameter file holds only numbers or text"
                raise InputError(self._located(event, problem))

    def _expand_aliases(self, events: Iterator[yaml.Event]) -> Iterator[yaml.Event]:
        """Put each anchor's events in place of its aliases, and bound the depth and the growth."""
        anchors: dict[str, list[yaml.Event]] = {}
        unfinished: list[tuple[int, str, list[yaml.Event]]] = []
        depth = 0
        allowance = _MAX_ALIASED_VALUES
        for event in events:
            if type(event) is yaml.ScalarEvent and not (event.anchor or unfinished):
                yield event  # Nearly all are, and a calibration has tens of thousands.
                continue
            expanded = [event]
            if isinstance(event, yaml.AliasEvent):
                self._refuse(event, "ROS does not support aliases; write the value out")
                expanded = anchors.get(event.anchor or "", [])
                allowance -= len(expanded)
                if not expanded or allowance < 0:
                    raise InputError(self.refusals[-1])
            elif anchor := getattr(event, "anchor", None):
                unfinished.append((depth, anchor, []))
            for each in expanded:
                depth += isinstance(each, yaml.CollectionStartEvent)
                depth -= isinstance(each, yaml.CollectionEndEvent)
                if depth > _MAX_DEPTH:
                    raise InputError(self._located(event, "the nesting is too deep"))
                yield each
            for _, _, content in unfinished:
                content += expanded
            if unfinished and unfinished[-1][0] == depth:
                _, finished, content = unfinished.pop()
                anchors[finished] = content

    def _refuse(self, event: yaml.Event, problem: str) -> None:
        self.refusals.append(self._located(event, problem))

    def _located(self, event: Any, text: str) -> str:
        return f"{self.path}, line {event.start_mark.line + 1}: {text}"


def applies(section: str, node: str) -> bool:
    """Tell whether a section is for the node with this full name.

    `*` stands for one part of the name, and `**` for any number of parts.
    """
    wildcards = {"*": r"/\w+", "**": r"(/\w+)*"}
    parts = section.removeprefix("/").split("/")
    pattern = "".join(wildcards.get(part, f"/{re.escape(part)}") for part in parts)
    return bool(re.fullmatch(pattern, node))


def _join(namespace: str, key: str) -> str:
    if not namespace or namespace.endswith("/"):
        return namespace + key
    return f"{namespace}/{key}"


def _ros_can_decode(raw: bytes) -> bool:
    is_utf_16 = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
    try:
        return "\0" not in raw.decode("utf-16" if is_utf_16 else "utf-8")
    except UnicodeDecodeError:
        return False


def _is_quoted(scalar: yaml.ScalarEvent) -> bool:
    return scalar.style in ("'", '"')


def _typed(scalar: yaml.ScalarEvent) -> bool | int | float | str:
    text = scalar.value
    if _is_quoted(scalar) or scalar.tag == _STRING_TAG:
        return text
    if text in _TRUE or text in _FALSE:
        return text in _TRUE
    if match := _INTEGER.fullmatch(text):
        whole = int(text, 8 if match["octal"] else 0)
        if -(2**63) <= whole < 2**63:
            return whole
    if match := _DECIMAL.fullmatch(text):
        number = float(text)
        in_range = sys.float_info.min <= abs(number) < math.inf or not match["digits"].strip("0.")
        return number if in_range else text
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    return text


def _precedence(value: Any) -> int:
    if not isinstance(value, list):
        return _PRECEDENCE.index(type(value))
    return len(_PRECEDENCE) + (_precedence(value[0]) if value else len(_PRECEDENCE))
