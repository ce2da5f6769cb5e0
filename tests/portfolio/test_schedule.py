"""The schedule on made-up offers, and the loop on made-up methods."""

import math

import pytest

from gbp_regions.answers.attempts import Attempt
from gbp_regions.portfolio.loop import Stop, run_portfolio
from gbp_regions.portfolio.method import Kind, Method, Step
from gbp_regions.portfolio.policy import Policy
from gbp_regions.portfolio.schedule import Offer, choose
from gbp_regions.runtime.budget import Budget


def spent_by(steps, ranks, work):
    """Each method's steps, once the schedule has shared out all the work."""
    histories = [[] for _ in steps]
    while choice := choose([*map(Offer, steps, histories, ranks)], work, Policy()):
        histories[choice.offer].append(choice.work)
        work -= choice.work
    assert work >= -1e-9
    return histories


def test_methods_spend_in_proportion_to_their_shares():
    steps = [Step(Kind.ADDITIVE, 0.01, share, most=0.5) for share in (1, 1 / 3)]
    first, second = map(sum, spent_by(steps, [None, None], 100))
    assert first / second == pytest.approx(3, rel=0.1)


def test_the_leader_gets_most_of_the_work_in_its_last_run():
    behind, leader = spent_by([Step(Kind.RESTART, 0.01, 1 / 16)] * 2, [5, 0], 16)
    assert leader[-1] > 8
    assert 0.3 < sum(behind) < 2


def test_a_leader_takes_no_more_than_it_needs():
    step = Step(Kind.RESTART, 0.01)
    assert choose([Offer(step, [1.0], 0, enough=3)], 12, Policy()).work == 3
    assert choose([Offer(step, [1.0], 0, enough=30)], 12, Policy()).work == 12


def test_a_step_that_would_leave_nothing_for_a_check_is_taken_only_if_it_is_exact():
    assert choose([Offer(Step(Kind.FIXED, 6), [])], 10, Policy()) is None
    assert choose([Offer(Step(Kind.EXACT, 6), [])], 10, Policy()).work == 6
    assert choose([Offer(Step(Kind.EXACT, 11), [])], 10, Policy()) is None
    assert choose([Offer(Step(Kind.EXACT, 11), [])], 10, Policy(), overdraft=2).work == 11
    assert choose([Offer(Step(Kind.FIXED, 6), [])], 10, Policy(), overdraft=20) is None


class Counting(Method):
    name = "counting"

    def next_step(self, best):
        return Step(Kind.ADDITIVE, 0.0, most=self.problem)

    def run(self, best, turn):
        return Attempt(method=self.name, work=turn.work, log_z=best + 1)


class Late(Counting):
    name = "late"

    def run(self, best, turn):
        raise TimeoutError


class CountTo:
    def __init__(self, target):
        self.target = target

    def select(self, attempts):
        return sum(not math.isnan(each.log_z) for each in attempts)

    def has_answer(self, best):
        return best > 0

    def stop(self, best, budget, steps):
        return Stop("reached") if best >= self.target else None

    def standings(self, best, budget):
        return {}


def test_the_loop_stops_at_the_goal_and_records_failures():
    best, attempts = run_portfolio([Late(1), Counting(1)], CountTo(3), Budget(100), Policy())
    assert best == 3
    assert {each.note for each in attempts if each.method == "late"} == {"failed: out of time"}


def test_there_is_an_answer_even_with_no_budget():
    assert run_portfolio([Counting(1)], CountTo(3), Budget(0), Policy())[0] == 1


def test_a_search_may_take_over_a_thousand_steps():
    assert run_portfolio([Counting(1e-3)], CountTo(1100), Budget(100), Policy())[0] == 1100
