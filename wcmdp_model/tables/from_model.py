"""Any model as its tables. What it does not use, it does not write."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..compiled.flat import FlatModel
from ..compiled.groups import picked
from ..compiled.problem import Problem
from ..compiled.variants import Varied
from ..compiled.weights import weighting_of
from ..declare.compiling import Declaration
from ..declare.scopes import scopes_of
from ..declare.side_constraints import uses_of
from ..errors import ModelError
from ..files.table import Reading
from ..files.writer import csv_paths, write_csv_files, write_workbook
from ..support.arrays import Bools, Ints, offsets, owners, spread
from ..support.atomic import refuse_to_overwrite
from ..support.presentation.text import quoted
from .budgets import budget_table
from .commitments import commitment_table
from .evidence import evidence_table
from .schema import OPTIONAL, WEIGHTS, cost_header
from .settings import settings_table
from .side_constraints import side_constraint_table, use_header
from .signal import signal_table
from .sources import unrelated
from .targets import target_table, weight_header


def tables_of(problem: Problem, model: Declaration) -> dict[str, pd.DataFrame]:
    arms, criterion = problem.declared, problem.criterion
    flat, bases, weights = weighting_of(arms)
    groups = _declared_groups(arms)
    group_types, group_weights = (
        bases[arms.group_types[groups]],
        weights[arms.group_types[groups]].T,
    )
    labels = flat.labels
    types = _categories(labels.types)
    states = _categories(state for own in labels.states for state in own)
    actions = _categories(action for own in labels.actions for action in own)
    first_action = offsets(list(map(len, labels.actions)))
    row_states, rows = owners(flat.first_row), owners(flat.first_entry)
    row_types = owners(flat.first_state)[row_states]
    row_actions = first_action[row_types] + flat.actions

    def keys(of: Ints) -> dict[str, pd.Categorical]:
        return {
            "type": types.take(row_types[of]),
            "state": states.take(row_states[of]),
            "action": actions.take(row_actions[of]),
        }

    data = Varied.of(flat)
    differing = np.logical_or.reduceat(
        np.ptp(data.probabilities, axis=0) > 0, flat.first_entry[:-1]
    )
    variants, entries, when = _lines(flat, differing[rows])
    chances = data.probabilities[variants % len(data.probabilities), entries]
    nexts = states.take(flat.first_state[row_types[rows]] + flat.next_states).take(entries)
    moves = pd.DataFrame(keys(rows[entries]) | when | {"next_state": nexts, "probability": chances})
    differing = (data.rewards != data.rewards[0]).any(axis=0) | np.ptp(data.costs, axis=0).any(
        axis=1
    )
    variants, own, when = _lines(flat, differing)
    headers = [f"cost:{name}" if name in when else cost_header(name) for name in labels.budgets]
    costs = dict(zip(headers, data.costs[variants % len(data.costs), own].T, strict=True))
    costs |= {use_header(rule.name): uses_of(flat, rule)[own] for rule in model.side_constraints}
    rewards = {"reward": data.rewards[variants % len(data.rewards), own]}
    payoffs = pd.DataFrame(keys(own) | when | rewards | costs).set_index(row_actions[own])
    if len(never := np.setdiff1d(np.arange(len(actions)), row_actions)):
        declared = {"type": types.take(owners(first_action)[never]), "action": actions.take(never)}
        payoffs = pd.concat([payoffs, pd.DataFrame(declared, never)])
    tables = {
        "transitions": moves if chances.all() else moves[chances > 0].reset_index(drop=True),
        "actions": payoffs.sort_index(kind="stable", ignore_index=True),
        "arms": pd.DataFrame(
            {
                "arm": _categories(arms.labels.groups).take(groups),
                "type": types.take(group_types),
                "count": np.add.reduceat(arms.group_counts, groups),
                "state": states.take(flat.first_state[group_types] + arms.group_starts[groups]),
                **{n: own for n, own in zip(WEIGHTS, group_weights, strict=True) if any(own != 1)},
                **_other_columns(problem, model, groups),
            }
        ),
        "budgets": budget_table(model.storable().budgets),
    }
    if problem.graph.n_single or model.words or model.terminal:
        tables["settings"] = settings_table(criterion, model.terminal, model.words)
    if model.commitments:
        tables["commitments"] = commitment_table(model.commitments)
    if flat.terminal is not None:
        tables["terminal"] = pd.DataFrame(
            {"type": types.take(owners(flat.first_state)), "state": states, "value": flat.terminal}
        )
    if model.targets:
        tables["targets"] = target_table(model.targets)
    if model.side_constraints:
        tables["side_constraints"] = side_constraint_table(model.side_constraints)
    if model.signal:
        tables["signal"] = signal_table(model.signal)
    tables = {
        name: table.astype(dict.fromkeys(table.select_dtypes("category"), object))
        for name, table in tables.items()
    }
    return tables | ({"evidence": evidence_table(model.evidence)} if model.evidence else {})


def _declared_groups(arms: FlatModel) -> Ints:
    """The first of each run of groups that only a target has set apart."""
    _, bases, weights = weighting_of(arms)
    names, types = np.fromiter(arms.labels.groups, object, len(arms.group_counts)), arms.group_types
    traits = np.column_stack([bases[types], weights[types], arms.group_starts])
    differs = (names[1:] != names[:-1]) | np.diff(traits, axis=0).any(axis=1)
    return np.flatnonzero(np.append(True, differs))


def _lines(flat: FlatModel, differing: Bools) -> tuple[Ints, Ints, dict[str, Any]]:
    """A line for each item, or for each of its variants if it is `differing`; and their columns."""
    first = offsets(np.where(differing, flat.n_variants, 1))
    items = owners(first)
    variants, columns = np.arange(len(items)) - first[items], dict[str, Any]()
    signals, blank = np.array(flat.labels.signals, object), ~differing[items]
    steps, values = np.divmod(variants, len(signals) or 1)
    if steps.any():
        columns["step"] = pd.arrays.IntegerArray(steps, blank)
    if values.any():
        columns["signal"] = np.where(blank, None, signals[values])  # type: ignore[call-overload]
    return variants, items, columns


def _other_columns(problem: Problem, model: Declaration, groups: Ints) -> dict[str, Any]:
    """Of the table of arms: their traits, and their weights in targets."""
    labels, starts = problem.flat.labels, offsets(problem.flat.group_counts)[groups]
    names = picked(labels.groups, groups)
    columns: dict[str, Any] = {
        column: np.array([text or None for text in labels.trait(column, names)], object)
        for column in labels.traits
    }
    for target in model.targets:
        if target.weights:
            own = problem.derived(scopes_of).figures(target.weights, "")
            if not np.array_equal(own, spread(own[starts], np.append(starts, len(own))), True):
                raise ModelError(
                    f"Target {quoted(target.name)}: arms that share a name have different weights, "
                    "which a table cannot hold. Give each an Arm of its own."
                )
            columns[weight_header(target)] = own[starts]
    return columns


def files_of(path: Path, names: Collection[str]) -> list[Path]:
    """What saving the tables `names` to `path` writes, or removes."""
    if _is_workbook(path):
        return [path]
    return [*csv_paths(path, names).values(), *_obsolete(path, names)]


def save_tables(tables: dict[str, pd.DataFrame], path: Path, overwrite: bool) -> None:
    if not overwrite:
        refuse_to_overwrite(*files_of(path, tables))
    if _is_workbook(path):
        write_workbook(path, tables)
    else:
        frames = {file: tables[name] for name, file in csv_paths(path, tables).items()}
        write_csv_files(frames, _obsolete(path, tables))


def _is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def _obsolete(folder: Path, names: Collection[str]) -> list[Path]:
    """An earlier model's optional tables, which would be read as part of the new one."""
    return [
        file
        for name, file in csv_paths(folder, OPTIONAL).items()
        if name not in names and file.is_file() and not unrelated(file, name, Reading())
    ]


def _categories(labels: Iterable[Hashable]) -> pd.Categorical:
    return pd.Categorical(np.array(list(map(str, labels)), object))
