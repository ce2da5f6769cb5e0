"""An elimination order compiled to buckets, and the kernels that pass over them.

Bucket i sums out variable i, for here variables are numbered in the order of elimination. Its
clique is that variable followed by its separator. It holds the factors and the earlier messages
whose first variable is i, and sends a message on its separator:

    ln m_i(s) = w_i ln Σ_x exp (Σ_t ln t(x, s) / w_i).

The bucket's *temperature* w_i is 1 for a sum and 0 for a maximum. The way back turns the messages
into probabilities, p(x, s) = p(s) (Π_t t(x, s) / m_i(s))^(1 / w_i). A clique's table is never
stored. It is made a block at a time, so memory goes only to the messages. Nor is a large message
stored that fills the next bucket's whole clique: the two are *fused*, and x is their joint state.
"""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from gbp_regions.exact import plain_buckets as plain
from gbp_regions.exact.bucket_tree import Buckets as Buckets  # older pickles look for it here
from gbp_regions.model.flat import FlatModel
from gbp_regions.regions.elimination import Elimination
from gbp_regions.runtime.compiling import inlined, kernel, kernel_or
from gbp_regions.runtime.lanewise import WIDTH, larger
from gbp_regions.runtime.packs import filled, highest, load, only, store
from gbp_regions.runtime.ragged import Flags, Floats, Ints, Ragged, row, row_length, starts_of
from gbp_regions.runtime.vector_math import exp, log

# The separator's states in a block. With many summed states it has fewer, to stay in the cache.
_BLOCK_STATES, _BLOCK_ENTRIES = 512, 8192
_index = np.uint64
# With no variable, a slice is the whole bucket. Plain integers would compile a second version.
_NONE, _FIRST = cast(int, np.int64(-1)), cast(int, np.int64(0))


class _Walk(NamedTuple):
    """A pass over a clique in blocks, and where each entry lies in each of some tables.

    The separator's last variables vary within a block, and its first ones between blocks.
    """

    shape: Ints
    """The cardinalities of the variables that vary between blocks."""
    strides: Ints
    """(tables, separator's variables and then the summed ones)."""
    by_state: Ints
    """(tables, summed states) where each line of the first block starts."""
    offsets: Ints
    """(tables, block) offsets of a block's entries."""
    bases: Ints
    """How far the current block is from the first, in each table."""
    is_in_order: Flags
    """Whether a table's offsets are 0, 1, 2 and so on, so that it is read in vector lanes."""


def make_buckets(
    model: FlatModel, elimination: Elimination, temperatures: Floats, fused: Flags | None = None
) -> Buckets:
    """``fused`` marks the steps to take together with the next, at the same temperature."""
    count = len(elimination.order)
    fused = np.zeros(count, np.bool_) if fused is None else fused
    ranks = np.empty(count, np.int32)
    ranks[elimination.order] = np.arange(count)
    cardinalities = model.cardinalities[elimination.order]
    separators = Ragged(elimination.separators.starts, ranks[elimination.separators.values])
    scopes = Ragged.join(
        [separators.sorted(), Ragged(model.scopes.starts, ranks[model.scopes.values])]
    )
    sizes = np.rint(np.exp2(elimination.bits) / cardinalities).astype(np.int64)
    message_starts = starts_of(sizes * ~fused)
    factor_starts = message_starts[-1] + model.tables.starts[model.table_of]
    homes = np.full(scopes.rows, count)
    np.minimum.at(homes, scopes.owners, scopes.values)
    if fused.any():
        homes[:count][fused] = count
        kept = np.append(np.flatnonzero(~fused), count)
        homes = kept[np.searchsorted(kept, homes)]
    held = Ragged.from_matrix(homes[:, np.newaxis]).transposed(count + 1)
    starts = np.concatenate([message_starts[:-1], factor_starts])
    return Buckets(cardinalities, scopes, starts, held, int(message_starts[-1]), temperatures)


@kernel_or(plain.send_messages, plain.pass_seconds)
def send_messages(buckets: Buckets, logs: Floats, scales: Floats, first: int, last: int) -> None:
    """The way in. Each message is scaled to a peak of 1, and ``scales`` gets what was taken out."""
    for bucket in range(first, last):
        if _is_fused(buckets, bucket):
            continue
        scales[bucket] = scale = send_slice(buckets, logs, bucket, _NONE, _FIRST)
        if scale == -np.inf:
            return
        size = 1
        for variable in row(buckets.scopes, bucket):
            size *= int(buckets.cardinalities[variable])
        message = logs[buckets.starts[bucket] :][:size]
        for i in range(size):
            message[i] -= scale


