"""Seeded, synthetic shops of a few distinct machines, and exact evaluation on their joint chain."""

import functools
import itertools
from pathlib import Path

import numpy as np
from scipy import sparse

import wcmdp_model as wm

SHARED = Path(__file__).parents[2] / "shared"


def repairs(rng, name, size):
    """Servicing is quick. A breakdown is rare and costly, and its repair takes a random time."""
    wear, fail = rng.uniform(0.3, 1.0) / size, rng.uniform(0.03, 0.15)
    mend, loss = rng.uniform(0.15, 0.5), rng.lognormal(2, 0.8)
    moves = [[1 - wear, wear, 0], [0, 1 - fail, fail], [0, 0, 1]]
    mending = {"down": {"good": mend, "down": 1 - mend}}
    actions = [
        wm.Action("run", moves, [0, -0.1, -loss]),
        wm.Action("service", "good", -1, {"crew": 1}, only_in="worn"),
        wm.Action("repair", mending, -loss, {"crew": 1}, "down"),
    ]
    return wm.Arm(name, ["good", "worn", "down"], actions)


def queues(rng, name, size):
    """Three places each, and a loss for every customer who is turned away."""
    service, holding = rng.uniform(0.3, 0.7), rng.uniform(0.5, 3)
    arrival = service * rng.uniform(0.5, 1.1) / size
    costs = -holding * np.arange(4) - 10 * arrival * (np.arange(4) == 3)

    def action(name, leaving, cost):
        moves = arrival * np.eye(4, k=1) + leaving * np.eye(4, k=-1)
        return wm.Action(name, moves + np.diag(1 - moves.sum(axis=1)), costs, cost)

    return wm.Arm(name, range(4), [action("wait", 0, {}), action("serve", service, {"crew": 1})])


def _wearing(wear, grades):
    return np.diag([1 - wear] * (grades - 1) + [1]) + wear * np.eye(grades, k=1)


def lumpy_jobs(rng, name, size):
    """Patches and renewals take both crew-days and money, in amounts that do not divide."""
    losses = -rng.lognormal(0, 0.6) * np.array([0, 0.2, 1, 6])
    small, large = rng.uniform(0.5, 1.5), rng.uniform(2, 3)
    actions = [
        wm.Action("leave", _wearing(rng.uniform(0.6, 1.6) / size, 4), losses),
        wm.Action("patch", lambda s: s - 1, losses - 0.3, {"crew": 1, "money": small}, [1, 2]),
        wm.Action("renew", 0, losses - 1, {"crew": 2, "money": large}, [2, 3]),
    ]
    return wm.Arm(name, range(4), actions)


def replacements(rng, name, size):
    """Failure grows likelier with age, and a replacement after one costs more."""
    hazard, loss = rng.uniform(0.01, 0.05) * np.array([0.2, 1, 4]), rng.lognormal(2, 0.5)
    moves = _wearing(rng.uniform(0.8, 2) / size, 4)
    moves[:3] = moves[:3] * (1 - hazard[:, None]) + np.outer(hazard, [0, 0, 0, 1])
    actions = [
        wm.Action("run", moves, [0, 0, 0, -loss]),
        wm.Action("replace", 0, [-1, -1, -1, -1 - loss], {"crew": 1}),
    ]
    return wm.Arm(name, range(4), actions)


def long_jobs(rng, name, size):
    """An overhaul takes two steps, and may be paused while the machine stands idle."""
    wear, fail, loss = rng.uniform(0.2, 0.5) / size, rng.uniform(0.1, 0.3), rng.lognormal(1, 0.7)
    running = {"ok": {"ok": 1 - wear, "worn": wear}, "worn": {"worn": 1 - fail, "down": fail}}
    actions = [
        wm.Action("run", lambda s: running.get(s, s), [0, -0.3 * loss, -loss, -loss]),
        wm.Action("start", "open", -loss, {"crew": 1}, only_in=["worn", "down"]),
        wm.Action("finish", "ok", -loss, {"crew": 1}, only_in="open"),
    ]
    return wm.Arm(name, ["ok", "worn", "down", "open"], actions)


