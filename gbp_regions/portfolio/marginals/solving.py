"""ln Z and marginals by the default method: each connected component on its own."""

from __future__ import annotations

import math

import numpy as np

from gbp_regions.answers.answer import JUNCTION_TREE, Answer
from gbp_regions.answers.attempts import Attempt, summary
from gbp_regions.answers.composition import product
from gbp_regions.exact.dense_tree import DenseTree, tree_work
from gbp_regions.model.flat import FlatModel
from gbp_regions.model.restriction import components_on
from gbp_regions.portfolio.component import Component, Context, connected_to, wide_components
from gbp_regions.portfolio.loop import logger, run_portfolio
from gbp_regions.portfolio.marginals.goal import MarginalsGoal
from gbp_regions.portfolio.marginals.methods import METHODS
from gbp_regions.portfolio.policy import Policy
from gbp_regions.regions.elimination import Elimination, Search
from gbp_regions.runtime.numpy_fallbacks import without_numpy_fallbacks
from gbp_regions.runtime.ragged import Flags, Ragged
from gbp_regions.sampling.estimates import SampledBeliefs


def solve_components(
    model: FlatModel, search: Search, context: Context, deadline: float, asked: Flags | None
) -> Answer:
    """One junction tree for all the components where one fits, and the portfolio for each other.

    If only some variables are ``asked`` for, components that they do not need may be left out.
    Those get no marginals, and ln Z is then NaN.
    """
    is_needed = _needed(model, search, context.policy, asked)
    is_narrow = search.fits & is_needed
    answers = [_by_tree(components_on(model, is_narrow), search.elimination.on(is_narrow), context)]
    if is_narrow.all():
        return answers[0]
    variables = [np.flatnonzero(is_narrow)]
    with without_numpy_fallbacks():  # which round differently, and would steer particles apart
        for component, until in wide_components(model, search, is_needed, context, deadline):
            own = (
                np.ones(component.model.count, np.bool_)
                if asked is None
                else asked[component.variables]
            )
            answers.append(_by_portfolio(component, until, own, len(answers)))
            variables.append(component.variables)
    if not is_needed.all():
        unknown = SampledBeliefs.without_samples(Ragged.zeros(model.cardinalities[~is_needed]))
        answers.append(Answer(math.nan, unknown, exact=False))
        variables.append(np.flatnonzero(~is_needed))
    return product(answers, variables)


def _needed(model: FlatModel, search: Search, policy: Policy, asked: Flags | None) -> Flags:
    """The asked variables' components, and any whose tree may show the evidence impossible."""
    is_cheap = search.fits.all() and tree_work(search.elimination) < policy.first_step
    if asked is None or is_cheap:
        return np.ones(model.count, np.bool_)
    return connected_to(model, asked | (model.beside_zeros & search.fits))


def _by_tree(model: FlatModel, elimination: Elimination, context: Context) -> Answer:
    tree = DenseTree(model, elimination, show_progress=context.options.show_progress)
    attempt = Attempt(
        method=JUNCTION_TREE,
        setting=f"{model.count:,} variables",
        work=tree_work(elimination),
        log_z=tree.log_z,
        log_z_error=0.0,
        marginal_error=0.0,
        note="exact",
    )
    if model.count:
        logger.info("%s", attempt)
    return Answer(tree.log_z, tree, attempts=(attempt,) if model.count else ())


def _by_portfolio(component: Component, deadline: float, asked: Flags, number: int) -> Answer:
    goal, policy = MarginalsGoal(component, asked), component.policy
    is_limited = deadline < math.inf or component.options.work_limit is not None
    overdraft = 0.0 if is_limited else policy.overdraft * component.share * policy.work
    with component.budget(deadline, "estimating") as budget:
        methods = [make(component) for make in METHODS]
        best, attempts = run_portfolio(methods, goal, budget, policy, overdraft)
    log_z, marginals = best.log_z, best.marginals
    assert log_z is not None
    assert marginals is not None
    main = next(iter(marginals.sources))
    for source in dict.fromkeys([log_z.source, *marginals.sources]):
        logger.info("%s: %s", source.method, best.notes[source])
    return Answer(
        log_z.value,
        marginals.beliefs,
        converged=goal.is_converged(best),
        exact=log_z.error == 0 and not marginals.errors.any(),
        sweeps=component.sweeps,
        residual=main.residual,
        log_z_error=log_z.error,
        errors=marginals.errors,
        method=" + ".join(dict.fromkeys([log_z.source.method, main.method])),
        attempts=tuple(summary(each, best.notes.get(each, ""), number) for each in attempts),
    )
