"""The `evidence` table, which `fit` writes and people need not read.

Each row is one figure of one of the arrays of `Evidence`, which `part` names. A type is given by
its label, a cell by its move, and any other axis by `i` and then `j`. Zeros are left out, but for
each array's last figure, which fixes its shape. Warnings are in `text`.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..compiled.evidence import Evidence
from ..errors import ModelError
from ..files.numbers import numbers
from ..files.reader import Source, read_table
from ..files.table import Problems, Reading, Table
from ..support.arrays import Floats, Ints
from ..support.memory import require_memory
from ..support.presentation.text import unknown
from .schema import OPTIONAL

COLUMNS = "part", "type", "state", "action", "next_state", "i", "j", "value", "text"
VERSION = 1
_TEXTS = "warnings", "missing"
_ADVICE = "Fit the model again. Or delete this table, and forecast as if the chances were exact."
_MOST_INDEX = 10**7


def evidence_table(evidence: Evidence) -> pd.DataFrame:
    parts = [pd.DataFrame({"part": ["version"], "value": float(VERSION)})]
    parts += [pd.DataFrame({"part": name, "text": getattr(evidence, name)}) for name in _TEXTS]
    types, states, actions = (
        np.array(labels, object) for labels in (evidence.types, evidence.states, evidence.actions)
    )
    action, state, end = evidence.cells.T
    for name, axes in evidence.axes():
        array = getattr(evidence, name).astype(float)
        if not array.size:
            continue
        kept = np.union1d(np.flatnonzero(array), [array.size - 1])
        columns: dict[str, Any] = {"part": name, "value": array.ravel()[kept]}
        indices = iter("ij")
        for axis, at in zip(axes, np.unravel_index(kept, array.shape or 1), strict=False):
            if axis == "type":
                columns["type"] = types[at]
            elif axis == "cell":
                columns["action"] = actions[action[at]]
                columns["state"], columns["next_state"] = states[state[at]], states[end[at]]
            else:
                columns[next(indices)] = at.astype(float)
        parts.append(pd.DataFrame(columns))
    table = pd.concat([part for part in parts if len(part)], ignore_index=True)
    table = table.reindex(columns=COLUMNS).astype({"i": "Int64", "j": "Int64"})
    return table.astype(dict.fromkeys([*COLUMNS[:5], "text"], object))


def evidence_in(source: Source) -> Evidence:
    return read_evidence(
        read_table(source, "evidence", OPTIONAL["evidence"], Reading(), Problems())
    )


def read_evidence(table: Table) -> Evidence:
    parts, texts = table.labels("part"), table.labels("text", required=False)
    values = numbers(table, "value", blank=np.nan)
    known = ["version", *_TEXTS, *dict(Evidence.axes())]
    part = parts.among(known)
    if (values[part == 0] > VERSION).any():
        raise ModelError(f"{table.source} is from a later release. Upgrade wcmdp-model to open it.")
    table.flag(part < 0, "part", lambda row: f"{unknown('part', parts.at(row), known)} {_ADVICE}")
    table.flag(np.isnan(values) & (part > len(_TEXTS)), "value", lambda _: f"no figure. {_ADVICE}")
    rows = {name: np.flatnonzero(part == code) for code, name in enumerate(known)}
    fields: dict[str, Any] = {name: tuple(map(texts.at, rows[name].tolist())) for name in _TEXTS}
    positions = _positions(table, rows["fitted"], fields)
    for name, axes in Evidence.axes():
        if len(rows[name]):
            fields[name] = _array(table, rows[name], axes, positions, values, fields)
    table.problems.raise_any()
    try:
        return Evidence(**fields)
    except ModelError as error:
        raise ModelError(f"{table.source} is damaged: {error}. {_ADVICE}") from None


def _positions(table: Table, fitted: Ints, fields: dict[str, Any]) -> dict[str, Ints]:
    """Each row's type, cell, i and j, or -1. The labels and the cells are added to `fields`."""
    types, actions, states, ends = (
        table.labels(name, required=False) for name in ("type", "action", "state", "next_state")
    )
    for name, columns in {"types": [types], "actions": [actions], "states": [states, ends]}.items():
        named = (c.labels[code] for c in columns for code in pd.unique(c.codes[fitted]))
        fields[name] = tuple(dict.fromkeys(filter(None, named)))
    moves = actions.among(fields["actions"]), *(c.among(fields["states"]) for c in (states, ends))
    n = max(len(fields["states"]), 1)
    keys = np.where(np.min(moves, axis=0) < 0, -1, (moves[0] * n + moves[1]) * n + moves[2])
    cells = np.setdiff1d(keys[fitted], [-1])
    fields["cells"] = np.column_stack([cells // n // n, cells // n % n, cells % n])
    positions = {
        "type": types.among(fields["types"]),
        "cell": pd.Index(cells).get_indexer(pd.Index(keys)),
    }
    for name in "ij":
        index = np.nan_to_num(numbers(table, name, blank=-1), nan=-1)
        positions[name] = np.where((index % 1 == 0) & (abs(index) < _MOST_INDEX), index, -1).astype(
            int
        )
    return positions


def _array(
    table: Table,
    rows: Ints,
    axes: tuple[str, ...],
    positions: dict[str, Ints],
    values: Floats,
    fields: dict[str, Any],
) -> Floats:
    indices, sizes = iter("ij"), {"type": len(fields["types"]), "cell": len(fields["cells"])}
    columns = [axis if axis in sizes else next(indices) for axis in axes]
    at = np.array([positions[column][rows] for column in columns], int).reshape(
        len(axes), len(rows)
    )
    lost = np.zeros(len(table), bool)
    lost[rows] = (at < 0).any(axis=0)
    table.flag(lost, "part", lambda _: f"the row names no fitted move, or has no place. {_ADVICE}")
    table.problems.raise_any()
    shape = [sizes.get(axis, own.max() + 1) for axis, own in zip(axes, at, strict=True)]
    require_memory(8 * np.prod(shape, dtype=float), table.source, _ADVICE)
    array = np.zeros(shape)
    array[tuple(at)] = values[rows] if axes else values[rows[0]]
    return array
