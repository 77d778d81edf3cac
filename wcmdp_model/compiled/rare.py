"""Chances of at most 10⁻¹⁵: which are rounding, and which are too rare to matter.

Subtraction leaves residues, such as 1 − 0.7 − 0.3 = 2⁻⁵⁴. They have only a few binary digits,
where a real chance, such as 10⁻¹⁶ or a Poisson tail, has all 53. A residue is always dropped.

A real one is dropped only if the answer cannot feel it, since such entries make the LP dense and
badly scaled. Its *stake* is the most it could add, as a share of the arm's smallest reward:

    chance × largest reward × longest stay in a state / smallest reward

A warning tells of a dropped chance that might have changed the answer after all.
"""

import warnings
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ..errors import WcmdpWarning
from ..support.arrays import Bools, Floats, Ints, offsets, owners
from .flat import FlatModel

NEGLIGIBLE = 1e-15
_GRAIN = 2.0**-84  # a difference of chances above 10⁻⁹ is a multiple of this
_WORTH_KEEPING, _WORTH_A_WARNING = 1e-10, 1e-6


def is_zero(chances: Any) -> Any:
    """Zero, or a hair below it. NaN is not, so that the checks report it."""
    return (chances <= 0) & (chances >= -NEGLIGIBLE)


def is_residue(chances: Any) -> Any:
    return (abs(chances) <= NEGLIGIBLE) & (np.fmod(np.clip(chances, 0, 1), _GRAIN) == 0)


def expected_rewards(chances: Floats, rewards: Floats, place: Callable[[int], str]) -> Floats:
    """From two [row, next] arrays. What a move that cannot happen would earn is ignored."""
    real, rounding = (chances > 0) & ~is_residue(chances), (chances > 0) & is_residue(chances)
    with np.errstate(all="ignore"):  # the checks report what is not finite
        terms, sums = chances * rewards, chances.sum(axis=1, where=real)
        expected: Floats = terms.sum(axis=1, where=real) / np.where(sums > 0, sums, 1)
        lost = np.where(rounding & np.isfinite(terms), np.abs(terms), 0)
    felt = lost > _WORTH_A_WARNING * np.abs(terms).sum(axis=1, where=real, keepdims=True)
    for row, target in np.argwhere(felt & (lost > _WORTH_KEEPING))[:1]:
        _warn_of_residue(place(row), chances[row, target])
    return np.where((rewards == -np.inf).all(axis=1), -np.inf, expected)


def without_negligible(flat: FlatModel) -> FlatModel:
    """A checked model, less the chances that are residues or that cannot matter."""
    if flat.probabilities.min() > NEGLIGIBLE:
        return flat
    tiny, rows = flat.probabilities <= NEGLIGIBLE, owners(flat.first_entry)
    states = owners(flat.first_row)[rows]
    types = owners(flat.first_state)[states]
    next_states = flat.first_state[types] + flat.next_states
    leaving = np.bincount(rows, flat.probabilities * (~tiny & (next_states != states)))
    stakes = flat.probabilities * _leverage(flat, leaving)[types]
    residue = is_residue(flat.probabilities)
    kept = ~tiny | (~residue & (stakes > _WORTH_KEEPING))

    for entry in np.flatnonzero(residue & (stakes > _WORTH_A_WARNING))[:1]:
        _warn_of_residue(flat.row_place(rows[entry]), flat.probabilities[entry])
    for entry in np.flatnonzero(~residue & _only_ways_out(types, states, next_states, kept))[:1]:
        _warn(
            f"{flat.row_place(rows[entry])}: a chance of {flat.probabilities[entry]:.3g} is taken "
            "as 0, though an arm has no other way to where it leads. If it is real, the long run "
            f"may differ: use longer steps, so that it exceeds {NEGLIGIBLE:g}."
        )
    return attrs.evolve(
        flat,
        first_entry=offsets(np.bincount(rows[kept])),
        targets=flat.next_states[kept],
        probabilities=flat.probabilities[kept],
    )


def _leverage(flat: FlatModel, leaving: NDArray[Any]) -> Floats:
    """Each type's stake for a chance of 1. A penalty that an arm can always avoid is left out.

    A reward of 0 counts as 1, or else a lone penalty would be measured against itself.
    """
    free = np.where(flat.costs.any(axis=1), -np.inf, flat.rewards)
    best = np.abs([np.maximum.reduceat(own, flat.first_row[:-1]) for own in (free, flat.rewards)])
    first_states = flat.first_state[:-1]
    largest = np.maximum.reduceat(np.maximum(best.max(axis=0), abs(flat.end_values)), first_states)
    smallest = np.minimum.reduceat(np.where(best > 0, best, 1).min(axis=0), first_states)
    slowest = np.minimum.reduceat(np.where(leaving > 0, leaving, 1), flat.first_row[first_states])
    with np.errstate(over="ignore"):
        return np.asarray(largest / smallest / slowest)


def _only_ways_out(types: Ints, states: Ints, next_states: Ints, kept: Bools) -> Bools:
    """Dropped moves out of a closed class, where the arm has another one to end up in."""
    from scipy.sparse import csgraph, csr_array

    moves = np.ones(kept.sum()), (states[kept], next_states[kept])
    graph = csr_array(moves, (states[-1] + 1,) * 2)
    classes = csgraph.connected_components(graph, connection="strong")[1]
    crossing: Bools = classes[states] != classes[next_states]
    closed = ~np.isin(classes[states], classes[states[crossing & kept]])
    one_of_each = np.unique(classes[states[closed]], return_index=True)[1]
    n_closed = np.bincount(types[closed][one_of_each])
    return crossing & closed & (n_closed[types] > 1)


def _warn_of_residue(place: str, chance: float) -> None:
    _warn(
        f"{place}: a chance of {chance:.3g} looks like rounding and is taken as 0, but the rewards "
        "are large enough for it to matter. If it is rounding, write 0. If it is real, write it "
        f"as {chance:.6g}."
    )


def _warn(message: str) -> None:
    warnings.warn(message, WcmdpWarning, stacklevel=2)
