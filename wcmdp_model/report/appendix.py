"""The tables of a report's appendix: budgets and prices, who gets what and when, and targets."""

from __future__ import annotations

import itertools
import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..acting.recipe import PolicyLike
from ..adapter import copy_of
from ..compiled.flat import FlatModel
from ..errors import WcmdpWarning
from ..model import Model
from ..simulation.events import Step
from ..simulation.length import Length
from ..simulation.result import Result
from ..solution import Solution
from ..studies.forecast import runs_to_make, steps_to_show
from ..studies.simulate import iterate
from ..support.arrays import Ints, owners
from ..support.presentation.display import MOST_ROWS, View, number, percent
from ..support.presentation.text import counted, steps_in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PHASES = 3

MOST_TYPES = 12
_HARDLY = 0.1  # of the average arm's service

_MOST_SOLVES = 8


def budgets(result: Result) -> View:
    solution = result.solution
    limits = solution._mean(solution.model.stage_limits)
    rows = [
        (
            name,
            number(limit),
            number(used, 3),
            percent(used / limit if limit else None, 0),
            number(solution.prices[name], 3),
        )
        for (name, used), limit in zip(result.usage.items(), limits, strict=True)
    ]
    steady = (solution.model.stage_limits == solution.model.limits).all()
    columns = "budget", "limit" if steady else "mean limit", "used per step", "share used", "price"
    return View("", columns, rows)


