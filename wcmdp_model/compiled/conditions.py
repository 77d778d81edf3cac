"""`Conditions`: the arms as they are at one step, for the simulator and for policies.

Some states have no free action: a job is running, or work is compulsory or committed. What their
default action needs is *held*, that is set aside before a policy chooses. A policy sees costs and
limits net of that, so to a policy every state has a free action.
"""

from typing import NamedTuple

import attrs
import numpy as np

from ..errors import ModelError
from ..support.arrays import Floats, Ints, frozen, members, owners, spread
from .checks import NO_FREE_ACTION, is_running
from .flat import FlatModel
from .variants import allowed_part, variant_of


class Conditions(NamedTuple):
    flat: FlatModel  # the allowed rows, with a column of costs for each budget, caps included
    rows: Ints | slice  # those rows, in the model
    held: Floats | None  # [state, budget], unless every state has a free action
    net: FlatModel  # what a policy sees
    overtime: Floats | None  # the price of passing each limit, or infinity, if any has one
    promised: Ints | None = None  # [state]: the action that is committed there, or -1
    instead: Ints | None = None  # [state, action]: what is done in its place, for a promise

    def limits(self, states: Ints, totals: Floats) -> tuple[Floats, Floats]:
        """What a policy is offered of the `totals`, and the most that may be spent in all.

        If the totals fall short of what running jobs need, those go on and nothing new starts.
        """
        offered = allowed = totals
        if self.held is not None:
            needed = self.held[self.flat.arm_offsets + states].sum(axis=0)
            offered, allowed = frozen(np.maximum(totals - needed, 0)), np.maximum(totals, needed)
        if self.overtime is not None:
            allowed = np.where(np.isinf(self.overtime), allowed, np.inf)
        return offered, frozen(allowed)

    def keeping_promises(self, states: Ints, actions: Ints) -> Ints:
        """`actions`, with the default one in place of each that would break or dodge a promise."""
        if self.instead is None:
            return actions
        here = self.flat.arm_offsets + states
        known = (actions >= 0) & (actions < self.instead.shape[1])  # the referee names the others
        return np.where(known, self.instead[here, actions * known], actions)


def conditions_of(
    charged: FlatModel, variant: int, overtime: Floats, promises: Ints | None
) -> Conditions:
    """`overtime` is the price of passing each limit, or infinite.

    `promises[step, type]` are the committed actions, or -1, from the variant's step on.
    """
    flat, kept = allowed_part(variant_of(charged, variant))
    rows = slice(None) if kept is None else kept
    bought = overtime if np.isfinite(overtime).any() else None
    if promises is None or not len(promises):
        return Conditions(flat, rows, *_net_of_held(flat, overtime, None), bought)
    wanted = spread(promises[0], flat.first_state)
    promised = np.where(flat.actions[flat.first_row[:-1]] == wanted, wanted, -1)
    held, net = _net_of_held(flat, overtime, promised)
    instead = np.tile(np.arange(int(charged.actions.max()) + 1), (flat.n_states, 1))
    bound = spread(promises.max(axis=0), flat.first_state) >= 0
    instead[bound] = net.actions[net.idle_rows][bound, None]
    instead[owners(flat.first_row), flat.actions] = flat.actions
    return Conditions(flat, rows, held, net, bought, promised, frozen(instead))


def _net_of_held(
    flat: FlatModel, overtime: Floats, promised: Ints | None
) -> tuple[Floats | None, FlatModel]:
    """What is held in each state, if anything is, and `flat` with its costs net of that."""
    if not len(bound := flat.bound_states):
        return None, flat
    held, hard = np.zeros((flat.n_states, len(overtime))), np.isinf(overtime)
    for state in bound.tolist():
        costs = flat.costs[members(flat.first_row, np.array([state]))]
        prices = np.where(costs[:, hard].any(axis=1), np.inf, costs[:, ~hard] @ overtime[~hard])
        committed = promised is not None and promised[state] >= 0
        if np.isinf(prices.min()) and not committed and not is_running(flat, state):
            raise ModelError(f"{flat.state_place(state)}: {NO_FREE_ACTION}")
        held[state] = costs[prices.argmin()]
    costs = np.maximum(flat.costs - spread(held, flat.first_row), 0)
    return frozen(held), attrs.evolve(flat, costs=costs, weighting=None)
