"""`Problem`: a compiled model. It is all that the inner layers see."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import attrs
import numpy as np

from ..support.arrays import Bools, Floats, Ints, frozen
from ..support.memo import Memo
from .conditions import Conditions, conditions_of
from .constraints import (
    Constraint,
    Share,
    instalments,
    limits_by_node,
    sides_of,
    stacked_totals,
    sums_of,
    use_of,
    with_columns,
)
from .criterion import Criterion
from .flat import FlatModel
from .graph import Graph, graph_of
from .signal_chain import SignalChain
from .variants import variant_table

_Value = TypeVar("_Value")


class Place(NamedTuple):
    """Where a step stands in a problem."""

    node: int
    variant: int
    value: int  # of the signal


@attrs.frozen(eq=False, repr=False)
class Problem:
    """Arms, a graph of time, and a table of constraints.

    The constraints that have a column of costs come first, and are called `budgets` here. As a
    model is declared, those are its budgets and caps. In the standard form, all of them are.
    """

    flat: FlatModel
    graph: Graph
    constraints: tuple[Constraint, ...]
    promises: Ints | None = None  # [step, type]: the committed action, or -1
    source: FlatModel | None = None  # the arms before promises or terminal values changed them
    seen: Conditions | None = None  # in a policy's view, those of the step that it shows
    _memo: Memo = attrs.field(init=False, factory=Memo)
    _by_variant: dict[int, Conditions] = attrs.field(init=False, factory=dict)

    def __reduce__(self) -> tuple[type[Problem], tuple[object, ...]]:
        return Problem, tuple(getattr(self, f.name) for f in attrs.fields(Problem) if f.init)

    @classmethod
    def laid_out(
        cls,
        flat: FlatModel,
        criterion: Criterion,
        chain: SignalChain,
        budgets: Sequence[Constraint],
        shares: Sequence[Share],
        **others: Any,
    ) -> Problem:
        """With the graph of this `criterion` and `chain`, and each constraint's limits on it."""
        graph = graph_of(criterion, chain, variant_table(flat, len(chain.moves)))
        limits = limits_by_node(stacked_totals(budgets, len(chain.moves)), graph)
        limits = limits * instalments(graph, np.array([budget.every for budget in budgets], int))
        budgets = [b._replace(limits=by_node) for b, by_node in zip(budgets, limits.T, strict=True)]
        sides = sides_of(flat, graph, shares, ends=not graph.pooled)
        return cls(flat, graph, (*budgets, *sides), **others)

    def relaid(self, **changes: Any) -> Problem:
        """The same, with other arguments of `laid_out`."""
        kept = "flat", "criterion", "budgets", "shares", "promises", "source", "seen"
        given = {name: getattr(self, name) for name in kept}
        given["chain"] = self.graph.chain
        return Problem.laid_out(**given | changes)

    def with_node_limits(self, limits: Floats, fines: Floats | None = None) -> Problem:
        """A standard form under other `limits[node, budget]`, and perhaps other penalties."""
        changes = zip(self.budgets, limits.T, self.fines if fines is None else fines, strict=True)
        budgets = (
            each._replace(limits=by_node, penalty=fine, totals=None)
            for each, by_node, fine in changes
        )
        return Problem(self.flat, self.graph, tuple(budgets))

    def derived(self, derive: Callable[[Problem], _Value]) -> _Value:
        """`derive(self)`, computed once and shared between threads."""
        return self._memo.get(derive, self)

    @property
    def declared(self) -> FlatModel:
        """The arms as they were declared."""
        return self.source or self.flat

    @property
    def n_arms(self) -> int:
        return self.flat.n_arms

    @property
    def criterion(self) -> Criterion:
        return self.graph.criterion

    @property
    def varies(self) -> bool:
        """Whether there is a signal, or the arms' data vary by step."""
        return bool(self.graph.chain.labels) or self.flat.n_variants > 1

    @property
    def steady(self) -> bool:
        """Whether all steps are alike to the LP, so that an answer has no axis of nodes."""
        return not (self.graph.n_single or self.varies)

    @cached_property
    def budgets(self) -> tuple[Constraint, ...]:
        return tuple(each for each in self.constraints if each.column is not None)

    @cached_property
    def shares(self) -> tuple[Share, ...]:
        """What holds only in expectation, and has no column yet."""
        sides = self.constraints[len(self.budgets) :]
        return tuple({side.name: side.share for side in sides if side.share}.values())

    @cached_property
    def names(self) -> tuple[str, ...]:
        """[budget]."""
        return tuple(budget.name for budget in self.budgets)

    @cached_property
    def stage_limits(self) -> Floats:
        """[node, budget]: the totals in the LP."""
        limits = np.array([budget.limits for budget in self.budgets], float)
        return frozen(limits.reshape(len(self.budgets), self.graph.size).T.copy())

    @property
    def limits(self) -> Floats:
        """[budget]: those of the first node."""
        first: Floats = self.stage_limits[0]
        return first

    @cached_property
    def totals(self) -> Floats:
        """[step, value of the signal, budget]. The last step holds from then on."""
        firsts = self.graph._firsts
        budgets = [  # a standard form has only its limits by node
            each._replace(totals=each.limits[firsts, None]) if each.totals is None else each
            for each in self.budgets
        ]
        return stacked_totals(budgets, len(self.graph.chain.moves))

    @cached_property
    def fines(self) -> Floats:
        """[budget]: the price of each unit beyond the limit, or infinity."""
        return frozen(np.array([budget.penalty for budget in self.budgets], float))

    @cached_property
    def carries(self) -> Bools:
        """[budget]: whether what is left joins the next step's limit."""
        return frozen(np.array([budget.carries for budget in self.budgets], bool))

    @cached_property
    def every(self) -> Ints:
        """[budget]: the steps of its window, or 1."""
        return frozen(np.array([budget.every for budget in self.budgets], np.int64))

    def keeps_at(self, step: int | Ints) -> Bools:
        """[..., budget]: whether what `step` leaves joins the next step's limit."""
        if not self.has_windows:
            return self.carries
        is_last = (np.asarray(step)[..., None] + 1) % self.every == 0
        keeps: Bools = self.carries & ~(is_last & (self.every > 1))
        return keeps

    @cached_property
    def keeps(self) -> Bools:
        """[node, budget]: `keeps_at`. A pooled node has its mean limit, and no balance."""
        is_single = np.arange(self.graph.size) < self.graph.n_single
        return frozen(self.keeps_at(self.graph.stages) & is_single[:, None])

    @cached_property
    def most(self) -> Floats:
        """[node, budget]: the most that one step can have to spend."""
        most, pooled = self.carried(self.stage_limits), self.graph.pooled
        most[pooled] /= instalments(self.graph, self.every)[pooled]
        return frozen(most)

    @cached_property
    def expected(self) -> Bools:
        """[budget]: whether it stands for a target, and so need not hold on every path."""
        return frozen(np.array([budget.share is not None for budget in self.budgets], bool))

    @property
    def averaged(self) -> Bools:
        """[budget]: whether it holds on average over a random signal."""
        return self.expected & self.graph.chain.is_random

    @cached_property
    def sums(self) -> Any:
        """The sparse matrix from use by [node × budget] to what counts as used, or None."""
        return sums_of(self.graph, self.keeps, self.averaged)

    def carried(self, by_node: Floats) -> Floats:
        """`by_node[node, budget]`, as what counts against each limit."""
        if self.sums is None:
            return by_node.copy()
        return np.reshape(self.sums @ np.ravel(by_node), self.stage_limits.shape)

    def running_totals(self, by_step: Floats, first: int = 0) -> Floats:
        """`by_step[step, ..., budget]` from step `first`, summed for as long as a balance keeps."""
        totals = np.array(by_step, float)
        for ahead in range(1, len(totals) if self.carries.any() else 0):
            totals[ahead] += np.where(self.keeps_at(first + ahead - 1), totals[ahead - 1], 0)
        return totals

    def paid(self, step: int | Ints, totals: Floats) -> Floats:
        """What `step` adds, of `totals[..., budget]`: nothing, within a window."""
        if self.has_windows:
            return frozen(np.where(np.asarray(step)[..., None] % self.every, 0.0, totals))
        return totals

    @cached_property
    def has_windows(self) -> bool:
        return bool((self.every > 1).any())

    def limits_for(self, step: int, value: int | slice) -> Floats:
        """[budget]: what one step adds, under a value of the signal."""
        return self.paid(step, self.totals[min(step, len(self.totals) - 1), value])

    @cached_property
    def variants(self) -> Ints:
        """[step, value of the signal]: of the arms' data. The last step holds from then on."""
        return variant_table(self.flat, len(self.graph.chain.moves))

    def variant_at(self, step: int, value: int) -> int:
        return int(self.variants[min(step, len(self.variants) - 1), value])

    def place(self, step: int, memory: int) -> Place | None:
        """None if the signal cannot have that value at that step."""
        if (node := self.graph.find(step, memory)) is None:
            return None
        value = int(self.graph.chain.values[memory])
        return Place(node, self.variant_at(step, value), value)

    def signal_at(self, place: Place) -> Hashable:
        """The signal's value under the user's label, or None."""
        labels = self.graph.chain.labels
        return labels[place.value] if labels else None

    @cached_property
    def charged(self) -> FlatModel:
        """`flat`, with a column of costs for each cap too."""
        if self.names == self.flat.labels.budgets:
            return self.flat
        return with_columns(self.flat, use_of(self.flat, self.budgets), self.names)

    def conditions(self, variant: int) -> Conditions:
        """The arms as they are in one variant."""
        if variant not in self._by_variant:
            step = variant // (len(self.flat.labels.signals) or 1)
            promises = None if self.promises is None else self.promises[step:]
            found = conditions_of(self.charged, variant, self.fines, promises)
            self._by_variant.setdefault(variant, found)
        return self._by_variant[variant]

    def start_states(self) -> Ints:
        return np.repeat(self.flat.group_starts, self.flat.group_counts)
