"""`lagrangian` on a sharded model. Each part steps the ordinary `World`, on its worker."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..simulation.loop import World, end_value
from ..simulation.protocol import Protocol
from ..simulation.regret import Regrets, shortfalls
from ..solving.by_row import state_values
from ..support.arrays import Floats, Ints, frozen
from ..support.presentation.progress import Progress
from .acting import choose
from .part import Part
from .pricing import Whole


class ShardedRun(NamedTuple):
    """One run, per arm, in the unit of the bound."""

    mean: float
    regret: float  # the bound less the mean, with the luck of the moves taken out
    usage: Floats  # [step, budget] totals, warm-up included


def simulate(
    whole: Whole, solved: Sequence[Any], prices: Floats, bound: float, protocol: Protocol
) -> ShardedRun:
    cluster, ledger = whole.cluster, whole.ledger
    worlds, figures = cluster.start(_world, solved, range(len(solved)), seed=protocol.seed), []
    with Progress("Simulating on the cluster", protocol.length) as bar:
        for t in range(protocol.length):
            node, limits = ledger.criterion.stage(t), ledger.limits_at(t)
            actions = choose(whole, solved, cluster.start(_states, worlds), limits, t, prices[node])
            worlds = cluster.start(_advanced, worlds, actions)
            own = whole.shares @ np.array(cluster.replies(worlds))
            own[1] += bound if ledger.problem.steady else prices[node] @ limits / whole.n_arms
            figures.append(own)
            bar.advance()
    table = np.array(figures)
    mean, regret = np.fromiter(protocol.weights(), float) @ table[protocol.warmup :, :2]
    if ledger.problem.steady:
        mean, regret = mean / protocol.steps, regret / protocol.steps
    mean += ledger.criterion.end_weight * table[-1, 2]
    return ShardedRun(float(mean), float(regret), table[:, 3:] * whole.n_arms)


def _world(part: Part, solved: Any, number: int, seed: int) -> tuple[World, None]:
    """Each part has random numbers of its own, as if it were another replication."""
    model = part.model
    losses = frozen(shortfalls(model.problem, state_values(model.problem, solved[0]._certified)))
    return World(model.problem, seed, number, {}, Regrets(losses, 0.0)), None


def _states(_: Part, before: Any) -> Ints:
    states: Ints = before[0].states
    return states


def _advanced(part: Part, before: Any, actions: Ints) -> tuple[World, list[float]]:
    """The next world; and per arm the reward, the regret, the terminal value and the usage."""
    step = (world := copy.copy(before[0])).advance(actions)
    left = end_value(part.model.problem, world.states) if world.ended else 0.0
    return world, [step.reward, step.regret, left, *step.usage / len(actions)]
