"""``VariableElimination``'s elimination orders, for calls that were written for it."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeAlias, TypeVar, cast

import networkx as nx

from gbp_regions.model.flat import FlatModel
from gbp_regions.model.from_pgmpy import is_a

Order: TypeAlias = str | Iterable[Hashable] | None
_Method = TypeVar("_Method", bound=Callable[..., Any])

_HEURISTICS = ("greedy", "MinFill", "MinNeighbors", "MinWeight", "WeightedMinFill")


def taking_an_order_fourth(method: _Method) -> _Method:
    """Let a query take its arguments in ``VariableElimination``'s order too.

    That class has ``elimination_order`` fourth, where ``BeliefPropagation`` and this have a flag.
    """

    @functools.wraps(method)
    def either_way(self: Any, *arguments: Any, **named: Any) -> Any:
        if len(arguments) > 3 and (arguments[3] is None or isinstance(arguments[3], Iterable)):
            return method(
                self, *arguments[:3], *arguments[4:], elimination_order=arguments[3], **named
            )
        return method(self, *arguments, **named)

    return cast(_Method, either_way)


def check_order(order: Order, inference: Any, asked: list[Hashable], seen: list[Hashable]) -> None:
    """Refuse an order that pgmpy would. It changes no answer, so nothing else is done with it."""
    if isinstance(order, str):
        if order.lower() not in map(str.lower, _HEURISTICS):
            choices = ", ".join(_HEURISTICS)
            raise ValueError(
                f"unknown elimination_order {order!r}; give a list or one of {choices}"
            )
    elif order is not None:
        listed = set(order)
        if common := listed.intersection([*asked, *seen]):
            raise ValueError(
                "Elimination order contains variables which are in variables or evidence args: "
                f"{common}"
            )
        needed = inference.variables if asked else ()
        if is_a(inference.model, "DynamicBayesianNetwork"):  # which pgmpy takes no order for
            needed = ()
        elif asked and hasattr(inference.model, "cpds"):
            needed = inference._prune_bayesian_model(asked, dict.fromkeys(seen))[0]  # noqa: SLF001
        if missing := set(needed).difference(listed, asked, seen):
            raise ValueError(f"Elimination order doesn't contain all the variables: add {missing}")


def induced(model: FlatModel, order: Iterable[Hashable]) -> tuple[Any, int]:
    """The graph with the edges that an order adds, and the most neighbours that a variable has."""
    order, names = list(order), model.names.variables
    if len(order) != len(names) or set(order) != set(names):
        raise ValueError("Set of variables in elimination order different from variables in model")
    graph, gone, width = nx.Graph(), set(), 0
    for scope in model.scopes.tolist():
        graph.add_edges_from(itertools.combinations([names[v] for v in scope], 2))
    for variable in filter(graph.has_node, order):
        later = [other for other in graph[variable] if other not in gone]
        graph.add_edges_from(itertools.combinations(later, 2))
        gone.add(variable)
        width = max(width, len(later))
    return graph, width
