"""The portfolio's tuned numbers. Work is in seconds of a nominal core, as in ``Budget``.

A number marked *fitted* scales a stated error. ``python -m tests.benchmarks fitting`` shows what
halving or doubling it does to the coverage. The others were set by hand, on the models of the parts
``uai``, ``wide``, ``applied`` and ``joint_map``. What a step costs is not policy: each method
counts that itself.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class Errors:
    log_z: float
    marginals: float


@dataclass(frozen=True)
class Policy:
    # The budget, when there is no time limit.
    work: float = 16.0
    """Buys accuracy on hard models with waiting. This is about ten seconds on two cores."""
    work_per_variable: float = 1e-4
    """A larger model gets this much instead, counting a variable once for each two states. That
    pays for plaquettes and for one check."""
    least_component_work: float = 0.2
    """Each component gets this much, which pays for a first check, however many there are."""
    speed_per_thread: float = 0.6
    """The work that a thread is taken to do in a second, until a time limit measures it."""

    # The schedule.
    first_step: float = 0.02
    """Less would end sooner on easy models, but Python's overhead is about this large."""
    restart_growth: float = 4.0
    """A fresh run is this much longer than the last. At 4 the earlier runs waste a quarter."""
    restart_margin: float = 2.0
    """A last run gets this many times the work that its error so far says that it needs."""
    trial_work: float = 0.45
    """Every method may spend this before its rank counts against it."""
    rank_shares: tuple[float, ...] = (1.0, 0.25)
    """Of the most promising sampler and the next, whose precision limits the first's check."""
    middling_share: float = 0.25
    """Of a method that is often of use and seldom the best, whatever its rank."""
    lattice_share: float = 4.0
    """Of larger regions on a lattice, where they close every short loop and are the best buy."""
    minor_share: float = 1 / 16
    """Of a method that is behind. More would notice a late bloomer sooner, and slow the leader."""
    level_sweeps: tuple[int, int] = (200, 2000)
    """GBP gets the first, and up to the second while they cost under ``trial_work``. A run that
    needs more seldom settles at all."""
    exact_share: float = 128.0
    """An exact step waits until each other method has spent its cost divided by this."""
    overdraft: float = 1.0
    """With no limit from the user and no good answer, an exact step may pass the budget by this
    share of ``work``. Else the wait is half as long, for an answer that is not converged."""
    leading_share: float = 1000.0
    """Of a method that is about to give many digits. The others then need not even be compiled."""

    # When to stop, and what to call converged. Marginal errors are means over states.
    fine: Errors = Errors(2e-3, 1e-3)
    """The goal until ``cheap_work`` is spent: so soon, another digit is worth its wait."""
    cheap_work: float = 0.5
    good: Errors = Errors(0.05, 7e-3)
    """The goal after that. Sampling error halves only with four times the work. On the part
    ``beside_release``, 0.02 and 0.005 take half as long again, and 0.1 and 0.01 save little."""
    mode_search_work: float = 1.5
    """An answer that rests on beliefs, in a model with zeros, waits this long for other modes to be
    found. That finds the other words of a short parity code, and delays every long one."""
    timed: Errors = Errors(1e-5, 1e-5)
    """The goal under a time limit, which asks for the time to be used."""
    acceptable: Errors = Errors(0.5, 0.05)
    """Past these an answer is not called converged."""
    worst_acceptable: float = 0.2
    """Nor is it if any one variable may be this far off, in total variation."""
    worst_to_mean: float = 4.0
    """The worst variable may be this many times a goal. Less would hold up easy answers."""
    variables_per_goal: int = 4000
    """ln Z is extensive, so on more variables than this its goals grow in proportion. With no
    ``precision``, one in so many may miss the goal for the worst, as some would by chance."""

    # The errors of samplers.
    annealing_caution: float = 1.1
    """Fitted. Rare heavy particles make the spread of the runs understate the error by this."""
    bound_caution: float = 1.3
    """Fitted. The same for importance sampling from weighted mini-buckets."""
    belief_caution: float = 1.7
    """Fitted. The same for importance sampling from beliefs, whose tails are the lightest."""
    chain_caution: float = 1.1
    """Fitted. The same for Gibbs chains, which may all miss a rare state."""
    pooled_share: float = 0.3
    """Fitted. One variable's error is judged from little, so this share of the mean is added."""

    # The errors of GBP, as multiples of the step from the last region level.
    step_multiples: tuple[float, float] = (0.25, 2.0)
    """Fitted. On a lattice, where the steps shrink very fast, and where they do not."""
    off_lattice_multiple: float = 3.0
    """Fitted. Elsewhere it is this, divided by the share of the loops that the regions close."""
    large_first_step: Errors = Errors(2e-3, 1e-2)
    """Fitted. A first step far below this, for each variable, shows weak loops."""

    # The selection. Marginal errors are in total variation.
    sharp: float = 0.1
    """A witness that is less sure of a variable than this could have missed a mode there."""
    witness_share: float = 0.18
    """Fitted. A witness rules out missed mass down to this share of its own error in ln Z."""
    outlier: float = 2.0
    """A witness disagrees past this many times its error. Among many variables, less is chance."""
    switching_gain: float = 3.0
    """A variable leaves the best method only for an error this many times less, which is past
    what the luck of a noisy error explains."""

    # MAP and marginal MAP.
    patience: float = 4.0
    """With no time limit, a search ends when this many times the work has gained nothing."""
    least_search_work: float = 0.5
    """Or 1% of it for each variable, if less. Before that, a lack of gains means nothing."""
    worthwhile_gain: float = 1e-3
    """A smaller gain in log weight is kept, but is no reason to go on."""
    negligible_gap: float = 1e-4
    """With no time limit, a search ends at a gap of this share of the energy. On pictures, to
    close the rest takes several times as long, and changes a few pixels."""
    small_gap: float = 1e-3
    """The same once half of ``work`` is spent, as on a huge model. It counts as converged."""
    longest_search_step: float = 2.0
    """Longer annealing runs find better assignments, and leave fewer to fuse."""
    supporting_share: float = 1 / 3
    """Of untimed bounds, and of particles once there is an assignment. Annealing has 1."""
    joint_share: float = 0.25
    """Of marginal MAP's budget, for the MAP that it starts from."""
    outside_seconds: float = 20.0
    """Outside solvers count no work. With no time limit, one that is needed gets this long."""
    courtesy_seconds: float = 1.0
    """The counter gets this long even if the answer is good, since its own would be exact."""


_in_force = [Policy()]


def current_policy() -> Policy:
    return _in_force[-1]


@contextlib.contextmanager
def using(policy: Policy) -> Iterator[None]:
    """Put another policy in force for the whole process, as a benchmark that fits one does."""
    _in_force.append(policy)
    try:
        yield
    finally:
        _in_force.pop()