@kernel
def send_slice(buckets: Buckets, logs: Floats, bucket: int, variable: int, chosen: int) -> float:
    """The part of one message where a variable has the ``chosen`` state, unscaled, and its peak."""
    tables, temperature = row(buckets.held, bucket), buckets.temperatures[bucket]
    walk, scale = _start_walk(buckets, bucket, tables, 0), -np.inf
    width, states = walk.offsets.shape[1], walk.by_state.shape[1]
    block, sums = np.empty((states, width)), np.empty(width)
    for number in range(_block_count(walk)):
        if _state_in(walk, row(buckets.scopes, bucket), number, variable) != chosen:
            continue
        _fill_block(walk, number, logs, len(tables), block)
        message = logs[buckets.starts[bucket] + number * width :][:width]
        _sum_out(block, temperature, sums, message)
        scale = max(scale, _highest(message))
    return scale


@kernel_or(plain.spread_beliefs, plain.pass_seconds)
def spread_beliefs(
    buckets: Buckets,
    logs: Floats,
    scales: Floats,
    beliefs: Floats,
    marginals: Ragged,
    first: int,
    last: int,
) -> None:
    """The way back, from ``last`` down: each separator's belief, and each variable's marginal."""
    for bucket in range(last - 1, first - 1, -1):
        if row_length(buckets.scopes, bucket) == 0:
            beliefs[buckets.starts[bucket]] = 1.0
        if not _is_fused(buckets, bucket):
            spread_slice(buckets, logs, scales, beliefs, marginals, bucket, _NONE, _FIRST)


@kernel
def spread_slice(
    buckets: Buckets,
    logs: Floats,
    scales: Floats,
    beliefs: Floats,
    marginals: Ragged,
    bucket: int,
    variable: int,
    chosen: int,
) -> None:
    """What one bucket adds to those where a variable has the ``chosen`` state."""
    count, tables = len(buckets.cardinalities), row(buckets.held, bucket)
    walk = _start_walk(buckets, bucket, tables, 0)
    marginal, width = np.zeros(walk.by_state.shape[1]), walk.offsets.shape[1]
    block = np.empty((len(marginal), width))
    for number in range(_block_count(walk)):
        if _state_in(walk, row(buckets.scopes, bucket), number, variable) != chosen:
            continue
        if _highest(beliefs[buckets.starts[bucket] + number * width :][:width]) == 0:
            continue
        _fill_block(walk, number, logs, len(tables), block)
        _to_probabilities(block, buckets, bucket, number, logs, scales[bucket], beliefs)
        for state in range(len(marginal)):
            total = 0.0
            for probability in block[state]:
                total += probability
            marginal[state] += total
            # A message on none of the block's variables takes only the total.
            for slot in range(len(tables)):
                if tables[slot] < count and walk.offsets[slot, -1] == 0:
                    beliefs[walk.bases[slot] + walk.by_state[slot, state]] += total
        for slot in range(len(tables)):
            if tables[slot] < count and walk.offsets[slot, -1]:
                _add_block(walk, slot, block, beliefs)
    for state in range(len(marginal)):
        rest = state
        for summed in range(_first_summed(buckets, bucket), bucket + 1):
            rest, own = divmod(rest, buckets.cardinalities[summed])
            row(marginals, summed)[own] += marginal[state]


@kernel_or(plain.clique_marginal, plain.clique_seconds)
def clique_marginal(
    buckets: Buckets,
    logs: Floats,
    scales: Floats,
    beliefs: Floats,
    bucket: int,
    variables: Ints,
    out: Floats,
) -> None:
    """Add the joint of some of a clique's variables to a flat table, after the way back."""
    tables = row(buckets.held, bucket)
    walk = _start_walk(buckets, bucket, tables, 1)
    _locate(buckets, bucket, variables, 0, walk, len(tables))
    block = np.empty((walk.by_state.shape[1], walk.offsets.shape[1]))
    for number in range(_block_count(walk)):
        _fill_block(walk, number, logs, len(tables), block)
        _to_probabilities(block, buckets, bucket, number, logs, scales[bucket], beliefs)
        _add_block(walk, len(tables), block, out)


