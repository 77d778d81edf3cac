"""`Census`: what a forecast counts at each step of a run, and the groups of states that it uses."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np

from ..compiled.flat import FlatModel
from ..compiled.labels import LabelLists
from ..declare.built_labels import condition_of, is_built, is_running, last_seen, sighting_of
from ..errors import SettingError
from ..model import Model
from ..simulation.attainment import ShareGauge
from ..simulation.events import Observer, Step
from ..simulation.replication import Cell, observed
from ..solution import Solution
from ..support.arrays import Floats, Ints, offsets, owners
from ..support.presentation.text import quoted
from ..support.scales import by_number

if TYPE_CHECKING:
    from ..simulation.truth import Doubt, Truth

By: TypeAlias = Callable[[Any], Hashable] | Literal["condition"] | None
Lists: TypeAlias = Sequence[Sequence[Hashable]]

MOST_CONDITIONS = 10  # that a chart can tell apart
_TOLERANCE = 1e-6  # of a chance

_BUILT = "Any arm that rests, or has a job under way, counts with its condition."
_ESTIMATED = (
    "Conditions are hidden, so these are the true shares to be expected from what was last seen. "
    "Their ranges leave out the doubt about each arm."
)
_LAST_SEEN = (
    "Conditions are hidden. These are the shares by what was last seen, before the work done "
    "then had any effect, and not the true shares."
)


class Census:
    """Turns runs into figures by [step, column]. Labels that read the same count as one.

    A label always comes last in its column's name, so no two names can be the same. A census holds
    neither the model nor `by`, so it is cheap to send to another process.
    """

    def __init__(self, model: Model, steps: int, by: By, as_fitted: bool = True) -> None:
        labels, self.steps, self._as_fitted = model.flat.labels, steps, as_fitted
        self.grouping = grouping_of(model.flat, by)
        states, (actions, self._action_codes) = self.grouping.names, coded(labels.actions)
        self._first_action = np.cumsum([0, *map(len, labels.actions)])
        self._n_actions = len(actions)
        targets = [share.name for share in model.shares]
        named = {
            "state": states,
            "action": actions,
            "spent": model.problem.names,
            "target": targets,
        }
        self.columns = [f"{kind}: {name}" for kind, names in named.items() for name in names]
        edges = itertools.pairwise(np.cumsum([0, *map(len, named.values())]).tolist())
        self.states, self.actions, self.spent, self.targets = itertools.starmap(slice, edges)
        self.columns += ["reward", "total"]
        self.shape = steps + 1, len(self.columns)
        self.size = math.prod(self.shape)
        every_state = set().union(*LabelLists.of(labels.states).distinct)
        # The size whatever the grouping and the targets, so that those do not change the runs.
        self.plain_size = (steps + 1) * (len(every_state) + len(actions) + len(model.budgets) + 2)

    def __call__(self, solution: Solution, cell: Cell, observers: Sequence[Observer]) -> Floats:
        """The figures of each of the cell's runs."""
        from ..simulation.loop import run

        doubt = None if self._as_fitted else doubt_about(solution)
        truths: list[Truth] = []  # of the run in hand
        if doubt and doubt.hidden:
            doubt = doubt._replace(on_draw=truths.append)
        runs = (
            run(solution, cell.recipe, self.steps, cell.protocol.seed, number, {}, doubt)
            for number in cell.replications
        )
        model, gauge = solution.model, ShareGauge(solution.model.problem)
        return np.array([self._of(model, observed(r, observers), gauge, truths) for r in runs])

    def balances(self, model: Model, figures: Floats) -> Floats:
        """The limits, with what the spending in `figures` has left to carry over."""
        limits, spent = self._limits(model), figures[:, self.spent]
        balances = model.problem.running_totals(limits - spent) + spent
        return np.where(model.carries, np.maximum(balances, 0), limits)

    def possible(self, model: Model) -> tuple[Floats, Floats]:
        """The least and the most that each figure can be."""
        least, most = np.full(self.shape, -np.inf), np.full(self.shape, np.inf)
        least[:, : self.spent.stop] = 0
        most[:, self.states], most[:, self.actions] = 1, model.n_arms
        least[:, self.targets], most[:, self.targets] = ShareGauge(model.problem).extremes()
        if np.isinf(model.fines).all() and not (model.signal or len(model.flat.bound_states)):
            limits = self._limits(model)
            most[:, self.spent] = model.problem.running_totals(limits)
        return least, most

    def _limits(self, model: Model) -> Floats:
        listed = [model.limits_at(step) for step in range(self.steps)]
        return np.array([*listed, np.full_like(listed[0], np.nan)])

    def _of(
        self, model: Model, run: Iterable[Step], gauge: ShareGauge, truths: list[Truth]
    ) -> Floats:
        from ..simulation.loop import end_value

        criterion, first_action = model.criterion, self._first_action[model.flat.arm_types]
        figures, total = np.full(self.shape, np.nan), 0.0
        for step in run:
            reward = step.reward + (truths[-1].extra_reward(model.flat, step) if truths else 0)
            total += criterion.discount**step.t * reward
            actions = self._action_codes[first_action + step.actions]
            counts = np.bincount(actions, minlength=self._n_actions)
            parts = self._shares(model, step.states), counts, step.usage, gauge.during(step)
            figures[step.t] = np.concatenate([*parts, [reward, total]])
        if self.steps == criterion.horizon:
            total += criterion.end_weight * end_value(model.problem, step.next_states)
        figures[-1, self.states] = self._shares(model, step.next_states)
        figures[-1, self.targets] = gauge.after(step)
        figures[-1, -1] = total
        truths.clear()
        return figures

    def _shares(self, model: Model, states: Ints) -> Floats:
        return self.grouping.shares(model.flat.arm_offsets + states)


