"""The index maps between all nested regions, which the parent-to-child algorithm needs.

The plan links inner regions to outer ones only. Here regions are numbered outer ones first.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gbp_regions.engine.planning.plan import Plan
from gbp_regions.regions.containment import direct_parents
from gbp_regions.runtime.compiling import kernel
from gbp_regions.runtime.memory import require_memory
from gbp_regions.runtime.ragged import Floats, Ints, Ragged, row, starts_of


class Lifts(NamedTuple):
    """For each item, some others whose tables are added into its own, and the maps to them."""

    sources: Ragged
    maps: Ints


class Hierarchy(NamedTuple):
    maps: Ragged
    sizes: Ints
    counts: Floats
    """The numbers c_R = 1 − Σ_{A ⊃ R} c_A that the edges imply."""
    parents: Ragged
    """Each region's direct parents. An edge's number is its place in these values."""
    children: Ints
    """Each edge's child."""
    edge_maps: Ints
    out_edges: Ragged
    descendants: Lifts
    denominators: Lifts
    """For each edge P → R, the other edges into R or below it that start in P but not in R."""


def make_hierarchy(plan: Plan) -> Hierarchy:
    links, ancestors = plan.links, plan.ancestors
    if ancestors is None:
        raise ValueError("the parent-to-child method needs a finite region graph")
    outer_count, total = plan.outer.sets.rows, ancestors.rows
    lower, upper = ancestors.owners, ancestors.values
    keys = lower.astype(np.int64) * total + upper

    def pair(region: Ints, ancestor: Ints) -> Ints:
        return np.searchsorted(keys, region.astype(np.int64) * total + ancestor)

    pair_maps = np.empty(len(keys), np.int64)
    inner = links.parents.owners
    slots = np.arange(len(inner)) - links.parents.starts[inner]
    linked = pair(inner + outer_count, links.parents.values)
    pair_maps[linked] = links.first_maps[links.kinds[inner]] + slots

    # The map between two inner regions is read off an outer region that holds both.
    nested = np.flatnonzero(upper >= outer_count)
    holders = links.parents.values[links.parents.starts[upper[nested] - outer_count]]
    routes = np.column_stack([pair_maps[pair(ends[nested], holders)] for ends in (upper, lower)])
    classes, firsts = Ragged.from_matrix(routes).classes()
    pair_maps[nested] = links.maps.rows + classes
    sizes = np.concatenate([np.diff(plan.table_starts), links.sizes[links.kinds]])
    starts = starts_of(sizes[upper[nested[firsts]]])
    composed = Ragged(starts, np.empty(starts[-1], np.uint32))
    _compose(links.maps, routes[firsts], composed)

    parents = direct_parents(ancestors)
    children = parents.owners
    require_memory(32 * sizes.sum() + 8 * sizes[children].sum(), "the parent-to-child messages")
    below = ancestors.transposed(total)
    descendants = Lifts(below, pair_maps[pair(below.values, below.owners)])
    out_edges = Ragged.from_matrix(parents.values[:, np.newaxis]).transposed(total)
    return Hierarchy(
        maps=Ragged.join([links.maps, composed]),
        sizes=sizes,
        counts=_implied_counts(ancestors),
        parents=parents,
        children=children,
        edge_maps=pair_maps[pair(children, parents.values)],
        out_edges=out_edges,
        descendants=descendants,
        denominators=_denominators(parents.values, children, out_edges, descendants),
    )


@kernel
def _compose(maps: Ragged, routes: Ints, out: Ragged) -> None:
    for route in range(len(routes)):
        to_upper, to_lower = row(maps, routes[route, 0]), row(maps, routes[route, 1])
        composed = row(out, route)
        for x in range(len(to_upper)):
            composed[to_upper[x]] = to_lower[x]


@kernel
def _implied_counts(ancestors: Ragged) -> Floats:
    counts = np.ones(len(ancestors.starts) - 1)
    for region in range(len(counts)):
        for ancestor in row(ancestors, region):
            counts[region] -= counts[ancestor]
    return counts


@kernel
def _denominators(parents: Ints, children: Ints, out_edges: Ragged, descendants: Lifts) -> Lifts:
    below = descendants.sources
    starts = np.zeros(len(parents) + 1, np.int64)
    edges, maps = [np.int32(0)][:0], [0][:0]
    marked_by = np.full(len(below.starts) - 1, -1, np.int64)
    map_from_child = np.empty(len(marked_by), np.int64)
    for edge in range(len(parents)):
        parent, child = parents[edge], children[edge]
        for at in range(below.starts[child], below.starts[child + 1]):
            marked_by[below.values[at]] = edge
            map_from_child[below.values[at]] = descendants.maps[at]
        for at in range(below.starts[parent] - 1, below.starts[parent + 1]):
            source = parent if at < below.starts[parent] else below.values[at]
            if source != child and marked_by[source] != edge:
                for other in row(out_edges, source):
                    if marked_by[children[other]] == edge:
                        edges.append(other)
                        maps.append(int(map_from_child[children[other]]))
        starts[edge + 1] = len(edges)
    return Lifts(Ragged(starts, np.array(edges)), np.array(maps))
