"""Promised work: the LP plans around it, every policy keeps it, and too much is refused."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp_model as wm
from helpers import need_solver, solve
from wcmdp_model.acting.policy import require_support

POLICIES = [
    "lagrangian",
    "tuned",
    "priority",
    "id",
    "erc",
    "worst-first",
    "myopic",
    "random",
    "idle",
]


def pump(name, worth=1.0, wear=0.3, **more):
    run = wm.Action("run", [[1 - wear, wear], [0, 1]], reward=[worth, 0])
    fix = wm.Action("fix", "up", reward=[worth, 0], cost={"crew": 1}, **more)
    return wm.Arm(name, ["up", "down"], [run, fix])


def station(*promises, crew=2, horizon=5, carry_over=False, **more):
    pumps = [pump(f"p{n}", 1 + n, **more) for n in range(8)]
    budget = wm.Budget("crew", crew, carry_over=carry_over)
    commitments = [wm.Commitment(arm, step, "fix") for arm, step in promises]
    return wm.Model(pumps, [budget], horizon, commitments=commitments)


def actions_by_step(solution, policy, seed=0):
    steps = wm.iterate(solution, policy, steps=5, seed=seed)
    return np.array([step.actions.copy() for step in steps])


@pytest.mark.parametrize("solver", ["decomposition", "highs", "glpk", "cbc"])
def test_the_bound_loses_what_the_promised_crew_would_have_earned(solver):
    """The worthless pump takes the only crew at step 2, as if there were none then."""
    need_solver(solver)
    pumps = [pump("idle", 0), *(pump(f"p{n}", 1 + n) for n in range(6))]
    promised = wm.Model(
        pumps, [wm.Budget("crew", 1)], 5, commitments=[wm.Commitment("idle", 2, "fix")]
    )
    without = wm.Model(pumps, [wm.Budget("crew", [1, 1, 0, 1])], 5)
    assert solve(promised, solver).bound == pytest.approx(solve(without, "highs").bound, abs=1e-7)
    assert solve(without).bound < solve(without.with_limits({"crew": 1})).bound - 0.01


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_keeps_a_promise_and_the_budget(policy):
    actions = actions_by_step(solve(station(("p0", 1), ("p1", 1), ("p0", 4))), policy)
    assert actions[1].tolist() == [1, 1, 0, 0, 0, 0, 0, 0]
    assert actions[4, 0] == 1
    assert actions.sum(axis=1).max() <= 2


def test_a_policy_that_knows_nothing_of_promises_keeps_them():
    class Greedy(wm.Policy):
        def choose(self, states, limits):
            return (np.arange(len(states))[::-1] < int(limits[0])).astype(int)

    solution = solve(station(("p0", 2)))
    require_support(Greedy, solution)
    actions = actions_by_step(solution, Greedy)
    assert np.flatnonzero(actions[2]).tolist() == [0, 7]
    assert np.flatnonzero(actions[3]).tolist() == [6, 7]


def test_a_promise_lapses_where_its_action_is_not_allowed():
    solution = solve(station(("p0", 1), only_in=["down"]))
    for seed in range(8):
        step = list(itertools.islice(wm.iterate(solution, "idle", steps=2, seed=seed), 2))[1]
        assert step.actions[0] == step.states[0]


@given(st.sets(st.tuples(st.integers(0, 7), st.integers(0, 4)), max_size=6), st.integers(0, 99))
def test_savings_are_kept_for_later_promises(pairs, seed):
    """One crew a step, carried over, covers the promises only if it does so step by step."""
    promises = [(f"p{arm}", step) for arm, step in pairs]
    due = np.bincount([step for _, step in pairs], minlength=5).cumsum()
    if (due > np.arange(1, 6)).any():
        with pytest.raises(wm.ModelError, match="more than it has"):
            station(*promises, crew=1, carry_over=True)
        return
    actions = actions_by_step(solve(station(*promises, crew=1, carry_over=True)), "priority", seed)
    assert all(actions[step, arm] for arm, step in pairs)
    assert (actions.sum(axis=1).cumsum() <= np.arange(1, 6)).all()


@pytest.mark.parametrize(
    ("promises", "message"),
    [
        ([("p0", 3), ("p4", 3), ("p5", 3)], "step 3 may take 3 of budget 'crew'.*'p0', 'p4', 'p5'"),
        ([("p9", 1)], "commitment for 'p9'"),
        ([("p0", 5)], "steps run from 0 to 4"),
        ([("p0", -1)], "step must be"),
    ],
)
def test_a_promise_that_cannot_be_kept_is_refused_by_name(promises, message):
    with pytest.raises(wm.ModelError, match=message):
        station(*promises)


def test_one_arm_of_many_alike_can_be_promised():
    fleet = wm.Arm("pump", ["up", "down"], pump("p").actions, count=50)
    promise = wm.Commitment("pump#7", 1, "fix")
    solution = solve(wm.Model([fleet], [wm.Budget("crew", 3)], 5, commitments=[promise]))
    assert np.flatnonzero(actions_by_step(solution, "idle")[1]).tolist() == [6]


@pytest.mark.parametrize("name", ["tables", "tables.xlsx"])
def test_promises_last_through_tables_and_plans(tmp_path, name):
    model = station(("p0", 1), ("p3", 2))
    model.save(tmp_path / name)
    assert wm.load(tmp_path / name) == model
    wm.plan(model, "priority").save(tmp_path / "plan")
    states = pd.DataFrame({"arm": [f"p{n}" for n in range(8)], "state": "down"})
    work = wm.decide(tmp_path / "plan", states, step=1, why=True).set_index("arm")
    assert set(work.index[work["action"] == "fix"]) == {"p0", "p7"}
    assert "committed" in work.loc["p0", "reason"]
