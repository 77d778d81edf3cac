"""The user's names for what the flat arrays only number."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Ints

GROUP = "group"  # the trait by which budgets and targets may name arms


class LabelLists(list[tuple[str, ...]]):
    """Each type's states, or actions, as text. Types mostly share a few `distinct` lists."""

    def __init__(self, distinct: list[tuple[str, ...]], of_type: Ints) -> None:
        super().__init__(np.fromiter(distinct, object)[of_type].tolist())
        self.distinct = distinct
        self.of_type = of_type  # [type]: a position in `distinct`

    @classmethod
    def of(cls, by_type: Sequence[Sequence[Hashable]]) -> "LabelLists":
        if isinstance(by_type, cls):
            return by_type
        # Equal lists need not read alike, as with (0, 1) and (False, True). One object does.
        lists = list(by_type)
        identities = np.fromiter(map(id, lists), np.uintp)
        _, firsts, objects = np.unique(identities, return_index=True, return_inverse=True)
        seen: dict[tuple[str, ...], int] = {}
        positions = np.empty(len(lists), np.int64)
        for first in np.sort(firsts).tolist():
            positions[first] = seen.setdefault(tuple(map(str, lists[first])), len(seen))
        return cls(list(seen), positions[firsts][objects])

    def sizes(self) -> Ints:
        """The length of each type's list."""
        return np.fromiter(map(len, self.distinct), np.int64)[self.of_type]


@attrs.frozen(eq=False)
class Labels:
    """`states` and `actions` hold one tuple for each arm type.

    A group is a named run of arms with one type and one start state. Neighbouring groups share a
    name where a type's arms start in different states.
    """

    types: Sequence[Hashable]
    states: Sequence[tuple[Hashable, ...]]
    actions: Sequence[tuple[Hashable, ...]]
    budgets: tuple[str, ...]
    groups: Sequence[Hashable]
    signals: tuple[str, ...] = ()  # the signal's values, if the data vary with it
    traits: Mapping[str, Mapping[str, str]] = attrs.field(factory=dict)  # by column, then by name

    def as_text(self) -> dict[str, Any]:
        """Every label as a file would hold it."""
        return {
            "types": list(map(str, self.types)),
            "states": LabelLists.of(self.states),
            "actions": LabelLists.of(self.actions),
            "budgets": list(self.budgets),
            "groups": list(map(str, self.groups)),
            **self.extras(),
        }

    def extras(self) -> dict[str, Any]:
        """The labels that most models lack, where they are in use."""
        traits = {column: dict(own) for column, own in self.traits.items()}
        return {k: own for k, own in (("signals", list(self.signals)), ("traits", traits)) if own}

    def trait(self, column: str, names: Iterable[Hashable]) -> list[str]:
        """Of each of `names`, or "". An arm such as 'pump#3' has that of its group."""
        known = self.traits.get(column, {})
        texts = map(str, names)
        return [known.get(name) or known.get(name.rpartition("#")[0], "") for name in texts]


def traits_of(labels: Labels, names: Iterable[Hashable]) -> dict[str, NDArray[np.object_]]:
    """Each trait of the arms with these `names`."""
    return {column: np.array(labels.trait(column, names), object) for column in labels.traits}
