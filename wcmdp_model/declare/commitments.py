"""`Commitment`: work that is promised for a later step.

At its step, the arm may take only that action, in the states that allow it. So the LP plans around
it, and what it needs is set aside before any policy chooses.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from ..compiled.criterion import LONGEST
from ..compiled.flat import FlatModel
from ..compiled.limits import room_for
from ..compiled.variants import Varied, variant_table
from ..compiled.weights import weighting_of
from ..errors import ModelError
from ..support.arrays import Floats, Ints, owners
from ..support.memory import require_memory
from ..support.presentation.text import listing, quoted, unknown
from ..support.settings import whole_number
from .scopes import Scopes

if TYPE_CHECKING:
    from ..model import Model


@attrs.frozen
class Commitment:
    """The `arm` of this name gets `action` at `step`, counted from 0.

    It lapses if that action is not allowed in the arm's state by then.
    """

    arm: Hashable
    step: int
    action: Hashable

    def __attrs_post_init__(self) -> None:
        if whole_number(self.step, f"{self._where}: step", 0, ModelError) >= LONGEST:
            raise ModelError(f"{self._where}: steps count from 0, and this one is too far ahead.")

    @property
    def _where(self) -> str:
        return f"The commitment for {quoted(self.arm)}"

    def _as_text(self) -> list[Any]:
        return [str(self.arm), int(self.step), str(self.action)]

    @classmethod
    def _from_text(cls, *fields: Any) -> Commitment:
        return cls(*fields)


def as_commitments(given: Iterable[Commitment]) -> tuple[Commitment, ...]:
    listed = tuple(given) if isinstance(given, Iterable) else None
    if listed is None or not all(isinstance(each, Commitment) for each in listed):
        raise ModelError(
            f"commitments must be a list of Commitment objects, not {quoted(given)[:200]}."
        )
    return listed


def schedules(scopes: Scopes, commitments: Sequence[Commitment]) -> dict[int, dict[int, str]]:
    """By arm and then by step, the action that is promised."""
    promised = defaultdict[int, dict[int, str]](dict)
    for each in commitments:
        action = str(each.action)
        for arm in scopes.members(each.arm, each._where).tolist():
            if (other := promised[arm].setdefault(int(each.step), action)) != action:
                raise ModelError(
                    f"{each._where}: at step {each.step:,} it has both {quoted(other)} and "
                    f"{quoted(each.action)}. Keep one."
                )
    return promised


def marks_of(flat: FlatModel, commitments: Sequence[Commitment]) -> Floats:
    """A number for each arm, which it shares with those that have the same promises."""
    marks, kinds = np.zeros(flat.n_arms), dict[object, int]()
    for arm, own in schedules(Scopes(flat), commitments).items():
        marks[arm] = kinds.setdefault(frozenset(own.items()), len(kinds) + 1)
    return marks


def promised_actions(
    flat: FlatModel, commitments: Sequence[Commitment], horizon: int | None
) -> Ints:
    """[step, type]: the action's number, or -1. The last step has none."""
    for each in commitments:
        if horizon is not None and each.step >= horizon:
            raise ModelError(
                f"{each._where} is at step {each.step:,}, but steps run from 0 to {horizon - 1:,}. "
                "Move it, or make the horizon longer."
            )
    steps = max(int(each.step) for each in commitments) + 2
    require_memory(24.0 * steps * len(flat.rewards), f"A commitment {steps - 2:,} steps ahead")
    actions = np.full((steps, flat.n_types), -1)
    for arm, own in schedules(Scopes(flat), commitments).items():
        index = flat.arm_types[arm]
        names = list(map(str, flat.labels.actions[index]))
        for step, action in own.items():
            if action not in names:
                cause = unknown("action", action, names)
                raise ModelError(f"The commitment for {quoted(flat.arm_name(arm))}: {cause}")
            actions[step, index] = names.index(action)
    return actions


def with_promises(flat: FlatModel, actions: Ints) -> FlatModel:
    """`flat`, with every other action forbidden where a promised one is allowed."""
    table = variant_table(flat, len(flat.labels.signals) or 1)
    steps = np.arange(max(len(table), len(actions)))
    variants = table[steps.clip(max=len(table) - 1)].ravel()
    rewards, costs, chances = Varied.of(flat)
    rewards = rewards[variants % len(rewards)]
    row_states, row_types = owners(flat.first_row), owners(flat.first_row[flat.first_state])
    for own, step in zip(
        rewards, steps.repeat(table.shape[1]).clip(max=len(actions) - 1), strict=True
    ):
        kept = (flat.actions == actions[step, row_types]) & np.isfinite(own)
        own[np.isin(row_states, row_states[kept]) & ~kept] = -np.inf
    return attrs.evolve(
        flat,
        varied_rewards=rewards,
        varied_costs=costs[variants] if len(costs) > 1 else None,
        varied_probabilities=chances[variants] if len(chances) > 1 else None,
        weighting=weighting_of(flat),
    )


def reserves_for(model: Model, actions: Ints) -> Floats:
    """[step, budget]: the balance to keep for later promises. Refuses those beyond a limit.

    An arm may be in any state by then, so a promise counts at its dearest.
    """
    flat, variants = model._charged, model._variants
    steps, row_types = np.arange(len(actions) - 1), owners(flat.first_row[flat.first_state])
    needs, spare = np.zeros((2, len(steps), len(model.budgets)))
    (rewards, costs, _), by_type = Varied.of(flat), []
    for step in steps.tolist():
        possible = flat.actions == actions[step, row_types]
        possible &= flat.start_shares[owners(flat.first_row)] > 0 if step == 0 else True
        spare[step], dearest = np.inf, np.zeros((flat.n_types, len(model.budgets)))
        for value in np.flatnonzero(model.graph.chain.chances_at(step)).tolist():
            variant, own = variants[step, value], np.zeros_like(dearest)
            rows = np.flatnonzero(possible & np.isfinite(rewards[variant]))
            np.maximum.at(own, row_types[rows], costs[variant % len(costs), rows])
            left = room_for(model._limits_for(step, value)) - flat.counts @ own
            spare[step], dearest = np.minimum(spare[step], left), np.maximum(dearest, own)
        needs[step] = flat.counts @ dearest
        by_type.append(dearest > 0)
    balances = np.where(model.carries, spare.cumsum(axis=0), spare)
    for step, budget in np.argwhere((balances < 0) & np.isinf(model.fines))[:1].tolist():
        arms = np.flatnonzero(by_type[step][flat.arm_types, budget]).tolist()
        names = flat.arm_names()
        raise ModelError(
            f"The commitments for {model._words.when(step)} may take {needs[step, budget]:.12g} of "
            f"budget {quoted(model._names[budget])}, which is {-balances[step, budget]:.6g} more "
            f"than it has. They are for {listing([names[arm] for arm in arms], 10)}. Move or drop "
            "some, or raise the limit."
        )
    reserves = np.zeros((len(actions), len(model.budgets)))
    for step in reversed(steps[1:].tolist()):
        reserves[step - 1] = np.maximum(reserves[step] - spare[step], 0) * model.carries
    return reserves
