"""`Terms`: what a policy is offered at one step, and what becomes of its choice.

The simulator, `Policy.act` and `decide` all go through this, so promises and long jobs mean the
same in each.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..compiled.conditions import Conditions
from ..compiled.ledger import Outlook
from ..compiled.limits import room_for
from ..kernels import serve
from ..support.arrays import Bools, Floats, Ints, frozen
from .referee import as_actions, checked_rows


class Terms(NamedTuple):
    conditions: Conditions
    states: Ints
    outlook: Outlook | None  # unless no later limit can stop a job from starting
    offered: Floats  # [budget]: what the policy may share out
    allowed: Floats  # [budget]: the most that may be spent in all

    @classmethod
    def of(
        cls, conditions: Conditions, states: Ints, limits: Floats, outlook: Outlook | None
    ) -> Terms:
        offered, allowed = conditions.limits(states, limits)
        if outlook is not None:
            offered = frozen(np.minimum(offered, outlook.most_today()))
        return cls(conditions, states, outlook, offered, allowed)

    def carried_out(
        self, chosen: object, values: Callable[[], Floats] | None, first: Bools | None = None
    ) -> Ints:
        """The `chosen` actions, with promises kept, and without jobs that later limits cannot pay.

        Jobs are granted to the arms that come `first`, and then by the rows' `values` for what they
        take. Without values, they go in the order of the arms.
        """
        conditions, outlook = self.conditions, self.outlook
        actions = conditions.keeping_promises(self.states, as_actions(chosen, len(self.states)))
        if outlook is None:
            return actions
        rows = checked_rows(conditions.flat, self.states, actions, self.allowed)
        if not (short := outlook.overdrawn(rows)).any():
            return actions
        extra, idle = np.ascontiguousarray(outlook.extra[:, short]), conditions.net.row_idles
        queue = np.flatnonzero(extra[rows].any(axis=1))
        if values is not None:
            worth, starts = values(), rows[queue]
            yields = (worth[starts] - worth[idle[starts]]) / extra[starts].sum(axis=1)
            queue = queue[np.argsort(-yields, kind="stable")]
        if first is not None:
            queue = queue[np.argsort(~first[queue], kind="stable")]
        serve(queue, rows, idle, frozen(extra), room_for(outlook.spare[short]))
        return conditions.flat.actions[rows].astype(np.int64)
