"""Large arms, and arms that wear slowly, against what a researcher would otherwise use.

All the models are synthetic. MDPSolver and markovianbandit-pkg come with the extra `bench`.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import wcmdp_model as wm
from large_arms import PARTS, machines, scattered, wearing_assets

from .measure import BUDGETS, Figure, best_of, in_new_process, seconds
from .release import at_release


def scipy_script(moves: list[Any], rewards: np.ndarray, costs: np.ndarray, limit: float) -> float:
    """Modified policy iteration for each price, and the next price where two columns tie."""
    size, stacked = rewards.shape[1], sparse.vstack(moves).tocsr()
    states, bias = np.arange(size), np.zeros(size)

    def column(price: float) -> tuple[float, float]:
        nonlocal bias
        net = rewards - price * costs
        while True:
            values = net + (stacked @ bias).reshape(net.shape)
            policy, change = values.argmax(axis=0), values.max(axis=0) - bias
            chain, earned = stacked[policy * size + states], net[policy, states]
            if np.ptp(change) < 1e-9:
                break
            for _ in range(30):
                bias = earned + chain @ bias
            bias -= bias[0]
        mass, back = np.full(size, 1 / size), chain.T.tocsr()
        while np.abs((later := back @ mass) - mass).sum() > 1e-11:
            mass = later
        return mass @ rewards[policy, states], mass @ costs[policy, states]

    low, high = column(0.0), (column(price := np.ptp(rewards)))
    while high[1] > limit:
        high = column(price := 2 * price)
    while low[1] > limit:
        price = (low[0] - high[0]) / (low[1] - high[1])
        new = column(price)
        if new[0] - price * new[1] < low[0] - price * low[1] + 1e-9:
            return float(low[0] + price * (limit - low[1]))
        low, high = (new, high) if new[1] > limit else (low, new)
    return float(low[0])


def _as_matrices(model: wm.Model) -> tuple[list[Any], np.ndarray, np.ndarray, float]:
    flat = model.flat
    moves, k = flat.transitions(flat.block(0, 1)), int(flat.actions.max()) + 1
    by_action = flat.rewards.reshape(-1, k).T, flat.costs.reshape(-1, k).T
    return [moves[a::k] for a in range(k)], *by_action, model.limits[0] / model.n_arms


def _afresh(model: wm.Model) -> wm.Solution:
    """With nothing kept from an earlier solve."""
    return model.with_changes().solve()


def machines_of_parts() -> Iterator[Figure]:
    for name in "five", "six":
        model = machines(*PARTS[name])
        script = functools.partial(scipy_script, *_as_matrices(model))
        assert abs(script() - _afresh(model).bound) < 1e-6
        times = best_of(3, script=script, ours=functools.partial(_afresh, model))
        what = f"a machine of {model.flat.n_states:,} states, SciPy script / ours"
        yield Figure(what, times["script"] / times["ours"], f"{times['ours']:.2g} s", at_least=1)
    time = seconds(machines(*PARTS["short-handed"]).solve)
    yield Figure(
        "a short-handed machine of 3,125 states, on which the script stalls, seconds", time
    )


def discounted_machine() -> float:
    machines([0.1], 8, discount=0.95).solve("decomposition")
    return seconds(machines(*PARTS["four"], discount=0.95).solve)


def under_a_discount() -> Iterator[Figure]:
    ours, before = in_new_process(discounted_machine), at_release(discounted_machine)
    what = "625 states under a discount, ours / 121a349"
    yield Figure(what, ours / before, f"{ours:.2g} s against {before:.3g} s", at_most=0.1)


def scattered_moves() -> Iterator[Figure]:
    import mdpsolver

    model = scattered(100_000)
    moves, rewards, costs, _ = _as_matrices(model)
    price = _afresh(model).prices["budget"]
    by_state = [
        [[own[m.indptr[s] : m.indptr[s + 1]].tolist() for m, own in pairs] for s in range(100_000)]
        for pairs in ([(m, m.data) for m in moves], [(m, m.indices) for m in moves])
    ]

    def peer() -> float:
        solver = mdpsolver.model()
        net = (rewards - price * costs).T.tolist()
        solver.mdp(discount=0.99, rewards=net, tranMatProbs=by_state[0], tranMatColumns=by_state[1])
        return seconds(lambda: solver.solve(criterion="average", tolerance=1e-8, parallel=True))

    theirs, ours = min(peer(), peer()), best_of(2, ours=lambda: _afresh(model))["ours"]
    what = "100,000 states, our whole solve / MDPSolver at one price"
    yield Figure(what, ours / theirs, f"{ours:.2g} s against {theirs:.2g} s", at_most=3)


def _interior_point(model: wm.Model) -> float:
    """Seconds for HiGHS's interior point method, on matrices that are already built."""
    flat, steps = model.flat, model.horizon or 1
    rows, owners = len(flat.rewards), np.repeat(np.arange(flat.n_states), np.diff(flat.first_row))
    leaving = sparse.csr_array((np.ones(rows), (owners, np.arange(rows))))
    arriving = flat.transitions(flat.block(0, flat.n_types)).T
    types = np.repeat(np.arange(flat.n_types), np.diff(flat.first_state))[owners]
    if model.horizon:
        balance = sparse.kron(sparse.eye(steps), leaving) - sparse.kron(
            sparse.eye(steps, k=-1), arriving
        )
        sides = np.append(flat.start_shares, np.zeros((steps - 1) * flat.n_states))
    else:
        balance = sparse.vstack(
            [leaving - arriving, sparse.csr_array((np.ones(rows), (types, np.arange(rows))))]
        )
        sides = np.append(np.zeros(flat.n_states), np.ones(flat.n_types))
    use, limits = sparse.kron(sparse.eye(steps), flat.costs.T), model.stage_limits.ravel()
    rewards = np.outer(model.discount ** np.arange(steps), flat.rewards).ravel()
    found: list[Any] = []
    time = seconds(
        lambda: found.append(linprog(-rewards, use, limits, balance, sides, method="highs-ipm"))
    )
    assert abs(found[0].fun / model.n_arms / model.solve().bound + 1) < 1e-5
    return time


