"""`SideConstraint`: any linear rule on what the arms do, compiled to be held as a target is."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ..compiled.constraints import Share
from ..compiled.flat import FlatModel
from ..compiled.weights import weighting_of
from ..errors import ModelError
from ..support.arrays import Floats, offsets, owners
from ..support.presentation.text import quoted
from ..support.settings import is_number, whole_number
from .built_labels import condition_of


@attrs.frozen
class Figures:
    """A `use` that has been written out, by the labels' text. What it does not list is 0."""

    listed: Mapping[tuple[str, str, str], float] = attrs.field(hash=False, repr=False)

    def __call__(self, arm: Hashable, state: Hashable, action: Hashable) -> float:
        return self.listed.get((str(arm), str(state), str(action)), 0.0)


@attrs.frozen
class SideConstraint:
    """A rule on the sum of `use(arm, state, action)` over all the arms.

    `use` takes three labels, and gives a number of either sign. `arm` is the name of the arm's
    type. While an arm rests or is being worked on, `state` is the condition that it is in.

    The rule holds on average, as a target does: in the long run, or else at each step from
    `from_step`. Its price and what a policy achieves are listed with those of the targets.

    Args:
        name: What results call it.
        at_most: The greatest sum.
        at_least: The least sum.
    """

    name: str
    use: Callable[[Any, Any, Any], float]
    at_most: float | None = None
    at_least: float | None = None
    from_step: int = 0

    def __attrs_post_init__(self) -> None:
        where = self._where
        if not isinstance(self.name, str) or not self.name:
            raise ModelError(f"{where}: the name must be text, and not empty.")
        if not callable(self.use):
            raise ModelError(
                f"{where}: use must be a function of (arm, state, action), not "
                f"{quoted(self.use)[:100]}."
            )
        if self.at_least is None and self.at_most is None:
            raise ModelError(f"{where}: give at_least, at_most or both.")
        for field in "at_least", "at_most":
            if (side := getattr(self, field)) is not None and not _is_figure(side):
                raise ModelError(f"{where}: {field} must be a finite number, not {quoted(side)}.")
        if self.at_least is not None and self.at_most is not None and self.at_least > self.at_most:
            raise ModelError(f"{where}: at_least is {self.at_least}, above at_most.")
        whole_number(self.from_step, f"{where}: from_step", 0, ModelError)

    @property
    def _where(self) -> str:
        return f"Side constraint {quoted(self.name)}"

    @property
    def _sides(self) -> list[float | None]:
        return [side if side is None else float(side) for side in (self.at_most, self.at_least)]

    def _as_text(self) -> list[Any]:
        """The fields of one that is written out, as a file would hold them."""
        assert isinstance(self.use, Figures)
        figures = [[*labels, figure] for labels, figure in sorted(self.use.listed.items())]
        return [self.name, figures, *self._sides, int(self.from_step)]

    @classmethod
    def _from_text(cls, name: str, figures: list[Any], *fields: Any) -> SideConstraint:
        listed = {(arm, state, action): float(use) for arm, state, action, use in figures}
        return cls(name, Figures(listed), *fields)


def as_side_constraints(given: Iterable[SideConstraint]) -> tuple[SideConstraint, ...]:
    listed = tuple(given) if isinstance(given, Iterable) else None
    if listed is None or not all(isinstance(rule, SideConstraint) for rule in listed):
        raise ModelError(
            f"side_constraints must be a list of SideConstraint objects, not {quoted(given)[:200]}."
        )
    return listed


def row_labels(flat: FlatModel) -> Iterator[tuple[Hashable, Hashable, Hashable]]:
    """The type, the state and the action of each row."""
    labels, row_states = flat.labels, owners(flat.first_row)
    types = owners(flat.first_state)[row_states]
    states = row_states - flat.first_state[types]
    for kind, state, action in np.column_stack([types, states, flat.actions]).tolist():
        yield labels.types[kind], labels.states[kind][state], labels.actions[kind][action]


def figures_of(flat: FlatModel, rule: SideConstraint) -> Figures:
    """Its `use`, written out. A function is asked once about each row."""
    if isinstance(rule.use, Figures):
        return rule.use
    plain, listed = weighting_of(flat).plain, {}
    by_text = {str(state): state for states in set(plain.labels.states) for state in states}
    for arm, state, action in row_labels(plain):
        condition = by_text.get(condition_of(state), state) if isinstance(state, str) else state
        if figure := _asked(rule, arm, condition, action):
            listed[str(arm), str(state), str(action)] = figure
    return Figures(listed)


def written_out(flat: FlatModel, rule: SideConstraint) -> SideConstraint:
    """With figures in place of its function."""
    if isinstance(rule.use, Figures):
        return rule
    if not (figures := figures_of(flat, rule)).listed:
        plain = weighting_of(flat).plain
        raise ModelError(
            f"{rule._where}: use gives 0 for every arm, state and action, so there is nothing to "
            f"hold. Check its labels. The first that it was given were {next(row_labels(plain))!r}."
        )
    return attrs.evolve(rule, use=figures)


def _asked(rule: SideConstraint, *labels: Hashable) -> float:
    def call() -> str:
        return f"{rule._where}: use({', '.join(map(quoted, labels))})"

    try:
        figure = rule.use(*labels)
    except Exception as error:
        raise ModelError(
            f"{call()} raised {type(error).__name__}: {error}. It must give a number for every "
            "arm, state and action."
        ) from error
    if not (isinstance(figure, bool | np.bool_) or _is_figure(figure)):
        raise ModelError(
            f"{call()} gave {quoted(figure)[:100]}, not a finite number. Give 0 where nothing "
            "is used."
        )
    return float(figure)


def _is_figure(given: Any) -> bool:
    return is_number(given) and math.isfinite(given)


def uses_of(flat: FlatModel, rule: SideConstraint) -> Floats:
    """[row]. Types that were made from one base share its figures."""
    plain, bases, _ = weighting_of(flat)
    labels = plain.labels
    tables: Sequence[list[float]] = [
        [rule.use(kind, state, action) for state in states for action in actions]
        for kind, states, actions in zip(labels.types, labels.states, labels.actions, strict=True)
    ]
    row_states = owners(flat.first_row)
    types = owners(flat.first_state)[row_states]
    widths, firsts = np.array(list(map(len, labels.actions))), offsets(list(map(len, tables)))
    cells = (row_states - flat.first_state[types]) * widths[bases[types]] + flat.actions
    uses: Floats = np.concatenate(tables)[firsts[bases[types]] + cells]
    return uses


def compile_side_constraint(flat: FlatModel, rule: SideConstraint) -> Share:
    """For one that is written out. Its unit is its largest figure, whichever arms are here."""
    assert isinstance(rule.use, Figures)
    uses, unit = uses_of(flat, rule), max(map(abs, rule.use.listed.values()), default=1.0)
    largest = np.maximum.reduceat(abs(uses), flat.first_row[flat.first_state[:-1]])
    most, least = rule._sides
    return Share(
        rule.name,
        np.ones(flat.n_types, bool),
        uses != 0,
        None,
        int(rule.from_step),
        least,
        most,
        uses=uses / unit,
        unit=unit,
        scale=float(largest @ flat.counts) or unit,
    )
