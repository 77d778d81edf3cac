"""`diagnose`: does the O(1/√N) theorem cover this model, and does it have any likely slips?"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING

import attrs
import numpy as np

from ..compiled.flat import FlatModel
from ..errors import ModelError
from ..model import Model
from ..solution import Solution
from ..solving.structure import is_well_connected, reachable, state_graph
from ..studies.simulate import solved
from ..support.arrays import Bools, Floats, frozen, spread
from ..support.presentation.display import View, Viewable, number
from ..support.presentation.text import counted, listing, quoted
from .constants import Constants, constants

if TYPE_CHECKING:
    from .chains import Structure

_MOST_NAMED = 5
_SLOW = 10_000
_A_TOTAL = "a total"


def diagnose(solution: Solution) -> Diagnosis:
    """Check Assumption 1 of Zhang, Hong and Wang (2025), and look for modelling slips.

    The assumption is about the long run. With a horizon or a discount, `holds` is False, the
    mixing times are NaN, and only the slips are looked for.

    Args:
        solution: What `Model.solve` gave.
    """
    return solved(solution).derived(_diagnose)


def _diagnose(solution: Solution) -> Diagnosis:
    from .chains import mixing

    if beyond_the_theorem(solution.model) is None:
        times, faults = mixing(solution)
    else:
        times, faults = frozen(np.full(solution.model.flat.n_types, np.nan)), {}
    return Diagnosis(solution, times, tuple(slips(solution)), faults)


def beyond_the_theorem(model: Model) -> str | None:
    """What the model has that the theorem does not cover, if anything."""
    if not model.criterion.long_run:
        return _A_TOTAL
    if model.varies:
        return "a signal, or data that vary by step"
    if np.isfinite(model.fines).any():
        return "overtime"
    if len(model.flat.bound_states):
        return "jobs that cannot pause"
    return None


def require_covered(model: Model, subject: str) -> None:
    """Refuse a `subject` of the theorem for a model that the theorem does not cover."""
    if (feature := beyond_the_theorem(model)) == _A_TOTAL:
        raise ModelError(
            f"{subject} is defined for the long-run average only, and this model has a "
            f"{model.criterion.kind}. For the same arms in the long run, solve model.with_time()."
        )
    if feature:
        raise ModelError(f"{subject} is not defined for a model with {feature}.")


@attrs.frozen(eq=False, repr=False)
class Diagnosis(Viewable):
    """`mixing_times` is by arm type, with inf where there is none. `warnings` are likely slips."""

    solution: Solution
    mixing_times: Floats
    warnings: tuple[str, ...]
    _faults: dict[int, Structure]

    @property
    def holds(self) -> bool:
        """Whether the aim is the long run, and every arm is then an aperiodic unichain."""
        return beyond_the_theorem(self.solution.model) is None and not self._faults

    @property
    def breaking(self) -> dict[Hashable, str]:
        """The arm types that break the assumption, and why."""
        return {self.solution.model.flat.labels.types[i]: self._why(i) for i in self._faults}

    @property
    def constants(self) -> Constants | None:
        """The theorem's constants, if every mixing time is finite."""
        tau = float(self.mixing_times.max())
        return constants(self.solution._seen.model, tau) if np.isfinite(tau) else None

    def recurrent_classes(self, arm_type: Hashable) -> list[list[Hashable]]:
        """The sets of states that the type never leaves under its single-armed policy.

        Args:
            arm_type: The type's name or position.
        """
        index = self.solution.model.flat.type_index(arm_type)
        labels = self.solution.model.flat.labels.states[index]
        return [[labels[state] for state in states] for states in self._structure(index).classes]

    def periods(self, arm_type: Hashable) -> list[int]:
        """The period of each recurrent class.

        Args:
            arm_type: The type's name or position.
        """
        return list(self._structure(self.solution.model.flat.type_index(arm_type)).periods)

    @property
    def _unproven(self) -> bool:
        """Whether the aim is that of the theorem, and yet the theorem does not hold."""
        return not self.holds and beyond_the_theorem(self.solution.model) != _A_TOTAL

    def _structure(self, index: int) -> Structure:
        from .chains import induced, structure

        require_covered(self.solution.model, "A recurrent class")
        if index in self._faults:
            return self._faults[index]
        block = self.solution.model.flat.block(index, index + 1)
        return structure(induced(self.solution, block)[0])

    def _why(self, index: int) -> str:
        classes, periods = self._faults[index]
        if len(classes) == 1:
            return f"it is periodic: it returns to a state only in multiples of {periods[0]} steps"
        labels = self.solution.model.flat.labels.states[index]
        return (
            f"it has {len(classes)} recurrent classes, which hold "
            f"{listing([labels[states[0]] for states in classes])}, so where it ends up depends "
            "on its past"
        )

    def _verdict(self) -> str:
        flat, criterion = self.solution.model.flat, self.solution.model.criterion
        if (feature := beyond_the_theorem(self.solution.model)) == _A_TOTAL:
            return (
                "The ID policy's guarantee is about the long-run average, so it does not cover "
                f"this model, whose aim is the reward {criterion._span}. The bound is still valid."
            )
        if feature:
            return (
                f"The ID policy's guarantee does not cover {feature}, which this model has. "
                "The bound is still valid."
            )
        if self.holds:
            slowest = int(self.mixing_times.argmax())
            tau = self.mixing_times[slowest]
            time = f"takes {number(tau)} steps" if tau > 1 else "takes at most a step"
            if np.isnan(tau):
                time = "is too large or too slow to time"
            return (
                "Assumption 1 holds: under its single-armed policy every arm forgets where it "
                f"started. The slowest, {quoted(flat.labels.types[slowest])}, {time}."
            )
        return (
            f"Assumption 1 does not hold for {int(flat.counts[list(self._faults)].sum()):,} of "
            f"{counted(flat.n_arms, 'arm')}, so the ID policy has no guarantee here. "
            "The bound is still valid."
        )

    def _advice(self) -> list[str]:
        if beyond_the_theorem(self.solution.model):
            return ["Assumption 1 was not checked. `wcmdp compare` measures each policy's gap."]
        types, named = self.solution.model.flat.labels.types, list(self._faults)[:_MOST_NAMED]
        notes = [f"Arm {quoted(types[index])}: {self._why(index)}." for index in named]
        if hidden := len(self._faults) - len(named):
            notes.append(f"... and {counted(hidden, 'more type')}.")
        remedy = (
            "What to do: if it is true to life, give a periodic arm a chance to stay where it is, "
            "and a split arm a way between its classes. If such arms are few, give them the last "
            "IDs with the id policy's slow_last option. Either way, measure with `wcmdp compare`."
        )
        if notes:
            return [*notes, remedy]
        slow = int((~(self.mixing_times <= _SLOW)).sum())
        return [
            f"Even so, {counted(slow, 'type')} may take over {_SLOW:,} steps, so expect little of "
            "the ID policy. A common cause is its random choice in states that the LP never visits."
        ][:slow]

    def _view(self) -> View:
        notes = [*self._advice(), *(f"Warning: {warning}" for warning in self.warnings)]
        if (found := self.constants) is None:
            return View(self._verdict(), notes=notes)
        n_arms = self.solution.model.n_arms
        figures = {
            "tau": found.tau,
            "gamma": found.gamma,
            "C_tau": found.c_tau,
            "L_h": found.l_h,
            "eta_c": found.eta_c,
            "C_ID": found.c_id,
            "C_finite": found.c_finite,
            "long-run gap, at most C_ID / sqrt(N)": found.gap_bound(n_arms),
            "gap over T = 10,000 steps, at most that + C_finite / T": found.gap_bound(n_arms, 1e4),
        }
        caution = (
            "The theorem's constants are enormous: they prove that ID's gap shrinks like "
            "1/sqrt(N), and say little of its size. `wcmdp compare` measures the real gap."
        )
        rows = [
            (name, f"{value:.4g}" if value > 1e4 else number(value, 4))
            for name, value in figures.items()
        ]
        return View(self._verdict(), ("constant", "value"), rows, [caution, *notes])


