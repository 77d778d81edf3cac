"""Synthetic arms of the kinds that users bring: large, or slow to wear."""

import functools
import itertools

import numpy as np
from scipy import sparse

import wcmdp_model as wm

PARTS = {  # each part's chance of wear, and the crew for 100 machines
    "four": ([0.09, 0.05, 0.03, 0.03], 8),
    "five": ([0.09, 0.05, 0.03, 0.03, 0.1], 8),
    "six": ([0.09, 0.05, 0.03, 0.03, 0.1, 0.04], 10),
    "short-handed": ([0.03, 0.0525, 0.075, 0.0975, 0.12], 8),
}


def machines(wears, crew, **time):
    """By Kronecker products, so that `wm.product` can be checked against it."""
    worn = [sparse.diags_array([[1 - p] * 4 + [1], [p] * 4], offsets=[0, 1]) for p in wears]
    new = sparse.csr_array((np.ones(5), (range(5), [0] * 5)), (5, 5))
    grades = np.array(list(itertools.product(range(5), repeat=len(wears))))
    earned = 10 * (grades.max(axis=1) < 4) - 0.1 * grades.sum(axis=1)

    def moves(mended):
        own = [new if k == mended else part for k, part in enumerate(worn)]
        return sparse.csr_array(functools.reduce(sparse.kron, own))

    actions = [wm.Action("run", moves(None), earned)]
    actions += [
        wm.Action(f"mend {k}", moves(k), earned - 3, {"crew": 1}) for k in range(len(wears))
    ]
    arm = wm.Arm("machine", range(len(grades)), actions, count=100)
    return wm.Model([arm], [wm.Budget("crew", crew)], **time)


def scattered(size, **time):
    """As in MDPSolver's own benchmark: 5 actions, with 20 next states each."""
    rng, actions = np.random.default_rng(0), []
    for action in range(5):
        entries = rng.dirichlet(np.ones(20), size).ravel(), rng.integers(size, size=20 * size)
        moves = sparse.csr_array((*entries, np.arange(size + 1) * 20), (size, size))
        moves.sum_duplicates()
        actions.append(wm.Action(action, moves, rng.normal(size=size), {"budget": min(action, 1)}))
    arm = wm.Arm("arm", range(size), actions, count=100)
    return wm.Model([arm], [wm.Budget("budget", per_arm=0.08)], **time)


def wearing_assets(count, seed=0, horizon=20, discount=0.96):
    """Five grades. Work slows the wear, mends a grade or two, or renews."""
    rng, grades = np.random.default_rng(seed), np.arange(5)
    wear = rng.uniform(0.03, 0.2, (count, 5)) * (grades < 4)
    size, traffic = rng.lognormal(0, [[0.8], [1]], (2, count))
    moves, arms = np.zeros((count, 5, 5, 5)), np.arange(count)[:, None]
    for action, (mended, pace) in enumerate([(0, 1), (0, 0.4), (1, 1), (2, 1), (4, 1)]):
        after = (grades - mended).clip(0)
        moves[arms, grades, action, after] += 1 - pace * wear[:, after]
        moves[arms, grades, action, (after + 1).clip(max=4)] += pace * wear[:, after]
    losses = (size * traffic)[:, None, None] * np.array([0, 0.5, 2, 6, 20])[:, None]
    costs = size[:, None, None] * np.array([0, 1, 8, 20, 50]) * np.ones((5, 1))
    return wm.Model.from_arrays(
        moves,
        -losses * np.ones(5),
        costs[..., None],
        [wm.Budget("money", per_arm=1.2)],
        starts=rng.choice(5, count, p=[0.25, 0.3, 0.25, 0.15, 0.05]),
        horizon=horizon,
        discount=discount,
    )
