"""Which arms a target or a cap covers. Names are matched as text."""

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..compiled.flat import FlatModel
from ..compiled.groups import arm_groups
from ..compiled.labels import GROUP
from ..compiled.problem import Problem
from ..compiled.weights import weighting_of
from ..errors import ModelError
from ..support.arrays import Bools, Floats, Ints
from .built_labels import unknown_label


def as_labels(given: Any) -> tuple[Hashable, ...] | None:
    if given is None:
        return None
    if isinstance(given, set | frozenset):
        return tuple(sorted(given, key=str))
    return (given,) if isinstance(given, str) or not isinstance(given, Iterable) else tuple(given)


class _Level:
    """One way to name the arms, such as by type. `names[by_arm]` has each arm's, or None."""

    def __init__(self, names: Iterable[Hashable], by_arm: Ints) -> None:
        self.places: dict[str, int] = {}  # the number of each distinct name
        codes = [
            -1 if name is None else self.places.setdefault(str(name), len(self.places))
            for name in names
        ]
        self.codes: Ints = np.array(codes)[by_arm]  # [arm]: its name's number, or -1

    def members(self, name: str) -> Ints:
        place = self.places.get(name, len(self.places))
        order, codes = self._sorted
        return order[slice(*codes.searchsorted([place, place + 1]))]

    @cached_property
    def _sorted(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.codes, kind="stable")
        return order, self.codes[order]


def scopes_of(problem: Problem) -> "Scopes":
    """Take it from `problem.derived(scopes_of)`."""
    return Scopes(problem.flat)


class Scopes:
    """Looks up arms by the name of their group, their type, or themselves, such as 'pump#3'."""

    def __init__(self, flat: FlatModel) -> None:
        self.flat = flat

    def covered(self, names: Iterable[Hashable] | None, where: str) -> Bools:
        if names is None:
            return np.ones(self.flat.n_arms, bool)
        return ~np.isnan(self.figures(dict.fromkeys(names, 1.0), where))

    def members(self, name: Hashable, where: str) -> Ints:
        """The arms that one name covers, found in time that does not grow with the model."""
        levels = self._levels_with([name], where)
        return np.unique(np.concatenate([level.members(str(name)) for level in levels]))

    def figures(self, by_name: Mapping[Any, float], where: str) -> Floats:
        """Each arm's figure, under its most particular name that has one; or else NaN."""
        figures, wanted = np.full(self.flat.n_arms, np.nan), {str(k): v for k, v in by_name.items()}
        for level in self._levels_with(by_name, where):
            if found := wanted.keys() & level.places.keys():
                by_place = np.full(len(level.places) + 1, np.nan)
                by_place[[level.places[name] for name in found]] = [wanted[name] for name in found]
                by_arm = by_place[level.codes]
                figures = np.where(np.isnan(by_arm), figures, by_arm)
        return figures

    def _levels_with(self, names: Iterable[Hashable], where: str) -> list[_Level]:
        """The levels in which to look. Single arms are named only if the others lack a name."""
        levels = self._levels
        for name in names:
            if any(str(name) in level.places for level in levels):
                continue
            levels = [*self._levels, self._single_arms]
            if str(name) not in self._single_arms.places:
                known = sorted({text for level in levels for text in level.places})
                raise ModelError(f"{where}: {unknown_label('arm or type', name, known)}")
        return levels

    @cached_property
    def _single_arms(self) -> _Level:
        return _Level(self.flat.arm_names(), np.arange(self.flat.n_arms))

    @cached_property
    def _levels(self) -> list[_Level]:
        flat, labels = self.flat, self.flat.labels
        (plain, bases, _), groups = weighting_of(flat), arm_groups(flat)
        districts = [text or None for text in labels.trait(GROUP, labels.groups)]
        return [
            _Level(districts, groups),
            _Level(plain.labels.types, bases[flat.arm_types]),
            _Level(labels.types, flat.arm_types),
            _Level(labels.groups, groups),
        ]