def prices_by_step(solution: Solution, steps: int) -> View:
    """The first `steps` steps, in stretches if they are many, and then all the rest.

    A stretch has the sum of its steps' prices, so each column adds up to the budget's price.
    """
    criterion, prices = solution.model.criterion, solution.step_prices
    shown = min(steps, criterion.n_single)
    cuts = [*range(0, shown, -(-shown // MOST_ROWS)), shown]
    spans = {steps_in_words(range(a, b)): prices[a:b] for a, b in itertools.pairwise(cuts)}
    if shown < criterion.n_stages:
        spans[f"from step {shown:,}"] = prices[shown:]
    rows = [(name, *(number(p, 3) for p in span.sum(axis=0))) for name, span in spans.items()]
    return View("", ("when", *solution.prices), rows)


def prices_plot(solution: Solution, steps: int) -> Figure:
    import pandas as pd

    from ..drawing.forecast import prices_figure

    prices = solution.step_prices[: min(steps, solution.model.criterion.n_single)]
    return prices_figure(pd.DataFrame(prices, columns=list(solution.prices)))


class Service:
    """`visits` by [phase, row], and `served`, each arm's steps with an action that costs.

    `phases` are the stretches of a run that are counted apart. The long run has one.
    """

    def __init__(self, model: Model, phases: list[range], runs: int) -> None:
        self._flat = model.flat
        self.phases, self.runs = phases, runs
        self.steps = 0
        self.visits = np.zeros((len(phases), len(model.flat.rewards)), np.int64)
        self.served = np.zeros(model.n_arms, np.int64)

    def count(self, step: Step) -> None:
        from ..acting.referee import checked_rows

        for phase, visits in zip(self.phases, self.visits, strict=True):
            if step.t in phase:
                rows = checked_rows(self._flat, step.states, step.actions)
                np.add.at(visits, rows, 1)
                self.served += self._flat.costly[rows]
                self.steps += 1


def watch(solution: Solution, policy: PolicyLike, length: Length, seed: int) -> Service:
    """One long run after its warm-up; or, for a total, the start, middle and end of many runs."""
    model = solution.model
    if not model.graph.n_single:  # no step is told from another
        end = length["warmup"] + length["steps"]
        service = Service(model, [range(length["warmup"], end)], runs=1)
    else:
        end = steps_to_show(model)
        cuts = np.unique(np.linspace(0, end, _PHASES + 1).round().astype(int)).tolist()
        runs = min(length["replications"], runs_to_make(solution, policy, end))
        service = Service(model, [range(*pair) for pair in itertools.pairwise(cuts)], runs)
    for run in range(service.runs):
        for step in iterate(solution, policy, steps=end, seed=seed, replication=run):
            service.count(step)
    return service


def habits(flat: FlatModel, service: Service) -> list[View]:
    """A table for each of the largest types, after one for all of them if some are left out."""
    largest = np.sort(np.argsort(-flat.counts, kind="stable")[:MOST_TYPES]).tolist()
    views = [
        _habit(f"{flat.labels.types[i]} ({counted(flat.counts[i], 'arm')})", flat, service, [i])
        for i in largest
    ]
    if flat.n_types > MOST_TYPES:
        title = f"All {flat.n_types:,} types together"
        views.insert(0, _habit(title, flat, service, range(flat.n_types)))
    return views


def _habit(title: str, flat: FlatModel, service: Service, types: Sequence[int]) -> View:
    phases = [_taken(flat, visits, types) for visits in service.visits]
    time = {state: sum(taken[state].total() for taken in phases) for state in phases[0]}
    by_step = len(phases) > 1
    states = [state for state, visits in time.items() if visits or not by_step]

    def usual(state: Hashable) -> list[list[Hashable]]:
        """The actions that are taken at least one time in twenty."""
        counters = (taken[state] for taken in phases)
        return [[name for name, n in c.items() if n and 20 * n >= c.total()] for c in counters]

    lines, total = [], sum(time.values())
    many = len(states) > MOST_ROWS // 2
    for _, group in itertools.groupby(states, usual if many else lambda state: [state]):
        run = list(group)
        label = run[0] if len(run) == 1 else f"{run[0]} to {run[-1]}"
        actions = (sum((taken[state] for state in run), Counter[Hashable]()) for taken in phases)
        lines.append((label, *map(_mixture, actions), percent(sum(time[s] for s in run) / total)))
    notes = [f"... and {len(lines) - MOST_ROWS:,} more."] if len(lines) > MOST_ROWS else []
    when = map(steps_in_words, service.phases) if by_step else ["action"]
    columns = "state", *when, "share of time"
    return View(title, columns, lines[:MOST_ROWS], notes, labels=len(columns) - 1)


def _taken(
    flat: FlatModel, visits: Ints, types: Sequence[int]
) -> dict[Hashable, Counter[Hashable]]:
    """How often each action is taken in each state."""
    taken: dict[Hashable, Counter[Hashable]] = defaultdict(Counter)
    for index in types:
        block, states = flat.block(index, index + 1), flat.labels.states[index]
        names = flat.labels.actions[index]
        rows = owners(block.first_row), flat.actions[block.rows], visits[block.rows]
        for state, action, count in zip(*(column.tolist() for column in rows), strict=True):
            taken[states[state]][names[action]] += count
    return taken


def _mixture(counter: Counter[Hashable]) -> str:
    shares = [(name, n / counter.total()) for name, n in counter.most_common(4)]
    if shares and shares[0][1] >= 0.995:
        return str(shares[0][0])
    parts = (f"{name} ({percent(share, 0)})" for name, share in shares if share >= 0.005)
    return ", ".join(parts) or "not reached"


def passed_over(flat: FlatModel, service: Service) -> View:
    if not service.served.any():
        return View("No arm was served: none took an action that draws on a budget.", (), [])
    shares = service.served / service.steps
    hardly = shares <= _HARDLY * shares.mean()
    by_type = np.bincount(flat.arm_types, hardly, flat.n_types).astype(int)
    means = np.bincount(flat.arm_types, shares) / flat.counts
    types = np.lexsort((means, -by_type))[: np.count_nonzero(by_type)]
    rows = [
        (flat.labels.types[i], f"{by_type[i]:,} of {flat.counts[i]:,}", percent(means[i], 2))
        for i in types[:MOST_ROWS].tolist()
    ]
    average = f"The average arm is served in {percent(shares.mean(), 2)} of steps."
    watched = counted(service.steps // service.runs, "simulated step")
    runs = f"{service.runs:,} runs of " if service.runs > 1 else ""
    title = (
        f"{average} Of {counted(flat.n_arms, 'arm')}, {int(hardly.sum()):,} got under a tenth of "
        f"that, in {runs}{watched}."
    )
    notes = [f"... and {len(types) - MOST_ROWS:,} more types."] if len(types) > MOST_ROWS else []
    return View(title, ("type", "arms hardly served", "steps served, whole type"), rows, notes)


def targets(result: Result) -> View:
    solution, rows = result.solution, []
    prices = solution.target_prices
    dearest = sorted(filter(prices.__getitem__, prices), key=prices.__getitem__)[-_MOST_SOLVES:]
    for share in solution.model.shares:
        free = math.nan if prices[share.name] else solution.bound  # with no price, it costs nothing
        if share.name in dearest:
            free = _bound_without(solution, share.name)
        figures = number(prices[share.name], 3), number(free, 4), number(free - solution.bound, 3)
        rows.append((share.name, share.aim, result._achieved(share.name), *figures))
    columns = "target", "asks for", "achieved", "price", "bound without it", "cost"
    note = f"A cost takes a further solve, so only the {_MOST_SOLVES} dearest targets have one."
    unsolved = np.count_nonzero(list(prices.values())) > _MOST_SOLVES
    return View("", columns, rows, [note] * bool(unsolved), labels=2)


def _bound_without(solution: Solution, name: str) -> float:
    model = solution.model
    targets = [target for target in model.targets if target.name != name]
    rules = [rule for rule in model.side_constraints if rule.name != name]
    with warnings.catch_warnings(action="ignore", category=WcmdpWarning):  # `solution` has them
        free = copy_of(model, targets=targets, side_constraints=rules).solve().bound
    return free if free - solution.bound > 1e-7 * model.flat.reward_scale else solution.bound