def against_the_interior_point() -> Iterator[Figure]:
    paper = wm.Model.from_arrays(*wm.instances.instance_1_arrays(3200), BUDGETS)
    cases = (
        ("500 assets that wear slowly", wearing_assets(500), 100),
        ("the paper's 3,200 arms", paper, 300),
    )
    for name, model, least in cases:
        theirs = _interior_point(model)
        ours = best_of(9, ours=functools.partial(_afresh, model))["ours"]
        detail = f"{ours:.2g} s against {theirs:.3g} s"
        yield Figure(
            f"{name}, HiGHS's interior point / ours", theirs / ours, detail, at_least=least
        )


def many_wearing_assets() -> Iterator[Figure]:
    wearing_assets(500).solve()
    models = {str(n): functools.partial(_afresh, wearing_assets(n)) for n in (5_000, 50_000)}
    small, large = best_of(2, **models).values()
    what = "assets that wear slowly, time per arm at 50,000 / 5,000"
    yield Figure(what, large / small / 10, f"{large:.2g} s against {small:.2g} s", at_most=1.2)


def whittle_indices() -> Iterator[Figure]:
    import markovianbandit

    for size in 1_000, 3_000:
        rng = np.random.default_rng(0)
        moves, rewards = rng.dirichlet(np.ones(size), (2, size)), rng.random((2, size))
        costs, found = np.broadcast_to([[0], [1]], (1, size, 2, 1)), {}
        arrays = moves.transpose(1, 0, 2)[None], rewards.T[None], costs

        def ours(arrays: Any = arrays, found: Any = found) -> float:
            model = wm.Model.from_arrays(*arrays, [wm.Budget("crew", per_arm=0.3)])
            kind, solution = wm.policy_class("whittle"), model.solve()
            time = seconds(lambda: kind.refusal(solution))
            found["ours"] = kind(solution).indices(model.flat.labels.types[0])
            return time

        def theirs(moves: Any = moves, rewards: Any = rewards, found: Any = found) -> float:
            bandit = markovianbandit.restless_bandit_from_P0P1_R0R1(*moves, *rewards)
            return seconds(lambda: found.update(theirs=bandit.whittle_indices()))

        rounds = range(3 if size < 2_000 else 1)
        own, other = (min(work() for _ in rounds) for work in (ours, theirs))
        assert np.allclose(found["ours"], found["theirs"], atol=1e-6)
        what = f"Whittle indices of {size:,} states, markovianbandit-pkg / ours"
        yield Figure(what, other / own, f"{own:.2g} s", at_least=1)
