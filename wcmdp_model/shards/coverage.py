"""The whole model's caps, targets and side constraints, as they apply to one part.

They may name arms, states and actions that only other parts have. So each part keeps the names
that it knows, and reports them. A name that no part knows is an error.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from ..compiled.constraints import Share
from ..compiled.flat import FlatModel
from ..declare.budgets import Budget
from ..declare.built_labels import is_built, names_of
from ..declare.scopes import Scopes
from ..declare.side_constraints import SideConstraint, compile_side_constraint, figures_of
from ..declare.signal import Signal
from ..declare.targets import Target, compile_target, marks_of, with_whole_types
from ..errors import ModelError
from ..support.arrays import Bools
from ..support.presentation.text import quoted

_FIELDS = {"arms": "arm or type", "weights": "arm or type", "states": "state", "actions": "action"}


class Rules(NamedTuple):
    """What the whole declares for all its parts."""

    budgets: tuple[Budget, ...]
    targets: tuple[Target, ...]
    signal: Signal | None
    side_constraints: tuple[SideConstraint, ...]

    @property
    def constraints(self) -> list[Budget | Target | SideConstraint]:
        return [*self.budgets, *self.targets, *self.side_constraints]


class Cover(NamedTuple):
    """What one constraint covers, in one part or in all."""

    arms: int
    weight: float
    names: frozenset[tuple[str, str]]  # those that were found, each after its field
    unit: float = 1.0  # of a side constraint: its largest figure

    @classmethod
    def total(cls, covers: Iterable[Cover]) -> Cover:
        arms, weights, names, units = zip(*covers, strict=True)
        return cls(sum(arms), sum(weights), frozenset().union(*names), max(units))

    def require_all_of(self, rule: Budget | Target | SideConstraint) -> None:
        if not self.unit:
            raise ModelError(
                f"Side constraint {quoted(rule.name)}: use gives 0 for every arm, state and action "
                "in every part, so there is nothing to hold. Check its labels."
            )
        where = f"{type(rule).__name__} {quoted(rule.name)}"
        for field, kind in _FIELDS.items():
            if callable(given := getattr(rule, field, None)):
                if field not in dict(self.names):
                    raise ModelError(
                        f"{where}: no state passes its test of states. Check the test."
                    )
                continue
            for name in given or ():
                if (field, str(name)) not in self.names:
                    among = "" if kind == _FIELDS["arms"] else " among the arms that it covers"
                    raise ModelError(
                        f"{where}: no part has the {kind} {quoted(name)}{among}. Check the name."
                    )
        if not self.weight:
            raise ModelError(f"{where}: it covers no arm that has a weight above 0.")


class Coverage:
    """`flat` has the part's arms, with any type split that a cap or a target covers unevenly.

    `covers` has an item for each of the `constraints` of the rules.
    """

    def __init__(self, flat: FlatModel, rules: Rules) -> None:
        self._scopes, self._targets = Scopes(flat), rules.targets
        self.covers: list[Cover] = []
        self._budgets = [self._narrowed_budget(budget) for budget in rules.budgets]
        self._narrowed = [self._narrowed_target(target) for target in rules.targets]
        self._written = [self._written_out(rule) for rule in rules.side_constraints]
        covering = [target for target, _ in self._narrowed if target]
        self.flat = with_whole_types(flat, covering, self._budgets)
        if self.flat is not flat:
            self._scopes = Scopes(self.flat)

    def capped_types(self) -> list[Bools | None]:
        """For each budget, the types that it covers, or None for all."""
        by_arm = (None if b.arms is None else self._covered(b.arms) for b in self._budgets)
        types = self.flat.arm_types
        return [None if arms is None else np.bincount(types, arms) > 0 for arms in by_arm]

    def shares(self, totals: Sequence[Cover]) -> list[Share]:
        """The targets and side constraints, compiled. `totals` are the `covers` of all parts."""
        first, shares = len(self._budgets), []
        for place, target in enumerate(self._targets):
            share = self._compiled(target, *self._narrowed[place])
            here, whole = self.covers[first + place], totals[first + place]
            if share.weights is not None:  # Their mean must be 1 over all the parts.
                scale = (here.weight / here.arms) / (whole.weight / whole.arms)
                share = share._replace(weights=share.weights * scale)
            shares.append(share)
        return [*shares, *map(self._side, self._written, totals[first + len(shares) :])]

    def _side(self, rule: SideConstraint, whole: Cover) -> Share:
        """In the whole's unit, and with the part's fraction of each limit."""
        share, fraction = compile_side_constraint(self.flat, rule), self.flat.n_arms / whole.arms
        least, most = (side and side * fraction for side in (share.at_least, share.at_most))
        uses = share.amounts(self.flat) * (share.unit / whole.unit)
        return share._replace(at_least=least, at_most=most, uses=uses, unit=whole.unit)

    def _written_out(self, rule: SideConstraint) -> SideConstraint:
        flat = self._scopes.flat
        figures = figures_of(flat, rule)
        largest = max(map(abs, figures.listed.values()), default=0.0)
        self.covers.append(Cover(flat.n_arms, flat.n_arms, frozenset(), largest))
        return attrs.evolve(rule, use=figures)

    def _compiled(self, target: Target, narrowed: Target | None, counts: bool) -> Share:
        """Where nothing `counts`, the arms that are covered still add to the share's base."""
        if narrowed and counts:
            return compile_target(self._scopes, narrowed)
        base = narrowed or attrs.evolve(target, arms=None, weights=None)
        covered_type = int(self.flat.arm_types[marks_of(self._scopes, base).argmax()])
        action = self.flat.labels.actions[covered_type][0]  # Any will do, as no row is kept.
        share = compile_target(self._scopes, attrs.evolve(base, states=None, actions=[action]))
        return share._replace(
            types=share.types & bool(narrowed),
            rows=np.zeros_like(share.rows),
            states=np.zeros(self.flat.n_states, bool) if target.actions is None else None,
        )

    def _narrowed_budget(self, budget: Budget) -> Budget:
        arms = self._known_arms(budget.arms)
        count = int(self._covered(arms).sum())
        self.covers.append(Cover(count, count, _found(arms=arms)))
        return attrs.evolve(budget, arms=arms)

    def _narrowed_target(self, target: Target) -> tuple[Target | None, bool]:
        """The target, unless it covers no arm here; and whether any state and action counts."""
        arms, weighted = self._known_arms(target.arms), self._known_arms(target.weights)
        weights = target.weights and {name: target.weights[name] for name in weighted or ()}
        covered = self._covered(arms)
        if not (covered if weights is None else self._scopes.figures(weights, "")[covered]).any():
            self.covers.append(Cover(0, 0.0, _found(arms=arms, weights=weighted)))
            return None, False
        narrowed = attrs.evolve(target, arms=arms, weights=weights)
        marks, flat = marks_of(self._scopes, narrowed), self._scopes.flat
        types = np.unique(flat.arm_types[marks > 0]).tolist()
        states = _known_labels(target.states, {flat.labels.states[index] for index in types})
        actions = _known_labels(target.actions, {flat.labels.actions[index] for index in types})
        found = _found(arms=arms, weights=weighted, states=states, actions=actions)
        self.covers.append(Cover(int(np.count_nonzero(marks)), float(marks.sum()), found))
        if [] in (states, actions):
            return narrowed, False
        return attrs.evolve(narrowed, states=states, actions=actions), True

    def _covered(self, names: Iterable[Hashable] | None) -> Bools:
        return self._scopes.covered(names, "")

    def _known_arms(self, names: Iterable[Hashable] | None) -> list[Hashable] | None:
        return None if names is None else [name for name in names if self._knows(name)]

    def _knows(self, name: Hashable) -> bool:
        try:
            return bool(len(self._scopes.members(name, "")))
        except ModelError:
            return False


def _known_labels(given: object, lists: Iterable[Sequence[Hashable]]) -> list[Hashable] | None:
    """Those of the `given` labels that are in the `lists`, or those that pass a given test."""
    labels = dict.fromkeys(label for listed in lists for label in listed)
    if callable(given):
        return [label for label in labels if not is_built(label) and given(label)]
    known = {name for label in labels for name in names_of(label)}
    return [label for label in given if str(label) in known] if isinstance(given, tuple) else None


def _found(**by_field: Iterable[Hashable] | None) -> frozenset[tuple[str, str]]:
    return frozenset((field, str(name)) for field in by_field for name in by_field[field] or ())
