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

from ..compiled.criterion import LONGEST
from ..compiled.flat import FlatModel
from ..compiled.groups import arm_groups
from ..compiled.ledger import Ledger
from ..compiled.problem import Problem
from ..errors import ModelError
from ..support.arrays import Floats, Ints
from ..support.memory import require_memory
from ..support.presentation.text import listing, quoted, unknown
from ..support.presentation.words import Words
from ..support.settings import whole_number
from .scopes import Scopes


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


def require_payable(problem: Problem, words: Words, to_the_end: bool) -> None:
    """Refuse promises that may pass a limit at their own step, or else at any step of their jobs.

    The second check waits for `solve`, so that every saved model opens.
    """
    if problem.promises is None or (to_the_end and not problem.derived(Ledger).reach):
        return
    flat, ledger = problem.flat, problem.derived(Ledger)
    bills = ledger.bills(ledger.reach * to_the_end)
    balances = problem.running_totals(np.array([bill.spare for bill in bills]))
    has_promise = problem.promises.max(axis=0)[flat.group_types] >= 0
    for step, budget in np.argwhere((balances < 0) & ledger.hard).tolist():
        needs = bills[step].by_group[:, budget]
        arms = np.flatnonzero((has_promise & (needs > 0))[arm_groups(flat)]).tolist()
        if not arms:  # Jobs that were running at the start go on in any case.
            continue
        names, when = flat.arm_names(), words.when(step)
        what = f"and running jobs in {when}" if to_the_end else f"for {when}"
        raise ModelError(
            f"The commitments {what} may take {flat.group_counts @ needs:.12g} of budget "
            f"{quoted(problem.names[budget])}, which is {-balances[step, budget]:.6g} more than it "
            f"has. They are for {listing([names[arm] for arm in arms], 10)}. Move or drop some, "
            "or raise the limit."
        )
