"""The model's weights, laid out on the tables of the outer regions."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gbp_regions.compiled import in_threads, kernel
from gbp_regions.engine.plan import Plan
from gbp_regions.engine.states import StateLists, position_of
from gbp_regions.engine.tables import log_sum_exp
from gbp_regions.errors import ZeroProbabilityError
from gbp_regions.model import Model
from gbp_regions.ragged import Floats, Ints, Ragged, row


class Potentials(NamedTuple):
    """Π_a f_a(x) = exp(log_scale) Π_α ψ_α(x_α), where each ψ_α sums to 1."""

    log_tables: Floats
    log_scale: float
    log_floor: float
    """Far below the log probability of any admissible assignment."""
    perturbation: float = 0.0
    """How far a run's first messages are from uniform."""
    seed: int = 0

    def noise(self, size: int) -> Floats:
        """Logarithms for a run's first messages. They are the same in every run."""
        if not self.perturbation:
            return np.zeros(size)
        return np.random.default_rng(self.seed).uniform(-self.perturbation, self.perturbation, size)


class _Factors(NamedTuple):
    scopes: Ragged
    table_of: Ints
    log_tables: Ragged
    shares: Floats
    cardinalities: Ints


def make_potentials(model: Model, plan: Plan) -> Potentials:
    """Share each factor equally among the outer regions that hold it."""
    with np.errstate(divide="ignore"):
        logs = np.log(model._tables.values)
    firsts = model._tables.starts[:-1]
    highest = np.maximum.reduceat(logs, firsts)
    lowest = np.minimum.reduceat(np.where(np.isfinite(logs), logs, np.inf), firsts)
    if np.isinf(highest).any():
        factor = int(np.isinf(highest)[model._table_of].argmax())
        raise ZeroProbabilityError(
            f"every assignment has zero weight: {model._describe_factor(factor)} is all zeros"
        )
    logs -= np.repeat(highest, model._tables.lengths)
    ranges = (highest - lowest)[model._table_of]

    # A factor that is constant where it is not zero has done its work in the lists of states.
    held = plan.factors.where((ranges > 0)[plan.factors.values])
    shares = 1 / np.maximum(np.bincount(held.values, minlength=len(ranges)), 1)
    log_tables = Ragged(model._tables.starts, logs)
    factors = _Factors(model._scopes, model._table_of, log_tables, shares, model._cardinalities)
    out = Ragged(plan.table_starts, np.zeros(plan.table_starts[-1]))
    log_sums = np.empty(out.rows)
    in_threads(
        lambda first, last: _lay_out(
            plan.outer.sets, plan.states, held, factors, out, log_sums, first, last
        ),
        0,
        out.rows,
        work=len(out.values),
    )
    log_scale = float(highest[model._table_of].sum() + log_sums.sum())
    return Potentials(out.values, log_scale, -(1e4 + 4 * float(ranges.sum())))


@kernel
def _lay_out(
    regions: Ragged,
    states: StateLists,
    held: Ragged,
    factors: _Factors,
    out: Ragged,
    log_sums: Floats,
    first: int,
    last: int,
) -> None:
    entries = np.empty(0, np.int64)
    for region in range(first, last):
        table, digits = row(out, region), row(states.digits, states.kinds[region])
        size = len(table)
        if len(row(held, region)) == 0:
            log_sums[region] = math.log(size)
        else:
            if size > len(entries):
                entries = np.empty(size, np.int64)
            for factor in row(held, region):
                for x in range(size):
                    entries[x] = 0
                for variable in row(factors.scopes, factor):
                    values = digits[position_of(variable, row(regions, region)) * size :]
                    cardinality = factors.cardinalities[variable]
                    for x in range(size):
                        entries[x] = entries[x] * cardinality + values[x]
                logs = row(factors.log_tables, factors.table_of[factor])
                for x in range(size):
                    table[x] += factors.shares[factor] * logs[entries[x]]
            log_sums[region] = log_sum_exp(table)
        for x in range(size):
            table[x] -= log_sums[region]
