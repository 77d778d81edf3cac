"""Features of a model that are legal, but are more often mistakes than meant."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..compiled.flat import FlatModel
from ..solving.structure import is_well_connected, reachable, state_graph
from ..support.arrays import Bools, spread
from ..support.presentation.display import number
from ..support.presentation.text import counted, quoted

if TYPE_CHECKING:
    from ..solution import Solution


def slips(solution: Solution) -> Iterator[str]:
    model, flat = solution.model, solution.model.flat
    unreachable, absorbing = _odd_states(flat)
    if unreachable.any():
        yield (
            f"{_places(flat, unreachable)}: unreachable from the start state, whatever is done. "
            "Check the transitions and the start state."
        )
    if absorbing.any() and model.criterion.long_run:
        yield (
            f"{_places(flat, absorbing)}: absorbing, since no action leaves it. The long-run "
            "average then ignores all that happens before. If arms that drop out are replaced, "
            "add a move back to the start state. If not, give the model a horizon or a discount."
        )
    yield from solution.warnings
    yield from _slack_budgets(solution)


def _slack_budgets(solution: Solution) -> Iterator[str]:
    model = solution.model
    usage = solution._certified.usage.T
    for budget, limits, used in zip(model.budgets, model.stage_limits.T, usage, strict=False):
        if (used < limits * (1 - 1e-6)).all():
            step = int((used / limits).argmax())
            when = f" at step {model.graph.stages[step]:,}, its fullest" * bool(
                model.graph.n_single
            )
            yield (
                f"Budget {quoted(budget.name)} never binds on average: the LP uses "
                f"{number(used[step], 3)} of {number(limits[step])}{when}. "
                "It can matter only in single steps."
            )


def _places(flat: FlatModel, states: Bools) -> str:
    others = int(states.sum()) - 1
    more = f" (and {counted(others, 'more state')})" if others else ""
    return flat.state_place(int(states.argmax())) + more


def _odd_states(flat: FlatModel) -> tuple[Bools, Bools]:
    starts, unreachable, absorbing = np.zeros((3, flat.n_states), bool)
    starts[flat.first_state[flat.group_types] + flat.group_starts] = True
    for block in flat.blocks():
        if not is_well_connected(flat, block):
            every_row = np.ones(block.first_row[-1], bool)
            graph = state_graph(flat.transitions(block), block, every_row)
            reached = reachable(graph, starts[block.states])
            alone = spread(np.diff(block.first_state) == 1, block.first_state)
            unreachable[block.states] = ~reached
            absorbing[block.states] = reached & ~alone & (graph.diagonal() == graph.sum(axis=1))
    return unreachable, absorbing
