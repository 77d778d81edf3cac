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

from ..compiled.constraints import instalments
from ..compiled.criterion import criterion_for
from ..compiled.limits import Limits, resolve_limits
from ..compiled.problem import Problem
from ..declare.budgets import Budget, as_budgets
from ..declare.compiling import with_whole_windows
from ..declare.dsl import Action, Arm
from ..declare.side_constraints import SideConstraint, as_side_constraints
from ..declare.signal import Signal, locate
from ..declare.targets import Target, as_targets
from ..errors import ModelError, SettingError, WcmdpWarning
from ..model import Model
from ..reductions.standard import standard_form
from ..simulation.protocol import Protocol
from ..support.arrays import Ints
from ..support.presentation.display import View, Viewable, number
from ..support.presentation.text import counted, printable, quoted
from . import part
from .coverage import Cover, Rules

if TYPE_CHECKING:  # These load Numba.
    from .cluster import Cluster, Whole
    from .simulate import ShardedRun
    from .solve import Outcome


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
    builds a `Model` on a worker, and builds the same one every time. The `horizon`, the `discount`,
    the `signal` and the rules are as in `Model`. They hold for all the parts together, and take the
    place of the parts' own.

    Args:
        targets: A list of `Target` objects. They may name the arms, states and actions of any part.
        side_constraints: A list of `SideConstraint` objects, whose functions run on the workers.
    """

    parts: tuple[part.Source, ...] = attrs.field(converter=_as_parts, repr=False)
    budgets: tuple[Budget, ...] = attrs.field(converter=as_budgets)
    horizon: int | None = None
    discount: float = 1.0
    targets: tuple[Target, ...] = attrs.field(default=(), converter=as_targets)
    signal: Signal | None = None
    side_constraints: tuple[SideConstraint, ...] = attrs.field(
        default=(), converter=as_side_constraints
    )
    _outline: Problem = attrs.field(init=False, repr=False)

    @_outline.default
    def _for_one_idle_arm(self) -> Problem:
        """The declaration, checked and compiled as far as it can be without the parts."""
        idle = Arm("none", [0], [Action("idle", 0)])
        budgets = [attrs.evolve(budget, arms=None) for budget in self.budgets]
        targets = [
            attrs.evolve(each, states=[0], actions=each.actions and "idle", arms=None, weights=None)
            for each in self.targets
        ]
        sides = [attrs.evolve(rule, use=lambda *labels: 1) for rule in self.side_constraints]
        time = self.horizon, self.discount
        model = Model([idle], budgets, *time, targets, signal=self.signal, side_constraints=sides)
        return model.problem

    def solve(self, client: Any) -> ShardedSolution:
        """Solve the LP on a Dask `Client`, and check the answer. The parts stay on its workers.

        Args:
            client: A `distributed.Client`, whose workers have this library.
        """
        from .solve import solve

        if not hasattr(client, "nthreads"):
            raise SettingError(
                f"solve takes a dask.distributed.Client, not {quoted(client)[:100]}."
            )
        whole = self._laid_out(self._loaded(client))
        return ShardedSolution(whole, solve(whole), self.signal)

    def _loaded(self, client: Any) -> Cluster:
        from .cluster import Cluster

        loaders = {}
        for place, source in enumerate(self.parts):
            name = f"Part {place}"
            if isinstance(source, str | os.PathLike):
                name, source = f"{name} ({printable(source)})", part.portable(source)
            loaders[name] = functools.partial(part.loaded, name, source)
        (cluster := Cluster.of(client, loaders)).warn_if_empty()
        return cluster

    def _laid_out(self, cluster: Cluster) -> Whole:
        """Put every part on one graph, under one table of constraints."""
        from .cluster import Whole

        rules = Rules(*(getattr(self, name) for name in Rules._fields))
        outlines = cluster.run(part.outline, rules=rules)
        for message in self._overruled(cluster.names, outlines):
            warnings.warn(message, WcmdpWarning, stacklevel=3)
        totals = list(map(Cover.total, zip(*(each.covers for each in outlines), strict=True)))
        for rule, cover in zip(rules.constraints, totals, strict=True):
            cover.require_all_of(rule)
        frame = self._frame(totals, sum(each.rows for each in outlines))
        shared = {"frame": frame, "totals": totals, "arms": sum(each.arms for each in outlines)}
        shards = cluster.start(part.shard_of, [o.stamp for o in outlines], rules=rules, **shared)
        sizes = (cluster := attrs.evolve(cluster, parts=shards)).run(part.sizes_of)
        limits = np.sum([each.limits for each in sizes], axis=0)
        ledger = part.Shard("The whole", frame, standard_form(frame).with_node_limits(limits))
        return Whole(cluster, ledger, sizes)

    def _frame(self, covers: Sequence[Cover], rows: int) -> Problem:
        """The idle arm, with the whole's totals and the graph that a model of `rows` would have."""
        outline, per_arm = self._outline, [budget.per_arm is not None for budget in self.budgets]
        budgets = [
            each._replace(totals=outline.totals[..., k] * (covers[k].arms if per_arm[k] else 1))
            for k, each in enumerate(outline.budgets)
        ]
        pairs = zip(outline.shares, covers[len(budgets) :], strict=True)
        shares = [share._replace(unit=cover.unit) for share, cover in pairs]
        listed = max([len(outline.totals), *(share.from_step + 1 for share in shares)])
        criterion = criterion_for(self.horizon, self.discount, rows, listed)
        criterion = with_whole_windows(criterion, self.budgets)
        chain = outline.graph.chain
        if self.signal:
            chain = self.signal._chain(criterion, rows * max(len(budgets), 1), None)
        return outline.relaid(criterion=criterion, chain=chain, budgets=budgets, shares=shares)

    def _overruled(self, names: Sequence[str], outlines: Sequence[part.Outline]) -> Iterable[str]:
        """A warning for each thing that a part says about time, and the whole does not."""
        steady = set(self._outline.names) - set(part.changing_budgets(self._outline))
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


