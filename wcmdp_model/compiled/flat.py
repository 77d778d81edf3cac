"""The compiled form: immutable flat arrays, with offsets that nest them.

    type ──first_state──► state ──first_row──► row ──first_entry──► entry

A *row* is an allowed (type, state, action), with its reward and costs. An *entry* is one next
state of a row, with its probability. States are numbered across all types in the offsets, and
from 0 within their own type in `next_states` and in everything that users see.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import attrs
import numpy as np

from ..errors import ModelError
from ..support.arrays import Bools, Floats, Ints, frozen, owner, spread
from ..support.memo import Memo
from ..support.memory import require_memory
from ..support.presentation.text import quoted, sentence, tallied, unknown
from . import naming
from .labels import Labels

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_Value = TypeVar("_Value")

BLOCK_ENTRIES = 200_000  # array passes go block by block, to keep temporaries in the cache
_MANY_BUDGETS = 12


def narrow_dtype(count: int) -> type[np.integer[Any]]:
    """The type that numbers the `count` states, or actions, of one arm."""
    return np.uint16 if count <= np.iinfo(np.uint16).max else np.uint32


def require_room(arms: float, rows: float, entries: float, budgets: int) -> None:
    """Refuse a model that could not be compiled, solved and simulated in the free memory."""
    require_memory(
        80 * arms + (56 + 8 * budgets) * rows + 18 * entries,
        f"A model of {tallied(arms)} arms"
        + (f" and {tallied(entries)} transitions" if entries else ""),
        "Use fewer arms or states. Scaling down counts and limits alike keeps the bound.",
    )


class Arrays(NamedTuple):
    """The arms' dynamics as one argument for a compiled kernel."""

    first_state: Ints
    first_row: Ints
    first_entry: Ints
    rewards: Floats
    costs: Floats
    targets: Ints  # the next states
    probabilities: Floats


class SparseCosts(NamedTuple):
    """The costs that are above 0. All three are empty unless the budgets are many."""

    first: Ints  # [row + 1]
    budgets: Ints
    amounts: Floats


class Block(NamedTuple):
    """Neighbouring arm types: their slices of the flat arrays, and offsets counted from 0."""

    types: slice
    states: slice
    rows: slice
    entries: slice
    first_state: Ints
    first_row: Ints
    first_entry: Ints


class Weighting(NamedTuple):
    """How types were made by scaling the costs and rewards of the types of `plain`."""

    plain: FlatModel
    bases: Ints  # [type], ascending
    weights: Floats  # [type, 2]: for costs, then for rewards


