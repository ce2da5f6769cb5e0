"""Answers for parts of a problem, and how they combine into an answer for the whole."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gbp_regions.answers.answer import Answer
from gbp_regions.model.beliefs import Beliefs, Listing, refitted
from gbp_regions.runtime.ragged import Floats, Ints, Ragged, stable_order


def widened(answer: Answer, variables: Ints, states: Ragged, cardinalities: Ints) -> Answer:
    """An answer for a ``Restriction``, in terms of the model that it came from."""
    errors = None
    if answer.errors is not None:
        errors = np.zeros(len(cardinalities))
        errors[variables] = answer.errors
    beliefs = _Widened(answer.beliefs, variables, states, cardinalities)
    return replace(answer, beliefs=beliefs, errors=errors)


def given(answer: Answer, observed: dict[int, int]) -> Answer:
    """An answer for a ``faded`` model, with no weight left on the states that were not observed."""
    return replace(answer, beliefs=_Given(answer.beliefs, observed))


def product(answers: Sequence[Answer], variables: Sequence[Ints]) -> Answer:
    """The answer for independent parts, each on its own variables. Their errors in ln Z add up."""
    errors = np.empty(sum(map(len, variables)))
    for answer, own in zip(answers, variables, strict=True):
        errors[own] = answer.errors_of(len(own))
    # The method is that of the largest part that the portfolio solved.
    main = max(
        zip(answers, variables, strict=True),
        key=lambda part: (any(each.component for each in part[0].attempts), len(part[1])),
    )[0]
    return Answer(
        math.fsum(answer.log_z for answer in answers),
        _Product([answer.beliefs for answer in answers], variables),
        converged=all(answer.converged for answer in answers),
        exact=all(answer.exact for answer in answers),
        sweeps=main.sweeps,
        residual=max(answer.residual for answer in answers),
        log_z_error=sum(answer.log_z_error for answer in answers),
        errors=errors,
        method=main.method,
        attempts=tuple(each for answer in answers for each in answer.attempts),
    )


def mixture(answers: Sequence[Answer]) -> tuple[float, Beliefs]:
    """ln Z and beliefs for branches that exclude one another: Z is the sum of theirs."""
    log_zs = np.array([answer.log_z for answer in answers])
    log_z = float(np.logaddexp.reduce(log_zs))
    weights = np.exp(log_zs - log_zs.max())
    return log_z, _Mixture([answer.beliefs for answer in answers], weights / weights.sum())


@dataclass(frozen=True)
class Patched:
    """Marginals that were chosen variable by variable, from several sets of beliefs."""

    probabilities: Ragged
    parts: Mapping[int, Beliefs]
    """Part 0 is the main one."""
    givers: Ints
    """For each variable, the part that its marginal came from."""

    def regions(self) -> Ragged:
        return self.parts[0].regions()

    def marginals(self) -> Ragged:
        return self.probabilities

    def listing(self, variables: list[int]) -> Listing | None:
        marginals = [self.probabilities.row(variable) for variable in variables]
        if len(variables) == 1:
            states = np.flatnonzero(marginals[0]).astype(np.int32)
            return states[np.newaxis], marginals[0][states]
        for part in dict.fromkeys([int(self.givers[variables].max()), 0]):
            if (listing := self.parts[part].listing(variables)) is not None:
                return refitted(listing, marginals)
        return None


@dataclass(frozen=True)
class Overlaid:
    """The ``outer`` beliefs, but for some variables those of a model on them alone."""

    outer: Beliefs
    inner: Beliefs
    variables: Ints

    def regions(self) -> Ragged:
        return self.outer.regions()

    def marginals(self) -> Ragged:
        outer = self.outer.marginals()
        values = outer.values.copy()
        values[np.isin(outer.owners, self.variables)] = self.inner.marginals().values
        return Ragged(outer.starts, values)

    def listing(self, variables: list[int]) -> Listing | None:
        if np.isin(variables, self.variables).all():
            numbers = np.searchsorted(self.variables, variables).tolist()
            if (listing := self.inner.listing(numbers)) is not None:
                return listing
        return self.outer.listing(variables)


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
        return Ragged.join([regions, Ragged.from_rows([clamped])]) if len(clamped) else regions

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
