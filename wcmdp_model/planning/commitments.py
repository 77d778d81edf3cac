"""Actions that are fixed before the policy chooses: promised work, and randomised trials.

The other arms share what is left. Trials are of seldom-seen actions, so that a programme learns
what else works.
"""

import heapq
import warnings
from collections import defaultdict
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from ..acting.recipe import Recipe
from ..acting.terms import Terms
from ..adapter import copy_of, same_graph
from ..compiled.evidence import Evidence
from ..compiled.flat import FlatModel
from ..compiled.ledger import Outlook
from ..compiled.limits import TOLERANCE, room_for
from ..compiled.weights import weighting_of
from ..errors import ModelError, PolicyError, SettingError, WcmdpWarning
from ..files.table import Column, Table
from ..model import Model
from ..solution import Solution
from ..support.arrays import Bools, Floats, Ints, frozen, members, owners
from ..support.presentation.text import counted, listing, quoted, unknown
from ..support.settings import is_number
from .roster import Roster, carried_over
from .texts import find_labels, positions, texts_at

COLUMN = "commit"
OPEN = -1  # in place of the action of an arm that is not committed

SELDOM = 50  # pairs of readings
NONE = -1


def read_commits(table: Table, plain: FlatModel, bases: Ints, states: Ints, arms: Column) -> Ints:
    """Each row's action, or OPEN. A base or a state below 0 has been flagged already."""
    given, known = table.labels(COLUMN, required=False), plain.labels.actions
    actions = find_labels(given, bases, known)
    table.flag(
        (actions == OPEN) & (bases >= 0) & ~given.blank(),
        COLUMN,
        lambda row: (
            f"arm {quoted(arms.at(row))} is committed to an "
            + unknown("action", given.at(row), list(map(str, known[bases[row]])))
            + " Leave the cell empty for the policy to choose."
        ),
    )
    checked = (actions != OPEN) & (states >= 0)
    table.flag(
        checked & (_rows(plain, plain.first_state[bases] + states, actions) < 0),
        COLUMN,
        lambda row: (
            f"arm {quoted(arms.at(row))} is committed to {quoted(given.at(row))}, which is not "
            f"allowed in state {quoted(str(plain.labels.states[bases[row]][states[row]]))}. "
            "Correct the state, or change the commitment."
        ),
    )
    return actions


class Today(NamedTuple):
    step: int
    signal: object
    limits: Floats
    terms: Terms  # for all of today's arms


def todays_actions(
    solution: Solution, recipe: Recipe, roster: Roster, today: Today, seed: int | None
) -> Ints:
    """The committed actions, and the policy's for the rest. `solution` has the roster's arms."""
    when, states = (today.step, today.signal), roster.states
    if roster.commits is None or (rest := roster.commits == OPEN).all():
        return recipe.make(solution, seed).act(states, today.limits, *when)
    (left, rows), actions = left_over(roster, today), roster.commits.copy()
    if not rest.any():
        return actions
    beside = attrs.evolve(recipe, options=recipe.policy.options_beside(recipe.options, rows))
    try:
        solution, recipe = _for_some(solution, beside, roster, rest)
        chosen = rest
    except (ModelError, PolicyError):
        warnings.warn(
            f"Policy {recipe.name!r} cannot be made for the uncommitted arms alone. It chose for "
            "all the arms, so what it gave to committed ones is left unspent.",
            WcmdpWarning,
            stacklevel=4,
        )
        chosen = np.ones_like(rest)
    conditions = today.terms.conditions
    if conditions.held is not None:  # which `act` sets aside again
        left = left + conditions.held[(conditions.flat.arm_offsets + states)[chosen]].sum(axis=0)
    actions[rest] = recipe.make(solution, seed).act(states[chosen], left, *when)[rest[chosen]]
    return today.terms.carried_out(actions, None, first=~rest)


def _rows(flat: FlatModel, states: Ints, actions: Ints) -> Ints:
    """The row of each action in its state, numbered across all types; -1 if it is forbidden."""
    width = max(int(flat.actions.max()), int(actions.max())) + 1
    return positions(states * width + actions, owners(flat.first_row) * width + flat.actions)


def left_over(roster: Roster, today: Today) -> tuple[Floats, Ints]:
    """What running jobs and the commitments leave of today's limits; and the committed rows."""
    conditions = today.terms.conditions
    flat, (limits, _) = conditions.net, conditions.limits(roster.states, today.limits)
    if (commits := roster.commits) is None or not (fixed := commits != OPEN).any():
        return limits, np.empty(0, np.int64)
    rows = _rows(flat, (flat.arm_offsets + roster.states)[fixed], commits[fixed])
    if len(names := roster.names[fixed][rows < 0].tolist()):
        raise PolicyError(
            f"The action that is committed for {listing(names, 10)} is not allowed today. "
            "Check the step and the signal, or change the commitment."
        )
    costs, overtime = flat.costs[rows], conditions.overtime
    promised, faults = costs.sum(axis=0), []
    hard = True if overtime is None else np.isinf(overtime)
    for budget in np.flatnonzero(hard & (promised > room_for(limits))):
        names = roster.names[fixed][costs[:, budget] > 0].tolist()
        faults.append(
            f"Commitments take {promised[budget]:.12g} of budget "
            f"{quoted(flat.labels.budgets[budget])}, over today's limit of {limits[budget]:.12g}. "
            f"They are for {counted(len(names), 'arm')}: {listing(names, 10)}."
        )
    if faults:
        advice = (
            "Drop some, or give today's limit or balance as --budget NAME=LIMIT "
            "(in Python, limits=)."
        )
        raise PolicyError(" ".join([*faults, advice]))
    if (outlook := today.terms.outlook) is not None:
        _require_payable_later(outlook, flat, rows, roster.names[fixed])
    # Subtraction keeps the rounding error of the whole limit, however little is left.
    left: Floats = np.maximum(today.terms.offered - promised + 1e-3 * TOLERANCE * promised, 0)
    return left, rows


