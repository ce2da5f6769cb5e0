"""UAI tables as their writers lay them out. Of these for ``BAYES``, the first is the format's own.

    standard    the child changes fastest, then the last parent
    pgmpy       the child changes slowest, and the first parent fastest
    pyAgrum     the child changes fastest, then the first parent

pgmpy's layout shows in the sums. pyAgrum's does not, so it is known by the look of its text.
A table with evidence folded in has lost weight, and so never passes for either.

In a ``MARKOV`` file from pyAgrum the scopes are in no order. A comment after each table's size,
such as ``# {2, 0, 1}``, lists its variables from the fastest to the slowest.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gbp_regions.errors import FormatWarning, ModelError
from gbp_regions.formats.text import Source
from gbp_regions.formats.tokens import first
from gbp_regions.model.bayesian import ROUNDING, normalised, structure_fault
from gbp_regions.model.flat import FlatModel
from gbp_regions.runtime.ragged import Floats, Ragged, starts_of

_NAMED_SCOPE = re.compile(r"^[ \t]*+\d++(?:[ \t]++\d++)++([ \t]*+)#[ \t]*+(.*)", re.MULTILINE)
_AS_PGMPY_WRITES = re.compile(r"BAYES(?:\n[\d ]++)++\n(?:\n\d++\n\d++[.e][\d.e -]*+)++(\s*+)")
_AGRUM_HEADER = re.compile(r"#[ \t]*+nbr[ \t]++(?:Nodes|Factors)")
_AGRUM_AXES = re.compile(r"^[ \t]*+\d++[ \t]*+#[ \t]*+\{([0-9, \t]*+)\}", re.MULTILINE)
_NOTES = {
    "pgmpy": "the child changes slowest in its tables. pgmpy numbers the variables by "
    "cardinality, and then by name",
    "pyAgrum": "the first parent changes fastest in its tables",
}
_REMEDY = "Save it as .bif, or put MARKOV for BAYES if the last variable of a scope changes fastest"


def markov_tables(source: Source, model: FlatModel) -> Ragged:
    """A MARKOV file's tables in the standard layout, given the model as it was written."""
    if "#" not in source.text or model.scopes.lengths.max(initial=0) < 2:
        return model.tables
    is_agrum, scopes = _AGRUM_HEADER.search(source.text), model.scopes.tolist()
    orders = [
        [int(word) for word in re.findall("[0-9]{1,10}", axes)][::-1]
        for axes in _AGRUM_AXES.findall(source.text)
    ]
    are_listed = list(map(sorted, orders)) == list(map(sorted, scopes))
    if not (is_agrum or are_listed):
        return model.tables
    if are_listed:
        tables = Ragged.zeros(model.tables.lengths)
        for factor, (scope, order) in enumerate(zip(scopes, orders, strict=True)):
            table = model.tables.row(factor).reshape(model.cardinalities[order])
            tables.row(factor)[:] = table.transpose([*map(order.index, scope)]).ravel()
        if np.array_equal(tables.values, model.tables.values):
            return model.tables
        if is_agrum:
            note = "the comment on each table lists its variables, the fastest first"
            return _noted(source, "pyAgrum", tables, note)
    raise ModelError(
        f"{source.name}: the layout of this MARKOV file is in doubt: it has some of pyAgrum's "
        "comments, but not all. Save it again, or delete its comments if the last variable of a "
        "scope changes fastest"
    )


def bayes_tables(source: Source, model: FlatModel) -> Ragged:
    """A BAYES file's tables in the standard layout, given the model as it was written."""
    if not model.count or structure_fault(model):
        return model.tables
    standard, child_slowest = _sum_errors(model)
    has_parents = model.scopes.lengths > 1
    errors = standard[has_parents].max(initial=0), child_slowest[has_parents].max(initial=0)
    fits = standard.max() <= ROUNDING
    if child_slowest.max() <= ROUNDING and (not fits or errors[0] > 10 * errors[1] + 1e-6):
        if not _is_sorted_as_by_pgmpy(model) and model.scopes.lengths.max() > 2:
            cause = "the child changes slowest in its tables, and the parents' order is unknown"
            raise _unknown_layout(source, cause)
        return _noted(source, "pgmpy", _rearranged(model, _from_pgmpy), _NOTES["pgmpy"])
    if not fits:
        _refuse_shuffled(source, model, standard)
        return model.tables

    if writer := _agrum_signs(source, model):
        tables, name, is_sure = _rearranged(model, _from_agrum), "pyAgrum", writer == "sure"
    elif child_slowest.max() <= ROUNDING and (text := _AS_PGMPY_WRITES.fullmatch(source.text)):
        if not _is_sorted_as_by_pgmpy(model):
            return model.tables
        # pgmpy ends its last line with no line break.
        tables, name, is_sure = _rearranged(model, _from_pgmpy), "pgmpy", not text[1]
    else:
        return model.tables
    if np.array_equal(tables.values, _rearranged(model, np.reshape).values):
        return model.tables
    if not is_sure:
        raise _unknown_layout(source, f"it may be from {name}, which has a layout of its own")
    return _noted(source, name, tables, _NOTES[name])


