import functools
import itertools
import tracemalloc
import warnings

import numpy as np
import pytest
from scipy import stats

import wcmdp_model as wm
from helpers import long_run, machine, random_arrays, workshop
from wcmdp_model.simulation.statistics import half_width


@pytest.fixture(scope="module")
def solution():
    return workshop().solve()


@pytest.fixture(scope="module")
def joint():
    """Three arms under `priority`, and the exact mean reward of their joint chain."""
    arrays = random_arrays(2, states=3, n_budgets=1) | {"counts": None}
    solution = wm.Model.from_arrays(**arrays | {"budgets": [wm.Budget("b", 1)]}).solve()
    policy, arms = wm.policy_class("priority")(solution), np.arange(3)
    moves, rewards = [], []
    for states in itertools.product(range(3), repeat=3):
        actions = policy.act(states)
        moves.append(functools.reduce(np.kron, arrays["transitions"][arms, states, actions]))
        rewards.append(arrays["rewards"][arms, states, actions].mean())
    return solution, (long_run(np.array(moves)) @ rewards)[0]


def test_the_mean_matches_the_exact_joint_chain(joint):
    solution, exact = joint
    assert wm.simulate(solution, "priority", steps=15_000).mean == pytest.approx(exact, abs=0.005)


def test_intervals_cover_the_exact_value_about_95_percent_of_the_time(joint):
    solution, exact = joint
    runs = (wm.simulate(solution, "priority", steps=40, seed=seed) for seed in range(200))
    assert 0.92 <= np.mean([run.interval[0] <= exact <= run.interval[1] for run in runs]) <= 0.98


def test_intervals_allow_for_replications_that_differ():
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(500, 4, 1)) + 0.1 * rng.normal(size=(500, 4, 5))
    assert 0.92 <= np.mean([abs(means.mean()) <= half_width(means) for means in samples]) <= 0.98


def test_moves_follow_their_probabilities():
    chances = np.array([0.001, 0.3, 0.009, 0.15, 0.04, 0.5])
    arm = wm.Arm("x", range(6), [wm.Action("go", dict(enumerate(chances)), 1)], count=200_000)
    first, second = wm.iterate(wm.Model([arm]).solve(), "idle", steps=2)
    pairs = np.bincount(first.next_states * 6 + second.next_states, minlength=36)
    assert stats.chisquare(pairs, np.outer(chances, chances).ravel() * 200_000).pvalue > 0.001


def test_the_seed_alone_fixes_the_result(solution):
    def run(**options):
        return wm.simulate(solution, "id", steps=200, **options).batch_means.tolist()

    assert run(seed=1, workers=1) == run(seed=1, workers=3) != run(seed=2)


def test_policies_meet_the_same_luck():
    coin = {"heads": 0.5, "tails": 0.5}
    arm = wm.Arm("x", list(coin), [wm.Action("a", coin), wm.Action("b", coin, 1)], count=20)
    solution = wm.Model([arm]).solve()
    idle, random = (list(wm.iterate(solution, name, steps=9))[-1] for name in ("idle", "random"))
    np.testing.assert_array_equal(idle.states, random.states)
    assert random.actions.any()


def test_observers_the_trace_and_the_iterator_agree(solution):
    seen = []
    options = {"steps": 47, "warmup": 3, "replications": 2, "observers": [seen.append]}
    result = wm.simulate(solution, "id", trace=True, workers=2, **options)
    assert [(s.replication, s.t) for s in seen] == list(itertools.product(range(2), range(50)))
    assert result.trace["reward"].tolist() == [step.reward for step in seen]
    assert result.mean == pytest.approx(np.mean([s.reward for s in seen if s.t >= 3]))
    assert result.usage["crew"] == pytest.approx(np.mean([s.usage for s in seen if s.t >= 3]))
    again = wm.iterate(solution, "id", steps=50, replication=1)
    assert [step.actions.tolist() for step in again] == [s.actions.tolist() for s in seen[50:]]


def test_scheduled_events():
    solution = wm.Model([machine("a", 2), machine("b", 3)], [wm.Budget("crew", 1)]).solve()
    events = [
        wm.SetStates(0, "down", ["b", 0]),
        wm.SetStates(1, "down"),
        wm.SetBudget(1, "crew", 4),
    ]
    steps = list(wm.iterate(solution, "priority", steps=3, events=events))
    assert steps[0].states.tolist() == [1, 0, 1, 1, 1]
    assert [step.usage[0] for step in steps] == [1, 4, 1]
    assert [step.limits[0] for step in steps] == [1, 4, 4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 0}, "steps must be a whole number of at least 1"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"steps": 10, "batch": 20}, "batch must be at most"),
        ({"events": [wm.SetBudget(0, "crow", 1)]}, "Did you mean 'crew'"),
        ({"events": [wm.SetStates(0, "dwn")]}, "Did you mean 'down'"),
        ({"events": [wm.SetStates(0, "down", [10])]}, "no arm 10"),
        ({"events": [wm.SetStates(10**6, "down")]}, "the last is"),
    ],
)
def test_wrong_settings_are_refused(solution, options, message):
    with pytest.raises(wm.WcmdpError, match=message):
        wm.simulate(solution, "id", **options)


def test_memory_does_not_grow_with_the_steps(solution):
    def peak(steps):
        tracemalloc.start()
        wm.simulate(solution, "id", steps=steps, replications=1)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(200)
    assert peak(8000) < peak(500) + 30_000


def test_a_ratio_is_given_only_for_a_positive_bound():
    arm = wm.Arm("x", [0], [wm.Action("pay", 0, -1)])
    result = wm.simulate(wm.Model([arm]).solve(), "idle", steps=1, replications=1)
    assert (result.mean, result.gap, result.ratio) == (-1, 0, None)
    assert "gap" in str(result)


def test_the_progress_bar_goes_to_standard_error(solution, capsys):
    wm.simulate(solution, "id", steps=200, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "Simulating" in err


def test_a_small_reward_beside_a_huge_penalty_is_not_printed_as_rounding():
    stay = wm.Action("stay", "fine", {"fine": 1e-5, "ruined": -1e9, "wrecked": -1e9})
    model = wm.Model([wm.Arm("dam", ["fine", "ruined", "wrecked"], [stay])])
    with warnings.catch_warnings(action="ignore"):
        result = wm.simulate(model.solve(), "idle", steps=20)
    (line,) = (line for line in str(result).splitlines() if line.startswith("reward"))
    assert float(line.split()[-1]) == pytest.approx(1e-5)
