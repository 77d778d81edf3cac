"""`Result`: what one policy earned in simulation."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import attrs
import numpy as np

from ..adapter import unit_of
from ..support.arrays import Floats, Ints
from ..support.presentation.display import View, Viewable, number, percent
from ..support.presentation.text import counted, quoted
from .attainment import Attainment, attainment, target_notes
from .events import EXCESS, OVERTIME, last_change
from .length import reward_swing, widest_swing
from .looseness import looseness
from .protocol import Protocol
from .replication import Tally
from .statistics import FEWEST, half_width, has_settled

if TYPE_CHECKING:
    import pandas as pd

    from ..solution import Solution

_PASSED = "A limit fell below what running jobs needed. They went on, and 'excess' is the mean."


@attrs.frozen(eq=False, repr=False)
class Result(Viewable):
    """Rewards are per arm: per step after the warm-up in the long run, and else in total."""

    solution: Solution
    policy: str
    _protocol: Protocol
    _tallies: Sequence[Tally]
    _acts_as: str | None = None

    @property
    def mean(self) -> float:
        """The reward per arm: per step in the long run, and otherwise in total."""
        return self._mean_of(self._reward_totals)

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval of `mean`: from batch means, or from the replications."""
        half = half_width(self.batch_means) + self._reward_cut
        return self.mean - half, self.mean + half

    @property
    def regret(self) -> float:
        """The gap, estimated with far less noise from each step's loss at the LP's prices.

        Where those losses do not add up to the gap, as with events or multichain arms, it is `gap`.
        """
        return self.gap if self._regret_totals is None else self._mean_of(self._regret_totals)

    @property
    def regret_interval(self) -> tuple[float, float]:
        """The 95% confidence interval of `regret`."""
        half = half_width(self._batch_regrets) + self._regret_cut
        return self.regret - half, self.regret + half

    @property
    def gap(self) -> float:
        """The bound less the mean."""
        return self.solution.bound - self.mean

    @property
    def ratio(self) -> float | None:
        """The mean over the bound. It would mislead unless the bound is positive."""
        return self.mean / self.solution.bound if self.solution.bound > 0 else None

    @property
    def cost_above_bound(self) -> float | None:
        """The gap as a share of the bound's cost. None unless the bound is negative."""
        return self.gap / -self.solution.bound if self.solution.bound < 0 else None

    @property
    def settled(self) -> bool:
        """False if the reward still drifts or swings slowly, or clearly stands above the bound.

        With a horizon or a discount, it has unless a run was cut while its steps still mattered.
        """
        material = 1e-3 * max(abs(self.solution.bound), abs(self.mean)) + 1e-300
        if not self._protocol.criterion.long_run:
            return self._reward_cut <= max(material, 1e-3 * self.solution.model.flat.reward_scale)
        changed = last_change(self.solution.model.problem, self._protocol.schedule)
        if changed > self._protocol.warmup:
            return self._protocol.steps >= FEWEST  # change was asked for
        series = (self._reward_totals / self._protocol.slice_sizes).mean(axis=0).ravel()
        too_good = -self.gap > material + half_width(self.batch_means, 0.999)
        disturbed = bool(changed or self._protocol.schedule)
        return has_settled(series, material) and (not too_good or disturbed)

    @property
    def batch_means(self) -> Floats:
        """The mean by [replication, batch]. With a horizon or a discount, a run is one batch."""
        means: Floats = self._reward_totals.sum(axis=2) / self._batch_sizes
        return means

    @property
    def usage(self) -> dict[str, float]:
        """The mean total spent from each budget in a step, weighted by any discount."""
        means = np.sum([tally.usage for tally in self._tallies], axis=0) / self._weight
        return dict(zip(self.solution.model.problem.names, means.tolist(), strict=True))

    @property
    def excess(self) -> dict[str, float]:
        """The mean amount by which each limit is passed in a step.

        That is overtime, or what running jobs needed when a limit fell. It is 0 otherwise.
        """
        info = self.info
        return {
            name: info.get(OVERTIME + name, info.get(EXCESS + name, 0.0)) for name in self.usage
        }

    @property
    def targets(self) -> dict[str, float]:
        """The share achieved for each target, averaged over the replications.

        With a horizon or a discount, it is that of the worst step at which the target holds.
        """
        return {name: found.share for name, found in self._attainments.items()}

    @property
    def target_intervals(self) -> dict[str, tuple[float, float]]:
        """The 95% interval of each of `targets`. It allows for taking the worst of many steps."""
        return {
            name: (share - noise, share + noise)
            for name, (share, noise, _) in self._attainments.items()
        }

    @property
    def missed(self) -> list[str]:
        """The targets whose share falls short by more than noise, and by more than is negligible.

        That is 0.01, or a tenth of the target's distance from 0 or 1 if that is less.
        """
        return [name for name, found in self._attainments.items() if found.shortfall]

    @property
    def info(self) -> dict[str, float]:
        """The mean of each figure that the policy reports, such as ID's `conforming`."""
        names = dict.fromkeys(name for tally in self._tallies for name in tally.info)
        return {
            name: sum(tally.info.get(name, 0) for tally in self._tallies) / self._weight
            for name in names
        }

    @property
    def trace(self) -> pd.DataFrame | None:
        """With `trace=True`, the reward and usage of every step, warm-up included."""
        import pandas as pd

        if not self._protocol.trace:
            return None
        index = pd.MultiIndex.from_product(
            [range(self._protocol.replications), range(self._protocol.length)],
            names=["replication", "t"],
        )
        columns = ["reward", *(f"{name} used" for name in self.usage)]
        return pd.DataFrame(np.concatenate([t.trace for t in self._tallies]), index, columns)

    @cached_property
    def _attainments(self) -> dict[str, Attainment]:
        measured = np.concatenate([tally.shares for tally in self._tallies])
        return {
            share.name: attainment(share, measured[..., place], self._protocol)
            for place, share in enumerate(self.solution.model.shares)
        }

    @property
    def _shortfall(self) -> float:
        return sum(found.shortfall for found in self._attainments.values())

    def _achieved(self, target: str) -> str:
        is_sum = any(rule.name == target for rule in self.solution.model.side_constraints)
        figure = (number if is_sum else percent)(self.targets[target])
        return figure + " missed" * (target in self.missed)

    @cached_property
    def _reward_totals(self) -> Floats:
        """[replication, batch, slice]."""
        totals = np.concatenate([tally.rewards for tally in self._tallies])
        return totals.reshape(self._protocol.replications, self._protocol.batches, -1)

    @cached_property
    def _regret_totals(self) -> Floats | None:
        """[replication, batch]."""
        totals = [tally.regrets for tally in self._tallies if tally.regrets is not None]
        if len(totals) < len(self._tallies):
            return None
        return np.concatenate(totals).reshape(self._protocol.replications, -1)

    @property
    def _has_regret(self) -> bool:
        return self._regret_totals is not None

    @property
    def _batch_regrets(self) -> Floats:
        if self._regret_totals is None:
            return self.solution.bound - self.batch_means
        return self._regret_totals / self._batch_sizes

    @property
    def _batch_sizes(self) -> Ints:
        """What the totals of a replication's batches are divided by."""
        protocol = self._protocol
        return protocol.slice_sizes.sum(axis=1) if protocol.criterion.long_run else np.ones(1, int)

    def _mean_of(self, totals: Floats) -> float:
        return float(totals.sum()) / (self._protocol.replications * int(self._batch_sizes.sum()))

    @property
    def _weight(self) -> float:
        return self._protocol.total_weight * self._protocol.replications

    @cached_property
    def _reward_cut(self) -> float:
        """The most that the steps after a discounted run could change the mean."""
        weight = self._protocol.cut_weight
        return weight and weight * reward_swing(self.solution.model.problem)

    @cached_property
    def _regret_cut(self) -> float:
        from .regret import regrets_for

        protocol, flat = self._protocol, self.solution.model.flat
        if not protocol.cut_weight or not self._has_regret:
            return self._reward_cut
        regrets = regrets_for(self.solution, protocol.schedule)
        assert regrets is not None
        later = regrets.by_row[
            self.solution.graph.stages >= protocol.criterion.stage(protocol.steps - 1)
        ]
        return protocol.cut_weight * widest_swing(flat, later)

    def _method(self) -> str:
        protocol = self._protocol
        runs = (
            f"{counted(protocol.replications, 'replication')} of {counted(protocol.steps, 'step')}"
        )
        if protocol.criterion.long_run:
            return f"{runs}, after a warm-up of {protocol.warmup:,}; seed {protocol.seed}."
        cut = (
            " The last step stands for all later ones. That can change a mean by at most "
            f"{number(self._reward_cut, 2)}, which its interval includes."
        )
        return f"{runs} from the start states; seed {protocol.seed}.{cut * bool(self._reward_cut)}"

    def _stand_in(self) -> list[str]:
        said = f"{quoted(self.policy)} found nothing to add, and acts as {self._acts_as!r} does."
        return [said] if self._acts_as else []

    def _denoised(self, amount: float) -> float:
        """An amount of reward, or 0 if it is only rounding."""
        rounding = 1e-10 * abs(self.solution.bound) or 1e-13 * self.solution.model.flat.reward_scale
        return 0.0 if abs(amount) <= rounding else amount

    def _around(self, interval: tuple[float, float], digits: int) -> str:
        """An interval of reward as its middle and its half-width."""
        low, high = interval
        middle, half = self._denoised((low + high) / 2), self._denoised((high - low) / 2)
        return f"{number(middle, digits)} +/- {number(half, 2)}"

    def _view(self) -> View:
        shares = {"ratio": self.ratio, "cost above bound": self.cost_above_bound}
        rows = [
            (f"reward {unit_of(self.solution.model)}", number(self._denoised(self.mean))),
            ("95% interval", " to ".join(number(self._denoised(end)) for end in self.interval)),
            ("bound", number(self.solution.bound)),
            ("gap", number(self._denoised(self.gap), 3)),
            *[("regret (95%)", self._around(self.regret_interval, 3))] * self._has_regret,
            *((name, percent(share, 2)) for name, share in shares.items() if share is not None),
            *((f"{name} used", number(used, 4)) for name, used in self.usage.items()),
            *((f"target {quoted(name)}", self._achieved(name)) for name in self.targets),
            *((name, number(value)) for name, value in self.info.items()),
        ]
        notes = [self._method()] + ["The reward has not settled: run longer."] * (not self.settled)
        notes += [_PASSED] * any(name.startswith(EXCESS) for name in self.info)
        notes += target_notes(self.solution.model.problem)
        notes += [*self._stand_in(), *looseness(self.solution, self.regret)]
        return View(f"Policy {quoted(self.policy)}", ("figure", "value"), rows, notes)
