"""What all the pgmpy class's methods start from: its options, its model, and a question."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, Self

from pgmpy.factors.discrete import DiscreteFactor
from pgmpy.inference import Inference

from gbp_regions.model.names import Names
from gbp_regions.options import DEFAULT_MAX_SWEEPS, Options
from gbp_regions.plugin.calibration import MaxBeliefs
from gbp_regions.plugin.interventions import Adjustment
from gbp_regions.plugin.orders import Order, check_order
from gbp_regions.plugin.questions import Evidence, Question, VirtualEvidence, question_of
from gbp_regions.plugin.snapshot import Snapshot
from gbp_regions.plugin.sources import ModelWatch
from gbp_regions.queries.dispatch import RegionsLike
from gbp_regions.queries.solution import Solution
from gbp_regions.regions.graph import RegionGraph


class InferenceBase(Inference):  # type: ignore[misc]
    def __init__(
        self,
        model: Any,
        regions: RegionsLike = "auto",
        max_states: int | None = None,
        method: str = "auto",
        tol: float | None = None,
        max_sweeps: int = DEFAULT_MAX_SWEEPS,
        time_limit: float | None = None,
        damping: float | None = None,
        *,
        perturbation: float = 0.0,
        seed: int = 0,
        precision: float | None = None,
    ) -> None:
        # Inference.__init__ is left out: its check_model takes half a minute on a 100x100 grid.
        settings = method, tol, max_sweeps, time_limit, damping, max_states, perturbation
        self._options = Options(*settings, seed=seed, precision=precision)
        # Clusters are read again with a changed model.
        self.model, self._regions = model, _reusable(regions)
        self._source: ModelWatch | None = ModelWatch(model, self._regions, self._options)
        self._calibration: tuple[Names, Solution | MaxBeliefs] | None = None
        self._adjustment: Adjustment | None = None

    @property
    def variables(self) -> list[Hashable]:
        """The model's variables. For a dynamic network, those of its first two slices."""
        return list(self._snapshot().names.variables)

    def __call__(self, model: Any) -> Self:
        """The same options on a model, which is how ``CausalInference`` uses an instance."""
        taken = inspect.signature(InferenceBase.__init__).parameters
        options = {k: v for k, v in dataclasses.asdict(self._options).items() if k in taken}
        own = self._snapshot().solver
        regions = (
            own.regions if isinstance(own.regions, str) else RegionGraph(own.model, own.regions)
        )
        other = type(self)(model, regions, **options)
        other._adjustment = Adjustment() if hasattr(model, "cpds") else None  # noqa: SLF001
        return other

    def __getstate__(self) -> dict[str, Any]:
        """A pickle, as Dask sends to its workers, has the model and none of the caches."""
        return vars(self) | {"_source": None}

    def _snapshot(self, variables: Iterable[Any] = ()) -> Snapshot:
        source = self._source
        if source is None or not source.is_current(self.model):
            source = self._source = ModelWatch(self.model, self._regions, self._options)
        return source.snapshot(variables)

    def _posed(
        self,
        variables: Iterable[Hashable] | None,
        evidence: Evidence,
        virtual_evidence: VirtualEvidence = None,
        do: Evidence = None,
        order: Order = None,
    ) -> tuple[Snapshot, Question]:
        """The model as it is now, and a question in its numbers."""
        variables = list(variables) if isinstance(variables, Iterator) else variables
        is_single = isinstance(virtual_evidence, DiscreteFactor)
        virtual = [virtual_evidence] if is_single else list(virtual_evidence or ())
        scopes = [getattr(factor, "variables", None) for factor in virtual]
        snapshot = self._snapshot(named_in(variables, evidence, do, *scopes))
        question = question_of(snapshot.names, variables, evidence, virtual, do)
        if question.intervened:
            snapshot.require_network()
        if order is not None:
            names = snapshot.names.variables
            asked, seen = ([names[v] for v in some] for some in question[:2])
            check_order(order, self, asked, seen)
        return snapshot, question


def named_in(*arguments: Any) -> Iterator[Any]:
    """The variables that some lists, mappings or tables name. What is amiss is found later."""
    for argument in arguments:
        if hasattr(argument, "keys"):
            yield from argument.keys()
        elif isinstance(argument, Iterable):
            yield from argument


def _reusable(regions: Any) -> Any:
    if isinstance(regions, Iterator | list):
        return [list(each) if isinstance(each, Iterator) else each for each in regions]
    return regions
