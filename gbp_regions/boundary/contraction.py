"""Sweeps from both ends, with bonds of a limited size, and what they give together.

With ψ_k the compressed sum over all that lies before layer k, φ_k that over all after it, and T_k
the transfer into layer k,

    Z ≈ Π_k ⟨φ_k| T_k |ψ_(k−1)⟩ / Π_k ⟨φ_k|ψ_k⟩.

This is Kikuchi's free energy with pairs of layers as regions, and the states as messages. It is
stationary in them, so its error is of second order in what the compression lost. Each ⟨φ_k|ψ_k⟩ is
also an estimate of Z, of first order. How far those are from it shows a breakdown.

Reference:
    Verstraete and Cirac, arXiv:cond-mat/0407066; Chubb, arXiv:2101.04125.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gbp_regions.boundary.transfers import Zip, factors_between
from gbp_regions.model.beliefs import Listing
from gbp_regions.model.logs import LogModel
from gbp_regions.runtime.memory import require_memory
from gbp_regions.runtime.ragged import Floats, Ragged
from gbp_regions.runtime.tasks import check_time

# Singular values below this share of the largest are rounding.
_NOISE = 1e-15
# The work for one variable in one sweep: Python's, and for an m × n matrix that of m², m³ and m n.
_SITE_WORK, _WORK_PER_SQUARE, _WORK_PER_CUBE, _WORK_PER_ENTRY = 6e-5, 6e-8, 6e-10, 2.5e-8
_LONG = 4
_MOST_LISTED_STATES = 2**10


class BreakdownError(ArithmeticError):
    """The compression lost so much that a sum of weights is not positive."""


class _Mps(NamedTuple):
    """A function of one layer: exp(``log_scale``) times the product of its sites' matrices."""

    sites: list[Floats]
    log_scale: float

    def facing(self, is_reversed: bool) -> list[Floats]:
        return [site.T for site in self.sites[::-1]] if is_reversed else self.sites


class Stack:
    """A model's layers, with the transfers between them in both directions.

    The zips snake: each starts where the last ended, since a state is orthonormal from that end.
    """

    def __init__(self, model: LogModel, layers: Ragged) -> None:
        self.model, self.layers, sizes = model, layers, model.cardinalities.tolist()
        between, self.log_scale = factors_between(model, layers)
        lines = [[], *layers.tolist(), []]
        self.onward, self.back = list[Zip](), list[Zip]()
        for step, factors in enumerate(between):
            one, other = (line[:: -1 if step % 2 else 1] for line in lines[step : step + 2])
            self.onward.append(Zip(one, other, factors, sizes))
            self.back.append(Zip(other, one, factors, sizes))
        self._shapes = np.array([s for each in self.onward + self.back for s in each.shapes])
        self.widest = int(self._shapes.prod(axis=1).max())
        """The most states that are open at once."""

    def work(self, bond: int) -> float:
        short, long = np.sort(bond * self._shapes, axis=1).T.astype(np.float64)
        lapack = (_WORK_PER_SQUARE + _WORK_PER_CUBE * short) * short**2
        return float((_SITE_WORK + lapack + _WORK_PER_ENTRY * short * long).sum())

    @property
    def is_lean(self) -> bool:
        """Whether so few variables are open that small bonds cost little more than Python does."""
        return self.work(8) < 4 * self.work(0)


