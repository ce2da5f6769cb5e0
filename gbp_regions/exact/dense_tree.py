"""A junction tree on dense tables: ln Z, marginals, the best assignment and samples, all exact."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gbp_regions.errors import ZeroProbabilityError
from gbp_regions.exact.bucket_tree import Buckets
from gbp_regions.exact.buckets import assign, clique_marginal, make_buckets
from gbp_regions.exact.plain_buckets import clique_of, home_of, max_beliefs
from gbp_regions.exact.sliced_passes import send_in_slices, spread_in_slices, worth_slicing
from gbp_regions.model.beliefs import Listing
from gbp_regions.model.flat import FlatModel
from gbp_regions.regions.containment import maximal_sets
from gbp_regions.regions.elimination import Elimination
from gbp_regions.runtime import clock
from gbp_regions.runtime.memory import require_memory
from gbp_regions.runtime.progress import work_progress
from gbp_regions.runtime.ragged import Flags, Floats, Ints, Ragged

# Entries between two looks at the progress bar, the deadline and Ctrl-C.
_STRETCH = 2e7
_WORK_PER_ENTRY, _WORK_PER_TREE = 15e-9, 3e-3


def tree_work(elimination: Elimination) -> float:
    """The work of ln Z and the marginals."""
    return _WORK_PER_TREE + _WORK_PER_ENTRY * elimination.entries


class DenseTree:
    """Runs the way in at once, and the way back when a belief is first asked for.

    The variables marked ``maximised`` are maximised over and the rest are summed. If they are last
    in the order, as ``best`` needs, ``log_z`` is the weight of their best assignment.

    Raises:
        TimeoutError: The way in was not done by ``deadline``. Its first stretch always runs, so a
            small tree is never late.
    """

    def __init__(
        self,
        model: FlatModel,
        elimination: Elimination,
        maximised: Flags | None = None,
        show_progress: bool = False,
        deadline: float = math.inf,
    ) -> None:
        self._model, self._elimination, self._show_progress = model, elimination, show_progress
        count = len(elimination.order)
        self._ranks = np.argsort(elimination.order)
        self._maximised = (np.zeros(count, np.bool_) if maximised is None else maximised)[
            elimination.order
        ]
        fused = elimination.fused & (self._maximised == np.roll(self._maximised, -1))
        self._buckets = make_buckets(model, elimination, 1.0 - self._maximised, fused)
        self._marginals: Ragged | None = None
        self._start(deadline)

    def _start(self, deadline: float) -> None:
        self._messages = self._send(self._buckets, deadline)
        self._sum_up(self._buckets, *self._messages)

    def _sum_up(self, buckets: Buckets, logs: Floats, scales: Floats) -> None:
        count = len(self._ranks)
        constants = buckets.held.row(count)
        self.log_z = float(scales.sum() + logs[buckets.starts[constants[constants >= count]]].sum())
        if self.log_z == -math.inf:
            raise ZeroProbabilityError(
                "every assignment has zero weight: the evidence is impossible, or the model's "
                "zeros contradict each other"
            )

    def spread(self, deadline: float) -> None:
        """Run the way back now, or raise ``TimeoutError``. Run on demand, it has no deadline."""
        if "_beliefs" not in self.__dict__:
            self._beliefs = self._spread(deadline)

    def release(self) -> None:
        """Keep the marginals and free the large tables, which are made again if they are needed."""
        self.marginals()
        for name in ("_messages", "_beliefs"):
            self.__dict__.pop(name, None)

    def regions(self) -> Ragged:
        return maximal_sets(self._elimination.cliques(), len(self._ranks))

    def marginals(self) -> Ragged:
        if self._marginals is None:
            self._marginals = self._by_variable(self._beliefs[1])
        return self._marginals

    def listing(self, variables: list[int]) -> Listing | None:
        ranks = self._ranks[variables].astype(np.int32)
        bucket = int(ranks.min())
        if not np.isin(ranks[ranks > bucket], self._buckets.scopes.row(bucket)).all():
            return None
        shape = self._buckets.cardinalities[ranks].tolist()
        joint = np.zeros(math.prod(shape))
        if len(variables) == 1:
            joint += self.marginals().row(variables[0])
        else:
            home = home_of(self._buckets, bucket)
            clique_marginal(*self._tables_at(home), home, ranks, joint)
        entries = np.flatnonzero(joint)
        return np.array(np.unravel_index(entries, shape), np.int32), joint[entries] / joint.sum()

    def max_marginal(self, variables: list[int]) -> Floats:
        """ln of the best weight for each state of some of a clique's variables, less ``log_z``.

        Every variable must have been maximised.
        """
        ranks = self._ranks[variables].tolist()
        home = home_of(self._buckets, min(ranks))
        axes = list(map(clique_of(self._buckets, home).index, ranks))
        table = np.moveaxis(self._max_beliefs[home], axes, range(len(axes)))
        return np.asarray(table.max(axis=tuple(range(len(axes), table.ndim))))

    def best(self) -> Ints:
        """The best assignment of the maximised variables. The others are left at 0."""
        return self._assign(int((~self._maximised).sum()), np.empty((0, 0)), 1).ravel()

    def sample(self, draws: Floats) -> Ints:
        """An exact sample for each row of uniform draws, which has one for each variable."""
        return self._assign(0, draws, len(draws))

    def _tables_at(self, bucket: int) -> tuple[Buckets, Floats, Floats, Floats]:
        """A layout, and the messages, scales and beliefs that hold all that a bucket needs."""
        return self._buckets, *self._messages, self._beliefs[0]

    def _assign(self, first: int, draws: Floats, count: int) -> Ints:
        chosen = np.zeros((count, len(self._ranks)), np.int32)
        if chosen.size:
            assign(self._buckets, self._messages[0], first, draws, chosen)
        return chosen[:, self._ranks]

    @cached_property
    def _is_sliced(self) -> Flags:
        return worth_slicing(self._buckets, self._elimination)

    @cached_property
    def _messages(self) -> tuple[Floats, Floats]:
        return self._send(self._buckets, math.inf)

    @cached_property
    def _beliefs(self) -> tuple[Floats, Ragged]:
        return self._spread(math.inf)

    @cached_property
    def _max_beliefs(self) -> dict[int, Floats]:
        require_memory(24 * self._elimination.entries, "the max-marginals of all cliques")
        return max_beliefs(self._buckets, *self._messages)

    def _by_variable(self, in_order: Ragged) -> Ragged:
        marginals = in_order.take(self._ranks)
        sums = np.add.reduceat(marginals.values, marginals.starts[:-1])
        return Ragged(marginals.starts, marginals.values / sums[marginals.owners])

    def _send(self, buckets: Buckets, deadline: float) -> tuple[Floats, Floats]:
        """The logarithms of all messages and factors, and the scale taken out of each message."""
        entries, scales = len(self._model.tables.values), np.zeros(len(self._ranks))
        logs = np.empty(buckets.message_entries + entries)
        logs[buckets.message_entries :] = self._model.log_tables().values
        for first, last in self._stretches("summing out", deadline):
            send_in_slices(buckets, self._is_sliced, logs, scales, first, last)
            if scales[first:last].min() == -math.inf:
                break
        return logs, scales

    def _spread(self, deadline: float) -> tuple[Floats, Ragged]:
        """The probabilities of all separators, and of the variables in order of elimination."""
        beliefs = np.zeros(self._buckets.message_entries)
        marginals = Ragged.zeros(self._buckets.cardinalities)
        for first, last in self._stretches("marginals", deadline, backward=True):
            spread_in_slices(
                self._buckets, self._is_sliced, *self._messages, beliefs, marginals, first, last
            )
        return beliefs, marginals

    def _stretches(
        self, label: str, deadline: float, backward: bool = False
    ) -> Iterator[tuple[int, int]]:
        """Ranges of buckets, of about equal work."""
        ranges = self._elimination.stretches(_STRETCH)
        show = self._show_progress and len(ranges) > 1
        ranges = ranges[::-1] if backward else ranges
        for done, buckets in enumerate(work_progress(ranges, label, show)):
            if done and clock.now() > deadline:
                raise TimeoutError("the junction tree was not finished within the time limit")
            yield buckets
