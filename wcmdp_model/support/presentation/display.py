"""One way to show a declaration, a result or a progress bar, in a terminal and in a notebook."""

import contextvars
import html
import importlib
import math
import sys
import textwrap
import threading
from collections.abc import Sequence
from typing import Any, Self

import attrs
from rich.cells import cell_len

from .text import printable

MOST_ROWS = 20

_PATIENCE = 1.0  # seconds before the bar appears
_PATIENCE_IN_A_LOG = 60.0  # seconds before one line says that the work goes on
_REFRESH = 0.5  # seconds between pictures of the bar in a notebook
_silenced = contextvars.ContextVar("silenced", default=False)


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


class Progress:
    """With `show=None`, the bar appears only in a terminal or a notebook.

    Use it in a `with` block, and call `advance`. A bar that is hidden hides those inside it too.

    Args:
        text: What the bar is for.
        total: The units of work, if they are known.
    """

    def __init__(self, text: str, total: int | None = None, show: bool | None = None) -> None:
        from rich import progress
        from rich.console import Console

        show = False if _silenced.get() else show
        console = Console(stderr=True, force_terminal=True if show else None)
        self._wanted = (console.is_terminal or console.is_jupyter) if show is None else show
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn() if total else progress.TimeElapsedColumn(),
            console=console,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._text, self._show, self._task = text, show, self._bar.add_task(text, total=total)
        self._done = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def advance(self, done: float = 1, text: str | None = None) -> None:
        """Move the bar on.

        Args:
            done: The units of work that were just finished.
            text: A new text for the bar.
        """
        if self._wanted:
            self._bar.update(self._task, advance=done, description=text)

    def __enter__(self) -> Self:
        self._outer = _silenced.set(self._show is False)
        if self._show is not False:
            self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        _silenced.reset(self._outer)
        self._done.set()
        if self._wanted:
            self._watcher.join()

    def _watch(self) -> None:
        patience = _PATIENCE if self._wanted else _PATIENCE_IN_A_LOG
        if not self._show and self._done.wait(patience):
            return
        if not self._wanted:
            print(f"{printable(self._text)}: still at work.", file=sys.stderr, flush=True)
        elif self._bar.console.is_jupyter:
            self._show_in_notebook()
        else:
            with self._bar:
                self._done.wait()

    def _show_in_notebook(self) -> None:
        """Rich's own live display needs ipywidgets, which a notebook may lack."""
        notebook: Any = importlib.import_module("IPython.display")
        handle = notebook.display(self._bar.make_tasks_table(self._bar.tasks), display_id=True)
        while not self._done.wait(_REFRESH):
            handle.update(self._bar.make_tasks_table(self._bar.tasks))
        handle.update({"text/plain": ""}, raw=True)
