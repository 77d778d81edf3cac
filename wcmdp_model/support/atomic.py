"""Write a file, or a set of files, whole or not at all."""

import contextlib
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from ..errors import ModelError, WcmdpError
from .presentation.text import printable

_UNFINISHED = "UNFINISHED.txt"


@contextlib.contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only if the block succeeds."""
    with contextlib.closing(_Draft(path)) as draft:
        with draft.opened() as file:
            yield file
        draft.publish()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode())


def write_files(contents: Iterable[tuple[Path, bytes]], obsolete: Sequence[Path] = ()) -> None:
    """All of the files are written and the `obsolete` ones removed, or each is left as it was.

    A process that is killed can undo nothing. So a marker stands in the folder while its files are
    of two ages, and `require_finished` refuses the folder until it is written again.
    """
    check_writable(*obsolete)
    with contextlib.ExitStack() as tidy, contextlib.ExitStack() as undo:
        drafts = {}
        for path, content in contents:
            drafts[path] = tidy.enter_context(contextlib.closing(_Draft(path)))
            with drafts[path].opened() as file:
                file.write(content)
        paths = [*drafts, *obsolete]
        markers = {path.with_name(_UNFINISHED) for path in paths if len(paths) > 1}
        for marker in markers:
            if not marker.exists():
                undo.callback(marker.unlink, missing_ok=True)
            write_text(marker, "".join(f"{path.name}\n" for path in paths))
        for draft in drafts.values():
            undo.callback(draft.keep_old())
            draft.publish()
        aside = {path: _hidden(path, "old") for path in obsolete}
        for path, hidden in aside.items():
            path.rename(hidden)  # a link goes, and what it points to stays
            undo.callback(hidden.rename, path)
        undo.pop_all()
        for finished in *markers, *aside.values():
            finished.unlink()
    _sweep([*paths, *markers], "part|old")


def unfinished(folder: Path) -> list[str]:
    """The names of the files that a killed process was replacing in `folder`."""
    try:
        return (folder / _UNFINISHED).read_text("utf-8", "replace").splitlines()
    except OSError:
        return []


def require_finished(folder: Path) -> None:
    if unfinished(folder):
        raise ModelError(
            f"The writing of {printable(folder)} was cut short, so it may mix old tables with new. "
            f"Run the command that wrote it again. If you have checked the tables yourself, "
            f"delete its file {_UNFINISHED}."
        )


def check_writable(*paths: Path) -> None:
    """Raise now what writing would raise later. Nothing is left behind."""
    for path in paths:
        with contextlib.closing(_Draft(path)) as draft, draft.opened():
            pass
    _sweep(paths, "part")


def _hidden(path: Path, ending: str) -> Path:
    return path.parent / f".{path.name[:50]}.{os.getpid()}-{secrets.token_hex(4)}.{ending}"


def _sweep(paths: Iterable[Path], endings: str) -> None:
    """Remove the hidden files that processes which have since died left beside `paths`."""
    import psutil

    for path in map(Path, map(os.path.realpath, paths)):
        ours = re.compile(
            rf"\.{re.escape(path.name[:50])}\.(\d{{1,9}}-)?[0-9a-f]{{8}}\.({endings})"
        )
        with contextlib.suppress(OSError):
            for found in filter(None, map(ours.fullmatch, os.listdir(path.parent))):  # noqa: PTH208
                if not (found[1] and psutil.pid_exists(int(found[1][:-1]))):
                    (path.parent / found[0]).unlink()


def has_content(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def refuse_to_overwrite(*paths: Path) -> None:
    for path in filter(has_content, paths):
        raise WcmdpError(
            f"{printable(path)} already exists. Write elsewhere, or give overwrite=True."
        )


class _Draft:
    """A hidden file beside its target. Closing it removes whatever was not published."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._name, self._target = printable(path), Path(os.path.realpath(path))
        self._new, self._old = (_hidden(self._target, ending) for ending in ("part", "old"))
        with self._explained():
            self._made = [folder for folder in self._target.parents if not folder.exists()]

    @contextlib.contextmanager
    def opened(self) -> Iterator[BinaryIO]:
        with self._explained():
            self._make_way()
            with self._new.open("xb") as file:
                if self._target.exists():
                    self._new.chmod(self._target.stat().st_mode)
                yield file
                file.flush()
                os.fsync(file.fileno())

    def keep_old(self) -> Callable[[], object]:
        """Returns what puts the target back as it was."""
        if not self._target.exists():
            return lambda: self._target.unlink(missing_ok=True)
        with self._explained():
            try:
                self._old.hardlink_to(self._target)
            except OSError:  # not every file system has links
                shutil.copy2(self._target, self._old)
        return lambda: self._old.replace(self._target)

    def publish(self) -> None:
        with self._explained():
            try:
                self._new.replace(self._target)
            except PermissionError as error:  # the folder is writable, so the file is locked
                advice = "If the file is open in a spreadsheet or another program, close it"
                raise self._refusal(f"{error.strerror}. {advice}") from error

    def close(self) -> None:
        for remove in self._old.unlink, self._new.unlink, *(folder.rmdir for folder in self._made):
            with contextlib.suppress(OSError):  # it is gone, or it is a folder in use
                remove()

    def _make_way(self) -> None:
        target = self._target
        if target.parents and len(self._made) == len(target.parents):
            raise self._refusal(f"there is no drive {printable(target.anchor)}")
        if target.parents and not (base := target.parents[len(self._made)]).is_dir():
            raise self._refusal(f"{printable(base)} is a file, not a folder")
        target.parent.mkdir(parents=True, exist_ok=True)
        if not target.exists():
            return
        if not target.is_file():
            raise self._refusal("it is not a plain file")
        if not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
            raise self._refusal("it is read-only. Make it writable, or write elsewhere")

    def _refusal(self, cause: object) -> WcmdpError:
        return WcmdpError(f"Cannot write {self._name}: {cause}.")

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._refusal(error.strerror or error) from error
