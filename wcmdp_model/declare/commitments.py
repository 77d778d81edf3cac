"""`Commitment`: work that is promised for a later step.

At its step, the arm may take only that action, in the states that allow it. So the LP plans around
it, and what it needs is set aside before any policy chooses. Until then, the arm may take no action
that makes the promise less likely to be kept than if it were left alone.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from ..compiled.checks import running_states
from ..compiled.criterion import LONGEST
from ..compiled.excess import best_rows
from ..compiled.flat import FlatModel
from ..compiled.variants import Varied, variant_table
from ..compiled.weights import weighting_of
from ..errors import ModelError
from ..support.arrays import Floats, Ints, owners
from ..support.memory import require_memory
from ..support.presentation.text import quoted, unknown
from ..support.settings import whole_number
from .scopes import Scopes

_SAME_CHANCE = 1e-9


@attrs.frozen
class Commitment:
    """The `arm` of this name gets `action` at `step`, counted from 0.

    It lapses if that action is not allowed in the arm's state by then. No plan brings that about
    on purpose.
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


def with_promises(flat: FlatModel, actions: Ints, signal_moves: Floats) -> FlatModel:
    """`flat`, without the rows that would break or dodge the promised `actions[step, type]`."""
    table = variant_table(flat, len(flat.labels.signals) or 1)
    steps = np.arange(max(len(table), len(actions)))
    variants = table[steps.clip(max=len(table) - 1)]
    rewards, costs, chances = Varied.of(flat)
    rewards = rewards[variants % len(rewards)]  # [step, value, row]
    row_states, row_types = owners(flat.first_row), owners(flat.first_row[flat.first_state])
    moves, can_begin = flat.transitions(flat.block(0, flat.n_types)), ~running_states(flat)
    kept = np.zeros((table.shape[1], flat.n_states))  # later promises, if the arm is left alone
    for step in reversed(range(len(actions))):
        later = signal_moves @ kept if flat.labels.signals else kept.copy()
        for value, (offered, variant) in enumerate(zip(rewards[step], variants[step], strict=True)):
            promised = (flat.actions == actions[step, row_types]) & np.isfinite(offered)
            is_due = np.logical_or.reduceat(promised, flat.first_row[:-1])
            offered[is_due[row_states] & ~promised] = -np.inf
            moves.data = chances[variant % len(chances)]
            prospects, prices = moves @ later[value], costs[variant % len(costs)].sum(axis=1)
            defaults = best_rows(np.where(np.isfinite(offered), -prices, -np.inf), flat.first_row)
            offered[prospects < prospects[defaults][row_states] - _SAME_CHANCE] = -np.inf
            kept[value] = prospects[defaults] + (is_due & can_begin)
    return attrs.evolve(
        flat,
        varied_rewards=np.concatenate(rewards),
        varied_costs=costs[variants.ravel()] if len(costs) > 1 else None,
        varied_probabilities=chances[variants.ravel()] if len(chances) > 1 else None,
        weighting=weighting_of(flat),
    )
