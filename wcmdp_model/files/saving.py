"""`write_table`, for users. Importing this does not import pandas."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

WORK, TOTALS = "work", "totals"  # the sheets of a work list


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table, such as a work list, whole or not at all: CSV, or a workbook for .xlsx.

    A spreadsheet shows every label as text, and never as a formula. A work list's workbook has a
    second sheet, with the number of arms and the costs of each action, and their totals.

    Args:
        path: The file to write.
    """
    from . import writer

    if Path(path).suffix.lower() == ".xlsx" and is_work_list(list(table.columns)):
        writer.write_workbook(
            path, {WORK: table, TOTALS: _totals(table)}, writer.Look(totalled=[TOTALS])
        )
    else:
        writer.write_table(path, table, WORK)


def is_work_list(header: Sequence[object]) -> bool:
    return list(header[:3]) == ["arm", "state", "action"] and header[-1] == "advantage"


def _totals(work: pd.DataFrame) -> pd.DataFrame:
    """By action. The costs are the figures that come last before the advantage."""
    from .writer import with_total

    costs = work.iloc[:, 3:-1].select_dtypes(float).drop(columns="reading", errors="ignore")
    by_action = costs.groupby(work.iloc[:, 2], sort=False, dropna=False, observed=True)
    sums = by_action.sum()
    sums.insert(0, "count", by_action.size(), allow_duplicates=True)
    return with_total(sums)
