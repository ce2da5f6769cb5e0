"""A pgmpy model's factors as plain arrays.

pgmpy's own ``check_model`` is slow and lets bad weights through, and its factors hash by value, so
that equal ones collapse in a graph. This reads the list of factors and nothing else.
"""

from __future__ import annotations

import collections
import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from gbp_regions.errors import ModelError
from gbp_regions.model.bayesian import normalise_all
from gbp_regions.model.flat import FlatModel
from gbp_regions.model.names import Names
from gbp_regions.runtime.ragged import Floats, Ragged

States = tuple[Hashable, ...]

_NO_WEIGHTS = np.empty(0)
_DISCRETE_MODELS = (
    "FactorGraph",
    "DiscreteMarkovNetwork",
    "DiscreteBayesianNetwork",
    "JunctionTree",
    "ClusterGraph",
)


def read_factors(model: Any) -> FlatModel:
    """The model's factors in its own order, with their names. The weights are not yet checked."""
    factors, declared = _factors_and_variables(model)
    own_states = list(map(states_in, factors))
    states = agreed_states([factor.variables for factor in factors], own_states)
    for variable in declared:
        if variable not in states:
            size = getattr(model, "cardinalities", {}).get(variable)
            if not size:
                holder = "has no CPD" if hasattr(model, "cpds") else "is in no factor"
                raise ModelError(f"variable {variable!r} {holder}, so its states are unknown")
            states[variable] = tuple(range(size))
    states = dict.fromkeys(declared, ()) | states
    for variable, own in states.items():
        if not own:
            raise ModelError(f"variable {variable!r} has no states")
    sizes = np.array([*map(len, states.values())], np.int32)
    names = Names(sizes, states, states.values())
    scopes: list[int] = []
    scope_starts, tables, table_starts = [0], [_NO_WEIGHTS], [0]
    for number, factor in enumerate(factors):
        tables.append(_aligned(factor, own_states[number], states))
        table_starts.append(table_starts[-1] + tables[-1].size)
        scopes += map(names.index, factor.variables)
        scope_starts.append(len(scopes))
        if len(set(scope := factor.variables)) < len(scope):
            twice = next(variable for variable in scope if scope.count(variable) > 1)
            raise ModelError(f"factor {number} on {tuple(scope)} repeats variable {twice!r}")
    return FlatModel(
        sizes,
        Ragged(np.array(scope_starts, np.int64), np.array(scopes, np.int32)),
        np.arange(len(factors), dtype=np.int32),
        Ragged(np.array(table_starts, np.int64), np.concatenate(tables, axis=None)),
        names,
    )


def aligned_table(factor: Any, states: Mapping[Hashable, States]) -> Floats:
    """The factor's values, with each variable's states in the order of ``states``."""
    return _aligned(factor, states_in(factor), states)


def _aligned(factor: Any, own_states: list[States], states: Mapping[Hashable, States]) -> Floats:
    table = _values(factor, tuple(map(len, own_states)))
    for axis, variable in enumerate(factor.variables):
        own, agreed = own_states[axis], states[variable]
        if len(own) != table.shape[axis]:
            raise ModelError(
                f"variable {variable!r} has {table.shape[axis]} states in the factor on "
                f"{tuple(factor.variables)}, but {len(own)} names for them"
            )
        if own == agreed:
            continue
        if _are_same_names(own, agreed):
            table = table.take([own.index(state) for state in agreed], axis)
        elif len(own) != len(agreed) or not (_is_unnamed(own) or _is_unnamed(agreed)):
            raise ModelError(
                f"variable {variable!r} has the states {list(own)} in the factor on "
                f"{tuple(factor.variables)}, but {list(agreed)} elsewhere"
            )
    return table


def settle_conditionals(model: Any, flat: FlatModel) -> None:
    """Make a Bayesian network's rounded tables sum to 1 in ``flat``, or refuse the network."""
    if not hasattr(model, "cpds"):
        return
    children = [cpd.variables[0] for cpd in model.cpds]
    if len(children) != len(model) or set(children) != set(model):
        counts = collections.Counter(children)
        for node in model:
            if counts[node] != 1:
                raise ModelError(f"variable {node!r} has {counts[node] or 'no'} CPDs; it needs one")
    for child, cpd in zip(children, model.cpds, strict=True):
        if child not in model or set(cpd.variables[1:]) != set(model.predecessors(child)):
            raise ModelError(f"the CPD of {child!r} is not conditioned on its parents in the graph")
    sizes = flat.cardinalities.take([*map(flat.names.index, children)])
    if (faulty := normalise_all(flat.tables, sizes)) >= 0:
        raise ModelError(f"the CPD of {model.cpds[faulty].variables[0]!r} does not sum to 1")


