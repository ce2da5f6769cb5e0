"""Rows of unequal length in two flat arrays: how scopes, regions and index maps are stored."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gbp_regions.runtime.compiling import accessor, inlined, kernel, kernel_or

# The element type is left open: kernels mix its scalars freely with Python numbers.
Ints: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[Any]
Flags: TypeAlias = NDArray[np.bool_]


class Ragged(NamedTuple):
    """Row ``i`` is ``values[starts[i]:starts[i + 1]]``."""

    starts: Ints
    values: NDArray[Any]

    @classmethod
    def from_rows(cls, rows: Sequence[Collection[int]]) -> Ragged:
        starts = starts_of(np.fromiter(map(len, rows), np.int64, len(rows)))
        return cls(starts, np.fromiter(itertools.chain.from_iterable(rows), np.int32, starts[-1]))

    @classmethod
    def from_matrix(cls, matrix: Ints) -> Ragged:
        count, width = matrix.shape
        return cls(np.arange(count + 1, dtype=np.int64) * width, matrix.astype(np.int32).ravel())

    @classmethod
    def zeros(cls, lengths: Ints) -> Ragged:
        """Rows of floats."""
        starts = starts_of(lengths)
        return cls(starts, np.zeros(starts[-1]))

    @classmethod
    def join(cls, parts: Sequence[Ragged]) -> Ragged:
        """The rows of all the parts, in order."""
        if len(parts) <= 1:
            return parts[0] if parts else cls.from_rows([])
        lengths = np.concatenate([part.lengths for part in parts])
        return cls(starts_of(lengths), np.concatenate([part.values for part in parts]))

    @property
    def rows(self) -> int:
        return len(self.starts) - 1

    @property
    def lengths(self) -> Ints:
        return self.starts[1:] - self.starts[:-1]

    @property
    def owners(self) -> Ints:
        """The row that each value is in."""
        return np.arange(self.rows, dtype=np.int32).repeat(self.lengths)

    def row(self, index: int) -> NDArray[Any]:
        return self.values[self.starts[index] : self.starts[index + 1]]

    def tolist(self) -> list[list[int]]:
        values = self.values.tolist()
        return [values[start:stop] for start, stop in itertools.pairwise(self.starts.tolist())]

    def take(self, indices: Ints) -> Ragged:
        """The rows at the indices, in that order."""
        indices = np.ascontiguousarray(indices, np.int64)
        starts = starts_of(self.starts[1:][indices] - self.starts[indices])
        taken = Ragged(starts, np.empty(starts[-1], self.values.dtype))
        _copy_rows(self, indices, taken)
        return taken

    def where(self, keep: Flags) -> Ragged:
        """The same rows, with only the values that ``keep`` marks."""
        return Ragged(starts_of(keep)[self.starts], self.values[keep])

    def transposed(self, columns: int) -> Ragged:
        """For each value below ``columns``, the rows that hold it, in increasing order."""
        return transpose(self, columns)

    def is_increasing(self) -> bool:
        """Whether each value is above the one before it in its row."""
        rises = np.ones(len(self.values) + 1, np.bool_)
        np.greater(self.values[1:], self.values[:-1], out=rises[1:-1])
        rises[self.starts] = True
        return bool(rises.all())

    def sorted(self) -> Ragged:
        """The same rows, each in increasing order."""
        if self.is_increasing():
            return self
        return self.transposed(int(self.values.max()) + 1).transposed(self.rows)

    def classes(self) -> tuple[Ints, Ints]:
        """Number the distinct rows: each row's class, and the first row of each class."""
        return _classify(Ragged(self.starts, self.values.astype(np.int32, copy=False)))

    def repeats(self) -> Flags:
        """Whether each row equals an earlier one. Sorted hashes rule that out far sooner."""
        codes = np.sort(_hashes(self))
        if (codes[1:] != codes[:-1]).all():
            return np.zeros(self.rows, np.bool_)
        classes, firsts = self.classes()
        return np.asarray(firsts[classes] != np.arange(self.rows))