def doubt_about(solution: Solution) -> Doubt | None:
    """The model's evidence, matched to it once."""
    return solution.derived(_doubt) if solution.model.evidence else None


def _doubt(solution: Solution) -> Doubt | None:
    from ..simulation.truth import doubt_of

    return doubt_of(solution.model.flat, solution.model.evidence)


class Grouping(NamedTuple):
    names: list[str]
    codes: Ints  # [state]: its group, or else its row of `chances`
    chances: Floats | None = None  # [code, group], if some states are hidden
    notes: tuple[str, ...] = ()  # how to read the groups

    def shares(self, states: Ints) -> Floats:
        """[group], from each arm's position among all the types' states."""
        size = len(self.names if self.chances is None else self.chances)
        shares: Floats = np.bincount(self.codes[states], minlength=size) / len(states)
        return shares if self.chances is None else shares @ self.chances

    def merged(self, groups: Sequence[str], note: str) -> Grouping:
        """With each name's arms moved to the matching one of `groups`."""
        names, places = coded([groups])
        if self.chances is None:
            return Grouping(names, places[self.codes], None, (*self.notes, note))
        chances = self.chances @ np.eye(len(names))[places]
        return Grouping(names, self.codes, chances, (*self.notes, note))


def grouping_of(flat: FlatModel, by: By) -> Grouping:
    """Labels that read the same count as one."""
    if by is None:
        return _in_order(flat.labels.states)
    if callable(by):
        return Grouping(*coded(flat.labels.states, by))
    if isinstance(by, str) and by == "condition":
        conditions = _conditions(flat)
        return conditions if len(conditions.names) <= MOST_CONDITIONS else _fewer(flat, conditions)
    raise SettingError(
        "by must be a function from a state to its group's name, or 'condition', not "
        f"{quoted(by)[:100]}."
    )


def coded(by_type: Lists, group: Callable[[Any], Hashable] | None = None) -> tuple[list[str], Ints]:
    """The distinct names, and the position among them of each label of each type."""
    places: dict[str, int] = {}
    names = (str(group(label) if group else label) for labels in by_type for label in labels)
    codes = np.fromiter((places.setdefault(name, len(places)) for name in names), np.int64)
    return list(places), codes


def _in_order(by_type: Lists) -> Grouping:
    """The labels go by their numbers, if every type lists its own that way."""
    names, codes = coded(by_type)
    lists = {tuple(map(str, states)) for states in LabelLists.of(by_type).distinct}
    rising = by_number(names) if len(lists) > 1 else names
    for ordered in rising, rising[::-1]:
        places = {name: place for place, name in enumerate(ordered)}
        if all(list(states) == sorted(states, key=places.__getitem__) for states in lists):
            return Grouping(ordered, np.array([places[name] for name in names])[codes])
    return Grouping(names, codes)


def _conditions(flat: FlatModel) -> Grouping:
    """States without their rests and running jobs, and hidden ones by what they really are."""
    states = _in_order(flat.labels.states)
    conditions = states
    if any(map(is_built, states.names)):
        conditions = states.merged(list(map(condition_of, states.names)), _BUILT)
    sightings = list(map(sighting_of, conditions.names))
    if not any(sightings):
        return conditions
    pairs = list(zip(conditions.names, sightings, strict=True))
    truths = [condition_of(seen[0]) if seen else name for name, seen in pairs]
    if estimated := _true_conditions(flat, conditions, truths):
        return estimated
    as_seen = [last_seen(condition_of(seen[0])) if seen else name for name, seen in pairs]
    return conditions.merged(as_seen, _LAST_SEEN)


