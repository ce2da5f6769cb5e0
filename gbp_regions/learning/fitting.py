"""``fit``: a model's weights from a table of cases."""

from __future__ import annotations

import math
import numbers
import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gbp_regions.cases.circuit import plan_circuit
from gbp_regions.errors import AccuracyWarning, ConvergenceWarning
from gbp_regions.learning.em import ExpectationMaximisation
from gbp_regions.learning.expectations import OnRegions, OverRows, default_regions
from gbp_regions.learning.gradient import GradientAscent
from gbp_regions.learning.history import Ascent
from gbp_regions.learning.observations import Observations, observations_of
from gbp_regions.learning.templates import template_of
from gbp_regions.learning.ties import checked_ties, with_ties
from gbp_regions.model.flat import FlatModel
from gbp_regions.options import Options
from gbp_regions.queries.dispatch import RegionsLike, Solver
from gbp_regions.runtime import clock
from gbp_regions.runtime.progress import progress_bar
from gbp_regions.runtime.ragged import Ragged

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Of a time limit. The rest is for the likelihood of the result.
_FITTING_SHARE = 0.85
# EM keeps a probability this small in place of 0, so that it may still grow.
_VANISHED = 1e-100


@dataclass(frozen=True)
class FitResult:
    """What ``fit`` found.

    Attributes:
        model: A new model, of the kind that was given.
        log_likelihood: Of all the data under that model, without the prior.
        log_likelihood_error: 0 if it is exact, else an estimate, or ``inf`` if none is known.
        converged: Whether the optimiser came to rest. With missing cells that may be at a local
            maximum.
        exact: Whether the likelihood that was maximised is the true one, and not Kikuchi's.
        history: That likelihood plus the log prior, at the start and after each step.
    """

    model: Any
    log_likelihood: float
    log_likelihood_error: float
    converged: bool
    exact: bool
    history: tuple[float, ...]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw how far each step's objective was below the last one's."""
        import matplotlib.pyplot as plt

        ax = ax or plt.subplots(figsize=(6, 3.5), layout="constrained")[1]
        gaps = np.array(self.history[-1:]) - self.history[:-1]
        ax.semilogy(np.flatnonzero(gaps > 0), gaps[gaps > 0], marker=".")
        ax.set(xlabel="step", ylabel="objective below its last value, nats")
        ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        return ax

    def __repr__(self) -> str:
        error = self.log_likelihood_error
        known = "exact" if not error else f"± {error:.2g}" if error < math.inf else "error unknown"
        return (
            f"<FitResult: log likelihood {self.log_likelihood:.10g} ({known}), "
            f"{'converged' if self.converged else 'NOT CONVERGED'} after "
            f"{max(len(self.history) - 1, 0)} steps{'' if self.exact else ' on an approximation'}>"
        )


def fit(
    model: Any,
    data: Any,
    prior: float = 1.0,
    *,
    tied: Any = None,
    weights: Any = None,
    regions: RegionsLike = "auto",
    seed: int = 0,
    time_limit: float | None = None,
    show_progress: bool = True,
) -> FitResult:
    """Learn the tables of a model from data, by maximum likelihood with a prior.

    A Bayesian network is fitted by counting, or by EM if cells are missing. Any other model is
    fitted by L-BFGS: exactly where a junction tree fits, and elsewhere on Kikuchi's free energy.
    The model's own tables are the start. Its zeros stay zeros, and it is not changed.

    Args:
        model: A discrete pgmpy model, or a ``Model``. A Bayesian network may lack CPDs, and a
            Markov network with no factors gets one on each edge, with states from the data.
        data: A ``DataFrame`` with a column for each observed variable. For a ``Model``, also an
            array of state numbers with −1 for a missing cell. A variable with no column is hidden.
        prior: For a Bayesian network, what is added to every count. Otherwise the precision of a
            normal prior on each log weight. 0 is maximum likelihood.
        tied: Groups of factors that share one table, or True for all that are equal now. A factor
            is given by its scope, its number, or in a Bayesian network its child. The factors of a
            ``Model`` that share a table, and a dynamic node's equal CPDs, always do.
        weights: A number for each row, or the name of a column of them.
        regions: As for ``solve``, for the ln Z of an undirected model.
        seed: Decides the restarts, which are made if a variable is hidden.
        time_limit: Seconds, after which the best model so far is returned. Planning, and one
            last pass over the data for its likelihood, may run past it.
        show_progress: Show a progress bar if the work takes long.

    Raises:
        KeyError: A cell is no state of its variable. The message names its row and column.
        ZeroProbabilityError: The model's zeros forbid some rows, which the message names.
        ValueError: There are no rows, or an argument is malformed.

    Warns:
        ConvergenceWarning: The result has ``converged=False``.
        AccuracyWarning: With no prior, the data drives some weights to 0 or to infinity.

    Examples:
        >>> from gbp_regions import Model, solve
        >>> pair = Model([2, 2], [([[0, 1]], [[1, 1], [1, 1]])])
        >>> found = fit(pair, [[0, 0], [0, 1], [1, 0], [1, 1]], prior=0, weights=[5, 1, 1, 3])
        >>> solve(found.model).marginal(0).round(3).tolist()
        [0.6, 0.4]
    """
    if isinstance(prior, bool) or not (isinstance(prior, numbers.Real) and 0 <= prior < math.inf):
        raise ValueError(f"prior must be a finite number, 0 or more, not {prior!r}")
    options = Options(time_limit=time_limit, seed=seed, task="PR")
    deadline, ties = options.deadline(), checked_ties(tied)
    template = template_of(model, data, ties)
    if not (flat := with_ties(template, ties)).scopes.rows:
        raise ValueError("the model has no factors, so there are no tables to learn")
    seen, solver = observations_of(flat, data, weights), Solver(flat, regions, options)
    settings = flat, seen, float(prior), clock.share_of(deadline, _FITTING_SHARE)
    optimiser: ExpectationMaximisation | GradientAscent
    if template.is_network:
        optimiser, whole = ExpectationMaximisation(*settings), None
    else:
        rows = OverRows(flat, seen)
        whole = _partition_function(solver, rows)
        optimiser = GradientAscent(*settings, rows, whole)
    ascent = _with_progress(optimiser, seed, show_progress)

    tables = np.exp(ascent.logs)
    tables[tables < _VANISHED] = 0.0
    fitted = replace(flat, tables=Ragged(flat.tables.starts, tables), is_logarithmic=False)
    log_likelihood, error = optimiser.rows(fitted, math.inf).log_z, 0.0
    if whole is not None:
        answer = Solver(fitted, "auto", options).answer({}, deadline)
        log_likelihood -= seen.total * answer.log_z
        error = seen.total * answer.log_z_error
    _warn(ascent, has_timed_out=clock.now() >= settings[-1])
    return FitResult(
        template.rebuild(fitted),
        log_likelihood,
        error if optimiser.rows.is_exact else math.inf,
        ascent.converged,
        optimiser.rows.is_exact and (whole is None or whole.is_exact),
        tuple(ascent.objectives),
    )


def _partition_function(solver: Solver, rows: OverRows) -> OverRows | OnRegions:
    """Z is the weight of a row with no cells, so a circuit gives it if one fits."""
    model = solver.model
    if solver.regions == "auto" and plan_circuit(model, np.zeros(model.count, np.bool_)):
        blank = np.full((1, model.count), -1, np.int32)
        return OverRows(model, Observations(blank, np.ones(1), lambda _: "every row"))
    if solver.regions != "auto":
        return OnRegions(model, solver.graph(model))
    return OnRegions(model, default_regions(_like_the_data(model, rows)))


def _like_the_data(model: FlatModel, rows: OverRows) -> FlatModel:
    """Weights that are strong where the data's variables depend on each other."""
    roots = np.sqrt(rows(model, math.inf).counts + 0.5) * model.support.values
    return replace(model, tables=Ragged(model.tables.starts, roots), is_logarithmic=False)


def _with_progress(
    optimiser: ExpectationMaximisation | GradientAscent, seed: int, is_shown: bool
) -> Ascent:
    with progress_bar(
        desc="fitting", unit=" steps", delay=1, leave=False, disable=not is_shown
    ) as bar:

        def show(objective: float) -> None:
            bar.set_postfix_str(f"objective {objective:.8g}", refresh=False)
            bar.update()

        return optimiser.run(seed, show)


def _warn(ascent: Ascent, has_timed_out: bool) -> None:
    if not ascent.converged:
        cause = "the time limit ended it" if has_timed_out else "its steps did not come to rest"
        message = f"the fit did not converge: {cause}; the result is the best model so far"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    if ascent.is_unbounded:
        warnings.warn(
            "the data drives some weights to 0 or to infinity, as when some state is never seen; "
            "they were stopped at finite values, and a prior above 0 would hold them",
            AccuracyWarning,
            stacklevel=3,
        )
