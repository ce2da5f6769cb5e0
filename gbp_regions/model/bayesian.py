"""What a Bayesian network allows: a variable with nothing of interest below it sums to 1."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from gbp_regions.model.flat import FlatModel
from gbp_regions.runtime.compiling import kernel_or
from gbp_regions.runtime.ragged import Floats, Ints, Ragged, row

ROUNDING = 0.0101
"""How far from 1 a conditional's sum may be. Published tables are rounded; pgmpy allows this."""
EXACT = 1e-15
"""A table whose sums are this near to 1 keeps its digits."""


def normalised(conditional: Floats) -> Floats:
    """A rounded table, made to sum to 1 along its first axis.

    Leaving out a variable with nothing observed below it then changes no answer.
    """
    sums = conditional.sum(axis=0)
    return conditional if np.abs(sums - 1).max() <= EXACT else np.asarray(conditional / sums)


def _normalise_all_plainly(tables: Ragged, sizes: Ints) -> int:
    for number, size in enumerate(sizes.tolist()):
        table = tables.row(number).reshape(size, -1)
        with np.errstate(over="ignore"):
            if np.abs(table.sum(axis=0) - 1).max() > ROUNDING:
                return number
        table[:] = normalised(table)
    return -1


@kernel_or(_normalise_all_plainly, lambda tables, _: 2e-5 * tables.rows)
def normalise_all(tables: Ragged, sizes: Ints) -> int:
    """``normalised`` in place, given each first axis. Returns a table too far from 1, or −1."""
    for number in range(len(sizes)):
        table, error = row(tables, number), 0.0
        sums = np.zeros(len(table) // sizes[number])
        for start in range(0, len(table), len(sums)):
            for column in range(len(sums)):
                sums[column] += table[start + column]
        for total in sums:
            error = max(error, abs(total - 1))
        if error > ROUNDING:
            return number
        for start in range(0, len(table) if error > EXACT else 0, len(sums)):
            for column in range(len(sums)):
                table[start + column] /= sums[column]
    return -1


def structure_fault(model: FlatModel) -> str | None:
    """Why the scopes are not a Bayesian network's, each with its child last, if they are not."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    scopes, count, names = model.scopes, model.count, model.names.variables
    for factor in np.flatnonzero(scopes.lengths == 0):
        return f"factor {factor} has no variables"
    children = scopes.values[scopes.starts[1:] - 1]
    uses = np.bincount(children, minlength=count)
    for v in np.flatnonzero(uses != 1).tolist():
        return f"variable {names[v]!r} is last in {uses[v]} scopes, not in exactly one"
    arcs = np.ones(len(scopes.values)), (scopes.values, children[scopes.owners])
    labels = connected_components(coo_array(arcs, shape=(count, count)), connection="strong")[1]
    for v in np.flatnonzero(np.bincount(labels)[labels] > 1).tolist():
        return f"variable {names[v]!r} is its own ancestor"
    return None


class Ancestry:
    """For a model in which each factor is the conditional of its first variable."""

    def __init__(self, model: FlatModel, topological_order: list[int]) -> None:
        self._model, self._order = model, topological_order
        scopes = model.scopes.tolist()
        self._factor_of = sorted(range(len(scopes)), key=scopes.__getitem__)
        self._parents = [scopes[factor][1:] for factor in self._factor_of]

    def barren(self, needed: Iterable[int]) -> list[int]:
        """The variables that are neither needed nor ancestors of one that is, parents first."""
        reached = self._ancestral(needed)
        return [variable for variable in self._order if variable not in reached]

    def factors_for(self, needed: Iterable[int]) -> list[int]:
        """The conditionals of the other variables."""
        return sorted([self._factor_of[variable] for variable in self._ancestral(needed)])

    def without(self, barren: list[int]) -> FlatModel:
        """The model without those variables' conditionals. Any one state then stands for each."""
        if not barren:
            return self._model
        return self._model.keeping(np.sort(np.delete(self._factor_of, barren)))

    def sample_forward(self, barren: list[int], samples: Ints, seed: int | None) -> None:
        """Fill in the barren variables from their conditionals, which is exact."""
        model = self._model
        streams = np.random.SeedSequence(seed).spawn(2 + len(barren))[2:]
        for variable, stream in zip(barren, streams, strict=True):
            parents, factor = self._parents[variable], self._factor_of[variable]
            shape = model.cardinalities[[variable, *parents]]
            table = model.tables.row(model.table_of[factor]).reshape(shape)
            sums = np.cumsum(table, axis=0)[:, *samples[:, parents].T].reshape(shape[0], -1)
            draws = np.random.default_rng(stream).random(len(samples)) * sums[-1]
            samples[:, variable] = (sums[:-1] <= draws).sum(axis=0)

    def _ancestral(self, variables: Iterable[int]) -> set[int]:
        reached, waiting = set(), list(variables)
        while waiting:
            if (variable := waiting.pop()) not in reached:
                reached.add(variable)
                waiting += self._parents[variable]
        return reached
