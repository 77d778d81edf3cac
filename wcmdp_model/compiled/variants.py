"""Arms whose data vary by step or by signal. Each setting of those has a *variant*.

Variants share their rows and entries, and only what varies is stored for each. A reward of -inf
forbids a row in a variant. The plain arrays then hold the mean reward and chances of the variants
that allow the row, and their largest costs.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs
import numpy as np

from ..support.arrays import Floats, Ints, frozen, members, offsets, owners, spread
from ..support.memory import require_memory
from .excess import best_rows
from .flat import Block, FlatModel

if TYPE_CHECKING:
    from .graph import Graph


class Varied(NamedTuple):
    """Each has a first axis for the variant, of length 1 if it does not vary."""

    rewards: Floats
    costs: Floats
    probabilities: Floats

    @classmethod
    def of(cls, flat: FlatModel) -> Varied:
        pairs = ((getattr(flat, f"varied_{name}"), getattr(flat, name)) for name in cls._fields)
        return cls(*(plain[None] if varied is None else varied for varied, plain in pairs))

    def into(self, flat: FlatModel, **changes: Any) -> FlatModel:
        """`flat` with these data."""
        allowed = np.isfinite(self.rewards)
        counted = allowed[:, owners(flat.first_entry)] if len(self.probabilities) > 1 else True
        plain = Varied(
            self.rewards.mean(axis=0, where=allowed) if len(allowed) > 1 else self.rewards[0],
            self.costs.max(axis=0),
            self.probabilities.mean(axis=0, where=counted),
        )
        for name, own, usual in zip(self._fields, self, plain, strict=True):
            changes |= {name: usual, f"varied_{name}": own if len(own) > 1 else None}
        return attrs.evolve(flat, **changes)


def merged(flats: Sequence[FlatModel], signals: tuple[str, ...]) -> FlatModel:
    """One model of variants with the same states, by step and then by the values in `signals`."""
    first, width = flats[0], len(signals) or 1
    while len(flats) > width and all(map(_same_data, flats[-width:], flats[-2 * width : -width])):
        flats = flats[:-width]
    n_actions = max(int(flat.actions.max()) for flat in flats) + 1
    n_nexts = int(np.diff(first.first_state).max())
    row_keys = [owners(flat.first_row) * n_actions + flat.actions for flat in flats]
    all_rows = np.unique(np.concatenate(row_keys))
    rows = [all_rows.searchsorted(keys) for keys in row_keys]
    entry_keys = [
        spread(own, flat.first_entry) * n_nexts + flat.next_states
        for own, flat in zip(rows, flats, strict=True)
    ]
    all_entries = np.unique(np.concatenate(entry_keys))
    shape, budgets = (len(flats), len(all_rows)), first.costs.shape[1]
    size = len(flats) * (len(all_entries) + (1 + budgets) * len(all_rows))
    require_memory(16.0 * size, f"A model whose data take {len(flats):,} forms")
    rewards, costs = np.full(shape, -np.inf), np.zeros((*shape, budgets))
    chances = np.zeros((len(flats), len(all_entries)))
    for variant, flat in enumerate(flats):
        rewards[variant, rows[variant]] = flat.rewards
        costs[variant, rows[variant]] = flat.costs
        chances[variant, all_entries.searchsorted(entry_keys[variant])] = flat.probabilities
    first_entry = offsets(np.bincount(all_entries // n_nexts))
    allowed = np.isfinite(rewards)
    varied = Varied(
        _once_if_alike(rewards, np.ones_like(allowed)),
        _once_if_alike(costs, allowed),
        _once_if_alike(chances, allowed[:, owners(first_entry)]),
    )
    shared = attrs.evolve(
        first,
        first_row=offsets(np.bincount(all_rows // n_actions)),
        first_entry=first_entry,
        actions=(all_rows % n_actions).astype(first.actions.dtype),
        targets=(all_entries % n_nexts).astype(first.next_states.dtype),
    )
    varies = max(map(len, varied)) > 1
    return varied.into(shared, labels=attrs.evolve(first.labels, signals=signals * varies))


def _same_data(one: FlatModel, other: FlatModel) -> bool:
    return all(map(np.array_equal, one.stored().values(), other.stored().values()))


def _once_if_alike(by_variant: Floats, allowed: Any) -> Floats:
    """Where a variant forbids a row, it is given the figures of the first that allows it."""
    usual = by_variant[allowed.argmax(axis=0), np.arange(allowed.shape[1])]
    by_variant[~allowed] = np.broadcast_to(usual, by_variant.shape)[~allowed]
    return usual[None] if (by_variant == usual).all() else by_variant


def variant_table(flat: FlatModel, n_values: int) -> Ints:
    """[step, value of the signal]: the variant. The last step holds from then on."""
    table = np.arange(flat.n_variants).reshape(-1, len(flat.labels.signals) or 1)
    return np.broadcast_to(table, (len(table), n_values))


def variant_of(flat: FlatModel, variant: int, for_solvers: bool = False) -> FlatModel:
    """It has all the rows of `flat`, so some rewards may be -inf, and some chances 0.

    Its idle rows are sure to be allowed only if it is `for_solvers`.
    """
    if flat.n_variants == 1:
        return flat
    data = {name: own[variant % len(own)] for name, own in Varied.of(flat)._asdict().items()}
    data |= {f"varied_{name}": None for name in Varied._fields}
    defaults = flat._defaults
    if defaults is None:
        costs = np.where(np.isfinite(data["rewards"]), data["costs"].sum(axis=1), np.inf)
        defaults = best_rows(-costs, flat.first_row)[None] if for_solvers else None
    return attrs.evolve(
        flat,
        **data,
        labels=attrs.evolve(flat.labels, signals=()),
        weighting=None,
        defaults=None if defaults is None else defaults[[variant % len(defaults)]],
    )


def allowed_part(flat: FlatModel) -> tuple[FlatModel, Ints | None]:
    """A variant as an ordinary model, and the rows that it keeps, unless it keeps them all."""
    allowed = np.isfinite(flat.rewards)
    kept = spread(allowed, flat.first_entry) & (flat.probabilities > 0)
    if kept.all():
        return flat, None
    rows, defaults = np.flatnonzero(allowed), flat._defaults
    part = attrs.evolve(
        flat,
        first_row=frozen(rows.searchsorted(flat.first_row)),
        first_entry=offsets(np.add.reduceat(kept.astype(np.int64), flat.first_entry[:-1])[rows]),
        actions=flat.actions[rows],
        rewards=flat.rewards[rows],
        costs=flat.costs[rows],
        targets=flat.next_states[kept],
        probabilities=flat.probabilities[kept],
        defaults=None if defaults is None else rows.searchsorted(defaults),
    )
    return part, None if allowed.all() else rows


def from_step(flat: FlatModel, step: int) -> FlatModel:
    """The model whose step 0 is `step`."""
    if flat.n_variants == 1:
        return flat
    table = variant_table(flat, len(flat.labels.signals) or 1)
    later = table[np.arange(step, max(len(table), step + 2)).clip(max=len(table) - 1)].ravel()

    def shifted(own: FlatModel) -> FlatModel:
        arrays = {name: array for name, array in own.stored().items() if name.startswith("varied")}
        return attrs.evolve(own, **{name: array[later] for name, array in arrays.items()})

    weighting = flat._weighting and flat._weighting._replace(plain=shifted(flat._weighting.plain))
    return attrs.evolve(shifted(flat), weighting=weighting) if len(table) > 1 else flat


class BlockData:
    """One block's rewards, costs and moves at each node of a graph."""

    def __init__(self, flat: FlatModel, block: Block, graph: Graph) -> None:
        self._data, self._block, self._graph = Varied.of(flat), block, graph
        self._moves: Any = flat.transitions(block)

    def at(self, node: int) -> tuple[Floats, Floats, Any]:
        variant, (rewards, costs, chances) = self._graph.variants[node], self._data
        moves, rows = self._moves, self._block.rows
        if len(chances) > 1:
            entries = chances[variant, self._block.entries], moves.indices, moves.indptr
            moves = type(moves)(entries, moves.shape)
        return rewards[variant % len(rewards), rows], costs[variant % len(costs), rows], moves

    def pooled(self) -> tuple[Floats, Any, Ints]:
        """The pooled nodes as one MDP, node by node: its rewards, moves, and offsets of rows."""
        from scipy import sparse

        graph, first_row = self._graph, self._block.first_row
        rewards, _, moves = zip(*map(self.at, graph.pooled), strict=True)
        if len(moves) == 1:
            return rewards[0], moves[0].copy(), first_row
        loops = sparse.csr_array(graph.loops)
        onward = [sparse.kron(loops[[node]], own, "csr") for node, own in enumerate(moves)]
        starts = offsets(np.tile(np.diff(first_row), len(moves)))
        return np.concatenate(rewards), sparse.csr_array(sparse.vstack(onward)), starts


def rows_of_types(flat: FlatModel, types: Ints) -> Ints:
    return members(flat.first_row[flat.first_state], types)
