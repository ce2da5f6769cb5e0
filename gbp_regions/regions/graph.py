"""The region graph: sets of variables, ordered by inclusion, with a counting number each."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gbp_regions.errors import InvalidRegionGraphError, ModelError
from gbp_regions.model import Model
from gbp_regions.ragged import Floats, Ragged
from gbp_regions.regions.cluster_variation import cluster_variation
from gbp_regions.regions.containment import SetIndex, direct_parents, larger_sets, largest_first
from gbp_regions.regions.validity import ValidityReport

if TYPE_CHECKING:
    import networkx as nx

    from gbp_regions.regions.elimination import Elimination


class RegionGraph:
    """The regions of a model and their counting numbers.

    A region is a set of variables. It holds every factor whose scope it contains, and its parents
    are the smallest regions that contain it. Build a graph with ``from_clusters`` or
    ``from_counting_numbers``. It serves any model with the same variables that it covers.
    """

    def __init__(self, model: Model, regions: Ragged, counts: Floats) -> None:
        """Not public: takes distinct sorted regions, largest first."""
        self._model = model
        self._regions = regions
        self._counts = counts
        # Set for a junction tree that a strategy chose, which can be solved without its tables.
        self._elimination: Elimination | None = None

    @classmethod
    def from_clusters(cls, model: Model, clusters: Iterable[Iterable[Hashable]]) -> RegionGraph:
        """Build a valid graph by the cluster variation method.

        1. A factor or a variable that no cluster covers becomes a cluster.
        2. The regions are the maximal clusters and all their intersections.
        3. Each gets c_R = 1 − Σ_{A ⊃ R} c_A. One with c_R = 0 is left out, unless it is all
           that connects the regions above it.

        Args:
            model: The model to cover.
            clusters: Collections of variables, or an (R, k) array.

        Raises:
            ModelError: A cluster names a variable that the model does not have.
            TooLargeError: The clusters have exponentially many intersections.

        Example:
            >>> chain = Model([2, 2, 2], [([[0, 1], [1, 2]], [[1, 1], [1, 0]])])
            >>> RegionGraph.from_clusters(chain, [[0, 1]]).counting_numbers
            {frozenset({0, 1}): 1, frozenset({1, 2}): 1, frozenset({1}): -1}

        Reference:
            Yedidia, Freeman and Weiss, IEEE Trans. Inform. Theory 51 (2005).
        """
        return cls._covering(model, _as_sets(model, clusters))

    @classmethod
    def from_counting_numbers(
        cls,
        model: Model,
        counting_numbers: Mapping[Any, float] | Iterable[tuple[ArrayLike, ArrayLike]],
    ) -> RegionGraph:
        """Take regions and counting numbers as given. ``check`` says whether they are valid.

        Args:
            model: The model that the regions belong to.
            counting_numbers: ``{frozenset of variables: number}``, or for large graphs a list of
                groups ``(regions, numbers)``: an (R, k) array, and one number for all R or one
                for each. The numbers need not be integers.

        Raises:
            ModelError: A region names a variable that the model does not have.
            InvalidRegionGraphError: A region is empty or given twice, or a number is not finite.
        """
        groups: Iterable[tuple[Any, Any]]
        if isinstance(counting_numbers, Mapping):
            groups = [(list(counting_numbers), list(counting_numbers.values()))]
        else:
            groups = counting_numbers
        parts, counts = [], [np.empty(0)]
        try:
            for regions, given in groups:
                parts.append(_as_sets(model, regions))
                counts.append(np.broadcast_to(np.asarray(given, np.float64), parts[-1].rows))
        except ModelError:
            raise
        except (TypeError, ValueError):
            raise InvalidRegionGraphError(
                "counting numbers must be {region: number}, or pairs of an (R, k) array of regions "
                "and one number or R numbers"
            ) from None
        sets, numbers_ = Ragged.join(parts), np.concatenate(counts)
        _check_regions(model, sets, numbers_)
        order = largest_first(sets)
        return cls(model, sets.take(order), numbers_[order])

    @property
    def counting_numbers(self) -> dict[frozenset[Hashable], float]:
        """``{region: counting number}``, largest first, as ints where they are whole."""
        names = self._model.variables
        return {
            frozenset(names[v] for v in region): int(count) if count.is_integer() else count
            for region, count in zip(self._regions.tolist(), self._counts.tolist(), strict=True)
        }

    def to_networkx(self) -> nx.DiGraph:
        """The graph from parent to child. Nodes are regions, with a ``counting_number`` each."""
        import networkx as nx

        counts = self.counting_numbers
        regions, parents = list(counts), direct_parents(self._ancestors)
        graph = nx.DiGraph()
        graph.add_nodes_from((region, {"counting_number": c}) for region, c in counts.items())
        graph.add_edges_from(
            (regions[parent], regions[child])
            for parent, child in zip(parents.values, parents.owners, strict=True)
        )
        return graph

    def check(self) -> ValidityReport:
        """Report whether every variable and factor is counted once, by connected regions."""
        return self._report

    def __len__(self) -> int:
        return self._regions.rows

    def __repr__(self) -> str:
        largest = self._regions.lengths.max(initial=0)
        return f"RegionGraph({len(self)} regions, the largest of {largest} variables)"

    @classmethod
    def _covering(cls, model: Model, clusters: Ragged) -> RegionGraph:
        count = len(model.variables)
        scopes = model._scopes.sorted()
        uncovered = np.flatnonzero(SetIndex.of(clusters, count).containing(scopes).lengths == 0)
        clusters = Ragged.join([clusters, scopes.take(uncovered)])
        alone = np.flatnonzero(np.bincount(clusters.values, minlength=count) == 0)
        clusters = Ragged.join([clusters, Ragged.from_matrix(alone[:, np.newaxis])])
        return cls(model, *cluster_variation(clusters, count))

    def _for_model(self, model: Model) -> RegionGraph:
        """The same regions on a model that may differ in its factors or its order of names."""
        if model is self._model:
            return self
        if model._names == self._model._names and len(model.variables) == len(
            self._model.variables
        ):
            return RegionGraph(model, self._regions, self._counts)
        try:
            return RegionGraph.from_counting_numbers(model, self.counting_numbers)
        except ModelError as error:
            raise InvalidRegionGraphError(f"the region graph is another model's: {error}") from None

    @cached_property
    def _index(self) -> SetIndex:
        return SetIndex.of(self._regions, len(self._model.variables))

    @cached_property
    def _ancestors(self) -> Ragged:
        """For each region, all that strictly contain it."""
        return self._index.containing(self._regions, larger_sets(self._regions))

    @cached_property
    def _report(self) -> ValidityReport:
        return ValidityReport(self._model, self._index, self._ancestors, self._counts)


def _as_sets(model: Model, collections: Any) -> Ragged:
    """Collections of variables as sorted rows of their numbers, with no repeats in a row."""
    is_matrix = isinstance(collections, np.ndarray) and collections.ndim == 2
    if is_matrix and model._names is None and collections.dtype.kind in "iu":
        unknown = (collections < 0) | (collections >= len(model.variables))
        if unknown.any():
            raise ModelError(f"the model has no variable {collections[unknown][0]}")
        if (collections[:, 1:] > collections[:, :-1]).all():
            return Ragged.from_matrix(collections)
        ordered = np.sort(collections, axis=1)
        is_new = np.ones(ordered.shape, np.bool_)
        is_new[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
        return Ragged.from_matrix(ordered).where(is_new.ravel())
    if not isinstance(collections, Iterable):
        raise ModelError(f"expected collections of variables, not {collections!r}")
    rows = []
    for collection in collections:
        if isinstance(collection, str | numbers.Number) or not isinstance(collection, Iterable):
            raise ModelError(f"a region must be a collection of variables, not {collection!r}")
        rows.append(sorted({model._index(variable) for variable in collection}))
    return Ragged.from_rows(rows)


def _check_regions(model: Model, sets: Ragged, counts: Floats) -> None:
    if (sets.lengths == 0).any():
        raise InvalidRegionGraphError("a region must hold at least one variable")
    for faulty, fault in [
        (sets.repeats(), "is given twice"),
        (~np.isfinite(counts), "has a counting number that is not finite"),
    ]:
        if faulty.any():
            region = model._describe_scope(sets.row(int(faulty.argmax())))
            raise InvalidRegionGraphError(f"the region {region} {fault}")
