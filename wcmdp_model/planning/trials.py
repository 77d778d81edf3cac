"""Randomised trials of seldom-seen actions, so that a programme learns what else works."""

import heapq
from collections import defaultdict

import numpy as np

from ..compiled.evidence import Evidence
from ..compiled.flat import FlatModel
from ..errors import ModelError, SettingError
from ..model import Model
from ..support.arrays import Bools, Floats, Ints, members
from ..support.presentation.text import quoted
from ..support.settings import is_number
from .texts import texts_at

SELDOM = 50  # pairs of readings
NONE = -1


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
