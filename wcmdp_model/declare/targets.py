"""`Target`: a cap or a floor on the share of some arms, and the rows that count toward it."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ..compiled.constraints import Share
from ..compiled.criterion import LONGEST
from ..compiled.flat import FlatModel
from ..compiled.weights import set_apart
from ..errors import ModelError
from ..support.arrays import Bools, Floats, offsets, owners, spread
from ..support.presentation.text import first_repeat, quoted, tallied
from ..support.settings import amount, is_number, whole_number
from .budgets import Budget
from .built_labels import is_built, last_seen, names_of, unknown_label
from .scopes import Scopes, as_labels


def _as_states(given: Any) -> Any:
    return given if callable(given) else as_labels(given)


def _as_weights(given: Any) -> Any:
    return given.to_dict() if hasattr(given, "to_dict") else given


@attrs.frozen
class Target:
    """The share of `arms` that are in `states` and get `actions`. None stands for any.

    `states` may be a test of the state. `arms` holds names of arms, types or groups. With
    `weights`, by those same names, the share is of that weight and not of the count.

    A target holds on average, while a budget
    holds at every step. It holds in the long run, or else at each step from `from_step`; and one
    on states alone holds when the horizon ends too.

    Args:
        name: What results call it.
        at_least: The least share, from 0 to 1.
        at_most: The greatest share, from 0 to 1.
    """

    name: str
    states: Any = attrs.field(default=None, converter=_as_states)
    actions: Any = attrs.field(default=None, converter=as_labels)
    arms: Any = attrs.field(default=None, converter=as_labels)
    at_least: float | None = None
    at_most: float | None = None
    from_step: int = 0
    weights: Mapping[Any, float] | None = attrs.field(
        default=None, converter=_as_weights, hash=False
    )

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
        if not isinstance(self.weights, Mapping | None):
            raise ModelError(f"{where}: weights must map names of arms or types to numbers.")
        for name, weight in (self.weights or {}).items():
            amount(weight, f"{where}: the weight of {quoted(name)}", ModelError)

    def _as_text(self) -> list[Any]:
        """The fields as a file would hold them."""
        labels = (
            own and list(dict.fromkeys(map(str, own)))
            for own in (self.states, self.actions, self.arms)
        )
        sides = (side if side is None else float(side) for side in (self.at_least, self.at_most))
        weights = {str(name): float(own) for name, own in (self.weights or {}).items()}
        return [self.name, *labels, *sides, int(self.from_step), *[weights] * bool(weights)]

    @classmethod
    def _from_text(cls, *fields: Any) -> Target:
        return cls(*fields)


def as_targets(targets: Iterable[Target]) -> tuple[Target, ...]:
    listed = tuple(targets) if isinstance(targets, Iterable) else None
    if listed is None or not all(isinstance(target, Target) for target in listed):
        raise ModelError(f"targets must be a list of Target objects, not {quoted(targets)[:200]}.")
    if (repeat := first_repeat(target.name for target in listed)) is not None:
        raise ModelError(f"Duplicate target name {quoted(repeat)}.")
    return listed


def require_in_time(share: Share, horizon: int | None, discount: float) -> None:
    """Refuse a rule that would begin after the horizon, or too late to plan for."""
    if horizon is not None and share.from_step > (last := horizon - (share.states is None)):
        raise ModelError(
            f"{share.title}: from_step is {share.from_step:,}, so it never "
            f"holds. With a horizon of {horizon:,} it must be at most {last:,}."
        )
    if horizon is None and discount != 1 and share.from_step >= LONGEST:
        raise ModelError(  # Each step before it begins would be planned on its own.
            f"{share.title}: from_step is {tallied(share.from_step)}, and a plan "
            f"has under {LONGEST:,} steps. Let it begin sooner, or leave it out."
        )


def with_listed_states(flat: FlatModel, target: Target) -> Target:
    """A test of the state becomes the states that pass it. It is not asked about built labels."""
    if not callable(target.states):
        return target
    covered = np.unique(flat.arm_types[Scopes(flat).covered(target.arms, _where(target))])
    states = dict.fromkeys(
        state for index in covered.tolist() for state in flat.labels.states[index]
    )
    if not (passing := [s for s in states if not is_built(s) and target.states(s)]):
        raise ModelError(f"{_where(target)}: no state passes its test of states. Check the test.")
    return attrs.evolve(target, states=passing)


def marks_of(scopes: Scopes, target: Target) -> Floats:
    """Each arm's weight in the target: 0 if it is not covered."""
    covered = scopes.covered(target.arms, _where(target))
    if target.weights is None:
        return covered.astype(float)
    weights = np.where(covered, scopes.figures(target.weights, f"{_where(target)}, weights"), 0)
    if np.isnan(weights).any() or not weights.any():
        arm = scopes.flat.arm_name(int((np.isnan(weights) | (covered & ~weights.any())).argmax()))
        raise ModelError(
            f"{_where(target)}: arm {quoted(arm)} has no weight. Give it one, or leave it out "
            "with arms."
        )
    return weights


def with_whole_types(
    flat: FlatModel,
    targets: Sequence[Target],
    budgets: Sequence[Budget] = (),
    more: Sequence[tuple[str, Floats]] = (),
) -> FlatModel:
    """`flat`, with any type split that a target, a cap or `more` marks do not cover evenly."""
    scopes = Scopes(flat)
    uneven = (each for each in targets if each.arms is not None or each.weights is not None)
    marks = [(target.name, marks_of(scopes, target)) for target in uneven]
    marks += [(b.name, scopes.covered(b.arms, b._where).astype(float)) for b in budgets if b.arms]
    return set_apart(flat, [*marks, *more])


def _where(target: Target) -> str:
    return f"Target {quoted(target.name)}"


def compile_target(scopes: Scopes, target: Target) -> Share:
    """The arms must have whole types for it. Labels are matched as text."""
    flat = scopes.flat
    weights = np.bincount(flat.arm_types, marks_of(scopes, target)) / flat.counts
    types = weights > 0
    weights *= flat.counts[types].sum() / (weights @ flat.counts)
    labels, rows = flat.labels, spread(types, flat.first_row[flat.first_state])
    states = spread(types, flat.first_state)
    if target.states is not None:
        states &= _matches(target, "state", target.states, labels.states, types)
    rows &= spread(states, flat.first_row)
    if target.actions is not None:
        taken = _matches(target, "action", target.actions, labels.actions, types)
        firsts = offsets(list(map(len, labels.actions)))[:-1]
        rows &= taken[firsts[owners(flat.first_row[flat.first_state])] + flat.actions]
    least, most = (None if s is None else float(s) for s in (target.at_least, target.at_most))
    ending = states if target.actions is None else None
    weighted = None if target.weights is None else weights
    return Share(target.name, types, rows, ending, int(target.from_step), least, most, weighted)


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
