"""Gibbs chains from dispersed starts, compared with one another variable by variable.

Chains have no weights, so they do not degenerate as a model grows, and they give no ln Z. Chains
that disagree more than each does with its own past have not mixed (Gelman and Rubin, 1992). That
makes the error large for the variables concerned, and for no others.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gbp_regions.model.beliefs import half_sums
from gbp_regions.model.logs import LogModel
from gbp_regions.runtime.atomics import peek
from gbp_regions.runtime.compiling import hot_kernel
from gbp_regions.runtime.ragged import Flags, Floats, Ints, Ragged, starts_of
from gbp_regions.runtime.tasks import until
from gbp_regions.sampling.annealing import softened
from gbp_regions.sampling.estimates import MARKOV, NOISE_PER_ERROR, SampledBeliefs, samples_to_keep
from gbp_regions.sampling.gibbs import NO_TALLY, Conditionals, sweep
from gbp_regions.sampling.particles import Particles, Runs, begin, mixed, weigh

# Two groups, for two threads. Fewer lanes in each would leave the vector units idle.
_GROUPS, _LANES = 2, 16
CHAINS = _GROUPS * _LANES
LED_CHAINS = _LANES // 2
"""The first so many start from the marginals that are given."""
# Each chain tallies two halves. Those are analysed in blocks that stay in the cache.
BYTES_PER_STATE, _STATES_IN_A_BLOCK = 3 * 8 * CHAINS, 2048
_FEWEST_CHAINS = 8
_BURN_IN_SHARE = 0.2
# A quench goes on to this power of the model, where a phase that is hard to nucleate can form.
_QUENCH_POWER = 3.0
# Chains that mix differ as much as the halves of each do. With 32 of them, chance alone makes the
# first variance this many times the second for about one variable in 200.
_CHANCE_RATIO = 2.5


class ChainEstimate(NamedTuple):
    beliefs: SampledBeliefs
    marginal_errors: Floats
    """For each variable, in total variation."""
    chains: int
    """How many were used."""
    noise: float
    """The mean error that chance gives the marginals."""


class _Group(NamedTuple):
    mean_log_weights: Floats
    samples: Ints
    """(variables, samples, chains)"""


class Chains(NamedTuple):
    """All the groups' results, side by side."""

    model: LogModel
    halves: Floats
    """(groups, 2, states, lanes): the marginals from each half of each chain."""
    mean_log_weights: Floats
    samples: Ints

    @property
    def ends(self) -> Ints:
        """Each chain's last assignment, as a row."""
        return np.ascontiguousarray(self.samples[:, -1].T)

    def may_matter(self, log_z_floor: float) -> Flags:
        """Which chains are not known to be in a mode of negligible weight.

        A mode's ln Z is its mean log weight plus its entropy, which is at most its variables' sum.
        """
        from scipy.special import entr

        entropies = (entr(halves.mean(axis=0)).sum(axis=0) for _, halves in self._blocks())
        ceilings = self.mean_log_weights + sum(entropies)
        floor = max(log_z_floor, self.mean_log_weights.max())
        return np.asarray((ceilings > -math.inf) & (ceilings >= floor - 3 * MARKOV))

    def estimate(self, is_used: Flags) -> ChainEstimate | None:
        """From some of the chains. None if they are too few to judge an error from."""
        if (count := int(is_used.sum())) < _FEWEST_CHAINS:
            return None
        parts = [_moments(starts, halves[:, :, is_used]) for starts, halves in self._blocks()]
        values, noise, bias = map(np.concatenate, zip(*parts, strict=True))
        mean = Ragged(starts_of(self.model.cardinalities), values)
        kept = self.samples[:, :, is_used].reshape(len(self.samples), -1)
        beliefs = SampledBeliefs(mean, kept, np.ones(kept.shape[1]), self.model.scopes)
        # If chains stick anywhere, a variable frozen alike in all may have a mode that none drew.
        is_frozen = np.maximum.reduceat(values, mean.starts[:-1]) > 1 - 1 / count
        errors = np.hypot(noise, np.maximum(bias, is_frozen * bias.max() / count))
        return ChainEstimate(beliefs, errors, count, NOISE_PER_ERROR * float(noise.mean()))

    def _blocks(self) -> Iterator[tuple[Ints, Floats]]:
        """A few variables at a time: where their states start, and (2, states, chains) halves."""
        starts = starts_of(self.model.cardinalities)
        step = max(_STATES_IN_A_BLOCK // int(self.model.cardinalities.max()), 1)
        for first in range(0, len(starts) - 1, step):
            own = starts[first : first + step + 1]
            yield own - own[0], np.concatenate(self.halves[:, :, own[0] : own[-1]], axis=-1)


def run_chains(
    conditionals: Conditionals,
    marginals: Ragged,
    sweeps: int,
    seed: int,
    deadline: float,
    label: str,
) -> Chains:
    """Raises ``TimeoutError`` unless all the chains end in time.

    A quarter of the chains start from ``marginals``, and a quarter with all variables alike. The
    rest are annealed from noise, and half of those are then quenched.
    """
    model = conditionals.model
    soft = softened(model)
    penalised = conditionals if soft is model else Conditionals.of(soft)
    burn_in = max(int(_BURN_IN_SHARE * sweeps), 4)
    halves = np.zeros((_GROUPS, 2, len(marginals.values), _LANES))

    def run(group: int, stop: Ints) -> _Group:
        particles, own_seed = (
            Particles.of(model.cardinalities, _LANES),
            mixed(np.array([seed]), group),
        )
        begin(particles, Runs.of(own_seed, 0), 0)
        if group:
            _start_from_noise(penalised, particles, burn_in // 2, stop)
        else:
            _start_in_order(particles.chosen, marginals, np.random.default_rng(own_seed))
        sweep_at_powers(
            penalised, particles, np.ones(burn_in // 2 if group else burn_in), stop, NO_TALLY
        )
        return _tallied(
            conditionals, particles, max((sweeps - burn_in) // 2, 1), stop, halves[group]
        )

    groups = until(deadline, run, range(_GROUPS), label)
    if len(groups) < _GROUPS:
        raise TimeoutError
    return Chains(
        model, halves, *(np.concatenate(parts, -1) for parts in zip(*groups, strict=True))
    )


def _moments(starts: Ints, halves: Floats) -> tuple[Floats, Floats, Floats]:
    """The chains' mean marginals, and for each variable the noise and the bias of that mean.

    Where the chains are stuck, the bias is as much as the furthest of them is off.
    """
    from scipy.special import stdtrit

    chains, whole = halves.shape[2], halves.mean(axis=0)
    mean, variances = Ragged(starts, whole.mean(axis=1)), whole.var(axis=1, ddof=1)
    noise = stdtrit(chains - 1, 0.975) * half_sums(np.sqrt(variances / chains), mean)
    between = half_sums(variances, mean) + 1e-300
    within = half_sums(np.square(halves[0] - halves[1]).mean(axis=1) / 4, mean)
    of_one_draw = half_sums(mean.values * (1 - mean.values), mean) + 1e-300
    # The second is 1 / the effective length of a chain, which is also the size of its bias.
    stuck = np.clip(np.maximum(1 - _CHANCE_RATIO * within / between, between / of_one_draw), 0, 1)
    deviations = np.add.reduceat(np.abs(whole - mean.values[:, np.newaxis]), mean.starts[:-1]) / 2
    return mean.values, noise, stuck * deviations.max(axis=1)


def _start_in_order(chosen: Ints, marginals: Ragged, random: np.random.Generator) -> None:
    """Half the lanes draw from the marginals. Each of the others takes one state everywhere."""
    sizes, half = marginals.lengths, _LANES // 2
    draws = np.arange(marginals.rows)[:, np.newaxis] + random.random((marginals.rows, half))
    states = np.searchsorted(np.cumsum(marginals.values), draws) - marginals.starts[:-1, np.newaxis]
    chosen[:, :half] = np.clip(states, 0, sizes[:, np.newaxis] - 1)
    chosen[:, half:] = np.resize(random.permutation(sizes.max()), half) % sizes[:, np.newaxis]


def _start_from_noise(
    conditionals: Conditionals, particles: Particles, sweeps: int, stop: Ints
) -> None:
    # The first power is so small that a sweep draws every state alike.
    sweep_at_powers(conditionals, particles, np.linspace(1e-12, 1, sweeps), stop, NO_TALLY)
    annealed = particles.chosen[:, : _LANES // 2].copy()
    sweep_at_powers(
        conditionals, particles, np.linspace(1, _QUENCH_POWER, sweeps // 2), stop, NO_TALLY
    )
    particles.chosen[:, : _LANES // 2] = annealed


@hot_kernel
def sweep_at_powers(
    conditionals: Conditionals,
    particles: Particles,
    powers: Floats,
    stop: Ints,
    tally: Floats,
) -> None:
    for power in powers:
        if peek(stop):
            return
        sweep(conditionals, particles, power, tally)


def _tallied(
    conditionals: Conditionals, particles: Particles, half: int, stop: Ints, halves: Floats
) -> _Group:
    """Fill each half from ``half`` sweeps. A chain that starts at a zero has log weight −∞."""
    log_weights, chosen = np.zeros(_LANES), particles.chosen
    weigh(particles, conditionals.model, log_weights)
    samples = []
    stretches = int(np.clip(samples_to_keep(len(chosen)) // CHAINS // 2, 1, half))
    if log_weights.max() == -math.inf:
        return _Group(log_weights, np.stack([chosen] * 2 * stretches, axis=1))
    # A sweep from a zero is undefined, so those lanes follow another. They are not used.
    chosen[:, log_weights == -math.inf] = chosen[:, [log_weights.argmax()]]
    particles.log_targets[:], gains = 0.0, np.zeros(_LANES)
    for tally in halves:
        for powers in np.array_split(np.ones(half), stretches):
            sweep_at_powers(conditionals, particles, powers, stop, tally)
            samples.append(chosen.copy())
            gains += particles.log_targets
    halves /= half
    return _Group(log_weights + gains / len(samples), np.stack(samples, axis=1))
