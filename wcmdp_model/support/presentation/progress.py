"""A progress bar on standard error, which appears only once the work has proved long."""

import threading
from typing import Self

_PATIENCE = 1.0  # seconds before the bar appears


class Progress:
    """With `show=None`, the bar appears only in a terminal or a notebook."""

    def __init__(self, text: str, total: int | None = None, show: bool | None = None) -> None:
        from rich import progress
        from rich.console import Console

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
        self._task = self._bar.add_task(text, total=total)
        self._lock = threading.Lock()
        self._timer = threading.Timer(_PATIENCE, self._start)
        self._timer.daemon = True
        self._at_once = bool(show)

    def advance(self, done: int = 1, text: str | None = None) -> None:
        if self._wanted:
            self._bar.update(self._task, advance=done, description=text)

    def _start(self) -> None:
        with self._lock:
            if self._wanted:
                self._bar.start()

    def __enter__(self) -> Self:
        if self._at_once:
            self._start()
        elif self._wanted:
            self._timer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._timer.cancel()
        with self._lock:
            self._wanted = False
            if self._bar.live.is_started:
                self._bar.stop()
