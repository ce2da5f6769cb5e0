"""A swarm of weighted particles, and the steps that every way of moving one has in common.

A *run* takes a swarm through a sequence of targets that ends at the model. Its estimate of Z is
unbiased, and so is that estimate times any average over its particles (Del Moral, 2004).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gbp_regions.model.logs import LogModel
from gbp_regions.runtime.compiling import hot_kernel, inlined
from gbp_regions.runtime.lanewise import larger
from gbp_regions.runtime.ragged import Floats, Ints, row
from gbp_regions.runtime.vector_math import exp, log

# Runs of one particle have nothing to resample, so this many go side by side as vector lanes.
LANES = 32
_index = np.uint64
_ONE_BITS = np.float64(1).view(np.uint64)


class Swarm(NamedTuple):
    """Every matrix has the particle as its last axis."""

    particles: int
    """The particles in one run."""
    chosen: Ints
    log_weights: Floats
    log_targets: Floats
    """The logarithm of the current target at each particle."""
    logits: Floats
    shares: Floats
    spare: Floats
    entries: Ints
    parents: Ints
    """Which particle each one is a copy of, after resampling."""
    streams: Ints

    @classmethod
    def of(cls, cardinalities: Ints, particles: int) -> Swarm:
        width, states = particles if particles > 1 else LANES, int(cardinalities.max(initial=2))
        return cls(
            particles,
            np.zeros((len(cardinalities), width), np.int32),
            np.empty(width),
            np.empty(width),
            np.empty((states, width)),
            np.empty((states, width)),
            np.empty((3, width)),
            np.empty(width, np.uint32),
            np.empty(width, np.uint32),
            np.empty(width, np.uint64),
        )


class Runs(NamedTuple):
    """What is asked of a kernel: for each seed, one particle of a run and its estimate of ln Z."""

    seeds: Ints
    found: Ints
    log_estimates: Floats
    """−∞ if all particles died."""
    stop: Ints
    """Another thread may set its one entry, to have the kernel give up."""

    @classmethod
    def of(cls, seeds: Ints, variables: int) -> Runs:
        found = np.zeros((len(seeds), variables), np.int32)
        return cls(seeds, found, np.full(len(seeds), -np.inf), np.zeros(1, np.int64))


def mixed(seeds: Ints, salt: int) -> Ints:
    """Unrelated seeds for each salt, by SplitMix64's mixing function."""
    z = seeds.astype(np.uint64) + np.uint64((salt + 1) * 0xD1B54A32D192ED03 % 2**64)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(z ^ (z >> np.uint64(31)))


