"""Where a question's snapshot comes from. The user's model is read again whenever it changes."""

from __future__ import annotations

import copy
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np

from gbp_regions.model.bayesian import as_network, topological_order
from gbp_regions.model.dynamic import Slices
from gbp_regions.model.from_pgmpy import factors_of, is_a, parents_first
from gbp_regions.model.named import Model, flat_of
from gbp_regions.options import Options
from gbp_regions.plugin.snapshot import Snapshot
from gbp_regions.queries.dispatch import RegionsLike
from gbp_regions.runtime.memo import Recent

# Every question compares tables of up to this size with a copy, to notice a change to single
# entries. For a larger one that could take longer than the answer.
_COMPARED_ENTRIES = 2**16
_VALUES = operator.attrgetter("values")


class ModelWatch:
    """One state of a user's model."""

    def __init__(self, model: Any, regions: RegionsLike, options: Options) -> None:
        self._settings, self._slices = (regions, options), None
        self._unrolled: Recent[Snapshot] = Recent(2)
        if isinstance(model, Model):
            network = as_network(flat_of(model))
            order = None if network is None else topological_order(network)
            self._fixed = Snapshot(network or flat_of(model), order, regions, options)
        elif is_a(model, "DynamicBayesianNetwork"):
            if not isinstance(regions, str):
                raise ValueError(
                    "a dynamic network grows with the question, so its regions must be a strategy"
                )
            self._slices = Slices(model)
            self.snapshot(())
        else:
            flat, order = flat_of(Model.from_pgmpy(model)), None
            if hasattr(model, "cpds"):
                order = list(map(flat.names.index, parents_first(model)))
            self._fixed = Snapshot(flat, order, regions, options)
        self._model = model
        self._contents = None if isinstance(model, Model) else _Contents(model)

    def is_current(self, model: Any) -> bool:
        """Whether a model is still the one that was read."""
        return model is self._model and (self._contents is None or self._contents.are_in(model))

    def snapshot(self, variables: Iterable[Any]) -> Snapshot:
        """The model, which if it is dynamic has just enough slices to hold some variables."""
        if (slices := self._slices) is None:
            return self._fixed

        def unroll() -> Snapshot:
            network = slices.unrolled(reach)
            return Snapshot(network, topological_order(network), *self._settings)

        reach = slices.reach(variables)
        return self._unrolled.get(reach, unroll)


class _Contents:
    """A pgmpy model's factors, their tables and their states. Every question compares them."""

    def __init__(self, model: Any) -> None:
        self._size, self._factors = len(model), list(factors_of(model))
        self._tables = list(map(_VALUES, self._factors))
        arrays = (table for table in self._tables if isinstance(table, np.ndarray))
        self._small = [table for table in arrays if table.size <= _COMPARED_ENTRIES]
        self._bytes = list(map(np.ndarray.tobytes, self._small))
        # pgmpy keeps all the names that a factor is given, which may be the whole network's.
        has_more = any(len(each.state_names) > len(each.variables) for each in self._factors)
        self._names_of = _own_names if has_more else operator.attrgetter("state_names")
        self._names = [
            {variable: copy.copy(states) for variable, states in self._names_of(factor).items()}
            for factor in self._factors
        ]

    def are_in(self, model: Any) -> bool:
        factors = factors_of(model)
        return (
            (len(model), len(factors)) == (self._size, len(self._factors))
            # Factors compare by value, and slowly, so their identities are compared instead.
            and all(map(operator.is_, factors, self._factors))
            and all(map(operator.is_, map(_VALUES, factors), self._tables))
            and list(map(np.ndarray.tobytes, self._small)) == self._bytes
            and list(map(self._names_of, factors)) == self._names
        )


def _own_names(factor: Any) -> dict[Any, Any]:
    return {variable: factor.state_names.get(variable) for variable in factor.variables}
