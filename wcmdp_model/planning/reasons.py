"""Why each arm on a work list is served, or is not."""

import numpy as np
from numpy.typing import NDArray

from ..acting.terms import Terms
from ..adapter import words_of
from ..compiled.excess import best_rows
from ..compiled.limits import room_for
from ..solution import Solution
from ..support.arrays import Bools, Ints
from ..support.presentation.text import quoted

_NOTHING = "Nothing is worth doing in its present state."
_NEGLIGIBLE = 1e-9  # of a typical reward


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
        amounts = (words.amount(own[budget], name, 1e-4 * needs[budget]) for own in (needs, left))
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
