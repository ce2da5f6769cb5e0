"""The UAI model format: a keyword, the cardinalities, every scope, then every table.

In a table the last variable of the scope changes fastest. The tables of a BAYES file need not sum
to 1, since they may have evidence multiplied in. ``uai_layouts`` knows the writers that differ.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from gbp_regions.errors import ModelError
from gbp_regions.formats.scopes import (
    MAX_CARDINALITY,
    checked_scopes,
    make_model,
    spans,
    table_sizes,
)
from gbp_regions.formats.text import Source
from gbp_regions.formats.tokens import Tokens, first
from gbp_regions.formats.uai_layouts import bayes_tables, markov_tables
from gbp_regions.model.bayesian import ROUNDING, structure_fault
from gbp_regions.model.flat import FlatModel
from gbp_regions.model.named import Model, flat_of
from gbp_regions.runtime.ragged import Floats, Ints, Ragged, starts_of

_BLOCK = 1 << 16


def parse_uai(source: Source) -> Model:
    tokens = Tokens(source, ("MARKOV", "BAYES"))
    count = tokens.count(0, "the number of variables")
    cardinalities = tokens.whole(1 + np.arange(count), "a cardinality", 1, MAX_CARDINALITY)
    scopes, end = _read_scopes(tokens, count + 1, count)
    tables = _read_tables(tokens, end, table_sizes(scopes, cardinalities))
    model = make_model(cardinalities, scopes, tables)
    in_standard_layout = markov_tables if tokens.keyword == "MARKOV" else bayes_tables
    standard = in_standard_layout(source, flat_of(model))
    return model if standard is tables else make_model(cardinalities, scopes, standard)


def format_uai(model: FlatModel, bayesian: bool) -> Iterator[str]:
    """The file's text in pieces. Each weight has the fewest digits that read back the same."""
    if bayesian:
        _check_bayesian(model)
    scopes, tables = model.scopes, model.tables
    yield f"{'BAYES' if bayesian else 'MARKOV'}\n{model.count}\n"
    yield f"{_joined(model.cardinalities)}\n{scopes.rows}\n"
    for start, stop in itertools.pairwise(scopes.starts.tolist()):
        yield " ".join(map(str, [stop - start, *scopes.values[start:stop].tolist()])) + "\n"
    starts = tables.starts.tolist()
    for table in model.table_of.tolist():
        start, stop = starts[table], starts[table + 1]
        yield f"\n{stop - start}\n"
        for at in range(start, stop, _BLOCK):
            yield _joined(tables.values[at : min(at + _BLOCK, stop)]) + "\n"


def _read_scopes(tokens: Tokens, at: int, variable_count: int) -> tuple[Ragged, int]:
    """The scopes, and the index of the token after them."""
    heads = np.empty(tokens.count(at, "the number of factors", each=3) + 1, np.int64)
    at += 1
    for factor in range(len(heads) - 1):
        heads[factor] = at
        at += 1 + tokens.count(at, "a factor's number of variables")
    heads[-1] = at
    arities = np.diff(heads) - 1
    indices = spans(heads[:-1] + 1, arities)
    variables = tokens.whole(indices, "a variable of a scope", 0, variable_count - 1)
    return checked_scopes(tokens, indices, variables, arities), at


def _read_tables(tokens: Tokens, at: int, sizes: Floats) -> Ragged:
    lengths = np.minimum(sizes, len(tokens)).astype(np.int64)
    bounds = at + starts_of(lengths + 1)
    heads = bounds[:-1]
    present = heads[heads < len(tokens)]
    wrong = first(tokens.values[present] != sizes[: len(present)])
    if wrong is not None:
        hint = f" (or the table of factor {wrong - 1} has too few or too many)" if wrong else ""
        raise tokens.error(
            heads[wrong],
            f"the table of factor {wrong} gives its size as {tokens.values[heads[wrong]]:.15g}, "
            f"but its variables need {sizes[wrong]:.15g} entries{hint}",
        )
    cut = first(bounds[1:] > len(tokens))
    if cut is not None:
        raise tokens.error(
            len(tokens),
            f"the file ends after {max(len(tokens) - heads[cut] - 1, 0)} of the "
            f"{sizes[cut]:.15g} entries of factor {cut}",
        )
    tokens.require_end(bounds[-1], "the last table")
    return Ragged(starts_of(lengths), tokens.weights(spans(heads + 1, lengths)))


def _joined(values: Ints | Floats) -> str:
    return " ".join(map(repr, values.tolist()))


def _check_bayesian(model: FlatModel) -> None:
    if cause := structure_fault(model) or _sum_fault(model):
        raise ModelError(f"the model cannot be written as BAYES: {cause}")


def _sum_fault(model: FlatModel) -> str | None:
    children = model.scopes.values[model.scopes.starts[1:] - 1]
    for table, factor in zip(*np.unique(model.table_of, return_index=True), strict=True):
        rows = model.tables.row(table).reshape(-1, model.cardinalities[children[factor]])
        # Capped, so that huge weights cannot overflow the sum.
        if np.abs(np.minimum(rows, 2).sum(axis=1) - 1).max() > ROUNDING:
            return f"{model.describe_factor(factor)} does not sum to 1 over its last variable"
    return None
