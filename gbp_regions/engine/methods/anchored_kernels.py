"""The sweep of the two-way family, on a block of inner regions at a time.

The parents' tables are summed to marginals, ``anchored_update`` turns those into ratios, and the
tables are multiplied by them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gbp_regions.engine.methods.anchored_update import Block, Rule, Scratch, update
from gbp_regions.engine.planning.links import Links
from gbp_regions.engine.planning.schedule import Blocks, Shares
from gbp_regions.runtime.atomics import claim, peek
from gbp_regions.runtime.compiling import accessor, hot_kernel, inlined
from gbp_regions.runtime.lanewise import WIDTH, larger, smaller
from gbp_regions.runtime.packs import load, prefetch, store
from gbp_regions.runtime.ragged import Floats, Ints, row
from gbp_regions.runtime.vector_math import exp, log

# Indices of this type spare each access a test for a negative index.
_index = np.uint64
# A panel has more rows than the processor follows by itself, so each is fetched this far ahead.
_AHEAD = _index(32)


class SweepState(NamedTuple):
    tables: Floats
    """The outer beliefs, or their logarithms."""
    log_inner: Floats
    log_imbalance: Floats
    log_z_terms: Floats
    """Each inner region's running share of ln Z."""


class _Run(NamedTuple):
    """Some lanes' parents: entry (x, lane) of their tables, and (y, lane) of their marginals."""

    projection: Ints
    grouped: Ints
    lanes: int
    table_start: int
    table_stride: int
    marginal_start: int
    marginal_stride: int


@hot_kernel
def take_tasks(
    links: Links,
    blocks: Blocks,
    rule: Rule,
    state: SweepState,
    w: Floats,
    shares: Shares,
    rank: int,
) -> None:
    """In each stage a thread does its own share, and then helps with the others'.

    It waits only for tasks that are under way, so a thread that never starts holds up no other.
    """
    starts, bounds, counters = shares
    threads = bounds.shape[1] - 1
    for stage in range(len(bounds)):
        finished = counters[stage, threads]
        for turn in range(threads):
            share = (rank + turn) % threads
            task = bounds[stage, share] + claim(counters[stage, share])
            while task < bounds[stage, share + 1]:
                sweep_blocks(links, blocks, rule, state, w, starts[task], starts[task + 1])
                claim(finished)
                task = bounds[stage, share] + claim(counters[stage, share])
        while peek(finished) < bounds[stage, threads] - bounds[stage, 0]:
            pass


@hot_kernel
def sweep_blocks(
    links: Links, blocks: Blocks, rule: Rule, beliefs: SweepState, w: Floats, first: int, last: int
) -> None:
    """Update the blocks from ``first`` up to ``last``, with ``w`` as working space."""
    s = Scratch(w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7], w[8], w[9], w[10], w[11])
    for block in range(first, last):
        kind = blocks.kinds[block]
        begin, end = blocks.belief_starts[block], blocks.belief_starts[block + 1]
        degree = links.first_maps[kind + 1] - links.first_maps[kind]
        marginals = s.marginals[: degree * (end - begin)]
        runs = range(blocks.run_starts[block], blocks.run_starts[block + 1])

        if rule.logarithmic:
            _fill(marginals, -np.inf)
            _fill(s.sums[: len(marginals)], 0.0)
            for run in runs:
                _marginalise_logs(beliefs.tables, _run(links, blocks, block, run), marginals, s)
            for i in range(len(marginals)):
                marginals[i] += log(s.sums[i])
        else:
            _fill(marginals, 0.0)
            for run in runs:
                _marginalise(beliefs.tables, _run(links, blocks, block, run), marginals)

        block_state = Block(
            beliefs.log_inner[begin:end],
            beliefs.log_imbalance[begin:end],
            beliefs.log_z_terms[blocks.lane_starts[block] : blocks.lane_starts[block + 1]],
            marginals,
            degree,
            blocks.counts[block],
            rule.steps[block],
        )
        update(block_state, rule, s)

        for run in runs:
            if rule.logarithmic:
                _impose_logs(beliefs.tables, _run(links, blocks, block, run), marginals)
            else:
                _impose(beliefs.tables, _run(links, blocks, block, run), marginals, s.smallest)


