"""`resting` and `hidden`, against a direct simulation of the arm that they wrap."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wcmdp_model as wm
from helpers import machine, random_arrays, solve

pytestmark = pytest.mark.filterwarnings("ignore:.*the belief stops")
RUNS, STEPS, REST = 40_000, 6, 2
CREW = [wm.Budget("crew", 2)]
BUILDERS = {
    "resting": lambda arm: wm.resting(arm, REST, after=["a1"]),
    "hidden": lambda arm: wm.hidden(arm, ["a1", "a2"], STEPS),
    "hidden resting": lambda arm: BUILDERS["hidden"](BUILDERS["resting"](arm)),
    "resting hidden": lambda arm: BUILDERS["resting"](BUILDERS["hidden"](arm)),
}


def wanted(seen, step):
    """A policy that goes by the state last seen."""
    return (seen + step) % 3


def simulated(moves, rewards, terminal, hides, rests, rng):
    """The mean reward and use of each action by step, and the end value, from the plain arm."""
    state = np.repeat([0, 2], [RUNS // 4, 3 * RUNS // 4])
    seen, left, figures = state, np.zeros(RUNS, int), []
    for step in range(STEPS):
        action = np.where(left > 0, 0, wanted(seen if hides else state, step))
        figures += [rewards[state, action].mean(), *np.bincount(action, minlength=3) / RUNS]
        seen = np.where(action > 0, state, seen)
        left = np.where(action == 1, REST * rests, (left - 1).clip(0))
        state = (rng.random((RUNS, 1)) > moves[state, action].cumsum(axis=1)[:, :-1]).sum(axis=1)
    return [*figures, terminal[state].mean()]


def propagated(arm):
    """The same figures, from the built arm's chain and its labels."""
    rows, figures = {(row.state, row.action): row for row in arm._rows}, []
    shares = np.array([arm.start.get(state, 0) for state in arm.states]) / arm.count
    for step in range(STEPS):
        after, now = np.zeros_like(shares), np.zeros(4)
        for state in np.flatnonzero(shares):
            row = rows.get((state, wanted(int(arm.states[state][1]), step)), rows[state, 0])
            now[[0, 1 + row.action]] += shares[state] * np.array([row.reward, 1])
            after[list(row.next_states)] += shares[state] * np.array(row.probabilities)
        shares, figures = after, [*figures, *now]
    return [*figures, shares @ arm.terminal]


@pytest.mark.parametrize("name", BUILDERS)
@settings(max_examples=6, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), shape=st.sampled_from(["dense", "sparse", "periodic"]))
def test_the_chain_matches_a_direct_simulation(name, seed, shape):
    rng = np.random.default_rng(seed)
    moves = random_arrays(seed, shape, types=1, states=3)["transitions"][0]
    rewards, terminal = rng.random((3, 3)), rng.random(3)
    actions = [wm.Action(f"a{a}", moves[:, a], rewards[:, a], {"crew": a}) for a in range(3)]
    arm = wm.Arm("x", ["s0", "s1", "s2"], actions, 4, {"s0": 1, "s2": 3}, terminal)
    built = BUILDERS[name](arm)
    direct = simulated(moves, rewards, terminal, "hidden" in name, "resting" in name, rng)
    assert propagated(built) == pytest.approx(direct, abs=0.012)  # 4.8 standard errors
    assert all(dict(row.costs).get("crew", 0) == row.action for row in built._rows)


def repairable(**fix):
    run, _ = machine().actions
    fix = wm.Action("fix", "up", **{"cost": {"crew": 1}} | fix)
    return wm.Arm("m", ["up", "down"], [run, fix], count=10)


def test_a_hidden_machine_is_fixed_at_the_best_fixed_interval():
    best = max(sum(0.8**k for k in range(runs)) / (runs + 1) for runs in range(30))
    model = wm.Model([wm.hidden(machine(), "fix")], [wm.Budget("crew", 1)])
    assert solve(model).bound == pytest.approx(best)


def test_resting_keeps_forbidden_actions_and_rests_after_any_work_by_default():
    arm = wm.resting(repairable(only_in=["down"]), 1)
    assert arm.states == ("up", "down", "up (rest 1)", "down (rest 1)")
    assert [(row.state, row.next_states) for row in arm._rows if row.action] == [(1, (2,))]
    assert wm.resting(machine(), 0)._rows == machine()._rows


def test_a_hidden_arm_gets_an_action_only_where_it_is_surely_allowed():
    arm = wm.hidden(repairable(only_in=["up"]), "fix")
    allowed = [arm.states[row.state] for row in arm._rows if row.action]
    assert allowed == ["up (0 ago)", "up (fix 1 ago)"]
    with pytest.warns(wm.WcmdpWarning, match="'fix'.*never sure"):
        wm.hidden(repairable(only_in=["down"]), "fix")