def starts_of(lengths: NDArray[Any]) -> Ints:
    """Where rows of these lengths start, and where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    starts[1:] = lengths  # apart, since a sum that converts as it goes is several times slower
    _accumulate(starts)
    return starts


def stable_order(*keys: Ints) -> Ints:
    """The order that sorts by small non-negative keys, the first foremost, in linear time."""
    order, spare = np.arange(len(keys[0]), dtype=np.int32), np.empty(len(keys[0]), np.int32)
    for key in reversed(keys):
        if highest := int(key.max(initial=0)):
            _sort_by(np.array(key, np.int32), order, np.zeros(highest + 2, np.int64), spare)
            order, spare = spare, order
    return order


@accessor
def row(ragged: Ragged, index: Any) -> NDArray[Any]:
    """``Ragged.row`` for kernels."""
    return ragged.values[ragged.starts[index] : ragged.starts[index + 1]]


@inlined
def row_length(ragged: Ragged, index: int) -> int:
    return int(ragged.starts[index + 1] - ragged.starts[index])


@kernel
def doubled(values: NDArray[Any]) -> NDArray[Any]:
    """A copy with twice the room, for output whose size is not known beforehand."""
    larger = np.empty(2 * len(values), values.dtype)
    for i in range(len(values)):
        larger[i] = values[i]
    return larger


@kernel_or(lambda values: values.cumsum(out=values), lambda values: 1e-6 + 2e-9 * len(values))
def _accumulate(values: Ints) -> None:
    total = 0
    for i in range(len(values)):
        values[i] = total = total + values[i]


def _sort_by_plainly(key: Ints, order: Ints, cursors: Ints, out: Ints) -> None:
    out[:] = order[np.argsort(key[order], kind="stable")]


@kernel_or(_sort_by_plainly, lambda key, *_: 4e-6 + 5e-8 * len(key))
def _sort_by(key: Ints, order: Ints, cursors: Ints, out: Ints) -> None:
    """A counting sort."""
    for value in key:
        cursors[value + 1] += 1
    _accumulate(cursors)
    for item in order:
        out[cursors[key[item]]] = item
        cursors[key[item]] += 1


def _copy_rows_plainly(source: Ragged, indices: Ints, target: Ragged) -> None:
    shifts = np.repeat(source.starts[indices] - target.starts[:-1], target.lengths)
    target.values[:] = source.values[np.arange(len(shifts)) + shifts]


@kernel_or(_copy_rows_plainly, lambda _, __, target: 8e-6 + 2e-8 * len(target.values))
def _copy_rows(source: Ragged, indices: Ints, target: Ragged) -> None:
    for i in range(len(indices)):
        shift = source.starts[indices[i]] - target.starts[i]
        for at in range(target.starts[i], target.starts[i + 1]):
            target.values[at] = source.values[at + shift]


def _transpose_plainly(ragged: Ragged, columns: int) -> Ragged:
    starts = starts_of(np.bincount(ragged.values, minlength=columns))
    return Ragged(starts, ragged.owners[np.argsort(ragged.values, kind="stable")])


@kernel_or(_transpose_plainly, lambda ragged, _: 1e-5 + 6e-8 * len(ragged.values))
def transpose(ragged: Ragged, columns: int) -> Ragged:
    """``Ragged.transposed`` for kernels."""
    # A counting sort. The starts are kept one place late, so that they serve as the cursors.
    starts = np.zeros(columns + 2, np.int64)
    for value in ragged.values:
        starts[value + 2] += 1
    for column in range(columns):
        starts[column + 2] += starts[column + 1]
    rows = np.empty(len(ragged.values), np.int32)
    for index in range(len(ragged.starts) - 1):
        for at in range(ragged.starts[index], ragged.starts[index + 1]):
            cursor = ragged.values[at] + 1
            rows[starts[cursor]] = index
            starts[cursor] += 1
    return Ragged(starts[:-1], rows)


def _classify_plainly(ragged: Ragged) -> tuple[Ints, Ints]:
    data, bounds = ragged.values.tobytes(), (ragged.starts * ragged.values.itemsize).tolist()
    known: dict[bytes, int] = {}
    classes = [known.setdefault(data[a:b], len(known)) for a, b in itertools.pairwise(bounds)]
    return np.array(classes, np.int32), np.unique(classes, return_index=True)[1].astype(np.int32)


@kernel_or(_classify_plainly, lambda ragged: 2e-5 + 6e-7 * ragged.rows + 4e-9 * len(ragged.values))
def _classify(ragged: Ragged) -> tuple[Ints, Ints]:
    count = len(ragged.starts) - 1
    classes, firsts = np.empty(count, np.int32), np.empty(count, np.int32)
    # Open addressing, in a table that grows with the classes, so that few classes stay in cache.
    slots = np.zeros(64, np.int32)
    found = 0
    for index in range(count):
        if index and _equal(row(ragged, index), row(ragged, index - 1)):  # as most do on a lattice
            classes[index] = classes[index - 1]
            continue
        if 2 * found > len(slots):
            slots = np.zeros(8 * len(slots), np.int32)
            for known in range(found):
                slots[_slot_of(ragged, firsts[known], slots, firsts)] = known + 1
        slot = _slot_of(ragged, index, slots, firsts)
        if slots[slot] == 0:
            firsts[found] = index
            found += 1
            slots[slot] = found
        classes[index] = slots[slot] - 1
    return classes, firsts[:found]


@kernel
def _hashes(ragged: Ragged) -> Ints:
    codes = np.empty(len(ragged.starts) - 1, np.int64)
    for index in range(len(codes)):
        codes[index] = _hash(row(ragged, index))
    return codes


@inlined
def _hash(values: Ints) -> int:
    code = len(values)
    for value in values:
        code = (code + value) * 0x2545F4914F6CDD1D
        code ^= code >> 29
    return code


@inlined
def _slot_of(ragged: Ragged, index: int, slots: Ints, firsts: Ints) -> int:
    """The slot that holds the row's class plus one, or the empty slot where it belongs."""
    values = row(ragged, index)
    slot = (_hash(values) >> 16) & (len(slots) - 1)
    while slots[slot] and not _equal(values, row(ragged, firsts[slots[slot] - 1])):
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@inlined
def _equal(left: Ints, right: Ints) -> bool:
    if len(left) != len(right):
        return False
    differences = 0
    for i in range(len(left)):
        differences |= left[i] ^ right[i]
    return differences == 0
