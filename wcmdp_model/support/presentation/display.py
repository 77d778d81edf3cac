"""One way to show a declaration or a result, in a terminal and in a notebook."""

import html
import math
import textwrap
from collections.abc import Sequence

import attrs
from rich.cells import cell_len

from .text import printable

MOST_ROWS = 20


def number(value: float | None, digits: int = 6) -> str:
    """A figure for people to read; a dash where there is none."""
    if value is None or math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value + 0.0:,.{digits}g}"


def with_range(value: float, low: float, high: float) -> tuple[str, str]:
    """A figure and its range, with no more digits than the width of the range bears."""
    if not 0 < high - low < math.inf:
        return number(value, 5), f"{number(low, 5)} to {number(high, 5)}"
    decimals = 1 - math.floor(math.log10(high - low))
    value, low, high = (round(float(figure), decimals) for figure in (value, low, high))
    return number(value, 12), f"{number(low, 12)} to {number(high, 12)}"


def percent(share: float | None, decimals: int = 1) -> str:
    return "-" if share is None or math.isnan(share) else f"{share:z.{decimals}%}"


@attrs.frozen
class View:
    """A title, a table and notes. The first `labels` columns are aligned left."""

    title: str
    columns: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    notes: Sequence[str] = ()
    labels: int = 1

    def text(self) -> str:
        parts = [_wrapped(self.title)]
        if self.rows:
            parts.append("\n".join(self._lines()))
        if self.notes:
            parts.append("\n".join(map(_wrapped, self.notes)))
        return "\n\n".join(parts)

    def _lines(self) -> list[str]:
        table = [[printable(cell) for cell in row] for row in (self.columns, *self.rows)]
        widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
        table.insert(1, ["-" * width for width in widths])

        def padded(column: int, cell: str) -> str:
            gap = " " * (widths[column] - cell_len(cell))
            return cell + gap if column < self.labels else gap + cell

        return ["  ".join(padded(*cell) for cell in enumerate(row)).rstrip() for row in table]

    def html(self) -> str:
        def tag(name: str, *texts: object) -> str:
            return "".join(f"<{name}>{_inert(text)}</{name}>" for text in texts)

        body = "".join(f"<tr>{tag('td', *row)}</tr>" for row in self.rows)
        table = f"<table><tr>{tag('th', *self.columns)}</tr>{body}</table>" if body else ""
        content = tag("strong", self.title) + table + tag("p", *self.notes)
        return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


def _inert(text: object) -> str:
    """A notebook would typeset "$5k to $10k" as mathematics, unless a tag stands in between."""
    return html.escape(printable(text)).replace("$", "<span>$</span>")


def _wrapped(text: str) -> str:
    return textwrap.fill(printable(text), 100, subsequent_indent="  ", break_on_hyphens=False)


class Viewable:
    """Prints as its `View`."""

    __slots__ = ()

    def _view(self) -> View:
        raise NotImplementedError

    def __str__(self) -> str:
        return self._view().text()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._view().html()
