import attrs
import numpy as np
import pytest

import wcmdp_model as wm
from helpers import need_solver
from wcmdp_model.acting.policy import POLICIES
from wcmdp_model.solving.solver import SOLVERS
from wcmdp_model.testing import check_policy, check_solver


@pytest.mark.parametrize("name", POLICIES.names())
def test_every_built_in_policy_keeps_the_contract(name):
    taken = check_policy(name, strict=True)
    assert len(taken) >= 7
    assert {"a discount", "a discounted horizon, one arm"} & set(taken)


@pytest.mark.parametrize("name", SOLVERS.names())
def test_every_built_in_solver_keeps_the_contract(name):
    need_solver(name)
    assert len(check_solver(name)) == 23


class AssumesActionZeroIsFree(wm.Policy):
    def choose(self, states, limits):
        return states * 0


class IgnoresTodaysLimits(wm.policy_class("priority")):
    def choose(self, states, limits):
        return super().choose(states, self.model.limits)


class Unseeded(wm.policy_class("random")):
    def choose(self, states, limits):
        self.rng = np.random.default_rng()
        return super().choose(states, limits)


class RefusesAll(AssumesActionZeroIsFree):
    @classmethod
    def refusal(cls, solution):
        return "no."


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (AssumesActionZeroIsFree, "'one budget'.*forbidden"),
        (IgnoresTodaysLimits, "over its limit of 0"),
        (Unseeded, "same seed"),
        (RefusesAll, "refused every model"),
    ],
)
def test_a_faulty_policy_is_caught(policy, message):
    with pytest.raises(AssertionError, match=message):
        check_policy(policy)


def test_a_policy_for_the_long_run_alone_passes_with_a_warning():
    class ReadsOneRowOfPrices(wm.policy_class("idle")):
        def choose(self, states, limits):
            (_,) = self.solution.step_prices
            return super().choose(states, limits)

    with pytest.warns(wm.WcmdpWarning, match="say so in its `refusal`"):
        assert "a horizon" not in check_policy(ReadsOneRowOfPrices)
    with pytest.raises(AssertionError, match="failed on the model 'a horizon'"):
        check_policy(ReadsOneRowOfPrices, strict=True)


@pytest.mark.parametrize(
    ("trips", "name", "advice"),
    [
        (lambda model: model.targets, "a target", "cannot take targets"),
        (lambda model: model.carries.any(), "a budget that carries over", "that carries over, say"),
    ],
)
def test_a_policy_that_trips_on_targets_or_savings_passes_with_a_warning(trips, name, advice):
    class Unaware(wm.policy_class("idle")):
        def choose(self, states, limits):
            return states * 0 - 1 if trips(self.model) else super().choose(states, limits)

    with pytest.warns(wm.WcmdpWarning) as caught:
        assert name not in check_policy(Unaware)
    assert advice in str(caught[0].message)


def hard_targets(model):
    return [wm.Budget(budget.name, budget.limit) for budget in model.budgets]


def lapsing_budgets(model):
    return [attrs.evolve(budget, carry_over=False) for budget in model.budgets]


@pytest.mark.parametrize(
    ("claims", "misread", "name"),
    [
        (("average", "targets"), hard_targets, "a target dearer than its penalty"),
        (("horizon", "carry-over"), lapsing_budgets, "a budget that carries over"),
    ],
)
def test_a_solver_that_ignores_fines_or_savings_is_caught(claims, misread, name):
    class Careless(wm.Solver):
        criteria = claims

        def solve(self, model):
            return wm.PyomoSolver("highs").solve(attrs.evolve(model, budgets=misread(model)))

    with pytest.raises(AssertionError, match=f"failed on the model '{name}'.*duality gap"):
        check_solver(Careless)


def test_a_solver_is_tried_on_the_criteria_that_it_declares():
    class LongRun(wm.Solver):
        def solve(self, model):
            return wm.PyomoSolver("highs").solve(model.with_time())

    class Boastful(LongRun):
        criteria = ("discount",)

    assert len(check_solver(LongRun)) == 13
    with pytest.raises(AssertionError, match="failed on the model 'a discount'"):
        check_solver(Boastful)


def test_a_faulty_solver_is_caught():
    class ForgetsPrices(wm.Solver):
        def solve(self, model):
            return wm.Answer(wm.PyomoSolver("highs").solve(model).frequencies, model.limits * 0)

    with pytest.raises(AssertionError, match=r"'ForgetsPrices' failed on .*duality gap"):
        check_solver(ForgetsPrices)
