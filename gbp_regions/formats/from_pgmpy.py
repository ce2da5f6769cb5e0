"""A pgmpy model's factors as plain arrays.

pgmpy's own ``check_model`` is slow and lets bad weights through, and its factors hash by value, so
that equal ones collapse in a graph. This reads the list of factors and nothing else.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from gbp_regions.errors import ModelError
from gbp_regions.ragged import Floats, Ints

States = tuple[Hashable, ...]


def read_factors(model: Any) -> tuple[list[Hashable], list[States], list[tuple[Ints, Floats]]]:
    """The variables' names, their states' names, and groups of factors in the model's order."""
    factors, declared = _factors_and_variables(model)
    states = _agreed_states(factors)
    for variable in declared:
        if variable not in states:
            raise ModelError(f"variable {variable!r} is in no factor, so its states are unknown")
    names = list(dict.fromkeys([*declared, *states]))
    indices = {name: index for index, name in enumerate(names)}
    tables = [
        ([indices[v] for v in factor.variables], aligned_table(factor, states))
        for factor in factors
    ]
    groups = []
    for _, run in itertools.groupby(tables, key=lambda pair: pair[1].shape):
        scopes, stack = zip(*run, strict=True)
        groups.append((np.array(scopes, np.int32), np.array(stack)))
    return names, [states[name] for name in names], groups


def aligned_table(factor: Any, states: dict[Hashable, States]) -> Floats:
    """The factor's values, with each variable's states in the order of ``states``."""
    values = factor.values
    if hasattr(values, "detach"):  # a torch tensor
        values = values.detach().cpu().numpy()
    table = np.asarray(values, np.float64).reshape([int(size) for size in factor.cardinality])
    for axis, variable in enumerate(factor.variables):
        own, agreed = _states_in(factor, axis), states[variable]
        if own == agreed:
            continue
        if len(own) == len(agreed) and set(own) == set(agreed):
            table = table.take([own.index(state) for state in agreed], axis)
        elif len(own) != len(agreed) or not _is_unnamed(own):
            raise ModelError(
                f"variable {variable!r} has the states {list(own)} in the factor on "
                f"{tuple(factor.variables)}, but {list(agreed)} elsewhere"
            )
    return table


def _factors_and_variables(model: Any) -> tuple[Sequence[Any], list[Hashable]]:
    from pgmpy.factors.discrete import DiscreteFactor
    from pgmpy.models import FactorGraph

    if not isinstance(model, FactorGraph):
        raise ModelError(f"expected a pgmpy FactorGraph, not {type(model).__name__}")
    factors = list(model.factors)
    for factor in factors:
        if not isinstance(factor, DiscreteFactor):
            raise ModelError(f"factors must be discrete, not {type(factor).__name__}")
    used = {variable for factor in factors for variable in factor.variables}
    declared = []
    for node in model.nodes:
        if isinstance(node, DiscreteFactor):
            continue
        # ``to_factor_graph`` stands a name for each factor, which is linked only to variables.
        if node in used or not model.degree(node):
            declared.append(node)
    return factors, declared


def _agreed_states(factors: Sequence[Any]) -> dict[Hashable, States]:
    """Each variable's states, from the first factor that names them."""
    states: dict[Hashable, States] = {}
    for factor in factors:
        for axis, variable in enumerate(factor.variables):
            known = states.get(variable)
            if known is None or _is_unnamed(known):
                own = _states_in(factor, axis)
                if known is None or (len(own) == len(known) and set(own) != set(known)):
                    states[variable] = own
    return states


def _states_in(factor: Any, axis: int) -> States:
    names = factor.state_names.get(factor.variables[axis])
    return tuple(range(factor.cardinality[axis]) if names is None else names)


def _is_unnamed(states: States) -> bool:
    return states == tuple(range(len(states)))