def _true_conditions(flat: FlatModel, known: Grouping, truths: list[str]) -> Grouping | None:
    """A hidden state's chances are those of what a look would find. None if some stay unknown.

    `truths` has the condition that was last seen, for each name in `known`.
    """
    names, found = coded([truths])
    actions, action_codes = coded(flat.labels.actions)
    sightings = list(map(sighting_of, known.names))
    hidden = np.array([seen is not None for seen in sightings])
    places = {name: place for place, name in enumerate(actions)}
    just_seen_by = np.array(
        [places.get(seen[1] or "", -1) if seen and seen[2] == 1 else -1 for seen in sightings]
    )
    running = np.array([is_running(label) for labels in flat.labels.states for label in labels])

    types, rows = owners(flat.first_state), owners(flat.first_entry)
    starts = owners(flat.first_row)[rows]
    ends = flat.first_state[types[starts]] + flat.next_states
    first_action = offsets(list(map(len, flat.labels.actions)))
    taken = action_codes[first_action[types[starts]] + flat.actions[rows]]
    looks = (just_seen_by[known.codes[ends]] == taken) & ~running[ends]

    # A resting arm cannot be looked at, but shares its code with the state that can.
    kinds, codes = np.unique(types * len(known.names) + known.codes, return_inverse=True)
    labels, chances = kinds % len(known.names), np.zeros((len(kinds), len(names)))
    cells = codes[starts[looks]], found[known.codes[ends[looks]]]
    np.add.at(chances, cells, flat.probabilities[looks])
    in_sight = ~hidden[labels]
    chances[in_sight] = np.eye(len(names))[found[labels[in_sight]]]
    chances /= chances.sum(axis=1, keepdims=True).clip(_TOLERANCE)

    since = np.array([seen[2] if seen else -2 for seen in sightings])[known.codes]
    waits = ~looks & (since[ends] == since[starts] + 1) & (since[ends] > 1)
    for kind in np.unique(kinds[~chances.any(axis=1)] // len(known.names)).tolist():
        of_type = waits & (types[starts] == kind)
        _trace_back(chances, codes[starts[of_type]], codes[ends[of_type]])
    if not chances.any(axis=1).all():
        return None
    return Grouping(names, codes, chances, (*known.notes, _ESTIMATED))


def _trace_back(chances: Floats, before: Ints, after: Ints) -> None:
    """Fill in the empty rows of `chances`, where a step of waiting can be undone.

    Waiting leads from each row in `before` to that in `after`, by one matrix. The pairs that are
    known give that matrix, and its inverse gives the states that allow no look, such as a rest.
    """
    known = chances.sum(axis=1) > 0
    pairs = known[before] & known[after]
    used = chances[before[pairs]].any(axis=0) | chances[after[pairs]].any(axis=0)
    earlier, later = chances[before[pairs]][:, used], chances[after[pairs]][:, used]
    undo, _, rank, _ = np.linalg.lstsq(later, earlier, rcond=_TOLERANCE)
    if not pairs.any() or rank < used.sum() or np.abs(later @ undo - earlier).max() > _TOLERANCE:
        return
    while (ready := ~known[before] & known[after]).any():
        traced = chances[after[ready]][:, used] @ undo
        if traced.min() < -_TOLERANCE or not np.allclose(traced.sum(axis=1), 1):
            return
        chances[np.ix_(before[ready], used)], known[before[ready]] = traced.clip(0), True


def _fewer(flat: FlatModel, conditions: Grouping) -> Grouping:
    """Conditions of several parts go by their worst part or their first. Others go in ranges."""
    count, names = len(conditions.names), conditions.names
    tuples = {
        str(label): label
        for labels in set(flat.labels.states)
        for label in labels
        if isinstance(label, tuple)
    }
    parts = [tuple(map(str, tuples.get(name, ()))) for name in names]
    if all(parts):
        if grades := _grades(flat, parts):
            worst = [f"worst part {max(state, key=grades.index)}" for state in parts]
            return conditions.merged(worst, f"The {count:,} states are grouped by the worst part.")
        for length, how in (2, "two parts"), (1, "part"):
            firsts = [", ".join(state[:length]) for state in parts]
            if 1 < len(set(firsts)) <= MOST_CONDITIONS:
                note = f"The {count:,} states are grouped by their first {how}."
                return conditions.merged(firsts, note)
    size = -(-count // MOST_CONDITIONS)
    ranges = [names[first : first + size] for first in range(0, count, size)]
    spans = [" to ".join(dict.fromkeys([run[0], run[-1]])) for run in ranges for _ in run]
    return conditions.merged(spans, f"The {count:,} states are grouped in the model's order.")


def _grades(flat: FlatModel, parts: list[tuple[str, ...]]) -> list[str]:
    """The few grades that all parts share, if they are listed from best to worst or the reverse."""
    scales = {tuple(dict.fromkeys(column)) for column in zip(*parts, strict=False)}
    grades = list(scales.pop())
    if scales or len(grades) > MOST_CONDITIONS:
        return []
    labels = list(map(condition_of, flat.labels.states[0]))
    first, last = flat.rewards[flat.idle_rows[[0, labels.index(list(dict.fromkeys(labels))[-1])]]]
    return [] if first == last else grades if first > last else grades[::-1]
