"""A user's model as the tables to learn, and the way back to a new model of its kind."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gbp_regions.model.axes import with_scopes
from gbp_regions.model.bayesian import as_network
from gbp_regions.model.dynamic import Slices
from gbp_regions.model.flat import FlatModel
from gbp_regions.model.from_pgmpy import agreed_states, factors_of, is_a, parents_first, states_in
from gbp_regions.model.named import Model, flat_of, model_of
from gbp_regions.model.names import plain_name
from gbp_regions.plugin.factors import named_cpd, named_factor
from gbp_regions.runtime.ragged import Floats, Ints

Ties: TypeAlias = Literal[True] | list[list[Any]]
"""Groups of factors, or True for all that are equal."""


class Template(NamedTuple):
    model: FlatModel
    is_network: bool
    """Whether each factor is the conditional of its first variable."""
    rebuild: Callable[[FlatModel], Any]
    """From a model with the same factors, and other tables."""
    factors: Sequence[Any] = ()
    """The user's own objects, in the order of the model's factors."""


def template_of(model: Any, data: Any, tied: Ties) -> Template:
    """A pgmpy graph that lacks some tables gets uniform ones, with its states from the data."""
    if isinstance(model, Model):
        flat = flat_of(model)
        network = as_network(flat)
        return Template(
            network or flat,
            network is not None,
            lambda new: model_of(with_scopes(new, flat.scopes)),
        )
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"a pgmpy model needs a pandas DataFrame, not {type(data).__name__}")
    if is_a(model, "DynamicBayesianNetwork"):
        return _of_dynamic(model, data)
    if is_a(model, "DiscreteBayesianNetwork", "DiscreteMarkovNetwork"):
        model = _completed(model, data, tied)
    flat, is_network = flat_of(Model.from_pgmpy(model)), hasattr(model, "cpds")
    make = named_cpd if is_network else named_factor

    def rebuild(new: FlatModel) -> Any:
        scopes = [[flat.names.variables[v] for v in scope] for scope in flat.scopes.tolist()]
        return _with_factors(model, [make(s, *_contents(new, f)) for f, s in enumerate(scopes)])

    return Template(flat, is_network, rebuild, () if is_network else model.factors)


def _completed(model: Any, data: pd.DataFrame, tied: Ties) -> Any:
    factors = list(factors_of(model))
    if hasattr(model, "cpds"):
        given, make = {cpd.variables[0] for cpd in factors}, named_cpd
        scopes = [[v, *model.predecessors(v)] for v in parents_first(model) if v not in given]
    else:
        # networkx forgets which way an edge was given, so a tie that names it decides.
        named = {m for group in ([] if tied is True else tied) for m in group if type(m) is tuple}
        edges = [(b, a) if (b, a) in named else (a, b) for a, b in model.edges if not factors]
        scopes, make = list(map(list, edges)), named_factor
        scopes += [[v] for v in model if not factors and not model.degree(v)]
    states = agreed_states([each.variables for each in factors], list(map(states_in, factors)))
    for scope in scopes:
        for variable in scope:
            if variable not in states:
                states[variable] = _states_in_column(data, variable)
        shape = [len(states[variable]) for variable in scope]
        factors.append(make(scope, [states[v] for v in scope], np.full(shape, 1 / shape[0])))
    return _with_factors(model, factors) if scopes else model


def _states_in_column(data: pd.DataFrame, variable: Hashable) -> tuple[Hashable, ...]:
    """A hidden variable has two states. Whole numbers that NaN has made floats are whole again."""
    if variable not in data.columns:
        return 0, 1
    column = data.iloc[:, list(data.columns).index(variable)]
    is_listed = isinstance(column.dtype, pd.CategoricalDtype)
    values = [
        plain_name(v) for v in (column.cat.categories if is_listed else column.dropna().unique())
    ]
    if all(isinstance(value, float) and value.is_integer() for value in values):
        values = list(map(int, values))
    is_mixed = len(set(map(type, values))) > 1
    return tuple(values if is_listed else sorted(values, key=str if is_mixed else None)) or (0, 1)


def _of_dynamic(network: Any, data: pd.DataFrame) -> Template:
    slices = Slices(network)
    unrolled = slices.unrolled(slices.reach(data.columns))
    tables, firsts = np.unique(unrolled.table_of, return_index=True)

    def rebuild(new: FlatModel) -> Any:
        fitted = type(network)()
        fitted.add_nodes_from(dict.fromkeys(node for node, _ in network))
        fitted.add_edges_from([tuple(map(tuple, edge)) for edge in network.edges])
        for table, factor in zip(tables, firsts, strict=True):
            fitted.add_cpds(named_cpd(slices.cpds[table].variables, *_contents(new, factor)))
        return fitted

    # A node that has the same parents and the same CPD in both slices has one table.
    count, table_of = len({node for node, _ in network}), unrolled.table_of.copy()
    for node in range(count):
        is_alike = np.array_equal(
            unrolled.scopes.row(node) + count, unrolled.scopes.row(node + count)
        )
        first, later = (unrolled.tables.row(table_of[each]) for each in (node, node + count))
        if is_alike and np.array_equal(first, later):
            table_of[node] = table_of[node + count]
    shared = replace(unrolled, table_of=table_of).keeping(np.arange(len(table_of)))
    return Template(shared, True, rebuild)


def _contents(model: FlatModel, factor: int) -> tuple[list[Sequence[Hashable]], Floats]:
    scope: Ints = model.scopes.row(factor)
    table = model.tables.row(model.table_of[factor]).reshape(model.cardinalities[scope])
    return list(map(model.names.states, scope.tolist())), table.copy()


def _with_factors(model: Any, factors: list[Any]) -> Any:
    """A new model with the same graph. In a factor graph the factors are nodes too."""
    new = type(model)()
    if is_a(model, "FactorGraph"):
        new.add_nodes_from(dict.fromkeys(v for factor in factors for v in factor.variables))
        new.add_edges_from([(v, factor) for factor in factors for v in factor.variables])
    else:
        new.add_nodes_from(list(model.nodes))
        new.add_edges_from(list(model.edges))
    if hasattr(model, "latents"):
        new.latents = set(model.latents)
    # pgmpy's own ``add_cpds`` and ``add_factors`` take time that is quadratic in the factors.
    setattr(new, "cpds" if hasattr(model, "cpds") else "factors", factors)
    return new
