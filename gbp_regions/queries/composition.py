"""Answers for parts of a problem, and how they combine into an answer for the whole."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gbp_regions.model.beliefs import Beliefs, Listing
from gbp_regions.model.flat import FlatModel
from gbp_regions.runtime.ragged import Floats, Ints, Ragged, stable_order, starts_of

JUNCTION_TREE, GBP = "junction tree", "gbp"
_SLIGHT = 1e-2


@dataclass(frozen=True)
class Answer:
    log_z: float
    beliefs: Beliefs
    converged: bool = True
    exact: bool = True
    sweeps: int = 2
    residual: float = 0.0
    log_z_error: float = math.inf
    marginal_error: float = math.inf
    method: str = ""
    question: tuple[FlatModel, dict[int, int]] | None = None
    """The model and the evidence, from which bounds can be proven later."""

    def __post_init__(self) -> None:
        defaults: dict[str, object] = {
            "method": self.method or (JUNCTION_TREE if self.exact else GBP)
        }
        defaults |= {"log_z_error": 0.0, "marginal_error": 0.0} if self.exact else {}
        for name, value in defaults.items():
            object.__setattr__(self, name, value)


def widened(answer: Answer, variables: Ints, states: Ragged, cardinalities: Ints) -> Answer:
    """An answer for a ``Restriction``, in terms of the model that it came from."""
    return replace(answer, beliefs=_Widened(answer.beliefs, variables, states, cardinalities))


def given(answer: Answer, observed: dict[int, int]) -> Answer:
    """An answer for a ``faded`` model, with no weight left on the states that were not observed."""
    return replace(answer, beliefs=_Given(answer.beliefs, observed))


def product(easy: Answer, hard: Answer, variables: Sequence[Ints]) -> Answer:
    """The answer for two independent parts, each on its own variables, of which one is exact."""
    share = len(variables[1]) / sum(map(len, variables))
    return replace(
        hard,
        log_z=easy.log_z + hard.log_z,
        beliefs=_Product([easy.beliefs, hard.beliefs], variables),
        marginal_error=share * hard.marginal_error,
    )


def mixture(answers: Sequence[Answer], tol: float) -> Answer:
    """The answer for branches that exclude one another: Z is the sum of theirs.

    A light branch that has nearly settled need meet ``tol`` only in its share of the beliefs.
    """
    log_zs = np.array([answer.log_z for answer in answers])
    weights = np.exp(log_zs - log_zs.max())
    answers = [
        replace(answer, converged=True, residual=weight * answer.residual)
        if max(weight, answer.residual) < _SLIGHT and weight * answer.residual <= tol
        else answer
        for weight, answer in zip(weights.tolist(), answers, strict=True)
    ]
    beliefs = _Mixture([answer.beliefs for answer in answers], weights / weights.sum())
    return Answer(
        float(log_zs.max() + np.log(weights.sum())),
        beliefs,
        converged=all(answer.converged for answer in answers),
        exact=all(answer.exact for answer in answers),
        sweeps=max(answer.sweeps for answer in answers),
        residual=max(answer.residual for answer in answers),
    )


def _renamed(regions: Ragged, variables: Ints) -> Ragged:
    return Ragged(regions.starts, variables[regions.values].astype(np.int32))


@dataclass(frozen=True)
class _Widened:
    inner: Beliefs
    variables: Ints
    states: Ragged
    cardinalities: Ints

    def regions(self) -> Ragged:
        return _renamed(self.inner.regions(), self.variables)

    def marginals(self) -> Ragged:
        marginals, owners = Ragged.zeros(self.cardinalities), self.states.owners
        probabilities = np.ones(len(owners))
        probabilities[self.states.lengths[owners] > 1] = self.inner.marginals().values
        marginals.values[marginals.starts[owners] + self.states.values] = probabilities
        return marginals

    def listing(self, variables: list[int]) -> Listing | None:
        free = [i for i, v in enumerate(variables) if len(self.states.row(v)) > 1]
        inner: Listing | None = np.empty((0, 1), np.int32), np.ones(1)
        if free:
            numbers = np.searchsorted(self.variables, [variables[i] for i in free])
            inner = self.inner.listing(numbers.tolist())
        if inner is None:
            return None
        values = np.zeros((len(variables), len(inner[1])), np.int32)
        values[free] = inner[0]
        for line, variable in zip(values, variables, strict=True):
            line[:] = self.states.row(variable)[line]
        return values, inner[1]


@dataclass(frozen=True)
class _Given:
    inner: Beliefs
    observed: dict[int, int]

    def regions(self) -> Ragged:
        return self.inner.regions()

    def marginals(self) -> Ragged:
        marginals = self.inner.marginals()
        for variable, state in self.observed.items():
            marginal = marginals.row(variable)
            marginal[:] = np.arange(len(marginal)) == state
        return marginals

    def listing(self, variables: list[int]) -> Listing | None:
        if (listing := self.inner.listing(variables)) is None:
            return None
        values, probabilities = listing
        seen = np.array([[self.observed.get(variable, -1)] for variable in variables])
        is_kept = ((values == seen) | (seen < 0)).all(axis=0)
        return values[:, is_kept], probabilities[is_kept] / probabilities[is_kept].sum()


@dataclass(frozen=True)
class _Product:
    parts: Sequence[Beliefs]
    variables: Sequence[Ints]

    def regions(self) -> Ragged:
        pairs = zip(self.parts, self.variables, strict=True)
        return Ragged.join([_renamed(part.regions(), variables) for part, variables in pairs])

    def marginals(self) -> Ragged:
        joined = Ragged.join([part.marginals() for part in self.parts])
        return joined.take(stable_order(np.concatenate(self.variables)))

    def listing(self, variables: list[int]) -> Listing | None:
        for part, own in zip(self.parts, self.variables, strict=True):
            if np.isin(variables, own).all():
                return part.listing(np.searchsorted(own, variables).tolist())
        return None


@dataclass(frozen=True)
class _Mixture:
    branches: Sequence[Beliefs]
    weights: Floats

    def regions(self) -> Ragged:
        regions = self.branches[0].regions()
        count = self.branches[0].marginals().rows
        clamped = np.flatnonzero(np.bincount(regions.values, minlength=count) == 0)
        return Ragged.join([regions, Ragged(starts_of(np.array([len(clamped)])), clamped)])

    def marginals(self) -> Ragged:
        marginals = [branch.marginals() for branch in self.branches]
        weighted = [w * each.values for w, each in zip(self.weights, marginals, strict=True)]
        return Ragged(marginals[0].starts, np.sum(weighted, axis=0))

    def listing(self, variables: list[int]) -> Listing | None:
        values, probabilities = [], []
        for weight, branch in zip(self.weights, self.branches, strict=True):
            listing = branch.listing(variables)
            if listing is None:
                return None
            values.append(listing[0])
            probabilities.append(weight * listing[1])
        return np.hstack(values), np.concatenate(probabilities)
