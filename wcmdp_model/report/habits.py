"""What arms do in each state, and who is passed over, as tables of a bounded size."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from ..analysis.service import Service
from ..compiled.flat import FlatModel
from ..support.arrays import Ints, owners
from ..support.presentation.display import MOST_ROWS, View, percent
from ..support.presentation.text import counted, steps_in_words

MOST_TYPES = 12
_HARDLY = 0.1  # of the average arm's service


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
