"""`write_table`, for users. Importing this does not import pandas."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table, such as a work list, whole or not at all: CSV, or a workbook for .xlsx.

    A spreadsheet shows every label as text, and never as a formula.

    Args:
        path: The file to write.
    """
    from . import writer

    writer.write_table(path, table, "work")