@kernel_or(plain.assign, plain.assign_seconds)
def assign(buckets: Buckets, logs: Floats, first: int, draws: Floats, out: Ints) -> None:
    """Choose each variable from the last down to ``first``, given those already chosen.

    Each row of ``out`` is one assignment. With a row of uniform ``draws`` for each, states are
    sampled. With none, the heaviest are taken.
    """
    sizes = buckets.cardinalities
    for bucket in range(out.shape[1] - 1, first - 1, -1):
        if _is_fused(buckets, bucket):
            continue
        tables, separator = row(buckets.held, bucket), row(buckets.scopes, bucket)
        walk = _start_walk(buckets, bucket, tables, 0)
        weights = np.empty(walk.by_state.shape[1])
        for sample in range(len(out)):
            weights[:] = 0.0
            for slot in range(len(tables)):
                base = 0
                for axis in range(len(separator)):
                    base += walk.strides[slot, axis] * out[sample, separator[axis]]
                for state in range(len(weights)):
                    weights[state] += logs[base + walk.by_state[slot, state]]
            rest = pick(weights, draws[sample, bucket] if len(draws) else -1.0)
            for variable in range(_first_summed(buckets, bucket), bucket + 1):
                rest, out[sample, variable] = divmod(rest, sizes[variable])


@inlined
def pick(log_weights: Floats, draw: float) -> int:
    """The state that a uniform draw selects, or for a negative one the first of the heaviest."""
    heaviest = 0
    for state in range(len(log_weights)):
        if log_weights[state] > log_weights[heaviest]:
            heaviest = state
    if draw < 0:
        for state in range(heaviest):
            if log_weights[state] >= log_weights[heaviest] - plain.TIE:
                return state
        return heaviest
    total = 0.0
    for log_weight in log_weights:
        total += exp(log_weight - log_weights[heaviest])
    left = draw * total
    for state in range(len(log_weights)):
        left -= exp(log_weights[state] - log_weights[heaviest])
        if left < 0:
            return state
    return heaviest


@inlined
def _is_fused(buckets: Buckets, bucket: int) -> bool:
    is_inside = 0 <= bucket < len(buckets.cardinalities) - 1
    return is_inside and buckets.starts[bucket] == buckets.starts[bucket + 1]


@inlined
def _first_summed(buckets: Buckets, bucket: int) -> int:
    """The first of the variables that a bucket sums out. It varies fastest in their joint state."""
    while _is_fused(buckets, bucket - 1):
        bucket -= 1
    return bucket


