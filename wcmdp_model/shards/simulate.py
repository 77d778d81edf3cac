"""`lagrangian` on a sharded model. The arms move on the workers, and the client keeps the books."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..acting.referee import checked_rows
from ..compiled.limits import room_for
from ..errors import PolicyError
from ..simulation.loop import World, end_value
from ..simulation.moves import move, move_tables
from ..simulation.protocol import Protocol
from ..simulation.regret import shortfalls
from ..solving.by_row import state_values
from ..support.arrays import Floats, Ints
from ..support.presentation.display import Progress
from .acting import choose
from .cluster import Whole
from .part import Shard
from .solve import Outcome, Solved


class ShardedRun(NamedTuple):
    """One run, per arm, in the unit of the bound."""

    mean: float
    regret: float  # the bound less the mean, with the luck of the moves taken out
    usage: Floats  # [step, budget] totals, warm-up included


class _Books(World):
    """The world of the ledger's one idle arm, which has the signal and the whole's balances."""

    @property
    def key(self) -> int:
        """For the arms' moves."""
        return self._key

    def spend(self, usage: Floats) -> float:
        """End the step with what all the parts used. Gives the price of their overtime."""
        if (usage > room_for(room_for(self.terms.allowed))).any():
            raise PolicyError(f"At step {self.t}, the parts together spent more than a limit.")
        _, charge = self._beyond(usage)
        self._balance -= usage * self._problem.carries
        self.advance([0])
        return charge


def simulate(whole: Whole, outcome: Outcome, protocol: Protocol) -> ShardedRun:
    cluster, ledger, optimum = whole.cluster, whole.ledger.standard, outcome.certified
    rents = (optimum.prices * ledger.stage_limits).sum(axis=1) / whole.n_arms
    counted = 1
    if ledger.criterion.long_run:  # where values are relative, and a result is for one step
        rents, counted = rents + optimum.bound - ledger.graph.weights @ rents, protocol.steps
    # Each part has random numbers of its own, as if it were another replication.
    worlds = [_Books(whole.ledger.problem, protocol.seed, n, {}) for n in range(len(whole.sizes))]
    books, keys, figures = worlds[0], [world.key for world in worlds], []
    losses, states = cluster.start(_losses, outcome.parts), cluster.start(_start_states)
    with Progress("Simulating on the cluster", protocol.length) as bar:
        for t in range(protocol.length):
            node = books.place.node
            actions = choose(whole, outcome, states, t, node, books.limits, protocol.seed)
            played = cluster.start(_played, states, actions, losses, keys, t=t, node=node)
            states = cluster.start(_next_states, played)
            reward, loss, left, *usage = whole.shares @ np.array(cluster.replies(played))
            totals = np.array(usage) * whole.n_arms
            overtime = books.spend(totals) / whole.n_arms
            figures.append([reward - overtime, loss + overtime + rents[node], *totals])
            bar.advance()
    table = np.array(figures)
    mean, regret = np.fromiter(protocol.weights(), float) @ table[protocol.warmup :, :2] / counted
    return ShardedRun(float(mean + ledger.criterion.end_weight * left), float(regret), table[:, 2:])


def _losses(_: Shard, result: Any) -> Floats:
    solved: Solved = result[0]
    return shortfalls(solved.standard, state_values(solved.standard, solved.certified))


def _start_states(part: Shard) -> Ints:
    return part.problem.start_states()


def _next_states(_: Shard, played: Any) -> Any:
    return played[0]


def _played(
    part: Shard, states: Ints, actions: Ints, losses: Floats, key: int, t: int, node: int
) -> tuple[Ints, list[float]]:
    """The next states; and per arm the reward, the loss, the terminal value and the usage."""
    flat, allowed = part.at(node)
    rows = checked_rows(flat, states, actions)
    moved = move(flat.derived(move_tables), rows, key, t)
    reward, loss = flat.rewards[rows].mean(), losses[node][allowed][rows].mean()
    usage = np.bincount(rows, minlength=len(flat.rewards)) @ flat.costs / len(rows)
    return moved, [reward, loss, end_value(part.problem, moved), *usage]
