"""Which step runs next, and on how much work.

Methods take turns so that each spends in proportion to its *share*, as in weighted fair queueing:
the next step is the one that would leave its method the least work for its share. A sampler's share
rises with its rank, so the most promising gets most of the budget, as in successive halving.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from gbp_regions.portfolio.method import Kind, Step
from gbp_regions.portfolio.policy import Policy


class Standing(NamedTuple):
    """What the goal makes of a sampler."""

    rank: int | None = None
    """0 for the most promising method for some unmet part of the goal, 1 for the next, etc."""
    enough: float = math.inf
    """The work of a run that should meet the goal. At 0, what it can give is good already."""


class Offer(NamedTuple):
    step: Step
    history: Sequence[float]
    """The work of the method's earlier steps."""
    rank: int | None = None
    enough: float = math.inf
    """These two are its ``Standing``."""


class Choice(NamedTuple):
    offer: int
    work: float
    last_share: float = 0.0
    """If this is the method's last step, the share of what is left that it takes."""


def choose(
    offers: Sequence[Offer], left: float, policy: Policy, overdraft: float = 0.0
) -> Choice | None:
    """The next step, or None if the work that is left pays for none. An exact one may overdraw."""
    leaders = max(sum(offer.rank == 0 and _may_restart(offer, left) for offer in offers), 1)
    for number in sorted(range(len(offers)), key=lambda n: _place_in_queue(offers[n], policy)):
        offer = offers[number]
        work, sharers = _usual_work(offer, policy), leaders if offer.rank == 0 else 1
        match offer.step.kind:
            case Kind.EXACT if work <= max(left + overdraft, 0):
                return Choice(number, work)
            case Kind.FIXED if work <= left / 2:  # so that its result can still be checked
                return Choice(number, work)
            case Kind.ADDITIVE if offer.step.work < left:
                most = max(left / 4, offer.step.work, policy.first_step)
                return Choice(number, min(work, most, left))
            case Kind.RESTART if (1 + policy.restart_growth) * work <= left / sharers:
                return Choice(number, work)
            # Only a method's last run counts, so near the end a leader takes all that it needs.
            case Kind.RESTART if offer.rank == 0 and _may_restart(offer, left / leaders):
                most = min(left / leaders, offer.step.most)
                needed = max(offer.enough, _least_restart(offer))
                return Choice(number, min(needed, most), 0.0 if needed < most else 1 / leaders)
    return _any_restart(offers, left)


def first_choice(offers: Sequence[Offer], policy: Policy) -> Choice | None:
    """With no answer yet, each method gets one turn in the order listed, whatever the budget."""
    untried = (number for number, offer in enumerate(offers) if not offer.history)
    return next((Choice(n, _usual_work(offers[n], policy)) for n in untried), None)


def _place_in_queue(offer: Offer, policy: Policy) -> float:
    """The method's work after this step, divided by its share."""
    total, share = sum(offer.history) + _usual_work(offer, policy), offer.step.share
    if offer.rank is not None and offer.rank < len(policy.rank_shares):
        share = max(share, policy.rank_shares[offer.rank])
    if not share:
        return math.inf
    on_trial = min(total, policy.trial_work) if share < 1 else 0.0
    return on_trial + (total - on_trial) / share


def _usual_work(offer: Offer, policy: Policy) -> float:
    step, history = offer.step, offer.history
    if step.kind is Kind.RESTART:
        work = max(policy.restart_growth * max(history, default=0), policy.first_step)
    elif step.kind is Kind.ADDITIVE:  # as much as all its steps so far, which doubles them
        work = sum(history) + policy.first_step
    else:
        return step.work
    return max(min(work, step.most), step.work)


def _may_restart(offer: Offer, work: float) -> bool:
    least = _least_restart(offer)
    return offer.step.kind is Kind.RESTART and 0 < least <= min(work, offer.step.most)


def _least_restart(offer: Offer) -> float:
    """The work of a run that is enough longer than the last to improve on it."""
    return max(offer.step.work, 1.5 * max(offer.history, default=0))


def _any_restart(offers: Sequence[Offer], left: float) -> Choice | None:
    """What no leader can use goes to the best of the rest."""
    able = [number for number, offer in enumerate(offers) if _may_restart(offer, left)]
    if not able:
        return None
    number = min(able, key=lambda n: len(offers) if offers[n].rank is None else offers[n].rank or 0)
    return Choice(number, min(left, offers[number].step.most), 1.0)
