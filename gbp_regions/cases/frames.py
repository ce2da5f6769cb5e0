"""A pandas table as the numbers of states, read a block of rows at a time."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gbp_regions.errors import ModelError
from gbp_regions.model.names import Names, plain_name
from gbp_regions.runtime.ragged import Flags, Ints

MISSING, _UNKNOWN = -1, -2
# The cells of a block, which bound the memory. Fewer would pay pandas' overhead more often.
_BLOCK_CELLS = 2**21
_LISTED = 5


class Cases:
    """A table's columns that are a model's variables. The others are ignored.

    Every cell is checked here, so that a bad one is found before any long work.

    Raises:
        UnknownStateError: A cell is no state of its variable. The message names its row.
        ModelError: No column is a variable, or two are the same one.
    """

    def __init__(self, data: Any, names: Names) -> None:
        if not isinstance(data, pd.DataFrame):
            raise TypeError(
                f"data must be a pandas DataFrame, not {type(data).__module__.split('.')[0]}'s "
                f"{type(data).__name__}"
            )
        self._data, self._names, self.index = data, names, data.index
        self._columns = _columns_of(data, names)
        self._block_rows = max(_BLOCK_CELLS // max(len(names.variables), 1), 1)
        self._first_block = self._read(0)
        self.has_column = np.zeros(len(names.variables), np.bool_)
        self.has_column[list(self._columns)] = True
        self.is_always_seen: Flags = self.has_column.copy()
        self.is_ever_seen = np.zeros_like(self.has_column)
        for _, states in self.blocks():
            self.is_always_seen &= states.min(axis=0) >= 0
            self.is_ever_seen |= states.max(axis=0) >= 0

    def __len__(self) -> int:
        return len(self.index)

    def blocks(self) -> Iterator[tuple[int, Ints]]:
        """Each block's first row, and its states, with a column for each variable of the model."""
        for first in range(0, len(self), self._block_rows):
            yield first, self._read(first) if first else self._first_block

    def _read(self, first: int) -> Ints:
        block = self._data.iloc[first : first + self._block_rows]
        columns = [column for _, column in block.items()]
        states = np.full((len(self._names.variables), len(block)), MISSING, np.int32)
        for variable, place in self._columns.items():
            try:
                codes, values = pd.factorize(columns[place].array)
            except TypeError:
                raise ModelError(
                    f"column {plain_name(block.columns[place])!r} has a cell that holds a set or "
                    "a list; a cell must be one state, or missing"
                ) from None
            found = state_numbers(self._names.states(variable), values.tolist())
            states[variable] = np.array([*found, MISSING])[codes]
            if _UNKNOWN in found:
                row = int(np.argmax(states[variable] == _UNKNOWN))
                where = f"{describe_rows(self.index, np.array([first + row]))}, column "
                where += f"{plain_name(block.columns[place])!r}: "
                raise self._names.unknown_state(variable, values[codes[row]], where)
        return np.ascontiguousarray(states.T)


def describe_rows(index: Any, rows: Ints) -> str:
    """Some rows of a table, by their labels."""
    labels = ", ".join(map(repr, index[rows[:_LISTED]].tolist()))
    more = f" and {len(rows) - _LISTED:,} more" * (len(rows) > _LISTED)
    return f"row{'s' * (len(rows) > 1)} {labels}{more}"


def frame_of_states(names: Names, variables: Sequence[int], states: Ints, index: Any = None) -> Any:
    """A table of names, from a column of numbers for each variable. −1 becomes a missing value."""
    columns = {}
    for place, variable in enumerate(variables):
        own, numbers = pd.Index(names.states(variable), tupleize_cols=False), states[:, place]
        if (numbers < 0).any():
            own = own.astype(object) if own.dtype.kind in "iub" else own
            columns[place] = own.take(numbers, fill_value=np.nan)
        else:
            columns[place] = own[numbers]
    labels = pd.Index([names.variables[v] for v in variables], tupleize_cols=False)
    table = pd.DataFrame(columns, index=pd.RangeIndex(len(states))).set_axis(labels, axis=1)
    return table if index is None else table.set_axis(index, axis=0)


def distinct_rows(states: Ints) -> tuple[Ints, Ints]:
    """The rows that differ, and for each row which of them it is."""
    small = np.ascontiguousarray(states, np.min_scalar_type(-int(states.max(initial=0)) - 1))
    as_bytes = small.view(np.dtype((np.void, small.shape[1] * small.itemsize))).ravel()
    _, firsts, classes = np.unique(as_bytes, return_index=True, return_inverse=True)
    return states[firsts], classes


def state_numbers(states: Sequence[Hashable], values: Sequence[Hashable]) -> list[int]:
    """The state that each value names: an equal one, or else the only one that is spelled so.

    A CSV file does not keep types, so the states "1" and "TRUE" come back as 1.0 and True.
    """
    known = {state: number for number, state in enumerate(states)}
    if not all(value in known for value in values):
        spelled = {_spelling(state): number for state, number in known.items()}
        uses = Counter(map(_spelling, states))
        for value in values:
            if uses[spelling := _spelling(value)] == 1:
                known.setdefault(value, spelled[spelling])
    return [known.get(value, _UNKNOWN) for value in values]


def _spelling(value: Hashable) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return str(float(value)).removesuffix(".0")
    text = str(value)
    return text.lower() if text.lower() in ("true", "false") else text.removesuffix(".0")


def _columns_of(data: Any, names: Names) -> dict[int, int]:
    """The place of each variable's column."""
    columns: dict[int, int] = {}
    for place, label in enumerate(data.columns):
        try:
            variable = names.index(label)
        except ModelError:
            continue
        if columns.setdefault(variable, place) != place:
            raise ModelError(f"the table has two columns called {plain_name(label)!r}")
    if len(data.columns) and not columns:
        some = names.describe(range(min(len(names.variables), _LISTED)))
        raise ModelError(
            f"no column is a variable of the model: the table has {list(data.columns[:_LISTED])}, "
            f"and the model has {some[:-1]}{', ...' * (len(names.variables) > _LISTED)})"
        )
    return columns
