"""Factors that share one table, as ``fit``'s argument ``tied`` names them."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from gbp_regions.errors import ModelError
from gbp_regions.learning.templates import Template, Ties
from gbp_regions.model.flat import FlatModel


def checked_ties(tied: Any) -> Ties:
    if tied is None or isinstance(tied, bool):
        return True if tied else []
    if isinstance(tied, str) or not isinstance(tied, Iterable):
        raise TypeError(f"tied must be True or a list of groups of factors, not {tied!r}")
    groups = []
    for group in tied:
        if isinstance(group, str) or not isinstance(group, Iterable):
            raise TypeError(f"each group in tied must be a list of factors, not {group!r}")
        groups.append([tuple(m) if isinstance(m, list | np.ndarray) else m for m in group])
    return groups


def with_ties(template: Template, tied: Ties) -> FlatModel:
    """The model with one table for each group, which starts as that of the group's first factor."""
    model, table_of = template.model, template.model.table_of.copy()
    if not tied:
        return model
    shapes = [tuple(model.cardinalities[scope]) for scope in model.scopes.tolist()]
    for first, *others in _alike(model, shapes) if tied is True else _groups(template, tied):
        for other in others:
            _check_names(model, first, other)
            ours, theirs = (model.support.row(model.table_of[each]) for each in (first, other))
            if shapes[other] != shapes[first] or not np.array_equal(ours, theirs):
                raise ModelError(
                    f"{model.describe_factor(first)} cannot be tied to "
                    f"{model.describe_factor(other)}: their tables differ in shape or in zeros"
                )
        table_of[np.isin(table_of, table_of[others])] = table_of[first]
    return replace(model, table_of=table_of).keeping(np.arange(len(table_of)))


def _check_names(model: FlatModel, first: int, other: int) -> None:
    """Tied tables match states by position, which must not pair a name with another one's."""
    for pair in zip(
        model.scopes.row(first).tolist(), model.scopes.row(other).tolist(), strict=False
    ):
        ours, theirs = (list(model.names.states(variable)) for variable in pair)
        if len(ours) == len(theirs) and ours != theirs and not set(ours).isdisjoint(theirs):
            raise ModelError(
                f"the variables {model.names.describe(pair)} are tied, but have the states "
                f"{ours} and {theirs}; list the same states in both, as a categorical column does"
            )


def _alike(model: FlatModel, shapes: list[tuple[int, ...]]) -> Iterable[list[int]]:
    groups: dict[Hashable, list[int]] = {}
    for factor, shape in enumerate(shapes):
        key = shape, model.tables.row(model.table_of[factor]).tobytes()
        groups.setdefault(key, []).append(factor)
    return (group for group in groups.values() if len(group) > 1)


def _groups(template: Template, tied: list[list[Any]]) -> Iterable[list[int]]:
    """A factor is named by its scope, by itself, by its number, or in a network by its child."""
    model, known = template.model, dict[Hashable, int]()
    for factor, scope in enumerate(model.scopes.tolist()):
        names = tuple(model.names.variables[v] for v in scope)
        known.setdefault(names, factor)
        if template.is_network:
            known[names[0]] = factor
    places = {id(factor): place for place, factor in enumerate(template.factors)}

    def number(member: Any) -> int:
        if id(member) in places:  # two factors may have one scope
            return places[id(member)]
        key = getattr(member, "variables", member)
        key = tuple(key) if isinstance(key, list) else key
        if isinstance(key, Hashable) and key in known:
            return known[key]
        if isinstance(key, numbers.Integral) and 0 <= int(key) < model.scopes.rows:
            return int(key)
        raise ModelError(f"tied names {key!r}, but no factor has that scope, in that order")

    return (list(map(number, group)) for group in tied if group)
