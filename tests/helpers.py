"""Reference data, random models, and answers worked out without the library."""

import functools
import itertools
import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st
from scipy.optimize import linprog

import published
import wcmdp_model as wm
from wcmdp_model.acting.policy import POLICIES

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
CASES = list(published.ARRAYS)
SHAPES = ["dense", "sparse", "deterministic", "absorbing", "periodic", "multichain"]


def need(present, reason):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def need_solver(name):
    program = {"glpk": "glpsol", "cbc": "cbc"}.get(name)
    need(program is None or shutil.which(program), f"{program} is not installed")


def shared(path):
    need(SHARED.is_dir(), "the reference data in ../shared is absent")
    return SHARED / path


def expected(name):
    return published.KNOWN[name]


def budgets(per_arm):
    return [wm.Budget(f"b{k}", per_arm=share) for k, share in enumerate(per_arm)]


def case(name):
    data = published.ARRAYS[name]()
    arrays = data["transitions"], data["rewards"], data["costs"]
    return wm.Model.from_arrays(*arrays, budgets(data["per_arm"]), data["counts"])


@functools.cache
def solved_case(name):
    return case(name).solve()


def solve(model, solver=None):
    """Solve a model that may well deserve a warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wm.WcmdpWarning)
        return model.solve(solver)


def able_policies(solution):
    """Each policy that takes the model, by name. `exact` is left out where it would take long."""
    classes = {name: wm.policy_class(name) for name in POLICIES.names()}
    able = {name: policy for name, policy in classes.items() if not policy.refusal(solution)}
    if "exact" in able and able["exact"].setup_effort(solution) > 1:
        del able["exact"]
    return able


def random_arrays(seed, shape="dense", types=3, states=4, actions=3, n_budgets=2, ties=False):
    """Keywords for `Model.from_arrays`."""
    rng = np.random.default_rng(seed)
    size = types, states, actions
    moves = rng.dirichlet(np.ones(states), size) + 0.02
    here, there = np.arange(states)[:, None, None], np.arange(states)
    if shape != "dense":
        moves *= {
            "sparse": rng.random(moves.shape) < 0.35,
            "deterministic": there == rng.integers(states, size=(*size, 1)),
            "absorbing": (here < states - 1) & (rng.random(moves.shape) < 0.6),
            "periodic": (here + there) % 2 == 1,
            "multichain": (here % 2 == there % 2) | (here == 0),
        }[shape]
    moves += (moves.sum(axis=-1, keepdims=True) == 0) * (here == there)
    rewards, costs = rng.normal(size=size), rng.random((*size, n_budgets))
    costs *= rng.random(costs.shape) < 0.8
    if ties:
        rewards, costs = rewards.round(), (2 * costs).round()
    costs[:, :, 0] = 0
    allowed = rng.random(size) < 0.85
    allowed[:, :, 0] = True
    return {
        "transitions": moves / moves.sum(axis=-1, keepdims=True),
        "rewards": rewards,
        "costs": costs,
        "budgets": budgets(rng.choice([0, 0.1, 0.2, 0.3, 0.5, 3], n_budgets)),
        "counts": rng.integers(1, 6, types),
        "allowed": allowed,
    }


def any_arrays(**fixed):
    choices = {
        "seed": st.integers(0, 10**6),
        "shape": st.sampled_from(SHAPES),
        "types": st.integers(1, 5),
        "states": st.integers(1, 6),
        "actions": st.integers(1, 4),
        "n_budgets": st.integers(0, 3),
        "ties": st.booleans(),
    }
    return st.builds(random_arrays, **choices | fixed)


def random_states(model, seed=0):
    return np.random.default_rng(seed).integers(model.flat.arm_sizes)


def reference_bound(transitions, rewards, costs, budgets, counts, allowed):
    """The paper's LP, written out densely for SciPy."""
    types, states, _ = rewards.shape
    weights = (counts / counts.sum())[:, None, None]
    equalities, sides = [], []
    for i, s in itertools.product(range(types), range(-1, states)):
        row = np.zeros(rewards.shape)
        row[i] = 1 if s < 0 else transitions[i, :, :, s] - (np.arange(states) == s)[:, None]
        equalities.append(row.ravel())
        sides.append(s < 0)
    result = linprog(
        -(weights * rewards).ravel(),
        (weights[..., None] * costs).reshape(rewards.size, -1).T if budgets else None,
        [budget.total(counts.sum()) / counts.sum() for budget in budgets] or None,
        equalities,
        sides,
        bounds=[(0, None if ok else 0) for ok in allowed.ravel()],
    )
    return -result.fun


def long_run(moves):
    """The Cesàro limit of a transition matrix's powers."""
    limit = (np.eye(len(moves)) + moves) / 2
    for _ in range(60):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    return limit


def machine(name="m", count=1, **changes):
    """A two-state arm. `changes` replace arguments of its action 'run'."""
    run = {"to": {"up": {"up": 0.8, "down": 0.2}, "down": "down"}, "reward": {"up": 1, "down": 0}}
    actions = [wm.Action("run", **run | changes), wm.Action("fix", "up", cost={"crew": 1})]
    return wm.Arm(name, ["up", "down"], actions, count)


def workshop(count=10, crew=1):
    return wm.Model([machine(count=count)], [wm.Budget("crew", crew)])


def patient(name="patient", after="dead", fee=0.0):
    """An arm that dies in the end, unless `after` brings it back."""

    def moves(risk):
        return {"well": {"well": 1 - risk, "dead": risk}, "dead": after}

    wait = wm.Action("wait", moves(0.2), [1, 0])
    treat = wm.Action("treat", moves(0.05), [1 - fee, -fee], {"crew": 1})
    return wm.Arm(name, ["well", "dead"], [wait, treat], count=10)


def log_of(rows):
    return pd.DataFrame(list(rows), columns=["arm", "period", "state"])


def chances(found, action="none"):
    """A fit's chances for its first type, with a row for each state and a column for the next."""
    rows = found.transitions[found.transitions["action"] == action]
    rows = rows[rows["type"] == rows["type"].iloc[0]]
    table = rows.pivot_table("probability", "state", "next_state", fill_value=0, sort=False)
    states = list(dict.fromkeys([*table.index, *table.columns]))
    return table.reindex(columns=states, fill_value=0)
