"""The methods of pgmpy's engines that speak of cliques: calibrating, and max-marginals."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NoReturn

import numpy as np
from pgmpy.models import JunctionTree

from gbp_regions.exact.max_product import max_tree
from gbp_regions.model.names import Names
from gbp_regions.model.restriction import clamp
from gbp_regions.plugin.base import InferenceBase
from gbp_regions.plugin.calibration import Clique, MaxBeliefs, fits_a_float, spanning_links
from gbp_regions.plugin.factors import to_factor
from gbp_regions.plugin.orders import Order, induced
from gbp_regions.plugin.questions import Evidence, VirtualEvidence
from gbp_regions.queries.marginals import to_solution, warn_if_far_off
from gbp_regions.queries.solution import Solution
from gbp_regions.regions.strategies import exact_room


class CliqueMethods(InferenceBase):
    def calibrate(
        self, evidence: Evidence = None, virtual_evidence: VirtualEvidence = None
    ) -> Solution:
        """``solve``, and keep the result for ``get_region_beliefs``. Queries do not use it."""
        snapshot, question = self._posed(None, evidence, virtual_evidence)
        solution = to_solution(snapshot.model, snapshot.answer(question))
        self._calibration = snapshot.names, solution
        return solution

    def max_calibrate(
        self, evidence: Evidence = None, virtual_evidence: VirtualEvidence = None
    ) -> None:
        """As ``calibrate``, but a belief is the weight of the best assignment with each entry.

        Raises:
            TooLargeError: No junction tree fits.
        """
        snapshot, question = self._posed(None, evidence, virtual_evidence)
        model, observed, _ = snapshot.whole_problem(question)
        tree = max_tree(model.with_evidence(observed), exact_room(self._options))
        self._calibration = snapshot.names, MaxBeliefs(tree, model.names)

    def max_marginal(
        self,
        variables: Iterable[Hashable] | None = None,
        evidence: Evidence = None,
        elimination_order: Order = None,
        show_progress: bool = True,
    ) -> float:
        """The weight of the best assignment given the evidence, as ``VariableElimination`` has it.

        With ``variables`` on a Bayesian network, that leaves out all but their ancestors and those
        of the evidence, and is a share of the best weights for all the states of ``variables``.

        Raises:
            TooLargeError: No junction tree fits.
        """
        snapshot, question = self._posed(variables, evidence, order=elimination_order)
        model, wanted, room = snapshot.model, question.wanted, exact_room(self._options)
        ancestry = snapshot.ancestry if wanted else None
        if ancestry:
            model = ancestry.without(ancestry.barren(question.involved))
        rest, free, _ = clamp(model.times(question.likelihoods), question.observed)
        log_whole = max_tree(rest, room, np.isin(free, wanted)).log_z if ancestry else 0.0
        log_weight = max_tree(rest, room).log_z - log_whole
        fits_a_float(log_weight, "solve_map gives its logarithm", stacklevel=3)
        with np.errstate(over="ignore"):
            return float(np.exp(log_weight))

    def get_region_beliefs(self) -> dict[Clique, Any]:
        """``{variables: normalised DiscreteFactor}`` for the largest regions of ``calibrate``.

        A smaller region's belief is a marginal of these.
        """
        kept = self._with_warning()
        return {region: _belief(*kept, region) for region in kept[1].regions}

    def get_cliques(self) -> list[Clique]:
        """A ``JunctionTree``'s own cliques, or else the regions of ``get_region_beliefs``."""
        own = list(self.model) if isinstance(self.model, JunctionTree) else []
        return own or self._calibrated()[1].regions

    def get_clique_beliefs(self) -> dict[Clique, Any]:
        """``{clique: DiscreteFactor}`` from the latest ``calibrate`` or ``max_calibrate``."""
        kept = self._with_warning()
        return {clique: _belief(*kept, clique) for clique in self.get_cliques()}

    def get_sepset_beliefs(self) -> dict[frozenset[Clique], Any]:
        """``{two linked cliques: DiscreteFactor}`` on the variables that they share."""
        kept, is_tree, beliefs = self._with_warning(), isinstance(self.model, JunctionTree), {}
        for one, other in self.model.edges if is_tree else spanning_links(self.get_cliques()):
            shared = [variable for variable in one if variable in other]
            beliefs[frozenset((one, other))] = _belief(*kept, shared)
        return beliefs

    clique_beliefs = property(get_clique_beliefs)
    sepset_beliefs = property(get_sepset_beliefs)

    @property
    def junction_tree(self) -> NoReturn:
        """Not kept. ``get_cliques`` and the keys of ``get_sepset_beliefs`` give its graph."""
        raise AttributeError(
            "no JunctionTree is kept: use get_cliques() and the keys of get_sepset_beliefs(), or "
            "the model's to_junction_tree()"
        )

    def induced_graph(self, elimination_order: Iterable[Hashable]) -> Any:
        """The ``networkx.Graph`` that results from eliminating all variables in an order."""
        return induced(self._snapshot().model, elimination_order)[0]

    def induced_width(self, elimination_order: Iterable[Hashable]) -> int:
        """The size of that graph's largest clique, less one."""
        return induced(self._snapshot().model, elimination_order)[1]

    def _calibrated(self) -> tuple[Names, Solution | MaxBeliefs]:
        """The latest calibration, or else the model as it is now with no evidence."""
        return self._calibration or ((snapshot := self._snapshot()).names, snapshot.prior)

    def _with_warning(self) -> tuple[Names, Solution | MaxBeliefs]:
        """The same, for beliefs that go to the user with no error beside them."""
        names, kept = self._calibrated()
        if (
            isinstance(kept, Solution)
            and isinstance(self._regions, str)
            and self._regions == "auto"
        ):
            warn_if_far_off(kept, kept.marginal_errors.max(initial=0), stacklevel=4)
        return names, kept


def _belief(names: Names, kept: Solution | MaxBeliefs, variables: Sequence[Hashable]) -> Any:
    return to_factor(names, list(map(names.index, variables)), kept.belief(variables))
