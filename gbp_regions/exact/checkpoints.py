"""A junction tree whose messages would not all fit, so that most of them are made twice.

The order is cut into *segments*. A message that leaves its segment is a *checkpoint*, and is kept.
The others share one stretch of memory, and the way back makes them again, a segment at a time. With
n messages of one size, that stores about 3√n (Binder, Murphy and Russell, 1997).
"""

from __future__ import annotations

import collections
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gbp_regions.exact.bucket_tree import Buckets
from gbp_regions.exact.buckets import make_buckets
from gbp_regions.exact.dense_tree import DenseTree
from gbp_regions.exact.sliced_passes import send_in_slices, spread_in_slices
from gbp_regions.model.flat import FlatModel
from gbp_regions.regions.elimination import Elimination
from gbp_regions.runtime.memory import memory_limit
from gbp_regions.runtime.progress import work_progress
from gbp_regions.runtime.ragged import Flags, Floats, Ints, Ragged, starts_of
from gbp_regions.runtime.tasks import check_time


class _Layout(NamedTuple):
    buckets: Buckets
    segments: list[tuple[int, int]]
    sizes: Ints
    """Of the messages."""
    homes: Ints
    """The bucket that takes each."""
    stored: int
    """The entries that are in memory at once."""


def checkpointed_bytes(model: FlatModel, elimination: Elimination) -> float:
    buckets = make_buckets(model, elimination, np.ones(model.count), elimination.fused)
    return 8.0 * _lay_out(buckets).stored


class CheckpointedTree(DenseTree):
    """Finds ln Z and the marginals at once. The joint of a clique's variables takes another run."""

    def _start(self, deadline: float) -> None:
        marginals = Ragged.zeros(self._buckets.cardinalities)
        collections.deque(self._way_back(marginals, deadline), maxlen=0)  # keeps no segment
        self._marginals = self._by_variable(marginals)

    def _tables_at(self, bucket: int) -> tuple[Buckets, Floats, Floats, Floats]:
        if 16 * self._buckets.message_entries < memory_limit() / 2:
            return super()._tables_at(bucket)
        segments = self._way_back(Ragged.zeros(self._buckets.cardinalities), math.inf)
        return next(filter(lambda segment: segment[0] <= bucket, segments))[1]

    def _way_back(
        self, marginals: Ragged, deadline: float
    ) -> Iterator[tuple[int, tuple[Buckets, Floats, Floats, Floats]]]:
        """After the way in, each segment's first bucket and its tables, from the last segment."""
        buckets, segments, sizes, homes, _ = _lay_out(self._buckets)
        logs, scales = self._send(buckets, deadline)
        self._sum_up(buckets, logs, scales)
        beliefs = np.empty(0)
        for first, last in work_progress(segments[::-1], "marginals", self._show_progress):
            check_time(deadline)
            if last < len(sizes):  # its last message is a checkpoint
                send_in_slices(buckets, self._is_sliced, logs, scales, first, last - 1)
            # Pages of zeros take no memory until they are written to.
            earlier, beliefs = beliefs, np.zeros(buckets.message_entries)
            for message in np.flatnonzero((homes[:last] >= last) & (homes[:last] < len(sizes))):
                place = slice(buckets.starts[message], buckets.starts[message] + sizes[message])
                beliefs[place] = earlier[place]
            del earlier
            spread_in_slices(
                buckets, self._is_sliced, logs, scales, beliefs, marginals, first, last
            )
            yield first, (buckets, logs, scales, beliefs)


def _lay_out(whole: Buckets) -> _Layout:
    count = len(whole.cardinalities)
    sizes = np.diff(whole.starts[:count], append=whole.message_entries)
    homes = np.empty(len(whole.starts), np.int64)
    homes[whole.held.values] = whole.held.owners
    homes, is_sent = homes[:count], sizes > 0
    length = math.sqrt(float(sizes.sum()) * float(sizes.max()) / 2)
    # A fused bucket starts where the next does, and so falls in the same segment.
    labels = np.unique(whole.starts[:count] // length, return_inverse=True)[1]
    cuts = starts_of(np.bincount(labels))
    is_kept: Flags = is_sent & (homes >= cuts[labels + 1])
    shared = starts_of(sizes * ~is_kept)
    shared = shared[:-1] - shared[cuts[labels]]
    room = int((shared + sizes * ~is_kept).max())
    kept = room + starts_of(sizes * is_kept)
    senders = np.flatnonzero(is_sent)
    starts = np.where(is_kept, kept[:-1], shared)[senders[np.searchsorted(senders, range(count))]]
    factors = whole.starts[count:] - whole.message_entries + kept[-1]
    buckets = whole._replace(starts=np.append(starts, factors), message_entries=int(kept[-1]))
    segments = list(itertools.pairwise(cuts.tolist()))
    return _Layout(buckets, segments, sizes, homes, int(kept[-1] + room + 2 * sizes.max()))
