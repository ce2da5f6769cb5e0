"""The data to learn from: its distinct rows as the numbers of states, each with a weight."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gbp_regions.cases.frames import Cases, describe_rows, distinct_rows
from gbp_regions.errors import ModelError
from gbp_regions.model.flat import FlatModel
from gbp_regions.runtime.ragged import Flags, Floats, Ints


class Observations(NamedTuple):
    states: Ints
    """With −1 for a missing cell."""
    weights: Floats
    describe: Callable[[Flags], str]
    """The user's rows behind some of these."""

    @property
    def total(self) -> float:
        return float(self.weights.sum())

    def has_hidden_states(self, model: FlatModel) -> bool:
        """Whether no row tells two states of a variable apart, or shows all of some scope."""
        is_seen, sizes = self.states >= 0, model.cardinalities
        holed = np.flatnonzero(~is_seen.all(axis=0))
        if any(sizes[v] - (len(np.unique(self.states[:, v])) - 1) > 1 for v in holed):
            return True
        scopes = model.scopes.tolist() if len(holed) else []
        return not all(is_seen[:, scope].all(axis=1).any() for scope in scopes)


def observations_of(model: FlatModel, data: Any, weights: Any) -> Observations:
    """``weights`` has a number for each row, or is the name of a column that does."""
    is_frame = isinstance(data, pd.DataFrame)
    if not len(data := data if is_frame else np.asarray(data)):
        raise ValueError("the data has no rows")
    if is_frame:
        states = np.concatenate([block for _, block in Cases(data, model.names).blocks()])
    else:
        states = _checked_array(model, data)
    if is_frame and weights is not None and np.isscalar(weights):
        if weights not in data.columns:
            raise ValueError(f"weights names {weights!r}, but the data has no such column")
        weights = data[weights]
    if is_frame and isinstance(weights, pd.Series) and not weights.index.equals(data.index):
        if not weights.index.is_unique:
            raise ValueError("weights has another index than the data, and it has repeats")
        weights = weights.reindex(data.index)
    own = np.ones(len(states)) if weights is None else _checked_weights(weights, len(states))
    kept = np.flatnonzero(own)
    if states[kept].max(initial=-1) < 0:
        raise ValueError("the data has no observed cell in any row of positive weight")
    distinct, classes = distinct_rows(states[kept])
    labels = data.index if is_frame else pd.RangeIndex(len(states))

    def describe(is_marked: Flags) -> str:
        return describe_rows(labels, kept[is_marked[classes]])

    return Observations(distinct, np.bincount(classes, own[kept]), describe)


def _checked_array(model: FlatModel, data: Any) -> Ints:
    if data.ndim != 2 or data.shape[1] != model.count or data.dtype.kind not in "iub":
        raise ModelError(
            f"the data must be a DataFrame, or integers of shape (rows, {model.count}) with -1 for "
            f"a missing cell, not {data.dtype} of shape {data.shape}"
        )
    for row, variable in np.argwhere((data < -1) | (data >= model.cardinalities))[:1].tolist():
        where = f"row {row}, column {variable}: "
        raise model.names.unknown_state(variable, data[row, variable].item(), where)
    return np.asarray(data, np.int32)


def _checked_weights(weights: Any, rows: int) -> Floats:
    try:
        numbers = np.asarray(weights, np.float64)
    except (TypeError, ValueError):
        raise ValueError("weights must be numbers, one for each row") from None
    if numbers.shape != (rows,):
        raise ValueError(f"weights must have one number for each of the {rows:,} rows")
    for row in np.flatnonzero(~(np.isfinite(numbers) & (numbers >= 0)))[:1]:
        raise ValueError(f"the weight at position {row} is {numbers[row]}; each must be 0 or more")
    return numbers
