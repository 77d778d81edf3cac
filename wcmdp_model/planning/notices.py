"""What a work list must not do without a word: pass a limit, or drop a promise."""

from collections.abc import Iterator

import numpy as np

from ..acting.referee import checked_rows
from ..compiled.limits import room_for
from ..declare.commitments import schedules
from ..declare.scopes import scopes_of
from ..model import Model
from ..support.arrays import Ints
from ..support.presentation.text import listing, quoted
from .commitments import Today
from .roster import Roster
from .texts import texts_at


def notices(planned: Model, step: int, roster: Roster, today: Today, actions: Ints) -> list[str]:
    """Warnings about today's `actions`, at this `step` of the model that was `planned`."""
    found = list(_limits_passed(roster, today, actions))
    if planned.commitments:
        found += _promises_dropped(planned, step, roster, today, actions)
    return found


def _limits_passed(roster: Roster, today: Today, actions: Ints) -> Iterator[str]:
    flat, overtime = today.terms.conditions.flat, today.terms.conditions.overtime
    if (today.terms.allowed <= today.limits).all():
        return
    costs = flat.costs[checked_rows(flat, roster.states, actions)]
    used = costs.sum(axis=0)
    for budget in np.flatnonzero(used > room_for(room_for(today.limits))).tolist():
        opening = (
            f"The work list takes {used[budget]:.12g} of budget "
            f"{quoted(flat.labels.budgets[budget])}, over today's limit of "
            f"{today.limits[budget]:.12g}."
        )
        if overtime is not None and np.isfinite(overtime[budget]):
            yield f"{opening} The rest is overtime, at {overtime[budget]:.12g} a unit."
        else:
            names = listing(roster.names[costs[:, budget] > 0].tolist(), 10)
            yield (
                f"{opening} It is all for work that is under way or promised, on {names}, and "
                "nothing new starts. Raise the limit, or put some of that work off."
            )


def _promises_dropped(
    planned: Model, step: int, roster: Roster, today: Today, actions: Ints
) -> Iterator[str]:
    flat, promised = (
        today.terms.conditions.flat,
        schedules(planned.problem.derived(scopes_of), planned.commitments),
    )
    names, present = planned.flat.arm_names(), set(roster.arms.tolist())
    pending = (arm for arm, schedule in promised.items() if max(schedule) >= step)
    if absent := [names[arm] for arm in pending if arm not in present]:
        yield (
            f"Work is committed for {listing(absent, 10)}, which today's file leaves out. That "
            "work is not on the list, and nothing is set aside for it."
        )
    taken = texts_at(flat.labels.actions, flat.arm_types, actions)
    lapsed = [
        name
        for name, arm, action in zip(roster.names, roster.arms.tolist(), taken, strict=True)
        if promised.get(arm, {}).get(step, action) != action
    ]
    if lapsed:
        yield (
            f"Today's commitment lapses for {listing(lapsed, 10)}, since the state does not allow "
            "that work. Check the state, or commit the work for another step."
        )
