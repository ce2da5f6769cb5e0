"""The order of a sweep and the layout of its tables.

A *block* is some inner regions of one kind that share no parent, updated together as vector lanes.
A *task* is a series of blocks for one thread. A *stage* is all the tasks of one colour, which share
no parent. None of this depends on the number of threads, so neither does any result.

Taking a part of a lattice through all the colours would keep it in cache. But the seams between
the parts send waves through the beliefs, and a solid then needs twice the sweeps or far more.

Outer tables of one kind are interleaved in *panels*, (states, regions) matrices, in an order that
puts the parents of neighbouring lanes side by side. A *run* is a stretch of lanes for which that
holds, and is read with vector instructions. A model without such regularity gets panels of one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gbp_regions.engine.planning.links import Links
from gbp_regions.runtime.compiling import kernel
from gbp_regions.runtime.ragged import Flags, Floats, Ints, Ragged, row, stable_order, starts_of

_MAX_LANES = 128
# Inner states in one block, so that its working space stays in the nearest cache.
_BLOCK_STATES = 2**10
# Not a power of two, which would put all the rows of a panel in the same cache sets.
_PANEL_WIDTH = 520
_SHORTEST_USEFUL_RUN = 4
# Table entries in a stage, and in the whole sweep, that make it worth another thread.
_STAGE_WORK, _SWEEP_WORK = 10_000, 100_000
# Table entries in a task, so that claiming it costs little beside doing it.
_TASK_WORK = 4096


class Layout(NamedTuple):
    """State x of outer region α is at ``starts[α] + x * strides[α]``."""

    starts: Ints
    strides: Ints


class Blocks(NamedTuple):
    """The blocks of a sweep, in order."""

    kinds: Ints
    counts: Floats
    lanes: Ints
    lane_starts: Ints
    belief_starts: Ints
    """Where each block's (states, lanes) matrix starts in the flat arrays of inner beliefs."""
    run_starts: Ints
    runs: Ints
    """Rows of (slot, first lane, lanes, start, stride): where a block finds its parents."""
    grouped: Ragged
    """For each index map that several lanes share, the states in the order of their projections."""


class Shares(NamedTuple):
    """How threads divide a sweep."""

    task_starts: Ints
    bounds: Ints
    """For each stage, the tasks at which equal shares of its work start and end."""
    counters: Ints
    """For each stage, a cache line apart: the tasks taken from each share, and those finished."""


class Schedule(NamedTuple):
    layout: Layout
    blocks: Blocks
    task_starts: Ints
    """The first block of each task."""
    stage_starts: Ints
    """The first task of each stage."""
    work_before: Ints
    """How many table entries the sweep has touched when each task starts."""

    def shares(self, threads: int) -> Shares:
        begins, ends = self.stage_starts[:-1, np.newaxis], self.stage_starts[1:, np.newaxis]
        useful = self.work_before[-1] // max(_STAGE_WORK * len(begins), _SWEEP_WORK)
        if min(threads, useful) <= 1:  # one task, so that the same kernel serves at no extra cost
            whole = self.task_starts[[0, -1]]
            return Shares(whole, np.array([[0, 1]]), np.zeros((1, 2, 16), np.int64))
        fractions = np.linspace(0, 1, min(threads, useful) + 1)
        before, after = self.work_before[begins], self.work_before[ends]
        tasks = np.searchsorted(self.work_before, before + (after - before) * fractions)
        return Shares(self.task_starts, tasks, np.zeros((*tasks.shape, 16), np.int64))


