"""The passes of ``buckets``, with each large bucket shared among threads.

A *slice* of a bucket is where one variable of its separator has one state. Slices write to
different entries, so the numbers are the same for any count of threads.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from gbp_regions.exact.bucket_tree import Buckets
from gbp_regions.exact.buckets import send_messages, send_slice, spread_beliefs, spread_slice
from gbp_regions.regions.elimination import Elimination
from gbp_regions.runtime.ragged import Flags, Floats, Ragged
from gbp_regions.runtime.threads import in_threads

# A smaller bucket takes under a millisecond. A smaller tree would not repay compiling the slices.
_LEAST_BITS, _LEAST_TREE_ENTRIES = 18, 5e7


def sliceable(buckets: Buckets, elimination: Elimination) -> Flags:
    starts = np.append(buckets.starts[: len(elimination.order)], buckets.message_entries)
    return np.asarray((np.diff(starts) != 0) & (elimination.separators.lengths > 0))


def worth_slicing(buckets: Buckets, elimination: Elimination) -> Flags:
    is_large = (elimination.bits >= _LEAST_BITS) & (elimination.entries >= _LEAST_TREE_ENTRIES)
    return np.asarray(is_large & sliceable(buckets, elimination))


def send_in_slices(
    buckets: Buckets, is_sliced: Flags, logs: Floats, scales: Floats, first: int, last: int
) -> None:
    for start, end in _ranges(is_sliced, first, last):
        if is_sliced[start]:
            _send_one(buckets, logs, scales, start)
        else:
            send_messages(buckets, logs, scales, start, end)
        if scales[start:end].min() == -np.inf:
            return


def spread_in_slices(
    buckets: Buckets,
    is_sliced: Flags,
    logs: Floats,
    scales: Floats,
    beliefs: Floats,
    marginals: Ragged,
    first: int,
    last: int,
) -> None:
    for start, end in reversed(list(_ranges(is_sliced, first, last))):
        if not is_sliced[start] or (variable := _in_every_message(buckets, start)) is None:
            spread_beliefs(buckets, logs, scales, beliefs, marginals, start, end)
            continue
        parts = [Ragged.zeros(buckets.cardinalities) for _ in marginals.row(variable)]
        spread = partial(spread_slice, buckets, logs, scales, beliefs)
        _each([partial(spread, part, start, variable, state) for state, part in enumerate(parts)])
        marginals.values[:] += sum(part.values for part in parts)


def _send_one(buckets: Buckets, logs: Floats, scales: Floats, bucket: int) -> None:
    separator = buckets.scopes.row(bucket)
    shape, send = buckets.cardinalities[separator], partial(send_slice, buckets, logs, bucket)
    scales[bucket] = max(_each([partial(send, int(separator[0]), s) for s in range(shape[0])]))
    if scales[bucket] > -np.inf:
        lines = logs[buckets.starts[bucket] :][: shape.prod()].reshape(shape[0], -1)
        _each([partial(np.subtract, line, scales[bucket], out=line) for line in lines])


def _in_every_message(buckets: Buckets, bucket: int) -> int | None:
    """The separator's first variable whose slices add to different entries of every belief."""
    shared = set(buckets.scopes.row(bucket).tolist())
    for table in buckets.held.row(bucket).tolist():
        if table < len(buckets.cardinalities):
            shared &= set(buckets.scopes.row(table).tolist())
    return min(shared, default=None)


def _ranges(is_sliced: Flags, first: int, last: int) -> Iterator[tuple[int, int]]:
    """Each sliced bucket alone, and the others in runs."""
    for bucket in (first + np.flatnonzero(is_sliced[first:last])).tolist():
        if first < bucket:
            yield first, bucket
        yield bucket, (first := bucket + 1)
    if first < last:
        yield first, last


def _each(tasks: list[Callable[[], Any]]) -> list[Any]:
    parts = in_threads(lambda a, b: [task() for task in tasks[a:b]], 0, len(tasks), 1e18)
    return [result for part in parts for result in part]