def test_a_short_memory_gets_a_warning():
    with pytest.warns(wm.WcmdpWarning, match=r"belief stops at .*3\+ ago.* by 0.64"):
        wm.hidden(machine(), "fix", memory=3)


def test_a_target_on_a_state_counts_its_resting_arms_too():
    arm = wm.resting(repairable(reward=-9), 3)
    model = wm.Model([arm], CREW, targets=[wm.Target("t", states="up", at_least=0.6)])
    by_state = solve(model).frequencies(0).sum(axis=1)
    assert by_state[::2].sum() == pytest.approx(0.6)
    assert by_state[0] < 0.5


@pytest.mark.parametrize(
    "build",
    [lambda a: wm.hidden(wm.resting(a, 1), "fix"), lambda a: wm.resting(wm.hidden(a, "fix"), 1)],
)
def test_a_target_on_hidden_arms_goes_by_what_was_last_seen(build):
    arm = build(machine(count=10))
    model = wm.Model([arm], CREW, targets=[wm.Target("t", "last seen down", at_most=0.5)])
    assert model.shares[0].states.tolist() == [state.startswith("down") for state in arm.states]
    with pytest.raises(wm.ModelError, match="Ask for 'last seen down'"):
        wm.Model([arm, machine("plain")], CREW, targets=[wm.Target("t", "down", at_most=0.5)])


def test_labels_can_be_typed_in_todays_file():
    arm = wm.hidden(wm.resting(machine(count=2), 2), "fix")
    plan = wm.plan(solve(wm.Model([arm], [wm.Budget("crew", 1)])), "lagrangian")
    today = pd.DataFrame({"arm": ["m#1", "m#2"], "state": ["down (fix 2 ago)", "up (fix 30+ ago)"]})
    work = wm.decide(plan, today).set_index("arm")
    assert work["action"].to_dict() == {"m#1": "run", "m#2": "fix"}
    with pytest.raises(wm.WcmdpError, match=r"Did you mean 'up \(fix 30\+ ago\)'"):
        wm.decide(plan, {"m#1": "down (fix 2 ago)", "m#2": "up (fix 55 ago)"})


@pytest.mark.parametrize(
    ("typed", "hint"),
    [
        ("down (fix 55 ago)", "mean 'down (fix 30+ ago)'? It stands for 30 or more steps."),
        ("down (fix 30 ago)", "mean 'down (fix 30+ ago)'?"),
        ("Dwn (fix 100 ago)", "mean 'down (fix 30+ ago)'?"),
        ("up (55 ago)", "mean 'up (30+ ago)'?"),
        ("down(fix 12 ago)", "mean 'down (fix 12 ago)'?"),
        ("down (fix 0 ago)", "run from 'down (fix 1 ago)' to 'down (fix 30+ ago)'."),
        ("fix 55 ago", "Give the whole label, such as"),
    ],
)
def test_a_hint_keeps_the_count_of_steps(typed, hint):
    arm = wm.hidden(machine(), "fix")
    with pytest.raises(wm.ModelError, match=re.escape(hint)):
        wm.Model([arm], CREW).encode_states([typed])
    with pytest.raises(wm.ModelError, match=re.escape(hint)):
        wm.Model([arm], CREW, targets=[wm.Target("t", typed, at_most=0.5)])


def test_a_rest_that_is_too_long_is_not_taken_for_a_short_one():
    with pytest.raises(wm.ModelError, match=r"run from 'up \(rest 1\)' to 'up \(rest 3\)'"):
        wm.Model([wm.resting(machine(), 3)], CREW).encode_states(["up (rest 11)"])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: wm.resting([machine()], 1), "takes one Arm"),
        (lambda: wm.resting(machine(), -1), "steps of rest"),
        (lambda: wm.resting(machine(), 1, "fixx"), "Did you mean 'fix'"),
        (lambda: wm.resting(machine(), 1, "run"), "'run' is the idle action"),
        (lambda: wm.resting(wm.resting(machine(), 1), 2), "already rests"),
        (lambda: wm.hidden(machine(), []), "at least one action"),
        (lambda: wm.hidden(machine(), "fix", 0), "memory"),
        (lambda: wm.hidden(machine(), "run"), "must be free"),
        (lambda: wm.hidden(machine(), ["run", "fix"]), "every action sees"),
        (lambda: wm.hidden(machine(to={"up": 0.5}), "fix"), "state 'up'.*sum to 0.5"),
        (lambda: wm.hidden(repairable(cost={"crew": [1, 2]}), "fix"), "depends on the hidden"),
        (lambda: wm.hidden(wm.hidden(machine(), "fix"), "fix"), "already hidden"),
        (lambda: wm.hidden(wm.resting(machine(), 3), "fix", 3), "Make memory longer"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(wm.ModelError, match=message):
        build()