def _sum_errors(model: FlatModel) -> tuple[Floats, Floats]:
    """How far each table is from a conditional, if its child is fastest and if it is slowest."""
    tables, owners = model.tables, model.tables.owners
    states = model.cardinalities[model.scopes.values[model.scopes.starts[1:] - 1]]
    rows, entries = tables.lengths // states, np.arange(len(owners)) - tables.starts[owners]
    starts, weights = starts_of(rows), np.minimum(tables.values, 2)
    fastest, slowest = (
        np.maximum.reduceat(np.abs(np.bincount(starts[owners] + row, weights) - 1), starts[:-1])
        for row in (entries // states[owners], entries % rows[owners])
    )
    return fastest, slowest


def _refuse_shuffled(source: Source, model: FlatModel, errors: Floats) -> None:
    """Refuse a table with the whole weight of a conditional, in places where it is not one."""
    for factor in np.flatnonzero(errors > ROUNDING).tolist():
        table = np.minimum(model.tables.row(factor), 2)
        sums = table.reshape(-1, model.cardinalities[model.scopes.row(factor)[-1]]).sum(axis=1)
        if abs(sums.mean() - 1) < 1e-4 and sums.max() > 1 + ROUNDING and table.max() <= 1:
            cause = f"{model.describe_factor(factor)} does not sum to 1 over its last variable"
            raise _unknown_layout(source, cause)


def _is_sorted_as_by_pgmpy(model: FlatModel) -> bool:
    sizes = model.cardinalities.astype(str)
    return first(sizes[1:] < sizes[:-1]) is None


def _agrum_signs(source: Source, model: FlatModel) -> str | None:
    """pyAgrum follows each scope by three spaces, ``#`` and a name, and gives each row a line."""
    if "#" not in source.text:
        return None
    comments = _NAMED_SCOPE.findall(source.text)
    if len(comments) != model.count:
        return None
    if all(gap == "   " for gap, _ in comments):
        children = model.scopes.values[model.scopes.starts[1:] - 1]
        rows = (model.tables.lengths // model.cardinalities[children]).sum()
        lines = sum(map(bool, map(str.strip, source.text.split("\n"))))
        if lines >= 4 + 2 * model.count + rows:
            return "sure"
    names = {name.strip() for _, name in comments}
    are_names = len(names) == model.count and all(re.fullmatch(r"[\w.-]+", n) for n in names)
    return "doubtful" if are_names else None


def _from_pgmpy(values: Floats, shape: list[int]) -> Floats:
    return values.reshape(shape[::-1]).T


def _from_agrum(values: Floats, shape: list[int]) -> Floats:
    return np.moveaxis(values.reshape([*shape[-2::-1], shape[-1]]).T, 0, -1)


def _rearranged(model: FlatModel, read: Callable[[Floats, list[int]], Any]) -> Ragged:
    """The tables as ``read`` shapes them, each made to sum to 1 as a network's tables are."""
    tables = Ragged.zeros(model.tables.lengths)
    for factor, scope in enumerate(model.scopes.tolist()):
        table = read(model.tables.row(factor), model.cardinalities[scope].tolist())
        tables.row(factor)[:] = normalised(table.T).T.ravel()
    return tables


def _noted(source: Source, writer: str, tables: Ragged, note: str) -> Ragged:
    message = f"{source.name} is read in {writer}'s layout, not the standard one: {note}"
    warnings.warn(message, FormatWarning, stacklevel=5)
    return tables


def _unknown_layout(source: Source, cause: str) -> ModelError:
    return ModelError(
        f"{source.name}: the layout of this BAYES file is in doubt: {cause}. {_REMEDY}"
    )
