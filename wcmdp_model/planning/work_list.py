"""Today's work, as a table."""

import numpy as np
import pandas as pd

from ..acting.referee import checked_rows
from ..acting.terms import Terms
from ..compiled.labels import traits_of
from ..files.table import header_key
from ..fitting.records.history import READING
from ..solution import Solution
from ..studies.ties import urgency, worst_first
from ..support.arrays import Bools, Ints
from ..tables.schema import cost_header
from .commitments import OPEN
from .reasons import reasons
from .roster import Roster
from .texts import texts_at

_OWN = "reason", "trial", "committed", READING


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
        if header_key(name) not in {*map(header_key, table.columns), *_OWN}:
            table.insert(3, name, cells[order])
    table.attrs["tied"] = int(tied.sum())
    return table