def slips(solution: Solution) -> Iterator[str]:
    """Features of a model that are legal, but are more often mistakes than meant."""
    model, flat = solution.model, solution.model.flat
    unreachable, absorbing = _odd_states(flat)
    if unreachable.any():
        yield (
            f"{_places(flat, unreachable)}: unreachable from the start state, whatever is done. "
            "Check the transitions and the start state."
        )
    if absorbing.any() and not model.graph.n_single:
        yield (
            f"{_places(flat, absorbing)}: absorbing, since no action leaves it. The long-run "
            "average then ignores all that happens before. If arms that drop out are replaced, "
            "add a move back to the start state. If not, give the model a horizon or a discount."
        )
    yield from solution.warnings
    yield from _slack_budgets(solution)


def _slack_budgets(solution: Solution) -> Iterator[str]:
    model = solution.model
    usage = solution._certified.usage.T
    for budget, limits, used in zip(model.budgets, model.stage_limits.T, usage, strict=False):
        if (used < limits * (1 - 1e-6)).all():
            step = int((used / limits).argmax())
            when = f" at step {model.graph.stages[step]:,}, its fullest" * bool(
                model.graph.n_single
            )
            yield (
                f"Budget {quoted(budget.name)} never binds on average: the LP uses "
                f"{number(used[step], 3)} of {number(limits[step])}{when}. "
                "It can matter only in single steps."
            )


def _places(flat: FlatModel, states: Bools) -> str:
    others = int(states.sum()) - 1
    more = f" (and {counted(others, 'more state')})" if others else ""
    return flat.state_place(int(states.argmax())) + more


def _odd_states(flat: FlatModel) -> tuple[Bools, Bools]:
    starts, unreachable, absorbing = np.zeros((3, flat.n_states), bool)
    starts[flat.first_state[flat.group_types] + flat.group_starts] = True
    for block in flat.blocks():
        if not is_well_connected(flat, block):
            every_row = np.ones(block.first_row[-1], bool)
            graph = state_graph(flat.transitions(block), block, every_row)
            reached = reachable(graph, starts[block.states])
            alone = spread(np.diff(block.first_state) == 1, block.first_state)
            unreachable[block.states] = ~reached
            absorbing[block.states] = reached & ~alone & (graph.diagonal() == graph.sum(axis=1))
    return unreachable, absorbing
