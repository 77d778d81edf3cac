"""`Target`: a cap or a floor on the share of some arms, and the rows that count toward it."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from ..compiled.criterion import LONGEST
from ..compiled.flat import FlatModel
from ..compiled.groups import arm_groups
from ..compiled.shares import Share
from ..compiled.weights import set_apart, weighting_of
from ..errors import ModelError
from ..support.arrays import Bools, offsets, owners, spread
from ..support.presentation.text import first_repeat, quoted, tallied
from ..support.settings import is_number, whole_number
from .built_labels import last_seen, names_of, unknown_label


def _as_labels(given: Any) -> tuple[Hashable, ...] | None:
    if given is None:
        return None
    if isinstance(given, set | frozenset):
        return tuple(sorted(given, key=str))
    return (given,) if isinstance(given, str) or not isinstance(given, Iterable) else tuple(given)


@attrs.frozen
class Target:
    """The share of `arms` that are in `states` and get `actions`. None stands for any.

    `arms` holds names of arms or of types. A target holds on average over luck, while a budget
    holds at every step. It holds in the long run, or else at each step from `from_step`; and one
    on states alone holds when the horizon ends too.
    """

    name: str
    states: Any = attrs.field(default=None, converter=_as_labels)
    actions: Any = attrs.field(default=None, converter=_as_labels)
    arms: Any = attrs.field(default=None, converter=_as_labels)
    at_least: float | None = None
    at_most: float | None = None
    from_step: int = 0

    def __attrs_post_init__(self) -> None:
        where = f"Target {quoted(self.name)}"
        if not isinstance(self.name, str) or not self.name:
            raise ModelError(f"{where}: the name must be text, and not empty.")
        if self.states is None and self.actions is None:
            raise ModelError(f"{where}: give states, actions or both, to say which arms count.")
        for field in "states", "actions", "arms":
            if getattr(self, field) == ():
                raise ModelError(f"{where}: {field} is empty. Leave it out to mean any.")
        if self.at_least is None and self.at_most is None:
            raise ModelError(f"{where}: give at_least, at_most or both.")
        for field in "at_least", "at_most":
            share = getattr(self, field)
            if share is not None and not (is_number(share) and 0 <= float(share) <= 1):
                raise ModelError(
                    f"{where}: {field} must be a share from 0 to 1, such as 0.85 for 85%, "
                    f"not {quoted(share)}."
                )
        if self.at_least is not None and self.at_most is not None and self.at_least > self.at_most:
            raise ModelError(f"{where}: at_least is {self.at_least}, above at_most.")
        whole_number(self.from_step, f"{where}: from_step", 0, ModelError)

    def _as_text(self) -> list[Any]:
        """The fields as a file would hold them."""
        labels = (
            own and list(dict.fromkeys(map(str, own)))
            for own in (self.states, self.actions, self.arms)
        )
        sides = (side if side is None else float(side) for side in (self.at_least, self.at_most))
        return [self.name, *labels, *sides, int(self.from_step)]


def as_targets(targets: Iterable[Target]) -> tuple[Target, ...]:
    listed = tuple(targets) if isinstance(targets, Iterable) else None
    if listed is None or not all(isinstance(target, Target) for target in listed):
        raise ModelError(f"targets must be a list of Target objects, not {quoted(targets)[:200]}.")
    if (repeat := first_repeat(target.name for target in listed)) is not None:
        raise ModelError(f"Duplicate target name {quoted(repeat)}.")
    return listed


def require_in_time(target: Target, horizon: int | None) -> None:
    """Refuse a target that would begin after the horizon."""
    if horizon is None:
        return
    last = horizon - (target.actions is not None)
    if target.from_step > last:
        raise ModelError(
            f"Target {quoted(target.name)}: from_step is {target.from_step:,}, so it never "
            f"holds. With a horizon of {horizon:,} it must be at most {last:,}."
        )


def require_within_the_plan(target: Target) -> None:
    """Under a discount alone, each step before a target begins is planned on its own."""
    if target.from_step >= LONGEST:
        raise ModelError(
            f"Target {quoted(target.name)}: from_step is {tallied(target.from_step)}, and a plan "
            f"has under {LONGEST:,} steps. Let it begin sooner, or leave it out."
        )


def with_whole_types(flat: FlatModel, targets: Sequence[Target]) -> FlatModel:
    """`flat`, with any type that a target covers only in part split in two."""
    named = [target for target in targets if target.arms is not None]
    return set_apart(flat, {target.name: _arms_of(flat, target) for target in named})


def compile_target(flat: FlatModel, target: Target) -> Share:
    """`flat` must have whole types for it. Labels are matched as text."""
    types = np.bincount(flat.arm_types, _arms_of(flat, target)) > 0
    labels, rows = flat.labels, spread(types, flat.first_row[flat.first_state])
    states = spread(types, flat.first_state)
    if target.states is not None:
        states &= _matches(target, "state", target.states, labels.states, types)
    rows &= spread(states, flat.first_row)
    if target.actions is not None:
        taken = _matches(target, "action", target.actions, labels.actions, types)
        firsts = offsets(list(map(len, labels.actions)))[:-1]
        rows &= taken[firsts[owners(flat.first_row[flat.first_state])] + flat.actions]
    sides = (None if side is None else float(side) for side in (target.at_least, target.at_most))
    ending = states if target.actions is None else None
    return Share(target.name, types, rows, ending, int(target.from_step), *sides)


def _arms_of(flat: FlatModel, target: Target) -> Bools:
    if target.arms is None:
        return np.ones(flat.n_arms, bool)
    wanted, chosen = set(map(str, target.arms)), np.zeros(flat.n_arms, bool)
    plain, bases, _ = weighting_of(flat)
    known: set[str] = set()
    for names, arms in (
        (plain.labels.types, bases[flat.arm_types]),
        (flat.labels.types, flat.arm_types),
        (flat.labels.groups, arm_groups(flat)),
    ):
        known.update(texts := list(map(str, names)))
        chosen |= np.array([text in wanted for text in texts])[arms]
    if not wanted <= known:  # such as 'pump#3'
        known.update(texts := flat.arm_names())
        chosen |= np.array([text in wanted for text in texts])
    _require_known(target, "arm or type", target.arms, known)
    return chosen


def _matches(
    target: Target,
    kind: str,
    given: tuple[Hashable, ...],
    by_type: Sequence[tuple[Hashable, ...]],
    types: Bools,
) -> Bools:
    """Whether each label of each type is among those `given`."""
    covered = {own for own, chosen in zip(by_type, types.tolist(), strict=True) if chosen}
    known = {name for own in covered for label in own for name in names_of(label)}
    if str(given) in known and not known >= set(map(str, given)):  # one label that is a tuple
        raise ModelError(
            f"Target {quoted(target.name)}: put the {kind} {quoted(given)} in a list of its own."
        )
    for label in given:
        if last_seen(label) in known:
            raise ModelError(
                f"Target {quoted(target.name)}: nobody knows which hidden arms are in "
                f"{quoted(label)}. Ask for {quoted(last_seen(label))}, or leave them out with arms."
            )
    _require_known(target, kind, given, known)
    wanted = set(map(str, given))
    flags = functools.cache(lambda own: [bool(names_of(label) & wanted) for label in own])
    return np.array([flag for own in by_type for flag in flags(own)])


def _require_known(target: Target, kind: str, given: Sequence[Hashable], known: set[str]) -> None:
    for label in given:
        if str(label) not in known:
            cause = unknown_label(kind, label, sorted(known))
            raise ModelError(f"Target {quoted(target.name)}: {cause}")
