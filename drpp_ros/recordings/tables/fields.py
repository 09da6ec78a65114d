"""Reads a message's arrays from a row."""

import numpy as np

from drpp_ros.inputs.messages import Values
from drpp_ros.recordings.tables.cells import Numbers
from drpp_ros.recordings.tables.layouts import Column, Message


class FieldReader:
    """Reads one kind of message. It prepares its work anew only when the columns change."""

    def __init__(self, numbers: Numbers) -> None:
        self._numbers = numbers
        self._fields: list[list[Column | None]] = []
        self._places: list[list[int]] | None = None
        self._scales: list[Values | None] = []
        self._shared_names: dict[tuple[str, ...], list[str]] = {}

    def read(self, row: list[str], message: Message) -> tuple[list[str], list[Values]] | None:
        """Return the names and the arrays. A joint whose first field is empty is not among them."""
        names, fields = message
        values = self._all_at_once(row, fields)
        if values is None:
            present = [index for index, column in enumerate(fields[0]) if _is_filled(row, column)]
            if not present:
                return None
            names = [names[index] for index in present]
            values = [self._cell_by_cell(row, [each[i] for i in present]) for each in fields]
        return self._shared_names.setdefault(tuple(names), names), values

    def _all_at_once(
        self, row: list[str], fields: list[list[Column | None]]
    ) -> list[Values] | None:
        """Return the arrays if every cell is a plain number, as in most rows of most files."""
        if fields != self._fields:
            self._prepare(fields)
        if self._places is None or self._numbers.decimal_mark != ".":
            return None
        arrays: list[Values] = []
        for places, scales in zip(self._places, self._scales, strict=True):
            try:
                array = np.array([float(row[place]) for place in places]) if places else ()
            except ValueError:
                return None
            arrays.append(array if scales is None else np.multiply(array, scales))
        return arrays

    def _prepare(self, fields: list[list[Column | None]]) -> None:
        self._fields = fields
        whole = all(fields[0]) and all(all(each) or not any(each) for each in fields)
        places = [[column.place for column in each if column] for each in fields]
        scales = [[column.scale for column in each if column] for each in fields]
        self._places = places if whole else None
        self._scales = [None if set(each) <= {1.0} else np.array(each) for each in scales]

    def _cell_by_cell(self, row: list[str], columns: list[Column | None]) -> Values:
        if not any(_is_filled(row, column) for column in columns):
            return ()
        value = self._numbers.value
        return np.array(
            [value(row, each.place) * each.scale if each else np.nan for each in columns]
        )


def _is_filled(row: list[str], column: Column | None) -> bool:
    return column is not None and bool(row[column.place].strip())