def make_schedule(
    links: Links, counts: Floats, outer_kinds: Ints, table_starts: Ints, members: int
) -> Schedule:
    """Colour the inner regions so that those of one colour share no parent, and group them."""
    outer_count = len(outer_kinds)
    kind_work = np.diff(links.maps.starts[links.first_maps])
    widths = np.clip(_BLOCK_STATES // links.sizes // 8 * 8, 1, _MAX_LANES if members == 1 else 1)
    colours = _colour_rows(links.parents, outer_count)
    outer_colours = _colour_rows(links.parents.transposed(outer_count), len(counts))
    layout = _panels(outer_kinds, outer_colours, table_starts)

    first_parents = links.parents.values[links.parents.starts[:-1]]
    order = stable_order(colours, links.kinds, outer_colours[first_parents])
    opens_stage = _changes(colours[order])
    kinds, counts = links.kinds[order], counts[order]
    firsts = _cut(opens_stage | _changes(kinds, counts), widths[kinds])
    lanes, kinds = np.diff(firsts, append=len(order)), kinds[firsts]

    parents = links.parents.take(order)
    run_starts, runs = _find_runs(parents, firsts, lanes, layout)
    if members > 1 or _SHORTEST_USEFUL_RUN * len(runs) > len(parents.values):
        layout = Layout(table_starts[:-1], np.ones(outer_count, np.int64))
        run_starts, runs = _find_runs(parents, firsts, lanes, layout)
    if members > 1:  # a block is one region, and its lanes and strides span the models
        lanes[:] = runs[:, 2] = runs[:, 4] = members
    beliefs = starts_of(links.sizes[kinds] * lanes)
    grouped = _grouped(links, kinds[np.repeat(np.arange(len(kinds)), np.diff(run_starts))], runs)
    blocks = Blocks(
        kinds, counts[firsts], lanes, starts_of(lanes), beliefs, run_starts, runs, grouped
    )

    work_before = starts_of(kind_work[kinds] * lanes)
    tasks = np.flatnonzero(opens_stage[firsts] | _changes(work_before[:-1] // _TASK_WORK))
    stage_starts = np.append(np.flatnonzero(opens_stage[firsts[tasks]]), len(tasks))
    task_starts = np.append(tasks, len(firsts))
    return Schedule(layout, blocks, task_starts, stage_starts, work_before[task_starts])


def _panels(kinds: Ints, colours: Ints, table_starts: Ints) -> Layout:
    """Interleave outer regions of one kind and colour. On a lattice the colours are parities."""
    order = stable_order(colours, kinds)
    firsts = _cut(_changes(colours[order], kinds[order]), np.full(len(order), _PANEL_WIDTH))
    widths = np.diff(firsts, append=len(order))
    panel_starts = starts_of(np.diff(table_starts)[order])[firsts]
    starts, strides = np.empty((2, len(order)), np.int64)
    starts[order] = np.repeat(panel_starts - firsts, widths) + np.arange(len(order))
    strides[order] = np.repeat(widths, widths)
    return Layout(starts, strides)


def _grouped(links: Links, run_kinds: Ints, runs: Ints) -> Ragged:
    """Summing a marginal's terms one after another keeps the sum in a register."""
    is_shared = np.zeros(links.maps.rows, np.bool_)
    is_shared[(links.first_maps[run_kinds] + runs[:, 0])[runs[:, 2] > 1]] = True
    shared = links.maps.take(np.flatnonzero(is_shared))
    states = stable_order(shared.owners, shared.values) - shared.starts[shared.owners]
    return Ragged(starts_of(links.maps.lengths * is_shared), states.astype(np.uint32))


def _changes(*keys: Ints | Floats) -> Flags:
    """Whether each item is the first, or differs in some key from the one before."""
    changed = np.ones(len(keys[0]), np.bool_)
    changed[1:] = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    return changed


def _cut(opens: Flags, widths: Ints) -> Ints:
    """The first item of each piece, when groups are cut into pieces of at most their width."""
    groups = np.flatnonzero(opens)
    pieces = -(-np.diff(groups, append=len(opens)) // widths[groups])
    within = np.arange(pieces.sum()) - np.repeat(starts_of(pieces)[:-1], pieces)
    return np.asarray(np.repeat(groups, pieces) + within * np.repeat(widths[groups], pieces))


@kernel
def _colour_rows(rows: Ragged, values: int) -> Ints:
    """Greedy colours such that no two rows of one colour share a value."""
    colours = np.empty(len(rows.starts) - 1, np.int32)
    # The first 63 colours are kept as bits. Beyond them a value knows only its highest.
    taken, beyond = np.zeros(values, np.int64), np.zeros(values, np.int32)
    for index in range(len(colours)):
        bits = highest = 0
        for value in row(rows, index):
            bits |= int(taken[value])
            highest = max(highest, int(beyond[value]))
        colour = 0
        while colour < 63 and bits >> colour & 1:
            colour += 1
        for value in row(rows, index):
            if colour < 63:
                taken[value] |= 1 << colour
            else:
                beyond[value] = highest + 1
        colours[index] = colour if colour < 63 else colour + highest
    return colours


@kernel
def _find_runs(parents: Ragged, firsts: Ints, lanes: Ints, layout: Layout) -> tuple[Ints, Ints]:
    # Room for a run to each edge. The pages that are never written cost nothing.
    runs = np.empty((len(parents.values), 5), np.int64)
    run_starts = np.zeros(len(firsts) + 1, np.int64)
    count = 0
    for block in range(len(firsts)):
        for slot in range(len(row(parents, firsts[block]))):
            expected = -1
            for lane in range(lanes[block]):
                parent = row(parents, firsts[block] + lane)[slot]
                start, stride = layout.starts[parent], layout.strides[parent]
                if start == expected and runs[count - 1, 4] == stride:
                    runs[count - 1, 2] += 1
                else:
                    runs[count, 0], runs[count, 1], runs[count, 2] = slot, lane, 1
                    runs[count, 3], runs[count, 4] = start, stride
                    count += 1
                expected = start + 1
        run_starts[block + 1] = count
    return run_starts, runs[:count].copy()
