"""Write a file, or a set of files, whole or not at all."""

import contextlib
import os
import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from ..errors import WcmdpError
from .presentation.text import printable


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
    """All of the files are written and the `obsolete` ones removed, or each is left as it was."""
    check_writable(*obsolete)
    with contextlib.ExitStack() as tidy, contextlib.ExitStack() as undo:
        drafts = []
        for path, content in contents:
            drafts.append(tidy.enter_context(contextlib.closing(_Draft(path))))
            with drafts[-1].opened() as file:
                file.write(content)
        for draft in drafts:
            undo.callback(draft.set_old_aside())
            draft.publish()
        aside = {
            path: path.with_name(f".{path.name}.{secrets.token_hex(4)}.old") for path in obsolete
        }
        for path, hidden in aside.items():
            path.rename(hidden)  # a link goes, and what it points to stays
            undo.callback(hidden.rename, path)
        undo.pop_all()
    for hidden in aside.values():
        hidden.unlink()


def check_writable(*paths: Path) -> None:
    """Raise now what writing would raise later. Nothing is left behind."""
    for path in paths:
        with contextlib.closing(_Draft(path)) as draft, draft.opened():
            pass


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
        stem = f".{self._target.name[:50]}.{secrets.token_hex(4)}"
        self._new, self._old = (self._target.parent / f"{stem}.{end}" for end in ("part", "old"))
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

    def set_old_aside(self) -> Callable[[], object]:
        """Returns what puts the target back as it was."""
        if not self._target.exists():
            return lambda: self._target.unlink(missing_ok=True)
        with self._explained():
            self._target.rename(self._old)
        return lambda: self._old.replace(self._target)

    def publish(self) -> None:
        with self._explained():
            self._new.replace(self._target)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            if self._target.exists():  # or else the old file is the only copy
                self._old.unlink()
        for remove in self._new.unlink, *(folder.rmdir for folder in self._made):
            with contextlib.suppress(OSError):  # it is gone, or it is a folder in use
                remove()

    def _make_way(self) -> None:
        target = self._target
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