@accessor
def _run(links: Links, blocks: Blocks, block: int, run: int) -> _Run:
    slot, first_lane, lanes, start, stride = blocks.runs[run]
    size = blocks.belief_starts[block + 1] - blocks.belief_starts[block]
    own = links.first_maps[blocks.kinds[block]] + slot
    projection, grouped = row(links.maps, own), row(blocks.grouped, own)
    first = slot * size + first_lane
    return _Run(projection, grouped, lanes, start, stride, first, blocks.lanes[block])


@inlined
def _rows(run: _Run, x: int, lane: int = 0) -> tuple[np.uint64, np.uint64]:
    """Where state x starts in the tables, and where its projection starts in the marginals."""
    return (
        _index(run.table_start + x * run.table_stride + lane),
        _index(run.marginal_start + run.projection[x] * run.marginal_stride + lane),
    )


@inlined
def _marginalise(tables: Floats, run: _Run, marginals: Floats) -> None:
    """m_α(y) = Σ_{x → y} b_α(x)."""
    if run.lanes == 1:  # apart, to spare each entry the set-up of a vector loop
        for x in range(len(run.projection)):
            entry, y = _rows(run, x)
            marginals[y] += tables[entry]
        return
    for lane in range(0, run.lanes, WIDTH):
        left = run.lanes - lane
        entry, summed = _rows(run, run.grouped[0], lane)
        total = load(tables, entry, left)
        for i in range(1, len(run.grouped)):
            entry, y = _rows(run, run.grouped[_index(i)], lane)
            prefetch(tables, entry + _AHEAD)
            if y == summed:
                total += load(tables, entry, left)
            else:
                store(marginals, summed, left, total)
                summed, total = y, load(tables, entry, left)
        store(marginals, summed, left, total)


@inlined
def _marginalise_logs(tables: Floats, run: _Run, peaks: Floats, s: Scratch) -> None:
    """The same for logarithms, as a peak for each y and a sum scaled by it."""
    states, lanes = len(run.projection), _index(run.lanes)
    if run.lanes == 1:
        for x in range(states):
            entry, y = _rows(run, x)
            peaks[y] = max(peaks[y], tables[entry])
        for x in range(states):
            entry, y = _rows(run, x)
            s.entries[x] = tables[entry] - peaks[y]
        for x in range(states):
            s.entries[x] = exp(s.entries[x])
        for x in range(states):
            s.sums[_rows(run, x)[1]] += s.entries[x]
        return
    for x in range(states):
        entry, y = _rows(run, x)
        for lane in range(lanes):
            peaks[y + lane] = larger(peaks[y + lane], tables[entry + lane])
    for x in range(states):
        entry, y = _rows(run, x)
        for lane in range(lanes):
            s.sums[y + lane] += exp(tables[entry + lane] - peaks[y + lane])


@inlined
def _impose(tables: Floats, run: _Run, ratios: Floats, smallest: Floats) -> None:
    """b_α ← b_α · ratio."""
    if run.lanes == 1:
        least = smallest[0]
        for x in range(len(run.projection)):
            entry, y = _rows(run, x)
            tables[entry] *= ratios[y]
            least = min(least, tables[entry])
        smallest[0] = least
        return
    lowest = load(smallest, 0, WIDTH)
    for lane in range(0, run.lanes, WIDTH):
        left = run.lanes - lane
        for x in range(len(run.projection)):
            entry, y = _rows(run, x, lane)
            product = load(tables, entry, left) * load(ratios, y, left)
            store(tables, entry, left, product)
            lowest = smaller(lowest, product)
    store(smallest, 0, WIDTH, lowest)


@inlined
def _impose_logs(tables: Floats, run: _Run, log_ratios: Floats) -> None:
    """The same for logarithms."""
    if run.lanes == 1:
        for x in range(len(run.projection)):
            entry, y = _rows(run, x)
            tables[entry] += log_ratios[y]
        return
    for x in range(len(run.projection)):
        entry, y = _rows(run, x)
        for lane in range(_index(run.lanes)):
            tables[entry + lane] += log_ratios[y + lane]


@inlined
def _fill(array: Floats, value: float) -> None:
    for i in range(len(array)):
        array[i] = value
