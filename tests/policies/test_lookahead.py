import attrs
import numpy as np
import pytest

import wcmdp_model as wm
from applied import queues
from helpers import budgets
from wcmdp_policies.lagrangian import refinements

Lagrangian = wm.policy_class("lagrangian")


@pytest.fixture(scope="module")
def solution():
    return queues(199).solve()


def test_two_long_queues_are_served_by_the_c_mu_rule(solution):
    """It is optimal: the first queue's holding cost times its service chance is the greater."""
    policy = Lagrangian(solution)
    for first in 0, 1, 2, 30, 199:
        for second in 1, 9, 60, 199:
            assert policy.act([first, second]).tolist() == [first > 0, first == 0]
    assert Lagrangian(solution, busy_days=False).act([1, 60]).tolist() == [0, 1]


def test_a_fixed_income_does_not_hide_the_congestion(solution):
    def paid(arm):
        actions = [attrs.evolve(one, reward=np.add(one.reward, 1000)) for one in arm.actions]
        return attrs.evolve(arm, actions=actions)

    model = wm.Model([paid(arm) for arm in solution.model.arms], solution.model.budgets)
    assert Lagrangian(model.solve()).act([1, 60]).tolist() == [1, 0]


def test_a_plan_keeps_the_lookahead_and_runs_no_trial(solution, tmp_path, monkeypatch):
    wm.plan(solution, "lagrangian").save(tmp_path / "plan")
    monkeypatch.delattr(refinements, "simulated")
    work = wm.decide(tmp_path / "plan", {"q0": 1, "q1": 60}).set_index("arm")
    assert work["action"].to_dict() == {"q0": "serve", "q1": "wait"}


@pytest.mark.parametrize("steps", [1, 3])
def test_the_values_are_those_of_backward_induction(steps):
    moves, rewards, costs = wm.instances.instance_1_arrays(12, n_budgets=2)
    solved = wm.Model.from_arrays(moves, rewards, costs, budgets([0.1, 0.2])).solve()
    values, charges = rewards, costs @ list(solved.prices.values())
    for _ in range(steps):
        values = rewards + np.einsum("tsan,tn->tsa", moves, (values - charges).max(axis=2))
    found = Lagrangian(solved, lookahead=steps).current_solution.row_values
    assert charges.any()
    assert found == pytest.approx(values.ravel())


@pytest.mark.parametrize("steps", [0, -1, 1.5, "1", True, 10**9])
def test_a_wrong_lookahead_is_refused(solution, steps):
    with pytest.raises(wm.PolicyError, match="from 1 to 1,000"):
        Lagrangian(solution, lookahead=steps)


def test_a_lookahead_is_refused_under_a_horizon():
    with pytest.raises(wm.PolicyError, match="only for the long-run"):
        Lagrangian(queues(3, horizon=2).solve(), lookahead=1)
