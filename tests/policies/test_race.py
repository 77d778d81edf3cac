"""The race, on tracks whose truth is known; and what `tuned` wins with it under each rule."""

import numpy as np
import pytest

import gallery
import wcmdp_model as wm
from wcmdp_examples import storms
from wcmdp_policies.lagrangian.race import SEED, Trial, entry, race, simulated
from wcmdp_policies.lagrangian.values import changes_for

pytestmark = pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")
Tuned = wm.policy_class("tuned")


def noisy(candidate, length, seed):
    """A candidate is its true loss, and a number of its own for its luck."""
    loss, luck = candidate
    losses = loss + np.random.default_rng([seed, luck]).normal(size=10) / length**0.5
    return Trial(losses, losses)


def test_the_best_of_many_wins():
    assert race((5, 99), [(loss, loss) for loss in range(20, -1, -2)], noisy) == (0, 0)


def test_luck_in_the_heats_seldom_wins_the_final():
    fields = ([(1, 21 * number + luck) for luck in range(21)] for number in range(100))
    assert sum(race(usual, rivals, noisy) is not usual for usual, *rivals in fields) <= 12


@pytest.mark.parametrize(
    ("shortfall", "missed", "wins"), [(0.01, False, True), (0.1, False, False), (0.01, True, False)]
)
def test_no_gain_makes_up_for_a_target(shortfall, missed, wins):
    losses = np.linspace(1, 1.1, 10)
    assert Trial(losses, losses, shortfall, missed).beats(Trial(2 * losses, 2 * losses)) == wins


def test_rewards_alone_do_not_win_against_the_regret():
    losses = np.linspace(1, 1.1, 10)
    assert not Trial(losses, 3 * losses).beats(Trial(2 * losses, 2 * losses))


@pytest.mark.parametrize("time", [{}, {"horizon": 12}])
def test_a_trial_measures_what_a_simulation_does(time):
    solution = gallery.model(gallery.outreach, 0).with_time(**time).solve()
    trial = simulated(solution, 120)(entry("priority"), 1, SEED)
    length = {"replications": 10} if time else {"steps": 120, "replications": 1, "warmup": 0}
    result = wm.simulate(solution, "priority", seed=SEED, **length)
    assert trial.gaps.mean() == pytest.approx(result.gap)
    assert trial.regrets.mean() == pytest.approx(result.regret, abs=1e-6)


def test_a_target_is_judged_though_it_begins_where_the_discount_leaves_little():
    stocked = wm.Target("empty", states=0, at_most=0.1, from_step=10)
    model = gallery.deliveries_under("target").with_changes(discount=0.5, targets=[stocked])
    assert simulated(model.solve(), 100)(entry("idle"), 1, SEED).missed


def test_repriced_values_are_those_of_value_iteration_under_a_signal():
    solution = storms.model.solve()
    weather = np.array([[0.95, 0.05], [0.5, 0.5]])
    moves = np.array([[[1 - falls, falls], [0, 1], [1, 0]] for falls in (0.002, 0.2)])
    worth = np.zeros((2, 3))  # by weather: wait when up, wait when down, fix
    for _ in range(200):  # So high a factor brings every price to that of overtime, which is 4.
        values = np.column_stack([worth[:, 0], np.maximum(worth[:, 1], worth[:, 2] - 4)])
        worth = [1, 0, 0] + 0.9 * np.einsum("wrs,ws->wr", moves, weather @ values)
    for node, change in enumerate(changes_for(solution, 1e6, 0.9)):
        today = solution.graph.chain.values[solution.graph.memories[node]]
        found = solution.at_node(node).row_values + moves[today] @ change
        assert found[2] - found[1] == pytest.approx(worth[today, 2] - worth[today, 1], rel=0.05)


@pytest.mark.thorough
@pytest.mark.parametrize("rule", gallery.RULES)
def test_tuned_gains_under_each_rule_and_a_plan_keeps_it(rule, monkeypatch, tmp_path):
    monkeypatch.setattr("wcmdp_policies.tuned.training._FINAL_SECONDS", 0.15)
    solution = gallery.deliveries_under(rule).solve()
    length = {"replications": 20} if solution.model.horizon else {"steps": 500, "replications": 1}
    found = wm.compare(solution, ["tuned", "lagrangian"], workers=1, **length)
    assert found.difference("tuned", "lagrangian")[0] > 0
    assert not found.results["tuned"].missed

    wm.plan(solution, "tuned").save(tmp_path / "plan")
    assert wm.load_plan(tmp_path / "plan")._recipe.options == Tuned(solution).settings()


@pytest.mark.thorough
def test_no_race_is_run_near_the_bound(monkeypatch):
    monkeypatch.delattr("wcmdp_policies.tuned.training.race")
    assert Tuned(storms.model.solve()).acts_as == "lagrangian"


@pytest.mark.parametrize("given", [(1, None), (None, 0.9), (-1, 0.9), (1, 1), ("1", 0.9)])
def test_a_wrong_repricing_is_refused(given):
    with pytest.raises(wm.PolicyError, match="Leave both out"):
        Tuned(storms.model.solve(), price_factor=given[0], patience=given[1])