def _require_payable_later(
    outlook: Outlook, flat: FlatModel, rows: Ints, names: NDArray[np.object_]
) -> None:
    for ahead, budget in np.argwhere(outlook.overdrawn(rows))[:1].tolist():
        needs = outlook.extra[rows, ahead, budget]
        when = f"{counted(ahead, 'step')} from now" if ahead else "today"
        raise PolicyError(
            f"The work that is committed for {listing(names[needs > 0].tolist(), 10)} needs "
            f"{needs.sum():.12g} of budget {quoted(flat.labels.budgets[budget])} {when}, but later "
            f"limits and promises leave only {outlook.spare[ahead, budget]:.6g}. Drop some, or "
            "make a plan with a higher limit."
        )


def _for_some(
    solution: Solution, recipe: Recipe, roster: Roster, kept: Bools
) -> tuple[Solution, Recipe]:
    """The solution and policy for the `kept` arms alone, under the budget totals of them all."""
    model, arms = solution.model, np.flatnonzero(kept)
    by_budget = zip(model.budgets, model.problem.totals.T.mT, strict=True)
    budgets = [
        budget._with_totals(limits, model.graph.chain.labels) for budget, limits in by_budget
    ]
    _, bases, weights = weighting_of(model.flat)
    types = model.flat.arm_types[arms]
    some = Roster(
        names=roster.names[arms],
        arms=arms,
        bases=frozen(bases[types]),
        weights=frozen(weights[types]),
        states=frozen(roster.states[arms]),
        altered=np.zeros(len(arms), bool),
        absent=roster.names[~kept],
    )
    return carried_over(
        attrs.evolve(solution, model=copy_of(model, None, same_graph(model), budgets=budgets)),
        recipe,
        some,
    )


def checked_share(model: Model, explore: float) -> float:
    if not (is_number(explore) and 0 <= explore <= 1):
        raise SettingError(
            "explore must be a share of the budgets from 0 to 1, such as 0.1, not "
            f"{quoted(explore)}."
        )
    if explore and not (model.evidence and len(model.evidence.cells)):
        raise ModelError(
            "This plan does not know which actions were seldom seen, so it cannot explore. Make it "
            "from a folder that `wcmdp fit` wrote, with its evidence.csv."
        )
    return float(explore)


def trials(
    flat: FlatModel, evidence: Evidence, states: Ints, free: Bools, room: Floats, seed: int | None
) -> Ints:
    """Each arm's trial action, or NONE. Together they fit in `room`.

    Each next trial is of the state and action that has been seen least, on an arm drawn at random
    from the `free` ones in that state. Nobody is denied an action as a trial.
    """
    rng, here = np.random.default_rng(seed), flat.arm_offsets + states
    arms = rng.permutation(np.flatnonzero(free))
    rows = members(flat.first_row, here[arms])
    arms = np.repeat(arms, np.diff(flat.first_row)[here[arms]])
    arms, rows = arms[flat.costly[rows]], rows[flat.costly[rows]]
    types = flat.arm_types[arms]
    pairs = zip(
        texts_at(flat.labels.actions, types, flat.actions[rows]),
        texts_at(flat.labels.states, types, states[arms]),
        strict=True,
    )
    seen = {
        (evidence.actions[action], evidence.states[state]): count
        for (action, state, _), count in zip(evidence.cells.tolist(), evidence.seen, strict=True)
    }
    waiting = defaultdict(list)
    for pair, arm, row in zip(pairs, arms.tolist(), rows.tolist(), strict=True):
        if seen.get(pair, SELDOM) < SELDOM:  # a row that the user added is no guess of the fit's
            waiting[pair].append((arm, row))
    queue = sorted((seen[pair], rng.random(), pair) for pair in waiting)
    actions, left = np.full(len(states), NONE), room.copy()
    while queue:
        count, _, pair = heapq.heappop(queue)
        while waiting[pair]:
            arm, row = waiting[pair].pop()
            if actions[arm] == NONE and (flat.costs[row] <= left).all():
                actions[arm], left = flat.actions[row], left - flat.costs[row]
                if count + 1 < SELDOM:
                    heapq.heappush(queue, (count + 1, rng.random(), pair))
                break
    return actions
