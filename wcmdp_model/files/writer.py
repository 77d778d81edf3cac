"""Write tables so that a spreadsheet shows every label as text, and lay them out for a reader."""

import contextlib
import datetime
import enum
import functools
import io
import itertools
import math
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Number
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from ..errors import ModelError
from ..support.arrays import Floats
from ..support.atomic import atomic, write_files
from ..support.presentation.text import quoted
from .escaping import all_plain, escape, verbatim
from .workbook import MOST_ROWS

AUTHOR = "wcmdp"  # of a workbook, until a spreadsheet saves it again
SOURCE_ID = "source id"  # a column that is written with its stray spaces, to be joined back
_UNDATED = datetime.datetime(1980, 1, 1)  # so that the same table gives the same bytes
_WIDEST_SHEET = 16_384  # in Excel
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')

TOTAL = "Total"
_CURRENCIES = tuple("$£€¥₹")
_WIDEST, _MARGIN = 60, 5  # in characters; the margin has room for a filter's button
_MOST_DECIMALS = 6
_HEADER = {"bold": True, "bottom": 1, "bg_color": "#E8EEF4"}
_FIGURES = {"align": "right", "indent": 2}  # clear of the next column, and of that button


@attrs.frozen
class Look:
    """`units` and `shares` name columns. `totalled` names the sheets that end `with_total`.

    The other sheets hold nothing but their rows, so they can be filtered, sorted and read back.
    """

    units: Mapping[str, str] = attrs.field(factory=dict)
    shares: Collection[str] = ()
    totalled: Collection[str] = ()

    def apply(self, book: Any, sheet: Any, frame: pd.DataFrame) -> list[Any]:
        """Lay out an XlsxWriter `sheet` for `frame`. Returns the format for each header's cell."""
        last_row, last_column, headers = len(frame), max(len(frame.columns) - 1, 0), []
        for position, (name, column) in enumerate(frame.items()):
            style, width = self._style(str(name), column)
            width = min(max(width, len(str(name))) + _MARGIN, _WIDEST)
            side = _FIGURES if column.dtype.kind in "iuf" else {}
            sheet.set_column(position, position, width, book.add_format(style | side))
            headers.append(book.add_format(_HEADER | side))
        if sheet.name in self.totalled:  # a row's own format would replace those of the columns
            bold = book.add_format({"bold": True, "top": 1})
            always = {"type": "formula", "criteria": "TRUE", "format": bold}
            sheet.conditional_format(last_row, 0, last_row, last_column, always)
        else:
            sheet.autofilter(0, 0, last_row, last_column)
        sheet.freeze_panes(1, 1)
        sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.repeat_rows(0)
        return headers

    def _style(self, name: str, column: "pd.Series[Any]") -> tuple[dict[str, Any], int]:
        """The format of a column's cells, and the most characters that one of them shows."""
        if column.dtype.kind != "f":
            width = max(map(len, map(str, column.tolist())), default=0)
            return {"text_wrap": width > _WIDEST, "valign": "top"}, width
        if name in self.shares:
            return {"num_format": "0.0%", "valign": "top"}, len("100.0%")
        figures = column.to_numpy(float, na_value=np.nan)
        sizes = np.abs(figures[np.isfinite(figures) & (figures != 0)])
        decimals, unit = _decimals(sizes), self.units.get(name)
        form = f'"{unit}"' * (unit in _CURRENCIES) + "#,##0" + f".{'0' * decimals}" * (decimals > 0)
        if decimals > _MOST_DECIMALS:
            form = "0.00E+00"
        width = len(f"-${sizes.max(initial=0):,.{min(decimals, _MOST_DECIMALS)}f}")
        return {"num_format": form, "valign": "top"}, width


def with_total(sums: pd.DataFrame) -> pd.DataFrame:
    """The same figures with their index as a first column, and a last row that adds them up."""
    total = sums.sum().to_frame(TOTAL).T
    table = pd.concat([sums, total]).astype(float)
    return table.rename_axis(index=str(sums.index.name)).reset_index(allow_duplicates=True)


def _decimals(sizes: Floats) -> int:
    """Enough to show three digits of a typical figure, and none that would all be zeros."""
    if not len(sizes):
        return 0
    enough = max(2 - math.floor(math.log10(np.median(sizes))), 0)
    exact = (n for n in range(enough) if np.allclose(sizes.round(n), sizes, rtol=1e-9, atol=0))
    return next(exact, enough)


