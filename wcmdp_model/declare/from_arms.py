"""Between `Arm` objects and the flat form."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import overload

import attrs
import numpy as np

from ..compiled.checks import check_and_normalise
from ..compiled.flat import FlatModel, narrow_dtype, require_room
from ..compiled.labels import Labels
from ..compiled.naming import place
from ..compiled.rare import without_negligible
from ..errors import ModelError
from ..support.arrays import Floats, offsets, owners
from ..support.presentation.text import counted, first_repeat, quoted, unknown
from .dsl import Action, Arm


def as_arms(arms: Iterable[Arm]) -> Sequence[Arm]:
    if not isinstance(arms, Iterable):
        raise ModelError(f"arms must be a list of Arm objects, not {quoted(arms)}.")
    return arms if isinstance(arms, CompiledArms) else tuple(arms)


def compile_arms(arms: Sequence[Arm], budgets: tuple[str, ...]) -> FlatModel:
    """Each `Arm` becomes one type, and a group for each of its start states."""
    _check_arms(arms)
    rows = [row for arm in arms for row in arm._rows]
    first_entry = offsets([len(row.next_states) for row in rows])
    require_room(sum(arm.count for arm in arms), len(rows), int(first_entry[-1]), len(budgets))
    sizes = [len(arm.states) for arm in arms]
    most_actions = max(len(arm.actions) for arm in arms)
    first_state = offsets(sizes)
    row_states = np.repeat(first_state[:-1], [len(arm._rows) for arm in arms])
    row_states += np.array([row.state for row in rows], np.int64)
    joined = itertools.chain.from_iterable
    groups = np.array([(index, *group) for index, arm in enumerate(arms) for group in arm._starts])
    names = [arm.name for arm in arms]
    flat = FlatModel(
        first_state=first_state,
        first_row=offsets(np.bincount(row_states, minlength=first_state[-1])),
        first_entry=first_entry,
        actions=np.array([row.action for row in rows], narrow_dtype(most_actions)),
        rewards=np.array([row.reward for row in rows], float),
        costs=_cost_table(arms, budgets, len(rows)),
        targets=np.fromiter(joined(row.next_states for row in rows), narrow_dtype(max(sizes))),
        probabilities=np.fromiter(joined(row.probabilities for row in rows), float),
        group_types=groups[:, 0].copy(),
        group_counts=groups[:, 2].copy(),
        group_starts=groups[:, 1].copy(),
        terminal=_terminal(arms),
        labels=Labels(
            types=names,
            states=[arm.states for arm in arms],
            actions=[tuple(action.name for action in arm.actions) for arm in arms],
            budgets=budgets,
            groups=[names[index] for index in groups[:, 0].tolist()],
        ),
    )
    return without_negligible(check_and_normalise(flat))


def _check_arms(arms: Sequence[Arm]) -> None:
    if not arms:
        raise ModelError("A model needs at least one arm.")
    for arm in arms:
        if not isinstance(arm, Arm):
            raise ModelError(f"arms must hold Arm objects, not {quoted(arm)}.")
    if (repeat := first_repeat(arm.name for arm in arms)) is not None:
        raise ModelError(
            f"Duplicate arm name {quoted(repeat)}. Rename one, or use count= for identical arms."
        )


def _terminal(arms: Sequence[Arm]) -> Floats | None:
    if not any(arm._terminal for arm in arms):
        return None
    return np.concatenate([arm._terminal or np.zeros(len(arm.states)) for arm in arms])


def _cost_table(arms: Sequence[Arm], budgets: tuple[str, ...], n_rows: int) -> Floats:
    columns = {name: column for column, name in enumerate(budgets)}
    costs = np.zeros((n_rows, len(budgets)))
    rows = ((arm, row) for arm in arms for row in arm._rows)
    for index, (arm, row) in enumerate(rows):
        for name, cost in row.costs:
            if name not in columns:
                where = place(arm.name, arm.actions[row.action].name, arm.states[row.state])
                raise ModelError(f"{where}: {unknown('budget', name, budgets)}")
            costs[index, columns[name]] = cost
    return costs


@attrs.frozen(eq=False, repr=False)
class CompiledArms(Sequence[Arm]):
    """The types of a flat model, each made into an `Arm` only when it is asked for."""

    flat: FlatModel

    def __len__(self) -> int:
        return self.flat.n_types

    def __repr__(self) -> str:
        return f"<{counted(len(self), 'arm type')}>"

    @overload
    def __getitem__(self, index: int) -> Arm: ...
    @overload
    def __getitem__(self, index: slice) -> list[Arm]: ...
    def __getitem__(self, index: int | slice) -> Arm | list[Arm]:
        chosen = range(len(self))[index]
        return self._arm(chosen) if isinstance(chosen, int) else list(map(self._arm, chosen))

    def _arm(self, index: int) -> Arm:
        flat, labels = self.flat, self.flat.labels
        states = labels.states[index]
        block = flat.block(index, index + 1)
        rows_by_action: list[dict[Hashable, int]] = [{} for _ in labels.actions[index]]
        for row, state in enumerate(owners(block.first_row), block.rows.start):
            rows_by_action[flat.actions[row]][states[state]] = row

        def move(row: int) -> dict[Hashable, float]:
            entries = range(flat.first_entry[row], flat.first_entry[row + 1])
            return {states[flat.next_states[e]]: float(flat.probabilities[e]) for e in entries}

        actions = [
            Action(
                name,
                to={state: move(row) for state, row in rows.items()},
                reward={state: float(flat.rewards[row]) for state, row in rows.items()},
                cost={
                    budget: {state: float(column[row]) for state, row in rows.items()}
                    for budget, column in zip(labels.budgets, flat.costs.T, strict=True)
                    if column[list(rows.values())].any()
                },
                only_in=list(rows),
            )
            for name, rows in zip(labels.actions[index], rows_by_action, strict=True)
        ]
        own = flat.group_types == index
        starts: Counter[Hashable] = Counter()
        for start, count in zip(flat.group_starts[own], flat.group_counts[own], strict=True):
            starts[states[start]] += int(count)
        return Arm(
            labels.types[index],
            states,
            actions,
            starts.total(),
            dict(starts) if len(starts) > 1 else next(iter(starts)),
            flat.end_values[block.states].tolist(),
        )
