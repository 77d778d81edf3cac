"""Which arms a target or a cap covers. Names are matched as text."""

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..compiled.flat import FlatModel
from ..compiled.groups import arm_groups
from ..compiled.labels import GROUP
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


class Scopes:
    """Looks up arms by the name of their group, their type, or themselves, such as 'pump#3'."""

    def __init__(self, flat: FlatModel) -> None:
        self.flat = flat

    def covered(self, names: Iterable[Hashable] | None, where: str) -> Bools:
        if names is None:
            return np.ones(self.flat.n_arms, bool)
        return ~np.isnan(self.figures(dict.fromkeys(names, 1.0), where))

    def figures(self, by_name: Mapping[Any, float], where: str) -> Floats:
        """Each arm's figure, under its most particular name that has one; or else NaN."""
        figures, wanted = np.full(self.flat.n_arms, np.nan), {str(k): v for k, v in by_name.items()}
        levels = self._levels
        if not all(any(name in places for places, _ in levels) for name in wanted):
            levels = [*levels, _level(self.flat.arm_names(), np.arange(self.flat.n_arms))]
        for name in by_name:
            if not any(str(name) in places for places, _ in levels):
                known = sorted({own for places, _ in levels for own in places})
                raise ModelError(f"{where}: {unknown_label('arm or type', name, known)}")
        for places, codes in levels:
            if found := wanted.keys() & places.keys():
                own = np.full(len(places) + 1, np.nan)
                own[[places[name] for name in found]] = [wanted[name] for name in found]
                figures = np.where(np.isnan(own[codes]), figures, own[codes])
        return figures

    @cached_property
    def _levels(self) -> list[tuple[dict[str, int], Ints]]:
        flat, labels = self.flat, self.flat.labels
        (plain, bases, _), groups = weighting_of(flat), arm_groups(flat)
        districts = [text or None for text in labels.trait(GROUP, labels.groups)]
        return [
            _level(districts, groups),
            _level(plain.labels.types, bases[flat.arm_types]),
            _level(labels.types, flat.arm_types),
            _level(labels.groups, groups),
        ]


def _level(names: Iterable[Hashable], by_arm: Ints) -> tuple[dict[str, int], Ints]:
    """Each distinct name's number, and each arm's: -1 if it has none."""
    places: dict[str, int] = {}
    codes = [-1 if name is None else places.setdefault(str(name), len(places)) for name in names]
    return places, np.array(codes)[by_arm]
