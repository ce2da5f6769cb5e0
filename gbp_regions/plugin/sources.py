"""Where a question's snapshot comes from. The user's model is read again whenever it changes."""

from __future__ import annotations

import copy
import operator
from collections.abc import Iterable
from typing import Any

from gbp_regions.model.bayesian import as_network, topological_order
from gbp_regions.model.dynamic import Slices
from gbp_regions.model.from_pgmpy import is_a, parents_first
from gbp_regions.model.named import Model, flat_of
from gbp_regions.options import Options
from gbp_regions.plugin.snapshot import Snapshot
from gbp_regions.queries.dispatch import RegionsLike
from gbp_regions.runtime.memo import Recent

# Every question compares tables of up to this size with a copy, to notice a change to single
# entries. For a larger one that could take longer than the answer.
_COMPARED_ENTRIES = 2**16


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
        objects, values = _contents(model)
        self._model, self._contents = model, (objects, [*values[:-1], _copied(values[-1])])

    def is_current(self, model: Any) -> bool:
        """Whether a model is still the one that was read."""
        (old_objects, old_values), (objects, values) = self._contents, _contents(model)
        # Factors compare by value, and slowly, so their identities are compared instead.
        is_same = model is self._model and values == old_values
        return is_same and all(map(operator.is_, objects, old_objects))

    def snapshot(self, variables: Iterable[Any]) -> Snapshot:
        """The model, which if it is dynamic has just enough slices to hold some variables."""
        if (slices := self._slices) is None:
            return self._fixed

        def unroll() -> Snapshot:
            network = slices.unrolled(reach)
            return Snapshot(network, topological_order(network), *self._settings)

        reach = slices.reach(variables)
        return self._unrolled.get(reach, unroll)


def _contents(model: Any) -> tuple[list[Any], list[Any]]:
    """The objects that hold a model's weights, and its states and all but large tables."""
    if isinstance(model, Model):
        return [], [[]]
    factors = model.cpds if hasattr(model, "cpds") else model.factors
    tables = [getattr(factor, "values", None) for factor in factors]
    values = [
        table.tobytes() if hasattr(table, "tobytes") and table.size <= _COMPARED_ENTRIES else None  # type: ignore[union-attr]
        for table in tables
    ]
    return [*factors, *tables], [len(model), values, list(map(_state_names, factors))]


def _state_names(factor: Any) -> Any:
    """Of its own variables. pgmpy keeps all that it is given, which may be the whole network's."""
    names = getattr(factor, "state_names", None)
    if names and len(names) > len(factor.variables):
        return {variable: names.get(variable) for variable in factor.variables}
    return names


def _copied(state_names: list[Any]) -> list[Any]:
    return [own and {v: copy.copy(states) for v, states in own.items()} for own in state_names]
