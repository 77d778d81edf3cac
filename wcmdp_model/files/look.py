"""How a sheet looks to its reader: number formats, widths, filters and a row of totals."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from ..support.arrays import Floats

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