def write_table(path: str | os.PathLike[str], frame: pd.DataFrame, sheet: str = "Sheet1") -> None:
    """Write a table whole or not at all: CSV, or a workbook if the name ends in .xlsx.

    A spreadsheet shows every label as text, never as a formula. A missing value is an empty cell.
    """
    if Path(path).suffix.lower() == ".xlsx":
        write_workbook(path, {sheet: frame}, Look())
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


def in_sheets(title: str, frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The frame's rows, cut into as many sheets as they need: 'title', 'title 2', ..."""
    room = MOST_ROWS - 1  # under the header
    return {
        f"{title} {number}" if start else title: frame.iloc[start : start + room]
        for number, start in enumerate(range(0, max(len(frame), 1), room), 1)
    }


def write_workbook(
    path: str | os.PathLike[str], sheets: Mapping[str, pd.DataFrame], look: Look | None = None
) -> None:
    """With a `look`, the sheets are laid out for people to read. Their values stay exact."""
    import xlsxwriter

    content = io.BytesIO()
    book = xlsxwriter.Workbook(content, {"in_memory": True, "use_zip64": True})
    book.set_properties({"author": AUTHOR, "created": _UNDATED})
    for title, frame in sheets.items():
        _require_room(title, frame)
        sheet = book.add_worksheet(title)
        headers = look.apply(book, sheet, frame) if look else [None] * len(frame.columns)
        for position, (name, column) in enumerate(frame.items()):
            _write_column(sheet, position, [name, *column.tolist()], headers[position])
    book.close()
    with atomic(path) as file:
        file.write(content.getbuffer())


def _require_room(title: str, frame: pd.DataFrame) -> None:
    for count, most, noun in [
        (len(frame), MOST_ROWS - 1, "rows"),
        (len(frame.columns), _WIDEST_SHEET, "columns"),
    ]:
        if count > most:
            raise ModelError(
                f"{quoted(title)} has {count:,} {noun}, too many for a sheet. Use CSV."
            )


def _write_column(sheet: Any, position: int, cells: Sequence[Any], header_format: Any) -> None:
    """The first of the `cells` is the header. Each is a number or text, and never a formula."""
    spell = functools.cache(verbatim if _is_source(cells[0]) else escape)
    for row, value in enumerate(cells):
        style = None if row else header_format  # None leaves the column's own
        if _fits_a_cell(value):
            sheet.write_number(row, position, _Exact(value), style)
        elif (label := _label(value)) is not None:
            was_cut = sheet.write_string(row, position, spell(label, formulas=False), style)
            if was_cut:
                raise ModelError(f"A workbook cannot hold {quoted(label[:60])}. Use CSV.")


class _Exact(float):
    """XlsxWriter formats a number to 16 digits, and some need 17 to be read back the same."""

    __slots__ = ()

    def __format__(self, _: str) -> str:
        return repr(self).removesuffix(".0")


def _fits_a_cell(value: Any) -> bool:
    """Whether it is a number that a spreadsheet keeps whole. Of an ID, it keeps 15 digits."""
    if isinstance(value, float | np.floating | Decimal):
        return math.isfinite(value)
    is_whole = isinstance(value, int | np.integer) and not isinstance(value, bool | enum.Enum)
    return is_whole and abs(int(value)) < 10**15


def _label(value: Any) -> str | None:
    """Any value as text, or None if it is missing."""
    if isinstance(value, str):
        return str.__str__(value)  # of an Enum that is text too, its value
    return None if pd.isna(value) is True else str(value)


def _is_source(column: object) -> bool:
    return str(column).startswith(SOURCE_ID)


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """As pandas would write it, in a fraction of the time."""
    columns = [_fields(column, _is_source(name)) for name, column in frame.items()]
    rows = itertools.chain([map(_field, frame.columns)], zip(*columns, strict=True), [()])
    text = "\r\n".join(map(",".join, rows))
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # the mark is for Excel


def _fields(column: "pd.Series[Any]", as_given: bool) -> list[str]:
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
    field = functools.cache(functools.partial(_field, spell=verbatim if as_given else escape))
    return [field(cell) if isinstance(cell, str) else _field(cell) for cell in cells]


def _field(value: Any, spell: Callable[[str], str] = escape) -> str:
    label = _label(value)
    text = "" if label is None else label if isinstance(value, Number) else spell(label)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
