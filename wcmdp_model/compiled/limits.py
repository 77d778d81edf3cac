"""What it means to stay within a budget."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError, PolicyError, WcmdpError
from ..support.arrays import Bools, Floats, frozen
from ..support.presentation.text import quoted, sentence, unknown
from ..support.settings import amount
from .flat import FlatModel

Limits: TypeAlias = ArrayLike | Mapping[str, float]

TOLERANCE = 1e-10  # relative; 29 units must fit in 0.29 * 100, which is 28.999...


def room_for(limits: Floats) -> Floats:
    """A new array of what a policy may spend: the limits, with room for rounding."""
    return limits * (1 + TOLERANCE)


def oversized_rows(flat: FlatModel, limits: Floats) -> Bools:
    """The rows whose action alone exceeds a limit."""
    oversized = np.zeros(len(flat.rewards), bool)
    room = room_for(limits)
    for budget in np.flatnonzero(flat.largest_costs > room):
        oversized |= flat.costs[:, budget] > room[budget]
    return oversized


def budget_position(names: tuple[str, ...], name: str, error: type[WcmdpError] = ModelError) -> int:
    if name not in names:
        raise error(sentence(unknown("budget", name, names)))
    return names.index(name)


def resolve_limits(names: tuple[str, ...], usual: Floats, given: Limits | None) -> Floats:
    """One step's totals: the `usual` ones, all of them in order, or some of them by name."""
    if given is None:
        return usual
    if hasattr(given, "to_dict"):  # a Series goes by its labels
        given = given.to_dict()
    if not isinstance(given, Mapping):
        values = np.atleast_1d(np.array(given, object))
        if values.shape != (len(names),):
            raise PolicyError(f"limits has shape {values.shape}, for {len(names)} budgets.")
        given = dict(zip(names, values, strict=True))
    limits = usual.copy()
    for name, limit in given.items():
        position = budget_position(names, name, PolicyError)
        limits[position] = amount(limit, f"The limit of {quoted(name)}", PolicyError)
    return frozen(limits)
