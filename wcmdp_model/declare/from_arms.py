"""Between `Arm` objects and the flat form."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, overload

import attrs
import numpy as np

from ..compiled.checks import check_and_normalise
from ..compiled.flat import FlatModel, narrow_dtype, require_room
from ..compiled.labels import GROUP, Labels
from ..compiled.naming import place
from ..compiled.rare import without_negligible
from ..compiled.variants import Varied, merged, variant_table
from ..errors import ModelError
from ..support.arrays import Floats, offsets, owners
from ..support.presentation.text import counted, first_repeat, quoted, unknown
from .dsl import Action, Arm
from .varying import Calendar, Varying, When, at_the_time


def as_arms(arms: Iterable[Arm]) -> Sequence[Arm]:
    if not isinstance(arms, Iterable):
        raise ModelError(f"arms must be a list of Arm objects, not {quoted(arms)}.")
    return arms if isinstance(arms, CompiledArms) else tuple(arms)


def compile_arms(
    arms: Sequence[Arm],
    budgets: tuple[str, ...],
    calendar: Calendar = Calendar(),  # noqa: B008
    overtime: bool = False,
) -> FlatModel:
    """Each `Arm` becomes one type, and a group for each of its start states."""
    _check_arms(arms)
    if not (parts := [part for arm in arms for part in arm._varying]):
        return _compiled(arms, budgets, overtime)
    for arm in arms:
        if arm._varying:
            calendar.whens(Varying.like(arm._varying, str), f"Arm {quoted(arm.name)}")
    varying, flats = Varying.like(parts, str), []
    for when in itertools.chain.from_iterable(calendar.whens(varying, "An arm")):
        try:
            flats.append(_compiled([arm._at(when) for arm in arms], budgets, overtime))
        except ModelError as error:
            raise at_the_time(error, varying, when) from None
    return merged(flats, tuple(map(str, calendar.values)) if varying.by_signal else ())


def follows_a_function(arms: Sequence[Arm]) -> bool:
    """Whether they must be compiled again for another horizon."""
    return any(math.isinf(part.steps) for arm in arms for part in arm._varying)


def _compiled(arms: Sequence[Arm], budgets: tuple[str, ...], overtime: bool) -> FlatModel:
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
    districts = {str(arm.name): str(arm.group) for arm in arms if arm.group is not None}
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
            traits={GROUP: districts} if districts else {},
        ),
    )
    return without_negligible(check_and_normalise(flat, overtime=overtime))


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
    declared: Sequence[Arm] = ()  # kept only if they follow a function of the step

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

        data, names = Varied.of(flat), labels.actions[index]
        table = variant_table(flat, len(labels.signals) or 1)

        def variant(when: When) -> int:
            value = labels.signals.index(str(when.signal)) if labels.signals else 0
            return int(table[min(when.step, len(table) - 1), value])

        def part(by_variant: Floats, form: Callable[[Floats], Any]) -> Any:
            if len(by_variant) == 1:
                return form(by_variant[0])
            named = frozenset(labels.signals)
            return Varying(
                lambda when: form(by_variant[variant(when)]), bool(named), len(table), named
            )

        def action(name: Hashable, rows: dict[Hashable, int]) -> Action:
            def moves(chances: Floats) -> dict[Hashable, Any]:
                return {state: move(row, chances) for state, row in rows.items()}

            def rewards(own: Floats) -> dict[Hashable, float]:
                return {
                    s: float(own[r] if own[r] > -np.inf else flat.rewards[r])
                    for s, r in rows.items()
                }

            def amounts(own: Floats) -> dict[Hashable, float]:
                return {state: float(own[row]) for state, row in rows.items()}

            cost = {
                budget: part(data.costs[..., column], amounts)
                for column, budget in enumerate(labels.budgets)
                if flat.costs[list(rows.values()), column].any()
            }
            only_in = part(
                data.rewards, lambda own: [s for s, r in rows.items() if own[r] > -np.inf]
            )
            return Action(
                name, part(data.probabilities, moves), part(data.rewards, rewards), cost, only_in
            )

        def move(row: int, chances: Floats) -> dict[Hashable, float]:
            entries = range(flat.first_entry[row], flat.first_entry[row + 1])
            return {states[flat.next_states[e]]: float(chances[e]) for e in entries}

        actions = list(map(action, names, rows_by_action))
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
            labels.trait(GROUP, [labels.groups[int(own.argmax())]])[0] or None,
        )