def factors_of(model: Any) -> Any:
    """A pgmpy model's own list of them, which for a Bayesian network holds its CPDs."""
    return model.cpds if hasattr(model, "cpds") else model.factors


def parents_first(network: Any) -> list[Hashable]:
    """A directed graph's nodes, in the order of networkx's topological sort but far sooner."""
    waiting = {node: len([*network.predecessors(node)]) for node in network}
    order = [node for node, parents in waiting.items() if not parents]
    for node in order:
        for child in network.successors(node):
            waiting[child] -= 1
            if not waiting[child]:
                order.append(child)
    if len(order) < len(waiting):
        raise ModelError("the network has a directed cycle")
    return order


def _values(factor: Any, expected_shape: tuple[int, ...]) -> Floats:
    values = factor.values
    if type(values) is np.ndarray and values.shape == expected_shape:
        return values.astype(np.float64, copy=False)
    if hasattr(values, "detach"):  # a torch tensor
        values = values.detach().cpu().numpy()
    return np.asarray(values, np.float64).reshape(np.asarray(factor.cardinality, int).tolist())


def is_a(value: object, *classes: str) -> bool:
    """``isinstance`` for pgmpy's classes by name, which spares importing it."""
    kind: Any = type(value)
    return not _lineage(kind).isdisjoint(classes)


@functools.lru_cache(maxsize=64)
def _lineage(kind: type) -> frozenset[str]:
    return frozenset(each.__name__ for each in kind.__mro__)


def _factors_and_variables(model: Any) -> tuple[Sequence[Any], list[Hashable]]:
    # A functional network is a subclass of the discrete one.
    if not is_a(model, *_DISCRETE_MODELS) or is_a(model, "FunctionalBayesianNetwork"):
        is_dynamic = is_a(model, "DynamicBayesianNetwork")
        hint = "; GeneralizedBeliefPropagation and fit take it as it is" * is_dynamic
        raise ModelError(
            f"{type(model).__name__} is not supported: the model must be a pgmpy "
            f"{', '.join(_DISCRETE_MODELS[:-1])} or {_DISCRETE_MODELS[-1]}{hint}"
        )
    factors = list(factors_of(model))
    for kind in dict.fromkeys(map(type, factors)):
        if "DiscreteFactor" not in _lineage(kind):
            raise ModelError(f"factors must be discrete, not {kind.__name__}")
    if is_a(model, "ClusterGraph"):
        return factors, [variable for clique in model.nodes for variable in clique]
    if not is_a(model, "FactorGraph"):
        return factors, list(model)
    listed = collections.Counter(frozenset(factor.variables) for factor in factors)
    drawn = (frozenset(node.variables) for node in model.nodes if is_a(node, "DiscreteFactor"))
    for scope in collections.Counter(drawn) - listed:
        raise ModelError(
            f"a factor on {tuple(sorted(scope, key=repr))} is a node of the graph, but was never "
            "given to add_factors"
        )
    # ``to_factor_graph`` stands a name for each factor: a node in no scope, yet linked.
    used = {variable for factor in factors for variable in factor.variables}
    nodes = [node for node in model.nodes if not is_a(node, "DiscreteFactor")]
    return factors, [node for node in nodes if node in used or not model.degree(node)]


def agreed_states(
    scopes: Sequence[Sequence[Hashable]], own_states: list[list[States]]
) -> dict[Hashable, States]:
    """Each variable's states, from the first factor that names them."""
    states: dict[Hashable, States] = {}
    for scope, listed in zip(scopes, own_states, strict=True):
        for variable, own in zip(scope, listed, strict=True):
            known = states.setdefault(variable, own)
            if known is not own and _is_unnamed(known):
                is_renamed = len(own) == len(known) and not _are_same_names(own, known)
                states[variable] = own if is_renamed else known
    return states


def states_in(factor: Any) -> list[States]:
    """The names that a factor gives to the states of each of its variables."""
    listed = list(map(factor.state_names.get, factor.variables))
    for axis, names in enumerate(listed):
        listed[axis] = tuple(range(factor.cardinality[axis]) if names is None else names)
    return listed


def _is_unnamed(states: States) -> bool:
    if states and isinstance(states[0], str):
        return False
    return states == tuple(range(len(states))) and not _has_booleans(states)


def _are_same_names(some: States, others: States) -> bool:
    """Python takes False and True for 0 and 1, but they are names, and the default is not."""
    if _has_booleans(some) != _has_booleans(others) and any(map(_is_unnamed, (some, others))):
        return False
    return len(some) == len(others) and set(some) == set(others)


def _has_booleans(states: States) -> bool:
    return any(isinstance(state, bool | np.bool_) for state in states)
