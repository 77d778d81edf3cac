"""`ShardedModel`, and its solution."""

from __future__ import annotations

import functools
import os
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ..adapter import copy_of, unit_of
from ..compiled.criterion import criterion_for
from ..compiled.limits import Limits, resolve_limits
from ..declare.budgets import Budget, as_budgets
from ..declare.compiling import Basis
from ..declare.dsl import Action, Arm
from ..errors import ModelError, SettingError, WcmdpWarning
from ..model import Model
from ..simulation.protocol import Protocol
from ..support.arrays import Floats, Ints
from ..support.presentation.display import View, Viewable, number
from ..support.presentation.text import counted, printable, quoted, unknown
from . import part
from .cluster import Cluster

if TYPE_CHECKING:
    from .pricing import Whole
    from .simulate import ShardedRun


def _as_parts(given: Iterable[part.Source]) -> tuple[part.Source, ...]:
    listed = () if isinstance(given, str) or not isinstance(given, Iterable) else tuple(given)
    if not listed or not all(
        isinstance(p, Model | str | os.PathLike) or callable(p) for p in listed
    ):
        raise ModelError(
            "parts must be a list, each of which is a Model, a path, or a function that builds a "
            f"Model. It is {quoted(given)[:100]}."
        )
    return listed


@attrs.frozen(eq=False)
class ShardedModel:
    """A model too large for one machine, in `parts` that share `budgets`.

    Each part is a `Model`, a path that the workers can read, or a function of no arguments that
    builds a `Model` on a worker, and builds the same one every time. `budgets`, `horizon` and
    `discount` are those of `Model`, and take the place of the parts' own.
    """

    parts: tuple[part.Source, ...] = attrs.field(converter=_as_parts, repr=False)
    budgets: tuple[Budget, ...] = attrs.field(converter=as_budgets)
    horizon: int | None = None
    discount: float = 1.0

    def __attrs_post_init__(self) -> None:
        criterion_for(self.horizon, self.discount, 1, 1)
        part.refuse_rules(self.budgets)

    def solve(self, client: Any) -> ShardedSolution:
        """Solve the LP on a Dask `Client`, and check the answer. The parts stay on its workers.

        Args:
            client: A `distributed.Client`, whose workers have this library.
        """
        from .pricing import Whole
        from .solve import solve

        if not hasattr(client, "nthreads"):
            raise SettingError(
                f"solve takes a dask.distributed.Client, not {quoted(client)[:100]}."
            )
        loaders = {}
        for place, source in enumerate(self.parts):
            name = f"Part {place}"
            if isinstance(source, str | os.PathLike):
                name, source = f"{name} ({printable(source)})", part.portable(source)
            loaders[name] = functools.partial(part.loaded, name, source)
        (loading := Cluster.of(client, loaders)).warn_if_empty()
        outlines = loading.run(part.outline)
        ledger = self._ledger(outlines)
        for message in self._overruled(loading.names, outlines):
            warnings.warn(message, WcmdpWarning, stacklevel=2)
        parts = loading.start(part.prepared, [own.stamp for own in outlines], ledger=ledger)
        whole = Whole(attrs.evolve(loading, parts=parts), ledger, outlines)
        return ShardedSolution(whole, *solve(whole))

    def _overruled(self, names: Sequence[str], outlines: Sequence[part.Outline]) -> Iterable[str]:
        """A warning for each thing that a part says about time, and the whole does not."""
        steady = [budget.name for budget in self.budgets if not part.changes_by_step(budget)]
        first_parts: dict[str, str] = {}
        for name, outline in zip(names, outlines, strict=True):
            if outline.horizon not in (None, self.horizon):
                first_parts.setdefault(f"a horizon of {outline.horizon:,}", name)
            if outline.discount not in (1, self.discount):
                first_parts.setdefault(f"a discount of {outline.discount:g}", name)
            for budget in filter(steady.__contains__, outline.changing_budgets):
                first_parts.setdefault(f"limits by step for {quoted(budget)}", name)
        return [
            f"{name} has {stated}, but the ShardedModel has not, and only its word counts. "
            "Give it the same, or take that out of the part."
            for stated, name in first_parts.items()
        ]

    def _ledger(self, outlines: Sequence[part.Outline]) -> Model:
        """A model of one idle arm, with the whole's totals and as many stages as it would have."""
        names = [budget.name for budget in self.budgets]
        for place, own in enumerate(outlines):
            for name in (
                name for name, cost in own.largest_costs.items() if cost and name not in names
            ):
                raise ModelError(f"Part {place}: {unknown('budget', name, names)}")
        arms, idle = sum(own.arms for own in outlines), Arm("none", [0], [Action("idle", 0)])
        given = Model([idle], self.budgets, self.horizon, self.discount)
        budgets = [
            budget._with_totals(totals.T * (1 if budget.per_arm is None else arms))
            for budget, totals in zip(self.budgets, given.problem.totals.T, strict=True)
        ]
        rows = sum(own.rows for own in outlines)
        stages = criterion_for(
            self.horizon, self.discount, rows, len(given.problem.totals)
        ).n_stages
        return copy_of(given, budgets=budgets, basis=Basis(stages=stages))


@attrs.frozen(eq=False, repr=False)
class ShardedSolution(Viewable):
    """`ShardedModel.solve` makes it. It needs that client for as long as it is used.

    `bound` and `duality_gap` are those of `Solution`.
    """

    _whole: Whole
    _solved: Sequence[Any]
    _prices: Floats  # [node, budget], not discounted
    bound: float
    duality_gap: float

    @property
    def prices(self) -> dict[str, float]:
        """What one more unit of each budget at every step adds to the reward of all the arms."""
        ledger = self._whole.ledger
        return dict(
            zip(ledger.problem.names, (ledger.graph.weights @ self._prices).tolist(), strict=True)
        )

    def act(
        self, states: Sequence[ArrayLike], limits: Limits | None = None, step: int = 0
    ) -> list[Ints]:
        """The actions of `lagrangian` at `step`, within `limits` or else the model's own totals.

        `states` has an array for each part, as `Model.encode_states` gives, and so has the result.
        """
        from .acting import choose

        whole, ledger = self._whole, self._whole.ledger
        if len(states) != len(self._solved):
            raise ModelError(
                f"Give an array of states for each of the {counted(len(self._solved), 'part')}, "
                f"not {len(states):,}."
            )
        totals = resolve_limits(ledger.problem.names, ledger.limits_at(step), limits)
        today = totals, int(step), self._prices[ledger.criterion.stage(step)]
        whole.cluster.warn_if_empty()
        futures = choose(whole, self._solved, [np.asarray(own) for own in states], *today)
        return whole.cluster.results(futures)

    def simulate(self, steps: int | None = None, seed: int = 0) -> ShardedRun:
        """One run of `lagrangian`. It has the `mean` and the `regret`, in the unit of the bound.

        It also has `usage[step, budget]`. `steps` and `seed` are those of `wm.simulate`.
        """
        from .simulate import simulate

        protocol = Protocol.checked(self._whole.ledger.problem, steps, 1, None, seed)
        self._whole.cluster.warn_if_empty()
        return simulate(self._whole, self._solved, self._prices, self.bound, protocol)

    def _view(self) -> View:
        whole = self._whole
        size = f"{whole.n_arms:,} arms in {counted(len(self._solved), 'part')}"
        rows = [(name, number(price, 7)) for name, price in self.prices.items()]
        title = f"Bound: {number(self.bound, 7)} {unit_of(whole.ledger)} ({size})"
        return View(title, ("budget", "price"), rows)
