"""Today's work as a table, with its reasons, and warnings of a limit or a promise not kept."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..acting.referee import checked_rows
from ..acting.terms import Terms
from ..adapter import words_of
from ..compiled.excess import best_rows
from ..compiled.labels import traits_of
from ..compiled.limits import room_for
from ..declare.commitments import schedules
from ..declare.scopes import scopes_of
from ..files.table import header_key
from ..fitting.records.history import READING
from ..model import Model
from ..solution import Solution
from ..studies.ties import urgency, worst_first
from ..support.arrays import Bools, Ints
from ..support.presentation.text import listing, quoted
from ..tables.schema import cost_header
from .commitments import OPEN, Today
from .roster import Roster
from .texts import texts_at

_RESERVED = "reason", "trial", "committed", READING

_NOTHING = "Nothing is worth doing in its present state."
_NEGLIGIBLE = 1e-9  # of a typical reward


def work_list(
    solution: Solution,
    terms: Terms,
    roster: Roster,
    actions: Ints,
    trials: Bools | None,
    why: bool,
) -> pd.DataFrame:
    """`attrs["tied"]` counts the arms that tied with one that got another action.

    With `why`, each arm has its reason.
    """
    flat, labels, n = solution.model.flat, solution.model.flat.labels, len(actions)
    conditions = terms.conditions
    free = np.ones(n, bool) if roster.commits is None else roster.commits == OPEN
    promised = None if roster.commits is None else ~free
    if conditions.promised is not None:
        planned = conditions.promised[flat.arm_offsets + roster.states] >= 0
        free, promised = free & ~planned, planned | ~free
    free = free if trials is None else free & ~trials
    ranks = np.zeros(n) if roster.readings is None else urgency(solution, roster.readings)
    rows = checked_rows(flat, roster.states, actions)
    rows, tied = worst_first(solution, roster.states, rows, ranks, free)
    idle_rows = flat.idle_rows[flat.arm_offsets + roster.states]
    advantages = solution.row_values[rows] - solution.row_values[idle_rows]
    columns = {
        "arm": roster.names,
        "state": texts_at(labels.states, flat.arm_types, roster.states),
        "action": texts_at(labels.actions, flat.arm_types, flat.actions[rows]),
        **dict(zip(map(cost_header, labels.budgets), conditions.flat.costs[rows].T, strict=True)),
        "advantage": advantages,
    }
    order = (
        np.lexsort((ranks, -advantages)) if ranks.any() else np.argsort(-advantages, kind="stable")
    )
    table = pd.DataFrame({name: column[order] for name, column in columns.items()}, copy=False)
    for name, marked in {"trial": trials, "committed": promised}.items():
        if marked is not None:
            table.insert(3, name, np.where(marked[order], "yes", "no"), allow_duplicates=True)
    if ranks.any() and roster.readings is not None:
        table.insert(3, READING, roster.readings[order], allow_duplicates=True)
    if why:
        found = reasons(solution, terms, rows, promised, trials)
        table.insert(3, "reason", found[order], allow_duplicates=True)
    others = traits_of(labels, roster.names)
    for name, cells in roster.columns.items():
        others[name] = np.where(cells == "", others.get(name, ""), cells)
    for name, cells in reversed(others.items()):
        if header_key(name) not in {*map(header_key, table.columns), *_RESERVED}:
            table.insert(3, name, cells[order])
    table.attrs["tied"] = int(tied.sum())
    return table


def reasons(
    solution: Solution, terms: Terms, rows: Ints, committed: Bools | None, trials: Bools | None
) -> NDArray[np.object_]:
    """A sentence for each arm, which took its one of `rows`."""
    conditions, states, outlook = terms.conditions, terms.states, terms.outlook
    flat, words = solution.model.flat, words_of(solution.whole.model)
    gains = solution.row_values - solution.row_values[flat.row_idles]
    best = best_rows(np.where(flat.costly, gains, -np.inf), flat.first_row)
    left = np.maximum(room_for(terms.offered) - flat.costs[rows].sum(axis=0), 0)
    if outlook is not None:
        left_later = np.maximum(room_for(outlook.spare) - outlook.extra[rows].sum(axis=0), 0)

    def explain(row: int, state: int, index: int) -> str:
        wanted, needs = best[state], flat.costs[best[state]]
        if conditions.held is not None and conditions.held[state].any() and not flat.costly[row]:
            return "This work is under way, or is compulsory."
        if row != flat.idle_rows[state]:
            worth = gains[row] > _NEGLIGIBLE * flat.reward_scale
            return (
                f"It gains {words.amount(gains[row])} over waiting."
                if worth
                else "There is room for it."
            )
        if not flat.costly[wanted] or gains[wanted] <= _NEGLIGIBLE * flat.reward_scale:
            return _NOTHING
        action = quoted(flat.labels.actions[index][flat.actions[wanted]])
        opening = f"Its best action is {action}, which would gain {words.amount(gains[wanted])}"
        short = needs > left
        if not short.any() and outlook is not None and (outlook.extra[wanted] > left_later).any():
            return f"{opening}. It fits today, but the later limits could not pay for all of it."
        if not short.any():
            return f"{opening}. It fits, but the budget is kept for better uses, or for a target."
        budget = int(
            np.argmax(np.divide(needs - left, needs, out=np.zeros(len(needs)), where=short))
        )
        name = flat.labels.budgets[budget]
        amounts = (words.amount(x[budget], name, 1e-4 * needs[budget]) for x in (needs, left))
        return f"{opening}. " + "The budget {} stopped it: it needs {}, and {} is left.".format(
            quoted(name), *amounts
        )

    taken, arms, places = np.unique(rows, return_index=True, return_inverse=True)
    here = (flat.arm_offsets + states)[arms]
    found = np.array(list(map(explain, taken, here, flat.arm_types[arms])), object)[places]
    for marked, text in (committed, "It was committed."), (trials, "It is a random trial."):
        if marked is not None:
            found[marked] = text
    return found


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