@kernel
def _start_walk(buckets: Buckets, bucket: int, tables: Ints, spare: int) -> _Walk:
    separator, sizes, states = row(buckets.scopes, bucket), buckets.cardinalities, 1
    first = _first_summed(buckets, bucket)
    for size in sizes[first : bucket + 1]:
        states *= size
    leading, width = len(separator), 1
    most = min(_BLOCK_STATES, _BLOCK_ENTRIES // states)
    while leading and width * sizes[separator[leading - 1]] <= max(most, 8 * sizes[separator[-1]]):
        leading -= 1
        width *= sizes[separator[leading]]
    shape = np.empty(leading, np.int64)
    for axis in range(leading):
        shape[axis] = sizes[separator[axis]]
    slots = len(tables) + spare
    walk = _Walk(
        shape,
        np.zeros((slots, len(separator) + bucket + 1 - first), np.int64),
        np.zeros((slots, states), np.int64),
        np.zeros((slots, width), np.uint32),
        np.zeros(slots, np.int64),
        np.ones(slots, np.bool_),
    )
    for slot in range(len(tables)):
        scope = row(buckets.scopes, tables[slot])
        _locate(buckets, bucket, scope, buckets.starts[tables[slot]], walk, slot)
    return walk


@inlined
def _locate(buckets: Buckets, bucket: int, scope: Ints, start: int, walk: _Walk, slot: int) -> None:
    """Work out a table's stride along each axis of the clique, and its offsets within a block."""
    separator, sizes, strides = (
        row(buckets.scopes, bucket),
        buckets.cardinalities,
        walk.strides[slot],
    )
    first, stride = _first_summed(buckets, bucket), 1
    for place in range(len(scope) - 1, -1, -1):
        axis = 0 if scope[place] > bucket else len(separator) + scope[place] - first
        while axis < len(separator) and scope[place] != separator[axis]:
            axis += 1
        strides[axis] = stride
        stride *= sizes[scope[place]]
    offsets, filled = walk.offsets[slot], 1
    for axis in range(len(separator) - 1, len(walk.shape) - 1, -1):
        for i in range(filled * (sizes[separator[axis]] - 1)):
            offsets[filled + i] = offsets[i] + strides[axis]
        walk.is_in_order[slot] &= strides[axis] == filled
        filled *= sizes[separator[axis]]
    by_state, filled = walk.by_state[slot], 1
    by_state[0] = start
    for variable in range(first, bucket + 1):
        for i in range(filled * (sizes[variable] - 1)):
            by_state[filled + i] = by_state[i] + strides[len(separator) + variable - first]
        filled *= sizes[variable]


@inlined
def _block_count(walk: _Walk) -> int:
    count = 1
    for size in walk.shape:
        count *= size
    return count


@inlined
def _state_in(walk: _Walk, separator: Ints, number: int, variable: int) -> int:
    """A variable's state in a block, or 0 if it is not one that varies between blocks."""
    for axis in range(len(walk.shape) - 1, -1, -1):
        number, state = divmod(number, walk.shape[axis])
        if separator[axis] == variable:
            return int(state)
    return 0


@inlined
def _highest(values: Floats) -> float:
    tops = filled(-np.inf)
    for i in range(0, len(values), WIDTH):
        left = len(values) - i
        tops = larger(tops, only(load(values, i, left), left, -np.inf))
    return float(highest(tops))


@inlined
def _fill_block(walk: _Walk, number: int, logs: Floats, tables: int, block: Floats) -> None:
    """Move to a block, and sum the first ``tables`` tables over it."""
    for slot in range(len(walk.bases)):
        walk.bases[slot] = 0
    for axis in range(len(walk.shape) - 1, -1, -1):
        number, state = divmod(number, walk.shape[axis])
        for slot in range(len(walk.bases)):
            walk.bases[slot] += state * walk.strides[slot, axis]
    for state in range(len(block)):
        line, constant = block[state], 0.0
        # A table with none of the block's variables adds the same to every entry.
        for slot in range(tables):
            if walk.offsets[slot, -1] == 0:
                constant += logs[walk.bases[slot] + walk.by_state[slot, state]]
        for i in range(len(line)):
            line[i] = constant
        for slot in range(tables):
            start, offsets = walk.bases[slot] + walk.by_state[slot, state], walk.offsets[slot]
            if offsets[-1] and walk.is_in_order[slot]:
                for i in range(len(line)):
                    line[i] += logs[_index(start + i)]
            elif offsets[-1]:
                for i in range(len(line)):
                    line[i] += logs[_index(start + offsets[i])]


@inlined
def _sum_out(block: Floats, temperature: float, sums: Floats, out: Floats) -> None:
    """w ln Σ exp (block / w) down each column. One of zeros makes NaN, which exp turns to 0."""
    states, width = block.shape
    for i in range(width):
        out[i], sums[i] = block[0, i], 0.0
    for state in range(1, states):
        for i in range(width):
            out[i] = larger(out[i], block[state, i])
    if temperature == 0 or _highest(out) == -np.inf:
        return
    power = 1 / temperature
    if states == 2:  # the larger term is 1
        for i in range(0, width, WIDTH):
            gap = load(block[0], i, width - i) - load(block[1], i, width - i)
            store(sums, i, width - i, exp(larger(gap, 0.0 - gap) * -power) + 1.0)
    for state in range(0 if states == 2 else states):
        for i in range(0, width, WIDTH):
            left = width - i
            below = load(block[state], i, left) - load(out, i, left)
            store(sums, i, left, load(sums, i, left) + exp(below * power))
    for i in range(width):
        out[i] += temperature * log(max(sums[i], 1.0))


@inlined
def _to_probabilities(
    block: Floats,
    buckets: Buckets,
    bucket: int,
    number: int,
    logs: Floats,
    scale: float,
    beliefs: Floats,
) -> None:
    width, start, power = block.shape[1], buckets.starts[bucket], 1 / buckets.temperatures[bucket]
    message, belief = logs[start + number * width :], beliefs[start + number * width :]
    for state in range(len(block)):
        line = block[state]
        for i in range(0, width, WIDTH):
            left = width - i
            log_conditional = (load(line, i, left) - scale - load(message, i, left)) * power
            store(line, i, left, exp(log_conditional) * load(belief, i, left))


@inlined
def _add_block(walk: _Walk, slot: int, block: Floats, target: Floats) -> None:
    offsets = walk.offsets[slot]
    for state in range(len(block)):
        start, line = walk.bases[slot] + walk.by_state[slot, state], block[state]
        if walk.is_in_order[slot]:
            for i in range(len(line)):
                target[_index(start + i)] += line[i]
        else:
            for i in range(len(line)):
                target[_index(start + offsets[i])] += line[i]
