"""Write tables so that a spreadsheet shows every label as text."""

import contextlib
import functools
import itertools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ModelError
from ..support.atomic import atomic, write_files
from ..support.presentation.text import quoted
from .escaping import all_plain, escape
from .workbook import MOST_ROWS

_WIDEST_SHEET = 16_384  # in Excel
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')


def write_table(path: str | os.PathLike[str], frame: pd.DataFrame, sheet: str = "Sheet1") -> None:
    """CSV, or a workbook if the name ends in .xlsx. A missing value is an empty cell."""
    if Path(path).suffix.lower() == ".xlsx":
        write_workbook(path, {sheet: frame})
        return
    with atomic(path) as file:
        file.write(csv_bytes(frame))


def write_csv_files(frames: Mapping[Path, pd.DataFrame], obsolete: Sequence[Path] = ()) -> None:
    """Write all of them and remove the `obsolete` files, or change nothing."""
    write_files(((path, csv_bytes(frame)) for path, frame in frames.items()), obsolete)


def csv_paths(folder: Path, names: Iterable[str]) -> dict[str, Path]:
    """Each table's file in `folder`. One that is there keeps its case, as in arms.CSV."""
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    present = {file.name.casefold(): file for file in files}
    return {name: present.get(f"{name}.csv", folder / f"{name}.csv") for name in names}


def write_workbook(path: str | os.PathLike[str], sheets: Mapping[str, pd.DataFrame]) -> None:
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.worksheets[0])
    for title, frame in sheets.items():
        if len(frame) >= MOST_ROWS:
            raise ModelError(
                f"{quoted(title)} has {len(frame):,} rows, too many for a sheet. Use CSV."
            )
        if len(frame.columns) > _WIDEST_SHEET:
            raise ModelError(
                f"{quoted(title)} has {len(frame.columns):,} columns, too many for a sheet. "
                "Use CSV."
            )
        sheet = book.create_sheet(title)
        for number, row in enumerate([tuple(frame), *frame.itertuples(index=False)], 1):
            for column, value in enumerate(row, 1):
                if isinstance(value, str):
                    if len(text := escape(value, formulas=False)) > 32_767:
                        raise ModelError(f"A workbook cannot hold {quoted(value[:60])}. Use CSV.")
                    sheet.cell(number, column, text).data_type = "s"
                elif pd.notna(value):
                    digits = repr(float(value)).removesuffix(".0")
                    sheet.cell(number, column, digits).data_type = "n"
    with atomic(path) as file:
        book.save(file)


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """As pandas would write it, in a fraction of the time."""
    columns = [_fields(column) for _, column in frame.items()]
    rows = itertools.chain([map(_field, frame.columns)], zip(*columns, strict=True), [()])
    text = "\r\n".join(map(",".join, rows))
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # the mark is for Excel


def _fields(column: "pd.Series[Any]") -> list[str]:
    if column.dtype == np.float64:
        codes, bits = pd.factorize(column.to_numpy().view(np.int64))  # -0.0 is not 0.0
        numbers = bits.view(np.float64)
        texts = np.fromiter(map(repr, numbers.tolist()), object, len(numbers))
        texts[np.isnan(numbers)] = ""
        fields: list[str] = texts[codes].tolist()
        return fields
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
        return list(map(str, column.tolist()))
    cells: list[Any] = np.asarray(column, object).tolist()
    with contextlib.suppress(TypeError):  # not all are text
        if all_plain(cells, without=',"'):
            return cells
    field = functools.cache(_field)
    return [field(cell) if isinstance(cell, str) else _field(cell) for cell in cells]


def _field(value: Any) -> str:
    text = escape(value) if isinstance(value, str) else "" if pd.isna(value) else str(value)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
