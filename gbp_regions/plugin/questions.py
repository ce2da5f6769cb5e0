"""A pgmpy user's question in the model's own numbers, and an answer in pgmpy's types."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from pgmpy.factors.discrete import DiscreteFactor

from gbp_regions.errors import ModelError
from gbp_regions.model.bayesian import Ancestry
from gbp_regions.model.flat import FlatModel
from gbp_regions.model.from_pgmpy import aligned_table
from gbp_regions.model.names import Names
from gbp_regions.runtime.ragged import Floats

Evidence: TypeAlias = Mapping[Any, Any] | None
VirtualEvidence: TypeAlias = Iterable[Any] | None


class Problem(NamedTuple):
    model: FlatModel
    observed: dict[int, int]
    barren: list[int]
    """Variables that the question does not need. They are in ``observed``, and in no factor."""


class Question(NamedTuple):
    wanted: list[int]
    observed: dict[int, int]
    likelihoods: list[tuple[Sequence[int], Floats]]

    @property
    def involved(self) -> list[int]:
        return [*self.wanted, *self.observed, *(scope[0] for scope, _ in self.likelihoods)]

    def problem(self, model: FlatModel, ancestry: Ancestry | None) -> Problem:
        """The model with the likelihoods, and without the CPDs that make no difference."""
        barren = [] if ancestry is None else ancestry.barren(self.involved)
        model = model if ancestry is None else ancestry.without(barren)
        observed = self.observed | dict.fromkeys(barren, 0)
        return Problem(model.times(self.likelihoods), observed, barren)


def question_of(
    names: Names,
    variables: Iterable[Hashable] | None,
    evidence: Evidence,
    virtual_evidence: VirtualEvidence = None,
) -> Question:
    variables = () if variables is None else variables
    if isinstance(variables, str) or not isinstance(variables, Iterable):
        raise TypeError(f"variables must be a list of variables, not {variables!r}")
    wanted, observed = list(dict.fromkeys(map(names.index, variables))), names.observed(evidence)
    if common := {names.variables[v] for v in wanted if v in observed}:
        raise ValueError(
            "Can't have the same variables in both `variables` and `evidence`. "
            f"Found in both: {common}"
        )
    if isinstance(virtual_evidence, DiscreteFactor):
        virtual_evidence = [virtual_evidence]
    return Question(wanted, observed, [_likelihood(names, each) for each in virtual_evidence or ()])


def _likelihood(names: Names, factor: Any) -> tuple[Sequence[int], Floats]:
    if not isinstance(factor, DiscreteFactor):
        raise ModelError(
            f"virtual evidence must be a TabularCPD or a DiscreteFactor, not {type(factor)}"
        )
    if len(factor.variables) != 1:
        raise ModelError(
            f"virtual evidence must be on a single variable, not on {tuple(factor.variables)}"
        )
    (variable,) = factor.variables
    table = aligned_table(factor, {variable: tuple(names.states(names.index(variable)))})
    if not (np.isfinite(table) & (table >= 0)).all():
        raise ModelError(f"the virtual evidence on {variable!r} is negative or not finite")
    return [names.index(variable)], table