@attrs.frozen(eq=False, repr=False)
class ShardedSolution(Viewable):
    """`ShardedModel.solve` makes it. It needs that client for as long as it is used."""

    _whole: Whole
    _outcome: Outcome
    _signal: Signal | None

    @property
    def bound(self) -> float:
        """What no policy can beat on average, per arm: per step in the long run, else in total."""
        return self._outcome.certified.bound

    @property
    def duality_gap(self) -> float:
        """How far the bound can be from the LP's true optimum, relative to its size."""
        return self._outcome.certified.gap

    @property
    def prices(self) -> dict[str, float]:
        """What one more unit of each budget at every step adds to the reward of all the arms.

        With a horizon or a discount, a budget with windows is given one more unit in each window.
        """
        return self._prices_of(slice(len(self._problem.budgets)))

    @property
    def target_prices(self) -> dict[str, float]:
        """What each target costs: the total reward gained if one arm fewer had to meet it.

        For a side constraint, it is what easing it by one of its own units would gain.
        """
        return self._prices_of(slice(len(self._problem.budgets), None))

    def act(
        self,
        states: Sequence[ArrayLike],
        limits: Limits | None = None,
        step: int = 0,
        signal: object = None,
    ) -> list[Ints]:
        """The actions of `lagrangian` at `step`, within `limits` or else the model's own totals.

        `states` has an array for each part, as `Model.encode_states` gives, and so has the result.
        `signal` is today's value, or a list of recent values that ends with it. For a budget that
        carries over or has a window, give what is left of it in `limits`.
        """
        from .acting import choose

        whole, problem = self._whole, self._problem
        if len(states) != len(whole.sizes):
            raise ModelError(
                f"Give an array of states for each of the {counted(len(whole.sizes), 'part')}, "
                f"not {len(states):,}."
            )
        node, _, value = locate(problem, self._signal, step, signal)
        totals = resolve_limits(problem.names, problem.limits_for(int(step), value), limits)
        whole.cluster.warn_if_empty()
        arrays = list(map(np.asarray, states))
        return whole.cluster.results(choose(whole, self._outcome, arrays, int(step), node, totals))

    def simulate(self, steps: int | None = None, seed: int = 0) -> ShardedRun:
        """One run of `lagrangian`. It has the `mean` and the `regret`, in the unit of the bound.

        It also has `usage[step, budget]`. `steps` and `seed` are those of `wm.simulate`.
        """
        from .simulate import simulate

        protocol = Protocol.checked(self._problem, steps, 1, None, seed)
        self._whole.cluster.warn_if_empty()
        return simulate(self._whole, self._outcome, protocol)

    @property
    def _problem(self) -> Problem:
        return self._whole.ledger.problem

    def _prices_of(self, columns: slice) -> dict[str, float]:
        """By name. A target may have several columns."""
        graph, every = self._problem.graph, self._whole.ledger.standard.every
        paid = instalments(graph, every) if graph.n_single else 1
        by_node = self._outcome.certified.prices * paid
        totals = graph.weights @ by_node[:, columns]
        prices: dict[str, float] = {}
        for constraint, price in zip(self._problem.constraints[columns], totals, strict=True):
            unit = constraint.share.unit if constraint.share else 1
            prices[constraint.name] = prices.get(constraint.name, 0.0) + float(price) / unit
        return prices

    def _view(self) -> View:
        size = f"{self._whole.n_arms:,} arms in {counted(len(self._whole.sizes), 'part')}"
        rows = [(name, number(price, 7)) for name, price in self.prices.items()]
        notes = [
            f"The price of {quoted(name)} is {number(price)}."
            for name, price in self.target_prices.items()
        ]
        title = f"Bound: {number(self.bound, 7)} {self._problem.criterion.unit} ({size})"
        return View(title, ("budget", "price"), rows, notes)
