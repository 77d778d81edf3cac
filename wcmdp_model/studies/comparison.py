"""`Comparison`: policies side by side."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import attrs

from ..adapter import unit_of
from ..errors import SettingError
from ..simulation.attainment import target_notes
from ..simulation.looseness import looseness, true_optimum
from ..simulation.result import Result
from ..solution import Solution, every_arm_ends, long_run_caveat
from ..support.presentation.display import View, Viewable, number, percent
from ..support.presentation.text import listing, quoted, sentence, unknown
from .ranking import Standing, difference, possible_gain, standing, weakness

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MEANINGS = {
    "regret (95%)": "'Regret' is the gap with less sampling noise. It sets the order.",
    "cost above bound": "'Cost above bound' is the gap as a share of the bound's cost.",
    "captured": "'Captured' is the share of the gain from idling to the bound. "
    "Values above 100% are sampling noise, and are shown as 100%.",
}


@attrs.frozen(eq=False, repr=False)
class Comparison(Viewable):
    """`results` has the best first, then the rest by regret. `left_out` gives reasons.

    Policies that miss a target come after those that meet them all.
    """

    solution: Solution
    results: Mapping[str, Result]
    left_out: Mapping[str, str]
    _idle: Result

    @property
    def best(self) -> str:
        """The policy with the least regret, or `lagrangian` if it ties with that one.

        It meets every target, if any policy does.
        """
        return next(iter(self.results))

    @property
    def tied(self) -> list[str]:
        """The other policies that earn the same as the best, to within a negligible margin."""
        return self._others(Standing.TIED)

    @property
    def undecided(self) -> list[str]:
        """The other policies that the run is too noisy to judge against the best."""
        return self._others(Standing.UNDECIDED)

    @property
    def optimum(self) -> float | None:
        """The true optimum, in the unit of the bound, where so few arms make it cheap to find."""
        return self.solution.derived(true_optimum)

    def difference(self, first: str, second: str) -> tuple[float, float]:
        """The 95% interval of `first`'s mean less `second`'s, from their paired regrets."""
        return difference(self._result(first), self._result(second))

    def captured(self, name: str) -> float | None:
        """The policy's share of the gain from `idle` to the bound; None if that is only noise.

        Args:
            name: The policy's name.
        """
        result, gain = self._result(name), possible_gain(self._idle)
        return None if gain is None else (result.mean - self._idle.mean) / gain

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before trusting the ranking."""
        found = []
        if finding := self._caveat:
            found.append(f"{finding} A policy that earns far more on the way may still tie here.")
        return (*found, *self._none_meets(), *self._too_short())

    def to_frame(self) -> pd.DataFrame:
        """One row for each policy, best first. `behind` is the paired difference from the best.

        With targets, `target NAME` is the share achieved, and `targets_missed` is a count.
        """
        import pandas as pd

        table = pd.DataFrame.from_dict(self._figures(), orient="index", dtype=float)
        return table.rename_axis("policy")

    def plot(self) -> Figure:
        """Each policy's reward, as the bound less its regret, with its interval.

        A cross marks a policy that misses a target, and so may pass the bound.
        """
        from ..drawing.plots import comparison_figure

        table, bound = self.to_frame(), self.solution.bound
        steadied = table.assign(mean=bound - table["regret"], high=bound - table["regret_low"])
        return comparison_figure(
            steadied, bound, self.best, self._missing, unit_of(self.solution.model)
        )

    @property
    def _caveat(self) -> str | None:
        return long_run_caveat(self.solution)

    @property
    def _averages(self) -> bool:
        """Whether a mean is over steps as well as runs, so that more steps make it more precise."""
        return self.solution.model.criterion.long_run

    @property
    def _missing(self) -> list[str]:
        """The policies that miss a target."""
        return [name for name, result in self.results.items() if result.missed]

    def _result(self, name: str) -> Result:
        if name not in self.results:
            raise SettingError(sentence(unknown("policy", name, self.results)))
        return self.results[name]

    def _others(self, wanted: Standing) -> list[str]:
        best, *others = self.results.values()
        return [other.policy for other in others if standing(other, best, self._idle) is wanted]

    def _figures(self) -> dict[str, dict[str, float | None]]:
        return {
            name: {
                "mean": result.mean,
                "low": result.interval[0],
                "high": result.interval[1],
                "gap": result.gap,
                "ratio": result.ratio,
                "captured": self.captured(name),
                "behind": result.regret - self.results[self.best].regret,
                "behind_low": self.difference(self.best, name)[0],
                "behind_high": self.difference(self.best, name)[1],
                "cost_above_bound": result.cost_above_bound,
                "regret": result.regret,
                "regret_low": result.regret_interval[0],
                "regret_high": result.regret_interval[1],
            }
            | {f"target {target}": share for target, share in result.targets.items()}
            | ({"targets_missed": len(result.missed)} if result.targets else {})
            for name, result in self.results.items()
        }

    def _looseness(self) -> list[str]:
        return looseness(self.solution, self.results[self.best].regret)

    def _weakness(self) -> list[str]:
        return weakness(self.results[self.best], self._idle)

    def _none_meets(self) -> list[str]:
        if not (missed := self.results[self.best].missed):
            return []
        return [
            f"No policy here meets every target. The nearest, {quoted(self.best)}, misses "
            f"{listing(missed)}. Try other policies, a stricter target or a larger budget."
        ]

    def _too_short(self) -> list[str]:
        if not (unsettled := [name for name, result in self.results.items() if not result.settled]):
            return []
        if not self._averages:
            return ["The run is too short: the steps after its last still matter. Raise the steps."]
        return [
            f"The run is too short for the reward of {listing(unsettled, 12)} to have settled, "
            "so it may not be the long-run figure. Raise the steps and the warm-up."
        ]

    def _verdict(self) -> str:
        blind = every_arm_ends(self.solution)
        choice = f"The {'pick' if blind else 'best'} is {quoted(self.best)}."
        sentences = [self._caveat, choice]
        if (missing := self._missing) and self.best not in missing:
            sentences.append(f"It meets every target, unlike {listing(missing, 12)}.")
        if tied := self.tied:
            sentences.append(f"It ties with {listing(tied, 12)}.")
        if (undecided := self.undecided) and not blind:
            more = "the steps or the replications" if self._averages else "the replications"
            sentences.append(
                f"The run is too noisy to judge it against {listing(undecided, 12)}: raise {more}."
            )
        return " ".join(filter(None, sentences))

    def _shown_captured(self, name: str) -> float | None:
        """A policy that meets the targets passes the bound only by luck, which earns no credit."""
        share = self.captured(name)
        return share if share is None or self.results[name].missed else min(share, 1.0)

    def _view(self) -> View:
        around, denoised = self._idle._around, self._idle._denoised
        table = {
            "policy": list(self.results),
            "mean (95%)": [around(result.interval, 5) for result in self.results.values()],
            "gap": [number(denoised(result.gap), 3) for result in self.results.values()],
            "regret (95%)": [
                around(result.regret_interval, 3) if result._has_regret else "-"
                for result in self.results.values()
            ],
            "ratio": [percent(result.ratio) for result in self.results.values()],
            "cost above bound": [percent(r.cost_above_bound) for r in self.results.values()],
            "captured": [percent(self._shown_captured(name)) for name in self.results],
            "behind the best": [around(self.difference(self.best, n), 3) for n in self.results],
        }
        table["behind the best"][0] = ""
        for name in self._idle.targets:
            table[f"target {quoted(name)}"] = [r._achieved(name) for r in self.results.values()]
        table = {column: cells for column, cells in table.items() if set(cells) != {"-"}}
        notes = [
            self._verdict(),
            *self._looseness(),
            *(note for result in self.results.values() for note in result._stand_in()),
            *self._none_meets(),
            *self._too_short(),
            *target_notes(self.solution.model.problem),
            *(meaning for column, meaning in _MEANINGS.items() if column in table),
            self._idle._method(),
            *(f"Left out {quoted(name)}: {reason}" for name, reason in self.left_out.items()),
        ]
        unit, bound = unit_of(self.solution.model), number(self.solution.bound)
        title = f"Reward {unit}, against a bound of {bound}"
        return View(title, list(table), list(zip(*table.values(), strict=True)), notes)