def deliveries(rng, name, size):
    """One van refills shelves of three units, and an empty shelf loses sales."""
    demand, goodwill = min(rng.uniform(1.5, 3.5) / size, 0.95), rng.lognormal(1.5, 0.6)
    lost = -goodwill * demand * (np.arange(4) == 3)
    actions = [
        wm.Action("sell", _wearing(demand, 4), lost),
        wm.Action("refill", 0, lost - 0.3, {"crew": 1}, only_in=[1, 2, 3]),
    ]
    return wm.Arm(name, range(4), actions)


def calls(rng, name, size):
    """Two nurses call patients, who answer only some of the time."""
    slip, lapse, answer = rng.uniform(0.1, 0.3), rng.uniform(0.2, 0.4), rng.uniform(0.3, 0.8)
    alone = [[1 - slip, slip, 0], [0.05, 0.95 - lapse, lapse], [0, 0.02, 0.98]]
    called = [[0.97, 0.03, 0], [answer, 1 - answer, 0], [0, answer / 2, 1 - answer / 2]]
    missed = -rng.uniform(0.5, 2) * np.array([0, 0.5, 1])
    actions = [wm.Action("wait", alone, missed), wm.Action("call", called, missed, {"crew": 1})]
    return wm.Arm(name, ["well", "slipping", "lapsed"], actions)


def slow_repairs(rng, name, size):
    """Two crews, and repairs that each take a random time."""
    loss, mend = rng.lognormal(1, 0.9), rng.uniform(0.15, 0.6)
    moves = _wearing(mend * rng.uniform(1.5, 3.5) / size, 3)
    mending = [[1, 0, 0], [0.9, 0.1, 0], [mend, 0, 1 - mend]]
    losses = -loss * np.array([0, 0.1, 1])
    actions = [
        wm.Action("run", moves, losses),
        wm.Action("mend", mending, losses - 0.5, {"crew": 1}, only_in=[1, 2]),
    ]
    return wm.Arm(name, range(3), actions)


FAMILIES = {
    repairs: {"crew": 1},
    queues: {"crew": 1},
    lumpy_jobs: {"crew": 2, "money": 3},
    replacements: {"crew": 1},
    long_jobs: {"crew": 1},
    deliveries: {"crew": 1},
    calls: {"crew": 2},
    slow_repairs: {"crew": 2},
}


def shop(family, seed):
    """Of 4 to 7 arms, as far as the joint chain stays under 5,000 states."""
    rng = np.random.default_rng([list(FAMILIES).index(family), seed])
    size = min(4 + seed % 4, 7 if family in (repairs, calls, slow_repairs) else 6)
    arms = [family(rng, f"arm {number}", size) for number in range(size)]
    return wm.Model(arms, [wm.Budget(*pair) for pair in FAMILIES[family].items()])


def shops(seeds=range(8)):
    return ((f"{each.__name__} {seed}", shop(each, seed)) for each in FAMILIES for seed in seeds)


def stored(name):
    """One of the larger cases in the shared folder."""
    case = np.load(SHARED / "small-fleets" / f"{name}.npz")
    budgets = [wm.Budget(f"budget {k}", limit) for k, limit in enumerate(case["limits"])]
    return wm.Model.from_arrays(case["transitions"], case["rewards"], case["costs"], budgets)


def on_the_joint_chain(policy):
    """A deterministic policy's long-run reward per arm, by the power method from the start."""
    flat, sizes = policy.model.flat, policy.model.flat.arm_sizes.tolist()
    joint = np.array(list(itertools.product(*map(range, sizes))))
    actions = np.array([policy.act(states) for states in joint])
    rows = flat.first_row[flat.arm_offsets + joint]
    while (early := flat.actions[rows] < actions).any():
        rows = rows + early
    moves = flat.transitions(flat.block(0, flat.n_types))
    places = zip(rows.T, flat.arm_offsets, sizes, strict=True)
    chain = functools.reduce(_by_row, (moves[own][:, at : at + n] for own, at, n in places))
    shares = np.zeros(len(joint))
    shares[np.ravel_multi_index(policy.model.start_states(), sizes)] = 1
    onward = chain.T.tocsr()
    while np.abs((later := onward @ shares) - shares).sum() > 1e-10:
        shares = 0.1 * shares + 0.9 * later
    return float(shares @ flat.rewards[rows].mean(axis=1))


def _by_row(one, other):
    """The Kronecker product of two matrices, row by row."""
    wide = sparse.kron(one, np.ones((1, other.shape[1])), "csr")
    return wide.multiply(sparse.hstack([other] * one.shape[1], "csr")).tocsr()