class Contraction:
    """ln Z and beliefs for one size of bond.

    Raises:
        BreakdownError: A sum of weights came out negative or zero, since too much was cut off.
        TimeoutError: The deadline has passed.
    """

    def __init__(self, stack: Stack, bond: int, deadline: float) -> None:
        sizes, layers = stack.model.cardinalities, stack.layers
        require_memory(
            16.0 * bond**2 * (sizes.sum() + 4 * stack.widest),
            f"a boundary MPS with bonds of {bond}",
        )
        self._stack, self._bond, self._deadline = stack, bond, deadline
        self.discarded = 0.0
        """The squares of all singular values that were cut off, each over the largest's."""
        steps = range(layers.rows)
        # Entry k + 1 is on layer k. The two at the ends are on no variable.
        self._before = self._sweep([stack.onward[step] for step in steps], 0)
        self._after = self._sweep([stack.back[step + 1] for step in steps[::-1]], layers.rows)[::-1]
        self._after.insert(0, self._after[-1])
        self._marginals, overlaps = Ragged.zeros(sizes), []
        across = [self._across(layers.rows, {})]
        for layer in steps:
            check_time(deadline)
            overlaps.append(self._overlap(layer))
            across.append(self._across(layer, {}))
        if not all(map(math.isfinite, across)):
            raise BreakdownError
        log_z = math.fsum([*across, *(-each for each in overlaps)])
        self.spread = float(np.abs(np.array(overlaps) - log_z).max())
        """How far the first-order estimates of ln Z are from it."""
        self.log_z = log_z + stack.log_scale

    def regions(self) -> Ragged:
        scopes = self._stack.model.scopes
        return scopes.take(np.flatnonzero(scopes.lengths > 1)).sorted()

    def marginals(self) -> Ragged:
        return self._marginals

    def listing(self, variables: list[int]) -> Listing | None:
        """For any few variables within two layers, with a zip for each of their joint states."""
        layers, shape = self._stack.layers, self._stack.model.cardinalities[variables].tolist()
        depths = layers.owners[np.isin(layers.values, variables)]
        if len(variables) == 1:
            weights = self._marginals.row(variables[0])
        elif np.ptp(depths) > 1 or math.prod(shape) > _MOST_LISTED_STATES:
            return None
        else:
            states = itertools.product(*map(range, shape))
            clamps = (dict(zip(variables, each, strict=True)) for each in states)
            logs = np.array([self._across(int(depths.max()), clamp) for clamp in clamps])
            weights = np.exp(logs - logs.max())
        entries = np.flatnonzero(weights)
        return np.array(np.unravel_index(entries, shape), np.int32), weights[
            entries
        ] / weights.sum()

    def _sweep(self, transfers: Sequence[Zip], first_step: int) -> list[_Mps]:
        """The states after each transfer, all listed as their layers are."""
        states = [_Mps([], 0.0)]
        for done, transfer in enumerate(transfers):
            check_time(self._deadline)
            is_reversed = (first_step + done) % 2 == 1
            found = self._zip(transfer, states[-1].facing(is_reversed))
            states.append(_Mps(found.facing(is_reversed), found.log_scale + states[-1].log_scale))
        return states

    def _zip(self, transfer: Zip, old: list[Floats]) -> _Mps:
        sites, scales = [], []

        def emit(carry: Floats) -> Floats:
            matrix = carry.reshape(-1, carry.shape[2])
            basis, values = _principal_axes(matrix)
            if not values[0] > 0:
                raise BreakdownError
            rank = int(np.count_nonzero(values > _NOISE * values[0]))
            if rank > self._bond:
                cut = values[self._bond :] / values[0]
                self.discarded += float(cut @ cut)
            basis = basis[:, : min(rank, self._bond)].copy()
            sites.append(basis.reshape(*carry.shape[:2], -1))
            scales.append(math.log(values[0]))
            return np.asarray((basis.T / values[0]) @ matrix)

        rest = transfer.run(old, emit)
        sites[-1] = sites[-1] @ rest
        return _Mps(sites, math.fsum(scales))

    def _overlap(self, layer: int) -> float:
        """ln ⟨φ|ψ⟩ on a layer. Its variables' marginals are filled in on the way."""
        one, other = self._before[layer + 1], self._after[layer + 1]
        pairs = [
            (a.transpose(1, 0, 2), b.transpose(1, 0, 2))
            for a, b in zip(one.sites, other.sites, strict=True)
        ]
        lefts, left, log_z = [], np.ones((1, 1)), one.log_scale + other.log_scale
        for a, b in pairs:
            lefts.append(a.mT @ left @ b)
            left, log_scale = _scaled(lefts[-1].sum(axis=0))
            log_z += log_scale
        if not left.item() > 0:
            raise BreakdownError
        right, variables = np.ones((1, 1)), self._stack.layers.row(layer).tolist()
        for variable, by_state, (a, b) in zip(
            variables[::-1], lefts[::-1], pairs[::-1], strict=True
        ):
            weights = np.maximum(by_state.reshape(len(by_state), -1) @ right.ravel(), 0)
            if not weights.sum() > 0:
                raise BreakdownError
            self._marginals.row(variable)[:] = weights / weights.sum()
            right = _scaled((a @ right @ b.mT).sum(axis=0))[0]
        return log_z

    def _across(self, step: int, clamped: dict[int, int]) -> float:
        """ln ⟨φ|T|ψ⟩ from layer ``step`` − 1 to layer ``step``, or −∞ if it is not positive."""
        layers, empty = self._stack.layers, _Mps([], 0.0)
        old, new = self._before[step], self._after[step + 1] if step < layers.rows else empty
        if clamped:
            old = _clamped(old, layers.row(step - 1).tolist() if step else [], clamped)
            new = _clamped(new, layers.row(step).tolist(), clamped)
        closing, scales = iter(new.facing(step % 2 == 1)), [old.log_scale, new.log_scale]

        def emit(carry: Floats) -> Floats:
            site = next(closing)
            rest, log_scale = _scaled(
                site.reshape(-1, site.shape[2]).T @ carry.reshape(-1, carry.shape[2])
            )
            scales.append(log_scale)
            return rest

        value = self._stack.onward[step].run(old.facing(step % 2 == 1), emit).item()
        return math.fsum(scales) + math.log(value) if value > 0 else -math.inf


def _clamped(state: _Mps, variables: list[int], clamped: dict[int, int]) -> _Mps:
    sites = [
        site * (np.arange(site.shape[1]) == clamped[v])[:, np.newaxis] if v in clamped else site
        for v, site in zip(variables, state.sites, strict=True)
    ]
    return _Mps(sites, state.log_scale)


def _scaled(array: Floats) -> tuple[Floats, float]:
    norm = math.sqrt(np.vdot(array, array)) or 1.0
    return array / norm, math.log(norm)


def _principal_axes(matrix: Floats) -> tuple[Floats, Floats]:
    """The left singular vectors and values. For a long matrix, from its far smaller square."""
    try:
        if matrix.shape[1] < _LONG * len(matrix):
            return np.linalg.svd(matrix, full_matrices=False)[:2]
        squares, vectors = np.linalg.eigh(matrix @ matrix.T)
    except np.linalg.LinAlgError:
        raise BreakdownError from None
    # The values under 1e-8 are lost in rounding, so none of their vectors may be dropped as idle.
    return vectors[:, ::-1], np.sqrt(np.maximum(squares[::-1], _NOISE * squares[-1]))