@inlined
def _scrambled(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def uniform(streams: Ints, particle: int) -> float:
    """The next number of a particle's own SplitMix64 stream (Steele, Lea and Flood, 2014)."""
    streams[particle] += np.uint64(0x9E3779B97F4A7C15)
    bits = np.uint64(_scrambled(streams[particle]) >> np.uint64(12) | _ONE_BITS)
    return float(bits.view(np.float64)) - 1.0


@hot_kernel
def begin(swarm: Swarm, runs: Runs, first: int) -> None:
    """Start the run of one seed, or in lanes those of several."""
    for p in range(len(swarm.streams)):
        seed = runs.seeds[min(first + p // swarm.particles, len(runs.seeds) - 1)]
        swarm.streams[p] = _scrambled(seed + np.uint64(p % swarm.particles))
        swarm.log_weights[p] = swarm.log_targets[p] = 0.0


@hot_kernel
def report(swarm: Swarm, runs: Runs, first: int, log_estimate: float) -> None:
    """Give a random particle of each run that has ended, and its estimate."""
    for lane in range(min(len(swarm.streams) // swarm.particles, len(runs.seeds) - first)):
        winner = lane + int(uniform(swarm.streams, lane) * swarm.particles)
        runs.log_estimates[first + lane] = log_estimate + swarm.log_weights[winner]
        for variable in range(len(swarm.chosen)):
            runs.found[first + lane, variable] = swarm.chosen[variable, winner]


@inlined
def locate(swarm: Swarm, cardinalities: Ints, scope: Ints, variable: int) -> int:
    """Find each particle's entry in a table, with ``variable`` at 0. Returns its stride, or 0."""
    entries, stride, step = swarm.entries, 1, 0
    for p in range(len(entries)):
        entries[p] = 0
    for place in range(len(scope) - 1, -1, -1):
        if scope[place] == variable:
            step = stride
        else:
            chosen, factor = swarm.chosen[scope[place]], np.uint32(stride)
            for p in range(len(entries)):
                entries[p] += factor * np.uint32(chosen[p])
        stride *= cardinalities[scope[place]]
    return step


@inlined
def add_entries(swarm: Swarm, table: Floats, out: Floats) -> None:
    entries = swarm.entries
    for p in range(len(entries)):
        out[p] += table[_index(entries[p])]


@hot_kernel
def weigh(swarm: Swarm, model: LogModel, out: Floats) -> None:
    """Add each particle's log weight in the model."""
    for factor in range(len(model.table_of)):
        locate(swarm, model.cardinalities, row(model.scopes, factor), -1)
        add_entries(swarm, row(model.tables, model.table_of[factor]), out)


@hot_kernel
def correct(swarm: Swarm, model: LogModel) -> None:
    """Weigh by model / last target, which makes a run right whatever the targets were."""
    for p in range(len(swarm.log_weights)):
        if swarm.log_weights[p] > -np.inf:
            swarm.log_weights[p] -= swarm.log_targets[p]
    weigh(swarm, model, swarm.log_weights)


@hot_kernel
def choose(swarm: Swarm, variable: int, states: int, power: float) -> None:
    """Draw a variable in proportion to exp(power · logits).

    That leaves the largest logits and the sums of the ``shares`` in the first two spare rows.
    """
    logits, shares, chosen = swarm.logits, swarm.shares, swarm.chosen[variable]
    peaks, totals, left = swarm.spare[0], swarm.spare[1], swarm.spare[2]
    for p in range(len(chosen)):
        peaks[p], totals[p], chosen[p] = -np.inf, 0.0, 0
    for state in range(states):
        line = logits[state]
        for p in range(len(chosen)):
            peaks[p] = larger(peaks[p], line[p])
    for state in range(states):
        line, share = logits[state], shares[state]
        for p in range(len(chosen)):
            share[p] = exp(power * (line[p] - peaks[p]))
            totals[p] += share[p]
    for p in range(len(chosen)):
        left[p] = uniform(swarm.streams, p) * totals[p]
    for state in range(states):
        share = shares[state]
        for p in range(len(chosen)):
            chosen[p] = np.int32(state) if (share[p] > 0) & (left[p] >= 0) else chosen[p]
            left[p] -= share[p]


@hot_kernel
def resample(swarm: Swarm, below: float) -> tuple[bool, float]:
    """Choose ``parents`` if the effective share of the particles is below some level.

    Returns whether it did, and the logarithm of the mean weight that it took out.
    """
    shares, peak, total, squares = swarm.spare[0], -np.inf, 0.0, 0.0
    particles = len(shares)
    if swarm.particles == 1:
        return False, 0.0
    for log_weight in swarm.log_weights:
        peak = max(peak, log_weight)
    if peak == -np.inf:
        return False, peak
    for p in range(particles):
        shares[p] = exp(swarm.log_weights[p] - peak)
    for share in shares:
        total += share
        squares += share * share
    if total * total >= below * squares * particles:
        return False, 0.0

    # Systematic resampling. A particle that survives stays in place, so few need copying.
    offspring, position, given, heaviest = swarm.spare[1], uniform(swarm.streams, 0), 0, 0
    for p in range(particles):
        position += shares[p] * (particles / total)
        offspring[p] = min(int(position), particles) - given
        given += int(offspring[p])
        heaviest = p if shares[p] > shares[heaviest] else heaviest
        swarm.log_weights[p] = 0.0
    offspring[heaviest] += particles - given  # what rounding left over
    source = 0
    for p in range(particles):
        swarm.parents[p] = p
        if offspring[p] == 0:
            while offspring[source] <= 1:
                source += 1
            offspring[source] -= 1
            swarm.parents[p], swarm.log_targets[p] = source, swarm.log_targets[source]
    return True, peak + log(total / particles)


@inlined
def inherit(swarm: Swarm, line: Ints) -> None:
    """Give each particle its parent's value. Parents are their own, so this works in place."""
    parents = swarm.parents
    for p in range(len(line)):
        line[p] = line[_index(parents[p])]
