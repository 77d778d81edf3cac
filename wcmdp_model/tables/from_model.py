"""Any model as its tables. What it does not use, it does not write."""

from collections.abc import Collection, Hashable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from ..compiled.criterion import Criterion
from ..compiled.flat import FlatModel
from ..compiled.weights import weighting_of
from ..declare.dsl import Budget
from ..declare.targets import Target
from ..files.table import Reading
from ..files.writer import csv_paths, write_csv_files, write_workbook
from ..support.arrays import Ints, offsets, owners
from ..support.atomic import refuse_to_overwrite
from .schema import OPTIONAL, WEIGHTS, cost_header
from .settings import DEFAULTS
from .sources import unrelated
from .targets import target_table


def tables_of(
    arms: FlatModel, budgets: Iterable[Budget], criterion: Criterion, targets: Collection[Target]
) -> dict[str, pd.DataFrame]:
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

    def keys(of: Ints | slice) -> dict[str, pd.Categorical]:
        return {
            "type": types.take(row_types[of]),
            "state": states.take(row_states[of]),
            "action": actions.take(row_actions[of]),
        }

    nexts = states.take(flat.first_state[row_types[rows]] + flat.next_states)
    costs = dict(zip(map(cost_header, labels.budgets), flat.costs.T, strict=True))
    payoffs = pd.DataFrame(keys(slice(None)) | {"reward": flat.rewards} | costs, row_actions)
    if len(never := np.setdiff1d(np.arange(len(actions)), row_actions)):
        declared = {"type": types.take(owners(first_action)[never]), "action": actions.take(never)}
        payoffs = pd.concat([payoffs, pd.DataFrame(declared, never)])
    tables = {
        "transitions": pd.DataFrame(
            keys(rows) | {"next_state": nexts, "probability": flat.probabilities}
        ),
        "actions": payoffs.sort_index(kind="stable", ignore_index=True),
        "arms": pd.DataFrame(
            {
                "arm": _categories(arms.labels.groups).take(groups),
                "type": types.take(group_types),
                "count": np.add.reduceat(arms.group_counts, groups),
                "state": states.take(flat.first_state[group_types] + arms.group_starts[groups]),
                **{n: own for n, own in zip(WEIGHTS, group_weights, strict=True) if any(own != 1)},
            }
        ),
        "budgets": _budget_table(budgets),
    }
    if not criterion.long_run:
        values = np.array([getattr(criterion, name) for name in DEFAULTS], float)
        tables["settings"] = pd.DataFrame({"setting": _categories(DEFAULTS), "value": values})
    if flat.terminal is not None:
        tables["terminal"] = pd.DataFrame(
            {"type": types.take(owners(flat.first_state)), "state": states, "value": flat.terminal}
        )
    if targets:
        tables["targets"] = target_table(targets)
    return {
        name: table.astype(dict.fromkeys(table.select_dtypes("category"), object))
        for name, table in tables.items()
    }


def _declared_groups(arms: FlatModel) -> Ints:
    """The first of each run of groups that only a target has set apart."""
    _, bases, weights = weighting_of(arms)
    names, types = np.fromiter(arms.labels.groups, object, len(arms.group_counts)), arms.group_types
    traits = np.column_stack([bases[types], weights[types], arms.group_starts])
    differs = (names[1:] != names[:-1]) | np.diff(traits, axis=0).any(axis=1)
    return np.flatnonzero(np.append(True, differs))


def _budget_table(budgets: Iterable[Budget]) -> pd.DataFrame:
    rows = []
    for budget in budgets:
        column = "per_arm" if budget.limit is None else "limit"
        given = getattr(budget, column)
        amounts = enumerate(given) if isinstance(given, tuple) else [(None, given)]
        shared = {"budget": budget.name, "carry_over": "yes" if budget.carry_over else "no"}
        rows += [shared | {"step": step, column: amount} for step, amount in amounts]
    table = pd.DataFrame(rows, columns=["budget", "step", "limit", "per_arm", "carry_over"])
    table = table.astype({"step": "Int64", "limit": float, "per_arm": float})
    used = {"step": table["step"].notna().any(), "carry_over": table["carry_over"].eq("yes").any()}
    return table.drop(columns=[column for column in used if not used[column]])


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
