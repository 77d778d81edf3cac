"""What commitments will cost, and whether the limits can pay for them.

An arm may be in any state by its promised step, so a promise counts at its dearest.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..compiled.groups import arm_groups
from ..compiled.limits import room_for
from ..errors import ModelError
from ..support.arrays import Floats, Ints
from ..support.presentation.text import listing, quoted

if TYPE_CHECKING:
    from ..model import Model


class _Bill(NamedTuple):
    """For one step, under the worst value of the signal."""

    by_group: Floats  # [group, budget]: what one arm may need
    spare: Floats  # [budget]: what the limit leaves


def require_payable(model: Model, actions: Ints, to_the_end: bool) -> None:
    """Refuse promises that may pass a limit at their own step, or else at any step of their jobs.

    The second check waits for `solve`, so that every saved model opens.
    """
    bills = _bills(model, actions, model._ledger.reach * to_the_end)
    spare = np.array([bill.spare for bill in bills])
    balances = np.where(model.carries, spare.cumsum(axis=0), spare)
    flat, has_promise = model.flat, actions.max(axis=0)[model.flat.group_types] >= 0
    for step, budget in np.argwhere((balances < 0) & np.isinf(model.fines)).tolist():
        needs = bills[step].by_group[:, budget]
        arms = np.flatnonzero((has_promise & (needs > 0))[arm_groups(flat)]).tolist()
        if not arms:  # Jobs that were running at the start go on in any case.
            continue
        names, when = flat.arm_names(), model._words.when(step)
        what = f"and running jobs in {when}" if to_the_end else f"for {when}"
        raise ModelError(
            f"The commitments {what} may take {flat.group_counts @ needs:.12g} of budget "
            f"{quoted(model._names[budget])}, which is {-balances[step, budget]:.6g} more than it "
            f"has. They are for {listing([names[arm] for arm in arms], 10)}. Move or drop some, "
            "or raise the limit."
        )


def reserves_for(model: Model, actions: Ints) -> Floats:
    """[step, budget]: the balance to keep for later promises. The last step keeps none."""
    bills = _bills(model, actions, model._ledger.reach)
    reserves = np.zeros((len(bills), len(model.budgets)))
    for step in reversed(range(1, len(bills))):
        reserves[step - 1] = np.maximum(reserves[step] - bills[step].spare, 0) * model.carries
    return reserves


def _bills(model: Model, actions: Ints, reach: int) -> list[_Bill]:
    """For each step up to the last promise, and for the `reach` steps that its job may go on."""
    flat, ledger, chain = model.flat, model._ledger, model.graph.chain
    count = min(len(actions) - 1 + reach, model.horizon or np.inf)
    values = [np.flatnonzero(chain.chances_at(step)).tolist() for step in range(int(count))]
    starts = flat.first_state[flat.group_types] + flat.group_starts

    def dearest(step: int, value: int, ahead: int) -> Floats:
        """[group, budget], for work that begins at `step`, or is running at the start."""
        use = ledger.use(step, value, ahead)
        if step or not reach:
            use = use * ~ledger.running[:, None]
        by_type: Floats = np.maximum.reduceat(use, flat.first_state[:-1])
        return by_type[flat.group_types] if step else use[starts]

    bills = []
    for step, possible in enumerate(values):
        earlier = range(max(step - reach, 0), step)
        going_on = [dearest(began, v, step - began) for began in earlier for v in values[began]]
        needs = np.array([np.max([dearest(step, v, 0), *going_on], axis=0) for v in possible])
        limits = room_for(np.array([model._limits_for(step, value) for value in possible]))
        bills.append(_Bill(needs.max(axis=0), (limits - flat.group_counts @ needs).min(axis=0)))
    return bills
