"""A progress bar on standard error, which appears only once the work has proved long."""

import contextvars
import importlib
import sys
import threading
from typing import Any, Self

from .text import printable

_PATIENCE = 1.0  # seconds before the bar appears
_PATIENCE_IN_A_LOG = 60.0  # seconds before one line says that the work goes on
_REFRESH = 0.5  # seconds between pictures of the bar in a notebook
_silenced = contextvars.ContextVar("silenced", default=False)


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