@attrs.frozen(eq=False, repr=False)
class FlatModel:
    """The arms of a model. Budget limits are kept apart, so they can change at no cost."""

    first_state: Ints  # [type + 1]
    first_row: Ints  # [state + 1]
    first_entry: Ints  # [row + 1]
    actions: Ints  # [row], ascending within a state
    rewards: Floats  # [row]
    costs: Floats  # [row, budget]
    targets: Ints  # `next_states`, under the name by which it is released and stored
    probabilities: Floats  # [entry], all positive
    group_types: Ints  # [group]; arms are numbered group by group
    group_counts: Ints  # [group]
    group_starts: Ints  # [group]
    labels: Labels
    terminal: Floats | None = None  # [state], unless all are 0
    varied_rewards: Floats | None = None  # [variant, row], if they vary; -inf forbids the row
    varied_costs: Floats | None = None  # [variant, row, budget]
    varied_probabilities: Floats | None = None  # [variant, entry]
    _weighting: Weighting | None = None
    _defaults: Ints | None = None  # [variant or 1, state]: in the standard form, the idle rows
    _memo: Memo = attrs.field(init=False, factory=Memo)

    def __attrs_post_init__(self) -> None:
        for array in self.stored().values():
            frozen(array)

    def __reduce__(self) -> tuple[type[FlatModel], tuple[object, ...]]:
        fields = (field.name for field in attrs.fields(FlatModel) if field.init)
        return FlatModel, tuple(getattr(self, name) for name in fields)

    def stored(self) -> dict[str, Any]:
        """The arrays that define the model, by field name."""
        fields = ((field.name, getattr(self, field.name)) for field in attrs.fields(FlatModel))
        return {name: own for name, own in fields if isinstance(own, np.ndarray) and name[0] != "_"}

    def same_as(self, other: FlatModel) -> bool:
        """Whether the labels read the same, and the numbers differ at most by rounding.

        Args:
            other: Another flat model.
        """
        if self.stored().keys() != other.stored().keys():
            return False
        pairs = zip(self.stored().values(), other.stored().values(), strict=True)
        alike = all(a.shape == b.shape and np.allclose(a, b, 1e-13, 0) for a, b in pairs)
        return alike and self.labels.as_text() == other.labels.as_text()

    def derived(self, derive: Callable[[FlatModel], _Value]) -> _Value:
        """`derive(self)`, computed once and shared between threads."""
        return self._memo.get(derive, self)

    @property
    def next_states(self) -> Ints:
        """The state to which each entry leads, ascending within a row."""
        return self.targets

    @property
    def arrays(self) -> Arrays:
        """The arrays that kernels take."""
        return Arrays(*(getattr(self, name) for name in Arrays._fields))

    @property
    def n_types(self) -> int:
        """The number of arm types."""
        return len(self.first_state) - 1

    @property
    def n_states(self) -> int:
        """The number of states, across all types."""
        return len(self.first_row) - 1

    @property
    def n_variants(self) -> int:
        """The number of forms that the data take, by step and by signal."""
        varied = self.varied_rewards, self.varied_costs, self.varied_probabilities
        return next((len(own) for own in varied if own is not None), 1)

    @cached_property
    def n_arms(self) -> int:
        return int(self.group_counts.sum())

    @cached_property
    def counts(self) -> Ints:
        """The number of arms of each type."""
        return frozen(np.bincount(self.group_types, self.group_counts).astype(np.int64))

    @cached_property
    def arm_types(self) -> Ints:
        return frozen(np.repeat(self.group_types, self.group_counts))

    @cached_property
    def arm_offsets(self) -> Ints:
        """Add this to the arms' states to number them across all types."""
        return frozen(self.first_state[self.arm_types])

    @cached_property
    def arm_sizes(self) -> Ints:
        """The number of states of each arm."""
        return frozen(np.diff(self.first_state)[self.arm_types])

    @cached_property
    def start_shares(self) -> Floats:
        """The share of its type's arms that starts in each state."""
        starts = self.first_state[self.group_types] + self.group_starts
        shares = self.group_counts / self.counts[self.group_types]
        return frozen(np.bincount(starts, shares, self.n_states).astype(float))

    @cached_property
    def end_values(self) -> Floats:
        """The value of each state when a horizon ends."""
        return frozen(np.zeros(self.n_states)) if self.terminal is None else self.terminal

    @cached_property
    def costly(self) -> Bools:
        """Whether each row takes anything from any budget."""
        if self._defaults is not None:
            return frozen(np.asarray((self.costs > self.costs[self.row_idles]).any(axis=1)))
        return frozen(np.einsum("rk->r", self.costs) > 0)

    @cached_property
    def bound_states(self) -> Ints:
        """Those with no free action: a job is running there, or work is compulsory."""
        return frozen(np.flatnonzero(np.logical_and.reduceat(self.costly, self.first_row[:-1])))

    @cached_property
    def idle_rows(self) -> Ints:
        """The row of each state's first action that costs nothing, or else of its cheapest."""
        if self._defaults is not None:
            return frozen(self._defaults[0].copy())
        starts, idle = self.first_row[:-1], ~self.costly
        if len(self.bound_states):
            costs = self.costs.sum(axis=1)
            idle = costs == spread(np.minimum.reduceat(costs, starts), self.first_row)
        rows = np.flatnonzero(idle)
        return frozen(rows[np.searchsorted(rows, starts)])

    @cached_property
    def row_idles(self) -> Ints:
        """For each row, the idle row of its state."""
        return frozen(spread(self.idle_rows, self.first_row))

    @cached_property
    def reward_scale(self) -> float:
        """A typical reward's size: a unit to work in, never a tolerance for an answer.

        It is the median over the states' best rewards, so that penalties do not set it.
        """
        best = np.abs(np.maximum.reduceat(self.rewards, self.first_row[:-1]))
        if len(sizes := best[best > 0]):
            return float(np.quantile(sizes[:: 1 + len(sizes) // 9973], 0.5, method="lower"))
        return float(-self.rewards[self.rewards < 0].max()) if self.rewards.any() else 1.0

    @cached_property
    def largest_costs(self) -> Floats:
        """The most that one action takes from each budget."""
        return frozen(np.array([column.max() for column in self.costs.T], float))

    @cached_property
    def sparse_costs(self) -> SparseCosts:
        """For a model of districts, where each row draws on a few of many budgets."""
        many = (
            self.costs.shape[1] > _MANY_BUDGETS
            and 4 * np.count_nonzero(self.costs) < self.costs.size
        )
        rows, budgets = (self.costs if many else self.costs[:0]).nonzero()
        first = rows.searchsorted(np.arange(len(self.costs) + 1 if many else 0))
        return SparseCosts(first, budgets.copy(), self.costs[rows, budgets])

    @cached_property
    def cost_scales(self) -> Floats:
        """The unit in which solvers measure each budget."""
        return frozen(np.where(self.largest_costs > 0, self.largest_costs, 1.0))

    def spendable(self, limits: Floats) -> Bools:
        """Which budgets have both a limit and a cost above 0. The theorem's K counts these.

        Args:
            limits: This step's totals for all the arms together. Shape [budget].
        """
        return (limits > 0) & (self.largest_costs > 0)

    def block(self, start: int, stop: int) -> Block:
        """The types from `start` up to `stop`."""
        slices, starts = [slice(start, stop)], []
        for level in (self.first_state, self.first_row, self.first_entry):
            run = level[slices[-1].start : slices[-1].stop + 1]
            slices.append(slice(int(run[0]), int(run[-1])))
            starts.append(run - run[0])
        return Block(*slices, *starts)  # type: ignore[arg-type]

    def blocks(self) -> Iterator[Block]:
        """All the types, a few at a time."""
        starts = self.first_entry[self.first_row[self.first_state]]
        cuts = np.searchsorted(starts, np.arange(0, starts[-1], BLOCK_ENTRIES))
        for start, stop in itertools.pairwise(np.union1d(cuts, [0, self.n_types]).tolist()):
            yield self.block(start, stop)

    def transitions(self, block: Block) -> csr_array:
        """The block's sparse [row, next state] matrix."""
        from scipy.sparse import csr_array

        type_entries = block.first_entry[block.first_row[block.first_state]]
        columns = spread(block.first_state[:-1], type_entries)
        columns += self.next_states[block.entries]
        shape = len(block.first_entry) - 1, len(block.first_row) - 1
        return csr_array((self.probabilities[block.entries], columns, block.first_entry), shape)

    def table(self, by_row: Floats, arm_type: Hashable, missing: float) -> Floats:
        """One type's share of `by_row` as [state, action], with `missing` where not allowed.

        Args:
            arm_type: The type's name or position.
        """
        index = self.type_index(arm_type)
        block = self.block(index, index + 1)
        states = np.arange(len(self.labels.states[index]))
        table = np.full((len(states), len(self.labels.actions[index])), missing)
        table[spread(states, block.first_row), self.actions[block.rows]] = by_row[block.rows]
        return table

    def type_index(self, arm_type: Hashable) -> int:
        """The position of an arm type given by position or by name.

        Args:
            arm_type: The type's name or position.
        """
        if isinstance(arm_type, int | np.integer) and 0 <= arm_type < self.n_types:
            return int(arm_type)
        if arm_type not in self.labels.types:
            raise ModelError(sentence(unknown("arm type", arm_type, self.labels.types)))
        return self.labels.types.index(arm_type)

    def arm_names(self) -> list[str]:
        """A name for every arm. Those that share one are 'name#1', 'name#2', ..."""
        return naming.arm_names(self.labels.groups, self.group_counts)

    def arm_name(self, arm: int) -> str:
        """The name of an arm, such as 'pump#3'.

        Args:
            arm: Its position, from 0.
        """
        return naming.arm_name(self.labels.groups, self.group_counts, arm)

    def state_place(self, state: int) -> str:
        """'Arm ..., state ...', to open a message."""
        index = owner(self.first_state, state)
        label = self.labels.states[index][state - self.first_state[index]]
        return f"Arm {quoted(self.labels.types[index])}, state {quoted(label)}"

    def row_place(self, row: int) -> str:
        """'Arm ..., action ..., state ...', to open a message.

        Args:
            row: The row's position, across all types.
        """
        state = owner(self.first_row, row)
        index = owner(self.first_state, state)
        return naming.place(
            self.labels.types[index],
            self.labels.actions[index][self.actions[row]],
            self.labels.states[index][state - self.first_state[index]],
        )
